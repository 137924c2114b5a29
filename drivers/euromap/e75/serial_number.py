"""A device's serial number. The worker process and `Amplifier` must read it alike."""

from collections.abc import Callable

from euromap.e75 import objects, values
from euromap.e75.aborts import SdoAbort
from euromap.e75.objects import ByteOrder, Object
from euromap.errors import BadFrame


def _decimal(data: bytes, order: ByteOrder) -> str:
    return str(values.decode_number(data, order))


SERIAL_OBJECTS: dict[Object, Callable[[bytes, ByteOrder], str]] = {
    objects.PROFILE_SERIAL_NUMBER: values.decode_untyped,
    objects.SERIAL_NUMBER: _decimal,
}
"""The first of these objects that holds a text or a number counts."""


def read_serial_number(read: Callable[[int, int], bytes], order: ByteOrder) -> str | None:
    for item, decode in SERIAL_OBJECTS.items():
        try:
            if text := decode(read(*item.key()), order):
                return text
        except (SdoAbort, BadFrame):
            continue
    return None
