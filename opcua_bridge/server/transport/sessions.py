"""Sessions (OPC 10000-4 5.7): who is at the other end of each, and when it ends."""

import asyncio
import logging
import secrets
import time
import uuid
from collections import Counter
from collections.abc import Callable
from typing import Protocol

from asyncua import ua

from opcua_bridge.access.users import ANONYMOUS
from opcua_bridge.model import Caller, LogOnce, ServiceState
from opcua_bridge.server.transport import crowding
from opcua_bridge.server.transport.channel import SecureChannel
from opcua_bridge.server.transport.decoding import Metered
from opcua_bridge.server.transport.encoding import Refusal, Status, wire
from opcua_bridge.server.transport.request import Request
from opcua_bridge.server.transport.usage import SessionUsage

log = logging.getLogger(__name__)

NONCE_BYTES = 32
TIMEOUT_SECONDS = (5.0, 600.0)
"""The least and the most that a client can ask for."""
LOGINS_OVER_LIMIT = 10
"""Several, or each new session of a leaking client would end another client's login."""


class SessionServices(Protocol):
    async def serve(self, service: str, request: Request, body: Metered) -> None:
        """Answer the request, now or later, or raise Refusal."""

    def enter_channel(self) -> None:
        """The session was activated on a channel, for the first time or after a move."""

    def leave_channel(self) -> None: ...

    def is_waited_for(self) -> bool:
        """Whether a request of the session has not been answered yet."""

    def close(self, delete_subscriptions: bool) -> None: ...


class Session:
    caller: Caller
    """Set by the first activation, before which no request is served."""

    def __init__(self, sessions: "Sessions", channel: SecureChannel, timeout: float) -> None:
        self._sessions = sessions
        self.session_id = wire.NodeId(uuid.uuid4(), 1, ua.NodeIdType.Guid)
        self.token = wire.NodeId(secrets.token_bytes(32), 0, ua.NodeIdType.ByteString)
        self.channel: SecureChannel | None = channel
        """None while it waits for its client to connect again."""
        self.client_certificate = channel.client_certificate
        self.security_policy = channel.policy.URI
        self.nonce = secrets.token_bytes(NONCE_BYTES)
        self.activated = False
        self.stamp: str | None = None
        """The account's, as it was at the login."""
        self.timeout = min(max(TIMEOUT_SECONDS[0], timeout), TIMEOUT_SECONDS[1])
        self.last_used = time.monotonic()
        self.usage = SessionUsage()
        self.services = sessions.make_services(self)
        self._on_close: list[Callable[[], None]] = []
        self._watch()

    @property
    def closed(self) -> bool:
        return self.token not in self._sessions.all

    def same_user(self, other: "Session") -> bool:
        """Whether this may take over the other's subscriptions (OPC 10000-4 5.14.7.1).

        Anonymous sessions must be of one client: by its certificate, else by its address.
        """
        if self.caller.name != other.caller.name:
            return False
        if self.caller.name != ANONYMOUS:
            return True
        if self.client_certificate or other.client_certificate:
            return self.client_certificate == other.client_certificate
        return self.caller.origin.rpartition(":")[0] == other.caller.origin.rpartition(":")[0]

    def activate(self, channel: SecureChannel, caller: Caller, stamp: str | None) -> None:
        arriving = channel is not self.channel or not self.activated
        if channel is not self.channel:
            self.leave_channel()
        self.channel, self.caller, self.stamp, self.activated = channel, caller, stamp, True
        self.nonce, self.last_used = secrets.token_bytes(NONCE_BYTES), time.monotonic()
        channel.limits.logged_in = True
        if arriving:
            self.services.enter_channel()

    def leave_channel(self) -> None:
        if self.channel and self.activated:
            self.services.leave_channel()
        self.channel = None

    def on_close(self, callback: Callable[[], None]) -> None:
        callback() if self.closed else self._on_close.append(callback)

    def close(self, delete_subscriptions: bool = True) -> None:
        if self._sessions.all.pop(self.token, None):
            self._timer.cancel()
            self.services.close(delete_subscriptions)
            self.channel = None
            for callback in self._on_close:
                callback()

    def _watch(self) -> None:
        if (left := self.last_used + self.timeout - time.monotonic()) > 0:
            self._timer = asyncio.get_running_loop().call_later(left, self._watch)
        else:  # its subscriptions wait for a transfer (OPC 10000-4 5.7.2.1)
            self._sessions.totals["SessionTimeoutCount"] += 1
            self.close(delete_subscriptions=False)


class Sessions:
    def __init__(self, limit: int, make_services: Callable[[Session], SessionServices]) -> None:
        self.all: dict[ua.NodeId, Session] = {}
        """By their token."""
        self.created = 0
        self.totals: Counter[str] = Counter()
        """By their names in the ServerDiagnosticsSummary."""
        self.make_services = make_services
        self.state = ServiceState("sessions", counters={"evicted": 0})
        self._limit = limit
        self._log_once = LogOnce(log)

    def on(self, channel: SecureChannel) -> list[Session]:
        return [session for session in self.all.values() if session.channel is channel]

    def create(self, channel: SecureChannel, timeout: float) -> Session:
        """At the limit, a few more may try to log in if one could give way to them: see `admit`.

        Otherwise the oldest that has not logged in gives way (OPC 10000-4 5.7.2.1).
        """
        if len(self.all) < self._limit:
            self._log_once.reset()
        elif not (self._may_exceed_limit() or self._close_oldest(self._not_activated())):
            raise Refusal(Status.BadTooManySessions)
        session = Session(self, channel, timeout)
        self.all[session.token] = session
        self.created += 1
        return session

    def admit(self, session: Session, caller: Caller) -> bool:
        """Whether a session that has logged in may stay.

        At the limit, one without a connection must go, or else a silent one.
        """
        if session.activated or len(self.all) - len(self._not_activated()) < self._limit:
            return True
        asking = crowding.holder(caller, session)
        return self._close_oldest(self._abandoned()) or bool(self.evict(asking))

    def _may_exceed_limit(self) -> bool:
        return len(self.all) < self._limit + LOGINS_OVER_LIMIT and bool(
            self._abandoned() or crowding.find_silent(self.all.values(), crowding.NEWCOMER)
        )

    def _not_activated(self) -> list[Session]:
        return [each for each in self.all.values() if not each.activated]

    def _abandoned(self) -> list[Session]:
        return [each for each in self.all.values() if each.activated and not each.channel]

    def _close_oldest(self, sessions: list[Session]) -> bool:
        if sessions:
            min(sessions, key=lambda each: each.last_used).close(delete_subscriptions=False)
            self.totals["SessionAbortCount"] += 1
        return bool(sessions)

    def evict(self, asking: crowding.Holder | None) -> SecureChannel | None:
        """End a silent session, if there is one. Returns the channel that it was on."""
        connected = [each for each in self.all.values() if each.channel]
        if (silent := crowding.find_silent(connected, asking)) is None:
            return None
        (user, address, _), channel = crowding.holder(silent.caller, silent), silent.channel
        self._log_once(
            logging.WARNING,
            f"ending silent sessions of {user} ({address}) to make room for other clients;"
            " that client should close the sessions that it does not use",
        )
        self.state.counters["evicted"] += 1
        self.totals["SessionAbortCount"] += 1
        silent.close(delete_subscriptions=False)
        return channel
