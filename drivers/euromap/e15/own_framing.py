"""A framing that the user describes, for a machine that fits none of ours. No I/O."""

import json
import re
from functools import cached_property
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from euromap.e15.fields import HEAD, STANDARD_SIZE
from euromap.errors import TextNotEncodable
from euromap.handwritten import Handwritten

LENGTH, ADDRESS, ANY = "LL", "NN", "??"
_LONGEST = 64
_LONGEST_LENGTH = 8


def _template(text: str) -> str:
    """In one spelling: pairs of characters, set apart by blanks."""
    words = re.sub(r"(?i)\b0x", "", text).replace(",", " ").split()
    pairs = [word[at : at + 2] for word in words for at in range(0, len(word), 2)]
    for pair in pairs:
        if not re.fullmatch(r"[0-9A-Fa-f]{2}|LL|ll|NN|nn|\?\?", pair):
            raise ValueError(f"{pair!r} is not a byte in hex (such as 0d), LL, NN or ??")
    if len(pairs) > _LONGEST:
        raise ValueError(f"takes at most {_LONGEST} bytes")
    marks = (LENGTH, ADDRESS)
    return " ".join(pair.upper() if pair.upper() in marks else pair.lower() for pair in pairs)


_Template = Annotated[str, AfterValidator(_template)]


class Patterns(NamedTuple):
    """What matches the frames of one direction."""

    start: re.Pattern[bytes]
    """The header with the telegram's address and number. Group 1 is the length."""
    header_size: int
    trailer: re.Pattern[bytes]
    trailer_size: int


class OwnFraming(Handwritten):
    """Bytes before and after each telegram, such as `OwnFraming(header="02 LL LL", trailer="03")`.

    Bytes are given in hex. `LL` is a byte of the length, `NN` the machine's address as one byte,
    and `??` a byte that is sent as 00 and may come as anything. Without a length, the trailer is
    the delimiter. Raises pydantic's ValidationError if frames could not be told apart.
    """

    header: _Template = ""
    reply_header: _Template | None = None
    """The machine's header, if it differs."""
    trailer: _Template = ""
    length_format: Literal["big", "little", "digits"] = "big"
    length_adds: int = Field(0, ge=-HEAD, le=255)
    """What the length counts beyond the telegram."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if LENGTH in self.trailer:
            raise ValueError("the length (LL) belongs in the header")
        for header in (self.header, self._header(reply=True)):
            size = header.count(LENGTH)
            if size > _LONGEST_LENGTH or " ".join([LENGTH] * size) not in header:
                raise ValueError(f"a length is 1 to {_LONGEST_LENGTH} LL, side by side")
            if size != self.header.count(LENGTH):
                raise ValueError("header and reply_header need the same number of LL")
        if self.has_length:
            if self.largest < STANDARD_SIZE:
                raise ValueError(f"the length needs more LL to count {STANDARD_SIZE} bytes")
        elif self.length_adds or self.length_format != "big":
            raise ValueError("mark the bytes of the length with LL in the header")
        elif not re.search(r"[0-9a-f]{2}", self.trailer):
            raise ValueError("needs a length (LL) in the header, or a trailer as the delimiter")
        return self

    def __str__(self) -> str:
        """As it is written in a config."""
        given = self.model_dump(exclude_defaults=True)
        return f"{{{', '.join(f'{key}: {json.dumps(value)}' for key, value in given.items())}}}"

    @cached_property
    def has_length(self) -> bool:
        """Whether the header holds a length. If not, the trailer is a delimiter."""
        return LENGTH in self.header

    @property
    def largest(self) -> int:
        """The most bytes of a telegram that the length can count."""
        base = 10 if self.length_format == "digits" else 256
        size = self.header.count(LENGTH) or _LONGEST_LENGTH
        return int(base**size) - 1 - self.length_adds

    def wrap(self, telegram: bytes, *, reply: bool) -> bytes:
        """The frame of a telegram. Raises TextNotEncodable if the length cannot count it."""
        if len(telegram) > self.largest:
            raise TextNotEncodable(f"{len(telegram)} bytes; this framing holds {self.largest}")
        count, size = len(telegram) + self.length_adds, self.header.count(LENGTH)
        if self.length_format == "digits":
            length = iter(b"%0*d" % (size, count))
        else:
            length = iter(count.to_bytes(size or _LONGEST_LENGTH, self.length_format))

        def fill(template: str) -> bytes:
            fixed = template.replace(ANY, "00").replace(ADDRESS, f"{int(telegram[:2]):02x}")
            return bytes(next(length) if p == LENGTH else int(p, 16) for p in fixed.split())

        return fill(self._header(reply)) + telegram + fill(self.trailer)

    def telegram_size(self, length: bytes) -> int:
        """The size of the telegram whose header holds these bytes of length."""
        if self.length_format == "digits":
            return int(length) - self.length_adds if length.lstrip(b" ").isdigit() else 0
        return int.from_bytes(length, self.length_format) - self.length_adds

    def patterns(self, *, reply: bool) -> Patterns:
        """What matches the machine's frames, or the central computer's."""
        header, size = self._header(reply), self.header.count(LENGTH)
        before, _, after = header.partition(" ".join([LENGTH] * size)) if size else (header, "", "")
        start = rb"%s(.{%d})%s[ \d]\d{4}" % (_pattern(before), size, _pattern(after))
        return Patterns(
            re.compile(start, re.DOTALL),
            len(header.split()),
            re.compile(_pattern(self.trailer), re.DOTALL),
            len(self.trailer.split()),
        )

    def _header(self, reply: bool) -> str:
        return self.reply_header if reply and self.reply_header is not None else self.header


def _pattern(template: str) -> bytes:
    return "".join("." if p in (ANY, ADDRESS) else rf"\x{p}" for p in template.split()).encode()
