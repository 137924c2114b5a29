"""EUROMAP 17 devices in the plant model."""

from opcua_bridge.mirror.e17.mirror import E17Mirror

__all__ = ["E17Mirror"]
