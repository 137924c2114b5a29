"""OPC UA PubSub's JSON messages and MQTT topics (OPC 10000-14 1.05, 7.2.5 and 7.3). No I/O.

A device is a WriterGroup. Its values are one DataSetWriter, and each kind of event is another.
"""

import base64
import json
import math
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import IntEnum
from typing import Any, NamedTuple

from opcua_bridge.model import DataType, Event, EventKind, PointSpec, Quality, Value
from opcua_bridge.store.outbox import Message
from opcua_bridge.store.writers import Writers

VALUES = "Values"
BRIDGE_GROUP = "Plant"
"""For the events of the bridge itself. No device can have this name."""

_EVENT_FIELDS = {
    "EventId": PointSpec(DataType.ByteString),
    "SourceName": PointSpec(DataType.String),
    "Time": PointSpec(DataType.DateTime),
    "Message": PointSpec(DataType.String),
    "Severity": PointSpec(DataType.UInt16),
}
_YEAR_2000 = 946_684_800
dump = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False).encode


class State(IntEnum):
    """PubSubState."""

    Disabled = 0
    Operational = 2
    Error = 3


class Reading(NamedTuple):
    spec: PointSpec
    value: Value
    quality: Quality
    time: float


class Frame(NamedTuple):
    """One DataSetMessage."""

    type: str
    time: float
    content: Mapping[str, Reading] | Event


@dataclass(frozen=True, slots=True)
class Draft:
    """One MQTT message that is not written out yet: a writer's frames, or else its fields."""

    group: str
    writer: str
    version: int
    frames: Sequence[Frame] = ()
    fields: Mapping[str, PointSpec] | None = None

    @property
    def levels(self) -> str:
        """The end of its topic, which also names its writer."""
        return f"/{self.group}/{self.writer}"


def version_time(now: float) -> int:
    """A VersionTime: seconds since 2000."""
    return max(1, int(now) - _YEAR_2000) % 2**32


def event_fields(kind: EventKind) -> dict[str, PointSpec]:
    own = {each.name: PointSpec(each.type, array=each.array) for each in kind.fields}
    return _EVENT_FIELDS | own


class Publisher:
    def __init__(self, prefix: str, name: str, *, names: bool = True) -> None:
        """Without `names`, data messages lack WriterGroupName and DataSetWriterName."""
        self._names = names
        self._prefix = prefix
        self._name = name

    def _message(self, type_: str, levels: str, body: dict[str, Any], *, retain: bool) -> Message:
        head = {
            "MessageId": str(uuid.uuid4()),
            "MessageType": f"ua-{type_}",
            "PublisherId": self._name,
        }
        topic = f"{self._prefix}/json/{type_}/{self._name}{levels}"
        return Message(topic, dump(head | body), retain)

    def status(self, state: State) -> Message:
        return self._message("status", "", {"IsCyclic": False, "Status": state}, retain=True)

    def write_out(self, draft: Draft, writers: Writers, now: float) -> Message:
        levels = draft.levels
        writer = {"DataSetWriterId": writers.id(levels), "DataSetWriterName": draft.writer}
        version = {"MajorVersion": draft.version, "MinorVersion": draft.version}
        body: dict[str, Any] = {"WriterGroupName": draft.group}
        if draft.fields is not None:
            body |= writer | {"Timestamp": _time(now)}
            body["MetaData"] = {
                "Name": f"{draft.group}.{draft.writer}",
                "Fields": [_describe(name, spec) for name, spec in draft.fields.items()],
                "ConfigurationVersion": version,
            }
            return self._message("metadata", levels, body, retain=True)
        if not self._names:
            del body["WriterGroupName"], writer["DataSetWriterName"]
        body["Messages"] = [
            {
                **writer,
                "SequenceNumber": writers.take_number(levels),
                "MetaDataVersion": version,
                "Timestamp": _time(frame.time),
                "MessageType": frame.type,
                "Payload": _payload(frame.content),
            }
            for frame in draft.frames
        ]
        return self._message("data", levels, body, retain=False)


def _describe(name: str, spec: PointSpec) -> dict[str, Any]:
    """A FieldMetaData."""
    field: dict[str, Any] = {
        "Name": name,
        "BuiltInType": spec.type.value,
        "DataType": f"i={spec.type.value}",
        "ValueRank": 1 if spec.array else -1,
    }
    if spec.description:
        field["Description"] = {"Text": spec.description}
    if spec.unit:
        unit = {"UaTypeId": "i=887", "UnitId": -1, "DisplayName": {"Text": spec.unit}}
        field["Properties"] = [{"Key": "EngineeringUnits", "Value": {"UaType": 22, "Value": unit}}]
    return field


def _payload(content: Mapping[str, Reading] | Event) -> dict[str, Any]:
    if not isinstance(content, Event):
        return {name: _data_value(reading) for name, reading in content.items()}
    values: dict[str, Value] = {
        "EventId": content.id,
        "SourceName": content.device,
        "Time": datetime.fromtimestamp(content.time, UTC),
        "Message": content.message,
        "Severity": content.severity,
        **content.fields,
    }
    fields = event_fields(content.kind).items()
    return {name: _variant(values.get(name), spec.type) or None for name, spec in fields}


def _data_value(reading: Reading) -> dict[str, Any]:
    """OPC 10000-6 5.4.2.18. A Good status is left out."""
    encoded = _variant(reading.value, reading.spec.type)
    if reading.quality:
        encoded["Status"] = _status(reading.quality)
    encoded["SourceTimestamp"] = _time(reading.time)
    return encoded


def _variant(value: Value, type_: DataType) -> dict[str, Any]:
    if value is None:
        return {}
    if isinstance(value, list | tuple):
        return {"UaType": type_.value, "Value": [_scalar(item, type_) for item in value]}
    return {"UaType": type_.value, "Value": _scalar(value, type_)}


def _scalar(value: Any, type_: DataType) -> Any:
    """OPC 10000-6 5.4.2: what a JSON number cannot hold is a string."""
    if isinstance(value, float) and not math.isfinite(value):
        return json.dumps(value)
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    if isinstance(value, datetime):
        return _iso(value)
    if type_ is DataType.StatusCode:
        return _status(value)
    return str(value) if type_ is DataType.UInt64 else value


def _status(code: int) -> dict[str, Any]:
    if not code:
        return {}
    return {"Code": code, "Symbol": code.name} if isinstance(code, Quality) else {"Code": code}


def _time(seconds: float) -> str:
    return _iso(datetime.fromtimestamp(seconds, UTC))


def _iso(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")
