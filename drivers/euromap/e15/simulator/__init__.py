"""Injection moulding machines that speak EUROMAP 15 on the wire, by Netstal's rules."""

from euromap.e15.simulator.machine import SimulatedMachine
from euromap.e15.simulator.wire import Simulator

__all__ = ["SimulatedMachine", "Simulator"]
