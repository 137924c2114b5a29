"""Decoding requests at a cost that their size bounds.

asyncua decodes the simple types. Its Variant lets a few bytes stand for billions of elements, so
that and all that can contain one is decoded here.
"""

import asyncio
import dataclasses
import math
import struct
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar, get_args, get_origin

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary

from opcua_bridge.server.transport.encoding import Refusal, Status, wire
from opcua_bridge.server.transport.shortcuts import SHORTCUTS, Shortcut, UnusualError

T = TypeVar("T")

OPERATION_FIELDS = 50_000
"""Fields and array elements in one operation. The largest event filter fits."""
REQUEST_FIELDS = 500_000
_USUAL_FIELDS = 50
"""A raised limit on operations raises that on a request by this much for each."""
_SLICE_FIELDS = 2000
_DIMENSION_LIMIT = 8
_int32 = ua_binary.Primitives.Int32.unpack


class Metered(Buffer):
    """Counts the fields read, for a byte on the wire can cost a hundred in memory."""

    def __init__(self, data: bytes, fields: int = OPERATION_FIELDS) -> None:
        self._data, self._cur_pos, self._size = data, 0, len(data)
        self.left = fields

    def spend(self, fields: int) -> None:
        self.left -= fields
        if self.left < 0:
            raise Refusal(Status.BadEncodingLimitsExceeded)

    def read(self, size: int) -> bytes:
        if size < 0:
            raise Refusal(Status.BadDecodingError)
        self.spend(1)
        return super().read(size)

    @staticmethod
    def with_shortcut(shortcut: Shortcut, general: "Decoder") -> "Decoder":
        def decoder(data: Metered) -> Any:
            try:
                value, end, fields = shortcut(data._data, data._cur_pos)
            except (UnusualError, struct.error):
                return general(data)
            data._size -= end - data._cur_pos
            data._cur_pos = end
            data.spend(fields)
            return value

        return decoder


Decoder = Callable[[Metered], Any]


def decode(type_: type[T], data: Metered) -> T:
    """Raises Refusal."""
    try:
        value: T = _decoder(type_)(data)  # type: ignore[arg-type]
    except Refusal:
        raise
    except Exception:  # asyncua has no error of its own for bytes that make no sense
        raise Refusal(Status.BadDecodingError) from None
    return value


async def decode_parameters(type_: type[T], data: Metered, limit: int) -> T:
    """An array of more than `limit` operations is refused before any of them is decoded."""
    most = max(REQUEST_FIELDS, _USUAL_FIELDS * limit)
    spent = paused_at = 0

    def next_field(decoder: Decoder) -> Any:
        nonlocal spent
        data.left = granted = OPERATION_FIELDS if most - spent > OPERATION_FIELDS else most - spent
        value = decoder(data)
        spent += granted - data.left
        return value

    values = []
    try:
        for decoder, is_array in _parameters(type_):  # type: ignore[arg-type]
            if not is_array:
                values.append(next_field(decoder))
                continue
            if (count := next_field(_int32)) > limit:
                raise Refusal(Status.BadTooManyOperations)
            operations = []
            for _ in range(count):
                if spent - paused_at > _SLICE_FIELDS:
                    paused_at = spent
                    await asyncio.sleep(0)
                operations.append(next_field(decoder))
            values.append(operations)
    except Refusal:
        raise
    except Exception:  # as in `decode`
        raise Refusal(Status.BadDecodingError) from None
    return type_(*values)


@cache
def _parameters(type_: type) -> list[tuple[Decoder, bool]]:
    """The decoder of each or of its elements, and whether it is an array."""
    return [
        (_decoder(get_args(hint)[0]), True) if get_origin(hint) is list else (_decoder(hint), False)
        for hint in _fields(type_).values()
    ]


@cache
def _fields(type_: type) -> dict[str, Any]:
    hints = ua_binary.get_safe_type_hints(type_, {"ua": ua})
    return {field.name: hints[field.name] for field in dataclasses.fields(type_)}


