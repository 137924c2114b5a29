"""What differs between makes of machine, as data: see data/standard.yaml and data/netstal.yaml."""

from collections.abc import Mapping
from functools import cache
from typing import Annotated, Literal, get_args

from pydantic import Field

from euromap.e15.fields import VALUE_LIMIT
from euromap.e15.shipped import read_shipped
from euromap.handwritten import Handwritten

ProfileName = Literal["standard", "netstal"]
PROFILE_NAMES: tuple[ProfileName, ...] = get_args(ProfileName)
VariableType = Literal["number", "text"]

_Line = Annotated[str, Field(max_length=200)]
_TwoDigits = Annotated[int, Field(ge=0, le=99)]


class VariableInfo(Handwritten):
    type: VariableType | None = None
    description: _Line = ""
    unit: str = Field("", max_length=20)
    meaning: str = Field("", max_length=64)
    width: int | None = Field(None, ge=1, le=VALUE_LIMIT)
    """The characters that a write may use; without it, as many as the machine shows."""


class SpcParameter(Handwritten):
    numbers: tuple[_TwoDigits, ...] = Field(min_length=1, max_length=2)
    description: _Line = ""
    unit: str = Field("", max_length=20)


class Condition(Handwritten):
    variable: str
    value: float


class Profile(Handwritten):
    """As read from a file, it holds only what differs from the one that it `extends`."""

    extends: ProfileName = "standard"
    manufacturer_code: int | None = None
    """A machine with this code gets this shipped profile."""
    netstal_extensions: bool = False
    padding: Literal["zeros", "blanks"] = "zeros"
    target_limit: int | None = Field(None, gt=0)
    """Lots, parts in a lot and their product are all below this."""
    several_lots: Condition | None = None
    """The machine takes a target of several lots only while this variable has this value."""
    number_prefixes: tuple[Annotated[str, Field(min_length=1)], ...] = ()
    """A variable whose designation begins so is a number."""
    variables: Mapping[str, VariableInfo] = {}
    suggested: tuple[str, ...] = ()
    """The variables that a scan offers, as far as the machine answers them."""
    alarms: Mapping[str, _Line] = {}
    reasons: Mapping[_TwoDigits, _Line] = {}
    spc: Mapping[Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,63}$")], SpcParameter] = {}
    manufacturers: Mapping[int, _Line] = {}

    def completed(self) -> "Profile":
        """With all that it inherits. Tables are merged entry by entry."""
        base = shipped_profile(self.extends)
        changes = {name: getattr(self, name) for name in self.model_fields_set}
        for name, value in changes.items():
            if isinstance(value, dict):
                changes[name] = {**getattr(base, name), **value}
        own = set(map(_unpadded, self.alarms))
        inherited = {key: text for key, text in base.alarms.items() if _unpadded(key) not in own}
        return base.model_copy(update=changes | {"alarms": {**inherited, **self.alarms}})

    def variable(self, name: str) -> VariableInfo:
        info = self.variables.get(name) or self.variables.get(name.partition(".")[0], _UNKNOWN)
        if info.type is None and name.startswith(self.number_prefixes):
            return info.model_copy(update={"type": "number"})
        return info

    def alarm(self, number: str) -> str | None:
        """The text of an alarm. Its number may be padded with blanks or zeros, here or there."""
        alike = (text for key, text in self.alarms.items() if _unpadded(key) == _unpadded(number))
        return self.alarms.get(number) or next(alike, None)


def _unpadded(number: str) -> str:
    return number.strip().lstrip("0")


_UNKNOWN = VariableInfo()


@cache
def shipped_profile(name: ProfileName) -> Profile:
    profile = Profile.model_validate(read_shipped(name))
    return profile if name == "standard" else profile.completed()


def profile_for(manufacturer_code: int | None) -> Profile:
    shipped = map(shipped_profile, PROFILE_NAMES)
    matching = (profile for profile in shipped if profile.manufacturer_code == manufacturer_code)
    return next(matching, shipped_profile("standard"))
