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

_MODULES = {
    "Amplifier": "amplifier",
    "Channel": "amplifier",
    "Cycles": "samples",
    "Emergency": "messages",
    "Lost": "messages",
    "Master": "master",
    "Model": "simulator.device",
    "Ready": "messages",
    "SdoAbort": "aborts",
    "Simulator": "simulator.control",
    "StateChanged": "messages",
}


# On first use, so that the worker and simulator processes do without asyncio's memory.
def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
