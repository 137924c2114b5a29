"""One device on a listening link: whether it answers, and what it says of itself."""

import time
from dataclasses import replace

from euromap import BadFrame
from euromap.counters import Counters
from euromap.e17 import Identification, handling, parse_channels, parse_extensions, parse_mnemonics
from euromap.e17.follower import Exchange, Result, Transfer
from euromap.e17.frames import Header, Values
from euromap.e17.profile import is_known
from euromap.e17.records import ASCII_BLOCKS, STANDARD_QUESTION
from opcua_bridge.model import Device, Quality
from opcua_bridge.protocols.base.mirror import show_counters
from opcua_bridge.protocols.euromap17.alarms import show_alarms
from opcua_bridge.protocols.euromap17.config import E17Device
from opcua_bridge.protocols.euromap17.handling import ERROR_TEXT, METHODS, POINTS, parse_error_text
from opcua_bridge.protocols.euromap17.identity import add_identification, identification_values
from opcua_bridge.protocols.euromap17.inventory import UNKNOWN_TYPE, Inventory, describe
from opcua_bridge.protocols.euromap17.listening.programs import HeardPrograms, not_executable
from opcua_bridge.protocols.euromap17.listening.values import HeardValues, Period, wall_time
from opcua_bridge.protocols.euromap17.parameters import Place
from opcua_bridge.store.datasets import DataSetStore

_LEAST_PATIENCE = 10.0
_HEADERS_KEPT = 1000


