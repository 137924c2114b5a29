"""Decoding requests at a cost that their size bounds."""

import asyncio
import dataclasses
import math
from functools import cache
from typing import Any, get_args, get_origin

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary

from opcua_bridge.server.transport.encoding import Refusal, Status

OPERATION_FIELDS = 50_000
"""Fields and array elements in one operation. The largest event filter fits."""
REQUEST_FIELDS = 500_000
_USUAL_FIELDS = 50
"""A raised limit on operations raises that on a request by this much for each."""
_SLICE_FIELDS = 1000
_DIMENSION_LIMIT = 8


class Metered(Buffer):
    """Counts the fields read, for a byte on the wire can cost a hundred in memory."""

    def __init__(self, body: Buffer, fields: int = 0, meter: "Metered | None" = None) -> None:
        super().__init__(body._data, body._cur_pos, body._size)
        self.left = fields
        self._meter = meter

    def spend(self, fields: int) -> None:
        meter = self if self._meter is None else self._meter
        meter.left -= fields
        if meter.left < 0:
            raise Refusal(Status.BadEncodingLimitsExceeded)

    def read(self, size: int) -> bytes:
        self.spend(1)
        return super().read(size)

    def copy(self, size: int = -1) -> "Metered":
        """An ExtensionObject's body is read from a copy, on the same account."""
        return Metered(super().copy(size), meter=self if self._meter is None else self._meter)


async def decode_parameters(type_: type, body: Buffer, limit: int) -> Any:
    """An array of more than `limit` operations is refused before any of them is decoded."""
    data, most = Metered(body), max(REQUEST_FIELDS, _USUAL_FIELDS * limit)
    spent = paused_at = 0

    async def decode(kind: Any) -> Any:
        nonlocal spent, paused_at
        if spent - paused_at > _SLICE_FIELDS:
            paused_at = spent
            await asyncio.sleep(0)
        data.left = granted = min(OPERATION_FIELDS, most - spent)
        value = ua_binary.from_binary(kind, data)
        spent += granted - data.left
        return value

    values = {}
    try:
        for name, field_type, is_array in _fields(type_):
            if is_array:
                count = await decode(ua.Int32)
                if count > limit:
                    raise Refusal(Status.BadTooManyOperations)
                values[name] = [await decode(field_type) for _ in range(count)]
            else:
                values[name] = await decode(field_type)
    except Refusal:
        raise
    except Exception:
        # asyncua has no error of its own for bytes that make no sense.
        raise Refusal(Status.BadDecodingError) from None
    body.skip(len(body) - len(data))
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
        if isinstance(data, Metered):  # An array of numbers is a single read.
            data.spend(max(0, ua_binary.Primitives.Int32.unpack(data.copy(4))))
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
