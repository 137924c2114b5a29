"""The types of values, and the one check of what a caller hands in."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from enum import Enum
from typing import TypeAlias

Scalar: TypeAlias = bool | int | float | str | bytes | datetime
Value: TypeAlias = Scalar | Sequence[Scalar] | None


class DataType(Enum):
    """OPC UA's built-in types, by their own names and numbers."""

    Boolean = 1
    Byte = 3
    UInt16 = 5
    Int32 = 6
    UInt32 = 7
    UInt64 = 9
    Double = 11
    String = 12
    DateTime = 13
    ByteString = 15
    StatusCode = 19


_RANGES = {
    DataType.Byte: range(2**8),
    DataType.UInt16: range(2**16),
    DataType.Int32: range(-(2**31), 2**31),
    DataType.UInt32: range(2**32),
    DataType.UInt64: range(2**64),
    DataType.StatusCode: range(2**32),
}


def convert(value: object, to: DataType, *, array: bool = False) -> Value:
    """`value` as type `to`, without loss.

    Raises TypeError for another kind of value, and OverflowError for a number that does not fit.
    """
    if not array:
        return _convert_scalar(value, to)
    if value is None:
        return ()
    if not isinstance(value, list | tuple):
        raise TypeError(f"needs an array of {to.name}")
    return tuple(_convert_scalar(item, to) for item in value)


def _convert_scalar(value: object, to: DataType) -> Scalar:
    match to, value:
        case DataType.Boolean, bool():
            return value
        case _, bool():
            pass
        case DataType.Double, int() | float():
            if not math.isfinite(value) or float(value) != value:
                raise OverflowError(f"{value} is not a finite Double")
            return float(value)
        case _, int() | float() if to in _RANGES:
            if isinstance(value, float) and not value.is_integer():
                raise TypeError(f"needs a whole number, not {value}")
            if int(value) not in _RANGES[to]:
                raise OverflowError(f"{value} does not fit {to.name}")
            return int(value)
        # OPC UA clients send an empty text as null.
        case DataType.String, str() | None:
            return value or ""
        case DataType.ByteString, bytes() | None:
            return value or b""
        case DataType.DateTime, datetime():
            return value if value.tzinfo else value.replace(tzinfo=UTC)
    given = "an array" if isinstance(value, list | tuple) else type(value).__name__
    raise TypeError(f"needs {to.name}, not {'null' if value is None else given}")
