"""The parameters of a device on a listening link: their values, their age and their changes."""

import time
from collections import deque
from datetime import UTC, datetime
from typing import NamedTuple

from euromap import BadFrame
from euromap.e17.follower import Exchange, Result
from euromap.e17.frames import Enquiry, Header, Values
from euromap.e17.records import UNITS, Direction
from euromap.e17.values import Value
from opcua_bridge.model import Device, EventKind, Quality
from opcua_bridge.protocols.base.mirror import overdue_after
from opcua_bridge.protocols.euromap17.inventory import Inventory
from opcua_bridge.protocols.euromap17.parameters import WRITTEN, Parameters, Place

PARAMETER_LIMIT = 5000
LONGEST_PERIOD = 600.0
"""A longer pause is taken for an outage."""
_INTERVALS_KEPT = 8
_BURST_SECONDS = 0.5
"""Requests within this time count as one."""


def wall_time(monotonic: float) -> float:
    return time.time() - (time.monotonic() - monotonic)


class Period:
    """How often the master asks for something. Until that has been seen, it is `assumed`."""

    def __init__(self, assumed: float) -> None:
        self._intervals: deque[float] = deque(maxlen=_INTERVALS_KEPT)
        self._last: float | None = None
        self.max_age = overdue_after(assumed)

    def note(self, at: float) -> None:
        interval = None if self._last is None else at - self._last
        if interval is not None and interval < _BURST_SECONDS:
            return
        self._last = at
        if interval is not None and interval <= LONGEST_PERIOD:
            self._intervals.append(interval)
            # The second longest: one pause of the master must not keep old values Good.
            self.max_age = overdue_after(sorted(self._intervals)[-2:][0])


class _Shown(NamedTuple):
    field: str
    at: float
    written: bool


