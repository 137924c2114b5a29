"""Process data: where each object lies in a cyclic image."""

import struct
from collections.abc import Callable, Iterable
from typing import NamedTuple, Self

from euromap.e75 import objects
from euromap.e75.objects import ByteOrder, Edition, Key, Object
from euromap.e75.values import STRUCT_ORDER

_FORMATS = {8: "b", 16: "h", 32: "i"}
# CiA 301: the indexes below are data types, which a mapping uses as gaps.
_FIRST_OBJECT = 0x1000


class Mapped(NamedTuple):
    """One entry of a PDO mapping object."""

    object_index: int
    sub: int
    bits: int

    @classmethod
    def of(cls, item: Object, channel: int = 0, bits: int = 0) -> Self:
        return cls(*item.key(channel), bits or 8 * item.size)

    @classmethod
    def decode(cls, word: int) -> Self:
        return cls(word >> 16, word >> 8 & 0xFF, word & 0xFF)

    def encode(self) -> int:
        return self.object_index << 16 | self.sub << 8 | self.bits


class Assigned(NamedTuple):
    """The entries of the PDOs that one sync manager carries."""

    outputs: bool
    entries: list[Mapped]


class Layout:
    """Bits count from the lowest of the first byte. Only the process value has a sign."""

    def __init__(self, entries: Iterable[Mapped], order: ByteOrder = "little") -> None:
        self.order = order
        self.places: dict[Key, tuple[int, int]] = {}
        """The first bit and the number of bits of each object."""
        at = 0
        for index, sub, bits in entries:
            if index >= _FIRST_OBJECT and bits:
                self.places[index, sub] = (at, bits)
            at += bits
        self.bits = at
        self.size = (at + 7) // 8

    def __contains__(self, key: Key) -> bool:
        return key in self.places

    def subs(self, item: Object) -> list[int]:
        return [sub for index, sub in self.places if index == item.index]

    def get(self, image: bytes, key: Key) -> int:
        at, bits = self.places[key]
        value = self._ordered(int.from_bytes(image, "little") >> at & (1 << bits) - 1, bits)
        negative = key[0] == objects.VALUE.index and value >> bits - 1
        return value - (1 << bits) if negative else value

    def put(self, image: bytes, key: Key, value: int) -> bytes:
        at, bits = self.places[key]
        ones = (1 << bits) - 1
        rest = int.from_bytes(image, "little") & ~(ones << at)
        return (rest | self._ordered(value & ones, bits) << at).to_bytes(self.size, "little")

    def pack(self, value_of: Callable[[Key], int]) -> bytes:
        whole = 0
        for key, (at, bits) in self.places.items():
            whole |= self._ordered(value_of(key) & (1 << bits) - 1, bits) << at
        return whole.to_bytes(self.size, "little")

    def column(self, images: bytes, key: Key) -> list[int]:
        """One object's values in many images that lie end to end."""
        at, bits = self.places[key]
        if at % 8 or bits not in _FORMATS:
            starts = range(0, len(images), self.size)
            return [self.get(images[start : start + self.size], key) for start in starts]
        code = _FORMATS[bits] if key[0] == objects.VALUE.index else _FORMATS[bits].upper()
        fields = f"{STRUCT_ORDER[self.order]}{at // 8}x{code}{self.size - (at + bits) // 8}x"
        return [value for (value,) in struct.iter_unpack(fields, images)]

    def _ordered(self, value: int, bits: int) -> int:
        if self.order == "little" or bits % 8:
            return value
        return int.from_bytes(value.to_bytes(bits // 8, "big"), "little")


Pdos = list[list[Mapped]]


def _head(alarm_block: bool, first: Object, second: Object) -> list[Mapped]:
    alarms = [Mapped.of(first, bits=1), Mapped.of(second, bits=1), Mapped(0, 0, 6)]
    return [Mapped.of(objects.CHANNEL_COUNT), *(alarms if alarm_block else [])]


def default_outputs(channels: int, edition: Edition, alarm_block: bool, word: int = 16) -> Pdos:
    """The RPDO of 2.4: its head, then each channel."""
    return [_head(alarm_block, objects.ALARM_RESET, objects.ALARM_SNAPSHOT)] + [
        [
            Mapped.of(edition.control, channel, word),
            Mapped.of(objects.SPAN, channel),
            Mapped.of(objects.SENSOR_TYPE, channel),
        ]
        for channel in range(1, channels + 1)
    ]


def default_inputs(channels: int, edition: Edition, alarm_block: bool, word: int = 16) -> Pdos:
    """The TPDO of 2.4: its head, then each channel."""
    return [_head(alarm_block, objects.ALARM_ANY, objects.ALARM_ALL)] + [
        [Mapped.of(edition.status, channel, word), Mapped.of(objects.VALUE, channel)]
        for channel in range(1, channels + 1)
    ]


def layout_of(pdos: Pdos, order: ByteOrder = "little") -> Layout:
    return Layout((entry for pdo in pdos for entry in pdo), order)
