"""What every handler shares: the bridge's parts, reading a request, and answering it."""

import asyncio
import json
from dataclasses import dataclass
from typing import Any, TypeVar
from urllib.parse import quote

from aiohttp import web
from pydantic import BaseModel, ConfigDict, ValidationError

from opcua_bridge.access.gate import Gate
from opcua_bridge.config.causes import cause_of
from opcua_bridge.model import Caller, Device, Plant, Point, Role
from opcua_bridge.store.history import History
from opcua_bridge.store.shots import ShotFile
from opcua_bridge.store.state import State

JSON_LIMIT = 64 * 1024
BODY_SECONDS = 30.0


@dataclass(frozen=True)
class Parts:
    plant: Plant
    state: State
    gate: Gate
    history: History | None
    shots: ShotFile | None = None


PARTS = web.AppKey("parts", Parts)
CALLER = web.RequestKey("caller", Caller)
ORIGIN = web.RequestKey("origin", str)
"""The way in, as the audit names it."""
ARRIVED = web.RequestKey("arrived", float)
"""The earliest `time.monotonic()` at which the request can have arrived."""


class Refusal(Exception):
    """The request ends with this HTTP status, and a cause that the page shows."""

    def __init__(self, status: int, cause: str) -> None:
        super().__init__(cause)
        self.status = status


class Form(BaseModel):
    """The fields of a query or of a JSON body."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


F = TypeVar("F", bound=Form)


def _refusal(error: ValidationError) -> Refusal:
    first = error.errors()[0]
    cause = "needs a JSON object" if first["type"] == "model_type" else cause_of(first)
    return Refusal(400, f"{'.'.join(map(str, first['loc'])) or 'the body'}: {cause}")


def read_query(request: web.Request, form: type[F]) -> F:
    try:
        return form.model_validate(dict(request.query))
    except ValidationError as error:
        raise _refusal(error) from None


async def read_json(request: web.Request, form: type[F]) -> F:
    try:
        return form.model_validate_json(await read_body(request, JSON_LIMIT))
    except ValidationError as error:
        raise _refusal(error) from None


async def read_body(request: web.Request, limit: int) -> bytes:
    too_large = Refusal(413, f"this takes at most {limit} bytes")
    if (request.content_length or 0) > limit:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_SECONDS):
            async for chunk in request.content.iter_any():
                body += chunk
                if len(body) > limit:
                    raise too_large
    except TimeoutError:
        raise Refusal(408, f"the body did not arrive within {BODY_SECONDS:g} s") from None
    except web.RequestPayloadError:
        raise Refusal(400, "the body is damaged") from None
    return bytes(body)


def require(request: web.Request, role: Role) -> Caller:
    caller = request[CALLER]
    if caller.role < role:
        raise Refusal(403, f"this needs the role {role.name}")
    return caller


def find_device(request: web.Request, name: str) -> Device:
    device = request.app[PARTS].plant.devices.get(name)
    if device is None:
        raise Refusal(404, f"there is no device {name!r}")
    return device


def find_point(request: web.Request, id_: str) -> Point:
    point = request.app[PARTS].plant.point(id_)
    if point is None:
        raise Refusal(404, f"there is no value {id_!r}")
    return point


def answer(data: Any, status: int = 200) -> web.Response:
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    return web.json_response(text=text, status=status)


def attachment(name: str, content_type: str) -> dict[str, str]:
    """The headers of a file to save. Its name may be a device's text."""
    safe = "".join(char if char.isalnum() or char in " ._-" else "_" for char in name)
    return {
        "Content-Type": content_type,
        "Content-Disposition": f"attachment; filename*=UTF-8''{quote(safe)}",
    }
