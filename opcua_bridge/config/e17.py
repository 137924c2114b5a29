"""An EUROMAP 17 link and its devices."""

from collections.abc import Mapping
from typing import Literal

from pydantic import Field

from opcua_bridge.config.base import Name
from opcua_bridge.config.link import DeviceConfig, StreamLinkConfig


class E17Device(DeviceConfig):
    address: int = Field(ge=0, le=99)


class E17Link(StreamLinkConfig):
    protocol: Literal["euromap17"]
    devices: Mapping[Name, E17Device] = Field(min_length=1)
