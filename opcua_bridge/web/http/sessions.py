"""Who is asking: a signed-in user of the server, or its anonymous role."""

import asyncio
import secrets
import time
from dataclasses import dataclass, replace

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import Field

from opcua_bridge import __version__
from opcua_bridge.access.gate import Gate
from opcua_bridge.model import Caller
from opcua_bridge.web.http.exchange import CALLER, ORIGIN, PARTS, Form, Refusal, answer, read_json

routes = web.RouteTableDef()

SESSION_LIMIT = 100
SESSIONS_A_USER = 20
IDLE_SECONDS = 30 * 60.0
LIFE_SECONDS = 12 * 3600.0
_SESSION_PATH = "/api/session"


@dataclass
class _Session:
    caller: Caller
    stamp: str | None
    began: float
    used: float


class Sessions:
    def __init__(self, gate: Gate) -> None:
        self._gate = gate
        self._open: dict[str, _Session] = {}

    def begin(self, caller: Caller) -> str:
        """At a limit, the session that has lain longest makes room: one of the same user first."""
        own = [token for token, it in self._open.items() if it.caller.name == caller.name]
        if len(own) >= SESSIONS_A_USER or len(self._open) >= SESSION_LIMIT:
            self.end(min(own or self._open, key=lambda token: self._open[token].used))
        token, now = secrets.token_urlsafe(32), time.monotonic()
        stamp = self._gate.stamp(caller.name)
        self._open[token] = _Session(caller, stamp, now, now)
        return token

    def end(self, token: str) -> None:
        self._open.pop(token, None)

    def caller(self, token: str, origin: str) -> Caller | None:
        session, now = self._open.get(token), time.monotonic()
        if session is None:
            return None
        expired = now - session.used > IDLE_SECONDS or now - session.began > LIFE_SECONDS
        stamp = self._gate.stamp(session.caller.name)
        if expired or session.stamp is None or session.stamp != stamp:
            self.end(token)
            return None
        session.used = now
        return replace(session.caller, origin=origin)


SESSIONS = web.AppKey("sessions", Sessions)


class _Login(Form):
    name: str = Field(max_length=256)
    password: str = Field(max_length=1024)


def _cookie_name(request: web.Request) -> str:
    """Cookies know no ports, and one host may run several bridges."""
    port = request.host.rpartition(":")[2]
    return f"opcua_bridge_{port if port.isdecimal() else 0}"


def _token(request: web.Request) -> str:
    return request.cookies.get(_cookie_name(request), "")


def _user(request: web.Request) -> Caller | None:
    return request.app[SESSIONS].caller(_token(request), request[ORIGIN])


@web.middleware
async def identify(request: web.Request, handler: Handler) -> web.StreamResponse:
    if request.path.startswith("/api/") and request.path != _SESSION_PATH:
        caller = _user(request) or request.app[PARTS].gate.anonymous(request[ORIGIN])
        if caller is None:
            raise Refusal(401, "sign in first")
        request[CALLER] = caller
    return await handler(request)


def _limited_view(user: Caller | None) -> dict[str, object] | None:
    if user is None or user.limited is None:
        return None
    return {"role": user.limited.role.name, "devices": sorted(user.limited.devices)}


@routes.get(_SESSION_PATH)
async def whoami(request: web.Request) -> web.Response:
    parts, user = request.app[PARTS], _user(request)
    role = user.role if user else parts.gate.anonymous_role
    if role is None:
        return answer({"user": None, "role": None, "noUsers": parts.gate.admits_nobody})
    sources = parts.plant.alarm_sources.values()
    alarms = [alarm for device in sources for alarm in device.alarms.values()]
    return answer(
        {
            "user": user and user.name,
            "role": role.name,
            "limited": _limited_view(user),
            "noUsers": not parts.gate.accounts,
            "version": __version__,
            "unacknowledged": sum(not alarm.acknowledged for alarm in alarms),
        }
    )


@routes.post(_SESSION_PATH)
async def sign_in(request: web.Request) -> web.Response:
    form = await read_json(request, _Login)
    login = request.app[PARTS].gate.login(form.name, form.password, request[ORIGIN])
    # Shielded: a guess is counted and audited, even if the guesser hangs up.
    caller = await asyncio.shield(login)
    if caller is None:
        raise Refusal(401, "wrong name or password, or too many tries")
    response = answer(
        {"user": caller.name, "role": caller.role.name, "limited": _limited_view(caller)}
    )
    begin_session(request, response, caller)
    return response


def begin_session(request: web.Request, response: web.Response, caller: Caller) -> None:
    """In place of the one that the request came with."""
    sessions = request.app[SESSIONS]
    sessions.end(_token(request))
    response.set_cookie(
        _cookie_name(request),
        sessions.begin(caller),
        httponly=True,
        samesite="Strict",
        secure=request.secure or request.headers.get("Origin", "").startswith("https:"),
    )


@routes.delete(_SESSION_PATH)
async def sign_out(request: web.Request) -> web.Response:
    request.app[SESSIONS].end(_token(request))
    response = answer({})
    response.del_cookie(_cookie_name(request))
    return response
