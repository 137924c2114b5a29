"""What is known of one shot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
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


def renamed(node_id: str, renames: Mapping[str, str]) -> str:
    """With the present name of its device."""
    device, dot, path = node_id.partition(".")
    return renames.get(device, device) + dot + path


class Column(NamedTuple):
    name: str
    """The NodeId of the value."""
    unit: str = ""
    description: str = ""
    banded: bool = False
    """A reference's band applies to it. A counter or a controller's output has none."""

    def renamed(self, renames: Mapping[str, str]) -> "Column":
        return self._replace(name=renamed(self.name, renames))


@dataclass(frozen=True, slots=True)
class Curve:
    channel: str
    """The NodeId of the channel's folder."""
    unit: str
    start: float
    period: float
    samples: Sequence[float]
    status: int = 0

    def renamed(self, renames: Mapping[str, str]) -> "Curve":
        return replace(self, channel=renamed(self.channel, renames))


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

    def renamed(self, renames: Mapping[str, str]) -> "Record":
        if not renames:
            return self
        columns = tuple(column.renamed(renames) for column in self.columns)
        outside = tuple(renamed(name, renames) for name in self.outside)
        return replace(self, columns=columns, outside=outside)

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
