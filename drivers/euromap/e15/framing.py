"""How telegrams are told apart on a byte stream, which EUROMAP 15 leaves open. No I/O."""

import re
from collections.abc import Callable, Container
from typing import Literal, NamedTuple, get_args

from euromap.e15.fields import HEAD, LARGEST_SIZE, Dialect
from euromap.e15.layout import Layout
from euromap.errors import TextNotEncodable

Framing = Literal["plain", "length16", "length16le", "length32", "length32le", "bitbus"]
FRAMINGS: tuple[Framing, ...] = get_args(Framing)

Lookup = Callable[[int, int], tuple[Layout | None, Dialect]]
"""Takes an address and a telegram number."""

_PREFIXES: dict[str, tuple[int, Literal["big", "little"]]] = {
    "length16": (2, "big"),
    "length16le": (2, "little"),
    "length32": (4, "big"),
    "length32le": (4, "little"),
}
_HEAD = re.compile(rb"[ \d]\d{4}")
_PLAIN_HEAD = re.compile(rb"\d{5}|\d{1,4}\Z")

# The BITBUS header: length, flags, node, source and destination task, command or result.
_BITBUS_HEADER = 5
_BITBUS_OVERHEAD = 7
_ORDER, _REPLY, _TASKS, _TO_TASK_0 = 0x40, 0x80, 0x11, 0x10
_RESERVED_FLAGS = 0x0F
BITBUS_LARGEST = 255 - _BITBUS_OVERHEAD
BITBUS_TIMEOUT = 0x90
BITBUS_RESULTS = {BITBUS_TIMEOUT: "time-out", 0x91: "protocol error", 0x93: "no such device"}


class Frame(NamedTuple):
    address: int
    telegram: bytes
    """Empty for Reset Slave, and for a BITBUS error."""
    result: int = 0


def frame(framing: Framing, telegram: bytes, *, reply: bool = False) -> bytes:
    if framing == "plain":
        return telegram
    if framing == "bitbus":
        if len(telegram) > BITBUS_LARGEST:
            raise TextNotEncodable(f"{len(telegram)} bytes; a BITBUS frame holds {BITBUS_LARGEST}")
        flags = _REPLY if reply else _ORDER
        header = (_BITBUS_OVERHEAD + len(telegram), flags, int(telegram[:2]), _TASKS, 0)
        return bytes(header) + telegram
    size, order = _PREFIXES[framing]
    return len(telegram).to_bytes(size, order) + telegram


def reset_slave(address: int) -> bytes:
    return bytes((_BITBUS_OVERHEAD, _ORDER, address, _TO_TASK_0, 0))


def bitbus_error(address: int, result: int) -> bytes:
    return bytes((_BITBUS_OVERHEAD, _REPLY, address, _TASKS, result))


class Splitter:
    """Finds the frames in a stream by their content, and resynchronises after noise."""

    def __init__(
        self,
        framing: Framing,
        lookup: Lookup,
        *,
        replies: bool = True,
        limit: int = LARGEST_SIZE,
        addresses: Container[int] = range(100),
    ) -> None:
        """`addresses` are those with which a plain telegram can begin."""
        self.framing = framing
        self.held = b""
        """The start of a frame."""
        self.noise = 0
        """Bytes that were part of no frame."""
        self._lookup = lookup
        self._replies = replies
        self._limit = limit
        self._addresses = addresses
        self._take = {"plain": self._plain, "bitbus": self._bitbus}.get(framing, self._prefixed)

    def feed(self, data: bytes) -> list[Frame]:
        self.held += data
        frames = []
        while self.held and (found := self._take()):
            frames.append(found)
        return frames

    @property
    def may_end(self) -> bool:
        """Whether what is held is a whole telegram, should nothing follow."""
        if self.framing != "plain" or len(self.held) < HEAD:
            return False
        layout, dialect = self._lookup(int(self.held[:2]), int(self.held[2:HEAD]))
        return layout is None or layout.may_end(self.held, dialect)

    def pause(self) -> list[Frame]:
        """The line has been quiet: what is held is all that will come."""
        if self.framing == "plain" and len(self.held) >= HEAD:
            return [self._cut(0, len(self.held))]
        frames = []
        while self.held:  # a damaged length may have swallowed whole frames
            self._skip(1)
            frames += self.feed(b"")
        return frames

    def _skip(self, count: int) -> None:
        self.noise += count
        self.held = self.held[count:]

    def _cut(self, start: int, end: int) -> Frame:
        telegram, self.held = self.held[start:end], self.held[end:]
        return Frame(int(telegram[:2]), telegram)

    def _plain(self) -> Frame | None:
        self.held = self.held.lstrip(b" \r\n")  # padding, or a gateway's line end
        head = _PLAIN_HEAD.search(self.held)
        while head and len(head[0]) == HEAD and int(head[0][:2]) not in self._addresses:
            head = _PLAIN_HEAD.search(self.held, head.start() + 1)
        self._skip(head.start() if head else len(self.held))
        if len(self.held) < HEAD:
            return None
        layout, dialect = self._lookup(int(self.held[:2]), int(self.held[2:HEAD]))
        size = layout.size(dialect) if layout else self._limit
        return self._cut(0, size) if len(self.held) >= size else None

    def _prefixed(self) -> Frame | None:
        (start, order), held, at = _PREFIXES[self.framing], self.held, 0
        while at + start + HEAD <= len(held):
            size = int.from_bytes(held[at : at + start], order)
            if HEAD <= size <= self._limit and _HEAD.match(held, at + start):
                self._skip(at)
                return self._cut(start, start + size) if len(self.held) >= start + size else None
            at += 1
        self._skip(at)
        return None

    def _bitbus(self) -> Frame | None:
        held, at = self.held, 0
        while (start := at + _BITBUS_HEADER) <= len(held):
            length, flags, node, tasks, result = held[at:start]
            end = start + length - _BITBUS_OVERHEAD
            ours = bool(flags & _REPLY) == self._replies and not tasks & ~_TASKS
            if ours and end >= start and not flags & _RESERVED_FLAGS:
                if len(held) < end:
                    break
                telegram = held[start:end]
                bare = result if self._replies else not telegram
                # Part 1, 4: the machine's address is its node's.
                if bare or (_HEAD.match(telegram) and int(telegram[:2]) == node):
                    self.held, self.noise = held[end:], self.noise + at
                    return Frame(node, b"" if bare else telegram, result)
            at += 1
        self._skip(at)
        return None
