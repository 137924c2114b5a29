"""What a device says of itself: the standard answer (5), and DI, DM, DE and CN (7 to 10)."""

import re
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum, StrEnum
from typing import Self

from euromap.e17.layout import Field, Layout
from euromap.e17.values import ENCODING
from euromap.errors import BadFrame

STANDARD_QUESTION = "FF"
UNITS = "UN"
ASCII_BLOCKS = frozenset({"DI", "DM", "DE", "CN", "UE"})

_STANDARD_ANSWER = Layout(
    Field("channel", 2, int),  # D1 D2
    Field("mnemonic", 2, str),  # D3 D4
    Field("service", 4, int),  # D5 to D7 are 0
)
_IDENTIFICATION = Layout(
    Field("device_type", 3, int),  # D0 to D2
    Field("manufacturer", 3, int),  # D3 to D5
    Field("channels", 2, int),  # D6 D7
    Field("extensions", 2, int),  # D8 D9
    Field("protocol_version", 2, int),  # D10 D11
    Field("version", 17, str),  # D12 to D28
)
_EXTENSION = Layout(
    Field("mnemonic", 2, str),  # C1 C2
    Field("unit", 4, str),  # U1 to U4
    Field("code", 1, str),  # R/W
    Field("text", 25, str),
)
_MNEMONIC = re.compile(r"[!-~]{2}")
_PADDING = b" \0\r\n"


class Service(IntEnum):
    """What a device asks of the master in its standard answer (clause 5.2, D8)."""

    none = 0
    read = 1
    write = 2
    reinitialise = 3


class Direction(StrEnum):
    """9, R/W: in the order of their codes."""

    read = "read"
    write = "write"
    read_write = "read_write"


@dataclass(frozen=True, slots=True)
class StandardAnswer:
    """A device's request to the master, and the parameter that it is about (clause 5.2)."""

    service: Service = Service.none
    mnemonic: str = "00"
    channel: int = 0

    @classmethod
    def parse(cls, field: str) -> Self:
        """Decode the eight characters of the answer. Raises BadFrame."""
        if field.endswith("0"):  # the other characters mean nothing then
            return cls()
        values = _STANDARD_ANSWER.unpack(field.encode(ENCODING))
        if values["service"] > max(Service):
            raise BadFrame(f"{field!r} asks for an unknown service")
        return cls(Service(values.pop("service")), **values)

    def pack(self) -> str:
        """Encode the eight characters of the answer."""
        return _STANDARD_ANSWER.pack(self).decode(ENCODING)

    def __str__(self) -> str:
        if self.service is Service.none:
            return "asks for nothing"
        if self.service is Service.reinitialise:
            return "asks to be reinitialised"
        where = f" of channel {self.channel:02}" if self.channel else ""
        return f"asks for a {self.service.name} of {self.mnemonic}{where}"


@dataclass(frozen=True, slots=True)
class Identification:
    """What a device says of itself in its answer to DI (clause 7)."""

    device_type: int
    manufacturer: int = 0
    channels: int = 0
    extensions: int = 0
    """How many mnemonics DE lists."""
    protocol_version: int = 11
    version: str = ""
    """The manufacturer's own."""

    @classmethod
    def parse(cls, data: bytes) -> Self:
        """Decode the answer to DI. Raises BadFrame."""
        return cls(**_IDENTIFICATION.unpack(data.rstrip(_PADDING).ljust(_IDENTIFICATION.size)))

    def pack(self) -> bytes:
        """Encode the answer to DI."""
        return _IDENTIFICATION.pack(self)


@dataclass(frozen=True, slots=True)
class Extension:
    """A manufacturer's own parameter."""

    mnemonic: str
    unit: str = ""
    access: Direction | None = None
    text: str = ""

    @property
    def code(self) -> str:
        """The digit that stands for `access` in the record, or nothing if that is unknown."""
        return "" if self.access is None else str(list(Direction).index(self.access))

    def pack(self) -> bytes:
        """The record as it stands in the answer to DE."""
        return _EXTENSION.pack(self)


def parse_mnemonics(data: bytes) -> tuple[str, ...]:
    """Return the mnemonics in the answer to DM. Raises BadFrame."""
    text = data.rstrip(_PADDING).decode(ENCODING)
    pairs = [text[at : at + 2] for at in range(0, len(text), 2)]
    if not all(map(_MNEMONIC.fullmatch, pairs)):
        raise BadFrame(f"{text[:40]!r} is no list of mnemonics")
    return tuple(dict.fromkeys(pairs))


def parse_extensions(data: bytes, count: int | None = None) -> tuple[Extension, ...]:
    """Return the records in the answer to DE. Raises BadFrame.

    Nothing marks the end of a record, so give the `count` from DI to tell short records from long
    ones.
    """
    bare = data.rstrip(_PADDING)
    if count and len(bare) > 2 * count:
        return _long_extensions(bare, count)
    if not count and len(data) % _EXTENSION.size == 0:
        with suppress(BadFrame):
            return _long_extensions(bare, 0)
    return tuple(map(Extension, parse_mnemonics(bare)))


def _long_extensions(bare: bytes, count: int) -> tuple[Extension, ...]:
    size = _EXTENSION.size
    found = []
    for at in range(0, len(bare), size):
        values = _EXTENSION.unpack(bare[at : at + size].ljust(size))
        code = values.pop("code")
        if code not in ("", "0", "1", "2") or not _MNEMONIC.fullmatch(values["mnemonic"]):
            raise BadFrame(f"DE's records have neither all 2 nor all {size} characters")
        found.append(Extension(**values, access=list(Direction)[int(code)] if code else None))
    if len(found) < count:
        raise BadFrame(f"DE holds {len(found)} records of {size} characters, and DI names {count}")
    return tuple(found)


def parse_channels(data: bytes) -> tuple[int, ...]:
    """Return the channel numbers in the answer to CN, in rising order. Raises BadFrame."""
    digits = data.rstrip(_PADDING)
    if len(digits) % 2 or (digits and not digits.isdigit()):
        raise BadFrame(f"{digits[:40]!r} is no list of channels")
    return tuple(sorted({int(digits[at : at + 2]) for at in range(0, len(digits), 2)}))
