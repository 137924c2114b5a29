"""Things that happen, as opposed to values that are."""

import os
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum

from opcua_bridge.model.command import Argument
from opcua_bridge.model.values import DataType, Value


def _fields(**types: DataType | list[DataType]) -> tuple[Argument, ...]:
    """A type in brackets is an array."""
    return tuple(
        Argument(name, type_[0], array=True) if isinstance(type_, list) else Argument(name, type_)
        for name, type_ in types.items()
    )


_TEXT = DataType.String


class EventKind(Enum):
    """Each kind of event, with its fields. A field that the device did not give is None."""

    # The device asks for something, such as a data set.
    ServiceRequest = _fields(Service=_TEXT, Subject=_TEXT, Served=DataType.Boolean)
    DataSetTransfer = _fields(Name=_TEXT, Direction=_TEXT, Bytes=DataType.UInt64, Error=_TEXT)
    # One sampled cycle. A missing value is NaN in Values, and Bad in Results.
    SpcSample = _fields(
        Cycle=DataType.UInt64,
        Names=[_TEXT],
        Values=[DataType.Double],
        Results=[DataType.StatusCode],
    )
    # Someone, or the machine itself, has changed a setting.
    ParameterChange = _fields(
        EntryId=DataType.UInt64,
        Parameter=_TEXT,
        ParameterText=_TEXT,
        OldValue=_TEXT,
        NewValue=_TEXT,
        Unit=_TEXT,
        Originator=_TEXT,
        User=_TEXT,
        ChangeTime=DataType.DateTime,
        Cycle=DataType.UInt64,
    )
    # A cell's record of one shot. A value that was not Good is NaN.
    Shot = _fields(
        Number=DataType.UInt64,
        JobNumber=_TEXT,
        PartNumber=_TEXT,
        Cycle=DataType.UInt64,
        Verdict=_TEXT,
        Match=_TEXT,
        Missed=DataType.UInt32,
        OutsideBand=DataType.Boolean,
        Outside=[_TEXT],
        Names=[_TEXT],
        Values=[DataType.Double],
    )
    Emergency = _fields(
        ErrorCode=DataType.UInt16, ErrorRegister=DataType.Byte, Data=DataType.ByteString
    )
    Audit = _fields(
        User=_TEXT,
        Role=_TEXT,
        Origin=_TEXT,
        Action=_TEXT,
        Target=_TEXT,
        OldValue=_TEXT,
        NewValue=_TEXT,
        Result=_TEXT,
    )
    # Every change of an Alarm.
    Alarm = _fields(
        Key=_TEXT, Active=DataType.Boolean, Acknowledged=DataType.Boolean, Comment=_TEXT, User=_TEXT
    )
    # A machine has started or stopped, or gives another reason. Seconds: of the state before.
    ProductionChange = _fields(Status=_TEXT, Reason=_TEXT, Before=_TEXT, Seconds=DataType.Double)
    JobChange = _fields(JobNumber=_TEXT, Before=_TEXT)
    # An event of a companion model's view, whose type has the fields. It is kept in history for
    # that view, and the plant's watchers never hear of it.
    View = ()

    @property
    def fields(self) -> tuple[Argument, ...]:
        fields: tuple[Argument, ...] = self.value
        return fields


CONSOLE_KINDS = frozenset({EventKind.ProductionChange, EventKind.JobChange})
"""History keeps these for the console. Other outputs have the variables that they come from."""


@dataclass(frozen=True, slots=True)
class Event:
    kind: EventKind
    device: str
    """Empty for the bridge itself."""
    message: str
    fields: Mapping[str, Value]
    severity: int = 100
    """1 to 1000, as in OPC UA."""
    time: float = field(default_factory=lambda: time.time())
    id: bytes = field(default_factory=lambda: os.urandom(16))
    """The same in every output."""
