"""A telegram's declaration, which encodes, decodes and prints it. No I/O."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from euromap.e15.fields import HEAD, Dialect, Faults, Field, Variable
from euromap.errors import BadFrame, TextNotEncodable

STANDARD = Dialect()
BAD_FORMAT, BAD_PARAMETER = 1, 2
"""The reasons of telegrams 097 and 197."""


@dataclass(frozen=True, slots=True, eq=False)
class Layout:
    number: int
    title: str
    clause: str
    fields: tuple[Field, ...] = ()
    replies: tuple[int, ...] = ()
    """A command's answers, apart from the errors 195 to 199. An answer has none."""
    constants: Mapping[str, Any] = field(default_factory=dict)
    """What is sent in the fields that no caller fills."""
    assumed: bool = False

    def __str__(self) -> str:
        return f"{self.number:03} ({self.title})"

    def encode(self, address: int, dialect: Dialect = STANDARD, /, **values: Any) -> bytes:
        """Raises NumberOutOfRange or TextNotEncodable for what does not fit."""
        data = b"%02d%03d" % (address, self.number)
        for item in self.fields:
            value = values[item.name] if item.name in values else self.constants[item.name]
            encoded, room = item.encode(value, dialect), item.span(dialect, len(data))
            if len(encoded) > room:
                raise TextNotEncodable(f"{item.name} takes {len(encoded)} bytes; {room} fit")
            data += encoded
        return data

    def decode(
        self, data: bytes, dialect: Dialect = STANDARD, *, partly: bool = False
    ) -> "Telegram":
        """Raises BadFrame. Blanks after the last field are padding.

        With `partly`, a field that cannot be read is None, and the telegram's `faults` say why.
        """
        telegram, at = Telegram(self, {}), HEAD
        for item in self.fields:
            span = item.span(dialect, at)
            part = data[at : at + span]
            if len(part) < span and not item.may_be_short(part):
                raise BadFrame(f"{item.name} is cut short or damaged: {part!r}")
            telegram.raw[item.name] = part
            telegram.values[item.name] = (
                item.decode_partly(part, dialect, telegram.faults)
                if partly
                else item.decode(part, dialect)
            )
            at += span
        if data[at:].strip(b" "):
            raise BadFrame(f"{len(data)} bytes, where {at} is the most")
        return telegram

    def objection(self, data: bytes, dialect: Dialect = STANDARD) -> int:
        """The reason to give for a telegram that does not decode (Part 1, 7.1 and 8.6)."""
        printable = data.isascii() and data.decode().isprintable()
        return BAD_PARAMETER if printable and len(data) == self.size(dialect) else BAD_FORMAT

    def size(self, dialect: Dialect = STANDARD) -> int:
        """The most bytes that it has."""
        at = HEAD
        for item in self.fields:
            at += item.span(dialect, at)
        return at

    def may_end(self, data: bytes, dialect: Dialect = STANDARD) -> bool:
        """Whether these bytes are the whole telegram, should a short pause follow."""
        at = HEAD
        for item in self.fields:
            span = item.span(dialect, at)
            if len(data) < at + span and not item.is_often_short(data[at:]):
                return False
            at += span
        return True


@dataclass(slots=True)
class Telegram:
    """A decoded telegram: `telegram["cavities"]`."""

    layout: Layout
    values: dict[str, Any]
    raw: dict[str, bytes] = field(default_factory=dict, compare=False)
    """Each field's bytes, with their padding."""
    faults: Faults = field(default_factory=dict, compare=False)
    asked_at: float = field(default=0.0, compare=False)
    """The `time.time()` at which the command that this answers was sent."""

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def objection(self) -> int:
        """The reason to give for its `faults` (Part 1, 7.1 and 8.6)."""
        return self.layout.objection(b"0" * HEAD + b"".join(self.raw.values()))

    def __str__(self) -> str:
        shown = ", ".join(f"{name}={_show(value)}" for name, value in self.values.items())
        return f"{self.layout.number:03} {self.layout.title}{': ' if shown else ''}{shown}"


def _show(value: object) -> str:
    if isinstance(value, Variable):
        return f"{value.name} {'unknown' if value.text is None else repr(value.text)}"
    if isinstance(value, tuple):
        return f"[{', '.join(map(_show, value))}]"
    if isinstance(value, bytes) and len(value) > 40:
        return f"{len(value)} bytes"
    return "blank" if value is None else repr(value)
