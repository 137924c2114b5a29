"""An EUROMAP 15 link and its devices."""

from collections.abc import Mapping
from typing import Literal

from pydantic import Field

from opcua_bridge.config.base import Name
from opcua_bridge.config.link import DeviceConfig, StreamLinkConfig


class E15Device(DeviceConfig):
    address: int = Field(ge=1, le=99)


class E15Link(StreamLinkConfig):
    protocol: Literal["euromap15"]
    devices: Mapping[Name, E15Device] = Field(min_length=1)
