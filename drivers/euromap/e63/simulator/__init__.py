"""A simulated machine, and its side of the file interface."""

from euromap.e63.simulator.interface import Simulator
from euromap.e63.simulator.machine import SimulatedMachine
from euromap.e63.simulator.quirks import Quirks

__all__ = ["Quirks", "SimulatedMachine", "Simulator"]
