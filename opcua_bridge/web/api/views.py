"""The plant model as JSON."""

import math
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from opcua_bridge.model import OFFLINE_ALARM, Alarm, Device, Event, LinkState, Point
from opcua_bridge.model.command import Access, Argument, Command, Outcome, Role
from opcua_bridge.model.execute import denial
from opcua_bridge.model.kinds import common, datasets

Json = dict[str, Any]

BAD = 0x80000000
"""A status from here on."""
ITEMS_SHOWN = 32
"""Of an array among live values. A longer one, such as a curve, is only counted."""
_EXACT = 2**53


def plain(value: object) -> Any:
    """What JSON or JavaScript cannot hold becomes text."""
    match value:
        case None | bool() | str():
            return value
        case int():
            return int(value) if abs(value) <= _EXACT else str(value)
        case float():
            return value if math.isfinite(value) else None
        case bytes():
            return value.hex(" ")
        case datetime():
            return value.isoformat()
        case Sequence():
            return [plain(item) for item in value]
    return str(value)


def reading(point: Point) -> list[Any]:
    """Value, quality and source time."""
    value = point.value
    long = point.spec.array and isinstance(value, Sequence) and len(value) > ITEMS_SHOWN
    shown = {"count": len(value)} if long and isinstance(value, Sequence) else plain(value)
    return [shown, point.quality.name, round(point.source_time, 3)]


def point_view(point: Point, role: Role) -> Json:
    spec = point.spec
    return {
        "path": point.path,
        "names": Device.split(point.path),
        "type": spec.type.name,
        "array": spec.array,
        "description": spec.description,
        "unit": spec.unit,
        "limits": plain(spec.limits),
        "states": dict(spec.states),
        "history": spec.history,
        "assumed": spec.assumed,
        "meaning": spec.meaning,
        "write": point.command and _rights(point.command, role),
    }


def command_view(command: Command, role: Role) -> Json:
    return {
        "path": command.path,
        "title": command.title,
        "description": command.description,
        "obstacle": command.obstacle(),
        "buttons": _buttons(command, role),
        "inputs": [_argument(argument) for argument in command.inputs],
        "outputs": [_argument(argument) for argument in command.outputs],
        **_rights(command, role),
    }


def _buttons(command: Command, role: Role) -> list[Json]:
    """A command whose only input is a choice has a button for each, with its own rights."""
    return [
        {"value": int(choice.value), "title": choice.title, "description": choice.description}
        | _rights(command, role, command.access_for and command.access_for(choice.value))
        for choice in (command.inputs[0].choices if len(command.inputs) == 1 else ())
    ]


def _argument(argument: Argument) -> Json:
    return {
        "name": argument.name,
        "type": argument.type.name,
        "description": argument.description,
        "array": argument.array,
        "maxLength": argument.max_length,
        "states": {int(choice.value): choice.title for choice in argument.choices},
    }


def _rights(command: Command, role: Role, access: Access | None = None) -> Json:
    """For the page's hints only: `execute` decides."""
    access = access or command.access
    locked = ""
    if denial(command, access, Role.engineer):
        key = "remote_start" if command.device.writable else "writable"
        locked = f"needs `{key}: true` in the config"
        if command.device.listen_only:
            locked = "the link only listens"
    elif denial(command, access, role):
        needed = next(other for other in Role if not denial(command, access, other))
        locked = f"needs the role {needed.name}"
    return {
        "locked": locked,
        # Where the access depends on the inputs, some of them may change the device.
        "changes": access.changes_device or command.access_for is not None,
    }


def outcome_view(outcome: Outcome) -> Json:
    return {
        "quality": outcome.quality.name,
        "message": outcome.message,
        "outputs": plain(outcome.outputs),
    }


def device_view(device: Device) -> Json:
    alarms, link = device.alarms.values(), device.plant.links.get(device.link)
    return {
        "name": device.name,
        "description": device.description,
        "link": device.link,
        "protocol": device.protocol,
        "protocolTitle": link.title if link else device.protocol,
        "deviceKind": device.kind.value,
        "address": device.address if device.has_address else None,
        "writable": device.writable,
        "online": device.online,
        "error": device.points[common.LAST_ERROR.path].value,
        "alarms": sum(alarm.active for alarm in alarms),
        "dataSets": datasets.STATE.path in device.points,
        "transfers": bool((upload := datasets.START_UPLOAD.of(device)) and not upload.obstacle()),
    }


def link_view(link: LinkState) -> Json:
    return {
        "name": link.name,
        "protocol": link.protocol,
        "protocolTitle": link.title,
        "url": link.url,
        "connected": link.connected,
        "stalled": link.stalled,
        "fault": link.fault,
    }


def alarm_view(alarm: Alarm) -> Json:
    own = alarm.key == OFFLINE_ALARM or alarm.device is alarm.device.plant.bridge
    return {
        "device": alarm.device.name,
        "key": alarm.key,
        "message": alarm.message,
        "severity": alarm.severity,
        "active": alarm.active,
        "doubtful": alarm.active and not own and not (alarm.device.online and alarm.confirmed),
        "acknowledged": alarm.acknowledged,
        "time": alarm.event.time,
        "event": alarm.event.id.hex(),
    }


def event_view(event: Event) -> Json:
    return {
        "id": event.id.hex(),
        "time": event.time,
        "kind": event.kind.name,
        "device": event.device,
        "message": event.message,
        "severity": event.severity,
        "fields": {name: plain(value) for name, value in event.fields.items()},
    }
