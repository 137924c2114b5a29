"""Comparing a shot: with the band around its part's reference, and with the shots before it."""

import math
import statistics
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from opcua_bridge.store.shots import Column, Curve, Record, Reference

STRETCHES = 200
"""A band's limits are constant over each of so many stretches of the reference's curve."""
SHIFT_STRETCHES = 4
"""A curve may come this much earlier or later: else each steep flank would leave the band."""
EARLIER_SHOTS = 20
_LEAST_EARLIER = 3
_LEAST_SPREAD = 0.005
"""Of the usual value. Else the last digit of a steady value would count as a large change."""
_MAD_TO_SIGMA = 1.4826


def _extremes(curve: Curve, begin: float, end: float) -> tuple[float, float] | None:
    """The lowest and the highest sample between these seconds, if there is one."""
    first, last = (max(0, math.ceil(at / curve.period - 1e-9)) for at in (begin, end))
    taken = [sample for sample in curve.samples[first:last] if not math.isnan(sample)]
    return (min(taken), max(taken)) if taken else None


class Band:
    """The limits around one curve of a reference. Curves are aligned at their starts."""

    def __init__(self, curve: Curve, tolerance: float) -> None:
        self.curve = curve
        length = len(curve.samples) * curve.period
        self.width = max(length / STRETCHES, curve.period)
        low, high = _extremes(curve, 0, length) or (0.0, 0.0)
        margin = tolerance / 100 * max(abs(low), abs(high))
        count = round(length / self.width)
        own = [_extremes(curve, n * self.width, (n + 1) * self.width) for n in range(count)]
        shift = max(1, round(SHIFT_STRETCHES * count / STRETCHES))
        self.limits: list[tuple[float, float] | None] = []
        """For each stretch. None where the reference has a gap."""
        for index in range(count):
            near = own[max(0, index - shift) : index + shift + 1]
            known = [value for pair in near if pair for value in pair]
            self.limits.append((min(known) - margin, max(known) + margin) if own[index] else None)

    def holds(self, curve: Curve) -> bool:
        """Past the reference's end, its last limits apply."""
        for index, limits in enumerate(self.limits, 1):
            end = index * self.width
            if index == len(self.limits):
                end = max(end, len(curve.samples) * curve.period)
            found = _extremes(curve, (index - 1) * self.width, end)
            if limits and found and not (limits[0] <= found[0] and found[1] <= limits[1]):
                return False
        return True


class Tolerances:
    """A reference, ready for comparing. What is missing, or in another unit, is not compared."""

    def __init__(self, reference: Reference) -> None:
        """Blocks for long curves, as `check` does."""
        self.reference = reference
        self.bands = {each.channel: Band(each, reference.tolerance) for each in reference.curves}
        record = reference.record
        self._values = {
            (column.name, column.unit): value
            for column, value in zip(record.columns, record.values, strict=True)
            if column.banded and value and not math.isnan(value)
        }

    def limits(self, column: Column) -> tuple[float, float] | None:
        value = self._values.get((column.name, column.unit))
        if value is None:
            return None
        margin = abs(value) * self.reference.tolerance / 100
        return value - margin, value + margin

    def band(self, curve: Curve) -> Band | None:
        band = self.bands.get(curve.channel)
        return band if band and band.curve.unit == curve.unit else None

    def check(self, record: Record, curves: Sequence[Curve]) -> dict[str, bool]:
        """For each channel and value that can be compared, whether it is inside."""
        inside = {each.channel: band.holds(each) for each in curves if (band := self.band(each))}
        for column, value in zip(record.columns, record.values, strict=True):
            if (limits := self.limits(column)) and not math.isnan(value):
                inside[column.name] = limits[0] <= value <= limits[1]
        return inside


class Difference(NamedTuple):
    column: Column
    value: float
    usual: float | None
    """The median of the shots before. None if they are too few."""
    score: float
    """The distance from it, in multiples of their scatter."""


def differences(record: Record, earlier: Sequence[Record]) -> Iterator[Difference]:
    """How far each value is from those of the shots before. A bad shot among them weighs little."""
    known = [dict(zip(each.columns, each.values, strict=True)) for each in earlier]
    for column, value in zip(record.columns, record.values, strict=True):
        before = [x for each in known if not math.isnan(x := each.get(column, math.nan))]
        if len(before) < _LEAST_EARLIER:
            yield Difference(column, value, None, 0.0)
            continue
        usual = statistics.median(before)
        distances = [abs(each - usual) for each in before]
        scatter = max(
            _MAD_TO_SIGMA * statistics.median(distances),
            statistics.fmean(distances),
            _LEAST_SPREAD * max(abs(usual), abs(value)),
        )
        score = 0.0 if math.isnan(value) or not scatter else abs(value - usual) / scatter
        yield Difference(column, value, usual, score)
