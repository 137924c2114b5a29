"""The diagnostics of the server, its sessions and their subscriptions (OPC 10000-5 6.3.3 to 6.3.5).

They are computed when a client asks. A session's user and certificate are shown only to sessions
of the same user, and its authentication token to nobody.
"""

import dataclasses
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from asyncua import ua

from opcua_bridge.access.certificates import der
from opcua_bridge.access.users import ANONYMOUS
from opcua_bridge.model import Caller, CommandError, Quality
from opcua_bridge.server.address_space import nodes
from opcua_bridge.server.address_space.sources import Cell, Derived, PerUser, Sampled, Source
from opcua_bridge.server.address_space.space import AddressSpace
from opcua_bridge.server.services.subscriptions.registry import Subscriptions
from opcua_bridge.server.transport.encoding import encode, utc, wire
from opcua_bridge.server.transport.sessions import Session, Sessions

SLOW_SECONDS = 0.002
KEPT_SECONDS = 1.0
"""A value that takes longer than SLOW_SECONDS to compute is computed once in this time."""

_Ids = ua.ObjectIds
_Type = ua.VariantType
_SUMMARY = nodes.standard(_Ids.Server_ServerDiagnostics_SessionsDiagnosticsSummary)
_SESSION_TYPE = nodes.standard(_Ids.SessionDiagnosticsObjectType)
# asyncua takes the field Encoding of this structure for a byte, so a client built on it would lose
# every response that held one. The fields are served one by one.
_NO_SECURITY_STRUCTURE = Cell(None, Quality.BadNotSupported)
_SERVICES = [
    field.name.removesuffix("Count")
    for field in dataclasses.fields(ua.SessionDiagnosticsDataType)
    if "ServiceCounter" in str(field.type) and field.name != "TotalRequestCount"
]


def _may_see(caller: Caller, session: Session) -> bool:
    """Anonymous sessions are not of one user: each sees only itself."""
    if not session.activated:
        return False
    return session.caller is caller or ANONYMOUS != caller.name == session.caller.name


def _security(session: Session) -> dict[str, Any]:
    """The fields of a SessionSecurityDiagnosticsDataType."""
    certificate, modes = session.client_certificate, ua.MessageSecurityMode
    return {
        "SessionId": session.session_id,
        # Those who had the session before are other users, so the history is left out.
        "ClientUserIdOfSession": session.caller.name,
        "ClientUserIdHistory": [session.caller.name],
        "AuthenticationMechanism": "Anonymous" if session.caller.name == ANONYMOUS else "UserName",
        "Encoding": "UA Binary",
        "TransportProtocol": "opc.tcp",
        "SecurityMode": (modes.SignAndEncrypt if certificate else modes.None_).value,
        "SecurityPolicyUri": session.security_policy,
        "ClientCertificate": der(certificate) if certificate else b"",
    }


def _packed(structure: Any) -> Any:
    """Encoded once, however often it is sent."""
    encoding = getattr(_Ids, f"{type(structure).__name__}_Encoding_DefaultBinary")
    return wire.ExtensionObject(TypeId=nodes.standard(encoding), Body=encode(structure))


