"""The layouts of clause 2. It does not give a byte order: little-endian is our assumption."""

import struct
from mmap import mmap
from typing import NamedTuple, Self

from euromap.e75.aborts import Abort
from euromap.e75.objects import ByteOrder, label, show
from euromap.e75.values import STRUCT_ORDER
from euromap.errors import BadFrame

_TABLE = "8H"  # 2.2: start and length of RPDO, TPDO, RSDO, TSDO
TABLE_SIZE = struct.calcsize(_TABLE)

COUNTER = 0x3F
PDO_HEADER_SIZE = 2  # 2.3.2: message info, mapping number
OPERATIONAL, DEVICE_ERROR = 0x40, 0x80
DEFAULT_MAPPING = 0

_SERVICE = "BBBBH2x"  # 2.4.3: counter, length of data, opcode, channel, ID, dummy
SERVICE_HEADER_SIZE = struct.calcsize("<" + _SERVICE)
SERVICE_DATA_LIMIT = 255
READ, WRITE = 1, 2
_OPCODE, _ERROR = 0x07, 0x10

ERRORS = {  # 2.4.8, each with the abort that says the same
    1: ("object ID not supported", Abort.NO_SUCH_OBJECT),
    2: ("channel number out of range", Abort.NO_SUCH_SUB_INDEX),
    3: ("object not writable", Abort.OBJECT_IS_READ_ONLY),
    4: ("wrong length of data", Abort.WRONG_LENGTH),
    5: ("command error", Abort.UNKNOWN_COMMAND),
}


class Area(NamedTuple):
    start: int
    size: int

    def read(self, memory: mmap) -> bytes:
        return memory[self.start : self.start + self.size]

    def write(self, memory: mmap, data: bytes) -> None:
        """The message counter last, since it hands the rest over (2.3.1, 2.4.1)."""
        memory[self.start + 1 : self.start + len(data)] = data[1:]
        memory[self.start] = data[0]

    def counter(self, memory: mmap) -> int:
        return memory[self.start] & COUNTER


class Table(NamedTuple):
    rpdo: Area
    tpdo: Area
    rsdo: Area
    tsdo: Area

    def encode(self, order: ByteOrder = "little") -> bytes:
        return struct.pack(STRUCT_ORDER[order] + _TABLE, *(n for area in self for n in area))

    @classmethod
    def decode(cls, data: bytes, image_size: int, order: ByteOrder = "little") -> Self:
        if len(data) < TABLE_SIZE:
            raise BadFrame(f"it has fewer than {TABLE_SIZE} bytes")
        words = struct.unpack_from(STRUCT_ORDER[order] + _TABLE, data)
        table = cls(*map(Area, words[::2], words[1::2]))
        least = (PDO_HEADER_SIZE + 1,) * 2 + (SERVICE_HEADER_SIZE + 2,) * 2
        end = TABLE_SIZE
        for area, name, size in sorted(zip(table, cls._fields, least, strict=True)):
            if area.start < end or area.size < size or area.start + area.size > image_size:
                raise BadFrame(
                    f"its {name.upper()}, {area.size} bytes at {area.start}, is too short, "
                    f"overlaps another area or lies outside the {image_size} bytes"
                )
            end = area.start + area.size
        return table


class Service(NamedTuple):
    """A request in the RSDO or a response in the TSDO."""

    counter: int
    opcode: int
    channel: int
    id: int
    data: bytes = b""
    error: bool = False

    def encode(self, order: ByteOrder = "little") -> bytes:
        opcode = self.opcode | _ERROR * self.error
        fields = (self.counter, len(self.data), opcode, self.channel, self.id)
        return struct.pack(STRUCT_ORDER[order] + _SERVICE, *fields) + self.data

    @classmethod
    def decode(cls, data: bytes, order: ByteOrder = "little") -> Self:
        if len(data) < SERVICE_HEADER_SIZE:
            raise BadFrame("too short for a service message")
        counter, size, opcode, channel, id_ = struct.unpack_from(
            STRUCT_ORDER[order] + _SERVICE, data
        )
        body = data[SERVICE_HEADER_SIZE:][:size]
        if len(body) < size:
            raise BadFrame(f"{size} bytes of data do not fit the service channel")
        return cls(counter & COUNTER, opcode & _OPCODE, channel, id_, body, bool(opcode & _ERROR))

    def failure(self, order: ByteOrder = "little") -> tuple[int, str]:
        """An error response's abort code and text."""
        code = int.from_bytes(self.data[:2], order)
        text, abort = ERRORS.get(code, ("unknown error", Abort.GENERAL_ERROR))
        return abort, f"{text} (VARAN error {code})"


def pdo_shape(size: int, per_channel: int) -> tuple[int, bool]:
    """The channels of a default mapping (2.4) this long, and whether it has the alarm block."""
    channels, rest = divmod(size - PDO_HEADER_SIZE - 1, per_channel)
    if channels < 1 or rest > 1:
        raise BadFrame(f"a PDO of {size} bytes is not the default mapping")
    return channels, bool(rest)


def describe(data: bytes, order: ByteOrder, sent: bool) -> str:
    message = Service.decode(data, order)
    name = label(message.id, message.channel)
    if message.error:
        text = f"{name}: {message.failure(order)[1]}"
    elif message.opcode == READ:
        text = f"read {name}" if sent else f"{name} is {show(message.data, order)}"
    elif message.opcode == WRITE:
        text = f"write {name}: {show(message.data, order)}" if sent else f"{name} written"
    else:
        text = f"opcode {message.opcode}"
    return f"{text} [{message.counter}]"
