"""The plant as it is now. Pages ask while they are visible, so nothing runs between requests."""

from contextlib import suppress

from aiohttp import web

from opcua_bridge.model import Device, Role
from opcua_bridge.model.faults import current_warnings
from opcua_bridge.store.database import StoreError
from opcua_bridge.web.api.curves import last_shots
from opcua_bridge.web.api.highlights import highlights
from opcua_bridge.web.api.views import (
    alarm_view,
    command_view,
    device_view,
    link_view,
    point_view,
    reading,
)
from opcua_bridge.web.http.exchange import CALLER, PARTS, Form, answer, find_device, read_query

routes = web.RouteTableDef()

ALARMS_SHOWN = 500


class _Device(Form):
    name: str
    layout: str = ""
    """The version of the points and methods that the page has: it is sent them only once."""


def _layout_version(device: Device, role: Role) -> str:
    points = tuple(
        (path, point.spec, point.command and point.command.access)
        for path, point in device.points.items()
    )
    commands = tuple(device.commands.values())
    return f"{hash((points, commands, device.writable, device.remote_start, role)):x}"


@routes.get("/api/plant")
async def overview(request: web.Request) -> web.Response:
    plant = request.app[PARTS].plant
    devices = [device_view(device) | highlights(device) for device in plant.devices.values()]
    links = list(map(link_view, plant.links.values()))
    faults = {name: service.fault for name, service in plant.services.items() if service.fault}
    return answer(
        {"devices": devices, "links": links, "faults": faults, "warnings": current_warnings(plant)}
    )


@routes.get("/api/index")
async def index(request: web.Request) -> web.Response:
    """What a page offers to choose from."""
    plant = request.app[PARTS].plant
    with_sets: set[str] = set()
    with suppress(StoreError):  # the pages that need no store must still open
        with_sets = await request.app[PARTS].state.data_sets.devices()
    devices = [
        device_view(device)
        | {"curves": bool(last_shots(device)), "storedSets": device.name in with_sets}
        for device in plant.devices.values()
    ]
    return answer({"devices": devices, "links": list(plant.links)})


@routes.get("/api/device")
async def device_values(request: web.Request) -> web.Response:
    form = read_query(request, _Device)
    device = find_device(request, form.name)
    role = request[CALLER].role_on(device.name)
    view = device_view(device) | {
        "layout": _layout_version(device, role),
        "curves": bool(last_shots(device)),
        "readings": {path: reading(point) for path, point in device.points.items()},
        "activeAlarms": [alarm_view(alarm) for alarm in device.alarms.values() if alarm.active],
    }
    if view["layout"] != form.layout:
        view["points"] = [point_view(point, role) for point in device.points.values()]
        view["commands"] = [command_view(command, role) for command in device.commands.values()]
    return answer(view)


@routes.get("/api/alarms")
async def alarms(request: web.Request) -> web.Response:
    devices = request.app[PARTS].plant.alarm_sources.values()
    found = [alarm for device in devices for alarm in device.alarms.values()]
    found.sort(key=lambda a: (a.acknowledged, not a.active, -a.severity, -a.event.time))
    return answer({"alarms": list(map(alarm_view, found[:ALARMS_SHOWN])), "total": len(found)})
