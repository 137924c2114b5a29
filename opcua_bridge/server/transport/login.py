"""CreateSession and ActivateSession (OPC 10000-4 5.7): checking the client and its user."""

import asyncio

from asyncua import ua
from cryptography.exceptions import InvalidSignature

from opcua_bridge.access.certificates import application_uris, der, first_der
from opcua_bridge.access.users import ANONYMOUS
from opcua_bridge.model import Caller
from opcua_bridge.server.transport import endpoints
from opcua_bridge.server.transport.channel import SecureChannel
from opcua_bridge.server.transport.encoding import Refusal, Status, wire
from opcua_bridge.server.transport.passwords import open_password
from opcua_bridge.server.transport.sessions import NONCE_BYTES, Sessions

_TOO_MANY = "too many sessions: server.limits.sessions"


class Login:
    def __init__(self, channel: SecureChannel, sessions: Sessions) -> None:
        self._channel = channel
        self._sessions = sessions
        self.gate = channel.gate

    async def _refusal(self, code: int, cause: str) -> ua.UaStatusCodeError:
        await self._channel.audit_refusal(code, cause)
        return Refusal(code)

    async def create_session(self, asked: ua.CreateSessionParameters) -> ua.CreateSessionResult:
        channel, policy = self._channel, self._channel.policy
        await self._check_encryption()
        await self._check_client(asked)
        # One at a time may be waiting for its login, so that a stranger cannot take them all.
        for waiting in self._sessions.on(channel):
            if not waiting.activated:
                waiting.close()
        try:
            session = self._sessions.create(channel, asked.RequestedSessionTimeout / 1000)
        except Refusal as error:
            raise await self._refusal(error.code, _TOO_MANY) from None
        session.usage.note_creation(asked)
        result: ua.CreateSessionResult = wire.CreateSessionResult(
            SessionId=session.session_id,
            AuthenticationToken=session.token,
            RevisedSessionTimeout=session.timeout * 1000,
            ServerNonce=session.nonce,
            ServerCertificate=der(self.gate.identity.certificate),
            ServerEndpoints=endpoints.describe(self.gate, asked.EndpointUrl, channel.transport),
            MaxRequestMessageSize=channel.limits.max_message_size,
        )
        if self._channel.client_certificate:
            proof = der(self._channel.client_certificate) + (asked.ClientNonce or b"")
            result.ServerSignature = ua.SignatureData(
                policy.AsymmetricSignatureURI, policy.asymmetric_cryptography.signature(proof)
            )
        return result

    async def _check_client(self, asked: ua.CreateSessionParameters) -> None:
        """OPC 10000-4 5.7.2.2."""
        certificate = self._channel.client_certificate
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

    async def _check_encryption(self) -> None:
        if not self._channel.client_certificate and "none" not in self.gate.config.security:
            cause = "the channel is not encrypted, and `security` lacks `none`"
            raise await self._refusal(Status.BadSecurityPolicyRejected, cause)

    async def activate_session(
        self, token: ua.NodeId, asked: ua.ActivateSessionParameters
    ) -> bytes:
        """OPC 10000-4 5.7.3.1. Returns the next nonce. A refusal changes nothing."""
        channel, policy = self._channel, self._channel.policy
        session = self._sessions.all.get(token)
        await self._check_encryption()
        if session is None or not (session.channel is channel or session.activated):
            raise Refusal(Status.BadSessionIdInvalid)
        secured_by = channel.client_certificate, policy.URI
        if (session.client_certificate, session.security_policy) != secured_by:
            cause = "a session can move only to a channel of the same certificate and policy"
            raise await self._refusal(Status.BadSecurityChecksFailed, cause)
        nonce = session.nonce
        try:
            policy.asymmetric_cryptography.verify(
                der(self.gate.identity.certificate) + nonce, asked.ClientSignature.Signature or b""
            )
        except InvalidSignature:
            cause = "the client's signature is not of this session's nonce"
            raise await self._refusal(Status.BadApplicationSignatureInvalid, cause) from None
        caller = await self._identify(asked.UserIdentityToken, nonce)
        stamp = self.gate.stamp(caller.name)
        if session.closed or session.nonce != nonce or channel.transport.is_closing():
            raise Refusal(Status.BadSessionIdInvalid)  # It happened during the login.
        if session.channel is not channel and caller.name != session.caller.name:
            cause = "a session can move to a new channel only with the same user"
            raise await self._refusal(Status.BadIdentityTokenRejected, cause)
        if not self._sessions.admit(session, caller):
            session.close()
            raise await self._refusal(Status.BadTooManySessions, _TOO_MANY)
        session.activate(channel, caller, stamp)
        session.usage.note_activation(asked)
        return session.nonce

    async def _identify(self, token: object, nonce: bytes) -> Caller:
        if isinstance(token, ua.UserNameIdentityToken):
            policy, key = self._channel.policy.URI, self.gate.identity.key
            try:
                password = await asyncio.to_thread(open_password, token, policy, key, nonce)
            except Refusal as error:
                cause = "the password is empty, not encrypted as offered, or of another session"
                raise await self._refusal(error.code, cause) from None
            name = token.UserName or ""
            if caller := await self.gate.login(name, password, self._channel.origin):
                return caller
            raise Refusal(Status.BadUserAccessDenied)
        absent = isinstance(token, ua.ExtensionObject) and token.TypeId.is_null()
        if not (absent or token is None or isinstance(token, ua.AnonymousIdentityToken)):
            cause = "users log in by name and password only"
        elif caller := self.gate.anonymous(self._channel.origin):
            return caller
        else:
            cause = f"it has no user, and `{ANONYMOUS}` is `none`"
        raise await self._refusal(Status.BadIdentityTokenRejected, cause)
