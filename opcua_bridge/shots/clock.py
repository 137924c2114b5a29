"""Turns the times of readings into monotonic ones, also when the wall clock is stepped."""

import math
import time
from collections import deque
from typing import NamedTuple

STEP_SECONDS = 0.02
"""The wall clock was stepped if it moves by this much against the monotonic one."""
_STEPS_KEPT = 16
_SLACK = 0.05


class _Period(NamedTuple):
    """A time in which the wall clock was not stepped. Neighbours overlap, by one look."""

    offset: float
    begin: float
    end: float


class Clock:
    def __init__(self) -> None:
        self._seen = time.monotonic()
        self._offset = time.time() - self._seen
        self._begin = -math.inf
        self._earlier: deque[_Period] = deque(maxlen=_STEPS_KEPT)

    def look(self) -> float:
        """Notice a step; call it often. Returns the monotonic time."""
        wall, now = time.time(), time.monotonic()
        if abs(wall - now - self._offset) >= STEP_SECONDS:
            self._earlier.append(_Period(self._offset, self._begin, now))
            self._begin = self._seen
        self._offset, self._seen = wall - now, now
        return now

    def monotonic(self, wall: float) -> list[float]:
        """When the wall clock showed this time: after a step back, it has done so twice."""
        now = self.look()
        return [
            min(wall - offset, now)
            for offset, begin, end in (*self._earlier, _Period(self._offset, self._begin, now))
            if begin - _SLACK <= wall - offset <= end + _SLACK
        ]

    def wall(self, monotonic: float) -> float:
        """By the wall clock as it runs now."""
        self.look()
        return monotonic + self._offset
