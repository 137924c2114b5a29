"""How many cycles lie between two readings of a machine's counters.

A counter also moves when it is reset, wraps or is preset. Only the time between the readings can
tell those from cycles, and a move that cannot be told counts as no cycle.
"""

import math
from typing import NamedTuple

FASTEST_CYCLE = 0.5
"""Seconds. No machine is taken to be faster, unless its average cycle time says so."""
JUMP_SLACK = 20
"""Cycles that a rise may have beyond what the time allows: some controls update in batches."""
WRAP_SLACK = 3
_WRAPS = sorted([2**16, 2**32, *(10**digits for digits in range(4, 19))])


class Pace(NamedTuple):
    seconds: float
    """Between the two readings."""
    cycle_time: float | None
    """The machine's average, if it tells one."""

    @property
    def likely(self) -> float:
        """The most cycles that the machine will have made."""
        return 1 + 2 * max(self.seconds, 0) / (self.cycle_time or FASTEST_CYCLE)

    @property
    def possible(self) -> float:
        """The most that it can have made."""
        return JUMP_SLACK + max(self.likely, self.seconds / FASTEST_CYCLE)


def cycles_between(old: int, new: int, pace: Pace) -> int:
    """Between two readings of a cycle counter."""
    if new >= old:
        return new - old if new - old <= pace.possible else 0
    return _past_wrap(old, new, pace.likely + WRAP_SLACK) or _past_reset(old, new, pace.likely)


def _past_wrap(old: int, new: int, most: float) -> int:
    rise = next((wrap for wrap in _WRAPS if wrap > old), 2**64) - old + new
    return rise if new < old and rise <= most else 0


def _past_reset(old: int, new: int, most: float) -> int:
    """A small fall is a correction, and not a reset that cycles followed."""
    return new if new <= most and 2 * new < old else 0


class Parts(NamedTuple):
    """One reading of a job's part counters."""

    lots: int
    lot_size: int
    in_lot: int
    rejects: int | None
    cavities: int

    @property
    def total(self) -> int:
        return self.lots * self.lot_size + self.in_lot + (self.rejects or 0)


class PartCounting:
    """Cycles from parts: each cycle makes one part a cavity, good or rejected."""

    def __init__(self, first: Parts) -> None:
        self._start(first)

    def _start(self, parts: Parts) -> None:
        self._last = parts
        self.counter, self._spare = parts.total // parts.cavities, 0
        """The job's cycles, and the parts of one that is not counted whole yet."""
        self.restarted = True
        """The last reading did not follow from the one before."""

    def advance(self, new: Parts, pace: Pace) -> int:
        """Take the next reading, and return the cycles since the last."""
        old, cavities = self._last, new.cavities
        most = (pace.likely + WRAP_SLACK) * cavities
        good = (new.lots - old.lots) * new.lot_size + new.in_lot - old.in_lot
        if new.lots == old.lots:
            good = _past_wrap(old.in_lot, new.in_lot, most) or good
        rejects = 0
        if old.rejects is not None and new.rejects is not None:
            rejects = _past_wrap(old.rejects, new.rejects, most) or new.rejects - old.rejects
        if new.lots < old.lots or (new.lots == old.lots and good + rejects < 0):
            self._start(new)
            since_reset = _past_reset(old.total, new.total, pace.likely * cavities)
            both_reset = good < 0 and (rejects < 0 or not old.rejects)
            return since_reset // cavities if both_reset else 0
        made = max(good + rejects, 0) + (self._spare if cavities == old.cavities else 0)
        count, spare = divmod(made, cavities)
        if new.lots > old.lots and not new.in_lot:
            # A control may drop the parts of the last shot that the full lot had no room for.
            count, spare = math.ceil(made / cavities), 0
        if count > pace.possible:
            self._start(new)
            return 0
        self._last, self._spare, self.restarted = new, spare, False
        self.counter += count
        return count