class ListeningStation:
    def __init__(
        self, device: Device, settings: E17Device, retries: int, store: DataSetStore
    ) -> None:
        device.listen_only = True
        self._device, self._settings, self._retries = device, settings, retries
        self._identification = add_identification(device)
        self._identified_at: float | None = None
        self._counters = Counters()
        self._answered: set[Header] = set()
        self._silences = 0
        self._missed_known = False
        self._period = Period(settings.poll)
        self._error_text: str | None = None
        self.asked_at = time.monotonic()
        inventory = Inventory.recall(device, settings)
        inventory = replace(inventory, device_type=self._type(inventory.said))
        self.values = HeardValues(device, inventory)
        self.programs = HeardPrograms(device, store, inventory.profile.transfers)
        self._adopt(inventory)

    @property
    def _inventory(self) -> Inventory:
        return self.values.parameters.inventory

    @property
    def patience(self) -> float:
        """Seconds without a request after which the master is taken to have stopped asking."""
        return max(self._period.max_age, _LEAST_PATIENCE)

    def begin(self) -> None:
        """The link has been opened."""
        self.asked_at = time.monotonic()

    def not_asked(self, cause: str, *, fault: bool) -> None:
        """Nothing is known against the device, so what was written to it stays."""
        if self._device.online:
            self.values.keep_written()
        if self._silences > self._retries and not self._device.online:
            return  # that it does not answer says more
        if fault:
            self._device.go_offline(cause)
        else:
            self._device.suspend()
            self._device.report(cause)

    def take(self, event: Exchange | Transfer) -> None:
        if isinstance(event, Exchange):
            self._take_exchange(event)
        elif event.header.mnemonic not in ASCII_BLOCKS:
            self.programs.add(event)
        else:
            try:
                self._take_record(event)
            except BadFrame as error:
                self._device.report(f"{event.header.mnemonic}: {error}")

    def _take_exchange(self, exchange: Exchange) -> None:
        request, counters = exchange.request, self._counters
        self.asked_at = max(self.asked_at, exchange.time)
        self._period.note(self.asked_at)
        counters.requests += 1
        counters.retries += exchange.repeated
        counters.timeouts += exchange.result is Result.silence
        counters.bad_frames += exchange.result is Result.damaged
        show_counters(self._device, counters)
        if exchange.result in (Result.silence, Result.damaged):
            self._note_silence(request.header)
        elif exchange.certain:
            self._note_answer(request.header)
        if request.header.mnemonic == STANDARD_QUESTION:
            return
        if isinstance(request, Values) or isinstance(exchange.reply, Values):
            self._note_channels(exchange)
        if self.values.take(exchange):
            self._show_alarms()

    def _note_answer(self, header: Header) -> None:
        self._silences, self._missed_known = 0, False
        if len(self._answered) < _HEADERS_KEPT:
            self._answered.add(header)
        if not self._device.online:
            self._device.go_online()
            self._show_identification()

    def _note_silence(self, header: Header) -> None:
        """A device may ignore a mnemonic that it lacks, so one such request is not enough."""
        self._silences += 1
        self._missed_known |= header in self._answered or not self._device.online
        tries = self._retries + 1
        if self._silences >= (tries if self._missed_known else 3 * tries):
            self.values.end()
            self._identified_at = self._error_text = None
            self._device.go_offline(f"no answer to the line's master for {header}")

    def _note_channels(self, exchange: Exchange) -> None:
        inventory = self._inventory
        places = self.values.places(exchange.request.header)
        new = {place.channel for place in places} - {0, *inventory.channels}
        if new and exchange.result is Result.answered and exchange.certain:
            self._adopt(replace(inventory, channels=tuple(sorted({*inventory.channels, *new}))))

    def _type(self, said: Identification | None) -> int:
        device_type = said.device_type if said else UNKNOWN_TYPE
        return device_type if is_known(device_type) else self._settings.type or device_type

    def _take_record(self, record: Transfer) -> None:
        inventory, mnemonic = self._inventory, record.header.mnemonic
        if mnemonic == handling.ERROR_TEXT:
            self._error_text = parse_error_text(record.data)
            self._show_alarms()
            return
        if mnemonic == "DI":
            inventory = self._identify(Identification.parse(record.data))
            self._identified_at = wall_time(record.time)
        elif mnemonic == "DM":
            inventory = replace(inventory, listed=parse_mnemonics(record.data))
        elif mnemonic == "DE":
            count = inventory.said.extensions if inventory.said else None
            inventory = replace(inventory, extensions=parse_extensions(record.data, count))
        elif self._settings.channels is None:
            channels = tuple(filter(None, parse_channels(record.data)))
            inventory = replace(inventory, channels=channels)
        before = self._inventory
        inventory = replace(inventory, given=inventory.given | {mnemonic})
        if inventory != before:
            self._adopt(inventory)
        self.values.withdraw(
            channels=set(before.channels) - set(inventory.channels),
            mnemonics=set(before.listed or ()) - set(inventory.listed or before.listed or ()),
        )
        self._show_identification()

    def _identify(self, said: Identification) -> Inventory:
        inventory = self._inventory
        if (known := inventory.said) and describe(known) != describe(said):
            self._device.replaced(f"it was {describe(known)}, and is now {describe(said)}")
            self._device.forget_readings()
            self.values.forget_device()
            self._answered.clear()
            inventory = Inventory(self._settings, UNKNOWN_TYPE)
        return replace(inventory, said=said, device_type=self._type(said), identified=True)

    def _adopt(self, inventory: Inventory) -> None:
        device = self._device
        if self._settings.channels is not None:
            inventory = replace(inventory, channels=self._settings.channels)
        inventory.remember(device)
        self.values.adopt(inventory)
        device.set_kind(inventory.kind)
        if inventory.is_handling:
            device.add_point(ERROR_TEXT, POINTS[ERROR_TEXT])
            for method in METHODS:
                method.add(device, not_executable)
        elif ERROR_TEXT in device.points:
            device.remove_point(ERROR_TEXT)
            for method in METHODS:
                if method.path in device.commands:
                    device.remove_command(method.path)
        self._show_alarms()

    def _show_identification(self) -> None:
        """A master may ask for DI only once, so it does not age. One from before is Uncertain."""
        inventory = self._inventory
        recalled = inventory.said is not None and self._identified_at is None
        quality = Quality.UncertainLastUsableValue if recalled else Quality.Good
        if inventory.device_type or inventory.said:
            for name, value in identification_values(inventory, inventory.said).items():
                self._identification[name].max_age = float("inf")
                self._identification[name].set(value, self._identified_at, quality)

    def _show_alarms(self) -> None:
        """The error text is no better, and no fresher, than the status word (13.4)."""
        status = self.values.parameters.points.get(Place(handling.STATUS_WORD))
        shown = self._device.points.get(ERROR_TEXT)
        if shown and status and status.quality is Quality.Good and isinstance(status.value, int):
            shown.max_age = status.max_age
            if not status.value & handling.ERRORS:
                self._error_text = None
                shown.set("", status.source_time)
            elif self._error_text is None:
                shown.fail(Quality.BadWaitingForInitialData)
            else:
                shown.set(self._error_text, status.source_time)
        show_alarms(self.values.parameters, " ".join((self._error_text or "").split()))
