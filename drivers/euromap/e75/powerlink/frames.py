"""SDO over UDP (EPSG DS 301): a sequence layer, and a command layer that may follow it."""

import struct
from enum import IntEnum
from typing import NamedTuple, Self

from euromap.e75.aborts import abort_text
from euromap.e75.objects import DATA_LIMIT, label, show
from euromap.errors import BadFrame

_ASND, _SDO = 0x06, 0x05
_SEQUENCE = struct.Struct("<BxxBBBxx")  # message type, service, received, own
_COMMAND = struct.Struct("<xBBBHxx")  # transaction, flags, command, size
_SIZE = struct.Struct("<I")
OBJECT = struct.Struct("<HBx")  # index, sub-index
_REPLY, _ABORT = 0x80, 0x40

NUMBERS = 64
SEGMENT_SIZE = 256
"""It fits POWERLINK's smallest MTU."""
WRITE, READ = 1, 2


class State(IntEnum):
    CLOSED = 0
    OPENING = 1
    VALID = 2
    ASKING = 3
    """Of what was received: send it again. Of one's own: acknowledge this."""


class Part(IntEnum):
    WHOLE = 0
    FIRST = 1
    MIDDLE = 2
    LAST = 3


class Command(NamedTuple):
    transaction: int
    command: int
    data: bytes
    reply: bool = False
    abort: bool = False
    part: Part = Part.WHOLE

    @property
    def key(self) -> tuple[int, int] | None:
        """The index and the sub-index, in a request that begins a read or a write."""
        at = {Part.WHOLE: 0, Part.FIRST: _SIZE.size}.get(self.part)
        if at is None or self.reply or self.abort or self.command not in (READ, WRITE):
            return None
        return OBJECT.unpack_from(self.data, at) if len(self.data) >= at + OBJECT.size else None

    def split(self) -> list[Self]:
        """The first of several segments begins with the size of the whole."""
        if len(self.data) <= SEGMENT_SIZE:
            return [self]
        data = _SIZE.pack(len(self.data)) + self.data
        pieces = [data[at : at + SEGMENT_SIZE] for at in range(0, len(data), SEGMENT_SIZE)]
        parts = [Part.FIRST, *[Part.MIDDLE] * (len(pieces) - 2), Part.LAST]
        return [self._replace(data=d, part=part) for d, part in zip(pieces, parts, strict=True)]


class Frame(NamedTuple):
    received: int
    received_state: State
    own: int
    own_state: State
    command: Command | None = None

    def encode(self) -> bytes:
        received, own = self.received << 2 | self.received_state, self.own << 2 | self.own_state
        data = _SEQUENCE.pack(_ASND, _SDO, received, own)
        if c := self.command:
            flags = _REPLY * c.reply | _ABORT * c.abort | c.part << 4
            data += _COMMAND.pack(c.transaction, flags, c.command, len(c.data)) + c.data
        return data

    @classmethod
    def decode(cls, data: bytes) -> Self:
        if len(data) < _SEQUENCE.size:
            raise BadFrame("too short for an SDO frame")
        _, _, received, own = _SEQUENCE.unpack_from(data)
        if not is_sdo(data):
            raise BadFrame("not an SDO frame")
        command = _decode_command(data[_SEQUENCE.size :])
        return cls(received >> 2, State(received & 3), own >> 2, State(own & 3), command)


def is_sdo(data: bytes) -> bool:
    return len(data) >= _SEQUENCE.size and (data[0] & 0x7F, data[3]) == (_ASND, _SDO)


def _decode_command(data: bytes) -> Command | None:
    if not any(data[: _COMMAND.size]):  # nothing, or padding
        return None
    if len(data) < _COMMAND.size:
        raise BadFrame("the command layer is cut short")
    transaction, flags, command, size = _COMMAND.unpack_from(data)
    body, part = data[_COMMAND.size :], Part(flags >> 4 & 3)
    if len(body) < size:
        raise BadFrame(f"{len(body)} bytes of data, where the header says {size}")
    # A first segment's size may leave out the field that holds the whole's.
    if not (part == Part.FIRST and len(body) == size + _SIZE.size):
        body = body[:size]
    return Command(transaction, command, body, bool(flags & _REPLY), bool(flags & _ABORT), part)


class Assembly:
    """Joins the segments of one command."""

    def __init__(self) -> None:
        self._data: bytearray | None = None
        self._size = 0

    def add(self, command: Command) -> bytes | None:
        """The whole data, once it is there."""
        if command.part == Part.WHOLE:
            return command.data
        if command.part == Part.FIRST and len(command.data) >= _SIZE.size:
            (self._size,) = _SIZE.unpack_from(command.data)
            self._data = bytearray(command.data[_SIZE.size :])
        elif command.part == Part.FIRST or self._data is None:
            raise BadFrame("a segment out of order")
        else:
            self._data += command.data
        if max(self._size, len(self._data)) > DATA_LIMIT + OBJECT.size:
            raise BadFrame(f"an object of more than {DATA_LIMIT} bytes")
        if command.part != Part.LAST:
            return None
        data, self._data = bytes(self._data), None
        # The size may or may not count its own field and the object's address.
        if self._size - len(data) not in (-OBJECT.size, 0, _SIZE.size):
            raise BadFrame(f"{len(data)} bytes came, of {self._size} announced")
        return data


def describe(data: bytes) -> str:
    frame = Frame.decode(data)
    return f"{_describe(frame)} [own {frame.own}, received {frame.received}]"


def _describe(frame: Frame) -> str:
    command = frame.command
    if command is None:
        if frame.own_state == State.CLOSED:
            return "close"
        if frame.received_state == State.ASKING:
            return "send again"
        opening = State.OPENING in (frame.own_state, frame.received_state)
        return "open" if opening else "acknowledge"
    if command.abort:
        return abort_text(int.from_bytes(command.data[:4], "little"))
    if command.part != Part.WHOLE:
        start = f"write {label(*command.key)}: " if command.key else ""
        return f"{start}{command.part.name.lower()} segment, {len(command.data)} bytes"
    if command.reply:
        return "written" if command.command == WRITE else f"is {show(command.data)}"
    if command.command not in (READ, WRITE) or len(command.data) < OBJECT.size:
        return f"command {command.command}"
    name = label(*OBJECT.unpack_from(command.data))
    if command.command == READ:
        return f"read {name}"
    return f"write {name}: {show(command.data[OBJECT.size :])}"
