"""An injection moulding machine. The EUROMAP 77 view and the console's card are made of these.

Its finished cycles are declared in `model.cycle`.
"""

import re
from dataclasses import replace
from enum import IntEnum, StrEnum
from functools import cache
from typing import TYPE_CHECKING

from opcua_bridge.model.command import ENGINEER, OPERATE, READ, Argument, Choice
from opcua_bridge.model.kinds import CommandDeclaration, PointDeclaration, datasets
from opcua_bridge.model.point import Point, PointSpec
from opcua_bridge.model.quality import Quality
from opcua_bridge.model.values import DataType

if TYPE_CHECKING:
    from opcua_bridge.model.device import Device

VARIABLES = "Variables."
"""Prefix of the variables that the config names."""
SAMPLED = "Spc."
"""Prefix of the values of the last sampled cycle, by their names in the `SpcSample` event."""
ALARM_PREFIX = "Machine"
"""Prefix of the keys of alarms that the machine reports."""
TIME_ZONE = "time_zone"
"""The key of the fact that names the time zone of the machine's clock."""
TARGET_LIMIT = 10**12
"""The numbers of a target are below this."""
_NUMBERS = (DataType.Double, DataType.Int32, DataType.UInt32, DataType.UInt64)


class Production(IntEnum):
    producing = 0
    preparation = 1
    target_reached = 2
    interrupted = 3
    waiting_for_job = 4
    waiting_for_production = 5


class Mode(IntEnum):
    set_up = 1
    manual = 2
    semi_automatic = 3
    automatic = 4


class Control(IntEnum):
    stop = 0
    start = 1
    start_up = 2
    shut_down = 3


class Meaning(StrEnum):
    """What a profile or the config can say that a variable or a sampled value is."""

    cycle_counter = "CycleCounter"
    machine_cycle_counter = "MachineCycleCounter"
    cycle_time = "CycleTime"
    injection_time = "InjectionTime"
    metering_time = "MeteringTime"
    melt_cushion = "MeltCushion"
    changeover_position = "ChangeoverPosition"
    injection_start_position = "InjectionStartPosition"
    max_hydraulic_pressure = "MaxHydraulicPressure"
    max_cavity_pressure = "MaxCavityPressure"
    flow_index = "FlowIndex"


def numeric_variables(device: "Device") -> list[Point]:
    """The polled variables that are single numbers."""
    return [
        point
        for path, point in device.points.items()
        if path.startswith(VARIABLES) and point.spec.type in _NUMBERS and not point.spec.array
    ]


def likely_cause(device: "Device", path: str) -> str:
    """Why a machine of any make may have refused the command at `path`, going by its status."""
    status, mode = (
        point.value if point and point.quality is Quality.Good else None
        for point in (PRODUCTION.of(device), MODE.of(device))
    )
    if path == datasets.START_UPLOAD.path:  # this is allowed during production
        return "the machine is busy with another transfer, or sends no data sets to a host"
    if status == Production.producing and path != SET_CLOCK.path:
        return "the machine is producing"
    if mode == Mode.set_up:
        return "the machine is in set-up mode"
    return ""


def alarm_key(number: str) -> str:
    """The key of the alarm that the machine shows with this number."""
    return ALARM_PREFIX + re.sub(r"[^A-Za-z0-9]", "_", number)


@cache
def reason_spec(texts: tuple[tuple[int, str], ...] = ()) -> PointSpec:
    """The spec of `REASON`, with the texts that are known for its numbers."""
    states = {number: f"Reason {number:02}" for number in range(100)} | dict(texts)
    description = "Why production is being prepared or is interrupted"
    return PointSpec(DataType.Int32, description, states=tuple(states.items()))


def _point(path: str, text: str, type_: DataType = DataType.UInt64) -> PointDeclaration:
    return PointDeclaration(path, PointSpec(type_, text))


def _states(path: str, text: str, numbers: type[IntEnum], *names: str) -> PointDeclaration:
    states = tuple(zip(map(int, numbers), names, strict=True))
    return PointDeclaration(path, PointSpec(DataType.Int32, text, states=states))


