"""A time range thinned to as many buckets as a chart has pixels."""

from bisect import bisect_left
from math import isfinite
from typing import NamedTuple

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
    _, values, statuses = zip(*rows, strict=True)
    worst, count = max(statuses), len(rows)
    if before:
        values += (before.low, before.high)
        worst, count = max(worst, before.worst), count + before.count
    numbers = [value for value in values if isinstance(value, float | int) and isfinite(value)]
    low, high = (float(min(numbers)), float(max(numbers))) if numbers else (None, None)
    time, last, status = rows[-1]
    return Bucket(time / 1e6, low, high, frozen(last), status, worst, count)
