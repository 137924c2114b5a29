"""The aggregates of OPC 10000-13, over values that are stepped. Clauses are those of that part.

History holds changes, not samples: a value is in force until the next entry, and the last one until
now. So an interval without an entry still has a value for the aggregates that use bounds.
"""

import math
from collections.abc import Callable
from typing import Any

from asyncua import ua

from opcua_bridge.server.address_space.nodes import standard
from opcua_bridge.server.services.history import values
from opcua_bridge.server.services.history.intervals import Extreme, Interval, Rules
from opcua_bridge.server.services.history.paging import Page, Room, instant
from opcua_bridge.server.services.history.values import CALCULATED, PARTIAL, UNCERTAIN, Row
from opcua_bridge.server.transport.encoding import Refusal, Status

_Type = ua.VariantType
_NUMERIC = range(_Type.Boolean.value, _Type.Double.value + 1)
_SUBNORMAL = Status.UncertainDataSubNormal
_MULTIPLE_VALUES = 0x410
_STEP = 2000
_SEARCH_FACTOR = 20
"""A page ends with the interval in which this many times its size has been read."""


def _double(number: float) -> ua.Variant:
    return ua.Variant(float(number), _Type.Double)


def _integer(number: int) -> ua.Variant:
    return ua.Variant(number, _Type.Int32)


def _marked(i: Interval, row: Row) -> Row:
    return row._replace(status=row.status | PARTIAL) if i.partial else row


def _calculated(i: Interval, value: Any, status: int) -> Row:
    if status == Status.Bad:
        return Row(i.start, None, status)
    return _marked(i, Row(i.start, value, status | CALCULATED))


def _average(i: Interval) -> Row | None:
    """5.4.3.5."""
    if not i.first_good:
        return None
    return Row(i.start, _double(i.sum / i.good), i.status_by_count | CALCULATED)


def _of_area(i: Interval, divisor: float) -> Row | None:
    """5.4.3.7 and 5.4.3.9. In the standard's examples, these are Uncertain at worst."""
    if not i.lowest.row:
        return None
    return _calculated(i, _double(i.area / divisor), min(i.status_by_time, _SUBNORMAL))


def _total(i: Interval) -> Row | None:
    """5.4.3.8. The last usable value bridges a gap, and the rest of a running interval."""
    last: Any = i.last_usable
    if not i.bridged_time:
        return None
    area = i.bridged_area + (last.value * (i.end - i.reached) if i.reached < i.end else 0)
    status = Status.Good if i.good_time == i.end - i.start else _SUBNORMAL
    return _calculated(i, _double(area / 1e6), status)


def _status_of_entries(i: Interval) -> int:
    return Status.Good if i.good == i.entries else _SUBNORMAL


def _extreme(i: Interval, found: Extreme, own_time: bool = False) -> Row | None:
    """5.4.3.10 to 5.4.3.13."""
    if not found.row:
        return None
    status = _status_of_entries(i)
    raw = own_time or (found.row.time == i.start and status == Status.Good)
    status |= _MULTIPLE_VALUES * found.repeated | CALCULATED * (not raw)
    return _marked(i, Row(found.row.time if own_time else i.start, found.row.value, status))


def _extreme_with_bound(i: Interval, found: Extreme) -> Row | None:
    """5.4.3.15 and 5.4.3.16."""
    if not found.row:
        return None
    status = i.status_by_time | _MULTIPLE_VALUES * found.repeated
    if found.row.time != i.start:
        status |= values.INTERPOLATED if found.row.time < i.start else CALCULATED
    return _marked(i, Row(i.start, found.row.value, status))


def _difference(i: Interval, first: Any, second: Any, status: int) -> Row | None:
    return _calculated(i, second.value - first.value, status) if first and second else None


def _delta(i: Interval) -> Row | None:
    """5.4.3.27."""
    skipped = i.first is not i.first_good or i.last is not i.last_good
    return _difference(i, i.first_good, i.last_good, _SUBNORMAL if skipped else Status.Good)


def _simple_bound(i: Interval, time: int, row: Row | None) -> Row:
    """3.1.9."""
    if row is None or not i.rules.usable(row):
        return Row(i.start, None, Status.BadNoData)
    if row.time == time:
        return row._replace(time=i.start)
    status = Status.Good if row.status < UNCERTAIN else _SUBNORMAL
    return Row(i.start, row.value, status | values.INTERPOLATED)


def _end_bound(i: Interval) -> Row:
    """5.4.3.29."""
    bound = _simple_bound(i, i.end, i.end_bound)
    if bound.status == Status.BadNoData:
        return _marked(i, bound)
    return _calculated(i, bound.value, bound.status & ~values.INTERPOLATED)


def _delta_bounds(i: Interval) -> Row | None:
    """5.4.3.30."""
    bounds: list[Any] = [i.start_bound, i.end_bound]
    if not all(i.rules.usable(each) and isinstance(each.value, int | float) for each in bounds):
        return _marked(i, Row(i.start, None, Status.BadNoData))
    status = _SUBNORMAL if any(each.status >= UNCERTAIN for each in bounds) else Status.Good
    return _difference(i, bounds[0], bounds[1], status)


def _duration(i: Interval, microseconds: int) -> Row | None:
    """5.4.3.22 and 5.4.3.23."""
    if i.usable_time and not i.lowest.row:
        return None  # an array
    return _calculated(i, _double(microseconds / 1000), i.status_by_time)


