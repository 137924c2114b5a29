"""A EUROMAP 63 link and its one machine."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator

from euromap.e63.directory import parse_directory_url
from euromap.e63.jobs import LONGEST_PERIOD
from euromap.e63.master import HOST_ID, TIMEOUT
from euromap.e63.profile import Profile, check_pattern, standard_profile
from euromap.e63.syntax import find_encoding
from opcua_bridge.config.base import Keyword, Name, OneOrMore, Section
from opcua_bridge.config.reader import read_once
from opcua_bridge.protocols.base.config import DeviceConfig, LinkConfig
from opcua_bridge.protocols.base.keys import ByName, Named, TimeZone, named_by, refuse_repeats

TOKEN_LIMIT = 1000


def _profile(name: str, directory: Path) -> Profile:
    return read_once(Profile, directory / name).completed()


def _encoding(name: str) -> str:
    if found := find_encoding(name):
        return found
    raise ValueError(f"{name!r} is not a code page such as 850, 1252 or utf-8")


def _sessions(value: Any) -> Any:
    """`2`, `1-3` or `[1, 2]`."""
    numbers: list[int] = []
    for part in value if isinstance(value, list | tuple) else str(value).split(","):
        match = re.fullmatch(r"\s*(\d{1,4})\s*(?:-\s*(\d{1,4})\s*)?", str(part), re.ASCII)
        if not match or int(match[1]) > int(match[2] or match[1]):
            raise ValueError(f"{part!r} is not a session number or a range within 0-9999")
        numbers += range(int(match[1]), int(match[2] or match[1]) + 1)
    return tuple(sorted(set(numbers)))


class VariableConfig(Section):
    name: Annotated[str, AfterValidator(check_pattern)]
    type: Annotated[Literal["number", "text", "boolean"], Keyword] | None = None
    description: str = Field("", max_length=200)
    unit: str = Field("", max_length=20)
    meaning: str = Field("", max_length=64)
    write_while_producing: bool = False


_Variable = Annotated[
    VariableConfig,
    BeforeValidator(lambda value: {"name": value} if isinstance(value, str) else value),
]


class E63Device(DeviceConfig):
    poll: float = Field(2.0, ge=0, le=LONGEST_PERIOD)
    variables: Annotated[tuple[_Variable, ...], OneOrMore] = Field((), max_length=TOKEN_LIMIT)
    profile: Annotated[Named, named_by(_profile), ByName] | None = None
    cyclic: bool = True
    """False: no job goes on running, and one record is asked for at each poll."""
    time_zone: TimeZone | None = None
    set_clock_every: float | None = Field(None, ge=1, le=366 * 86400)

    @property
    def chosen_profile(self) -> Profile:
        return self.profile.content if self.profile else standard_profile()

    @field_validator("variables")
    @classmethod
    def _distinct(cls, variables: tuple[VariableConfig, ...]) -> tuple[VariableConfig, ...]:
        refuse_repeats([variable.name for variable in variables])
        return variables

    @field_validator("set_clock_every")
    @classmethod
    def _changes_the_machine(cls, value: float | None, info: ValidationInfo) -> float | None:
        if value is not None and not info.data.get("writable", True):
            raise ValueError("this changes the machine, and needs `writable: true`")
        return value


class E63Link(LinkConfig):
    exclusive_urls: ClassVar[tuple[str, ...]] = ("/", "file:")

    protocol: Literal["euromap63"]
    timeout: float = Field(TIMEOUT, gt=0, le=600)
    sessions: Annotated[tuple[int, ...], BeforeValidator(_sessions)] = ()
    host_id: int = Field(HOST_ID, ge=10, le=99)
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    machine_path: str = Field("", max_length=240)
    devices: Mapping[Name, E63Device] = Field(min_length=1)

    @field_validator("url")
    @classmethod
    def _directory(cls, url: str) -> str:
        parse_directory_url(url)
        return url

    @field_validator("machine_path")
    @classmethod
    def _plain(cls, path: str) -> str:
        if not path.isprintable() or '"' in path:
            raise ValueError("a path cannot hold a quote or a control character")
        return path

    @field_validator("devices")
    @classmethod
    def _one(cls, devices: Mapping[str, E63Device]) -> Mapping[str, E63Device]:
        if len(devices) > 1:
            raise ValueError("a session directory has one machine; give each a link of its own")
        return devices
