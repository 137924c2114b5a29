"""An EUROMAP 75 link and its devices."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, field_validator, model_validator

from euromap.e75.address import (
    ADDRESS_LIMIT,
    DEFAULT_CYCLE,
    EthercatAddress,
    VaranAddress,
    parse_url,
)
from euromap.e75.objects import CHANNEL_LIMIT, ByteOrder, Key
from euromap.e75.profile import Profile
from euromap.e75.sources import TYPES, Source
from opcua_bridge.config.base import Keyword, Name, OneOrMore, Section
from opcua_bridge.config.reader import from_file
from opcua_bridge.protocols.base.config import DeviceConfig, LinkConfig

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


def _object(text: Any) -> Key:
    match = re.fullmatch(r"([0-9a-f]{4})h/(?:([0-9a-f]{1,2})h|([0-9]{1,3}))", str(text).lower())
    if match:
        index, sub = int(match[1], 16), int(match[2], 16) if match[2] else int(match[3])
        if index >= 0x1000 and sub <= 0xFF:
            return index, sub
    raise ValueError(
        f"{text!r} is no object; write an index from 1000h on and a sub-index up to 255, "
        "as in 6000h/17 or 6000h/11h"
    )


def _type(name: str) -> str:
    if name not in TYPES:
        raise ValueError(f"{name!r} is not one of {', '.join(TYPES)}")
    return name


_Object = Annotated[Key, PlainValidator(_object)]
_Bit = Annotated[int, Field(ge=0, le=15)]
_Bits = Annotated[tuple[_Bit, ...], OneOrMore]
_BitNames = Annotated[
    Mapping[_Bit, Annotated[str, AfterValidator(_bit_name)]], AfterValidator(_distinct)
]
_ChannelNumber = Annotated[int, Field(ge=1, le=CHANNEL_LIMIT)]


class ChannelSource(Section):
    """Where a device with objects of its own has a channel."""

    value: _Object
    type: Annotated[str, Keyword, AfterValidator(_type)]
    status: Annotated[tuple[_Object, ...], OneOrMore] = Field((), max_length=16)
    scale: float = Field(1.0, allow_inf_nan=False)
    offset: float = Field(0.0, allow_inf_nan=False)
    unit: str = Field("", max_length=20)

    @field_validator("scale")
    @classmethod
    def _keeps_the_value(cls, scale: float) -> float:
        if not 1e-30 <= abs(scale) <= 1e30:
            raise ValueError("a scale is 1e-30 to 1e30, with either sign")
        return scale

    def build(self) -> Source:
        kind, bits = TYPES[self.type]
        return Source(self.value, kind, bits, self.status, self.scale, self.offset, self.unit)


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
    channels: Mapping[_ChannelNumber, ChannelSource] = {}

    @field_validator("channels")
    @classmethod
    def _no_gaps(cls, channels: Mapping[int, ChannelSource]) -> Mapping[int, ChannelSource]:
        if max(channels, default=0) != len(channels):
            raise ValueError("number the channels from 1, without gaps")
        return channels

    def build(self) -> Profile:
        keys = dict(self)
        keys["channels"] = {number: each.build() for number, each in self.channels.items()}
        return Profile(**keys, assumed="status_bits" not in self.model_fields_set)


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
    address: int = Field(ge=1, le=ADDRESS_LIMIT)
    profile: Annotated[ProfileFile, from_file(ProfileFile)] = ProfileFile()
    """Read from the file that the config names, so that an edit of it is a change of config."""
    channels: Mapping[_ChannelNumber, ChannelConfig] = {}
    shot: ShotConfig = ShotConfig()


class E75Link(LinkConfig):
    exclusive_urls = ("ethercat:",)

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
            if device.profile.channels and isinstance(address, VaranAddress):
                raise ValueError(
                    f"VARAN's mapping is fixed, so the profile of {name} cannot have `channels`"
                )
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
