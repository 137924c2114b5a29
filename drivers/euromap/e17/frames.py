"""The messages of clauses 2 to 4, and their bytes."""

import re
from dataclasses import dataclass
from enum import IntEnum
from functools import reduce
from operator import xor

from euromap.e17.layout import Field, Layout
from euromap.e17.values import ENCODING, WIDTH, is_text
from euromap.errors import BadFrame, NumberOutOfRange, TextNotEncodable

STX, ETX, DLE, ETB = 0x02, 0x03, 0x10, 0x17

RUN_LIMIT = 16
"""Channels in one frame (2.1)."""
BLOCK_SIZE = 128
BLOCK_LIMIT = 1000
"""A block's number has three digits (4)."""
BLOCK_MNEMONICS = frozenset({"DI", "DM", "DE", "CN", "UL", "DL", "UE"})

HEADER = Layout(
    Field("address", 2, int),  # ADD1 ADD2
    Field("first", 2, int),  # N1 N2
    Field("last", 2, int),  # N3 N4
    Field("mnemonic", 2, str),  # C1 C2
)
_PROGRAM = Layout(Field("program", 8, str))  # P1 ... P8
_BLOCK = Layout(*_PROGRAM.fields, Field("number", 3, int))  # and B1 B2 B3
RECEIPT = Layout(Field("number", 3, int))

# 4: these get a DLE before them in a block's data.
_STUFFED = re.compile(rb"[\x02\x03\x04\x05\x10\x17\xff]")
_ESCAPED = re.compile(rb"\x10(.)", re.DOTALL)
_BLOCK_DATA = re.compile(rb"(?:\x10[\x02\x03\x04\x05\x10\x17\xff]|[^\x05\x10\xff])*")
LONGEST_FRAME = 1 + HEADER.size + _BLOCK.size + 2 * BLOCK_SIZE + 2


class Control(IntEnum):
    """A message of one character."""

    EOT = 0x04
    ENQ = 0x05
    ACK = 0x06
    NAK = 0x15


@dataclass(frozen=True, slots=True)
class Header:
    address: int
    mnemonic: str
    first: int = 0
    last: int = 0

    @property
    def channels(self) -> range:
        return range(self.first, self.last + 1)

    def __str__(self) -> str:
        text = f"{self.mnemonic} of address {self.address:02}"
        if self.last > self.first:
            return f"{text}, channels {self.first:02}-{self.last:02}"
        return f"{text}, channel {self.first:02}" if self.first else text


@dataclass(frozen=True, slots=True)
class Enquiry:
    """2.1: the master asks for values."""

    header: Header


@dataclass(frozen=True, slots=True)
class Values:
    """2.2 and 3.1: eight characters for each channel. A slave's reply, or the master's write."""

    header: Header
    fields: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class BlockEnquiry:
    """4.1.1: the master starts an upload."""

    header: Header
    program: str = ""


@dataclass(frozen=True, slots=True)
class Block:
    """One block of an upload or a download (4.1.2, 4.2.1)."""

    header: Header
    program: str
    number: int
    data: bytes
    final: bool


@dataclass(frozen=True, slots=True)
class Receipt:
    """4.1.3: the master has this block, or wants the blocks again from this one on."""

    accepted: bool
    number: int


Frame = Enquiry | Values | BlockEnquiry | Block
Message = Frame | Receipt | Control


def block_check(data: bytes) -> int:
    """The block check character (1.2.5)."""
    return reduce(xor, data, 0)


def encode(message: Message) -> bytes:
    """Without the EOT that the master sends first. Raises NumberOutOfRange or TextNotEncodable."""
    end = ETX
    match message:
        case Control():
            return bytes([message])
        case Receipt(accepted):
            return bytes([Control.ACK if accepted else Control.NAK]) + RECEIPT.pack(message)
        case Enquiry():
            body = bytes([Control.ENQ])
        case BlockEnquiry():
            body = _PROGRAM.pack(message) + bytes([Control.ENQ])
        case Values(header, fields):
            if len(fields) != len(header.channels):
                raise NumberOutOfRange(f"{len(fields)} values for {header}")
            if not all(len(field) == WIDTH and is_text(field) for field in fields):
                raise TextNotEncodable(f"a value has {WIDTH} printable characters")
            body = "".join(fields).encode(ENCODING)
        case Block(data=data):
            if len(data) > BLOCK_SIZE:
                raise NumberOutOfRange(f"a block holds at most {BLOCK_SIZE} bytes")
            body = _BLOCK.pack(message) + _STUFFED.sub(b"\x10\\g<0>", data)
            end = ETX if message.final else ETB
    if not 0 < len(message.header.channels) <= RUN_LIMIT:
        raise NumberOutOfRange(f"a frame holds 1 to {RUN_LIMIT} channels")
    checked = HEADER.pack(message.header) + body + bytes([end])
    return bytes([STX, *checked, block_check(checked)])


def parse(checked: bytes, blocks: frozenset[str]) -> Frame:
    """The frame whose bytes after STX, up to and with ETX or ETB, these are. Raises BadFrame.

    Two values and a block of five bytes look alike: only the mnemonic tells them apart.
    """
    header = Header(**HEADER.unpack(checked))
    if not 0 < len(header.channels) <= RUN_LIMIT:
        raise BadFrame(f"channels {header.first} to {header.last} are no run of 1 to {RUN_LIMIT}")
    body, final = checked[HEADER.size : -1], checked[-1] == ETX
    if final and body == bytes([Control.ENQ]):
        return Enquiry(header)
    if final and body[_PROGRAM.size :] == bytes([Control.ENQ]):
        return BlockEnquiry(header, **_PROGRAM.unpack(body))
    if header.mnemonic in blocks:
        stuffed = body[_BLOCK.size :]
        if not _BLOCK_DATA.fullmatch(stuffed):
            raise BadFrame("a block's DLE characters are out of place")
        data = _ESCAPED.sub(rb"\1", stuffed)
        if len(data) > BLOCK_SIZE or (len(data) < BLOCK_SIZE and not final):
            raise BadFrame(f"a block of {len(data)} bytes")
        return Block(header, **_BLOCK.unpack(body), data=data, final=final)
    text = body.decode(ENCODING)
    if not final or len(text) != WIDTH * len(header.channels) or not is_text(text):
        raise BadFrame(f"{header} does not hold {WIDTH} characters for each channel")
    return Values(header, tuple(text[at : at + WIDTH] for at in range(0, len(text), WIDTH)))
