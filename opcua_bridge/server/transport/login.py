"""What a request must pass before it is served: its channel, its session and its user.

The discovery and session services are answered here, in place of asyncua's.
"""

import asyncio
import logging
import math
import time
from typing import Any

from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import Buffer, ServiceError
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import SessionState
from asyncua.ua.ua_binary import Primitives, nodeid_from_binary, struct_from_binary
from cryptography.exceptions import InvalidSignature

from opcua_bridge.access.certificates import application_uris, der, first_der
from opcua_bridge.access.gate import Gate
from opcua_bridge.access.users import ANONYMOUS
from opcua_bridge.model import Caller
from opcua_bridge.server.transport.arrival import ClientClock
from opcua_bridge.server.transport.channel import GuardedChannel
from opcua_bridge.server.transport.decoding import Metered
from opcua_bridge.server.transport.encoding import Refusal, Status, wire
from opcua_bridge.server.transport.passwords import open_password
from opcua_bridge.server.transport.session import NONCE_BYTES, GuardedSession

log = logging.getLogger(__name__)

_ENTRANCE_LIMIT = 65536
"""Bytes of a request that needs no session."""
_ENTRANCE_FIELDS = 2000
"""In such a request, or in the header of any."""


def _request(service: str) -> ua.NodeId:
    return ua.NodeId(getattr(wire.ObjectIds, f"{service}Request_Encoding_DefaultBinary"))


_GET_ENDPOINTS = _request("GetEndpoints")
_FIND_SERVERS = _request("FindServers")
_CREATE = _request("CreateSession")
_ACTIVATE = _request("ActivateSession")
_CLOSE = _request("CloseSession")
_ENTRANCE = {_GET_ENDPOINTS, _FIND_SERVERS, _CREATE, _ACTIVATE}
_DISCOVERY_SERVER = {*map(_request, ("RegisterServer", "RegisterServer2", "FindServersOnNetwork"))}


