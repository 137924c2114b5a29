"""The life of one device on the line: found, discovered, polled, lost, and found again."""

import itertools
from collections import deque
from contextlib import suppress
from typing import NoReturn

from euromap import BadFrame, Refused, Unsupported
from euromap.e17 import DeviceBusy, Patience, Service, StandardAnswer, handling
from euromap.e17.records import ASCII_BLOCKS, UNITS
from euromap.e17.values import WIDTH, Value
from opcua_bridge.model import Device, Request
from opcua_bridge.protocols.base.datasets import DataSets, Transfers
from opcua_bridge.protocols.base.jobs import AT_ONCE, NEVER, PeriodicJob, Sleeper, first_due, now
from opcua_bridge.protocols.base.mirror import overdue_after
from opcua_bridge.protocols.euromap17.alarms import Alarms
from opcua_bridge.protocols.euromap17.bus import Bus
from opcua_bridge.protocols.euromap17.config import E17Device
from opcua_bridge.protocols.euromap17.handling import Handling
from opcua_bridge.protocols.euromap17.identity import Identity
from opcua_bridge.protocols.euromap17.inventory import Inventory, discover, has_changed
from opcua_bridge.protocols.euromap17.parameters import Bits, Parameters, Place
from opcua_bridge.protocols.euromap17.polling import Poller
from opcua_bridge.protocols.euromap17.port import Gone, Port, Work
from opcua_bridge.protocols.euromap17.programs import Programs
from opcua_bridge.protocols.euromap17.requests import Requests
from opcua_bridge.protocols.euromap17.writing import Writer
from opcua_bridge.store.datasets import DataSetStore

_WAITING_REQUESTS = 128
_UNASKED_SECONDS = 60.0
"""Between standard questions to a device that does not know them."""


