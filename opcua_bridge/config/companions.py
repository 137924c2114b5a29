"""The standard models (EUROMAP 77 and 82, DI) beside the native tree."""

from opcua_bridge.config.base import Section


class CompanionConfig(Section):
    """A device's `companion` key."""