class Diagnostics(nodes.Provider):
    """A session's object has its SessionId. Its variables are `ns=1;s=<SessionId>.<path>`."""

    def __init__(self, space: AddressSpace, sessions: Sessions, subscriptions: Subscriptions):
        self._space = space
        self._sessions = sessions
        self._subscriptions = subscriptions
        self._kept: dict[object, tuple[float, Any]] = {}
        self._followed: set[Session] = set()
        arrays = "SessionsDiagnosticsSummary_Session"
        values: dict[str, Any] = {
            "EnabledFlag": True,
            "ServerDiagnosticsSummary": Sampled(self._summary),
            "SubscriptionDiagnosticsArray": Sampled(partial(self._of_subscriptions, None)),
            f"{arrays}DiagnosticsArray": Sampled(self._of_sessions),
            f"{arrays}SecurityDiagnosticsArray": _NO_SECURITY_STRUCTURE,
        }
        for field in dataclasses.fields(ua.ServerDiagnosticsSummaryDataType):
            read = partial(_member, self._summary, field.name)
            values[f"ServerDiagnosticsSummary_{field.name}"] = Sampled(read)
        for name, value in values.items():
            space.set_value(getattr(_Ids, f"Server_ServerDiagnostics_{name}"), value)

    # The values

    def _sparingly(self, key: object, compute: Callable[[], Any]) -> Any:
        now = time.monotonic()
        self._kept = {each: kept for each, kept in self._kept.items() if now < kept[0]}
        if key in self._kept:
            return self._kept[key][1]
        started = time.thread_time()
        value = compute()
        if time.thread_time() - started > SLOW_SECONDS:
            self._kept[key] = now + KEPT_SECONDS, value
        return value

    def _summary(self) -> Any:
        sessions, subscriptions = self._sessions, self._subscriptions
        return wire.ServerDiagnosticsSummaryDataType(
            CurrentSessionCount=len(sessions.all),
            CumulatedSessionCount=sessions.created,
            CurrentSubscriptionCount=len(subscriptions.all),
            CumulatedSubscriptionCount=subscriptions.created,
            PublishingIntervalCount=len({each.interval for each in subscriptions.all.values()}),
            **sessions.totals,
        )

    def _of_subscriptions(self, session: Session | None) -> Any:
        return self._sparingly(
            ("subscriptions", session and session.session_id),
            lambda: [
                _packed(each.diagnostics())
                for each in self._subscriptions.all.values()
                if session in (None, each.owner.session)
            ],
        )

    def _of_sessions(self) -> Any:
        everyone = self._sessions.all.values()
        return self._sparingly("sessions", lambda: [_packed(self._of(each)) for each in everyone])

    def _of(self, session: Session) -> Any:
        usage, counter = session.usage, wire.ServiceCounterDataType
        own = [each for each in self._subscriptions.all.values() if each.owner.session is session]
        return wire.SessionDiagnosticsDataType(
            SessionId=session.session_id,
            SessionName=usage.name,
            ClientDescription=usage.client,
            ServerUri=usage.server_uri,
            EndpointUrl=usage.endpoint_url,
            LocaleIds=usage.locales,
            ActualSessionTimeout=session.timeout * 1000,
            MaxResponseMessageSize=session.channel.response_limit if session.channel else 0,
            ClientConnectionTime=utc(usage.began),
            ClientLastContactTime=utc(time.time() - (time.monotonic() - session.last_used)),
            CurrentSubscriptionsCount=len(own),
            CurrentMonitoredItemsCount=sum(len(each.items) for each in own),
            CurrentPublishRequestsInQueue=len(own[0].owner.requests) if own else 0,
            TotalRequestCount=counter(usage.requests.total() % 2**32, usage.faults.total() % 2**32),
            UnauthorizedRequestCount=usage.unauthorized % 2**32,
            **{
                f"{name}Count": counter(usage.requests[name] % 2**32, usage.faults[name] % 2**32)
                for name in _SERVICES
            },
        )

    # The sessions' nodes

    def references(self, id_: ua.NodeId) -> Iterable[nodes.Ref]:
        sessions = self._sessions.all.values() if id_ == _SUMMARY else ()
        return [nodes.Ref(nodes.HAS_COMPONENT, each.session_id) for each in sessions]

    def node(self, id_: ua.NodeId) -> nodes.Node | None:
        if id_.NamespaceIndex != 1:
            return None
        key, *path = str(id_.Identifier).split(".", 3)
        everyone = self._sessions.all.values()
        session = next((each for each in everyone if str(each.session_id.Identifier) == key), None)
        if session is None or id_ != self._id(session, path):
            return None
        declared = self._space.node(_SESSION_TYPE)
        for name in path:
            declared = declared and self._space.child(declared.id, name)
        if declared is None or path == ["CurrentRoleIds"]:
            return None
        if session not in self._followed:
            self._followed.add(session)
            session.on_close(partial(self._forget, session))
        common: dict[str, Any] = {
            "id": id_,
            "parent": self._id(session, path[:-1]) if path else _SUMMARY,
            "references": partial(self._below, session, path, declared),
        }
        if not isinstance(declared, nodes.VariableNode):
            name_ = wire.QualifiedName(session.usage.name or key, 1)
            return nodes.ObjectNode(**common, name=name_, type_definition=_SESSION_TYPE)
        return dataclasses.replace(declared, **common, source=self._source(session, *path))

    def _forget(self, session: Session) -> None:
        self._followed.discard(session)
        self._space.changed(str(session.session_id.Identifier))

    def _id(self, session: Session, path: list[str]) -> ua.NodeId:
        identifier = ".".join([str(session.session_id.Identifier), *path])
        id_: ua.NodeId = nodes.node_id(identifier, 1) if path else session.session_id
        return id_

    def _below(self, session: Session, path: list[str], declared: nodes.Node) -> list[nodes.Ref]:
        return [
            nodes.Ref(nodes.HAS_COMPONENT, self._id(session, [*path, child.name.Name]))
            for child in self._space.children(declared.id)
            if child.name.Name != "CurrentRoleIds"
        ]

    def _source(self, session: Session, variable: str, member: str = "") -> Source:
        if variable == "SubscriptionDiagnosticsArray":
            return Sampled(partial(self._of_subscriptions, session))
        if variable == "SessionDiagnostics":
            return Sampled(partial(_member, partial(self._of, session), member))

        if not member:
            return _NO_SECURITY_STRUCTURE

        def for_user(caller: Caller) -> Source:
            def check(value: Any) -> Any:
                # Another user may take the session over while this is monitored.
                if not _may_see(caller, session):
                    raise CommandError(Quality.BadUserAccessDenied, "it is another user's session")
                return value

            read = Sampled(lambda: _security(session)[member] if session.activated else None)
            return Derived([read], check)

        return PerUser(for_user)


def _member(read: Callable[[], Any], name: str) -> Any:
    """A field of the structure; without a name, all of it."""
    return getattr(read(), name) if name else read()
