"""The data formats of Part 1, 6, and the variable records of Part 4. No I/O."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from euromap.e15.errors import WrongEncoding
from euromap.errors import BadFrame, NumberOutOfRange, TextNotEncodable

HEAD = 5
"""The address and the telegram number."""
STANDARD_SIZE = 45
LARGEST_SIZE = 1024
VALUE_LIMIT = 34

Encoding = Literal["ascii", "cp1252", "cp850", "cp437"]

_CONTROL = re.compile(rb"[\x00-\x1f\x7f]")


@dataclass(frozen=True, slots=True)
class Dialect:
    """What differs between machines, and what Netstal's 580 and 582 change."""

    padding: Literal["zeros", "blanks"] = "zeros"
    encoding: Encoding = "ascii"
    data_set_size: int = STANDARD_SIZE
    variable_size: int = STANDARD_SIZE


def encode_text(name: str, text: str, size: int, dialect: Dialect) -> bytes:
    if len(text) > size:
        raise TextNotEncodable(f"{name} has {len(text)} characters; at most {size} fit")
    try:
        data = text.encode(dialect.encoding)
    except UnicodeEncodeError as error:
        raise TextNotEncodable(
            f"{name} holds {text[error.start]!r}, which the machine's {dialect.encoding} lacks"
        ) from None
    if _CONTROL.search(data):
        raise TextNotEncodable(f"{name} holds a control character")
    return data


def decode_text(name: str, data: bytes, dialect: Dialect) -> str:
    if _CONTROL.search(data):
        raise BadFrame(f"{name} is not printable {dialect.encoding}: {data!r}")
    try:
        return data.decode(dialect.encoding)
    except UnicodeDecodeError:
        raise WrongEncoding(f"{name} is not {dialect.encoding}: {data!r}") from None


Faults = dict[str, BadFrame]
"""Why each field, or each variable, of a telegram could not be read."""


@dataclass(frozen=True, slots=True)
class Field:
    name: str
    size: int

    def encode(self, value: Any, dialect: Dialect) -> bytes:
        raise NotImplementedError

    def decode(self, data: bytes, dialect: Dialect) -> Any:
        """`data` is shorter than `span` only where `may_be_short` allows it."""
        raise NotImplementedError

    def decode_partly(self, data: bytes, dialect: Dialect, faults: Faults) -> Any:
        """As `decode`, but what cannot be read is None, and gets an entry in `faults`."""
        try:
            return self.decode(data, dialect)
        except BadFrame as error:
            faults[self.name] = error
            return None

    def span(self, dialect: Dialect, start: int) -> int:
        """The most bytes that it takes, when it begins at byte `start`."""
        return self.size

    def may_be_short(self, data: bytes) -> bool:
        """Whether a telegram may end after just this much of the field."""
        return False

    def is_often_short(self, data: bytes) -> bool:
        """Whether a short pause after this much is the telegram's end, rather than a gap in it."""
        return self.may_be_short(data)


@dataclass(frozen=True, slots=True)
class Number(Field):
    """Nxx. Zeros and blanks both pad; a field of blanks or `#` is None."""

    optional: bool = False

    def encode(self, value: int | None, dialect: Dialect) -> bytes:
        if value is None:
            return b" " * self.size
        if not 0 <= value < 10**self.size:
            raise NumberOutOfRange(f"{self.name} is {value}; 0 to {10**self.size - 1} fit")
        return (b"%0*d" if dialect.padding == "zeros" else b"%*d") % (self.size, value)

    def decode(self, data: bytes, dialect: Dialect) -> int | None:
        if data.lstrip(b" ").isdigit():
            return int(data)
        if data.strip(b" #"):
            raise BadFrame(f"{self.name} is not a number: {data!r}")
        return None

    def may_be_short(self, data: bytes) -> bool:
        return self.optional and not data


@dataclass(frozen=True, slots=True)
class Code(Number):
    """A number that names something, and keeps its zeros in every dialect."""

    def encode(self, value: int | None, dialect: Dialect) -> bytes:
        return Number.encode(self, value, Dialect())


@dataclass(frozen=True, slots=True)
class Text(Field):
    """Axx, right-justified (Part 1, 4)."""

    def encode(self, value: str, dialect: Dialect) -> bytes:
        return encode_text(self.name, value, self.size, dialect).rjust(self.size)

    def decode(self, data: bytes, dialect: Dialect) -> str:
        return decode_text(self.name, data, dialect).strip(" ")


@dataclass(frozen=True, slots=True)
class Prose(Text):
    """Text for people, which is never refused: it is read before the encoding is known, or
    heads a queue that one odd byte must not block."""

    def encode(self, value: str, dialect: Dialect) -> bytes:
        return Text.encode(self, value, Dialect(encoding=_beyond_ascii(dialect)))

    def decode(self, data: bytes, dialect: Dialect) -> str:
        return _CONTROL.sub(b" ", data).decode(_beyond_ascii(dialect), "replace").strip(" ")


