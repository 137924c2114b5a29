"""A byte stream to a device that can be opened again and again."""

import asyncio
import math
import time
from collections.abc import Callable
from typing import Self

from euromap.deadline import Deadline
from euromap.errors import BadFrame, LinkDown
from euromap.link import transports
from euromap.link.address import LineSettings, TcpAddress, parse_url
from euromap.link.echo import EchoFilter

Tap = Callable[[bool, bytes], None]
"""Sees every transmission (True) and everything received (False), without the echo."""

BUFFER_LIMIT = 65536
_READ_SIZE = 4096
_ACKNOWLEDGE_SECONDS = 0.25
"""A TCP peer may delay its acknowledgement by 0.2 s."""


class _Connection(asyncio.Protocol, asyncio.BufferedProtocol):
    """One opening of a link.

    TCP reads into a buffer of ours. Else asyncio would cut each reply from a fresh 256 kB, and the
    replies that a tap keeps would fragment the heap: with 200 links, by megabytes a minute.
    """

    transport: asyncio.Transport

    def __init__(self, link: "Link") -> None:
        self.link = link
        self.echo = EchoFilter(link.line.echo)
        self.buffer = bytearray()
        self.fault: str | None = None
        self.waiter: asyncio.Future[None] | None = None
        self.lost = asyncio.Event()
        self.last_received = -math.inf
        self.bytes_sent = 0
        self.unanswered_since: float | None = None
        self._read = memoryview(bytearray(_READ_SIZE))

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._read

    def buffer_updated(self, nbytes: int) -> None:
        self.data_received(bytes(self._read[:nbytes]))

    def data_received(self, data: bytes) -> None:
        if data := self.echo.received(data):
            self.unanswered_since = None
            if self.link.line.gap:
                self.last_received = asyncio.get_running_loop().time()
            if self.link.tap:
                self.link.tap(False, data)
            self.buffer += data
            if len(self.buffer) > BUFFER_LIMIT:
                self.fail(f"more than {BUFFER_LIMIT} bytes came unasked")
            self.wake()

    def connection_lost(self, exc: Exception | None) -> None:
        self.fault = self.fault or (f"lost: {exc}" if exc else "closed by the other end")
        self.lost.set()
        self.wake()

    def fail(self, cause: str) -> None:
        if self.fault is None:
            self.fault = cause
            if not self.transport.is_closing():
                transports.abort(self.transport)

    def fail_if_undelivered(self, position: int) -> None:
        """TCP would repeat the bytes up to `position` until the network is back: too late."""
        waiting = 0 if self.fault else transports.unacknowledged(self.transport) or 0
        if self.bytes_sent - waiting < position:
            self.fail("the network did not deliver a command in time")

    def wake(self) -> None:
        if self.waiter is not None and not self.waiter.done():
            self.waiter.set_result(None)


class Link:
    """A serial port (`/dev/ttyUSB0`) or a TCP connection (`tcp://host:port`), for one reader."""

    def __init__(self, url: str, line: LineSettings | None = None, tap: Tap | None = None) -> None:
        self.url = url
        self.line = line or LineSettings()
        self.tap = tap
        self._address = parse_url(url)
        self._connection: _Connection | None = None

    @property
    def is_tcp(self) -> bool:
        """Whether the URL names a TCP connection, and not a serial port."""
        return isinstance(self._address, TcpAddress)

    @property
    def is_open(self) -> bool:
        """Whether bytes can be sent now."""
        return self._connection is not None and self._connection.fault is None

    @property
    def echoes(self) -> bool:
        """Whether the line is set, or has been seen, to echo."""
        return self._connection is not None and self._connection.echo.echoes

    async def open(self) -> None:
        """Open the link anew, resolving its name again. Raises LinkDown with the cause."""
        await self.close()
        connection = _Connection(self)
        if isinstance(self._address, TcpAddress):
            connection.transport = await transports.open_tcp(self._address, connection)
        else:
            connection.transport = await transports.open_serial(
                self._address.path, self.line, connection
            )
        self._connection = connection

    async def close(self) -> None:
        """Close the port or the connection. It does nothing if that is closed already."""
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.fail("closed")
            await connection.lost.wait()

    async def __aenter__(self) -> Self:
        await self.open()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def raise_if_closed(self) -> None:
        """Raise LinkDown, with the cause, unless the link is open."""
        self._usable()

    def drop_if_silent(self, seconds: float, cause: str) -> None:
        """Drop a TCP connection that has brought nothing in the `seconds` since a transmission.

        The other end may have forgotten the connection, and only a new one tells.
        """
        since = self._connection and self._connection.unanswered_since
        if (
            self._connection
            and self.is_tcp
            and (not seconds or (since and time.monotonic() - since > seconds))
        ):
            self._connection.fail(cause)

    def gap_left(self) -> float:
        """Seconds that the line must still be silent before the next request, by its `gap`."""
        if self._connection is None or not self.line.gap:
            return 0.0
        silent = asyncio.get_running_loop().time() - self._connection.last_received
        return max(0.0, self.line.gap - silent)

    def send(self, data: bytes, deadline: Deadline | None = None) -> None:
        """Hand `data` to the port. LinkDown means that none of it was sent.

        If a TCP peer has not received it by the `deadline`, the connection is dropped with it.
        """
        connection = self._usable()
        if connection.transport.get_write_buffer_size() > BUFFER_LIMIT:
            connection.fail("the other end takes no data")
            self._usable()
        connection.echo.sent(data)
        connection.transport.write(data)
        connection.bytes_sent += len(data)
        connection.unanswered_since = connection.unanswered_since or time.monotonic()
        if deadline is not None and self.is_tcp and deadline.remaining() < transports.SEND_TIMEOUT:
            wait = max(deadline.remaining(), _ACKNOWLEDGE_SECONDS)
            check = connection.fail_if_undelivered
            asyncio.get_running_loop().call_later(wait, check, connection.bytes_sent)
        if self.tap:
            self.tap(True, data)

    async def receive(self, timeout: float | None) -> bytes:
        """The bytes that have come, waiting up to `timeout` seconds for the first; else none.

        Raises LinkDown once the link is lost and read empty, and BadFrame, once, when the echo
        of a transmission was damaged: the device has probably heard it damaged too.
        """
        connection = self._connection or self._usable()
        if not connection.buffer:
            self._usable()
            loop = asyncio.get_running_loop()
            connection.waiter = loop.create_future()
            timer = None if timeout is None else loop.call_later(timeout, connection.wake)
            try:
                await connection.waiter
            finally:
                if timer:
                    timer.cancel()
        if connection.echo.take_damage():
            raise BadFrame(
                "the line's echo differs from what was sent; check `echo` and the wiring"
            )
        if not connection.buffer:
            self._usable()
        return self.discard()

    def discard(self, *, echo: bool = False) -> bytes:
        """Empty the receive buffer and return it. After a time-out, give up on the `echo` too."""
        connection = self._connection
        if connection is None:
            return b""
        if echo:
            connection.echo.forget()
            connection.echo.take_damage()
        data = bytes(connection.buffer)
        connection.buffer.clear()
        return data

    def _usable(self) -> _Connection:
        connection = self._connection
        if connection is None:
            raise LinkDown(f"{self.url} is not open")
        if connection.fault or connection.transport.is_closing():
            raise LinkDown(f"{self.url}: {connection.fault or 'lost'}")
        return connection
