"""The MQTT uplink."""

from opcua_bridge.config.base import Section


class UplinkConfig(Section):
    url: str
