"""A moulding cell: no device on a link, but the bridge's own record of each shot."""

from dataclasses import replace

from opcua_bridge.model.command import Access, Argument, Role
from opcua_bridge.model.kinds import CommandDeclaration, PointDeclaration
from opcua_bridge.model.point import PointSpec
from opcua_bridge.model.values import DataType

PROTOCOL = "cell"
"""What a cell has in the place of a protocol's name."""
BAND_ALARM = "OutsideBand"


def _point(name: str, type_: DataType, text: str, **options: bool) -> PointDeclaration:
    spec = PointSpec(
        type_, text, array=options.get("array", False), history=options.get("history", False)
    )
    return PointDeclaration(f"LastShot.{name}", spec)


NUMBER = _point(
    "Number", DataType.UInt64, "Counts the records, across restarts; it changes last", history=True
)
TIME = _point("Time", DataType.DateTime, "When the cycle ended")
JOB_NUMBER = _point("JobNumber", DataType.String, "The job at that shot", history=True)
PART_NUMBER = _point("PartNumber", DataType.String, "The part at that shot")
CYCLE = _point("Cycle", DataType.UInt64, "The machine's count of the job's cycles")
VERDICT = _point("Verdict", DataType.String, "The machine's: good, bad, test_sample or failed")
MATCH = _point(
    "Match", DataType.String, "Matched, Incomplete, Ambiguous, NoCurve, NoCycle or MachineOnly"
)
MISSED = _point(
    "Missed", DataType.UInt32, "Shots since the record before that have no record", history=True
)
OUTSIDE_BAND = _point(
    "OutsideBand", DataType.Boolean, "The shot left the band of its part's reference", history=True
)
NAMES = _point("Names", DataType.String, "The NodeId of each value", array=True)
VALUES = _point("Values", DataType.Double, "NaN for what was not Good at that shot", array=True)
POINTS = (
    *(TIME, JOB_NUMBER, PART_NUMBER, CYCLE, VERDICT, MATCH, MISSED, OUTSIDE_BAND),
    *(NAMES, VALUES, NUMBER),
)

_LOOK = Access(Role.observer, changes_device=False, needs_device=False)
_EDIT = replace(_LOOK, role=Role.engineer)
_NUMBER = Argument("Number", DataType.UInt64, "The shot's number")

GET_CURVE = CommandDeclaration(
    "GetCurve",
    _LOOK,
    "Read a curve of a stored shot",
    (_NUMBER, Argument("Channel", DataType.String, "Such as amp1.Channels.01")),
    (
        Argument("Values", DataType.Double, "One a period; NaN where there is none", array=True),
        Argument("Period", DataType.Double, "Seconds"),
        Argument("StartTime", DataType.DateTime),
        Argument("Unit", DataType.String),
        Argument("Status", DataType.StatusCode, "Uncertain if the sensor left its range"),
    ),
)
SET_REFERENCE = CommandDeclaration(
    "SetReference",
    _EDIT,
    "Make a shot the reference for its part. This informs, and rejects no part",
    (_NUMBER, Argument("Tolerance", DataType.Double, "The band to each side, in percent")),
    title="Set reference shot",
)
CLEAR_REFERENCE = CommandDeclaration(
    "ClearReference",
    _EDIT,
    "Remove a part's reference",
    (Argument("PartNumber", DataType.String),),
    title="Clear reference",
)