class GuardedProcessor(GuardedChannel):
    def __init__(
        self, internal_server: InternalServer, transport: Any, limits: TransportLimits, gate: Gate
    ) -> None:
        super().__init__(internal_server, transport, limits, gate)
        self.sessions: dict[ua.NodeId, GuardedSession] = {}
        """Those of this channel, by their token."""
        self.arrived = math.inf
        """The earliest `time.monotonic()` at which the message being read can have arrived."""
        self.sent = math.inf
        """The earliest at which the client can have sent the request being served."""
        self._client_clock = ClientClock()

    async def serve(
        self, session: GuardedSession, typeid: ua.NodeId, requesthdr: Any, seqhdr: Any, body: Buffer
    ) -> None:
        """Answer a request of a session whose user is in good standing."""
        raise NotImplementedError

    def attached(self, session: GuardedSession) -> None:
        """The session was activated on this channel, for the first time or after a move."""

    def detached(self, session: GuardedSession) -> None:
        """A session that was attached is closed, has moved, or has lost its connection."""

    def fault(self, requesthdr: ua.RequestHeader, seqhdr: Any, code: int) -> None:
        response = ua.ServiceFault()
        response.ResponseHeader.ServiceResult = ua.StatusCode(ua.UInt32(code))
        self.send_response(requesthdr.RequestHandle, seqhdr, response)

    def release(self, session: GuardedSession) -> None:
        del self.sessions[session.auth_token]
        session.processor = None
        if session.is_activated():
            self.detached(session)

    async def close(self) -> None:
        """The connection is gone. An activated session waits for its client until its time-out."""
        self._closing = True
        for session in list(self.sessions.values()):
            if not session.is_activated():
                await session.close_session(True)
            elif session.processor is self:
                self.release(session)

    async def distrusted(self) -> None:
        for session in list(self.sessions.values()):
            await session.close_session(True)

    async def review(self) -> bool:
        for session in list(self.sessions.values()):
            if session.is_activated():
                await self._end_if_changed(session)
        return await super().review()

    async def _end_if_changed(self, session: GuardedSession) -> bool:
        changed = self.gate.stamp(session.caller.name) != session.stamp
        if changed:
            log.info("ending a session of %s, whose account has changed", session.caller.name)
            await session.close_session(True)
        return changed

    async def process_message(self, seqhdr: Any, body: Buffer) -> bool:
        body = Metered(body, _ENTRANCE_FIELDS)
        typeid = nodeid_from_binary(body)
        requesthdr = struct_from_binary(ua.RequestHeader, body)
        held_back = self._client_clock.delay(requesthdr.Timestamp)
        self.sent, self.arrived = min(self.arrived, time.monotonic() - held_back), math.inf
        try:
            await self._process_message(typeid, requesthdr, seqhdr, body)
        except (ServiceError, Refusal) as error:
            self.fault(requesthdr, seqhdr, error.code)
        except Exception:
            log.exception("a request of %s failed", self.origin)
            self.fault(requesthdr, seqhdr, Status.BadInternalError)
        return True

    async def _process_message(
        self, typeid: ua.NodeId, requesthdr: ua.RequestHeader, seqhdr: Any, body: Buffer
    ) -> None:
        token = requesthdr.AuthenticationToken
        if typeid in _DISCOVERY_SERVER:
            raise ServiceError(Status.BadServiceUnsupported)
        if typeid in _ENTRANCE:
            response = await self._enter(typeid, token, body)
            self.send_response(requesthdr.RequestHandle, seqhdr, response)
            return
        session = self.sessions.get(token)
        if session is None:
            raise ServiceError(Status.BadSessionIdInvalid)
        if typeid == _CLOSE:
            await session.close_session(Primitives.Boolean.unpack(body))
            self.send_response(requesthdr.RequestHandle, seqhdr, ua.CloseSessionResponse())
            return
        if not session.is_activated():
            raise ServiceError(Status.BadSessionNotActivated)
        if await self._end_if_changed(session):
            raise ServiceError(Status.BadSessionIdInvalid)
        session.touch()
        await self.serve(session, typeid, requesthdr, seqhdr, body)

    async def _enter(self, typeid: ua.NodeId, token: ua.NodeId, body: Buffer) -> Any:
        if len(body) > _ENTRANCE_LIMIT:
            raise ServiceError(Status.BadRequestTooLarge)
        if typeid == _GET_ENDPOINTS:
            asked = _decode(ua.GetEndpointsParameters, body)
            endpoints = await self.iserver.get_endpoints(asked, self.sockname)
            if asked.ProfileUris:
                endpoints = [it for it in endpoints if it.TransportProfileUri in asked.ProfileUris]
            return ua.GetEndpointsResponse(Endpoints=endpoints)
        if typeid == _FIND_SERVERS:
            asked = _decode(ua.FindServersParameters, body)
            return ua.FindServersResponse(Servers=self.iserver.find_servers(asked, self.sockname))
        if not self.client_certificate and "none" not in self.gate.config.security:
            cause = "the channel is not encrypted, and `security` lacks `none`"
            raise await self._refusal(Status.BadSecurityPolicyRejected, cause)
        if typeid == _CREATE:
            created = await self._create(_decode(ua.CreateSessionParameters, body))
            return ua.CreateSessionResponse(Parameters=created)
        nonce = await self._activate(token, _decode(ua.ActivateSessionParameters, body))
        return ua.ActivateSessionResponse(Parameters=ua.ActivateSessionResult(ServerNonce=nonce))

    async def _refusal(self, code: int, cause: str) -> ServiceError:
        await self.audit_refusal(code, cause)
        return ServiceError(code)

    async def _create(self, asked: ua.CreateSessionParameters) -> ua.CreateSessionResult:
        policy = self._connection.security_policy
        await self._check_client(asked)
        # One at a time may be waiting for its login, so that a stranger cannot take them all.
        for waiting in [it for it in self.sessions.values() if not it.is_activated()]:
            await waiting.close_session(True)
        if math.isnan(asked.RequestedSessionTimeout):
            asked.RequestedSessionTimeout = 0.0
        session = self.iserver.create_session(self.origin, external=True)
        assert isinstance(session, GuardedSession)
        session.client_certificate, session.security_policy = self.client_certificate, policy.URI
        self._take(session)
        try:
            result = await session.create_session(asked, self.sockname)
        except BaseException as error:
            await session.close_session(True)
            if isinstance(error, ServiceError) and error.code == Status.BadTooManySessions:
                await self.audit_refusal(error.code, "too many sessions: server.limits.sessions")
            raise
        session._start_timeout_watchdog()
        result.MaxRequestMessageSize = self._limits.max_message_size
        result.ServerCertificate = der(self.gate.identity.certificate)
        if self.client_certificate:
            proof = der(self.client_certificate) + (asked.ClientNonce or b"")
            result.ServerSignature = ua.SignatureData(
                policy.AsymmetricSignatureURI, policy.asymmetric_cryptography.signature(proof)
            )
        return result

    async def _check_client(self, asked: ua.CreateSessionParameters) -> None:
        """OPC 10000-4 5.7.2.2."""
        certificate = self.client_certificate
        if certificate is None:
            return
        if first_der(asked.ClientCertificate or b"") != der(certificate):
            cause = "CreateSession does not carry the channel's certificate"
            raise await self._refusal(Status.BadSecurityChecksFailed, cause)
        if len(asked.ClientNonce or b"") < NONCE_BYTES:
            raise await self._refusal(Status.BadNonceInvalid, "the session's nonce is too short")
        claimed, named = asked.ClientDescription.ApplicationUri, application_uris(certificate)
        if claimed not in named and not self.gate.config.trust_any_client:
            cause = (
                f"the client's application URI is {str(claimed)[:200]}, "
                f"but its certificate says {' '.join(named)[:200] or 'none'}"
            )
            raise await self._refusal(Status.BadCertificateUriInvalid, cause)

    async def _activate(self, token: ua.NodeId, asked: ua.ActivateSessionParameters) -> bytes:
        """OPC 10000-4 5.7.3.1. Nothing changes until every check has passed."""
        policy = self._connection.security_policy
        session = self.iserver.lookup_external_session(token)
        if not isinstance(session, GuardedSession) or not (
            session.processor is self or session.is_activated()
        ):
            raise ServiceError(Status.BadSessionIdInvalid)
        if (session.client_certificate, session.security_policy) != (
            self.client_certificate,
            policy.URI,
        ):
            cause = "a session can move only to a channel of the same certificate and policy"
            raise await self._refusal(Status.BadSecurityChecksFailed, cause)
        nonce = session.nonce or b""
        try:
            policy.asymmetric_cryptography.verify(
                der(self.gate.identity.certificate) + nonce, asked.ClientSignature.Signature or b""
            )
        except InvalidSignature:
            cause = "the client's signature is not of this session's nonce"
            raise await self._refusal(Status.BadApplicationSignatureInvalid, cause) from None
        caller = await self._identify(asked.UserIdentityToken, nonce)
        stamp = self.gate.stamp(caller.name)
        if session.state is SessionState.Closed or session.nonce != nonce or self._closing:
            raise ServiceError(Status.BadSessionIdInvalid)  # It happened during the login.
        moving = session.processor is not self
        if moving and caller.name != session.caller.name:
            cause = "a session can move to a new channel only with the same user"
            raise await self._refusal(Status.BadIdentityTokenRejected, cause)
        arriving = moving or not session.is_activated()
        if moving and session.processor:
            session.processor.release(session)
        self._take(session)
        nonce = session.admit(caller, stamp)
        if arriving:
            self.attached(session)
        return nonce

    async def _identify(self, token: object, nonce: bytes) -> Caller:
        if isinstance(token, ua.UserNameIdentityToken):
            policy, key = self._connection.security_policy.URI, self.gate.identity.key
            try:
                password = await asyncio.to_thread(open_password, token, policy, key, nonce)
            except ServiceError as error:
                cause = "the password is empty, not encrypted as offered, or of another session"
                raise await self._refusal(error.code, cause) from None
            if caller := await self.gate.login(token.UserName or "", password, self.origin):
                return caller
            raise ServiceError(Status.BadUserAccessDenied)
        absent = isinstance(token, ua.ExtensionObject) and token.TypeId.is_null()
        if not (absent or token is None or isinstance(token, ua.AnonymousIdentityToken)):
            cause = "users log in by name and password only"
        elif caller := self.gate.anonymous(self.origin):
            return caller
        else:
            cause = f"it has no user, and `{ANONYMOUS}` is `none`"
        raise await self._refusal(Status.BadIdentityTokenRejected, cause)

    def _take(self, session: GuardedSession) -> None:
        self.sessions[session.auth_token] = session
        session.processor = self


def _decode(kind: type[Any], body: Buffer) -> Any:
    try:
        return struct_from_binary(kind, body)
    except Refusal:
        raise
    except Exception:
        raise ServiceError(Status.BadDecodingError) from None