# Each gives None where it has no data.
_Function = Callable[[Interval], Row | None]
_OF_ANY_TYPE: dict[str, _Function] = {
    "Interpolative": lambda i: values.interpolated(i.start, i.start_bound, i.usable_at_start),
    "Start": lambda i: i.first and _marked(i, i.first),
    "End": lambda i: i.last and _marked(i, i.last),
    "StartBound": lambda i: _marked(i, _simple_bound(i, i.start, i.start_bound)),
    "EndBound": _end_bound,
    "Count": lambda i: _calculated(i, _integer(i.good), i.status_by_count),
    "DurationGood": lambda i: _calculated(i, _double(i.good_time / 1000), Status.Good),
    "PercentGood": lambda i: _calculated(i, _double(100 * i.good_time / (i.span or 1)), 0),
}
_OF_NUMBERS_AND_BOOLEANS: dict[str, _Function] = {
    "Average": _average,
    # The standard draws sloped lines for TimeAverage. Between two changes, those would be made up.
    "TimeAverage": lambda i: _of_area(i, i.usable_time),
    "TimeAverage2": lambda i: _of_area(i, i.usable_time),
    "Total": _total,
    "Total2": lambda i: _of_area(i, 1e6),
    "Minimum": lambda i: _extreme(i, i.least),
    "Maximum": lambda i: _extreme(i, i.greatest),
    "MinimumActualTime": lambda i: _extreme(i, i.least, own_time=True),
    "MaximumActualTime": lambda i: _extreme(i, i.greatest, own_time=True),
    "Minimum2": lambda i: _extreme_with_bound(i, i.lowest),
    "Maximum2": lambda i: _extreme_with_bound(i, i.highest),
    "DurationInStateZero": lambda i: _duration(i, i.zero_time),
    "DurationInStateNonZero": lambda i: _duration(i, i.usable_time - i.zero_time),
    "NumberOfTransitions": lambda i: _calculated(i, _integer(i.transitions), i.status_by_count),
}
_OF_NUMBERS: dict[str, _Function] = {
    "Range": lambda i: _difference(i, i.least.row, i.greatest.row, _status_of_entries(i)),
    "Range2": lambda i: _difference(i, i.lowest.row, i.highest.row, i.status_by_time),
    "Delta": _delta,
    "DeltaBounds": _delta_bounds,
}
_FUNCTIONS = _OF_ANY_TYPE | _OF_NUMBERS_AND_BOOLEANS | _OF_NUMBERS
AGGREGATES = {
    standard(getattr(ua.ObjectIds, f"AggregateFunction_{name}")): name for name in _FUNCTIONS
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
        name = AGGREGATES[aggregate]
        if (name not in _OF_ANY_TYPE and series.type.value not in _NUMERIC) or (
            name in _OF_NUMBERS and series.type is _Type.Boolean
        ):
            raise Refusal(Status.BadAggregateInvalidInputs)
        self._function = _FUNCTIONS[name]
        self._rules = Rules.of(details.AggregateConfiguration)
        self._series = series
        self._position, self._end, self._now = start, end, now
        self._width = round(min(details.ProcessingInterval, 1e15) * 1000) or end - start

    async def next_page(self, room: Room) -> Page:
        rows: list[Row] = []
        before = await self._series.latest(self._position - 1, self._rules.usable)
        interval = self._interval(self._position, *before)
        # Each interval costs as much as some changes do, and the loop waits meanwhile.
        stop = min(self._end, self._position + min(room.values, _STEP // 2) * self._width)
        position, budget = self._position, room.values * _SEARCH_FACTOR
        while interval.start < stop and (budget > 0 or not rows):
            # An entry at the very end of an interval is its end bound, so that is read too.
            changes = await self._series.read(position, stop, 1, _STEP)
            position = changes[-1].time + 1 if len(changes) == _STEP else stop + 1
            budget -= len(changes)
            for change in changes:
                interval = self._finish_until(change.time, interval, rows, change)
                interval.add(change)
            interval = self._finish_until(position - 1, interval, rows)
        items = self._series.encode(rows, room)
        self._position += len(items) * self._width
        return Page(values.HISTORY_DATA, items, self._position < self._end)

    def _interval(self, start: int, held: Row | None, last_usable: Row | None) -> Interval:
        return Interval(start, min(start + self._width, self._end), held, last_usable, self._rules)

    def _finish_until(
        self, time: int, interval: Interval, rows: list[Row], entry: Row | None = None
    ) -> Interval:
        """`entry` is the one at `time`, if there is one."""
        while interval.start < interval.end <= time:
            interval.hold_until(min(interval.end, self._now))
            if interval.end <= self._now:
                interval.end_bound = entry if entry and time == interval.end else interval.held
            rows.append(self._result(interval))
            interval = self._interval(interval.end, interval.held, interval.last_usable)
        return interval

    def _result(self, interval: Interval) -> Row:
        # 5.3.3.2: it is cut short by the request, by the start of the data or by the present.
        interval.partial = (
            interval.end - interval.start < self._width
            or interval.start_bound is None
            or interval.end > self._now
        )
        has_data = interval.held is not None and interval.start <= self._now
        result = self._function(interval) if has_data else None
        return result or Row(interval.start, None, Status.BadNoData)
