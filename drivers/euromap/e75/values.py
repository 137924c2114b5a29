"""What the bytes of an object mean: numbers, texts, units and span lists."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from euromap.e75.objects import ByteOrder
from euromap.errors import BadFrame

STRUCT_ORDER = {"little": "<", "big": ">"}

_UNITS = {
    0x01: "m",
    0x03: "s",
    0x04: "A",
    0x05: "K",
    0x21: "N",
    0x22: "Pa",
    0x25: "C",
    0x26: "V",
    0x2D: "°C",
    0x4E: "bar",
}
_PREFIXES = {-12: "p", -9: "n", -6: "µ", -3: "m", -2: "c", 0: "", 2: "h", 3: "k", 6: "M", 9: "G"}


def decode_number(data: bytes, order: ByteOrder = "little", *, signed: bool = False) -> int:
    if not 1 <= len(data) <= 4:
        raise BadFrame(f"a number of {len(data)} bytes")
    return int.from_bytes(data, order, signed=signed)


def decode_text(data: bytes) -> str:
    """Without padding. Devices send Latin-1 as well as UTF-8."""
    data = data.partition(b"\0")[0]
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    return "".join(letter if letter.isprintable() else " " for letter in text[:255]).strip()


def decode_untyped(data: bytes, order: ByteOrder = "little") -> str:
    """2.1 gives no types: text if it looks like one, else a number, else hexadecimal."""
    text = data if len(data) <= 4 else data.rstrip(b"\0")
    if all(0x20 <= byte < 0x7F or (byte >= 0xA0 and len(data) > 4) for byte in text):
        return decode_text(data)
    return str(decode_number(data, order)) if len(data) <= 4 else data[:64].hex()


def decode_unit(word: int) -> str:
    """CiA 404's 6131h: from the top byte, a power of ten, a numerator and a denominator."""
    power, above, below, _ = struct.unpack(">bBBB", word.to_bytes(4))
    if not (power or above or below):
        return ""
    if {above, below} - {0, *_UNITS}:
        return f"unit {word:08X}h"
    prefix = _PREFIXES[power] if above and power in _PREFIXES else f"1e{power} " * bool(power)
    unit = prefix + _UNITS.get(above, "1" if below else "")
    return f"{unit}/{_UNITS[below]}" if below else unit.strip()


class SpanGroup(NamedTuple):
    """Sensor types that share their spans (2.4.6)."""

    sensor_types: int
    spans: tuple[tuple[int, int], ...]
    """The start and end of span 1, 2 and so on."""


def encode_span_list(groups: Sequence[SpanGroup], order: ByteOrder = "little") -> bytes:
    data = bytes([len(groups)])
    for types, spans in groups:
        ends = [end for span in spans for end in span]
        data += struct.pack(f"{STRUCT_ORDER[order]}IB{len(ends)}i", types, len(spans), *ends)
    return data


def decode_span_list(data: bytes, order: ByteOrder = "little") -> tuple[SpanGroup, ...]:
    """Bytes after the last group are padding."""
    head, span = (struct.Struct(STRUCT_ORDER[order] + fields) for fields in ("IB", "ii"))
    groups, at = [], 1
    try:
        for _ in range(data[0]):
            types, count = head.unpack_from(data, at)
            at += head.size
            spans = tuple(span.unpack_from(data, at + n * span.size) for n in range(count))
            at += count * span.size
            groups.append(SpanGroup(types, spans))
    except (IndexError, struct.error):
        raise BadFrame(f"the span list ends early, after {len(data)} bytes") from None
    return tuple(groups)


def find_span(groups: Sequence[SpanGroup], sensor_type: int, span: int) -> tuple[int, int] | None:
    """Assumed, since part 1 defines it: bit n of a group's list stands for sensor type n."""
    for types, spans in groups:
        if len(groups) == 1 or types >> sensor_type & 1:
            return spans[span - 1] if 1 <= span <= len(spans) else None
    return None
