"""An EUROMAP 75 link and its devices."""

import re
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from euromap.e75.address import DEFAULT_CYCLE, EthercatAddress, VaranAddress, parse_url
from euromap.e75.objects import CHANNEL_LIMIT, ByteOrder
from euromap.e75.profile import Profile
from opcua_bridge.config.base import Keyword, Name, OneOrMore, Section
from opcua_bridge.config.link import DeviceConfig, LinkConfig
from opcua_bridge.config.reader import from_file

CURVE_LIMIT = 100_000
"""The most samples in a shot's curve."""

_BUILT_IN = Profile()


def _bit_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
        raise ValueError("a bit's name is a letter, then up to 39 letters, digits and `_`")
    return name


def _distinct(bits: Mapping[int, str]) -> Mapping[int, str]:
    if len(set(bits.values())) < len(bits):
        raise ValueError("two bits have the same name")
    return bits


_Bit = Annotated[int, Field(ge=0, le=15)]
_Bits = Annotated[tuple[_Bit, ...], OneOrMore]
_BitNames = Annotated[
    Mapping[_Bit, Annotated[str, AfterValidator(_bit_name)]], AfterValidator(_distinct)
]
_ChannelNumber = Annotated[int, Field(ge=1, le=CHANNEL_LIMIT)]


class ProfileFile(Section):
    """A key that is given replaces the built-in one."""

    status_bits: _BitNames = Field(default_factory=lambda: dict(_BUILT_IN.status_bits))
    invalid_bits: _Bits = _BUILT_IN.invalid_bits
    range_bits: _Bits = _BUILT_IN.range_bits
    alarm_bits: _Bits = _BUILT_IN.alarm_bits
    control_bits: _BitNames = Field(default_factory=dict)
    sensor_types: Mapping[
        Annotated[int, Field(ge=0, le=0xFFFF)], Annotated[str, Field(max_length=80)]
    ] = Field(default_factory=lambda: dict(_BUILT_IN.sensor_types))

    def build(self) -> Profile:
        return Profile(**dict(self), assumed="status_bits" not in self.model_fields_set)


class ChannelConfig(Section):
    description: str = Field("", max_length=200)
    unit: str | None = Field(None, max_length=20)
    digits: int | None = Field(None, ge=0, le=9)


class ShotConfig(Section):
    trigger: Annotated[Literal["level", "status", "alarm"], Keyword] = "level"
    channel: _ChannelNumber | None = None
    """Whose level or status cuts all channels. None: each is cut by its own."""
    level: float | None = None
    """None: a share of the span."""
    bit: _Bit | None = None
    before: float = Field(0.2, ge=0, le=10)
    after: float = Field(0.5, ge=0, le=60)
    limit: float = Field(60.0, gt=0, le=3600)

    @model_validator(mode="after")
    def _fits_the_trigger(self) -> Self:
        if (self.trigger == "status") != (self.bit is not None):
            raise ValueError("`trigger: status` and `bit` need each other")
        if self.trigger != "level" and self.level is not None:
            raise ValueError("`level` belongs to `trigger: level`")
        if self.before + self.after >= self.limit:
            raise ValueError("`limit` must be more than `before` and `after` together")
        return self


class E75Device(DeviceConfig):
    address: int = Field(ge=1, le=239)
    profile: Annotated[ProfileFile, from_file(ProfileFile)] = ProfileFile()
    """Read from the file that the config names, so that an edit of it is a change of config."""
    channels: Mapping[_ChannelNumber, ChannelConfig] = {}
    shot: ShotConfig = ShotConfig()


class E75Link(LinkConfig):
    protocol: Literal["euromap75"]
    cycle: float | None = Field(None, ge=0.00025, le=1)
    """None: the bus's own default."""
    block: float = Field(0.25, ge=0.02, le=2)
    timeout: float = Field(1.0, ge=0.05, le=5)
    byte_order: Annotated[ByteOrder, Keyword] = "little"
    devices: Mapping[Name, E75Device] = Field(min_length=1)

    @field_validator("url")
    @classmethod
    def _reachable(cls, url: str) -> str:
        parse_url(url)
        return url

    @model_validator(mode="after")
    def _fits_the_bus(self) -> Self:
        address = parse_url(self.url)
        if len(self.devices) > 1 and not isinstance(address, EthercatAddress):
            raise ValueError("this url leads to one amplifier; give each a link of its own")
        if self.byte_order != "little" and not isinstance(address, VaranAddress):
            raise ValueError("`byte_order` is for VARAN only: the other buses are little-endian")
        for name, device in self.devices.items():
            given = "limit" in device.shot.model_fields_set
            if given and round(device.shot.limit / self.period) > CURVE_LIMIT:
                raise ValueError(
                    f"a curve has at most {CURVE_LIMIT} samples, so at this cycle the "
                    f"`shot.limit` of {name} can be {CURVE_LIMIT * self.period:g} s"
                )
        return self

    @property
    def period(self) -> float:
        return self.cycle or DEFAULT_CYCLE[type(parse_url(self.url))]
