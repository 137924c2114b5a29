"""What a request must pass before a handler sees it, and the headers of every answer.

A page of another site can make a browser send requests here, with the anonymous role if there
is one. So a change needs a header that no foreign page can set, whatever its cookies. Such a page
can also point its own DNS name at the bridge, and pass for the same site. So the Host header must
be a name of ours, or an address, which no one can rebind. Health and metrics also take the names
by which containers find each other, since the public DNS has none of those.
"""

import ipaddress
import logging
import re
import socket
from collections.abc import Iterable

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from opcua_bridge.config.web import WebConfig
from opcua_bridge.model import CommandError, LogOnce, Quality
from opcua_bridge.store.database import StoreError
from opcua_bridge.web.http.exchange import ARRIVED, ORIGIN, PARTS, Refusal, answer
from opcua_bridge.web.http.monitoring import PROBES

log = logging.getLogger(__name__)

CHANGE_HEADER = "X-Requested-With"
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+?)\.?)(?::\d{1,5})?")
_SERVICE_NAME = re.compile(r"[^.]+|.+\.(svc|local|internal)")
_STATUS = {Quality.BadNotFound: 404, Quality.BadUserAccessDenied: 403}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self';"
        " connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none';"
        " require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Server": "opcua-bridge",
    "X-Content-Type-Options": "nosniff",
}


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")


@web.middleware
async def explain_refusals(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except Refusal as refusal:
        return answer({"error": str(refusal)}, refusal.status)
    except CommandError as error:
        return answer({"error": str(error)}, _STATUS.get(error.quality, 400))
    except StoreError as error:
        return answer({"error": str(error)}, 503)


def guard(config: WebConfig, hostnames: Iterable[str]) -> Middleware:
    own = ("localhost", socket.gethostname(), config.listen.host, *config.hostnames, *hostnames)
    names = {name.lower() for name in own}
    log_once = LogOnce(log)

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        plant = request.app[PARTS].plant
        request[ARRIVED] = plant.heartbeat.earliest_request()
        plant.age_readings()
        host = request.headers.get("Host", "localhost").lower()
        match = _HOST.fullmatch(host)
        name = (match[1] or match[2]) if match else host
        probe = request.path in PROBES and _SERVICE_NAME.fullmatch(name)
        if not (match and (name in names or _address(name) or probe)):
            cause = f"{name[:99]!r} is not a name of this bridge; if it is, add it to web.hostnames"
            log_once(logging.WARNING, f"refused a web request: {cause}")
            raise Refusal(421, cause)
        if request.path.startswith("/api/"):
            _check_site(request, host)
        request[ORIGIN] = f"web {_client(request, config)}"
        return await handler(request)

    return check


def _check_site(request: web.Request, host: str) -> None:
    headers = request.headers
    # Either scheme: a proxy may have taken the TLS off.
    own = (f"http://{host}", f"https://{host}")
    foreign = headers.get("Origin", own[0]).lower() not in own
    if foreign or headers.get("Sec-Fetch-Site", "none") not in ("same-origin", "none"):
        raise Refusal(403, "the request comes from another site, or a proxy changed its Host")
    if request.method not in ("GET", "HEAD") and CHANGE_HEADER not in headers:
        raise Refusal(403, f"a change needs the header {CHANGE_HEADER}")


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(text.strip().partition("%")[0])
    except ValueError:
        return None


def _client(request: web.Request, config: WebConfig) -> str:
    """The nearest address that is not a proxy of ours. What lies beyond it can be forged."""
    client = _address(request.remote or "")
    hops = ",".join(request.headers.getall("X-Forwarded-For", ())).split(",")
    while client and hops and any(client in network for network in config.proxies):
        hop = _address(hops.pop())
        if hop is None:
            break
        client = hop
    return str(client or "unknown")
