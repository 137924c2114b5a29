"""EUROMAP 75 measuring amplifiers over EtherCAT, POWERLINK and VARAN."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from euromap.e75.aborts import SdoAbort
    from euromap.e75.amplifier import Amplifier, Channel
    from euromap.e75.master import Master
    from euromap.e75.messages import Emergency, Lost, Ready, StateChanged
    from euromap.e75.samples import Cycles
    from euromap.e75.simulator.control import Simulator
    from euromap.e75.simulator.device import Model

__all__ = [
    "Amplifier",
    "Channel",
    "Cycles",
    "Emergency",
    "Lost",
    "Master",
    "Model",
    "Ready",
    "SdoAbort",
    "Simulator",
    "StateChanged",
]

_MODULES = "aborts messages samples simulator.device master amplifier simulator.control"


# On first use, so that the worker and simulator processes do without asyncio's memory.
def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    modules = (import_module(f"{__name__}.{each}") for each in _MODULES.split())
    return next(getattr(module, name) for module in modules if hasattr(module, name))
