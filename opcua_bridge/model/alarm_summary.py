"""A device's alarms as a few variables, for a client that knows no alarm events."""

import asyncio
from functools import partial
from typing import TYPE_CHECKING

from opcua_bridge.model.command import Request
from opcua_bridge.model.kinds import PointDeclaration, common
from opcua_bridge.model.values import Value

if TYPE_CHECKING:
    from opcua_bridge.model.alarm import Alarm
    from opcua_bridge.model.device import Device


def add(device: "Device") -> None:
    for declared in common.ALARM_SUMMARY:
        declared.add(device, max_age=None)
    common.ACKNOWLEDGE_ALL.add(device, partial(_acknowledge_all, device))
    update(device)


def update(device: "Device") -> None:
    """Call this whenever `device.alarms`, or one of them, has changed."""
    alarms = device.alarms.values()
    active = [alarm for alarm in alarms if alarm.active]
    urgent = max(
        active, key=lambda it: (it.severity, not it.acknowledged, it.event.time), default=None
    )
    # Active changes last: a client that sees it change reads the others next.
    values: dict[PointDeclaration, Value] = {
        common.ALARM_TEXT: urgent.message if urgent else "",
        common.ALARMS_UNACKNOWLEDGED: sum(not alarm.acknowledged for alarm in alarms),
        common.ALARM_COUNT: len(active),
        common.ALARM_ACTIVE: bool(active),
    }
    for declared, value in values.items():
        point = declared.of(device)
        if point and point.value != value:
            point.set(value)


async def _acknowledge_all(device: "Device", request: Request) -> None:
    async def acknowledge(alarm: "Alarm") -> None:
        if not alarm.acknowledged:
            await alarm.acknowledge.run(request, "")

    # Together, so that one write stores them all.
    await asyncio.gather(*map(acknowledge, device.alarms.values()))