class HeardValues:
    def __init__(self, device: Device, inventory: Inventory) -> None:
        self._device = device
        self._settings = inventory.settings
        self.parameters = Parameters(device, inventory, None, self._forget_values, lambda: None)
        self._periods: dict[tuple[Place, bool], Period] = {}
        """Of the reads, and of the writes."""
        self._shown: dict[Place, _Shown] = {}
        self._known: dict[Place, str] = {}
        """The last value that the device is known to have had."""
        self._unconfirmed: dict[Place, _Shown] = {}
        """Writes that may have been taken. The next reading tells."""
        self._refused: set[Place] = set()

    def places(self, header: Header) -> list[Place]:
        """Those of the request that the config admits."""
        mnemonic, chosen, channels = (
            header.mnemonic,
            self._settings.parameters,
            self._settings.channels,
        )
        # A mnemonic becomes part of a path, so one with a sign in it is left out.
        if not (mnemonic.isascii() and mnemonic.isalnum()):
            return []
        if chosen is not None and mnemonic not in (UNITS, *chosen):
            return []
        points = self.parameters.points
        places = (Place(mnemonic, at) for at in header.channels)
        return [
            place
            for place in places
            if (channels is None or place.channel in (0, *channels))
            and (place in points or len(points) < PARAMETER_LIMIT)
        ]

    def take(self, exchange: Exchange) -> bool:
        """Returns whether the exchange was about a word, whose bits may be alarms."""
        request, reply = exchange.request, exchange.reply
        if not isinstance(request, Enquiry | Values):
            return False
        places, at = self.places(request.header), wall_time(exchange.time)
        for place in places:
            index = place.channel - request.header.first
            if isinstance(request, Values):
                # An operator's changes have no period; only a value that is sent again has one.
                if self._same(place, self._known.get(place), request.fields[index]):
                    self._period(place, written=True).note(exchange.time)
                self._written(place, _Shown(request.fields[index], at, True), exchange)
            elif isinstance(reply, Values):
                self._period(place, written=False).note(exchange.time)
                self._read(place, _Shown(reply.fields[index], at, False))
            elif exchange.result is Result.refused and len(request.header.channels) == 1:
                self._read_refused(place)
        return any(self.parameters.entry(place).bits for place in places[:1])

    def _period(self, place: Place, written: bool) -> Period:
        if (place, written) not in self._periods:
            self._periods[place, written] = Period(self._settings.poll)
        return self._periods[place, written]

    def _show(self, place: Place, shown: _Shown, *, certain: bool = True) -> None:
        max_age = (self._periods.get((place, False)) or self._period(place, True)).max_age
        self.parameters.show(
            place, shown.field, shown.at, max_age, written=shown.written, certain=certain
        )
        self._shown[place] = shown

    def _read(self, place: Place, shown: _Shown) -> None:
        before, write = self._shown.get(place), self._unconfirmed.get(place)
        if any(each and each.written and shown.at < each.at for each in (before, write)):
            # It may answer a request from before the write, and have the value from before.
            self._show(place, shown, certain=False)
            return
        if write and self._same(place, write.field, shown.field):
            self._announce(place, write)
        self._unconfirmed.pop(place, None)
        self._refused.discard(place)
        self._show(place, shown)
        self._known[place] = shown.field

    def _read_refused(self, place: Place) -> None:
        """One byte is too little to take a value away, so it takes two refusals."""
        if place in self._refused and not self._shown.get(place, _Shown("", 0, False)).written:
            self.parameters.fail(place, Quality.BadNotFound)
        elif place in self.parameters.points:
            self._refused.add(place)

    def _written(self, place: Place, write: _Shown, exchange: Exchange) -> None:
        parameters, acknowledged = self.parameters, exchange.result is Result.answered
        if acknowledged and exchange.certain:
            self._announce(place, write)
            self._unconfirmed.pop(place, None)
            self._show(place, write)
            self._known[place] = write.field
            return
        if exchange.certain and exchange.result in (Result.refused, Result.busy):
            return
        if place not in self._unconfirmed and self._same(
            place, self._known.get(place), write.field
        ):
            return  # whether it was taken or not, nothing has changed
        if place == Place(UNITS) and self._decoded(place, write.field) != parameters.imperial:
            parameters.doubt_units()
        if acknowledged:
            self._show(place, write, certain=False)
        if place in parameters.points:
            for point in parameters.family(place):
                point.expire()
            if parameters.entry(place).access is not Direction.read:
                self._unconfirmed[place] = write

    def _decoded(self, place: Place, field: str) -> Value:
        try:
            return self.parameters.decode(field, self.parameters.entry(place).type)
        except BadFrame:
            return field.strip(" ")

    def _same(self, place: Place, field: str | None, other: str) -> bool:
        return field is not None and self._decoded(place, field) == self._decoded(place, other)

    def _text(self, place: Place, field: str) -> str:
        value = self._decoded(place, field)
        return f"{value:.10g}" if isinstance(value, float) else str(value)

    def _announce(self, place: Place, write: _Shown) -> None:
        known = self._known.get(place)
        if self._same(place, known, write.field):
            return
        spec = self.parameters.define(place).spec
        old, new = known and self._text(place, known), self._text(place, write.field)
        change = "was set" if old is None else f"changed from {old}"
        self._device.emit(
            EventKind.ParameterChange,
            f"{place.path} {change} to {new} {spec.unit}".rstrip(),
            EntryId=None,
            Parameter=place.path,
            ParameterText=spec.description,
            OldValue=old,
            NewValue=new,
            Unit=spec.unit,
            Originator="machine",
            User=None,
            ChangeTime=datetime.fromtimestamp(write.at, UTC),
            Cycle=None,
        )

    def adopt(self, inventory: Inventory) -> None:
        """The master may never send a value again, so each is shown anew in its new meaning."""
        parameters = self.parameters
        before = {
            place: point.quality
            for place, point in parameters.points.items()
            if not point.quality.is_bad or point.quality is Quality.BadSensorFailure
        }
        parameters.adopt(inventory)
        for place, shown in list(self._shown.items()):
            if place in before and place in parameters.points:
                self._show(
                    place, shown, certain=before[place] is Quality.Good or before[place].is_bad
                )

    def withdraw(self, channels: set[int], mnemonics: set[str]) -> None:
        """The device no longer lists these."""
        for place in list(self.parameters.points):
            if place.channel in channels or place.mnemonic in mnemonics:
                self.parameters.fail(place, Quality.BadNotFound)

    def keep_written(self) -> None:
        """Keep the values that were only written from turning Bad, until `end` or a new value."""
        for place in self._written_places():
            for point in self.parameters.family(place):
                point.expire()
                point.max_age = None

    def end(self) -> None:
        """The device or the link has failed, so a write may be lost or missed."""
        for place in self._written_places():
            for point in self.parameters.family(place):
                if point.max_age is None:
                    point.max_age = 0.0
                    point.lose()

    def _written_places(self) -> list[Place]:
        return [
            place for place, point in self.parameters.points.items() if point.overdue is WRITTEN
        ]

    def forget_device(self) -> None:
        self.end()
        self._forget_values()
        self._known.clear()
        self.parameters.forget_device()

    def _forget_values(self) -> None:
        """The numbers that were heard are in the units of before."""
        for heard in (self._shown, self._known, self._unconfirmed):
            for place in list(filter(self.parameters.follows_units, heard)):
                del heard[place]
