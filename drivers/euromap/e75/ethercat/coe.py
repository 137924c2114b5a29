"""CoE mailbox messages: SDOs and emergencies."""

import struct
from enum import IntEnum
from typing import NamedTuple, Self

from euromap.e75.aborts import abort_text
from euromap.e75.objects import label, show
from euromap.errors import BadFrame

_MAILBOX = struct.Struct("<HHBBH")  # length, address, priority, type and counter; CoE's service
_MAILBOX_HEADER = 6
_TYPE_COE = 3
HEADER_SIZE = _MAILBOX.size
SDO = struct.Struct("<BHB4s")  # command, index, sub-index, then data, a size or an abort code
EMERGENCY = struct.Struct("<HB5s")  # error code, error register, the manufacturer's bytes


class Service(IntEnum):
    EMERGENCY = 1
    REQUEST = 2
    RESPONSE = 3
    OUTPUT = 5
    """RxPDO. It is never sent: the wire monitor shows a changed output this way."""


# The top three bits of an SDO's command.
SPECIFIER = 0xE0
DOWNLOAD_SEGMENT, DOWNLOAD, UPLOAD, UPLOAD_SEGMENT, ABORT = 0x00, 0x20, 0x40, 0x60, 0x80
SEGMENT_UPLOADED, SEGMENT_DOWNLOADED, DOWNLOADED = 0x00, 0x20, 0x60
TOGGLE = COMPLETE_ACCESS = 0x10
LAST = _SIZED = 0x01
_EXPEDITED = 0x02
_SHORTEST_SEGMENT = 7


class Message(NamedTuple):
    service: int
    body: bytes
    station: int = 0
    counter: int = 0

    def encode(self) -> bytes:
        length = HEADER_SIZE - _MAILBOX_HEADER + len(self.body)
        kind = self.counter << 4 | _TYPE_COE
        return _MAILBOX.pack(length, self.station, 0, kind, self.service << 12) + self.body

    @classmethod
    def decode(cls, data: bytes) -> Self:
        if len(data) < HEADER_SIZE + SDO.size:
            raise BadFrame("too short for a CoE message")
        length, station, _, kind, service = _MAILBOX.unpack_from(data)
        body = data[HEADER_SIZE : _MAILBOX_HEADER + length]
        if kind & 0x0F != _TYPE_COE or len(body) < SDO.size:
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
    if specifier == ABORT:
        return f"{name}: {abort_text(int.from_bytes(word, 'little'))}"
    if specifier == UPLOAD:
        return f"read {name}" if asks else f"{name} is {show(initiated(message.body)[0])}"
    if specifier == DOWNLOAD and asks:
        return f"write {name}: {show(initiated(message.body)[0])}"
    return f"{name} written" if specifier == DOWNLOADED and not asks else "a segment"
