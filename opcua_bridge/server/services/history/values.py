"""Reading a variable's history: raw (OPC 10000-11 6.5.3), and at given times (6.5.5)."""

import struct
from collections.abc import Callable
from typing import Any, NamedTuple

from asyncua import ua

from opcua_bridge.model import Value
from opcua_bridge.server.address_space.sources import BAD
from opcua_bridge.server.services.history.computed import ComputedHistory
from opcua_bridge.server.services.history.paging import FOREVER, Domain, Page, Room, instant
from opcua_bridge.server.transport import encoding
from opcua_bridge.store.history import History

HISTORY_DATA = ua.ObjectIds.HistoryData_Encoding_DefaultBinary
# The historian's bits of a status (OPC 10000-4 7.38), each with the InfoType DataValue.
CALCULATED, INTERPOLATED, PARTIAL = 0x401, 0x402, 0x404

UNCERTAIN = 0x40000000
GAP_ENTRIES = 100
"""How many entries back the value before a gap is searched for."""

_SECOND = 1_000_000
_Stamps = ua.TimestampsToReturn
# A DataValue's mask, and how many timestamps it has. A value's source time is when its reply
# reached the bridge, so it is the server's time as well.
_MASKS = {_Stamps.Source: (b"\x07", 1), _Stamps.Server: (b"\x0b", 1), _Stamps.Both: (b"\x0f", 2)}
_ticks = struct.Struct("<q").pack


class Row(NamedTuple):
    time: int
    value: Value | ua.Variant
    status: int


class Series:
    """One variable's history, as one request wants it."""

    def __init__(
        self,
        history: History | ComputedHistory,
        point_id: str,
        type_: ua.VariantType,
        part: encoding.IndexRange | None,
        timestamps: ua.TimestampsToReturn,
    ) -> None:
        self._history = history
        self._point_id = point_id
        self.type = type_
        self._part = part
        self._mask, self._stamps = _MASKS[timestamps]

    async def read(self, first: int, last: int, step: int, count: int) -> list[Row]:
        low, high = (first, last)[::step]
        samples = await self._history.read(
            self._point_id, low / 1e6, high / 1e6, count, backward=step < 0
        )
        return [Row(round(time * 1e6), value, status) for time, value, status in samples]

    async def nearest(self, time: int, step: int) -> Row | None:
        """The change at `time`, else the next one in that direction."""
        return next(iter(await self.read(time, step * FOREVER, step, 1)), None)

    async def latest(
        self, time: int, usable: Callable[[Row], bool]
    ) -> tuple[Row | None, Row | None]:
        """The entry in force at `time`, and the latest one until then that is usable."""
        held = await self.nearest(time, -1)
        if held is None or usable(held):
            return held, held
        earlier = await self.read(held.time - 1, -FOREVER, -1, GAP_ENTRIES)
        return held, next(filter(usable, earlier), None)

    def encode(self, rows: list[Row], room: Room) -> list[bytes]:
        """As many as fit, and at least one."""
        encoded: list[bytes] = []
        size = 0
        for time, value, status in rows:
            try:
                body = encoding.NULL if status >= BAD else self._variant(value)
            except encoding.Refusal as refusal:
                body, status = encoding.NULL, refusal.code
            size += len(body)
            if size > room.bytes and encoded:
                break
            stamps = _ticks(time * 10 + encoding.EPOCH) * self._stamps
            encoded.append(self._mask + body + encoding.uint32(status) + stamps)
        return encoded

    def _variant(self, value: Any) -> bytes:
        try:
            if self._part and value is not None:
                return encoding.encode_variant(self._part.apply(encoding.variant(value, self.type)))
            return encoding.value_encoder(self.type)(value)
        except encoding.Refusal:
            raise
        except (struct.error, TypeError, ValueError, AttributeError, ua.UaError):
            # The config has changed the variable's type since: the value keeps the old one.
            return encoding.encode_variant(
                ua.Variant(list(value) if type(value) is tuple else value)
            )


