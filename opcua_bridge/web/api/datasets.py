"""The stored data sets as files. Transfers, deleting and restoring are plain calls."""

import asyncio
from dataclasses import asdict
from typing import Literal

from aiohttp import web
from pydantic import Field

from opcua_bridge.model import AuditEntry, Device, Quality, execute, permitted, record
from opcua_bridge.model.kinds import datasets, machine
from opcua_bridge.model.kinds.peripheral import TYPE_NAME, Meaning
from opcua_bridge.store.datasets import SIZE_LIMIT
from opcua_bridge.web.api.commands import find_command
from opcua_bridge.web.api.differences import differences
from opcua_bridge.web.api.views import command_view, outcome_view, reading
from opcua_bridge.web.http import exchange

routes = web.RouteTableDef()

UPLOAD_LIMIT = 4
UPLOADS = web.AppKey("uploads", asyncio.Semaphore)
"""A place for each file that is held in memory."""


class _Device(exchange.Form):
    device: str


class _Name(_Device):
    name: str


class _Version(_Name):
    version: int | None = Field(None, ge=1, lt=2**32)


class _Pair(_Version):
    other_device: str
    other_name: str
    other_version: int | None = Field(None, ge=1, lt=2**32)


class _Edit(_Device):
    action: Literal["Rename", "SetNote", "CopyFrom"]
    inputs: list[str] = Field(max_length=3)


def _make(device: Device) -> tuple[object, ...]:
    """Devices that agree in this may take each other's data sets."""
    facts = device.facts
    return device.kind, device.protocol, facts.get(TYPE_NAME), facts.get("manufacturer_code")


def _suggested_name(device: Device) -> object:
    """What the device calls the settings or the program that it is using."""
    for point in device.points.values():
        names_it = point.path == machine.DATA_SET_NUMBER.path
        if (
            names_it or point.spec.meaning == Meaning.program_name
        ) and point.quality is Quality.Good:
            return point.value
    return ""


@routes.get("/api/data-sets")
async def listing(request: web.Request) -> web.Response:
    device = exchange.find_device(request, exchange.read_query(request, _Device).device)
    stored = await request.app[exchange.PARTS].state.data_sets.current(device.name, deleted=True)
    notes = await request.app[exchange.PARTS].state.data_sets.user_notes(device.name)
    role, prefix = request[exchange.CALLER].role_on(device.name), datasets.PREFIX
    return exchange.answer(
        {
            "stored": [asdict(each) | {"note": notes.get(each.name, "")} for each in stored],
            "suggestedName": _suggested_name(device),
            "transfer": {
                path.removeprefix(prefix): reading(point)[0]
                for path, point in device.points.items()
                if path.startswith(prefix)
            },
            "commands": {
                path.removeprefix(prefix): command_view(command, role)
                for path, command in (device.commands | device.internal_commands).items()
                if path.startswith(prefix)
            },
        }
    )


@routes.get("/api/data-sets/versions")
async def versions(request: web.Request) -> web.Response:
    form = exchange.read_query(request, _Name)
    device = exchange.find_device(request, form.device)
    found = await request.app[exchange.PARTS].state.data_sets.versions(device.name, form.name)
    return exchange.answer([asdict(version) for version in found])


@routes.get("/api/data-sets/file", allow_head=False)
async def export(request: web.Request) -> web.Response:
    form = exchange.read_query(request, _Version)
    parts, caller = request.app[exchange.PARTS], request[exchange.CALLER]
    device = exchange.find_device(request, form.device).name
    version, data = await parts.state.data_sets.get(device, form.name, form.version)
    entry = AuditEntry.now(
        caller,
        device,
        "export",
        f"{device}.DataSets",
        new=f"{version.name!r}, version {version.version}",
        result=Quality.Good.name,
    )
    await record(parts.plant, entry)
    name = f"{device}-{version.name}-v{version.version}.bin"
    return web.Response(body=data, headers=exchange.attachment(name, "application/octet-stream"))


@routes.put("/api/data-sets/file")
async def put(request: web.Request) -> web.Response:
    form = exchange.read_query(request, _Name)
    command = find_command(
        request, f"{exchange.find_device(request, form.device).name}.{datasets.PUT.path}"
    )
    caller, uploads = request[exchange.CALLER], request.app[UPLOADS]
    if not permitted(command, caller.role_on(command.device.name)):
        # The model refuses and audits. The file is not read.
        return exchange.answer(outcome_view(await execute(command, (form.name, b""), caller)))
    if uploads.locked():
        raise exchange.Refusal(503, f"{UPLOAD_LIMIT} files are being added just now; try again")
    async with uploads:
        data = await exchange.read_body(request, SIZE_LIMIT)
        return exchange.answer(outcome_view(await execute(command, (form.name, data), caller)))


@routes.post("/api/data-sets/edit")
async def edit(request: web.Request) -> web.Response:
    form = await exchange.read_json(request, _Edit)
    device = exchange.find_device(request, form.device)
    command = device.internal_commands.get(datasets.PREFIX + form.action)
    if command is None:
        raise exchange.Refusal(404, f"{device.name} has no data sets")
    outcome = await execute(command, form.inputs, request[exchange.CALLER])
    return exchange.answer(outcome_view(outcome))


@routes.get("/api/data-sets/origin")
async def origin(request: web.Request) -> web.Response:
    """The devices that have sent this content, whatever became of it since: a copy, or a file."""
    form, parts = exchange.read_query(request, _Name), request.app[exchange.PARTS]
    device = exchange.find_device(request, form.device)
    found = await parts.state.data_sets.versions(device.name, form.name)
    if not found:
        raise exchange.Refusal(404, f"{device.name} has no data set {form.name!r}")
    origins = []
    for name, at in await parts.state.data_sets.origins(found[0].sha256):
        sender = parts.plant.devices.get(name)
        alike = sender is not None and _make(sender) == _make(device)
        origins.append({"device": name, "time": at, "alike": alike})
    origins.sort(key=lambda each: (each["device"] != device.name, not each["alike"]))
    return exchange.answer(asdict(found[0]) | {"origins": origins})


@routes.get("/api/data-sets/compare")
async def compare(request: web.Request) -> web.Response:
    form, uploads = exchange.read_query(request, _Pair), request.app[UPLOADS]
    store = request.app[exchange.PARTS].state.data_sets
    if uploads.locked():
        raise exchange.Refusal(503, f"{UPLOAD_LIMIT} files are being worked on just now; try again")
    async with uploads:
        _, left = await store.get(form.device, form.name, form.version)
        _, right = await store.get(form.other_device, form.other_name, form.other_version)
        return exchange.answer(await asyncio.to_thread(differences, left, right))
