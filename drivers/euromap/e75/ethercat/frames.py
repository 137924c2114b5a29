"""EtherCAT frames, states and registers (IEC 61158 type 12), as far as we need them."""

import struct
from enum import IntEnum
from typing import NamedTuple

from euromap.errors import BadFrame

ETHERTYPE = 0x88A4
ETHERNET_HEADER = 14
SHORTEST_FRAME = 60

_FRAME = struct.Struct("<H")  # 11 bits of length; type 1 in the top four
_DATAGRAM = struct.Struct("<BBHHHH")  # command, index, slave, offset, length and flags, interrupt
_COUNTER = struct.Struct("<H")
_LENGTH = 0x07FF
_MORE = 0x8000


class Command(IntEnum):
    APRD = 1
    APWR = 2
    FPRD = 4
    FPWR = 5
    BRD = 7
    BWR = 8
    LRD = 10
    LWR = 11
    LRW = 12


class Register(IntEnum):
    TYPE = 0x0000
    STATION_ADDRESS = 0x0010
    DL_STATUS = 0x0110
    AL_CONTROL = 0x0120
    AL_STATUS = 0x0130
    AL_STATUS_CODE = 0x0134
    WATCHDOG_DIVIDER = 0x0400
    WATCHDOG_TIME = 0x0420
    SII_CONTROL = 0x0502
    SII_ADDRESS = 0x0504
    SII_DATA = 0x0508
    FMMU = 0x0600
    SYNC_MANAGER = 0x0800


INIT, PRE_OP, SAFE_OP, OP = 1, 2, 4, 8
STATE = 0x0F
ERROR = ACKNOWLEDGE = 0x10
STATE_NAMES = {INIT: "INIT", PRE_OP: "PRE-OP", SAFE_OP: "SAFE-OP", OP: "OP"}

FMMU = struct.Struct("<IHBBHBBB3x")  # logical, length, two bits, physical, bit, type, active
SYNC_MANAGER = struct.Struct("<HHBBBB")  # start, length, control, status, activate, PDI control

MAILBOX_FULL = 0x08
"""In a sync manager's status."""

SYNC_MANAGER_TYPES = 0x1C00
PDO_ASSIGNMENT = 0x1C10
"""Plus the sync manager's number."""
OUTPUTS, INPUTS = 3, 4
"""Types of sync managers."""


class Datagram(NamedTuple):
    command: int
    number: int
    slave: int
    offset: int
    data: bytes
    counter: int = 0

    @property
    def logical(self) -> int:
        return self.offset << 16 | self.slave


def decode(frame: bytes) -> list[Datagram]:
    """The datagrams of an Ethernet frame."""
    datagrams, at, flags = [], ETHERNET_HEADER + _FRAME.size, _MORE
    try:
        if _FRAME.unpack_from(frame, ETHERNET_HEADER)[0] >> 12 != 1:
            raise BadFrame("the frame holds no datagrams")
        while flags & _MORE:
            command, number, slave, offset, flags, _ = _DATAGRAM.unpack_from(frame, at)
            start = at + _DATAGRAM.size
            end = start + (flags & _LENGTH)
            (counter,) = _COUNTER.unpack_from(frame, end)
            datagrams.append(Datagram(command, number, slave, offset, frame[start:end], counter))
            at = end + _COUNTER.size
    except struct.error:
        raise BadFrame("the frame ends within a datagram") from None
    return datagrams


def encode(ethernet_header: bytes, datagrams: list[Datagram]) -> bytes:
    body = b""
    for place, (command, number, slave, offset, data, counter) in enumerate(datagrams, 1):
        flags = len(data) | (_MORE if place < len(datagrams) else 0)
        body += _DATAGRAM.pack(command, number, slave, offset, flags, 0)
        body += data + _COUNTER.pack(counter & 0xFFFF)
    return (ethernet_header + _FRAME.pack(0x1000 | len(body)) + body).ljust(SHORTEST_FRAME, b"\0")