@cache
def _decoder(type_: Any) -> Decoder:
    general = general_decoder(type_)
    if shortcut := SHORTCUTS.get(type_):
        return Metered.with_shortcut(shortcut, general)
    return general


def general_decoder(type_: Any) -> Decoder:
    if get_origin(type_) is list:
        return partial(_array, get_args(type_)[0])
    if own := _OWN_DECODERS.get(type_):
        return own
    if dataclasses.is_dataclass(type_) and not hasattr(ua.VariantType, type_.__name__):  # type: ignore[union-attr]
        return partial(_structure, type_)
    no_parent: Any = type(None)
    return ua_binary._create_type_deserializer(type_, no_parent)


def _array(element: Any, data: Metered) -> list[Any]:
    decoder = _decoder(element)
    return [decoder(data) for _ in range(_int32(data))]


def _structure(type_: Any, data: Metered) -> Any:
    return type_(**{name: _decoder(hint)(data) for name, hint in _fields(type_).items()})


def decode_built_in(type_: ua.VariantType, data: Metered, *, array: bool) -> Any:
    own = _OWN_DECODERS.get(getattr(ua, type_.name, None))
    if not array:
        return own(data) if own else ua_binary.unpack_uatype(type_, data)
    if type_ == ua.VariantType.Null:
        raise Refusal(Status.BadDecodingError)
    data.spend(max(0, _int32(data.copy(4))))  # an array of numbers is a single read
    return (
        _array(getattr(ua, type_.name), data) if own else ua_binary.unpack_uatype_array(type_, data)
    )


def _variant(data: Metered) -> ua.Variant:
    """OPC 10000-6 5.2.2.16."""
    mask = data.read(1)[0]
    type_, array = wire.datatype_to_varianttype(mask & 0x3F), bool(mask & 0x80)
    value = decode_built_in(type_, data, array=array)
    dimensions = decode_built_in(ua.VariantType.Int32, data, array=True) if mask & 0x40 else None
    if value and dimensions:
        shaped = len(dimensions) <= _DIMENSION_LIMIT and min(dimensions) > 0
        if not shaped or math.prod(dimensions) != len(value):
            raise Refusal(Status.BadDecodingError)
        value = ua_binary._reshape(value, dimensions)
    return ua.Variant(value, type_, dimensions, is_array=array)


def _data_value(data: Metered) -> ua.DataValue:
    """OPC 10000-6 5.2.2.17."""
    mask, fields = data.read(1)[0], {"Value": None, "StatusCode": None}
    for bit, name, type_ in _DATA_VALUE_FIELDS:
        if mask & bit:
            fields[name] = _decoder(type_)(data)
    return ua.DataValue(**fields)


def _extension_object(data: Metered) -> Any:
    """OPC 10000-6 5.2.2.15. Only the standard's own plain structures are decoded."""
    type_id, body = ua_binary.nodeid_from_binary(data), None
    known = None if type_id.NamespaceIndex else ua.extension_objects_by_typeid.get(type_id)
    if data.read(1)[0] & 1:
        size = _int32(data)
        # Some old stacks do not fill in the length.
        body = data if size == -1 else Metered(data.read(max(size, 0)), data.left)
    if known and body is not None and "Encoding" not in _fields(known):
        value = _decoder(known)(body)
        data.left = body.left
        return value
    if type_id.Identifier == 0:
        return ua.ExtensionObject()
    return wire.ExtensionObject(TypeId=type_id, Body=None if body is None else body.read(len(body)))


_OWN_DECODERS: dict[Any, Decoder] = {
    ua.Variant: _variant,
    ua.DataValue: _data_value,
    ua.ExtensionObject: _extension_object,
}
_DATA_VALUE_FIELDS = (
    (0x01, "Value", ua.Variant),
    (0x02, "StatusCode", ua.StatusCode),
    (0x04, "SourceTimestamp", ua.DateTime),
    (0x10, "SourcePicoseconds", ua.UInt16),
    (0x08, "ServerTimestamp", ua.DateTime),
    (0x20, "ServerPicoseconds", ua.UInt16),
)
