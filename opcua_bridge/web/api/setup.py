"""What a client needs to connect, and finding more devices on a running link."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

from aiohttp import web
from pydantic import Field

from opcua_bridge.access.certificates import der, thumbprint
from opcua_bridge.config.base import Endpoint
from opcua_bridge.model import AuditEntry, CommandError, LinkState, Outcome, Quality, Role, record
from opcua_bridge.web.api.views import Json, link_view, outcome_view
from opcua_bridge.web.http import exchange
from opcua_bridge.web.http.exchange import CALLER, PARTS, answer

routes = web.RouteTableDef()

SERVER_PORT = web.AppKey[Callable[[], int]]("server_port")
"""The port on which the OPC UA server listens, which its config may leave to the system."""
_NO_SEARCH = "this link leads to one device only, or the bridge does not send on it"


class _Search(exchange.Form):
    link: str
    action: Literal["start", "stop"] = "start"
    first: int = Field(0, ge=0, le=65535)
    last: int = Field(65535, ge=0, le=65535)


@routes.get("/api/server")
async def server(request: web.Request) -> web.Response:
    gate = request.app[PARTS].gate
    host, port = gate.config.listen
    if host in ("0.0.0.0", "::"):  # the name by which the browser came is one that works
        host = request.url.host or host
    port = request.app[SERVER_PORT]() if SERVER_PORT in request.app else port
    certificate = gate.identity.certificate
    return answer(
        {
            "url": f"opc.tcp://{Endpoint(host, port)}",
            "local": host in ("localhost", "::1") or host.startswith("127."),
            "security": list(gate.config.security),
            "anonymous": gate.anonymous_role and gate.anonymous_role.name,
            "applicationUri": gate.identity.application_uri,
            "subject": certificate.subject.rfc4514_string(),
            "thumbprint": thumbprint(certificate),
            "notAfter": certificate.not_valid_after_utc.timestamp(),
        }
    )


@routes.get("/api/server.der", allow_head=False)
async def certificate_file(request: web.Request) -> web.Response:
    headers = exchange.attachment("opcua-bridge.der", "application/pkix-cert")
    return web.Response(body=der(request.app[PARTS].gate.identity.certificate), headers=headers)


def _search_view(link: LinkState) -> Json:
    search = link.search
    if search is None:
        return link_view(link) | {"obstacle": _NO_SEARCH}
    names = ("obstacle", "running", "done", "total", "found", "config", "advice")
    return link_view(link) | {name: getattr(search, name) for name in names}


@routes.get("/api/search")
async def searches(request: web.Request) -> web.Response:
    exchange.require(request, Role.engineer)
    return answer(list(map(_search_view, request.app[PARTS].plant.links.values())))


@routes.post("/api/search")
async def control(request: web.Request) -> web.Response:
    form, plant = await exchange.read_json(request, _Search), request.app[PARTS].plant
    caller, link = request[CALLER], plant.links.get(form.link)
    if link is None:
        raise exchange.Refusal(404, f"there is no link {form.link!r}")
    if form.first > form.last:
        raise exchange.Refusal(400, "the first address is above the last")
    outcome = Outcome(Quality.Good)
    try:
        if caller.role < Role.engineer:
            cause = "this needs the role engineer for all devices"
            raise CommandError(Quality.BadUserAccessDenied, cause)
        if link.search is None:
            raise CommandError(Quality.BadNotSupported, _NO_SEARCH)
        if form.action == "start":
            link.search.start(form.first, form.last)
        else:
            link.search.stop(f"{caller.name} stopped it")
    except CommandError as error:
        outcome = Outcome(error.quality, str(error))
    entry = AuditEntry.now(caller, "", "find devices", link.name, new=form.action)
    await record(plant, replace(entry, result=outcome.quality.name, message=outcome.message))
    return answer(outcome_view(outcome))
