"""Which objects hold a channel's value and status, and how to read a number from them."""

import struct
from collections.abc import Sequence
from typing import Literal, NamedTuple

from euromap.e75 import objects
from euromap.e75.objects import Edition, Key

Kind = Literal["int", "uint", "real"]

TYPES: dict[str, tuple[Kind, int]] = {
    **{f"int{bits}": ("int", bits) for bits in (8, 16, 24, 32)},
    **{f"uint{bits}": ("uint", bits) for bits in (8, 16, 24, 32)},
    **{f"real{bits}": ("real", bits) for bits in (32, 64)},
}
"""The kind and the bits of each type that a profile can name."""

_REALS = {32: "<f", 64: "<d"}


class Source(NamedTuple):
    value: Key
    kind: Kind
    bits: int
    """0: as many as the device sends."""
    status: tuple[Key, ...]
    """One object is the whole status word. Of several, each is one bit, from bit 0 on."""
    scale: float | None = None
    """None: the device tells it, in 6132h."""
    offset: float = 0.0
    unit: str = ""

    def fits(self, bits: int) -> bool:
        """Whether an object of this size can be the value."""
        return bits == self.bits if self.bits else 1 <= bits <= 32

    def numbers(self, words: Sequence[int], bits: int) -> list[float]:
        """What these bit patterns, of a size that `fits`, stand for."""
        ones = (1 << bits) - 1
        if self.kind == "real":
            form = struct.Struct(_REALS[bits])
            return [form.unpack((word & ones).to_bytes(form.size, "little"))[0] for word in words]
        sign = 1 << bits - 1 if self.kind == "int" else 0
        return [(word & ones ^ sign) - sign for word in words]


def standard_sources(edition: Edition, channel: int) -> tuple[Source, Source]:
    """CiA 404's value as an integer, and as a real number that is scaled already."""
    status = (edition.status.key(channel),)
    return (
        Source(objects.VALUE.key(channel), "int", 0, status),
        Source(objects.REAL_VALUE.key(channel), "real", 32, status, scale=1.0),
    )


def status_word(parts: Sequence[int]) -> int:
    """The word that the readings of a source's `status` objects make."""
    if len(parts) == 1:
        return parts[0] & 0xFFFF
    return sum(bool(part) << bit for bit, part in enumerate(parts))
