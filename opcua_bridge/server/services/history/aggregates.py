"""The common aggregates (OPC 10000-13), over values that are stepped.

History holds changes, not samples, so an interval without a change still has a value. Only the
aggregates that take that into account, by simple bounds, are offered, beside plain counting ones.
The configuration is the standard's default: Uncertain counts as Bad, and an interval is Good only
if all of it is.
"""

import math
from collections.abc import Callable
from typing import Any

from asyncua import ua

from opcua_bridge.server.address_space.nodes import standard
from opcua_bridge.server.services.history import values
from opcua_bridge.server.services.history.paging import Page, Room, instant
from opcua_bridge.server.transport.encoding import Refusal, Status

_Type = ua.VariantType
_NUMERIC = range(_Type.Boolean.value, _Type.Double.value + 1)
_STEP = 2000
_SEARCH_FACTOR = 20
"""A page ends with the interval in which this many times its size has been read."""


class Interval:
    """Takes the changes within it, in order."""

    def __init__(self, start: int, end: int, held: values.Row | None) -> None:
        self.start, self.end = start, end
        self.bound = self.held = held
        self._since = start
        self.good_time = self.count = 0
        self.area = self.sum = 0.0
        self.all_good = True
        self.raw: list[float] = []
        """The least and the greatest change."""
        self.seen: list[float] = []
        """The same, with the value that was in force at the start."""

    def add(self, row: values.Row) -> None:
        self.hold_until(row.time)
        self.held = row
        if row.time == self.start:
            self.bound = row
        if (number := _number(row)) is None:
            self.all_good = False
        else:
            self.count += 1
            self.sum += number
            self.raw = _widen(self.raw, number)

    def hold_until(self, time: int) -> None:
        if time > self._since and (number := _number(self.held)) is not None:
            self.good_time += time - self._since
            self.area += number * (time - self._since)
            self.seen = _widen(self.seen, number)
        self._since = max(time, self._since)

    @property
    def whole(self) -> bool:
        return self.good_time == self.end - self.start


def _number(row: values.Row | None) -> float | None:
    if row and not row.status and isinstance(row.value, int | float) and math.isfinite(row.value):
        return row.value
    return None


def _widen(span: list[float], number: float) -> list[float]:
    return [min(span[0], number), max(span[1], number)] if span else [number, number]


def _double(number: float) -> ua.Variant:
    return ua.Variant(float(number), _Type.Double)


# Each gives the value, None where there is no data, and whether it rests on Good data alone.
_FUNCTIONS: dict[str, Callable[[Interval], tuple[Any, bool]]] = {
    "Average": lambda i: (_double(i.sum / i.count) if i.count else None, i.all_good),
    "Count": lambda i: (ua.Variant(i.count, _Type.Int32) if i.held else None, i.all_good),
    "Minimum": lambda i: (min(i.raw, default=None), i.all_good),
    "Maximum": lambda i: (max(i.raw, default=None), i.all_good),
    "Minimum2": lambda i: (min(i.seen, default=None), i.whole),
    "Maximum2": lambda i: (max(i.seen, default=None), i.whole),
    "TimeAverage": lambda i: (_double(i.area / i.good_time) if i.good_time else None, i.whole),
}
_FUNCTIONS["TimeAverage2"] = _FUNCTIONS["TimeAverage"]
AGGREGATES = {
    standard(getattr(ua.ObjectIds, f"AggregateFunction_{name}")): name
    for name in (*_FUNCTIONS, "Interpolative", "StartBound")
}


class AggregateCursor:
    def __init__(self, series: values.Series, details: Any, aggregate: ua.NodeId, now: int) -> None:
        start, end = instant(details.StartTime), instant(details.EndTime)
        if start is None or end is None or start == end:
            raise Refusal(Status.BadInvalidArgument)
        if start > end:
            raise Refusal(Status.BadHistoryOperationUnsupported)
        if not 0 <= details.ProcessingInterval < math.inf or 0 < details.ProcessingInterval < 1:
            raise Refusal(Status.BadAggregateInvalidInputs)
        if aggregate not in AGGREGATES:
            raise Refusal(Status.BadAggregateNotSupported)
        self._function = _FUNCTIONS.get(AGGREGATES[aggregate])
        if self._function and series.type.value not in _NUMERIC:
            raise Refusal(Status.BadAggregateInvalidInputs)
        self._series = series
        self._position, self._end, self._now = start, end, now
        self._width = round(min(details.ProcessingInterval, 1e15) * 1000) or end - start

    async def next_page(self, room: Room) -> Page:
        rows: list[values.Row] = []
        interval = self._interval(
            self._position, await self._series.nearest(self._position - 1, -1)
        )
        # Each interval costs as much as some changes do, and the loop waits meanwhile.
        stop = min(self._end, self._position + min(room.values, _STEP // 2) * self._width)
        position, budget = self._position, room.values * _SEARCH_FACTOR
        while interval.start < stop and (budget > 0 or not rows):
            changes = await self._series.read(position, stop - 1, 1, _STEP)
            position = changes[-1].time + 1 if len(changes) == _STEP else stop
            budget -= len(changes)
            for change in changes:
                interval = self._finish_until(change.time, interval, rows)
                interval.add(change)
            interval = self._finish_until(position, interval, rows)
        items = self._series.encode(rows, room)
        self._position += len(items) * self._width
        return Page(values.HISTORY_DATA, items, self._position < self._end)

    def _interval(self, start: int, held: values.Row | None) -> Interval:
        return Interval(start, min(start + self._width, self._end), held)

    def _finish_until(self, time: int, interval: Interval, rows: list[values.Row]) -> Interval:
        while interval.start < interval.end <= time:
            interval.hold_until(min(interval.end, self._now))
            rows.append(self._result(interval))
            interval = self._interval(interval.end, interval.held)
        return interval

    def _result(self, interval: Interval) -> values.Row:
        if self._function is None:
            return values.held_at(interval.start, interval.bound, self._now)
        value, good = self._function(interval)
        if value is None or interval.start > self._now:
            return values.Row(interval.start, None, Status.BadNoData)
        status = (Status.Good if good else Status.UncertainDataSubNormal) | values.CALCULATED
        cut = interval.end - interval.start < self._width or interval.end > self._now
        return values.Row(interval.start, value, status | values.PARTIAL if cut else status)
