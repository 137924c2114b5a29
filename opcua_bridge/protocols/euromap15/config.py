"""An EUROMAP 15 link and its devices."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from euromap.e15.assumed import LayoutFile, Layouts, shipped_layouts
from euromap.e15.fields import LARGEST_SIZE, STANDARD_SIZE, VALUE_LIMIT, Encoding
from euromap.e15.framing import largest_telegram
from euromap.e15.master import TIMEOUT
from euromap.e15.profile import PROFILE_NAMES, Profile, VariableInfo, VariableType, shipped_profile
from euromap.e15.spc import SpcPlan
from euromap.e15.telegrams import LICENCE_LIMIT
from euromap.e15.variables import check_name
from opcua_bridge.config.base import Keyword, Name, OneOrMore, Section, keyword
from opcua_bridge.config.reader import read_once
from opcua_bridge.protocols.base.config import DeviceConfig, StreamLinkConfig
from opcua_bridge.protocols.base.keys import ByName, Named, TimeZone, named_by, refuse_repeats
from opcua_bridge.protocols.euromap15.framing_option import FramingKey

T = TypeVar("T")

VARIABLE_LIMIT = 500
_SPC_DEFAULT = (
    "InjectionTime",
    "MeteringTime",
    "CycleTime",
    "MeltCushion",
    "ChangeoverPosition",
    "InjectionStartPosition",
    "MaxHydraulicPressure",
    "MaxCavityPressure",
    "FlowIndex",
    "CycleCounter",
)


def _profile(name: str, directory: Path) -> Profile:
    for shipped in PROFILE_NAMES:
        if keyword(name) == shipped:
            return shipped_profile(shipped)
    try:
        (directory / name).stat()
    except OSError:
        known = ", ".join(PROFILE_NAMES)
        raise ValueError(f"{name!r} is neither a file nor one of {known}") from None
    return read_once(Profile, directory / name).completed()


def _licence(name: str, directory: Path) -> bytes:
    try:
        with (directory / name).open("rb") as file:
            data = file.read(LICENCE_LIMIT + 1)
    except OSError as error:
        raise ValueError(f"cannot read {name}: {error.strerror}") from None
    if not 0 < len(data) <= LICENCE_LIMIT:
        raise ValueError(f"a licence file has 1 to {LICENCE_LIMIT} bytes")
    return data


def _switch(value: Any) -> Any:
    """`spc: true` stands for the defaults."""
    if not isinstance(value, str | bool):
        return value
    try:
        return {} if TypeAdapter(bool).validate_python(value) else None
    except ValidationError:
        raise ValueError(f"needs true, false or settings below it, not {value!r}") from None


class VariableConfig(Section):
    name: Annotated[str, AfterValidator(check_name)]
    type: Annotated[VariableType, Keyword] | None = None
    description: str = Field("", max_length=200)
    unit: str = Field("", max_length=20)
    meaning: str = Field("", max_length=64)
    width: int | None = Field(None, ge=1, le=VALUE_LIMIT)
    write_while_producing: bool = False
    on_request: str | None = Field(None, min_length=1, max_length=VALUE_LIMIT)
    """What the machine is sent when it asks for this variable."""

    def over(self, info: VariableInfo) -> VariableInfo:
        """What the profile says, where this entry says nothing."""
        given = {key: getattr(self, key) for key in VariableInfo.model_fields}
        return info.model_copy(update={key: value for key, value in given.items() if value})


class SpcConfig(Section):
    parameters: Annotated[tuple[str, ...], OneOrMore] = Field(_SPC_DEFAULT, min_length=1)
    sample_size: int = Field(1, ge=1, le=99)
    interval: int = Field(0, ge=0, le=99999)
    on_request: bool = False

    def plan(self, profile: Profile) -> SpcPlan:
        numbers = {name: profile.spc[name].numbers for name in self.parameters}
        return SpcPlan(numbers, self.sample_size, self.interval, self.on_request)


_Variable = Annotated[
    VariableConfig,
    BeforeValidator(lambda value: {"name": value} if isinstance(value, str) else value),
]


class E15Device(DeviceConfig):
    address: int = Field(ge=1, le=99)
    slow_poll: float = Field(10.0, gt=0, le=86400)
    profile: Annotated[Named, named_by(_profile), ByName] | None = None
    """Without it, the manufacturer code chooses."""
    variables: Annotated[tuple[_Variable, ...], OneOrMore] = Field((), max_length=VARIABLE_LIMIT)
    time_zone: TimeZone | None = None
    set_clock_every: float | None = Field(None, ge=1, le=366 * 86400)
    assumed_layouts: bool = False
    layouts: (
        Annotated[Named, named_by(lambda name, at: read_once(LayoutFile, at / name)), ByName] | None
    ) = None
    spc: Annotated[SpcConfig | None, BeforeValidator(_switch)] = None
    change_log: bool = False
    change_log_size: int | None = Field(None, ge=1, le=1000)
    encoding: Annotated[Encoding, Keyword] | None = None
    register_data_sets: bool = False
    telegram_size: int | None = Field(None, ge=STANDARD_SIZE, le=LARGEST_SIZE)
    licence: Annotated[Named, named_by(_licence), ByName] | None = None

    @property
    def chosen_profile(self) -> Profile | None:
        return self.profile.content if self.profile else None

    def load_layouts(self) -> Layouts:
        return Layouts(self.layouts.content) if self.layouts else shipped_layouts()

    @field_validator("profile", mode="before")
    @classmethod
    def _automatic(cls, value: Any) -> Any:
        return None if keyword(value) == "auto" else value

    @field_validator("variables")
    @classmethod
    def _distinct(cls, variables: tuple[VariableConfig, ...]) -> tuple[VariableConfig, ...]:
        refuse_repeats([variable.name for variable in variables])
        return variables

    @field_validator("set_clock_every", "change_log_size", "telegram_size", "licence", "spc")
    @classmethod
    def _changes_the_machine(cls, value: T, info: ValidationInfo) -> T:
        if value is not None and not info.data.get("writable", True):
            raise ValueError("this changes the machine, and needs `writable: true`")
        return value

    @field_validator("spc", "register_data_sets")
    @classmethod
    def _assumed(cls, value: T, info: ValidationInfo) -> T:
        if value and not (info.data.get("assumed_layouts", True) and info.data.get("writable", 1)):
            raise ValueError("this needs `assumed_layouts: true` and `writable: true`")
        return value

    @field_validator("spc")
    @classmethod
    def _collectable(cls, spc: SpcConfig | None, info: ValidationInfo) -> SpcConfig | None:
        if spc and info.data.keys() >= {"profile", "layouts"}:
            named, corrections = info.data["profile"], info.data["layouts"]
            profile = named.content if named else shipped_profile("standard")
            for name in spc.parameters:
                if name not in profile.spc:
                    raise ValueError(f"{name!r} is not one of {', '.join(profile.spc)}")
            layouts = Layouts(corrections.content) if corrections else shipped_layouts()
            spc.plan(profile).groups(layouts)
        return spc


class E15Link(StreamLinkConfig):
    protocol: Literal["euromap15"]
    framing: FramingKey
    timeout: float = Field(TIMEOUT, gt=0, le=TIMEOUT)
    devices: Mapping[Name, E15Device] = Field(min_length=1)

    @model_validator(mode="after")
    def _fits_framing(self) -> Self:
        largest = LARGEST_SIZE if self.framing == "auto" else largest_telegram(self.framing)
        for name, device in self.devices.items():
            if (device.telegram_size or 0) > largest:
                framing = "BITBUS" if self.framing == "bitbus" else "this framing"
                raise ValueError(f"{name}: {framing} allows a telegram_size of {largest}")
        return self
