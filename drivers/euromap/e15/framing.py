"""How telegrams are told apart on a byte stream, which EUROMAP 15 leaves open. No I/O."""

import re
from collections.abc import Callable, Container
from functools import partial
from typing import Literal, NamedTuple, get_args

from euromap.e15.fields import HEAD, LARGEST_SIZE, Binary, Dialect
from euromap.e15.layout import Layout
from euromap.e15.own_framing import OwnFraming, Patterns
from euromap.errors import TextNotEncodable

Framing = Literal["plain", "length16", "length16le", "length32", "length32le", "bitbus"]
FRAMINGS: tuple[Framing, ...] = get_args(Framing)
AnyFraming = Framing | OwnFraming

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


def has_length(framing: AnyFraming) -> bool:
    """Whether a frame says how long it is. If not, a pause may be all that ends it."""
    return framing.has_length if isinstance(framing, OwnFraming) else framing != "plain"


def largest_telegram(framing: AnyFraming) -> int:
    if isinstance(framing, OwnFraming):
        return min(framing.largest, LARGEST_SIZE)
    return BITBUS_LARGEST if framing == "bitbus" else LARGEST_SIZE


def frame(framing: AnyFraming, telegram: bytes, *, reply: bool = False) -> bytes:
    if isinstance(framing, OwnFraming):
        return framing.wrap(telegram, reply=reply)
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
        framing: AnyFraming,
        lookup: Lookup,
        *,
        replies: bool | None = True,
        limit: int = LARGEST_SIZE,
        addresses: Container[int] = range(100),
        tap: Callable[[bytes, Frame | None], None] = lambda data, found: None,
    ) -> None:
        """`replies` is None for a stream with both directions. `addresses` are those with which a
        plain telegram can begin. `tap` gets the bytes of each frame, and noise with None."""
        self.framing = framing
        self.held = b""
        """The start of a frame."""
        self.noise = 0
        """Bytes that were part of no frame."""
        self._lookup = lookup
        self._replies = replies
        self._limit = limit
        self._addresses = addresses
        self._tap = tap
        self._take: Callable[[], Frame | None]
        if isinstance(framing, OwnFraming):
            sides = (False, True) if replies is None else (replies,)
            self._patterns = list(dict.fromkeys(framing.patterns(reply=side) for side in sides))
            self._take = lambda: self._own(framing)
        elif framing in _PREFIXES:
            self._take = partial(self._prefixed, *_PREFIXES[framing])
        else:
            self._take = self._plain if framing == "plain" else self._bitbus

    def feed(self, data: bytes) -> list[Frame]:
        self.held += data
        frames = []
        while self.held and (found := self._take()):
            frames.append(found)
        return frames

    @property
    def may_end(self) -> bool:
        """Whether what is held is a whole telegram, should nothing follow."""
        if isinstance(self.framing, OwnFraming) and not self.framing.has_length:
            return any(
                p.start.match(self.held) and p.trailer.match(self.held[-p.trailer_size :])
                for p in self._patterns
            )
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
            if isinstance(self.framing, OwnFraming) and (found := self._own(self.framing, True)):
                frames.append(found)
            else:
                self._skip(1)
            frames += self.feed(b"")
        return frames

    def _skip(self, count: int) -> None:
        if count := min(count, len(self.held)):
            self._tap(self.held[:count], None)
            self.noise += count
            self.held = self.held[count:]

    def _cut(self, start: int, end: int, trailer: int = 0) -> Frame:
        telegram = self.held[start:end]
        return self._hand_over(Frame(int(telegram[:2]), telegram), end + trailer)

    def _hand_over(self, found: Frame, size: int) -> Frame:
        self._tap(self.held[:size], found)
        self.held = self.held[size:]
        return found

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

    def _prefixed(self, start: int, order: Literal["big", "little"]) -> Frame | None:
        held, at = self.held, 0
        while at + start + HEAD <= len(held):
            size = int.from_bytes(held[at : at + start], order)
            if HEAD <= size <= self._limit and _HEAD.match(held, at + start):
                if at:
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
            reply = bool(flags & _REPLY)
            ours = self._replies in (reply, None) and not tasks & ~_TASKS
            if ours and end >= start and not flags & _RESERVED_FLAGS:
                if len(held) < end:
                    break
                telegram = held[start:end]
                bare = result if reply else not telegram
                # Part 1, 4: the machine's address is its node's.
                if bare or (_HEAD.match(telegram) and int(telegram[:2]) == node):
                    self._skip(at)
                    return self._hand_over(Frame(node, b"" if bare else telegram, result), end - at)
            at += 1
        self._skip(at)
        return None

    def _own(self, framing: OwnFraming, ended: bool = False) -> Frame | None:
        while starts := [(m, p) for p in self._patterns if (m := p.start.search(self.held))]:
            start, patterns = min(starts, key=lambda each: each[0].start())
            self._skip(start.start())
            if framing.has_length:
                end = self._end_by_length(patterns, framing.telegram_size(start[1]))
            else:
                end = self._end_by_delimiter(patterns, ended)
            if end is None:
                return None
            if end:
                return self._cut(patterns.header_size, end, patterns.trailer_size)
            self._skip(1)
        longest_start = max(patterns.header_size for patterns in self._patterns) + HEAD
        self._skip(max(0, len(self.held) - longest_start + 1))
        return None

    def _end_by_length(self, patterns: Patterns, size: int) -> int | None:
        """Where the held telegram ends. 0 if it is none, and None if more must come."""
        end = patterns.header_size + size
        if not HEAD <= size <= self._limit:
            return 0
        if len(self.held) < end + patterns.trailer_size:
            return None
        return end if patterns.trailer.match(self.held, end) else 0

    def _end_by_delimiter(self, patterns: Patterns, ended: bool) -> int | None:
        """As `_end_by_length`. Binary data may hold the delimiter, so there the last one counts."""
        held, at = self.held, patterns.header_size
        layout, dialect = self._lookup(int(held[at : at + 2]), int(held[at + 2 : at + HEAD]))
        if layout and layout.fields and isinstance(layout.fields[-1], Binary):
            latest = at + layout.size(dialect)
            if len(held) < latest + patterns.trailer_size and not ended:
                return None
            for end in range(min(latest, len(held)), at + HEAD - 1, -1):
                if patterns.trailer.match(held, end):
                    return end
        stop = at + self._limit + patterns.trailer_size
        if delimiter := patterns.trailer.search(held, at + HEAD, stop):
            return delimiter.start()
        return None if len(held) < stop else 0
