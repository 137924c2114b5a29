"""One connection's requests, handed to the services of their session."""

import logging
from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import Buffer

from opcua_bridge.server.services.dispatch import SERVICES
from opcua_bridge.server.transport.decoding import decode_parameters
from opcua_bridge.server.transport.encoding import Refusal, Status, wire
from opcua_bridge.server.transport.login import GuardedProcessor
from opcua_bridge.server.transport.request import Request
from opcua_bridge.server.transport.sessions import BridgeSession, Sessions

log = logging.getLogger(__name__)

CHUNK_BYTES = 65535
LEAST_CHUNK_BYTES = 8192
BEFORE_LOGIN_BYTES = 128 * 1024
"""The largest message on a connection that has no activated session."""
CONGESTED_BYTES = 512 * 1024

_SERVICES = {
    getattr(ua.ObjectIds, f"{name}Request_Encoding_DefaultBinary"): (
        name,
        getattr(ua, f"{name}Parameters"),
        getattr(ua.ObjectIds, f"{name}Response_Encoding_DefaultBinary"),
        *service,
    )
    for name, service in SERVICES.items()
}


@dataclass
class Transport(TransportLimits):
    """asyncua takes the client's limits on responses for its own on requests, and keeps neither."""

    response_limit: int = 0
    logged_in: bool = False

    def is_msg_size_within_limit(self, sz: int) -> bool:
        return sz <= (self.max_message_size if self.logged_in else BEFORE_LOGIN_BYTES)

    def create_acknowledge_and_set_limits(self, msg: ua.Hello) -> ua.Acknowledge:
        if min(msg.ReceiveBufferSize, msg.SendBufferSize) < LEAST_CHUNK_BYTES:
            raise Refusal(Status.BadTcpNotEnoughResources)
        self.max_send_buffer = min(msg.ReceiveBufferSize, CHUNK_BYTES)
        self.max_recv_buffer = min(msg.SendBufferSize, CHUNK_BYTES)
        # A chunk's headers, padding and signature take less than 128 bytes.
        in_chunks = msg.MaxChunkCount * (self.max_send_buffer - 128)
        limits = (self.max_message_size, msg.MaxMessageSize, in_chunks)
        self.response_limit = min(filter(None, limits))
        acknowledge: ua.Acknowledge = wire.Acknowledge(
            ReceiveBufferSize=self.max_recv_buffer,
            SendBufferSize=self.max_send_buffer,
            MaxMessageSize=self.max_message_size,
            MaxChunkCount=self.max_chunk_count,
        )
        return acknowledge


class Processor(GuardedProcessor):
    """It is the Channel of its requests."""

    _limits: Transport

    def __init__(self, sessions: Sessions, transport: Any) -> None:
        self._plant = sessions.shared.plant
        self._bounds = sessions.shared.limits
        size = self._bounds.message_bytes
        limits = Transport(
            max_chunk_count=size // (LEAST_CHUNK_BYTES - 128) + 1,
            max_message_size=size,
            response_limit=size,
        )
        super().__init__(sessions, transport, limits, sessions.gate)
        self._connection.set_policy_factories(sessions.policies)
        self.served: set[BridgeSession] = set()
        """The activated sessions on this channel."""

    @property
    def response_limit(self) -> int:
        return self._limits.response_limit

    @property
    def congested(self) -> bool:
        return bool(self._transport.get_write_buffer_size() > CONGESTED_BYTES)

    def send(self, request_id: int, message: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(
                self._connection.message_to_binary(message, request_id=request_id)
            )
            self.drop_if_deaf()

    def drop_if_deaf(self) -> None:
        """Requests are never left waiting for a slow reader: a command would be run late."""
        if self._transport.get_write_buffer_size() > 2 * self._bounds.message_bytes + 2**20:
            log.warning("dropped the client at %s: it asks and does not read", self.name[0])
            self._transport.abort()

    def attached(self, session: Any) -> None:
        self.served.add(session)
        self._limits.logged_in = True
        session.services.enter_channel()

    def detached(self, session: Any) -> None:
        self.served.discard(session)
        session.services.leave_channel()

    async def serve(
        self, session: Any, typeid: ua.NodeId, requesthdr: Any, seqhdr: Any, body: Buffer
    ) -> None:
        service = None if typeid.NamespaceIndex else _SERVICES.get(typeid.Identifier)
        if service is None:
            raise Refusal(Status.BadServiceUnsupported)
        name, parameters, response_type, handler, limit = service
        request = Request(self, seqhdr.RequestId, requesthdr, response_type, len(body), self.sent)
        try:
            asked = await decode_parameters(parameters, body, getattr(self._bounds, limit))
            if session not in self.served:
                raise Refusal(Status.BadSessionClosed)
            self._plant.age_readings()
            await handler(session.services, request, asked)
        except Refusal as refusal:
            session.services.refuse(name, request, refusal.code)
