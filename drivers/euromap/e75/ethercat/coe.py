"""CoE mailbox messages: SDOs and emergencies."""

import struct
from enum import IntEnum
from typing import NamedTuple, Self

from euromap.e75.aborts import abort_text
from euromap.e75.objects import DATA_LIMIT, label, show
from euromap.errors import BadFrame

_MAILBOX = struct.Struct("<HHBBH")  # length, address, priority, type and counter; CoE's service
_MAILBOX_HEADER = 6
TYPE_COE = 3
HEADER_SIZE = _MAILBOX.size
SDO = struct.Struct("<BHB4s")  # command, index, sub-index, then data, a size or an abort code
EMERGENCY = struct.Struct("<HB5s")  # error code, error register, the manufacturer's bytes


class Service(IntEnum):
    EMERGENCY = 1
    REQUEST = 2
    RESPONSE = 3
    OUTPUT = 5
    """RxPDO. It is never sent: the wire monitor shows a changed output this way."""
    INFORMATION = 8


# The top three bits of an SDO's command.
SPECIFIER = 0xE0
DOWNLOAD_SEGMENT, DOWNLOAD, UPLOAD, UPLOAD_SEGMENT, ABORT = 0x00, 0x20, 0x40, 0x60, 0x80
SEGMENT_UPLOADED, SEGMENT_DOWNLOADED, DOWNLOADED = 0x00, 0x20, 0x60
TOGGLE = COMPLETE_ACCESS = 0x10
LAST = _SIZED = 0x01
_EXPEDITED = 0x02
_SHORTEST_SEGMENT = 7
_DATA_SEGMENTS = ((Service.REQUEST, DOWNLOAD_SEGMENT), (Service.RESPONSE, SEGMENT_UPLOADED))
_INFORMATION = {1: "list of objects", 3: "object description", 5: "entry description"}


class Message(NamedTuple):
    service: int
    body: bytes
    station: int = 0
    counter: int = 0

    def encode(self) -> bytes:
        length = HEADER_SIZE - _MAILBOX_HEADER + len(self.body)
        kind = self.counter << 4 | TYPE_COE
        return _MAILBOX.pack(length, self.station, 0, kind, self.service << 12) + self.body

    @classmethod
    def decode(cls, data: bytes) -> Self:
        if len(data) < HEADER_SIZE + SDO.size:
            raise BadFrame("too short for a CoE message")
        length, station, _, kind, service = _MAILBOX.unpack_from(data)
        body = data[HEADER_SIZE : _MAILBOX_HEADER + length]
        if kind & 0x0F != TYPE_COE or len(body) < SDO.size:
            raise BadFrame("not a CoE message")
        return cls(service >> 12, body, station, kind >> 4 & 7)


def bare(command: int, index: int = 0, sub: int = 0) -> bytes:
    return SDO.pack(command, index, sub, b"")


def abort(index: int, sub: int, code: int) -> Message:
    return Message(Service.REQUEST, SDO.pack(ABORT, index, sub, code.to_bytes(4, "little")))


def initiate(command: int, index: int, sub: int, data: bytes, room: int | None = None) -> bytes:
    """A download request or an upload response, with the first `room` bytes of `data`."""
    if 1 <= len(data) <= 4:
        return SDO.pack(command | (4 - len(data)) << 2 | _EXPEDITED | _SIZED, index, sub, data)
    return SDO.pack(command | _SIZED, index, sub, len(data).to_bytes(4, "little")) + data[:room]


def initiated(body: bytes) -> tuple[bytes, int]:
    """The data in what `initiate` made, and the size of the whole."""
    command, _, _, word = SDO.unpack_from(body)
    if command & _EXPEDITED:
        data = word[: 4 - (command >> 2 & 3)]
        return data, len(data)
    size = int.from_bytes(word, "little")
    return body[SDO.size :][:size], size


def segment(command: int, data: bytes) -> bytes:
    unused = max(0, _SHORTEST_SEGMENT - len(data))
    return bytes([command | unused << 1]) + data + bytes(unused)


def segment_data(body: bytes) -> bytes:
    return body[1 : len(body) - (body[0] >> 1 & 7)]


class Value(NamedTuple):
    key: tuple[int, int]
    """The index and the sub-index."""
    data: bytes
    segmented: bool


class Transfers:
    """Joins the segments of the SDOs that are overheard, one at a time for each slave."""

    _LIMIT = 256

    def __init__(self) -> None:
        self._open: dict[int, Value] = {}

    def add(self, message: Message) -> Value | None:
        """The value that was read or written, if this message completes one."""
        command, index, sub, _ = SDO.unpack_from(message.body)
        step = message.service, command & SPECIFIER
        if step in ((Service.REQUEST, DOWNLOAD), (Service.RESPONSE, UPLOAD)):
            data, size = initiated(message.body)
            self._open.pop(message.station, None)
            if len(data) == size:
                return Value((index, sub), data, False)
            if size <= DATA_LIMIT and len(self._open) < self._LIMIT:
                self._open[message.station] = Value((index, sub), data, True)
        elif step in _DATA_SEGMENTS and (value := self._open.pop(message.station, None)):
            value = value._replace(data=value.data + segment_data(message.body))
            if command & LAST:
                return value
            if len(value.data) < DATA_LIMIT:
                self._open[message.station] = value
        return None


def describe(data: bytes) -> str:
    """Messages that follow each other are described together."""
    texts: list[str] = []
    while data or not texts:
        message = Message.decode(data)
        texts.append(f"slave {message.station}: {_describe(message)}")
        data = data[HEADER_SIZE + len(message.body) :]
    return "; ".join(texts)


def _describe(message: Message) -> str:
    if message.service == Service.EMERGENCY:
        code, register, rest = EMERGENCY.unpack_from(message.body)
        return f"emergency {code:04X}h, error register {register:02X}h, {rest.hex(' ')}"
    command, index, sub, word = SDO.unpack_from(message.body)
    name, asks = label(index, sub), message.service == Service.REQUEST
    specifier = command & SPECIFIER
    if message.service == Service.OUTPUT:
        return f"write {name} in the outputs: {show(initiated(message.body)[0])}"
    if message.service == Service.INFORMATION:
        what = _INFORMATION.get((command & 0x7F) - 1 | 1, "error")
        return f"SDO information: {'request for ' * (command & 1 and what != 'error')}{what}"
    if message.service not in (Service.REQUEST, Service.RESPONSE):
        return f"CoE service {message.service}, {len(message.body)} bytes"
    if specifier == ABORT:
        return f"{name}: {abort_text(int.from_bytes(word, 'little'))}"
    if (message.service, specifier) in _DATA_SEGMENTS:
        size = len(segment_data(message.body))
        return f"{'the last' if command & LAST else 'a'} segment of {size} bytes"
    if specifier == (UPLOAD_SEGMENT if asks else SEGMENT_DOWNLOADED):
        return "read the next segment" if asks else "segment written"
    name += " with complete access" if command & COMPLETE_ACCESS else ""
    if specifier == (UPLOAD if asks else DOWNLOADED):
        return f"read {name}" if asks else f"{name} written"
    if specifier != (DOWNLOAD if asks else UPLOAD):
        return f"SDO command {command:02X}h"
    data, size = initiated(message.body)
    value = show(data) if len(data) == size else f"{size} bytes, in segments"
    return f"write {name}: {value}" if asks else f"{name} is {value}"
