"""The life of one device on the line: found, discovered, polled, lost, and found again."""

import asyncio
import math
import time
from collections import deque
from contextlib import suppress
from typing import NoReturn

from euromap import BadFrame, Busy, Refused, Unsupported
from euromap.e17 import DeviceBusy, Service, StandardAnswer, handling
from euromap.e17.records import ASCII_BLOCKS, UNITS
from opcua_bridge.config.e17 import E17Device
from opcua_bridge.mirror.datasets import DataSets
from opcua_bridge.mirror.e17.alarms import Alarms
from opcua_bridge.mirror.e17.bus import Bus
from opcua_bridge.mirror.e17.handling import Handling
from opcua_bridge.mirror.e17.inventory import Inventory, add_identification, discover
from opcua_bridge.mirror.e17.parameters import Parameters, Place
from opcua_bridge.mirror.e17.polling import Poller
from opcua_bridge.mirror.e17.port import Gone, Port, Work
from opcua_bridge.mirror.e17.programs import Programs
from opcua_bridge.mirror.e17.requests import Requests
from opcua_bridge.mirror.e17.writing import Writer
from opcua_bridge.model import Device
from opcua_bridge.store.datasets import DataSetStore

_WAITING_REQUESTS = 128
_UNASKED_SECONDS = 60.0
"""Between standard questions to a device that does not know them."""


class Station:
    def __init__(self, bus: Bus, device: Device, settings: E17Device, store: DataSetStore) -> None:
        self._device = device
        self._settings = settings
        self._port = port = Port(bus, device)
        inventory = Inventory.recall(device, settings)
        self._parameters = parameters = Parameters(device, inventory)
        self._poller = Poller(port, parameters)
        writer = Writer(port, parameters, self._refresh)
        programs = Programs(port, parameters, writer)
        data_sets = DataSets(device, store, programs)
        self._handling = Handling(port, writer, programs, data_sets)
        self._alarms = Alarms(parameters, self._handling)
        self._requests = Requests(parameters)
        port.transfer = lambda: data_sets.transfer
        parameters.write, parameters.on_units = writer.write, self._units_changed
        self._waiting: deque[StandardAnswer] = deque(maxlen=_WAITING_REQUESTS)
        self._wake = asyncio.Event()
        self._discover_at = self._question_at = 0.0
        self._questions_failed = 0
        add_identification(device)
        self._adopt(inventory)

    async def run(self) -> NoReturn:
        lost = False
        while True:
            while self._waiting:  # each fails now, and its event says why
                await self._requests.serve(self._waiting.popleft())
            await self._port.find(self._greetings(), lost=lost)
            self._discover_at = 0.0
            try:
                while True:
                    await self._step()
            except Gone as error:
                lost = True
                self._device.go_offline(str(error))
                self._port.bus.commands.drop(self._device)

    def _greetings(self) -> list[Work[object]]:
        """DI; and a parameter, where the config suggests a device that may ignore DI."""
        port, settings = self._port, self._settings
        greetings: list[Work[object]] = [port.identify]
        if settings.parameters or settings.type or settings.profile:
            mnemonic = (self._parameters.inventory.mnemonics[1:] or (UNITS,))[0]
            channel = (settings.channels or (0,))[0]
            greetings.append(
                lambda p: port.master.read_fields(port.address, mnemonic, channel, patience=p)
            )
        return greetings

    async def _step(self) -> None:
        now = time.monotonic()
        due = min(self._discover_at, self._question_at, self._poller.due)
        explored = self._discover_at > now and not self._poller.probing
        if self._waiting and (explored or not self._settings.on_request.changes_device):
            await self._requests.serve(self._waiting.popleft())
        elif self._discover_at <= now:
            await self._discover()
        elif due > now:
            self._wake.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(due - now):
                    await self._wake.wait()
        elif self._question_at < self._poller.due:
            await self._question()
        else:
            await self._poller.step()
        await self._alarms.update()

    def _adopt(self, inventory: Inventory) -> None:
        self._parameters.adopt(inventory)
        self._handling.offer(inventory.is_handling)

    async def _discover(self) -> None:
        inventory = await discover(self._port, self._parameters.inventory)
        inventory.remember(self._device)
        self._adopt(inventory)
        await self._read_units()
        self._poller.plan()
        self._alarms.forget_text()
        now = time.monotonic()
        self._question_at, self._questions_failed = now, 0
        again = 3 * max(self._settings.slow_poll, self._settings.poll)
        self._discover_at = now + max(again, 1) if inventory.unsure else math.inf

    async def _read_units(self) -> None:
        """Before any value is shown with a unit."""
        port = self._port
        try:
            (field,) = await port.ask(
                lambda p: port.master.read_fields(port.address, UNITS, patience=p),
                None if port.master.troubled else 2,
            )
        except (Refused, Unsupported, DeviceBusy) as error:
            # After a passing fault the units of before hold; UN is the first to be polled.
            if isinstance(error, Refused) or not (port.master.troubled or isinstance(error, Busy)):
                self._parameters.set_units(imperial=self._parameters.told_imperial)
        else:
            self._parameters.show(Place(UNITS), field)

    def _units_changed(self) -> None:
        if self._parameters.inventory.extensions:
            self._discover_at = 0.0  # DE names its own units
        for mnemonic in self._parameters.inventory.mnemonics:
            self._poller.hurry(mnemonic)
        self._wake.set()

    def _refresh(self, place: Place) -> None:
        self._poller.hurry(place.mnemonic, place.channel)
        self._wake.set()

    async def _question(self) -> None:
        port = self._port
        self._question_at = time.monotonic() + self._settings.poll
        try:
            answer = await port.ask(
                lambda p: port.master.question(port.address, patience=p),
                1 if self._questions_failed else 2,
            )
        except DeviceBusy:
            return
        except BadFrame as error:
            self._device.report(f"the standard answer: {error}")
            return
        except (Refused, Unsupported):
            self._questions_failed += 1
            pause = self._settings.poll * 2 ** min(self._questions_failed, 8)
            self._question_at += min(max(pause, 1), _UNASKED_SECONDS)
            return
        self._questions_failed = 0
        if answer.service is not Service.none:
            self._question_at = time.monotonic()  # it may have more to say
            self._heed(answer)

    def _heed(self, request: StandardAnswer) -> None:
        upload = self._parameters.inventory.profile.transfers.upload
        reading = request.service is Service.read
        if reading and request.mnemonic == handling.ERROR_TEXT:
            self._alarms.forget_text()
        elif reading and request.mnemonic not in (upload, *ASCII_BLOCKS):
            self._refresh(Place(request.mnemonic, request.channel))
        elif self._requests.is_new(request):
            if request.service is Service.reinitialise or request.mnemonic in ASCII_BLOCKS:
                self._discover_at = 0.0
            if not reading or request.mnemonic == upload:
                self._waiting.append(request)
