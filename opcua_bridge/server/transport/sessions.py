"""Sessions whose services are ours, within the limit on their number."""

import asyncio
from collections.abc import Callable
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.internal_server import InternalServer, ServerDesc

from opcua_bridge.access.gate import Gate
from opcua_bridge.server.services.dispatch import Services, Shared
from opcua_bridge.server.transport import endpoints
from opcua_bridge.server.transport.session import GuardedSession


class BridgeSession(GuardedSession):
    def __init__(self, registry: "Sessions", *args: Any, **kwargs: Any) -> None:
        super().__init__(registry, *args, **kwargs)
        self.services = Services(registry.shared, self)
        self._registry = registry
        self._on_close: list[Callable[[], None]] | None = []

    def on_close(self, callback: Callable[[], None]) -> None:
        if self._on_close is None:
            callback()
        else:
            self._on_close.append(callback)

    async def create_session(
        self, params: ua.CreateSessionParameters, sockname: tuple[str, int] | None = None
    ) -> ua.CreateSessionResult:
        await self._registry.make_room(self)
        return await super().create_session(params, sockname)

    async def close_session(self, delete_subs: bool = True) -> None:
        callbacks, self._on_close = self._on_close, None
        if callbacks is not None:
            # After a time-out the subscriptions wait for a transfer (OPC 10000-4 5.7.2.1).
            timed_out = asyncio.current_task() is self._timeout_task
            self.services.close(delete_subs and not timed_out)
            for callback in callbacks:
                callback()
        await super().close_session(False)


class Sessions(InternalServer):
    """Of asyncua's server only the sessions and endpoints are used; its address space is empty."""

    def __init__(self, shared: Shared, gate: Gate) -> None:
        super().__init__()
        self.shared = shared
        self.gate = gate
        self.policies = endpoints.policies(gate)
        self.endpoints = endpoints.describe(gate)
        self._known_servers = {gate.identity.application_uri: ServerDesc(self.endpoints[0].Server)}
        self.created = 0

    @property
    def sessions(self) -> list[BridgeSession]:
        return [s for s in self._external_sessions.values() if isinstance(s, BridgeSession)]

    def create_session(self, name: str, *args: Any, **kwargs: Any) -> BridgeSession:
        return BridgeSession(self, self.aspace, self.subscription_service, name, *args, **kwargs)

    async def make_room(self, new: BridgeSession) -> None:
        """At the limit, one that never logged in gives way, or else one without a connection."""
        others = [session for session in self.sessions if session is not new]
        if len(others) >= self.shared.limits.sessions:
            idle = [s for s in others if not s.is_activated() or s.processor is None]
            if not idle:
                raise ServiceError(ua.StatusCodes.BadTooManySessions)
            await min(idle, key=lambda s: (s.is_activated(), s._last_activity)).close_session(False)
        self.created += 1
