"""What the links and devices of all protocols have in common."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import (
    Field,
    PlainValidator,
    StringConstraints,
    TypeAdapter,
    ValidationError,
    field_validator,
)

from euromap.link import LineSettings
from euromap.link.address import Parity, parse_url
from opcua_bridge.config.base import Keyword, Name, Section, keyword
from opcua_bridge.config.companions import CompanionConfig

SerialNumber = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)
]


class DeviceConfig(Section):
    address: int | None = None
    """A protocol with several devices on a link requires it."""
    description: str = Field("", max_length=200)
    poll: float = Field(1.0, ge=0, le=86400)
    writable: bool = False
    remote_start: bool = False
    serial_number: SerialNumber | None = None
    command_tags: bool | None = None
    """None: as the top level says."""
    previous_names: tuple[Name, ...] = Field((), max_length=100)
    companion: CompanionConfig = CompanionConfig()


class LinkConfig(Section):
    exclusive_urls: ClassVar[tuple[str, ...]] = ("/",)
    """How the URLs begin that only one link can have open."""

    protocol: str
    url: str
    devices: Mapping[str, DeviceConfig]


def previous_names(links: Mapping[str, LinkConfig]) -> dict[str, str]:
    """Each name that a device had before, and its name now."""
    devices = (each for link in links.values() for each in link.devices.items())
    return {old: name for name, device in devices for old in device.previous_names}


def _echo(value: Any) -> bool | Literal["auto"]:
    if keyword(value) == "auto":
        return "auto"
    try:
        return TypeAdapter(bool).validate_python(value)
    except ValidationError:
        raise ValueError(f"{value!r} is not auto, true or false") from None


class StreamLinkConfig(LinkConfig):
    """A serial port or a TCP connection."""

    baud: int = Field(9600, ge=50, le=4_000_000)
    parity: Annotated[Parity, Keyword] = "even"
    echo: Annotated[bool | Literal["auto"], PlainValidator(_echo)] = "auto"
    rs485: bool = False
    gap: float = Field(0.0, ge=0, le=5)

    @field_validator("url")
    @classmethod
    def _reachable(cls, url: str) -> str:
        parse_url(url)
        return url

    @property
    def line(self) -> LineSettings:
        return LineSettings(self.baud, self.parity, self.echo, self.rs485, self.gap)
