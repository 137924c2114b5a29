"""One client's connection: its chunks, and what each request must pass before it is served."""

import asyncio
import logging
import math
import struct
import time
from functools import lru_cache

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import header_from_binary, uatcp_to_binary

from opcua_bridge.model.text import printable
from opcua_bridge.server.transport import endpoints
from opcua_bridge.server.transport.arrival import ClientClock, TimedReader
from opcua_bridge.server.transport.channel import ChannelRefusedError, SecureChannel
from opcua_bridge.server.transport.decoding import Metered, decode
from opcua_bridge.server.transport.encoding import Refusal, Status, array, encode, wire
from opcua_bridge.server.transport.login import Login
from opcua_bridge.server.transport.request import Request
from opcua_bridge.server.transport.sessions import Session, Sessions
from opcua_bridge.server.transport.usage import count_fault

log = logging.getLogger(__name__)

FLUSH_SECONDS = 1.0
_HEAD = struct.Struct("<3scI")
_CHUNK_TYPES = (b"HEL", b"OPN", b"MSG", b"CLO")
_WITHOUT_SESSION = {"GetEndpoints", "FindServers", "CreateSession", "ActivateSession"}
_WITHOUT_SESSION_BYTES = 65536
_WITHOUT_SESSION_FIELDS = 2000
"""In such a request, or in the header of any."""
_OF_DISCOVERY_SERVERS = {"RegisterServer", "RegisterServer2", "FindServersOnNetwork"}


class Connection:
    def __init__(self, channel: SecureChannel, sessions: Sessions, login_by: float) -> None:
        self.channel = channel
        self.transport = channel.transport
        self.login_by = login_by
        self.refusal = ""
        """Why the server has ended the connection, if it has."""
        self._sessions = sessions
        self._login = Login(channel, sessions)
        self._client_clock = ClientClock()

    @property
    def served(self) -> bool:
        """Whether it has an activated session."""
        return any(session.activated for session in self._sessions.on(self.channel))

    async def run(self, reader: TimedReader) -> None:
        """Until the connection ends. An activated session then waits for its client."""
        arrived = math.inf
        try:
            while not self.transport.is_closing():
                chunk, earliest = await _read_chunk(reader, self.channel)
                if not self.channel.trust_changed and (whole := self.channel.receive_whole(chunk)):
                    if not self.transport.is_closing():
                        await self._serve(*whole, earliest)
                else:
                    data = Buffer(chunk)
                    header = header_from_binary(data)
                    closes = header.MessageType == wire.MessageType.SecureClose
                    if closes or not await self.review():
                        break
                    if header.MessageType == wire.MessageType.SecureMessage:
                        aborted = header.ChunkType == wire.ChunkType.Abort
                        arrived = math.inf if aborted else min(arrived, earliest)
                    if message := await self.channel.receive(header, data):
                        await self._serve(message.request_id(), bytes(message.body()), arrived)
                        arrived = math.inf
                if reader.has_more:
                    await asyncio.sleep(0)
        except (OSError, asyncio.IncompleteReadError):
            pass
        except ChannelRefusedError as refusal:
            await self._turn_away(refusal)
        except Exception as error:
            log.debug("a bad message from %s: %r", self.channel.origin, error)
            status = error.code if isinstance(error, Refusal) else Status.BadDecodingError
            cause = f"a message cannot be decoded ({wire.StatusCode(status).name})"
            await self._turn_away(ChannelRefusedError(status, cause))
        finally:
            hang_up(self.transport)
            for session in self._sessions.on(self.channel):
                session.leave_channel() if session.activated else session.close()

    async def review(self) -> bool:
        """Follow the changes to the trust list. Returns whether the client may stay."""
        try:
            await self.channel.check_trust()
        except ChannelRefusedError as refusal:
            for session in self._sessions.on(self.channel):
                session.close()
            await self._turn_away(refusal)
        return not self.transport.is_closing()

    def end_if_changed(self, session: Session) -> None:
        if session.activated and self.channel.gate.stamp(session.caller.name) != session.stamp:
            log.info("ending a session of %s, whose account has changed", session.caller.name)
            session.close()

    async def _turn_away(self, refusal: ChannelRefusedError) -> None:
        self.refusal = str(refusal)
        # The audit records a repeated refusal once. A user's lost connection is always logged.
        if self.served:
            log.warning("dropped the client %s: %s", self.channel.origin, printable(self.refusal))
        if not refusal.recorded:
            await self.channel.audit_refusal(refusal.code, str(refusal))
        hang_up(self.transport, refusal.code, str(refusal)[:1000])

    async def _serve(self, request_id: int, message: bytes, arrived: float) -> None:
        """`arrived` is the earliest `time.monotonic()` at which it can have arrived."""
        body = Metered(message, _WITHOUT_SESSION_FIELDS)
        service, response_type = _service(decode(ua.NodeId, body))
        header = decode(ua.RequestHeader, body)
        sent = min(arrived, time.monotonic() - self._client_clock.delay(header.Timestamp))
        request = Request(
            self.channel, request_id, header, response_type, len(body), sent, service, self._faulted
        )
        try:
            if service in _OF_DISCOVERY_SERVERS:
                raise Refusal(Status.BadServiceUnsupported)
            if service in _WITHOUT_SESSION:
                request.answer(await self._answer_without_session(service, header, body))
            else:
                await self._serve_session(service, request, body)
        except Refusal as refusal:
            request.fault(refusal.code)
        except Exception:
            log.exception("a request of %s failed", self.channel.origin)
            request.fault(Status.BadInternalError)

    def _faulted(self, request: Request, status: int) -> None:
        session = self._sessions.all.get(request.header.AuthenticationToken)
        usage = session.usage if session and session.channel is self.channel else None
        count_fault(self._sessions.totals, usage, request.service, status)

    async def _serve_session(self, service: str, request: Request, body: Metered) -> None:
        session = self._sessions.all.get(request.header.AuthenticationToken)
        if session:
            self.end_if_changed(session)
        if session is None or session.channel is not self.channel:
            raise Refusal(Status.BadSessionIdInvalid)
        if service == "CloseSession":
            session.close(bool(decode(ua.Boolean, body)))
            request.answer(b"")
        elif session.activated:
            session.last_used = time.monotonic()
            session.usage.requests[service] += 1
            await session.services.serve(service, request, body)
        else:
            raise Refusal(Status.BadSessionNotActivated)

    async def _answer_without_session(
        self, service: str, header: ua.RequestHeader, body: Metered
    ) -> bytes:
        if len(body) > _WITHOUT_SESSION_BYTES:
            raise Refusal(Status.BadRequestTooLarge)
        asked = decode(getattr(ua, f"{service}Parameters"), body)
        if service == "CreateSession":
            return encode(await self._login.create_session(asked))
        if service == "ActivateSession":
            nonce = await self._login.activate_session(header.AuthenticationToken, asked)
            self.login_by = math.inf
            return encode(ua.ActivateSessionResult(ServerNonce=nonce))
        offered = endpoints.describe(self.channel.gate, asked.EndpointUrl, self.transport)
        if service == "FindServers":
            server, uris = offered[0].Server, asked.ServerUris
            wanted = not uris or any(
                f"{server.ApplicationUri}:".startswith(f"{uri}:") for uri in uris
            )
            return array([encode(server)] * wanted)
        wanted = not asked.ProfileUris or offered[0].TransportProfileUri in asked.ProfileUris
        return array([encode(each) for each in offered] * wanted)


