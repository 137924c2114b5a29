"""Simulated EUROMAP 17 devices on a simulated line, for `euromap.link.serve_tcp` or `serve_pty`."""

from euromap.e17.simulator.bus import Faults, Simulator
from euromap.e17.simulator.equipment import HandlingDevice, TemperatureController
from euromap.e17.simulator.machine import Machine
from euromap.e17.simulator.slave import Register, Slave

__all__ = [
    "Faults",
    "HandlingDevice",
    "Machine",
    "Register",
    "Simulator",
    "Slave",
    "TemperatureController",
]