JOB_NUMBER = _point("Job.JobNumber", "The job's number", DataType.String)
PART_NUMBER = _point("Job.PartNumber", "The number of the part that is made", DataType.String)
DATA_SET_NUMBER = _point("Job.DataSetNumber", "The job's data set", DataType.String)
TARGET_LOTS = _point("Job.TargetLots", "Lots to make")
TARGET_PARTS_PER_LOT = _point("Job.TargetPartsPerLot", "Parts in a lot")
FINISHED_LOTS = _point("Job.FinishedLots", "Lots finished")
PARTS_IN_LOT = _point("Job.PartsInLot", "Parts in the running lot")
REJECT_PARTS = _point("Job.RejectParts", "Parts rejected since the job began")
CAVITIES = _point("Job.Cavities", "Cavities in use")
CYCLE_COUNTER = _point("Job.CycleCounter", "Cycles since the job began")
COUNTED_CYCLES = _point(
    CYCLE_COUNTER.path,
    "Cycles since the job began: the machine's own count, or else its parts over its cavities",
)
"""In place of `CYCLE_COUNTER`: a mirror only adds this point, and the bridge fills it."""
CYCLE_TIME = PointDeclaration(
    "Job.CycleTime", PointSpec(DataType.Double, "The average cycle time", "s")
)
PRODUCTION = _states(
    "Status.Production",
    "The production status",
    Production,
    *("Production", "Production preparation", "Production target reached"),
    *("Production interrupted", "Waiting for job", "Waiting for production"),
)
REASON = PointDeclaration("Status.Reason", reason_spec())
MODE = _states(
    "Status.Mode", "The operating mode", Mode, "Set-up", "Manual", "Semi-automatic", "Automatic"
)
OPERATOR = _point("Status.Operator", "The operator's identification", DataType.String)
ALARMS = PointDeclaration(
    "Status.Alarms",
    PointSpec(DataType.String, "What stopped the machine, newest first", array=True),
)
LOGS_CHANGES = _point(
    "ChangeLog.Logging", "The bridge is registered, and the machine logs changes", DataType.Boolean
)

_JOB = tuple(
    Argument(each.name, DataType.String) for each in (JOB_NUMBER, PART_NUMBER, DATA_SET_NUMBER)
)
_TARGET = (Argument("Lots", DataType.UInt64), Argument("PartsPerLot", DataType.UInt64))
_START = replace(ENGINEER, starts_movement=True)
_CONTROL_ACCESS = {
    Control.stop: replace(ENGINEER, stops_production=True),
    Control.start: _START,
    Control.start_up: _START,
}
_CONTROLS = (
    Choice(Control.stop, "Stop production", "The machine stops at the end of the cycle"),
    Choice(Control.start, "Start production", "The machine starts to cycle"),
    Choice(Control.start_up, "Start up", "The machine runs its start-up sequence"),
    Choice(Control.shut_down, "Shut down", "The machine runs its shut-down sequence"),
)
_SAMPLING = (
    Choice(1, "Start sampling"),
    Choice(2, "Suspend sampling"),
    Choice(3, "Continue sampling"),
    Choice(4, "Stop sampling"),
)

LOAD_JOB = CommandDeclaration("LoadJob", OPERATE, "Define the job", _JOB, title="Load job")
LOAD_TARGET = CommandDeclaration(
    "LoadTarget", OPERATE, "Set what to produce", _TARGET, title="Set target"
)
SET_CLOCK = CommandDeclaration(
    "SetClock",
    OPERATE,
    "Set the machine's clock",
    (Argument("Time", DataType.DateTime),),
    title="Set clock",
)
CONTROL_PRODUCTION = CommandDeclaration(
    "ControlProduction",
    ENGINEER,
    "Stop at the cycle's end, start, start up or shut down",
    (
        Argument(
            "Command", DataType.Int32, "0 stop, 1 start, 2 start up, 3 shut down", choices=_CONTROLS
        ),
    ),
    title="Production",
    access_for=lambda command: _CONTROL_ACCESS.get(command, ENGINEER),
)
CONTROL_SAMPLING = CommandDeclaration(
    "Spc.Control",
    ENGINEER,
    "Control the sampling",
    (
        Argument(
            "Command", DataType.Int32, "1 start, 2 suspend, 3 continue, 4 stop", choices=_SAMPLING
        ),
    ),
    title="Sampling",
)
TAKES_LOTS = CommandDeclaration(
    "TakesLots",
    READ,
    "Whether a target may have several lots just now. It fails if the machine does not tell",
    outputs=(Argument("TakesLots", DataType.Boolean),),
    internal=True,
)
