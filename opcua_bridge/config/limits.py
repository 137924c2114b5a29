"""What one server lets its clients use."""

from opcua_bridge.config.base import Section


class Limits(Section):
    connections: int = 100
