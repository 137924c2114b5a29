"""The secure channel (OPC 10000-6 6.7), where a client proves that its certificate is its own."""

import asyncio
import itertools
import logging
from dataclasses import dataclass

from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import Buffer
from asyncua.crypto.security_policies import SecurityPolicy, SecurityPolicyNone
from asyncua.ua.ua_binary import struct_from_binary, uatcp_to_binary
from cryptography import x509

from opcua_bridge.access.certificates import parse_certificate, thumbprint, weakness
from opcua_bridge.access.gate import Gate
from opcua_bridge.config.base import Endpoint
from opcua_bridge.server.transport import endpoints
from opcua_bridge.server.transport.chunks import CHUNK_OVERHEAD, QuickConnection
from opcua_bridge.server.transport.decoding import Metered, decode
from opcua_bridge.server.transport.encoding import Refusal, Status, encode, wire

log = logging.getLogger(__name__)

CHUNK_BYTES = 65535
LEAST_CHUNK_BYTES = 8192
CIPHER_BLOCK_BYTES = 16
"""By which an encrypted chunk may exceed the agreed size. gopcua 0.8.0 pads one byte past it."""
BEFORE_LOGIN_BYTES = 128 * 1024
"""The largest message on a connection that has no activated session."""
CONGESTED_BYTES = 512 * 1024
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


@dataclass
class _Limits(TransportLimits):
    """asyncua takes the client's limits on responses for its own on requests, and keeps neither."""

    response_limit: int = 0
    logged_in: bool = False
    chunk_bytes: int = CHUNK_BYTES
    """The agreed size of the client's chunks."""

    def is_msg_size_within_limit(self, sz: int) -> bool:
        return sz <= (self.max_message_size if self.logged_in else BEFORE_LOGIN_BYTES)

    def create_acknowledge_and_set_limits(self, msg: ua.Hello) -> ua.Acknowledge:
        if min(msg.ReceiveBufferSize, msg.SendBufferSize) < LEAST_CHUNK_BYTES:
            raise Refusal(Status.BadTcpNotEnoughResources)
        self.max_send_buffer = min(msg.ReceiveBufferSize, CHUNK_BYTES)
        self.chunk_bytes = min(msg.SendBufferSize, CHUNK_BYTES)
        self.max_recv_buffer = self.chunk_bytes + CIPHER_BLOCK_BYTES
        in_chunks = msg.MaxChunkCount * (self.max_send_buffer - CHUNK_OVERHEAD)
        limits = (self.max_message_size, msg.MaxMessageSize, in_chunks)
        self.response_limit = min(filter(None, limits))
        acknowledge: ua.Acknowledge = wire.Acknowledge(
            ReceiveBufferSize=self.chunk_bytes,
            SendBufferSize=self.max_send_buffer,
            MaxMessageSize=self.max_message_size,
            MaxChunkCount=self.max_chunk_count,
        )
        return acknowledge


