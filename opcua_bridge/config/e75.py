"""An EUROMAP 75 link and its devices."""

from collections.abc import Mapping
from typing import Literal

from pydantic import Field

from opcua_bridge.config.base import Name
from opcua_bridge.config.link import DeviceConfig, LinkConfig


class E75Device(DeviceConfig):
    address: int = Field(ge=1, le=99)


class E75Link(LinkConfig):
    protocol: Literal["euromap75"]
    devices: Mapping[Name, E75Device] = Field(min_length=1)
