"""What parts 1 and 2 define and part 3 does not: our assumptions, as data to replace."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from euromap.e75.sources import Source


@dataclass(frozen=True)
class Profile:
    # CiA 404's three status bits, assumed to hold for EUROMAP's word.
    status_bits: Mapping[int, str] = field(
        default_factory=lambda: {0: "Invalid", 1: "OverRange", 2: "UnderRange"}
    )
    invalid_bits: tuple[int, ...] = (0,)
    range_bits: tuple[int, ...] = (1, 2)
    alarm_bits: tuple[int, ...] = (0, 1, 2)
    control_bits: Mapping[int, str] = field(default_factory=dict)
    sensor_types: Mapping[int, str] = field(
        default_factory=lambda: {1: "Thermocouple type J"}  # 2.4.7
    )
    channels: Mapping[int, Source] = field(default_factory=dict)
    """For a device with objects of its own. Empty: it has those of EUROMAP 75."""
    assumed: bool = True
    """The status bits are our guess, and not the user's word."""


def mask(bits: tuple[int, ...]) -> int:
    return sum(1 << bit for bit in set(bits))
