"""The TCP side (OPC 10000-6 7.1), in place of asyncua's, which buffers a chunk of any size."""

import asyncio
import logging
import math
import socket
import struct
import time
from collections.abc import Coroutine
from dataclasses import dataclass, field
from typing import Any

from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import header_from_binary, uatcp_to_binary

from opcua_bridge.config.base import Endpoint
from opcua_bridge.server.transport.arrival import TimedReader
from opcua_bridge.server.transport.connection import CHUNK_BYTES, Processor
from opcua_bridge.server.transport.decoding import bound_the_decoder
from opcua_bridge.server.transport.encoding import Refusal, Status, wire
from opcua_bridge.server.transport.sessions import Sessions

log = logging.getLogger(__name__)

LOGIN_SECONDS = 30.0
"""How long a connection may be without an activated session."""
FLUSH_SECONDS = 1.0
_SWEEP_SECONDS = 1.0
_HEAD = struct.Struct("<3scI")
_CHUNK_TYPES = (b"HEL", b"OPN", b"MSG", b"CLO")


@dataclass(eq=False)
class _Connection:
    processor: Processor
    transport: asyncio.WriteTransport
    last_served: float = field(default_factory=time.monotonic)
    reviewing: bool = False

    async def review(self) -> None:
        try:
            if not await self.processor.review():
                self.transport.abort()
        finally:
            self.reviewing = False


class Listener:
    def __init__(self, sessions: Sessions) -> None:
        bound_the_decoder()
        self.connections: dict[_Connection, None] = {}
        self._sessions = sessions
        self._tasks: set[asyncio.Task[Any]] = set()
        self._server: asyncio.Server | None = None
        self._full = False

    async def start(self, endpoint: Endpoint) -> int:
        """Returns the port."""
        try:
            # With port 0, each address of a name would get a port of its own.
            family = socket.AF_UNSPEC if endpoint.port or ":" in endpoint.host else socket.AF_INET
            self._server = await asyncio.get_running_loop().create_server(
                self._protocol, *endpoint, family=family
            )
        except OSError as error:
            raise endpoint.cannot_listen("OPC UA", error) from None
        self._sweep()
        return int(self._server.sockets[0].getsockname()[1])

    async def close(self) -> None:
        if self._server:
            self._sweeper.cancel()
            self._server.close()
        for connection in self.connections:
            connection.transport.abort()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _sweep(self) -> None:
        self._sweeper = asyncio.get_running_loop().call_later(_SWEEP_SECONDS, self._sweep)
        now = time.monotonic()
        for connection in self.connections:
            if connection.processor.served:
                connection.last_served = now
                if not connection.reviewing:
                    connection.reviewing = True
                    self._spawn(connection.review())
            elif now - connection.last_served > LOGIN_SECONDS:
                connection.transport.abort()

    def _protocol(self) -> asyncio.Protocol:
        reader = TimedReader(self._sessions.shared.plant.heartbeat)
        return asyncio.StreamReaderProtocol(reader, lambda _, writer: self._accept(reader, writer))

    def _accept(self, reader: TimedReader, writer: asyncio.StreamWriter) -> None:
        if not self._make_room():
            _hang_up(writer, Status.BadTcpServerTooBusy, "too many connections")
            return
        processor = Processor(self._sessions, writer.transport)
        connection = _Connection(processor, writer.transport)
        self.connections[connection] = None
        self._spawn(self._serve(connection, reader, writer))

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _make_room(self) -> bool:
        """Sockets that only sit there keep nobody out: the oldest without a session gives way."""
        limit = self._sessions.shared.limits.connections
        if len(self.connections) < limit:
            self._full = False
            return True
        if not self._full:
            self._full = True
            log.warning("there are %d OPC UA connections: server.limits.connections", limit)
        idle = next((each for each in self.connections if not each.processor.served), None)
        if idle:
            idle.transport.abort()
            del self.connections[idle]
        return idle is not None

    async def _serve(
        self, connection: _Connection, reader: TimedReader, writer: asyncio.StreamWriter
    ) -> None:
        processor = connection.processor
        try:
            while not writer.is_closing():
                chunk, arrived = await _read_chunk(reader)
                header = header_from_binary(chunk)
                if header.MessageType == wire.MessageType.SecureMessage:
                    aborted = header.ChunkType == wire.ChunkType.Abort
                    processor.arrived = math.inf if aborted else min(processor.arrived, arrived)
                if not await processor.process(header, chunk):
                    break
                processor.drop_if_deaf()
                # Reading what is buffered never yields, and others want their turn.
                await asyncio.sleep(0)
        except (OSError, asyncio.IncompleteReadError):
            pass
        except Exception as error:
            log.debug("closing the connection of %s: %r", processor.name, error)
            status = error.code if isinstance(error, Refusal) else Status.BadDecodingError
            _hang_up(writer, status, wire.StatusCode(status).name)
        finally:
            self.connections.pop(connection, None)
            _hang_up(writer)
            await processor.close()


async def _read_chunk(reader: TimedReader) -> tuple[Buffer, float]:
    """The next chunk, and the earliest time at which it can have arrived."""
    head, arrived = await reader.read_timed(_HEAD.size)
    type_, _, size = _HEAD.unpack(head)
    if type_ not in _CHUNK_TYPES or size <= _HEAD.size + 4:
        raise Refusal(Status.BadTcpMessageTypeInvalid)
    if size > CHUNK_BYTES:
        raise Refusal(Status.BadTcpMessageTooLarge)
    rest, _ = await reader.read_timed(size - _HEAD.size)
    return Buffer(head + rest), arrived


def _hang_up(writer: asyncio.StreamWriter, status: int = Status.Good, reason: str = "") -> None:
    if status and not writer.is_closing():
        error = wire.ErrorMessage(wire.StatusCode(status), reason)
        writer.write(uatcp_to_binary(wire.MessageType.Error, error))
    writer.close()
    # `close` waits for the client to read what is left, which it may never do.
    if writer.transport.get_write_buffer_size():
        asyncio.get_running_loop().call_later(FLUSH_SECONDS, writer.transport.abort)
