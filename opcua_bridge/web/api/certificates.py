"""The OPC UA server's trust store."""

from typing import Literal

from aiohttp import web
from pydantic import Field

from opcua_bridge.model import Role
from opcua_bridge.web.api.views import outcome_view
from opcua_bridge.web.http.exchange import CALLER, PARTS, Form, answer, read_json, require

routes = web.RouteTableDef()

_SHOWN = ("folder", "thumbprint", "subject", "application_uri", "not_after", "filed", "reason")


class _Change(Form):
    action: Literal["trust", "remove"]
    thumbprint: str = Field(pattern=r"^[0-9A-Fa-f]{40}$")


@routes.get("/api/certificates")
async def listing(request: web.Request) -> web.Response:
    require(request, Role.engineer)
    found = await request.app[PARTS].gate.certificates()
    return answer([{name: getattr(info, name) for name in _SHOWN} for info in found])


@routes.post("/api/certificates")
async def change(request: web.Request) -> web.Response:
    form, gate = await read_json(request, _Change), request.app[PARTS].gate
    action = gate.trust if form.action == "trust" else gate.remove
    return answer(outcome_view(await action(form.thumbprint, request[CALLER])))
