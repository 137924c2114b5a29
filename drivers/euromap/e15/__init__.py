"""EUROMAP 15: injection moulding machines and their central computer, with Netstal's extensions."""

from euromap.e15 import spc, telegrams, transfer
from euromap.e15.assumed import LayoutFile, Layouts
from euromap.e15.errors import Cancelled, NotOptedIn, OutOfSequence, Unable
from euromap.e15.fields import Dialect, Variable
from euromap.e15.framing import Framing
from euromap.e15.layout import Telegram
from euromap.e15.master import Machine, Master
from euromap.e15.own_framing import OwnFraming
from euromap.e15.simulator import SimulatedMachine, Simulator
from euromap.e15.variables import Variables

__all__ = [
    "Cancelled",
    "Dialect",
    "Framing",
    "LayoutFile",
    "Layouts",
    "Machine",
    "Master",
    "NotOptedIn",
    "OutOfSequence",
    "OwnFraming",
    "SimulatedMachine",
    "Simulator",
    "Telegram",
    "Unable",
    "Variable",
    "Variables",
    "spc",
    "telegrams",
    "transfer",
]
