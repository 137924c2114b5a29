"""Telegrams in another central computer's traffic, whose layouts may not be ours. No I/O."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from euromap.e15 import telegrams as t
from euromap.e15.assumed import Layouts
from euromap.e15.fields import HEAD, LARGEST_SIZE, Dialect
from euromap.e15.framing import AnyFraming, Frame, Splitter, has_length
from euromap.e15.layout import STANDARD, Layout
from euromap.errors import BadFrame

LONGEST = HEAD + t.LICENCE_LIMIT
USUAL = Dialect(encoding="cp1252")
LARGE = replace(USUAL, data_set_size=LARGEST_SIZE, variable_size=LARGEST_SIZE)
"""A capture may begin after Netstal's 582 has made the telegrams large."""

_HEADS = re.compile(rb"(?=(?!00)\d{5})")
_PADDING = re.compile(rb"[ \r\n]*")
_REPLY_WITHIN = 256
_REPLY_HUNDREDS = (1, 3, 6, 8)


class Piece(NamedTuple):
    data: bytes
    found: Frame | None
    """None for bytes that are in no frame."""


def number_of(telegram: bytes) -> int:
    return int(telegram[2:HEAD])


def is_reply(found: Frame) -> bool:
    """An answer's number is its command's plus 100, more or less."""
    if not found.telegram:
        return bool(found.result)
    return number_of(found.telegram) // 100 in _REPLY_HUNDREDS


@lru_cache(maxsize=1024)
def fault_in(layout: Layout, telegram: bytes, dialect: Dialect = LARGE) -> str:
    """Why the telegram does not have this layout. Empty if it has."""
    try:
        layout.decode(telegram, dialect)
    except BadFrame as error:
        return str(error)
    return ""


def _known_at(data: bytes, at: int, layouts: Layouts) -> tuple[Layout, int] | None:
    """The layout and the end of a well-formed telegram of the usual size that begins here."""
    if layout := layouts.by_number.get(int(data[at + 2 : at + HEAD])):
        end = min(at + layout.size(STANDARD), len(data))
        for size in range(end - at, HEAD - 1, -1):  # a trailer may follow a short one
            part = data[at : at + size]
            if (at + size == end or layout.may_end(part, USUAL)) and not fault_in(layout, part):
                return layout, at + size
    return None


def answering_addresses(data: bytes, layouts: Layouts) -> set[int]:
    """The addresses with a command that one of its answers follows, in whatever framing."""
    asked: dict[tuple[int, int], int] = {}
    addresses = set()
    for head in _HEADS.finditer(data):
        at = head.start()
        address, number = int(data[at : at + 2]), int(data[at + 2 : at + HEAD])
        if address in addresses or not (layout := layouts.by_number.get(number)):
            continue
        is_awaited = 0 <= at - asked.get((address, number), len(data)) <= _REPLY_WITHIN
        if (is_awaited or layout.replies) and (known := _known_at(data, at, layouts)):
            if is_awaited:
                addresses.add(address)
            asked |= {(address, reply): known[1] for reply in layout.replies}
    return addresses