def _service(type_id: ua.NodeId) -> tuple[str, int]:
    """The name of the service that a request is for, and the type of its response."""
    number = type_id.Identifier
    return _service_of(number if isinstance(number, int) and not type_id.NamespaceIndex else 0)


@lru_cache(64)
def _service_of(number: int) -> tuple[str, int]:
    name = wire.ObjectIdNames.get(number, "").removesuffix("Request_Encoding_DefaultBinary")
    return name, getattr(ua.ObjectIds, f"{name}Response_Encoding_DefaultBinary", 0)


async def _read_chunk(reader: TimedReader, channel: SecureChannel) -> tuple[bytes, float]:
    """The next chunk, and the earliest time at which it can have arrived."""
    head, arrived = await reader.read_timed(_HEAD.size)
    type_, _, size = _HEAD.unpack(head)
    if type_ not in _CHUNK_TYPES or size <= _HEAD.size + 4:
        raise ChannelRefusedError(Status.BadTcpMessageTypeInvalid, "it is not an OPC UA request")
    channel.check_chunk_size(size)
    rest, _ = await reader.read_timed(size - _HEAD.size)
    return head + rest, arrived


def hang_up(transport: asyncio.WriteTransport, status: int = Status.Good, reason: str = "") -> None:
    if status and not transport.is_closing():
        error = wire.ErrorMessage(wire.StatusCode(status), reason)
        transport.write(uatcp_to_binary(wire.MessageType.Error, error))
    transport.close()
    # `close` waits for the client to read what is left, which it may never do.
    if transport.get_write_buffer_size():
        asyncio.get_running_loop().call_later(FLUSH_SECONDS, transport.abort)
