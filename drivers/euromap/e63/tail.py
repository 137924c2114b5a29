"""Following a file to which the machine appends, without reading a record twice.

The file is kept small by renaming NAME.DAT to NAME.OLD, after which the machine starts a new one
(clause 3.10.2). The old one is read until that appears, so a record that was being written during
the rename is not lost. A machine may also truncate the file, or write it again as a whole.
"""

import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from euromap.e63.directory import Folder
from euromap.e63.records import (
    LINE_LIMIT,
    Row,
    as_header,
    as_row,
    split_fields,
    split_lines,
)
from euromap.e63.syntax import as_count
from euromap.errors import BadFrame

T = TypeVar("T")

ROTATE_BYTES = 128 * 1024
RESTART_BYTES = 4 * ROTATE_BYTES
"""A file of this size could not be rotated. Its job has to be started again."""
_CHUNK = 2 * LINE_LIMIT
_FILES_KNOWN = 4


class Position(NamedTuple):
    """How far a file has been read. It is made of numbers only, so that it can be stored."""

    offset: int = 0
    length: int = 0
    checksum: int = 0
    """Of the `length` bytes before `offset`. If they differ, this is not the same file."""
    known: tuple[tuple[int, int], ...] = ()
    """For the last few files, this one first: its first record's checksum, and its last number."""
    at_start: bool = True
    """No record of this file has been read yet."""
    repeating: bool = False
    """This file was read before, and has not yet come to a new record."""


@dataclass
class Batch(Generic[T]):
    position: Position
    columns: tuple[str, ...]
    records: list[tuple[T, Position]] = field(default_factory=list)
    """Each with the position after it."""
    faults: list[str] = field(default_factory=list)
    data: bytes = b""
    more: bool = False
    restarted: bool = False
    """The file was read from its start."""
    large: bool = False
    oversized: bool = False
    """Rotation does not keep the file small."""
    signature: object = None


def report_record(found: Sequence[str], columns: Sequence[str]) -> tuple[Row, int]:
    row = as_row(found, columns)
    return row, as_count(row.get("COUNT", "")) or 0


class Tail(Generic[T]):
    """`read` runs in the directory's thread and changes nothing here; `accept` takes its result."""

    def __init__(
        self, name: str, parse: Callable[[Sequence[str], Sequence[str]], tuple[T, int]]
    ) -> None:
        """`parse` takes a line's fields and the columns, and gives the record and its number."""
        self.current, self.old = f"{name}.DAT", f"{name}.OLD"
        self._parse = parse
        self.resume(Position())

    def resume(self, position: Position, columns: Sequence[str] = ()) -> None:
        """`columns` are those that the report was asked for. A header overrules them."""
        self.position, self.columns = position, tuple(columns)
        self._signature: object = None
        self._was_large = False
        self._header_due = bool(position.offset and columns)

    def accept(self, batch: Batch[T]) -> None:
        self.position, self.columns = batch.position, batch.columns
        self._signature = batch.signature
        self._header_due &= not batch.data
        if batch.data:
            self._was_large = batch.large

    def read(self, folder: Folder, encoding: str) -> Batch[T] | None:
        """What is new, or None. Raises OSError."""
        sizes = folder.signature(self.old), folder.signature(self.current)
        if sizes == self._signature:
            return None
        old, current = sizes
        batch: Batch[T] = Batch(self.position, self.columns)
        if old and self.position.offset and self._read_on(folder, self.old, batch, encoding):
            if batch.data or not current:
                batch.large = old[0] > RESTART_BYTES and not current
                batch.oversized = batch.large and self._was_large and bool(batch.data)
                batch.more |= bool(current)
                batch.signature = None if batch.more else sizes
                return batch
            batch.position = Position(known=self.position.known)
        if old and current:
            with suppress(OSError):
                folder.remove(self.old)
        if current and not self._read_on(folder, self.current, batch, encoding):
            batch.position = Position(known=self.position.known)
            self._read_on(folder, self.current, batch, encoding)
        if current and not batch.more and current[0] > ROTATE_BYTES:
            # A backlog is large once. A file that is large twice running cannot be rotated.
            batch.large = current[0] > RESTART_BYTES
            batch.oversized = batch.large and self._was_large and bool(batch.data)
            self._rotate(folder, batch)
        elif batch.more:
            batch.large = self._was_large
        batch.signature = None if batch.more else sizes
        return batch

    def _rotate(self, folder: Folder, batch: Batch[T]) -> None:
        # The position that is stored must be in this file, to be found again in the old one.
        if not batch.restarted and self.old not in folder.names:
            with suppress(OSError):
                folder.rename(self.current, self.old)

    def _read_on(self, folder: Folder, name: str, batch: Batch[T], encoding: str) -> bool:
        """Returns False if the batch's position is not in this file."""
        position = batch.position
        start = position.offset - position.length
        data = folder.read(name, start, position.length + _CHUNK)
        if data is None:
            return True
        if zlib.crc32(data[: position.length]) != position.checksum:
            return False
        if self._header_due and position.offset:
            batch.columns = self._header(folder, name, encoding) or batch.columns
        batch.restarted = not position.offset
        self._take(data[position.length :], batch, encoding)
        return True

    def _header(self, folder: Folder, name: str, encoding: str) -> tuple[str, ...] | None:
        data = folder.read(name, 0, LINE_LIMIT) or b""
        for start, end in split_lines(data):
            with suppress(BadFrame):
                return as_header(split_fields(data[start:end], encoding), self.columns)
            break
        return None

    def _take(self, data: bytes, batch: Batch[T], encoding: str) -> None:
        base, lines, used = batch.position.offset, list(split_lines(data)), 0
        if len(data) == _CHUNK and (not lines or lines[0][0] > LINE_LIMIT or len(lines) == 1):
            # No line of a legal length is here, but the file goes on.
            lines = [(0, lines[0][1] if lines else _CHUNK)]
        for start, end in lines:
            line, may_wait = data[start:end], end == lines[-1][1] and end < LINE_LIMIT + used
            place = batch.position._replace(
                offset=base + end, length=len(line[-4096:]), checksum=zlib.crc32(line[-4096:])
            )
            try:
                found = split_fields(line, encoding)
                if batch.columns and (header := as_header(found, batch.columns)):
                    if may_wait and len(header) < len(batch.columns):
                        break  # the rest of a wrapped line may follow
                    batch.columns = header
                else:
                    record, number = self._parse(found, batch.columns)
                    place, is_new = _advance(place, number)
                    if is_new:
                        batch.records.append((record, place))
            except BadFrame as error:
                if may_wait:
                    break
                batch.faults.append(str(error))
            batch.position, used = place, end
        batch.data = data[:used]
        batch.more = len(data) == _CHUNK and used > 0


def _advance(place: Position, number: int) -> tuple[Position, bool]:
    """The position after a record with this number, and whether the record is new."""
    known, repeating = place.known, place.repeating
    if place.at_start:
        numbers = dict(known)
        repeating = place.checksum in numbers
        first = place.checksum, numbers.pop(place.checksum, 0)
        known = (first, *numbers.items())[:_FILES_KNOWN]
    (checksum, last), *others = known
    repeating = repeating and number <= last
    known = ((checksum, last if repeating else number), *others)
    return place._replace(known=known, at_start=False, repeating=repeating), not repeating
