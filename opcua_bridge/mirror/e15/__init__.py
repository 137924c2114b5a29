"""EUROMAP 15 machines in the plant model."""

from opcua_bridge.mirror.e15.mirror import E15Mirror

__all__ = ["E15Mirror"]