def _beyond_ascii(dialect: Dialect) -> Encoding:
    return "cp1252" if dialect.encoding == "ascii" else dialect.encoding


@dataclass(frozen=True, slots=True)
class Binary(Field):
    """Bxx: the rest of the telegram."""

    grows: bool = False
    """With Netstal's large telegrams for data sets."""

    def encode(self, value: bytes, dialect: Dialect) -> bytes:
        return value

    def decode(self, data: bytes, dialect: Dialect) -> bytes:
        return data

    def span(self, dialect: Dialect, start: int) -> int:
        large = self.grows and dialect.data_set_size > STANDARD_SIZE
        return dialect.data_set_size - start if large else self.size

    def may_be_short(self, data: bytes) -> bool:
        return bool(data)


@dataclass(frozen=True, slots=True)
class Series(Field):
    """One field after another to the telegram's end. Unused places are blank."""

    item: Field
    grows: bool = False
    """With Netstal's large telegrams for variables."""

    def encode(self, value: Iterable[Any], dialect: Dialect) -> bytes:
        return b"".join(self.item.encode(item, dialect) for item in value).ljust(self.size)

    def decode(self, data: bytes, dialect: Dialect) -> tuple[Any, ...]:
        data, step = data.rstrip(b" "), self.item.size
        return tuple(
            self.item.decode(data[at : at + step], dialect) for at in range(0, len(data), step)
        )

    def span(self, dialect: Dialect, start: int) -> int:
        large = self.grows and dialect.variable_size > STANDARD_SIZE
        return dialect.variable_size - start if large else self.size

    def may_be_short(self, data: bytes) -> bool:
        return len(data) >= self.size or not len(data) % self.item.size

    def is_often_short(self, data: bytes) -> bool:
        return self.grows and self.may_be_short(data)


def is_filled_with(mark: str, text: str) -> bool:
    """Whether `text` shows that mark in place of a number's digits."""
    return mark in text and not text.strip(" .," + mark)


class Variable(NamedTuple):
    """A variable's name and its value as the machine shows it. None: the machine gave none."""

    name: str
    text: str | None
    """As the machine shows it, with its padding. None: there is no such variable (`%`)."""

    @property
    def valid(self) -> bool:
        """Part 4, 2.3: a value that is not valid is filled with `#`."""
        return self.text is not None and not is_filled_with("#", self.text)


@dataclass(frozen=True, slots=True)
class Records(Field):
    """Part 4, 2.1: designation, length code and value, again and again."""

    width: int
    """Of a designation."""

    def encode(self, value: Iterable[Variable], dialect: Dialect) -> bytes:
        data = b""
        for name, text in value:
            data += encode_text("a designation", name, self.width, dialect).rjust(self.width)
            if text is None:
                data += b"% "
            else:
                encoded = encode_text(name, text or " ", VALUE_LIMIT, dialect)
                data += bytes([ord("0") + len(encoded)]) + encoded
        return data.ljust(self.size)

    def decode(self, data: bytes, dialect: Dialect) -> tuple[Variable, ...]:
        faults: Faults = {}
        found = self.decode_partly(data, dialect, faults)
        if faults:
            raise next(iter(faults.values()))
        return found

    def decode_partly(self, data: bytes, dialect: Dialect, faults: Faults) -> tuple[Variable, ...]:
        """A variable whose value is in another encoding is left out, and named in `faults`."""
        found, at, end = [], 0, len(data.rstrip(b" "))
        while at < end:
            name = decode_text("a designation", data[at : at + self.width], dialect).strip(" ")
            at += self.width + 1
            code = data[at - 1 : at]
            size = 1 if code == b"%" else ord(code or b"0") - ord("0")
            if not name or not 1 <= size <= VALUE_LIMIT:
                raise BadFrame(f"the variable {name!r} has the length code {code!r}")
            if code != b"%" and at + size > len(data):
                raise BadFrame(f"the value of {name!r} is cut short")
            try:
                text = None if code == b"%" else decode_text(name, data[at : at + size], dialect)
                found.append(Variable(name, text))
            except WrongEncoding as error:
                faults[name] = error
            at += size
        return tuple(found)

    def span(self, dialect: Dialect, start: int) -> int:
        return dialect.variable_size - start

    def may_be_short(self, data: bytes) -> bool:
        try:
            self.decode_partly(data, Dialect(encoding="cp1252"), {})
        except BadFrame:
            return False
        return bool(data.strip(b" ")) or len(data) >= self.size
