"""The secure channel: a client's certificate is judged where it proves to own the key.

asyncua judges the certificate in CreateSession, which is only the client's word.
"""

import logging
from collections.abc import Callable
from typing import Any

from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import Buffer
from asyncua.crypto.security_policies import SecurityPolicyNone
from asyncua.server.internal_server import InternalServer
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_from_binary, uatcp_to_binary
from cryptography import x509

from opcua_bridge.access.certificates import parse_certificates, thumbprint, weakness
from opcua_bridge.access.gate import Gate
from opcua_bridge.config.base import Endpoint
from opcua_bridge.server.transport.encoding import Status, wire

log = logging.getLogger(__name__)

CERTIFICATE_LIMIT = 16384
"""Bytes of a client's certificate and its chain."""
OPEN_REQUEST_LIMIT = 2048
"""Bytes. A request fits in half of this, and each 256 cost an RSA decryption."""
LIFETIME_MS = (1000, 3_600_000)

_UNENCRYPTED = ua.MessageSecurityMode.None_


class ChannelRefusedError(Exception):
    def __init__(self, code: int, cause: str, *, recorded: bool = False) -> None:
        super().__init__(cause)
        self.code = code
        self.recorded = recorded


class GuardedChannel(UaProcessor):
    send_response: Callable[..., None]

    def __init__(
        self, internal_server: InternalServer, transport: Any, limits: TransportLimits, gate: Gate
    ) -> None:
        super().__init__(internal_server, transport, limits)
        self.gate = gate
        self.origin = f"opc.tcp {Endpoint(*self.name[:2]) if self.name else 'unknown:0'}"
        self.client_certificate: x509.Certificate | None = None
        """Proven and trusted. None on an unencrypted channel."""
        self._judged_by = self.gate.trust_list

    async def process(self, header: ua.Header, body: Buffer) -> bool:
        """False closes the connection."""
        try:
            if header.MessageType == wire.MessageType.SecureOpen:
                await self._open(header, body)
                return True
            # Before the channel is open, asyncua would take messages for a channel 0.
            is_open = self._connection.is_open()
            if is_open == (header.MessageType == wire.MessageType.Hello) or (
                header.MessageType == wire.MessageType.Acknowledge
            ):
                raise ChannelRefusedError(Status.BadTcpMessageTypeInvalid, "a message out of turn")
            await self._judge_again()
            return bool(await super().process(header, body))  # type: ignore[no-untyped-call]
        except ChannelRefusedError as error:
            refusal = error
        except Exception as error:
            # asyncua would log a traceback and read on, with the channel in an unknown state.
            log.debug("a bad message from %s", self.origin, exc_info=True)
            code = getattr(error, "code", Status.BadSecurityChecksFailed)
            cause = f"a message cannot be decrypted or decoded ({type(error).__name__})"
            refusal = ChannelRefusedError(code, cause)
        await self._turn_away(refusal)
        return False

    async def review(self) -> bool:
        """Follow the gate's changes while the client is silent. False closes the connection."""
        try:
            await self._judge_again()
        except ChannelRefusedError as refusal:
            await self._turn_away(refusal)
            return False
        return True

    async def audit_refusal(self, code: int, cause: str) -> None:
        await self.gate.refuse(self.origin, "connect", "", cause, wire.StatusCode(code).name)

    async def _turn_away(self, refusal: ChannelRefusedError) -> None:
        if not refusal.recorded:
            await self.audit_refusal(refusal.code, str(refusal))
        message = wire.ErrorMessage(wire.StatusCode(refusal.code), str(refusal)[:1000])
        if not self._transport.is_closing():
            self._transport.write(uatcp_to_binary(wire.MessageType.Error, message))

    async def _open(self, header: ua.Header, body: Buffer) -> None:
        connection = self._connection
        renewal = connection.is_open()
        certificate = self._check_open_header(header, body.copy(header.body_size))
        # This verifies the signature, and so that the client has the certificate's key.
        message = connection.receive_from_header_and_body(header, body)
        request = struct_from_binary(ua.OpenSecureChannelRequest, message.body())
        asked, policy = request.Parameters, connection.security_policy
        if renewal != (asked.RequestType == ua.SecurityTokenRequestType.Renew):
            raise ChannelRefusedError(Status.BadRequestTypeInvalid, "a channel is issued once")
        if asked.SecurityMode != policy.Mode:
            cause = f"this policy is offered with the mode {policy.Mode.name.rstrip('_')} only"
            raise ChannelRefusedError(Status.BadSecurityModeRejected, cause)
        if policy.Mode != _UNENCRYPTED and (
            len(asked.ClientNonce or b"") != policy.secure_channel_nonce_length
            or asked.ClientNonce == connection.remote_nonce
        ):
            raise ChannelRefusedError(Status.BadNonceInvalid, "the nonce is short or not new")
        if certificate and not renewal:
            await self._admit(certificate)
        low, high = LIFETIME_MS
        asked.RequestedLifetime = min(max(asked.RequestedLifetime or high, low), high)
        response = ua.OpenSecureChannelResponse()
        response.Parameters = connection.open(asked, self.iserver)
        self.send_response(
            request.RequestHeader.RequestHandle,
            message.SequenceHeader(),
            response,
            wire.MessageType.SecureOpen,
        )

    def _check_open_header(self, header: ua.Header, data: Buffer) -> x509.Certificate | None:
        security = struct_from_binary(ua.AsymmetricAlgorithmHeader, data)
        sent = security.SenderCertificate or b""
        if (
            header.ChunkType != wire.ChunkType.Single
            or len(data) > OPEN_REQUEST_LIMIT
            or len(sent) > CERTIFICATE_LIMIT
        ):
            raise ChannelRefusedError(Status.BadRequestTooLarge, "OpenSecureChannel is too large")
        uri = security.SecurityPolicyURI
        if uri == SecurityPolicyNone.URI:
            return None  # Always good for discovery; a certificate proves nothing here.
        if not any(policy.matches(uri) for policy in self._connection._policies):
            cause = f"the security policy {str(uri).rpartition('#')[2][:40]} is not offered"
            raise ChannelRefusedError(Status.BadSecurityPolicyRejected, cause)
        if security.ReceiverCertificateThumbPrint != bytes.fromhex(
            thumbprint(self.gate.identity.certificate)
        ):
            cause = "the client holds another certificate of this server; fetch it anew"
            raise ChannelRefusedError(Status.BadSecurityChecksFailed, cause)
        try:
            certificate = parse_certificates(sent)[0]
            if cause := weakness(certificate):
                raise ValueError(cause)
        except ValueError as error:
            cause = f"the client's certificate is refused: {error}"
            raise ChannelRefusedError(Status.BadCertificateInvalid, cause) from None
        return certificate

    async def _admit(self, certificate: x509.Certificate) -> None:
        self._judged_by = self.gate.trust_list
        if await self.gate.admit_client(certificate, self.origin):
            # OPC 10000-4 6.1.3: the cause goes to the log, not to a stranger.
            cause = f"the server does not trust the certificate {thumbprint(certificate)}"
            raise ChannelRefusedError(Status.BadSecurityChecksFailed, cause, recorded=True)
        self.client_certificate = certificate

    async def _judge_again(self) -> None:
        """Once the trust list has changed. Dates pass: a stepped clock cuts nobody off."""
        certificate, trust_list = self.client_certificate, self.gate.trust_list
        if certificate is None or self._judged_by is trust_list:
            return
        if await self.gate.objection(certificate, None):
            await self.distrusted()
            cause = f"the certificate {thumbprint(certificate)} is trusted no longer"
            raise ChannelRefusedError(Status.BadSecurityChecksFailed, cause)
        self._judged_by = trust_list

    async def distrusted(self) -> None:
        """The connection is about to be closed, and nothing of it may live on."""
