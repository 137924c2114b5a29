"""How much history is kept."""

from pydantic import Field

from opcua_bridge.config.base import Section


class HistoryConfig(Section):
    enabled: bool = True
    days: float = Field(30, gt=0, le=3660)
    """Of recording: neither a step of the clock nor the time that the bridge is off counts."""
    megabytes: float = Field(2000, ge=1, le=1_000_000)
