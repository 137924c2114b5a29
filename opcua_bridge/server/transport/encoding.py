"""Values in OPC UA's binary encoding (OPC 10000-6 5.2), straight from Python's own types."""

import re
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from typing import Any

from asyncua import ua
from asyncua.ua import ua_binary

wire: Any = ua
"""For building asyncua's structures, whose annotations (`UInt32`) no plain value satisfies."""

Status = ua.StatusCodes
Refusal = ua.UaStatusCodeError
encode: Callable[[Any], bytes] = ua_binary.struct_to_binary
encode_variant = ua_binary.variant_to_binary
encode_extension_object = ua_binary.extensionobject_to_binary
encode_text = ua_binary.Primitives.String.pack
"""For a String or a ByteString."""
encode_built_in = ua_binary.pack_uatype
encode_built_in_array = ua_binary.pack_uatype_array
uint32 = struct.Struct("<I").pack

NULL = b"\0"
"""A Variant without a value."""
EMPTY = uint32(0)
"""An array without elements."""
NO_OBJECT = b"\0\0\0"
"""A null ExtensionObject."""
STAMPED = b"\x0f"
"""The mask of a DataValue with a value, a status and both timestamps."""
TAIL = struct.Struct("<Iqq")
"""What follows the value there."""
EPOCH = 116_444_736_000_000_000

_STRING_ID = ua.NodeIdType.String
_string_id_head = struct.Struct("<BHi").pack
_FORMATS = dict(zip(range(1, 12), "?bBhHiIqQfd", strict=True))


def typed_node_id(identifier: Any, namespace: Any, type_: ua.NodeIdType) -> ua.NodeId:
    """Without the check that the type suits the identifier, which is slow."""
    id_ = object.__new__(ua.NodeId)
    id_.Identifier, id_.NamespaceIndex, id_.NodeIdType = identifier, namespace, type_
    return id_


def encode_node_id(id_: ua.NodeId) -> bytes:
    if id_.NodeIdType is not _STRING_ID or type(id_) is not ua.NodeId:
        return ua_binary.nodeid_to_binary(id_)
    text = id_.Identifier.encode("utf-8", "surrogateescape")  # type: ignore[union-attr]
    return _string_id_head(_STRING_ID, id_.NamespaceIndex, len(text)) + text


def ticks(epoch: float) -> int:
    """In whole microseconds, as history keeps them: clients match the two by this time."""
    return round(epoch * 1e6) * 10 + EPOCH


def utc(epoch: float) -> datetime:
    """Rounded as `ticks` is."""
    return datetime.fromtimestamp(round(epoch * 1e6) / 1e6, UTC)


def array(encoded: Sequence[bytes]) -> bytes:
    return uint32(len(encoded)) + b"".join(encoded)


def uint32_array(numbers: Sequence[int]) -> bytes:
    return struct.pack(f"<I{len(numbers)}I", len(numbers), *numbers)


def variant(value: Any, type_: ua.VariantType, array: bool = False) -> ua.Variant:
    """A LocalizedText may be given as a str, and a StatusCode as an int."""
    if isinstance(value, ua.Variant):
        return value
    if value is None:
        return ua.Variant()
    if array or isinstance(value, list | tuple):
        return ua.Variant([_element(item, type_) for item in value], type_, is_array=True)
    return ua.Variant(_element(value, type_), type_)


def _element(value: Any, type_: ua.VariantType) -> Any:
    if type_ is ua.VariantType.LocalizedText and isinstance(value, str):
        return ua.LocalizedText(value)
    if type_ is ua.VariantType.StatusCode and isinstance(value, int):
        return wire.StatusCode(int(value))
    return value


@cache
def value_encoder(type_: ua.VariantType) -> Callable[[Any], bytes]:
    """What encodes a source's value as a Variant."""

    def any_value(value: Any) -> bytes:
        return encode_variant(variant(value, type_))

    if type_ not in _FORMATS:
        return any_value
    tag, letter = type_.value, _FORMATS[type_]
    pack = struct.Struct(f"<B{letter}").pack

    def number(value: Any) -> bytes:
        kind = type(value)
        if kind is float or kind is int or kind is bool:
            return pack(tag, value)
        if kind is tuple:
            return struct.pack(f"<BI{len(value)}{letter}", tag | 0x80, len(value), *value)
        return any_value(value)

    return number


@dataclass(frozen=True, slots=True)
class IndexRange:
    """A NumericRange (OPC 10000-4 7.27): part of an array or a text, or of each text in one."""

    parts: tuple[range, ...]

    @classmethod
    def parse(cls, text: str | None) -> "IndexRange | None":
        if not text:
            return None
        parts = []
        for part in text.split(",", 8):
            match = re.fullmatch(r"(\d{1,10})(?::(\d{1,10}))?", part, re.ASCII)
            if not match or (match[2] and int(match[2]) <= int(match[1])):
                raise Refusal(Status.BadIndexRangeInvalid)
            parts.append(range(int(match[1]), int(match[2] or match[1]) + 1))
        return cls(tuple(parts))

    def apply(self, whole: ua.Variant) -> ua.Variant:
        return ua.Variant(self._cut(whole.Value, 0), whole.VariantType)

    def _cut(self, value: Any, depth: int) -> Any:
        part = self.parts[depth]
        last = depth + 1 == len(self.parts)
        sliceable = (list, tuple, str, bytes) if last else (list, tuple)
        if not isinstance(value, sliceable) or part.start >= len(value):
            raise Refusal(Status.BadIndexRangeNoData)
        cut = value[part.start : part.stop]
        return cut if last else [self._cut(item, depth + 1) for item in cut]
