"""The telegrams whose layout is data, because our documents lack it."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, ValidationError, field_validator
from pydantic import Field as Limits
from pydantic_core import InitErrorDetails

from euromap.e15 import telegrams as t
from euromap.e15.fields import LARGEST_SIZE, Binary, Dialect, Field, Number, Series, Text
from euromap.e15.layout import Layout
from euromap.e15.shipped import read_shipped
from euromap.handwritten import Handwritten

# The flows are code: each command, and the answers that it may get.
_REPLIES = {
    "preset_counters": (),  # 113, which is documented
    "ask_transfer": ("wanted_transfer",),
    "open_transfer": ("open_ack",),
    "ask_block": ("block", "last_block"),
    "load_block": ("block_ack",),
    "close_transfer": ("block_ack",),
    "answer_transfer": ("block_ack",),
    "set_mode": ("mode", "no_information"),
    "select_parameters": ("parameters", "no_information"),
    "take_sample": ("sample_ack",),
    "ask_sample": ("sample", "no_information"),
    "ask_mode": ("mode", "no_information"),
    "ask_parameters": ("parameters", "no_information"),
}
# The fields of an answer that no flow reads, and those of a command that no flow can do without.
_UNREAD = {"block", "group", "cycle"}
_NEEDED = {"data", "parameters"}
_FORMAT = re.compile(r"(?:([1-9]\d?) *x *)?([NAB])(\d{1,4})(?: *= *(.*))?", re.ASCII)


class _Format(NamedTuple):
    field: Field
    constant: Any

    @property
    def kind(self) -> tuple[type[Field], ...]:
        item = (type(self.field.item),) if isinstance(self.field, Series) else ()
        return (type(self.field), *item)


def _parse(name: str, text: str) -> _Format:
    match = _FORMAT.fullmatch(text)
    if not match or not 0 < int(match[3]) <= LARGEST_SIZE or (match[1] and match[2] == "B"):
        raise ValueError(f"{text!r} is not a format such as N4, A12, B36, 6 x A6 or N1 = 0")
    count, letter, size, constant = match[1], match[2], int(match[3]), match[4]
    if letter == "B":
        field: Field = Binary(name, size, grows=True)
    else:
        field = Number(name, size) if letter == "N" else Text(name, size)
    if count:
        field = Series(name, int(count) * size, field)
    if constant is not None:
        if count or letter == "B" or (letter == "N" and not constant.isdecimal()):
            raise ValueError(f"{text!r}: a value needs one N field and digits, or one A field")
        constant = int(constant) if letter == "N" else constant
        field.encode(constant, Dialect())
    return _Format(field, constant)


def _format(text: str) -> str:
    _parse("the value", text)
    return text


class LayoutEntry(Handwritten):
    number: int = Limits(ge=0, le=999)
    fields: Mapping[str, Annotated[str, AfterValidator(_format)]] = {}


@cache
def _ours() -> tuple[dict[str, LayoutEntry], dict[str, int]]:
    data = read_shipped("assumed-layouts")
    entries = {role: LayoutEntry(**entry) for role, entry in data["telegrams"].items()}
    return entries, {name: int(code) for name, code in data["codes"].items()}


def _known(part: int) -> AfterValidator:
    def check(name: str) -> str:
        if name not in _ours()[part]:
            raise ValueError(f"unknown name; the names here are {', '.join(_ours()[part])}")
        return name

    return AfterValidator(check)


class LayoutFile(Handwritten):
    """Corrections to data/assumed-layouts.yaml, in its format."""

    telegrams: Mapping[Annotated[str, _known(0)], LayoutEntry] = {}
    codes: Mapping[Annotated[str, _known(1)], Annotated[int, Limits(ge=0, le=9999)]] = {}

    @field_validator("telegrams")
    @classmethod
    def _usable(cls, entries: dict[str, LayoutEntry]) -> dict[str, LayoutEntry]:
        mistakes: list[InitErrorDetails] = []
        for role in entries:
            try:
                _layout(role, _ours()[0] | entries)
            except ValueError as error:
                context = {"error": error}
                mistakes.append(
                    {"type": "value_error", "loc": (role,), "input": role, "ctx": context}
                )
        if mistakes:  # each at its own entry
            raise ValidationError.from_exception_data(cls.__name__, mistakes)
        Layouts(cls.model_construct(telegrams=entries))
        return entries


class Layouts:
    """Every telegram that one machine knows: the documented ones, and the assumed by their role."""

    def __init__(self, corrections: LayoutFile | None = None) -> None:
        entries, codes = _ours()
        if corrections is not None:
            entries, codes = {**entries, **corrections.telegrams}, {**codes, **corrections.codes}
        self.codes: Mapping[str, int] = codes
        self.roles = {role: _layout(role, entries) for role in entries}
        self.by_number = dict(t.DOCUMENTED)
        for role, layout in self.roles.items():
            other = self.by_number.setdefault(layout.number, layout)
            if other is not layout:
                if layout.replies or other.replies or other.fields != layout.fields:
                    raise ValueError(f"{role} has the number of {other}")
                self.roles[role] = other

    def __getitem__(self, role: str) -> Layout:
        return self.roles[role]


@cache
def shipped_layouts() -> Layouts:
    return Layouts()


def _layout(role: str, entries: Mapping[str, LayoutEntry]) -> Layout:
    given = {name: _parse(name, text) for name, text in entries[role].fields.items()}
    ours = {name: _parse(name, text) for name, text in _ours()[0][role].fields.items()}
    command = role in _REPLIES
    for name, format_ in given.items():
        if name in ours and (format_.kind != ours[name].kind or format_.constant is not None):
            like = _ours()[0][role].fields[name]
            raise ValueError(f"{name} needs a format of the kind of {like}")
        if name not in ours and command and format_.constant is None:
            raise ValueError(f"{name} is a field of your own: give its value, as N1 = 0")
        if isinstance(format_.field, Binary | Series) and name != list(given)[-1]:
            raise ValueError(f"{name} has to be the last field")
    for name in ours.keys() - given.keys():
        if (name in _NEEDED) if command else (name not in _UNREAD):
            raise ValueError(f"the field {name} is missing")
    replies = tuple(entries[reply].number for reply in _REPLIES.get(role, ()))
    return Layout(
        entries[role].number,
        role.replace("_", " "),
        "assumed",
        tuple(format_.field for format_ in given.values()),
        (replies or (t.PRESET_ACK.number,)) if command else (),
        {name: format_.constant for name, format_ in given.items() if name not in ours},
        assumed=True,
    )