class RawCursor:
    def __init__(self, series: Series, details: Any) -> None:
        if details.IsReadModified:
            raise encoding.Refusal(encoding.Status.BadHistoryOperationUnsupported)
        self._series = series
        self._domain = Domain.of(details)
        self._position = self._domain.first
        self._left = self._domain.in_all
        self._bounds = details.ReturnBounds
        self._begun = False

    async def next_page(self, room: Room) -> Page:
        domain = self._domain
        count = min(room.values, domain.per_page, self._left)
        rows = await self._start_bound()
        # One more than is sent, to know whether a continuation point is needed.
        rows += await self._series.read(self._position, domain.last, domain.step, count + 1)
        if len(rows) <= count:
            rows += await self._end_bound(rows)
        items = self._series.encode(rows[:count], room)
        self._left -= len(items)
        self._begun = True
        more = len(rows) > len(items) and self._left > 0
        if more:
            self._position = rows[len(items)].time
        return Page(HISTORY_DATA, items, more)

    async def _start_bound(self) -> list[Row]:
        start = self._domain.start
        if not self._bounds or self._begun or start is None:
            return []
        found = await self._series.nearest(start, -self._domain.step)
        if found is None:
            return [Row(start, None, encoding.Status.BadBoundNotFound)]
        return [] if found.time == start else [found]

    async def _end_bound(self, rows: list[Row]) -> list[Row]:
        """OPC 10000-11 4.6. Without an end, the missing bound lies a second past the last value."""
        domain = self._domain
        if not self._bounds or domain.start is None:
            return []
        if domain.end is None:
            time = rows[-1].time + domain.step * _SECOND if rows else self._position
            return [Row(time, None, encoding.Status.BadBoundNotFound)]
        found = await self._series.nearest(domain.last + domain.step, domain.step)
        if found is None and domain.end == domain.start:
            return [Row(domain.end + 1, None, encoding.Status.BadBoundNotFound)]
        return [found or Row(domain.end, None, encoding.Status.BadBoundNotFound)]


def held_at(time: int, before: Row | None, now: int) -> Row:
    """Values are stepped: each holds until the next, and the last one until `now`."""
    if before is None or time > now:
        return Row(time, None, encoding.Status.BadNoData)
    if before.time == time or before.status >= BAD:
        return before._replace(time=time)
    return Row(time, before.value, before.status | INTERPOLATED)


def interpolated(time: int, held: Row | None, usable: Row | None) -> Row:
    """The last usable value, which is Uncertain across a gap (OPC 10000-13 3.1.8)."""
    if usable is None:
        return Row(time, None, encoding.Status.BadNoData)
    if usable.time == time:
        return usable
    good = usable is held and usable.status < UNCERTAIN
    status = encoding.Status.Good if good else encoding.Status.UncertainDataSubNormal
    return Row(time, usable.value, status | INTERPOLATED)


class AtTimeCursor:
    TIME_LIMIT = 1000

    def __init__(self, series: Series, details: Any, now: int) -> None:
        if len(details.ReqTimes or ()) > self.TIME_LIMIT:
            raise encoding.Refusal(encoding.Status.BadTooManyOperations)
        self._series = series
        self._times = [instant(time) or 0 for time in details.ReqTimes or ()]
        self._now = now
        self._simple_bounds = details.UseSimpleBounds

    async def _at(self, time: int) -> Row:
        if self._simple_bounds or time > self._now:
            return held_at(time, await self._series.nearest(time, -1), self._now)
        entries = await self._series.latest(time, lambda row: row.status < UNCERTAIN)
        return interpolated(time, *entries)

    async def next_page(self, room: Room) -> Page:
        rows = [await self._at(time) for time in self._times[: room.values]]
        items = self._series.encode(rows, room)
        del self._times[: len(items)]
        return Page(HISTORY_DATA, items, bool(self._times))
