"""What is known of one shot."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple


class Match(StrEnum):
    """How the machine's cycle and the amplifiers' curves found each other."""

    matched = "Matched"
    incomplete = "Incomplete"
    ambiguous = "Ambiguous"
    no_curve = "NoCurve"
    no_cycle = "NoCycle"
    machine_only = "MachineOnly"


class Column(NamedTuple):
    name: str
    """The NodeId of the value."""
    unit: str = ""
    description: str = ""
    banded: bool = False
    """A reference's band applies to it. A counter or a controller's output has none."""


@dataclass(frozen=True, slots=True)
class Curve:
    channel: str
    """The NodeId of the channel's folder."""
    unit: str
    start: float
    period: float
    samples: Sequence[float]
    status: int = 0


@dataclass(frozen=True, slots=True)
class Record:
    number: int
    time: float
    job: str | None
    part: str | None
    match: Match
    columns: tuple[Column, ...] = ()
    values: Sequence[float] = ()
    """One for each column. NaN is a value that was not Good."""
    cycle: int | None = None
    verdict: str | None = None
    missed: int = 0
    reference: int | None = None
    """The number of the shot that this one was compared with."""
    outside: tuple[str, ...] = ()
    """The columns and channels that left the reference's band."""

    @property
    def by_name(self) -> dict[str, float]:
        return {column.name: value for column, value in zip(self.columns, self.values, strict=True)}


@dataclass(frozen=True, slots=True)
class Reference:
    """A copy of a shot, which outlives the stored one."""

    record: Record
    curves: Sequence[Curve]
    tolerance: float
    """In percent."""
    user: str
