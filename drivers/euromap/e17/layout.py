"""Rows of fixed-width fields, declared once to be both written and read."""

from typing import Any, NamedTuple

from euromap.e17.values import ENCODING, is_text
from euromap.errors import BadFrame, NumberOutOfRange, TextNotEncodable


class Field(NamedTuple):
    name: str
    width: int
    kind: type[int] | type[str]
    """Digits with leading zeros, or text with trailing blanks."""


class Layout:
    def __init__(self, *fields: Field) -> None:
        self.fields = fields
        self.size = sum(field.width for field in fields)

    def pack(self, source: object) -> bytes:
        """The attributes of `source` that the fields name."""
        text = ""
        for name, width, kind in self.fields:
            value = getattr(source, name)
            if kind is int:
                if not 0 <= value < 10**width:
                    raise NumberOutOfRange(f"{name} {value} does not fit {width} digits")
                text += f"{value:0{width}}"
            elif len(value) <= width and is_text(value):
                text += value.ljust(width)
            else:
                raise TextNotEncodable(
                    f"{name} {value[:40]!r} is not at most {width} printable Latin-1 characters"
                )
        return text.encode(ENCODING)

    def unpack(self, data: bytes) -> dict[str, Any]:
        """The fields at the start of `data`. Raises BadFrame."""
        if len(data) < self.size:
            raise BadFrame(f"{len(data)} characters where {self.size} belong")
        values: dict[str, Any] = {}
        start = 0
        for name, width, kind in self.fields:
            raw = data[start : start + width]
            text = raw.decode(ENCODING)
            if not (raw.isdigit() if kind is int else is_text(text)):
                raise BadFrame(f"{text!r} is no {name}")
            values[name] = int(raw) if kind is int else text.rstrip(" ")
            start += width
        return values