class SecureChannel:
    _ids = itertools.count(6)

    def __init__(self, transport: asyncio.WriteTransport, gate: Gate, message_bytes: int) -> None:
        self.transport = transport
        self.gate = gate
        peer = transport.get_extra_info("peername")
        self.origin = f"opc.tcp {Endpoint(*peer[:2]) if peer else 'unknown:0'}"
        self.limits = _Limits(
            max_chunk_count=message_bytes // (LEAST_CHUNK_BYTES - CHUNK_OVERHEAD) + 1,
            max_message_size=message_bytes,
            response_limit=message_bytes,
        )
        self.client_certificate: x509.Certificate | None = None
        """Proven and trusted. None on an unencrypted channel."""
        self._greeted = False
        self._judged_by = gate.trust_list
        self._policies = endpoints.policies(gate)
        self._connection = QuickConnection(SecurityPolicyNone(), self.limits)
        self._connection.set_policy_factories(self._policies)

    def get_new_channel_id(self) -> int:
        """For asyncua, when the channel opens."""
        return next(self._ids) % 2**32

    @property
    def policy(self) -> SecurityPolicy:
        return self._connection.security_policy

    @property
    def response_limit(self) -> int:
        return self.limits.response_limit

    @property
    def congested(self) -> bool:
        """The client has not read what it was sent."""
        return self.transport.get_write_buffer_size() > CONGESTED_BYTES

    def check_chunk_size(self, size: int) -> None:
        agreed = self.limits.chunk_bytes
        if size > agreed + (CIPHER_BLOCK_BYTES if self.client_certificate else 0):
            cause = f"a chunk has {size} bytes, and the limit is {agreed}"
            raise ChannelRefusedError(Status.BadTcpMessageTooLarge, cause)

    def send(self, request_id: int, message: bytes) -> None:
        if not self.transport.is_closing():
            self.transport.write(self._connection.wrap(request_id, message))
            # Requests are never left waiting for a slow client: a command would be run late.
            if self.transport.get_write_buffer_size() > 2 * self.limits.max_message_size + 2**20:
                log.warning("dropped the client %s: it asks and does not read", self.origin)
                self.transport.abort()

    def receive_whole(self, chunk: bytes) -> tuple[int, bytes] | None:
        """The request's id and message, if the chunk is a usual one. Else it is for `receive`."""
        return self._connection.unwrap(chunk)

    async def receive(self, header: ua.Header, chunk: Buffer) -> ua.Message | None:
        """The message that this chunk completes, if it does. Raises ChannelRefusedError."""
        kind = header.MessageType
        try:
            if kind == wire.MessageType.SecureOpen:
                await self._open(header, chunk)
                return None
            # Before the channel is open, asyncua would take messages for a channel 0.
            # A Hello comes only once (OPC 10000-6 7.1.3).
            hello = kind == wire.MessageType.Hello
            if self._connection.is_open() == hello or (hello and self._greeted):
                raise ChannelRefusedError(Status.BadTcpMessageTypeInvalid, "a message out of turn")
            message = self._connection.receive_from_header_and_body(header, chunk)
            if isinstance(message, ua.Hello):
                self._greeted = True
                acknowledge = self.limits.create_acknowledge_and_set_limits(message)
                self.transport.write(uatcp_to_binary(wire.MessageType.Acknowledge, acknowledge))
        except ChannelRefusedError:
            raise
        except Exception as error:
            log.debug("a bad message from %s", self.origin, exc_info=True)
            code = getattr(error, "code", Status.BadSecurityChecksFailed)
            cause = f"a message cannot be decrypted or decoded ({type(error).__name__})"
            raise ChannelRefusedError(code, cause) from None
        return message if isinstance(message, ua.Message) else None

    async def audit_refusal(self, code: int, cause: str) -> None:
        await self.gate.refuse(self.origin, "connect", "", cause, wire.StatusCode(code).name)

    async def _open(self, header: ua.Header, body: Buffer) -> None:
        connection = self._connection
        renewal = connection.is_open()
        certificate = self._check_open_header(header, body.copy(header.body_size))
        # This verifies the signature, and so that the client has the certificate's key.
        message = connection.receive_from_header_and_body(header, body)
        request = decode(ua.OpenSecureChannelRequest, Metered(bytes(message.body())))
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
        response.Parameters = connection.open(asked, self)
        response.ResponseHeader.RequestHandle = request.RequestHeader.RequestHandle
        kind, request_id = wire.MessageType.SecureOpen, message.SequenceHeader().RequestId
        self.transport.write(connection.message_to_binary(encode(response), kind, request_id))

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
        if not any(policy.matches(uri) for policy in self._policies):
            cause = f"the security policy {str(uri).rpartition('#')[2][:40]} is not offered"
            raise ChannelRefusedError(Status.BadSecurityPolicyRejected, cause)
        if security.ReceiverCertificateThumbPrint != bytes.fromhex(
            thumbprint(self.gate.identity.certificate)
        ):
            cause = "the client holds another certificate of this server; fetch it anew"
            raise ChannelRefusedError(Status.BadSecurityChecksFailed, cause)
        try:
            certificate = parse_certificate(sent)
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

    @property
    def trust_changed(self) -> bool:
        """Whether the client's certificate was judged by an older trust list."""
        return self.client_certificate is not None and self._judged_by is not self.gate.trust_list

    async def check_trust(self) -> None:
        """Judge again if the trust list has changed. Dates are not checked: a clock may step."""
        certificate, trust_list = self.client_certificate, self.gate.trust_list
        if certificate is None or not self.trust_changed:
            return
        if await self.gate.objection(certificate, None):
            cause = f"the certificate {thumbprint(certificate)} is trusted no longer"
            raise ChannelRefusedError(Status.BadSecurityChecksFailed, cause)
        self._judged_by = trust_list
