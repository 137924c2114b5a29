"""A link as the outputs see it: its health, and what went over its wire."""

import struct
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


_HEAD = struct.Struct("<?d")
"""To save memory, all records share one buffer. Each is `sent`, `time`, and then the data."""
_LONGEST = _HEAD.size + RECORD_BYTES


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
        self._buffer = bytearray()
        self._sizes: deque[int] = deque(maxlen=WIRE_RECORDS)
        self._recorded = 0
        self._is_reply_open = False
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
        sizes = self._sizes
        if join and not sent and self._is_reply_open and sizes[-1] + len(data) <= _LONGEST:
            self._buffer += data
            sizes[-1] += len(data)
        else:
            self._append(_HEAD.pack(sent, time.time()) + data[:RECORD_BYTES])
            self._recorded += 1
        self._is_reply_open = not sent

    def _append(self, record: bytes) -> None:
        if len(self._sizes) == self._sizes.maxlen:
            del self._buffer[: self._sizes[0]]
        self._buffer += record
        self._sizes.append(len(record))

    @property
    def wire(self) -> deque[WireRecord]:
        """A copy of the last records. Assign a deque to keep more or fewer of them."""
        records: deque[WireRecord] = deque(maxlen=self._sizes.maxlen)
        buffer, start = bytes(self._buffer), 0
        for number, size in enumerate(self._sizes, self._recorded - len(self._sizes) + 1):
            sent, at = _HEAD.unpack_from(buffer, start)
            records.append(WireRecord(number, at, sent, buffer[start + _HEAD.size : start + size]))
            start += size
        return records

    @wire.setter
    def wire(self, records: deque[WireRecord]) -> None:
        self._buffer, self._sizes = bytearray(), deque(maxlen=records.maxlen)
        self._is_reply_open = False
        for each in records:
            self._append(_HEAD.pack(each.sent, each.time) + each.data)
