"""An EUROMAP 17 link and its devices."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_core import InitErrorDetails

from euromap.e17 import Timing
from euromap.e17.profile import Mnemonic, Profile
from euromap.link import LineSettings
from opcua_bridge.config.base import Keyword, Name, OneOrMore, Section
from opcua_bridge.config.reader import from_file
from opcua_bridge.protocols.base.config import DeviceConfig, StreamLinkConfig


def _channels(value: Any) -> tuple[int, ...]:
    """`[1, 2, 5-8]`, with or without the brackets."""
    found: set[int] = set()
    for item in value if isinstance(value, list | tuple) else str(value).split(","):
        match = re.fullmatch(r"\s*(\d{1,2})(?:-(\d{1,2}))?\s*", str(item), re.ASCII)
        if not match or not 0 < int(match[1]) <= int(match[2] or match[1]):
            raise ValueError(f"{item!r} is not a channel or a range of channels within 1-99")
        found.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return tuple(sorted(found))


def _subject(key: str) -> str:
    match = re.fullmatch(r"(?:(\d{1,2})\.)?([A-Za-z0-9]{2})", key, re.ASCII)
    if not match:
        raise ValueError(f"{key!r} is not a mnemonic (SA), or a channel and a mnemonic (03.SA)")
    return f"{int(match[1]):02}.{match[2]}" if match[1] else key


_DataSetName = Annotated[str, Field(min_length=1, max_length=64)]


class OnRequest(Section):
    """All that a device may get by asking for it (5.2)."""

    values: Mapping[Annotated[str, AfterValidator(_subject)], str] = {}
    """As text: a parameter's type is known only once the device is."""
    download: _DataSetName | None = None
    upload: _DataSetName | None = None

    @property
    def changes_device(self) -> bool:
        return bool(self.values or self.download)


class E17Device(DeviceConfig):
    address: int = Field(ge=0, le=99)
    slow_poll: float = Field(10.0, ge=0, le=86400)
    profile: Annotated[Profile | None, from_file(Profile)] = None
    """Read from the file that the config names, so that an edit of it is a change of config."""
    type: int | None = Field(None, ge=1, le=999)
    parameters: Annotated[tuple[Mnemonic, ...], OneOrMore] | None = None
    channels: Annotated[tuple[int, ...], BeforeValidator(_channels)] | None = None
    units: Annotated[Literal["metric", "imperial"], Keyword] = "metric"
    on_request: OnRequest = OnRequest()

    @field_validator("serial_number")
    @classmethod
    def _not_reported(cls, value: str | None) -> None:
        if value is not None:
            raise ValueError("an EUROMAP 17 device reports no serial number: remove this key")

    @field_validator("on_request")
    @classmethod
    def _allowed(cls, value: OnRequest, info: ValidationInfo) -> OnRequest:
        if value.changes_device and info.data.get("writable") is False:
            raise ValueError("`values` and `download` change the device: add `writable: true`")
        return value


class E17Link(StreamLinkConfig):
    protocol: Literal["euromap17"]
    mode: Annotated[Literal["master", "listen"], Keyword] = "master"
    timeout: float = Field(Timing.timeout, ge=0.01, le=5)
    retries: int = Field(Timing.retries, ge=0, le=3)
    probe: float = Field(8.0, ge=0.01, le=3600)
    devices: Mapping[Name, E17Device] = Field(min_length=1)

    @model_validator(mode="after")
    def _nothing_to_send(self) -> Self:
        cause = {"error": ValueError("a link with `mode: listen` never transmits: remove this key")}
        mistakes = [
            InitErrorDetails(type="value_error", loc=("devices", name, key), input=None, ctx=cause)
            for name, device in self.devices.items()
            for key in ("writable", "remote_start", "on_request")
            if getattr(device, key) != E17Device.model_fields[key].default
        ]
        if mistakes and self.mode == "listen":
            raise ValidationError.from_exception_data(type(self).__name__, mistakes)
        return self

    @property
    def line(self) -> LineSettings:
        return replace(super().line, listen_only=self.mode == "listen")

    @property
    def timing(self) -> Timing:
        return Timing(self.timeout, self.retries, busy_delay=self.timeout / 4)
