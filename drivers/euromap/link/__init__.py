"""Byte streams to devices, over a serial port or TCP, and hosts for simulated devices."""

from euromap.link.address import LineSettings
from euromap.link.hosting import Host, serve_pty, serve_tcp
from euromap.link.stream import Link

__all__ = ["Host", "LineSettings", "Link", "serve_pty", "serve_tcp"]
