"""What a master and its worker process tell each other."""

import time
from dataclasses import dataclass
from typing import NamedTuple

from euromap.counters import Counters
from euromap.e75.address import Address
from euromap.e75.objects import ByteOrder
from euromap.e75.pdo import Layout
from euromap.e75.sources import Source
from euromap.errors import EuromapError


class Setup(NamedTuple):
    address: Address
    writable: dict[int, bool]
    """By device address. Without any there is no cycle, only service requests."""
    cycle: float
    block: float
    timeout: float
    order: ByteOrder
    serial_numbers: dict[int, str]
    """By device address. A device with another serial number gets no outputs."""
    sources: dict[int, dict[int, Source]]
    """By device address and channel, for the devices that have objects of their own."""
    hosts: tuple[str, ...] = ()
    """The IP addresses of the address's host name, to be tried in turn."""


@dataclass
class Request:
    """A read, or with `data` a write. It is its own Deadline: the two share a monotonic clock."""

    address: int
    index: int
    sub: int
    data: bytes | None
    end: float
    connection: int | None = None
    """For a write: how often the device had been Ready when the caller checked its identity."""

    def remaining(self) -> float:
        return max(0.0, self.end - time.monotonic())


class Abandon(NamedTuple):
    """The caller of the request under way has gone."""


class Reply(NamedTuple):
    result: bytes | EuromapError


class Opened(NamedTuple):
    names: tuple[str, ...]
    """Of all that is on the bus, by position."""


class Failed(NamedTuple):
    """The worker's last word."""

    cause: str


class Tick(NamedTuple):
    """The cycle is alive."""

    counters: dict[int, Counters]


class Tapped(NamedTuple):
    sent: bool
    data: bytes


class Batch(NamedTuple):
    address: int
    numbers: list[int]
    images: bytes


class Ready(NamedTuple):
    """The amplifier delivers cycles from now on. It may be another one than before."""

    address: int
    inputs: Layout


class Lost(NamedTuple):
    """The amplifier at `address` no longer answers, for this `cause`."""

    address: int
    cause: str


class StateChanged(NamedTuple):
    """The amplifier at `address` has entered another bus state."""

    address: int
    state: str
    cause: str = ""
    """Why it is not the state that we want."""


class Emergency(NamedTuple):
    """An emergency message of the amplifier at `address`: error code, error register and data."""

    address: int
    code: int
    """0 says that an error is over."""
    register: int
    data: bytes
