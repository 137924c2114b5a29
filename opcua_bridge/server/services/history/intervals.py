"""What the aggregates need to know of one processing interval, gathered in a single pass."""

import math
from collections.abc import Callable
from operator import gt, lt
from typing import Any, NamedTuple, Self

from opcua_bridge.server.address_space.sources import BAD
from opcua_bridge.server.services.history.values import UNCERTAIN, Row
from opcua_bridge.server.transport.encoding import Refusal, Status


class Rules(NamedTuple):
    """An AggregateConfiguration (OPC 10000-13 4.2.1.2). The defaults are the standard's."""

    uncertain_is_bad: bool = True
    percent_bad: int = 100
    percent_good: int = 100

    @classmethod
    def of(cls, given: Any) -> Self:
        bad, good = given.PercentDataBad, given.PercentDataGood
        # Clients that do not fill in the structure send zeros.
        if given.UseServerCapabilitiesDefaults or bad == good == 0:
            return cls()
        if max(bad, good) > 100 or good < 100 - bad:
            raise Refusal(Status.BadAggregateInvalidInputs)
        return cls(given.TreatUncertainAsBad, bad, good)

    def usable(self, row: Row | None) -> bool:
        """A number that is not finite counts as Bad."""
        if row is None or row.status >= (UNCERTAIN if self.uncertain_is_bad else BAD):
            return False
        return not isinstance(row.value, float) or math.isfinite(row.value)

    def status(self, good: int, bad: int, total: int) -> int:
        """From the shares of an interval's values, or of its time (5.4.3.2.1)."""
        if good * 100 >= self.percent_good * total:
            return Status.Good
        if bad and bad * 100 >= self.percent_bad * total:
            return Status.Bad
        return Status.UncertainDataSubNormal


class Extreme:
    """The least or the greatest of some numbers, where it first occurs."""

    def __init__(self, beats: Callable[[Any, Any], bool]) -> None:
        self.beats = beats
        self.row: Any = None
        self.repeated = False

    def add(self, row: Row) -> None:
        if self.row is None or self.beats(row.value, self.row.value):
            self.row, self.repeated = row, False
        elif row.value == self.row.value:
            self.repeated = True


def _is_number(row: Row) -> bool:
    return isinstance(row.value, int | float)


class Interval:
    """Takes the entries within it, in order. Times are in microseconds."""

    def __init__(
        self, start: int, end: int, held: Row | None, last_usable: Row | None, rules: Rules
    ) -> None:
        self.start, self.end, self.rules = start, end, rules
        self.partial = False
        self.held, self.last_usable = held, last_usable
        """The latest entry, and the latest that is not Bad. They may be older than the interval."""
        self.start_bound, self.usable_at_start = held, last_usable
        self.end_bound: Row | None = None
        self.reached = start

        # Of the entries within it
        self.first: Row | None = None
        self.last: Row | None = None
        self.first_good: Any = None
        self.last_good: Any = None
        self.entries = self.good = self.bad = self.transitions = 0
        self.sum = 0.0
        self.least, self.greatest = Extreme(lt), Extreme(gt)

        # Of the values as steps, which includes the one in force at the start
        self.lowest, self.highest = Extreme(lt), Extreme(gt)
        self.usable_time = self.good_time = self.zero_time = 0
        self.area = 0.0
        self.bridged_time = 0
        self.bridged_area = 0.0
        """With the last usable value held across what is Bad."""

    def add(self, row: Row) -> None:
        self.hold_until(row.time)
        self.held = self.last = row
        self.first = self.first or row
        self.entries += 1
        if not self.rules.usable(row):
            self.bad += 1
        else:
            self.transitions += self.last_usable is None or self.last_usable.value != row.value
            self.last_usable = row
            if row.status < UNCERTAIN:
                self._add_good(row)
        if row.time == self.start:
            self.start_bound, self.usable_at_start = row, self.last_usable

    def _add_good(self, row: Row) -> None:
        self.good += 1
        if _is_number(row):
            self.first_good, self.last_good = self.first_good or row, row
            self.sum += row.value  # type: ignore[operator]
            self.least.add(row)
            self.greatest.add(row)

    def hold_until(self, time: int) -> None:
        span = time - self.reached
        if span <= 0:
            return
        self.reached = time
        row: Any = self.last_usable
        if row is None:
            return
        numeric = _is_number(row)
        if numeric:
            self.bridged_time += span
            self.bridged_area += row.value * span
        if self.last_usable is self.held:
            self.usable_time += span
            self.good_time += span * (row.status < UNCERTAIN)
            if numeric:
                self.area += row.value * span
                self.zero_time += span * (not row.value)
                self.lowest.add(row)
                self.highest.add(row)

    @property
    def span(self) -> int:
        """Its length, without what lies in the future."""
        return self.reached - self.start

    @property
    def status_by_count(self) -> int:
        return self.rules.status(self.good, self.bad, self.entries)

    @property
    def status_by_time(self) -> int:
        return self.rules.status(self.usable_time, self.span - self.usable_time, self.span)
