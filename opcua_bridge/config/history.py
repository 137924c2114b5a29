"""How much history is kept."""

from opcua_bridge.config.base import Section


class HistoryConfig(Section):
    enabled: bool = True
