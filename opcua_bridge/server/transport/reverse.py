"""Reverse connect (OPC 10000-6 7.1.3): the server opens the TCP connection, for the client to use.

Each client has one spare connection, on which the server has sent a ReverseHello. When the client
answers with its Hello, that connection goes to the listener, and the server opens the next. From
then on it is like any other: the same certificates, users and limits apply.
"""

import asyncio
import logging
import socket
import struct
import time
from collections.abc import Sequence

from euromap import network
from opcua_bridge.config.base import Endpoint
from opcua_bridge.model import LogOnce, ServiceState
from opcua_bridge.model.heartbeat import Heartbeat
from opcua_bridge.model.text import printable
from opcua_bridge.server.transport.arrival import TimedReader
from opcua_bridge.server.transport.connection import Connection
from opcua_bridge.server.transport.encoding import encode_text, uint32, wire
from opcua_bridge.server.transport.listener import Listener

log = logging.getLogger(__name__)

RETRY_SECONDS = (1.0, 15.0)
"""The pause after a failure doubles from the first of these to the second."""
PAUSE_SECONDS = 0.1
"""Between any two connections to one client."""
ACCEPTED_SECONDS = 2.0
"""A client that has kept a spare connection this long has accepted it."""
REVIEW_SECONDS = 0.5
# TCP keep-alive holds a spare connection open in a firewall, and finds one that was cut silently.
_KEEP_ALIVE = {"TCP_KEEPIDLE": 20, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3}
_ERROR_HEAD = struct.Struct("<4sIIi")


def reverse_hello(server_uri: str, endpoint_url: str) -> bytes:
    """OPC 10000-6 7.1.2.6."""
    body: bytes = encode_text(server_uri) + encode_text(endpoint_url)
    return b"RHEF" + uint32(8 + len(body)) + body


class _SpareReader(TimedReader):
    """Shows the first bytes of the client's answer, and leaves them to be read."""

    def __init__(self, heartbeat: Heartbeat) -> None:
        super().__init__(heartbeat)
        self.answer = b""
        self.answered = asyncio.Event()
        """Also set when the connection ends."""

    def feed_data(self, data: bytes) -> None:  # type: ignore[override]
        if not self.answered.is_set():
            self.answer += data
            if len(self.answer) >= _ERROR_HEAD.size:
                self.answered.set()
        super().feed_data(data)

    def feed_eof(self) -> None:
        self.answered.set()
        super().feed_eof()

    def set_exception(self, exc: Exception) -> None:
        self.answered.set()
        super().set_exception(exc)


def _why_not_hello(answer: bytes) -> str:
    if not answer:
        return "it closed the connection without an answer"
    if not answer.startswith(b"ERRF") or len(answer) < _ERROR_HEAD.size:
        return "its answer is not that of an OPC UA client"
    _, _, code, length = _ERROR_HEAD.unpack_from(answer)
    reason = answer[_ERROR_HEAD.size :][: min(max(length, 0), 200)].decode(errors="replace")
    return f"it answered {wire.StatusCode(code).name} {printable(reason)}".rstrip()


class _Client:
    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.connections: list[Connection] = []
        self.unreachable = ""
        """Why it has no spare connection."""
        self.refused = ""
        """Why the server ended its last connection. It holds until the client has a session."""
        self.log_once = LogOnce(log)

    @property
    def served(self) -> bool:
        return any(connection.served for connection in self.connections)

    def review(self) -> str:
        """Its fault. A client with a session has none: many turn a spare connection away."""
        for ended in [each for each in self.connections if each.transport.is_closing()]:
            self.connections.remove(ended)
            if ended.refusal:
                self.refused = f"the server refused it: {printable(ended.refusal)}"
        if self.served:
            self.unreachable = self.refused = ""
        if cause := self.unreachable or self.refused:
            fault = f"opc.tcp://{self.endpoint}: {cause}"
            self.log_once(logging.WARNING, f"reverse connect to {fault}")
            return fault
        self.log_once.reset()
        return ""


class ReverseConnect:
    def __init__(
        self, clients: Sequence[Endpoint], listener: Listener, heartbeat: Heartbeat
    ) -> None:
        self._clients = [_Client(endpoint) for endpoint in dict.fromkeys(clients)]
        self._listener = listener
        self._heartbeat = heartbeat
        self._tasks: list[asyncio.Task[None]] = []
        self.state = ServiceState(
            "reverse_connect",
            counters={"attempts": 0, "failures": 0},
            gauges={"clients": len(self._clients), "connected": 0, "failing": 0},
        )

    def start(self, server_uri: str, endpoint_url: str) -> None:
        hello = reverse_hello(server_uri, endpoint_url)
        if self._clients:
            work = [self._review(), *(self._keep_spare(each, hello) for each in self._clients)]
            self._tasks = [asyncio.create_task(each) for each in work]

    async def close(self) -> None:
        """Connections that are in use stay with the listener."""
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _review(self) -> None:
        while True:
            faults = [fault for client in self._clients if (fault := client.review())]
            self.state.fault = "; ".join(faults)
            self.state.gauges["failing"] = len(faults)
            self.state.gauges["connected"] = sum(client.served for client in self._clients)
            await asyncio.sleep(REVIEW_SECONDS)

    async def _keep_spare(self, client: _Client, hello: bytes) -> None:
        retry = RETRY_SECONDS[0]
        while True:
            self.state.counters["attempts"] += 1
            try:
                cause = await self._offer(client, hello)
            except OSError as error:
                cause = f"cannot connect: {network.cause_of(error)}"
            client.unreachable = cause
            if cause:
                self.state.counters["failures"] += not client.served
                await asyncio.sleep(retry)
                retry = min(2 * retry, RETRY_SECONDS[1])
            else:
                await asyncio.sleep(PAUSE_SECONDS)
                retry = RETRY_SECONDS[0]

    async def _offer(self, client: _Client, hello: bytes) -> str:
        """Open a spare connection, and wait until it is used or closed. Returns what failed."""
        loop, reader = asyncio.get_running_loop(), _SpareReader(self._heartbeat)
        sock = await network.connect(*client.endpoint)
        transport, protocol = await loop.create_connection(
            lambda: asyncio.StreamReaderProtocol(reader), sock=sock
        )
        in_use = False
        try:
            _keep_alive(transport.get_extra_info("socket"))
            transport.write(hello)
            opened = time.monotonic()
            accepted = loop.call_later(ACCEPTED_SECONDS, setattr, client, "unreachable", "")
            try:
                await reader.answered.wait()
            finally:
                accepted.cancel()
            if in_use := reader.answer.startswith(b"HELF"):
                writer = asyncio.StreamWriter(transport, protocol, reader, loop)
                connection = self._listener.accept(reader, writer)
                if connection is None:
                    return "the server has too many connections: server.limits.connections"
                client.connections.append(connection)
                return ""
            # Clients close a spare connection that they have not needed for a while.
            kept = time.monotonic() - opened >= ACCEPTED_SECONDS
            return "" if kept else _why_not_hello(reader.answer)
        finally:
            if not in_use:
                transport.abort()


def _keep_alive(stream: socket.socket) -> None:
    stream.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in _KEEP_ALIVE.items():
        if hasattr(socket, name):
            stream.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