class Cutter:
    """Cuts one direction of a connection, or a stream with both, into frames and noise.

    Without a framing it finds the well-formed telegrams of `addresses` among unknown bytes.
    """

    def __init__(
        self,
        framing: AnyFraming | None,
        layouts: Layouts,
        addresses: set[int],
        replies: bool | None,
    ) -> None:
        self._framing = framing
        self._layouts = layouts
        self._addresses = addresses
        self._replies = replies
        self._one_direction = replies is not None
        self._has_begun = False
        """A telegram has been found, so this is no longer the middle of one."""
        self._held = b""
        self._pieces: list[Piece] = []
        self._splitter = None
        if framing is not None and framing != "plain":
            self._splitter = Splitter(
                framing, self._lookup, replies=replies, limit=LONGEST, tap=self._add
            )

    def feed(self, data: bytes, ended: bool) -> list[Piece]:
        """`ended` says that the other side spoke next, or that the line was quiet."""
        if self._splitter:
            self._splitter.feed(data)
            if ended and not has_length(self._splitter.framing):
                self._splitter.pause()
        else:
            self._held = self._cut_bare(self._held + data, ended)
        pieces, self._pieces = self._pieces, []
        return pieces

    def end(self) -> list[Piece]:
        """The stream has ended, or has a hole."""
        if self._splitter:
            self._splitter.pause()
        return self.feed(b"", True)

    def _lookup(self, address: int, number: int) -> tuple[Layout | None, Dialect]:
        return self._layouts.by_number.get(number), LARGE if self._one_direction else USUAL

    def _add(self, data: bytes, found: Frame | None) -> None:
        if found is None and self._pieces and self._pieces[-1].found is None:
            data = self._pieces.pop().data + data
        if data:
            self._pieces.append(Piece(data, found))

    def _cut_bare(self, data: bytes, ended: bool) -> bytes:
        """Returns the end of the data, if more must come to judge it."""
        done, last_start = 0, len(data) if ended else len(data) - LONGEST - HEAD
        head = _HEADS.search(data)
        while head and (start := head.start()) < last_start:
            if self._framing:
                end = self._end_of_plain(data, start, bool(_PADDING.fullmatch(data, done, start)))
            elif self._addresses and int(data[start : start + 2]) not in self._addresses:
                end = 0
            else:
                end = known[1] if (known := _known_at(data, start, self._layouts)) else 0
            if end:
                self._add(data[done:start], None)
                self._add(data[start:end], Frame(int(data[start : start + 2]), data[start:end]))
                done, self._has_begun = end, True
            head = _HEADS.search(data, end or start + 1)
        kept = max(done, last_start)
        self._add(data[done:kept], None)
        return data[kept:]

    def _end_of_plain(self, data: bytes, start: int, in_step: bool) -> int:
        """Where the telegram ends: best where its layout does and another begins. 0 if none."""
        head = data[start : start + HEAD]
        address, layout = int(head[:2]), self._layouts.by_number.get(number_of(head))
        is_expected = address in self._addresses
        if layout and self._one_direction and is_reply(Frame(address, head)) != self._replies:
            return 0
        if layout:
            usual = start + layout.size(STANDARD)
            stop = start + layout.size(LARGE)
            for end in self._boundaries(data, start, stop, first=usual):
                if not fault_in(layout, data[start:end]) and (is_expected or in_step):
                    return end
            is_documented = is_expected and not layout.assumed and usual <= len(data)
            if is_documented and self._has_begun and not fault_in(layout, data[start:usual]):
                return usual
        if not (in_step and is_expected and (self._has_begun or self._one_direction)):
            return 0
        # It is unknown, or differs from our layout.
        stop = min(len(data), start + LONGEST)
        if self._one_direction:
            repeat = data.find(head, start + HEAD, stop)
            return repeat if repeat > 0 and data.startswith(data[start:repeat], repeat) else stop
        end = next(self._boundaries(data, start, stop), stop)
        answers = (b"%02d%03d" % (address, number_of(head) + more) for more in (100, 200))
        return min(
            (at for a in answers if (at := data.find(a, start + HEAD, end)) > 0), default=end
        )

    def _boundaries(self, data: bytes, start: int, stop: int, first: int = 0) -> Iterator[int]:
        """The places up to `stop` where the data ends or a known telegram begins."""

        def is_boundary(at: int, *, strictly: bool) -> bool:
            at = padding.end() if (padding := _PADDING.match(data, at)) else at
            if not _HEADS.match(data, at):
                return at == len(data)
            is_known = int(data[at + 2 : at + HEAD]) in self._layouts.by_number
            is_expected = int(data[at : at + 2]) in self._addresses
            return is_known and is_expected if strictly else is_known or is_expected

        if 0 < first <= len(data) and is_boundary(first, strictly=True):
            yield first
        if self._one_direction and len(data) <= stop:
            yield len(data.rstrip(b"\r\n"))
        for at in range(start + HEAD, min(stop, len(data)) + 1):
            if data[at : at + 1] != b" " and is_boundary(at, strictly=True):
                yield at
        if self._has_begun and 0 < first <= len(data) and is_boundary(first, strictly=False):
            yield first
