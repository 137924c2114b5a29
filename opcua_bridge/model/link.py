"""A link as the outputs see it: its health, and what went over its wire."""

import time
from collections import Counter, deque
from collections.abc import Callable
from typing import NamedTuple, Protocol

WIRE_RECORDS = 200
RECORD_BYTES = 2048
STALL_SECONDS = 60.0
"""Twice the longest wait that a protocol allows (30 s)."""


class WireRecord(NamedTuple):
    number: int
    time: float
    sent: bool
    data: bytes


class DeviceSearch(Protocol):
    """Looks for devices on a running link that the config does not name. It changes nothing."""

    running: bool
    done: int
    total: int
    advice: str

    @property
    def obstacle(self) -> str:
        """Why it cannot start, or nothing."""

    @property
    def found(self) -> int: ...

    @property
    def config(self) -> str:
        """What was found, as lines for the link's `devices`."""

    def start(self, first: int, last: int) -> None:
        """Ask the addresses in this range. Raises CommandError."""

    def stop(self, cause: str) -> None: ...


class LinkState:
    def __init__(self, name: str, protocol: str, url: str) -> None:
        self.name = name
        self.protocol = protocol
        self.title = protocol
        """The protocol's name as people write it."""
        self.url = url
        self.connected = False
        self.fault = ""
        self.restarts = 0
        """How often the link's task has crashed."""
        self.counters: Counter[str] = Counter()
        """What its transport counts, such as `idle_reconnects`."""
        self.wire: deque[WireRecord] = deque(maxlen=WIRE_RECORDS)
        self.describe: Callable[[bool, bytes], str] = lambda sent, data: ""
        """Decodes a record's bytes for a person. It is called only when someone looks."""
        self.search: DeviceSearch | None = None
        self._progress = time.monotonic()

    def progress(self) -> None:
        """The link's task is alive, whether or not its devices are."""
        self._progress = time.monotonic()

    @property
    def stalled(self) -> bool:
        return time.monotonic() - self._progress > STALL_SECONDS

    def tap(self, sent: bool, data: bytes, *, join: bool = True) -> None:
        """Record bytes. The pieces of a reply `join`, under the time of the first."""
        if sent:  # bytes arrive whether or not the link's task takes them
            self._progress = time.monotonic()
        last = self.wire[-1] if self.wire else None
        join = join and not sent
        if join and last and not last.sent and len(last.data) + len(data) <= RECORD_BYTES:
            self.wire[-1] = last._replace(data=last.data + data)
        else:
            number = last.number + 1 if last else 1
            self.wire.append(WireRecord(number, time.time(), sent, data[:RECORD_BYTES]))
