"""Managing users, and changing one's own password. Every change is audited, and every refusal."""

import asyncio
from collections.abc import Callable
from typing import Literal

from aiohttp import web
from pydantic import Field

from opcua_bridge.access.users import AccountError, check_devices
from opcua_bridge.model import LimitedRole, Quality, Role
from opcua_bridge.web.api.views import outcome_view
from opcua_bridge.web.http import sessions
from opcua_bridge.web.http.exchange import CALLER, PARTS, Form, Refusal, answer, read_json, require

routes = web.RouteTableDef()


class _Change(Form):
    action: Literal["add", "role", "password", "remove"]
    name: str = Field(max_length=256)
    role: Literal["observer", "operator", "engineer"] = "observer"
    devices: list[str] | None = None
    """Those that the role is limited to."""
    password: str = Field("", max_length=1024)


class _Password(Form):
    old: str = Field(max_length=1024)
    new: str = Field(max_length=1024)


@routes.get("/api/users")
async def listing(request: web.Request) -> web.Response:
    require(request, Role.engineer)
    return answer(
        [
            {
                "name": name,
                "role": it.role.name,
                "devices": it.limited and sorted(it.limited.devices),
            }
            for name, it in request.app[PARTS].gate.accounts.items()
        ]
    )


@routes.post("/api/users")
async def change(request: web.Request) -> web.Response:
    form, parts, caller = await read_json(request, _Change), request.app[PARTS], request[CALLER]
    users, name, role, devices = parts.gate.users, form.name, Role[form.role], form.devices
    rights = role.name if devices is None else LimitedRole(role, frozenset(devices))
    known = list(parts.plant.devices)
    actions: dict[str, tuple[str, Callable[[], None]]] = {
        "add": (f"added as {rights}", lambda: users.add(name, role, form.password, devices)),
        "role": (f"now {rights}", lambda: users.set_rights(name, role, devices)),
        "password": ("new password", lambda: users.set_password(name, form.password)),
        "remove": ("removed", lambda: users.remove(name)),
    }
    done, act = actions[form.action]

    def work() -> str:
        if form.action == "password" and name == caller.name:
            raise AccountError("to change your own password, give the old one too")
        check_devices(role, devices, known)
        act()
        return ""

    # Shielded: a change that has begun gets its result in the audit, even if the browser goes.
    outcome = await asyncio.shield(parts.gate.administer("user", name, caller, work, new=done))
    return answer(outcome_view(outcome))


@routes.post("/api/password")
async def own_password(request: web.Request) -> web.Response:
    form, gate = await read_json(request, _Password), request.app[PARTS].gate
    caller = request[CALLER]
    if gate.stamp(caller.name) is None:
        raise Refusal(403, "sign in first")
    # As a login, so that guesses are slowed down and audited.
    if await asyncio.shield(gate.login(caller.name, form.old, caller.origin)) is None:
        raise Refusal(403, "the old password is wrong, or there were too many tries")

    def work() -> str:
        gate.users.set_password(caller.name, form.new)
        return ""

    outcome = await asyncio.shield(
        gate.administer("user", caller.name, caller, work, new="new password", needs=Role.observer)
    )
    response = answer(outcome_view(outcome))
    if outcome.quality is Quality.Good and (account := gate.accounts.get(caller.name)):
        # All of the user's sessions have ended. This browser gets a new one.
        sessions.begin_session(request, response, account.caller(caller.name, caller.origin))
    return response
