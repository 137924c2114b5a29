"""A time range thinned to as many buckets as a chart has pixels."""

from bisect import bisect_left
from contextlib import suppress
from math import isfinite
from operator import itemgetter
from typing import Any, NamedTuple

from opcua_bridge.model import Value
from opcua_bridge.store.history.queries import Row, frozen, row_time


class Bucket(NamedTuple):
    time: float
    """Of the last change."""
    low: float | None
    high: float | None
    last: Value
    status: int
    """Of the last change."""
    worst: int
    count: int  # type: ignore[assignment]


class Trend:
    def __init__(self, start: int, end: int, buckets: int) -> None:
        self._start = start
        self._width = (end - start) // buckets + 1
        self.buckets: dict[int, Bucket] = {}

    def hold(self, value: Value, status: int) -> None:
        """What was in force at the start."""
        self.buckets[-1] = _reduce([(self._start, value, status)], None)._replace(count=0)

    def add(self, rows: list[Row]) -> None:
        """The next changes, in order."""
        first = 0
        while first < len(rows):
            index = (rows[first][0] - self._start) // self._width
            edge = self._start + (index + 1) * self._width
            stop = bisect_left(rows, edge, first, key=row_time)
            self.buckets[index] = _reduce(rows[first:stop], self.buckets.get(index))
            first = stop


def _reduce(rows: list[Row], before: Bucket | None) -> Bucket:
    numbers = _numbers([*map(itemgetter(1), rows)])
    worst, count = max(map(itemgetter(2), rows)), len(rows)
    if before:
        numbers += _numbers([before.low, before.high])
        worst, count = max(worst, before.worst), count + before.count
    low, high = (float(min(numbers)), float(max(numbers))) if numbers else (None, None)
    time, last, status = rows[-1]
    return Bucket(time / 1e6, low, high, frozen(last), status, worst, count)


def _numbers(values: list[Any]) -> list[float]:
    """The finite ones. Mostly that is all, which their sum shows at little cost."""
    with suppress(TypeError):
        if isfinite(sum(values)):
            return values
    return [value for value in values if isinstance(value, float | int) and isfinite(value)]