class Station:
    def __init__(self, bus: Bus, device: Device, settings: E17Device, store: DataSetStore) -> None:
        self._device = device
        self._settings = settings
        self._sleeper = Sleeper()
        self._port = port = Port(bus, Transfers(device))
        inventory = Inventory.recall(device, settings)
        parameters = Parameters(device, inventory, self._write, self._units_changed, self._review)
        self._parameters = parameters
        self._poller = Poller(port, parameters, self._check_soon)
        self._identity = Identity(port, inventory.said, self._identity_changed)
        self._writer = Writer(
            port, parameters, self._identity, self._refresh, self._check_soon, self._guard_start
        )
        programs = Programs(port, parameters, self._writer, self._note_download)
        DataSets(port.transfers, store, programs, name_length=WIDTH, obstacle=programs.obstacle)
        self._handling = Handling(port, parameters, self._writer, programs, store)
        self._alarms = Alarms(parameters, self._handling)
        self._requests = Requests(parameters)
        self._waiting: deque[StandardAnswer] = deque(maxlen=_WAITING_REQUESTS)
        self._discovery, self._checks = PeriodicJob(), PeriodicJob()
        self._questions = PeriodicJob(period=settings.poll)
        self._discover_pause = 0.0
        self._lists = itertools.cycle(("CN", "DM"))
        self._questions_failed = 0
        self._adopt(inventory)

    async def run(self) -> NoReturn:
        lost = False
        while True:
            while self._waiting:  # each fails now(), and its event says why
                await self._requests.serve(self._waiting.popleft())
            await self._port.find(self._probes(), lost=lost)
            self._discovery.due, self._discover_pause = AT_ONCE, 0.0
            try:
                while True:
                    await self._step()
            except Gone as error:
                lost = True
                self._device.go_offline(str(error))
                self._port.bus.scheduler.drop(self._device)
            finally:
                self._handling.interrupt()

    def _probes(self) -> list[Work[object]]:
        """DI; and a parameter, where the config suggests a device that may ignore DI."""
        port, settings = self._port, self._settings
        probes: list[Work[object]] = [port.identify]
        if settings.parameters or settings.type or settings.profile:
            mnemonic = (self._parameters.inventory.mnemonics[1:] or (UNITS,))[0]
            channel = (settings.channels or (0,))[0]
            probes.append(
                lambda p: port.master.read_fields(port.address, mnemonic, channel, patience=p)
            )
        return probes

    async def _step(self) -> None:
        due = min(first_due(self._discovery, self._checks, self._questions), self._poller.due)
        explored = not (self._discovery.is_due or self._poller.probing)
        if self._waiting and (explored or not self._settings.on_request.changes_device):
            await self._requests.serve(self._waiting.popleft())
        elif self._discovery.is_due:
            await self._discover()
        elif self._checks.is_due:
            await self._check()
        elif due > now():
            await self._sleeper.sleep_until(due)
        elif self._questions.due < self._poller.due:
            await self._question()
        else:
            await self._poller.step()
        await self._alarms.update()

    def _adopt(self, inventory: Inventory) -> None:
        self._parameters.adopt(inventory)
        self._handling.offer(inventory.is_handling)
        self._device.set_kind(inventory.kind)

    async def _write(self, request: Request, place: Place, value: Value | Bits) -> None:
        await self._writer.write(request, place, value)

    def _review(self) -> None:
        self._handling.review()

    async def _guard_start(self, patience: Patience) -> None:
        await self._handling.guard_start(patience)

    def _note_download(self, program: str) -> None:
        self._handling.note_download(program)

    async def _discover(self) -> None:
        inventory = await discover(self._port, self._parameters.inventory, self._identity.compare)
        inventory.remember(self._device)
        self._adopt(inventory)
        # What was missed is asked for again soon, and then less and less often.
        longer = min(max(2 * self._discover_pause, 1), 3 * inventory.slow_interval)
        self._discover_pause = longer if inventory.missed else 0.0
        await self._read_units()
        if self._identity.known != inventory.said:  # a command has found another device meanwhile
            return
        self._device.go_online()
        self._poller.plan()
        self._identity.show(inventory, overdue_after(self._check_interval()))
        self._alarms.forget_text()
        self._questions.due, self._questions_failed = now(), 0
        self._checks.run_in(self._check_interval())
        self._discovery.run_in(self._discover_pause or NEVER)

    def _check_interval(self) -> float:
        return max(self._parameters.inventory.slow_interval, self._poller.round_seconds())

    async def _check(self) -> None:
        """Whether it is still the same device, with the same channels and parameters."""
        inventory, periodic = self._parameters.inventory, self._checks.due != AT_ONCE
        await self._identity.check(inventory, overdue_after(self._check_interval()))
        if (
            periodic
            and self._discovery.due != AT_ONCE
            and await has_changed(self._port, inventory, next(self._lists))
        ):
            self._discovery.due = AT_ONCE
        self._checks.run_in(self._check_interval())

    def _check_soon(self) -> None:
        self._checks.due = AT_ONCE
        self._sleeper.wake()

    def _identity_changed(self, replaced: bool) -> None:
        if replaced:
            self._device.suspend()  # it takes no command until it is discovered
            self._device.forget_readings()
            self._parameters.forget_device()
            self._handling.interrupt(replaced=True)
            self._waiting.clear()
            if transfer := self._port.transfers.running:
                transfer.withdraw("another device answers")
        self._discovery.due = AT_ONCE
        self._sleeper.wake()

    async def _read_units(self) -> None:
        """Before any value is shown with a unit. Without an answer, the last known units hold."""
        port = self._port
        with suppress(Refused, Unsupported, DeviceBusy):
            async with port.poll(None if port.master.troubled else 2) as patience:
                (field,) = await port.master.read_fields(port.address, UNITS, patience=patience)
            self._parameters.show(Place(UNITS), field, port.asked_at)

    def _units_changed(self) -> None:
        if self._parameters.inventory.extensions:
            self._discovery.due = AT_ONCE  # DE names its own units
        for mnemonic in self._parameters.inventory.mnemonics:
            self._poller.hurry(mnemonic)
        self._sleeper.wake()

    def _refresh(self, place: Place) -> None:
        self._poller.hurry(place.mnemonic, place.channel)
        self._sleeper.wake()

    async def _question(self) -> None:
        port = self._port
        self._questions.run_in(self._questions.period)
        try:
            async with port.poll(1 if self._questions_failed else 2) as patience:
                answer = await port.master.question(port.address, patience=patience)
        except BadFrame as error:
            self._device.report(f"the standard answer: {error}")
            return
        except (Refused, Unsupported, DeviceBusy):
            self._questions_failed += 1
            pause = self._settings.poll * 2 ** min(self._questions_failed, 8)
            self._questions.due = max(self._questions.due, now())
            self._questions.due += min(max(pause, 1), _UNASKED_SECONDS)
            return
        self._questions_failed = 0
        if answer.service is not Service.none:
            self._questions.due = now()  # it may have more to say
            self._take_request(answer)

    def _take_request(self, request: StandardAnswer) -> None:
        upload = self._parameters.inventory.profile.transfers.upload
        reading = request.service is Service.read
        if reading and request.mnemonic == handling.ERROR_TEXT:
            self._alarms.forget_text()
        elif reading and request.mnemonic not in (upload, *ASCII_BLOCKS):
            place = Place(request.mnemonic, request.channel)
            if self._parameters.follows_units(place):  # it may have changed because they have
                self._refresh(Place(UNITS))
            self._refresh(place)
        elif self._requests.is_new(request):
            if request.service is Service.reinitialise or request.mnemonic in ASCII_BLOCKS:
                self._discovery.due = AT_ONCE
            if request.service is Service.reinitialise:
                self._handling.interrupt()
            if not reading or request.mnemonic == upload:
                self._waiting.append(request)
