"""Profiles: what the mnemonics mean. We lack the annex that lists them.

A device's profile is the shipped ones for its type, then what it says in DE, then the user's own.
Each overrides only the keys that it sets.
"""

import sys
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Annotated, Any, Literal, Self

import yaml
from pydantic import AfterValidator, Field, PlainValidator, field_validator

from euromap.e17.records import Direction, Extension
from euromap.e17.values import Form
from euromap.handwritten import Handwritten


def _mnemonic(text: str) -> str:
    if not (len(text) == 2 and text.isascii() and text.isalnum()):
        raise ValueError(f"{text!r} is not a mnemonic: two letters or digits")
    return text


def _rising(limits: tuple[float, float]) -> tuple[float, float]:
    if limits[0] > limits[1]:
        raise ValueError("limits are [lowest, highest]")
    return limits


def _fahrenheit(celsius: float) -> float:
    most = sys.float_info.max
    return max(-most, min(round(celsius * 1.8 + 32, 6), most))


def _rate(value: Any) -> float | str:
    if (word := str(value).strip().lower()) in ("normal", "slow"):
        return word
    try:
        if 0 <= (seconds := float(value)) <= 86400:
            return seconds
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{value!r} is not normal, slow, or seconds from 0 to 86400")


Mnemonic = Annotated[str, AfterValidator(_mnemonic)]
_Limits = Annotated[tuple[float, float], AfterValidator(_rising)]
_Text = Annotated[str, Field(max_length=200)]
_Unit = Annotated[str, Field(max_length=16)]
_Meaning = Annotated[str, Field(pattern=r"^[a-z0-9_]{0,64}$")]


class _Entry(Handwritten):
    def overlaid(self, other: Self) -> Self:
        changes = {key: getattr(other, key) for key in other.model_fields_set}
        if "meaning" in changes:  # who names a meaning vouches for it
            changes.setdefault("assumed", False)
        return self.model_copy(update=changes)


class Bit(_Entry):
    name: str = Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,63}$")
    description: _Text = ""
    meaning: _Meaning = ""
    assumed: bool = False
    error: bool = False
    """An alarm, while it is set."""
    starts_movement: bool = False


class Scale(_Entry):
    unit: _Unit = ""
    limits: _Limits | None = None


class Parameter(_Entry):
    name: _Text = ""
    description: _Text = ""
    type: Form = Form.number
    unit: _Unit = ""
    limits: _Limits | None = None
    imperial: Scale | None = None
    access: Direction = Direction.read_write
    scope: Literal["device", "channel", "any"] = "any"
    poll: Annotated[float | Literal["normal", "slow"], PlainValidator(_rate)] = "normal"
    meaning: _Meaning = ""
    assumed: bool = False
    bits: Mapping[Annotated[int, Field(ge=0, le=31)], Bit] = {}

    @field_validator("bits")
    @classmethod
    def _distinct(cls, bits: Mapping[int, Bit]) -> Mapping[int, Bit]:
        if len({bit.name for bit in bits.values()}) < len(bits):
            raise ValueError("two bits have the same name")
        return bits

    def overlaid(self, other: Self) -> Self:
        names = {bit.name for bit in other.bits.values()}
        bits = {number: bit for number, bit in self.bits.items() if bit.name not in names}
        for number, bit in other.bits.items():
            bits[number] = self.bits.get(number, bit).overlaid(bit)
        merged = super().overlaid(other)
        form = Form.word if bits else merged.type
        return merged.model_copy(update={"bits": dict(sorted(bits.items())), "type": form})

    def scale(self, imperial: bool) -> Scale:
        """The unit and limits that hold while UN says metric, or imperial (6)."""
        scale = Scale(unit=self.unit, limits=self.limits)
        if imperial and self.unit == "°C":
            limits = self.limits and tuple(map(_fahrenheit, self.limits))
            scale = Scale.model_validate({"unit": "°F", "limits": limits})
        return scale.overlaid(self.imperial) if imperial and self.imperial else scale


class Transfers(_Entry):
    """Clause 4 gives UL and DL as examples, and leaves the rest open."""

    upload: Mnemonic = "UL"
    download: Mnemonic = "DL"
    named: bool = True
    """Whether P1 to P8 hold the data set's name, or blanks."""
    eot_before_each_block: bool = False


class Profile(_Entry):
    format: int = Field(1, ge=1, le=1)
    parameters: Mapping[Mnemonic, Parameter] = {}
    transfers: Transfers = Transfers()
    sign_leads: bool = False
    """The device writes -12 as `-0000012`, and not with the minus in place of the point (1.2.3)."""

    def overlaid(self, other: Self) -> Self:
        parameters = dict(self.parameters)
        for mnemonic, entry in other.parameters.items():
            parameters[mnemonic] = self.parameter(mnemonic).overlaid(entry)
        transfers = self.transfers.overlaid(other.transfers)
        merged = super().overlaid(other)
        return merged.model_copy(update={"parameters": parameters, "transfers": transfers})

    def parameter(self, mnemonic: str) -> Parameter:
        """Of a mnemonic that it does not know, a number that may be read and written."""
        return self.parameters.get(mnemonic) or Parameter()


@cache
def _load(name: str) -> Any:
    text = files("euromap.e17").joinpath(f"profiles/{name}.yaml").read_text("utf-8")
    return yaml.load(text, yaml.BaseLoader)  # every scalar as text: `ON` is a mnemonic


def _type_entry(device_type: int) -> Any:
    return _load("types").get(f"{device_type:03}") or _load("types")["other"]


def is_known(device_type: int) -> bool:
    """Whether clause 7 lists the type."""
    return f"{device_type:03}" in _load("types")


def type_name(device_type: int) -> str:
    return str(_type_entry(device_type)["name"])


def short_type_name(device_type: int) -> str:
    return str(_type_entry(device_type)["short"])


def manufacturer_name(code: int) -> str:
    """For a person only: the codes could not be read in our copy of clause 7."""
    names = _load("manufacturers")
    if not 0 < code <= len(names):
        return f"{'unknown' if code else 'not registered'} (code {code:03})"
    return f"{names[code - 1]} (code {code:03}, name unsure)"


def profile_for(
    device_type: int, extensions: tuple[Extension, ...] = (), own: Profile | None = None
) -> Profile:
    profile = Profile()
    for name in ("common", *_type_entry(device_type)["profiles"]):
        profile = profile.overlaid(Profile.model_validate(_load(name)))
    # A manufacturer's own mnemonic owes nothing to one that we assume of the same letters.
    kept = {key: entry for key, entry in profile.parameters.items() if not entry.assumed}
    parameters = dict(profile.parameters)
    for extension in extensions:
        said = {"name": extension.text, "unit": extension.unit, "access": extension.access}
        known = kept.get(extension.mnemonic, Parameter())
        parameters[extension.mnemonic] = known.model_copy(
            update={key: value for key, value in said.items() if value}
        )
    profile = profile.model_copy(update={"parameters": parameters})
    return profile.overlaid(own) if own else profile
