"""Why a machine may have said no: a negative acknowledgement gives no reason."""

from collections.abc import Sequence

from opcua_bridge.model import Device, Quality, Value
from opcua_bridge.model.kinds import PointDeclaration, machine
from opcua_bridge.model.kinds.machine import Control, Mode, Production

_NO_HOST = "the machine does not take this from a host just now; check its remote control settings"
_NO_JOBS = "the machine is not set to production with a job"


def likely_cause(device: Device, path: str, inputs: Sequence[Value], *, netstal: bool) -> str:
    """The clauses are those of Netstal's manual. For other makes they are the best guess."""
    producing = _good(device, machine.PRODUCTION) == Production.producing
    mode = _good(device, machine.MODE)
    no_jobs = _NO_JOBS + "; see its parameter C330" * netstal
    if path == machine.LOAD_JOB.path and not producing and mode != Mode.set_up:
        return no_jobs  # 4.2
    if path == machine.LOAD_TARGET.path:  # 4.4
        if not all(inputs):
            return "the target is zero"
        if inputs[0] != 1:
            return "the machine takes one lot only, unless it changes pallets automatically"
        if netstal or not producing:
            return no_jobs
    if path == machine.CONTROL_PRODUCTION.path:
        return _control(device, inputs[0], producing, mode, netstal)
    if path == machine.SET_CLOCK.path:
        return "the machine does not let a host set its clock, or not to this time"
    if path == "PresetCounters" and netstal:
        return "this make of machine does not let a host set its counters"  # 7.2
    if path == "ActivateLicence":
        return "the licence is not valid for this machine"
    if path.startswith(machine.SAMPLED):
        return "the machine's sampling is not set up, or not in a state that allows this"
    if path.startswith(("Read", "Describe")):
        return "the machine does not have this data just now"
    return machine.likely_cause(device, path) or _NO_HOST


def _control(device: Device, command: Value, producing: bool, mode: Value, netstal: bool) -> str:
    if command in (Control.stop, Control.shut_down):
        return "the machine does not allow remote control" if producing else "it is not producing"
    if command == Control.start and netstal:
        return "this make of machine has no remote start, only the start-up"  # 7.1
    if producing:
        return "the machine is producing already"
    if _good(device, machine.ALARMS):
        return "the machine has an alarm"
    if mode not in (None, Mode.automatic):
        return "the machine is not in automatic mode"
    return "the machine is not ready, or does not allow remote control"


def _good(device: Device, declared: PointDeclaration) -> Value:
    point = declared.of(device)
    return point.value if point and point.quality is Quality.Good else None
