"""The TCP port (OPC 10000-6 7.1), and the limits on its connections."""

import asyncio
import logging
import time
from collections.abc import Coroutine
from contextlib import closing
from typing import Any

from euromap import network
from opcua_bridge.access.gate import Gate
from opcua_bridge.config.base import Endpoint
from opcua_bridge.model import LogOnce
from opcua_bridge.model.heartbeat import Heartbeat
from opcua_bridge.server.transport.arrival import TimedReader
from opcua_bridge.server.transport.channel import SecureChannel
from opcua_bridge.server.transport.connection import Connection, hang_up
from opcua_bridge.server.transport.encoding import Status
from opcua_bridge.server.transport.sessions import Sessions

log = logging.getLogger(__name__)

LOGIN_SECONDS = 30.0
"""How long a connection may be without an activated session."""
_SWEEP_SECONDS = 1.0


class Listener:
    def __init__(self, gate: Gate, sessions: Sessions, heartbeat: Heartbeat) -> None:
        self.connections: dict[Connection, None] = {}
        self._gate = gate
        self._limits = gate.config.limits
        self._sessions = sessions
        self._heartbeat = heartbeat
        self._tasks: set[asyncio.Task[Any]] = set()
        self._servers: list[asyncio.Server] = []
        self._log_once = LogOnce(log)

    async def start(self, endpoint: Endpoint) -> int:
        """Returns the port."""
        try:
            sockets = await network.listen(*endpoint)
        except OSError as error:
            raise endpoint.cannot_listen("OPC UA", error) from None
        loop = asyncio.get_running_loop()
        self._servers = [await loop.create_server(self._protocol, sock=each) for each in sockets]
        self._spawn(self._sweep())
        return int(sockets[0].getsockname()[1])

    async def close(self) -> None:
        for server in self._servers:
            server.close()
        for connection in self.connections:
            connection.transport.abort()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _sweep(self) -> None:
        """Silent clients are checked too."""
        while True:
            await asyncio.sleep(_SWEEP_SECONDS)
            for connection in list(self.connections):
                for session in self._sessions.on(connection.channel):
                    connection.end_if_changed(session)
                if connection.served:
                    await connection.review()
                elif time.monotonic() > connection.login_by:
                    log.info("dropped the client %s: it has no session", connection.channel.origin)
                    connection.transport.abort()
                else:
                    connection.login_by = min(connection.login_by, time.monotonic() + LOGIN_SECONDS)

    def _protocol(self) -> asyncio.Protocol:
        reader = TimedReader(self._heartbeat)

        def connected(_: object, writer: asyncio.StreamWriter) -> None:
            self.accept(reader, writer)

        return asyncio.StreamReaderProtocol(reader, connected)

    def accept(self, reader: TimedReader, writer: asyncio.StreamWriter) -> Connection | None:
        """Serve a TCP connection, whichever side has opened it. None if there is no room."""
        if self._make_room():
            channel = SecureChannel(writer.transport, self._gate, self._limits.message_bytes)
            connection = Connection(channel, self._sessions, time.monotonic() + LOGIN_SECONDS)
            self.connections[connection] = None
            self._spawn(self._serve(connection, reader, writer))
            return connection
        hang_up(writer.transport, Status.BadTcpServerTooBusy, "too many connections")
        return None

    async def _serve(
        self, connection: Connection, reader: TimedReader, writer: asyncio.StreamWriter
    ) -> None:
        with closing(writer):
            await connection.run(reader)
        self.connections.pop(connection, None)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _make_room(self) -> bool:
        """Sockets that only sit there keep nobody out: the oldest without a session gives way,
        or else one whose sessions are silent.
        """
        limit = self._limits.connections
        if len(self.connections) < limit:
            self._log_once.reset()
            return True
        self._log_once(
            logging.WARNING, f"there are {limit} OPC UA connections: server.limits.connections"
        )
        idle = next((each for each in self.connections if not each.served), None)
        while not idle and (left := self._sessions.evict(None)):
            free = (each for each in self.connections if each.channel is left and not each.served)
            idle = next(free, None)
        if idle:
            idle.transport.abort()
            del self.connections[idle]
        return idle is not None
