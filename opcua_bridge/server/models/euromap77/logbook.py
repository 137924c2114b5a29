"""EUROMAP 83's logbook: the machine's change log, and the changes that polling shows."""

import re
from collections.abc import Callable
from datetime import datetime
from typing import Any, NamedTuple

from opcua_bridge.model import Device, Event, Point, Quality
from opcua_bridge.model.kinds import machine
from opcua_bridge.server.models.companions.bindings import source
from opcua_bridge.server.models.euromap77 import machine as view
from opcua_bridge.server.models.euromap77.emitter import Emitter, sample

# EventOriginatorEnumeration
_MACHINE, _OPERATOR, _MES = 1, 2, 3
_ORIGINATORS = {"Machine": _MACHINE, "Operator": _OPERATOR, "Host Computer": _MES}
_LOG_ON, _LOG_OFF = 0, 1  # UserChangeEnumeration
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)", re.ASCII)


class _Change(NamedTuple):
    type_name: str
    subject: str
    convert: Callable[[Any], object]
    new: str
    old: str = ""


_CHANGES = {
    machine.MODE.path: _Change(
        "MachineModeChange", "mode", view.machine_mode, "NewMachineMode", "OldMachineMode"
    ),
    machine.PRODUCTION.path: _Change(
        "ProductionStatusChange",
        "production status",
        view.production_status,
        "NewProductionStatus",
        "OldProductionStatus",
    ),
    machine.DATA_SET_NUMBER.path: _Change(
        "ProductionDatasetChange",
        "data set",
        str,
        "NewProductionDatasetName",
        "OldProductionDatasetName",
    ),
    machine.REASON.path: _Change(
        "StandstillReason", "standstill reason", view.reason_id, "StandstillReasonId"
    ),
}
FOLLOWED = {*_CHANGES, machine.OPERATOR.path}


def message_fields(key: str) -> dict[str, Any]:
    """For both the logbook's entry and the condition. A machine lists only alarms that stop it."""
    return {
        "Id": view.message_id(key),
        "Classification": view.OTHER,
        "IsStandstillMessage": key.startswith(machine.ALARM_PREFIX),
    }


class Logbook:
    def __init__(self, device: Device, emitter: Emitter) -> None:
        self._device = device
        self._emitter = emitter
        self._known: dict[str, Any] = {
            path: point.value
            for path in FOLLOWED
            if (point := device.points.get(path)) and point.quality is Quality.Good
        }
        """The last Good values. They outlive an outage, so what changed in it is logged after."""

    def point_changed(self, point: Point) -> None:
        if point.quality is not Quality.Good:
            return
        old = self._known.get(point.path, point.value)
        self._known[point.path] = point.value
        if point.path == machine.OPERATOR.path:
            if old != point.value:
                self._user_changed(old, point.value, point.source_time)
            return
        change = _CHANGES[point.path]
        before, after = change.convert(old), change.convert(point.value)
        if before != after and (change.old or after):
            text = dict(point.spec.states).get(point.value, point.value)  # type: ignore[arg-type]
            values = {change.old: before, change.new: after}
            self._log(change.type_name, f"{change.subject}: {text!s}", values, at=point.source_time)

    def _user_changed(self, old: object, new: object, at: float) -> None:
        for user, change, verb in ((old, _LOG_OFF, "off"), (new, _LOG_ON, "on")):
            if user:
                values = {
                    "UserChange": change,
                    "EventOriginator": _OPERATOR,
                    "User/Id": user,
                    "User/IsPresent": change == _LOG_ON,
                }
                self._log("User", f"{user} logged {verb}", values, at=at)

    def alarm_changed(self, event: Event) -> None:
        """One entry when it is raised. The condition tells the rest of its life."""
        if event.fields["Active"] and not event.fields["User"]:  # who acknowledged or commented
            key = str(event.fields["Key"])
            originator = _MACHINE if key.startswith(machine.ALARM_PREFIX) else view.OTHER
            values = {**message_fields(key), "EventOriginator": originator}
            self._log("Message", event.message, values, event.severity, event.time)

    def parameter_changed(self, event: Event) -> None:
        given = event.fields
        texts = [str(given.get(name) or "") for name in ("OldValue", "NewValue")]
        unit, user, when = str(given.get("Unit") or ""), given.get("User"), given.get("ChangeTime")
        # Without a unit, digits may be a name, such as a job's.
        numeric = unit and all(_NUMBER.fullmatch(text) for text in texts)
        values: dict[str, object] = {
            "ParameterId": given.get("Parameter"),
            "EventOriginator": _ORIGINATORS.get(str(given.get("Originator")), view.OTHER),
            "User/Id": user or "",
            "User/IsPresent": bool(user),
            "JobCycleCounter": given.get("Cycle"),
        }
        for name, text in zip(("OldValue", "NewValue"), texts, strict=True):
            values[name] = float(text) if numeric else text
            if unit:
                values[f"{name}Unit"] = unit
        at = when.timestamp() if isinstance(when, datetime) else event.time
        self._log("ParameterChange", event.message, values, event.severity, at)

    def _log(
        self,
        name: str,
        message: str,
        values: dict[str, Any],
        severity: int = 100,
        at: float | None = None,
    ) -> None:
        operator = sample(source(self._device, machine.OPERATOR))
        common = {
            "EventOriginator": view.OTHER,  # polling does not show who did it
            "User/Id": operator,
            "User/IsPresent": bool(operator) if isinstance(operator, str) else operator,
        }
        device = self._device.name
        self._emitter.emit(device, f"{name}EventType", message, common | values, severity, at)
