"""Decoding requests at a cost that their size bounds."""

import dataclasses
import math
from functools import cache
from typing import Any, get_args, get_origin

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary

from opcua_bridge.server.encoding import Refusal, Status
from opcua_bridge.server.request import paced

_DIMENSION_LIMIT = 8


async def decode_parameters(type_: type, body: Buffer, limit: int) -> Any:
    """An array of more than `limit` operations is refused before any of them is decoded."""
    values = {}
    try:
        for name, field_type, is_array in _fields(type_):
            if is_array:
                count = ua_binary.Primitives.Int32.unpack(body)
                if count > limit:
                    raise Refusal(Status.BadTooManyOperations)
                values[name] = [
                    ua_binary.from_binary(field_type, body) async for _ in paced(range(count))
                ]
            else:
                values[name] = ua_binary.from_binary(field_type, body)
    except Refusal:
        raise
    except Exception:
        # asyncua has no error of its own for bytes that make no sense.
        raise Refusal(Status.BadDecodingError) from None
    return type_(**values)


@cache
def _fields(type_: type) -> list[tuple[str, Any, bool]]:
    hints = ua_binary.get_safe_type_hints(type_, {"ua": ua})
    return [
        (field.name, get_args(hint)[0], True)
        if get_origin(hint := hints[field.name]) is list
        else (field.name, hint, False)
        for field in dataclasses.fields(type_)
    ]


@cache
def bound_the_decoder() -> None:
    """Mend the three places where asyncua lets a few bytes stand for billions of elements.

    They are reached before any login, and have no hook, so this holds for the whole process.
    """
    module: Any = ua_binary
    buffer: Any = Buffer
    read, unpack_array, reshape = Buffer.read, module.unpack_uatype_array, module._reshape

    def read_forward(self: Buffer, size: int) -> bytes:
        if size < 0:
            raise ua.UaError(f"a length of {size}")
        return read(self, size)

    def unpack_typed_array(type_: ua.VariantType, data: Buffer) -> Any:
        if type_ == ua.VariantType.Null:
            raise ua.UaError("an array without a type")
        return unpack_array(type_, data)

    def reshape_exactly(flat: list[Any], dimensions: list[int]) -> Any:
        if not flat or not dimensions:
            return flat
        shaped = len(dimensions) <= _DIMENSION_LIMIT and min(dimensions) > 0
        if not shaped or math.prod(dimensions) != len(flat):
            raise ua.UaError("an array's dimensions do not fit its length")
        return reshape(flat, dimensions)

    buffer.read = read_forward
    module.unpack_uatype_array = unpack_typed_array
    module._reshape = reshape_exactly
