"""Runs of cycles, and the shots that a trigger cuts from them."""

import math
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from euromap.e75 import objects
from euromap.e75.objects import Key
from euromap.e75.pdo import Layout

T = TypeVar("T")

_BRIDGED_SECONDS = 1.0
_BRIDGED_CYCLES = 10


def wall_time(number: int, period: float) -> float:
    """When a cycle was due, as `time.time()`."""
    return time.time() - (time.monotonic() - number * period)


@dataclass(frozen=True)
class Cycles:
    """An amplifier's inputs in each cycle since the run before."""

    address: int
    period: float
    numbers: Sequence[int]
    """Of the cycles that brought a sample. Those between them were missed."""
    layout: Layout
    images: bytes

    @property
    def start(self) -> float:
        """The first sample's `time.time()`."""
        return wall_time(self.numbers[0], self.period)

    def column(self, key: Key) -> list[int] | None:
        """An object's value in each sample, or None if it is not process data."""
        return self.layout.column(self.images, key) if key in self.layout else None

    def raw(self, channel: int) -> list[int]:
        """A channel's process values, unscaled."""
        return self.column(objects.VALUE.key(channel)) or []

    def spread(self, values: list[T], gap: T) -> list[T]:
        """One item a sample becomes one a cycle, with `gap` for each missed one."""
        first = self.numbers[0]
        length = self.numbers[-1] - first + 1
        if length == len(values):
            return values
        spread = [gap] * length
        for number, value in zip(self.numbers, values, strict=True):
            spread[number - first] = value
        return spread


class Shot(NamedTuple):
    first: int
    """The number of the cycle of the curve's first value."""
    curve: tuple[float, ...]


class ShotCutter:
    """Cuts from `before` seconds ahead of a trigger's rise until it has been off for `after`.

    A trigger that is on from the start cuts nothing, since that shot's beginning is missing.
    """

    def __init__(self, period: float, before: float, after: float, limit: float) -> None:
        self._lead: deque[float] = deque(maxlen=round(before / period))
        self._after = max(1, round(after / period))
        self._limit = max(1, round(limit / period))
        self._bridged = max(_BRIDGED_CYCLES, round(_BRIDGED_SECONDS / period))
        self._curve: list[float] | None = None
        self._armed = False
        self._quiet = 0
        self._next = 0

    def reset(self) -> None:
        """Forget the shot under way."""
        self._lead.clear()
        self._curve, self._armed = None, False

    def feed(
        self, first: int, values: Sequence[float], trigger: Sequence[bool | None]
    ) -> list[Shot]:
        """Take one value a cycle from cycle `first` on. NaN and None stand for unknown."""
        gap = first - self._next
        if not 0 <= gap <= self._bridged:
            self.reset()
        elif gap:
            first, values, trigger = (
                self._next,
                [*[math.nan] * gap, *values],
                [*[None] * gap, *trigger],
            )
        self._next = first + len(values)
        if self._curve is None and True not in trigger:
            self._lead.extend(values)
            self._armed = self._armed or False in trigger
            return []
        shots = []
        for number, (value, on) in enumerate(zip(values, trigger, strict=True), first):
            if curve := self._step(value, on):
                shots.append(Shot(number - len(curve) + 1, tuple(curve)))
        return shots

    def _step(self, value: float, on: bool | None) -> list[float] | None:
        if self._curve is None and on and self._armed:
            self._curve = list(self._lead)
        self._lead.append(value)
        if on is not None:
            self._armed = not on
        curve = self._curve
        if curve is None:
            return None
        curve.append(value)
        self._quiet = self._quiet + 1 if self._armed else 0
        if self._quiet < self._after and len(curve) < self._limit:
            return None
        self._curve = None
        return curve
