"""What `scan` asks of each protocol's `scan` module, and what it gets back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from euromap.link.address import Parity

Progress = Callable[[int, int, str], None]
"""Takes the steps done, the steps in all, and what is being tried."""


@dataclass(frozen=True)
class ScanOptions:
    url: str
    addresses: tuple[int, ...] = ()
    """Empty: all that the protocol has."""
    bauds: tuple[int, ...] = (9600,)
    parities: tuple[Parity, ...] = ("even",)
    framings: tuple[str, ...] = ()
    """EUROMAP 15's, to be tried in turn."""


@dataclass(frozen=True)
class Found:
    address: int
    kind: str
    """The start of a name for it: `tcu`, `imm`."""
    comment: str
    """What it says of itself: text from the device."""
    serial_number: str = ""


@dataclass(frozen=True)
class ScanResult:
    settings: Mapping[str, str | float | bool] = field(default_factory=dict)
    """The link's keys, beyond `protocol`, `url` and `devices`."""
    devices: tuple[Found, ...] = ()
    advice: str = ""
    """What was seen and what to check, when nothing was found or something is odd."""
