"""A model Alarm as an instance of AlarmConditionType (OPC 10000-9 5.8.2)."""

import os
import time
from collections import deque
from dataclasses import replace

from asyncua import ua

from opcua_bridge.model import OFFLINE_ALARM, Alarm, DataType, Event, EventKind, Quality
from opcua_bridge.model.alarm import COMMENT_LIMIT
from opcua_bridge.model.command import Argument, Command, CommandError, Request
from opcua_bridge.server.address_space.events import UaEvent, device_notifiers
from opcua_bridge.server.address_space.nodes import standard
from opcua_bridge.server.address_space.sources import Cell
from opcua_bridge.server.address_space.space import plant_id
from opcua_bridge.server.transport.encoding import utc, variant

_Ids = ua.ObjectIds
_Type = ua.VariantType

ALARM_TYPE = standard(_Ids.AlarmConditionType)
FOLDER = "Alarms"
TWO_STATES = {
    "EnabledState": ("Disabled", "Enabled"),
    "ActiveState": ("Inactive", "Active"),
    "AckedState": ("Unacknowledged", "Acknowledged"),
}

# The standard's types for each field of an alarm event, beyond those that every event has.
FIELDS = {
    "ConditionClassId": _Type.NodeId,
    "ConditionClassName": _Type.LocalizedText,
    "ConditionName": _Type.String,
    "BranchId": _Type.NodeId,
    "Retain": _Type.Boolean,
    "ClientUserId": _Type.String,
    "InputNode": _Type.NodeId,
    "SuppressedOrShelved": _Type.Boolean,
    "Quality": _Type.StatusCode,
    "Quality/SourceTimestamp": _Type.DateTime,
    "LastSeverity": _Type.UInt16,
    "LastSeverity/SourceTimestamp": _Type.DateTime,
    "Comment": _Type.LocalizedText,
    "Comment/SourceTimestamp": _Type.DateTime,
    **dict.fromkeys(TWO_STATES, _Type.LocalizedText),
    **{f"{state}/Id": _Type.Boolean for state in TWO_STATES},
    "ActiveState/TransitionTime": _Type.DateTime,
    "AckedState/TransitionTime": _Type.DateTime,
}
_INPUTS = (Argument("EventId", DataType.ByteString), Argument("Comment", DataType.String))
_EVENT_IDS_KEPT = 32


def condition_event(event: Event, more: dict[str, object] | None = None) -> UaEvent:
    """An event of kind Alarm. History has only the event; a live condition knows `more`."""
    key, active = str(event.fields["Key"]), bool(event.fields["Active"])
    acknowledged = bool(event.fields["Acknowledged"])
    offline = key == OFFLINE_ALARM
    class_name = "SystemConditionClassType" if offline else "ProcessConditionClassType"
    values: dict[str, object] = {
        "ConditionClassId": standard(getattr(_Ids, class_name)),
        "ConditionClassName": class_name,
        "ConditionName": key,
        "BranchId": ua.NodeId(),
        "Retain": active or not acknowledged,
        "ClientUserId": event.fields.get("User"),
        "InputNode": plant_id(f"{event.device}.Diagnostics.Online") if offline else ua.NodeId(),
        "SuppressedOrShelved": False,
        "Quality": Quality.Good,
        "LastSeverity": 0,
        "Comment": event.fields.get("Comment"),
    }
    for name, state in zip(TWO_STATES, (True, active, acknowledged), strict=True):
        values[name], values[f"{name}/Id"] = TWO_STATES[name][state], state
    fields = {path: variant(value, FIELDS[path]) for path, value in (values | (more or {})).items()}
    fields[""] = variant(plant_id(f"{event.device}.{FOLDER}.{key}"), _Type.NodeId)
    return UaEvent(
        ALARM_TYPE,
        plant_id(event.device),
        event.device,
        event.message,
        event.severity,
        event.time,
        event.id,
        fields,
        device_notifiers(event.device),
    )


