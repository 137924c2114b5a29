"""Finds the segments of a time range without looking at the others."""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterator
from itertools import accumulate, takewhile
from operator import attrgetter

from opcua_bridge.store.history.format import Segment

_FIRST, _LAST = attrgetter("first"), attrgetter("last")


class Timeline:
    """Of segments that no longer change. They may overlap, for the clock can be stepped."""

    def __init__(self, segments: Collection[Segment]) -> None:
        self._by_first = sorted(segments, key=_FIRST)
        self._latest_so_far = list(accumulate(map(_LAST, self._by_first), max))
        self._by_last = sorted(segments, key=_LAST)
        self._earliest_to_come = list(accumulate(map(_FIRST, self._by_last[::-1]), min))[::-1]

    def forward(self, start: int, end: int) -> Iterator[Segment]:
        """By their first time."""
        found = self._by_first
        indexes = range(bisect_left(self._latest_so_far, start), len(found))
        return takewhile(lambda one: one.first <= end, map(found.__getitem__, indexes))

    def backward(self, start: int, end: int) -> Iterator[Segment]:
        """By their last time, the latest first."""
        indexes = reversed(range(bisect_right(self._earliest_to_come, end)))
        return takewhile(lambda one: one.last >= start, map(self._by_last.__getitem__, indexes))
