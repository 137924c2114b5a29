"""EUROMAP 75 amplifiers in the plant model."""

from opcua_bridge.mirror.e75.link import E75Mirror

__all__ = ["E75Mirror"]