class Condition:
    """It outlives the model's Alarm, so that a client can stay subscribed to its nodes."""

    def __init__(self, alarm: Alarm) -> None:
        self.alarm = alarm
        self.path = f"{alarm.device.name}.{FOLDER}.{alarm.key}"
        quiet: dict[str, str | bool] = {"Key": alarm.key, "Active": False, "Acknowledged": True}
        self._event = Event(
            EventKind.Alarm, alarm.device.name, alarm.message, quiet, alarm.severity
        )
        self._event_ids: deque[bytes] = deque(maxlen=_EVENT_IDS_KEPT)
        self._restated_ids: deque[bytes] = deque(maxlen=_EVENT_IDS_KEPT)
        """Kept apart, so that a link that comes and goes does not push the others out."""
        stamps = [path for path, type_ in FIELDS.items() if type_ is _Type.DateTime]
        self._more: dict[str, object] = dict.fromkeys(stamps, utc(time.time()))
        self._more |= {"Comment": "", "ClientUserId": ""}
        self._quality = Quality.Good
        self._shown: UaEvent | None = None
        self.changed = Cell(None)
        """Set at each change, for the nodes."""

    @property
    def retained(self) -> bool:
        return self.alarm.active or not self.alarm.acknowledged

    @property
    def event(self) -> UaEvent:
        """The present state, under the EventId that announced it."""
        self._shown = self._shown or condition_event(self._event, self._more)
        return self._shown

    def update(self, event: Event) -> None:
        before, now, more = self._event.fields, event.fields, self._more
        at = utc(event.time)
        if now["Active"] and not before["Active"]:
            # A new occurrence: who saw only the one before cannot acknowledge this one.
            self._event_ids.clear()
            self._restated_ids.clear()
            more |= {"Comment": "", "ClientUserId": ""}
        for state, name in ("ActiveState", "Active"), ("AckedState", "Acknowledged"):
            if now[name] != before[name]:
                more[f"{state}/TransitionTime"] = at
        if event.severity != self._event.severity:
            more |= {"LastSeverity": self._event.severity, "LastSeverity/SourceTimestamp": at}
        if now["Comment"]:
            more |= {"Comment": now["Comment"], "Comment/SourceTimestamp": at}
        if now["User"]:
            more["ClientUserId"] = now["User"]
        self._event = event
        self._event_ids.append(event.id)
        self._show(event.time)

    def doubt(self, offline: bool) -> bool:
        """While a device is offline, its alarms are only what it last said.

        Returns whether the Quality has changed.
        """
        stale = Quality.UncertainNoCommunicationLastUsableValue
        quality = stale if offline and self.alarm.key != OFFLINE_ALARM else Quality.Good
        if quality is self._quality:
            return False
        self._quality = quality
        self._more |= {"Quality": quality, "Quality/SourceTimestamp": utc(time.time())}
        self._show(time.time())
        return True

    def restate(self) -> None:
        """Give the present state a new EventId, for an event that the model knows nothing of."""
        self._event = replace(self._event, id=os.urandom(16), time=time.time())
        self._restated_ids.append(self._event.id)
        self._show(self._event.time)

    def _show(self, at: float) -> None:
        self._shown = None
        self.changed.set(None, at, self._quality)

    def command(self, method: str) -> Command:
        """`Acknowledge` or `AddComment`, with the standard's inputs."""
        run = self._acknowledge if method == "Acknowledge" else self._add_comment
        path = f"{FOLDER}.{self.alarm.key}.{method}"
        return replace(self.alarm.acknowledge, path=path, run=run, inputs=_INPUTS)

    async def _acknowledge(self, request: Request, event_id: bytes, comment: str) -> None:
        self._check(event_id)
        await self.alarm.acknowledge.run(request, comment)

    async def _add_comment(self, request: Request, event_id: bytes, comment: str) -> None:
        self._check(event_id)
        if not 0 < len(comment) <= COMMENT_LIMIT:
            cause = f"a comment has 1 to {COMMENT_LIMIT} characters"
            raise CommandError(Quality.BadInvalidArgument, cause)
        self.alarm.announce(comment, request.caller.name)

    def _check(self, event_id: bytes) -> None:
        if event_id not in self._event_ids and event_id not in self._restated_ids:
            cause = "this EventId is not of the alarm's latest occurrence"
            raise CommandError(Quality.BadEventIdUnknown, cause)
