"""The stored data sets as files. Transfers, deleting and restoring are plain calls."""

import asyncio
from dataclasses import asdict

from aiohttp import web
from pydantic import Field

from opcua_bridge.model import AuditEntry, Quality, execute, permitted, record
from opcua_bridge.model.kinds import datasets
from opcua_bridge.store.datasets import SIZE_LIMIT
from opcua_bridge.web.api.commands import find_command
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


@routes.get("/api/data-sets")
async def listing(request: web.Request) -> web.Response:
    device = exchange.find_device(request, exchange.read_query(request, _Device).device)
    stored = await request.app[exchange.PARTS].state.data_sets.current(device.name, deleted=True)
    role, prefix = request[exchange.CALLER].role_on(device.name), datasets.PREFIX
    return exchange.answer(
        {
            "stored": [asdict(version) for version in stored],
            "transfer": {
                path.removeprefix(prefix): reading(point)[0]
                for path, point in device.points.items()
                if path.startswith(prefix)
            },
            "commands": {
                path.removeprefix(prefix): command_view(command, role)
                for path, command in device.commands.items()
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
