"""What differs between makes of machine, as data: see data/standard.yaml and data/netstal.yaml."""

from functools import cache
from typing import Annotated, Literal, get_args

from pydantic import BaseModel, Field

from euromap.e15.fields import VALUE_LIMIT
from euromap.e15.shipped import DATA, read_shipped

ProfileName = Literal["standard", "netstal"]
PROFILE_NAMES: tuple[ProfileName, ...] = get_args(ProfileName)
VariableType = Literal["number", "text"]

_Line = Annotated[str, Field(max_length=200)]
_TwoDigits = Annotated[int, Field(ge=0, le=99)]


class VariableInfo(BaseModel):
    model_config = DATA

    type: VariableType | None = None
    description: _Line = ""
    unit: str = Field("", max_length=20)
    meaning: str = Field("", max_length=64)
    width: int | None = Field(None, ge=1, le=VALUE_LIMIT)
    """The characters that a write may use; without it, as many as the machine shows."""


class SpcParameter(BaseModel):
    model_config = DATA

    numbers: tuple[_TwoDigits, ...] = Field(min_length=1, max_length=2)
    description: _Line = ""
    unit: str = Field("", max_length=20)


class Condition(BaseModel):
    model_config = DATA

    variable: str
    value: float


class Profile(BaseModel):
    """As read from a file, it holds only what differs from the one that it `extends`."""

    model_config = DATA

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
    variables: dict[str, VariableInfo] = {}
    alarms: dict[str, _Line] = {}
    reasons: dict[_TwoDigits, _Line] = {}
    spc: dict[Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,63}$")], SpcParameter] = {}
    manufacturers: dict[int, _Line] = {}

    def completed(self) -> "Profile":
        """With all that it inherits. Tables are merged entry by entry."""
        base = shipped_profile(self.extends)
        changes = {name: getattr(self, name) for name in self.model_fields_set}
        for name, value in changes.items():
            if isinstance(value, dict):
                changes[name] = getattr(base, name) | value
        return base.model_copy(update=changes)

    def variable(self, name: str) -> VariableInfo:
        info = self.variables.get(name) or self.variables.get(name.partition(".")[0], _UNKNOWN)
        if info.type is None and name.startswith(self.number_prefixes):
            return info.model_copy(update={"type": "number"})
        return info

    def alarm(self, number: str) -> str | None:
        return self.alarms.get(number) or self.alarms.get(number.lstrip("0"))


_UNKNOWN = VariableInfo()


@cache
def shipped_profile(name: ProfileName) -> Profile:
    profile = Profile.model_validate(read_shipped(name))
    return profile if name == "standard" else profile.completed()


def profile_for(manufacturer_code: int | None) -> Profile:
    shipped = map(shipped_profile, PROFILE_NAMES)
    matching = (profile for profile in shipped if profile.manufacturer_code == manufacturer_code)
    return next(matching, shipped_profile("standard"))
