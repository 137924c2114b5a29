"""A byte stream to a device that can be opened again and again."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from euromap.deadline import Deadline
from euromap.errors import BadFrame, LinkDown
from euromap.link import transports
from euromap.link.address import LineSettings, ListenAddress, SerialAddress, TcpAddress, parse_url
from euromap.link.banner import BannerFilter
from euromap.link.dial_in import DialIn
from euromap.link.echo import EchoFilter

log = logging.getLogger(__name__)

Tap = Callable[[bool, bytes], None]
"""Sees every transmission (True) and everything received (False), without the echo."""

BUFFER_LIMIT = 65536
_READ_SIZE = 1024
_ACKNOWLEDGE_SECONDS = 0.25
"""A TCP peer may delay its acknowledgement by 0.2 s."""
_BANNER_SECONDS = 0.1
"""A new connection is used once it has been quiet for so long."""
_IDLE_SECONDS = 0.5
"""A peer that closes a connection sooner after its last byte did not close it for being idle."""
_RECONNECT_WAITS = (0.0, 0.1, 0.3, 0.6)
"""A device server with one connection may need a moment before it takes the next."""


class _Connection(asyncio.Protocol, asyncio.BufferedProtocol):
    """One opening of a link.

    TCP reads into a buffer of ours. Else asyncio would cut each reply from a fresh 256 kB, and the
    replies that a tap keeps would fragment the heap: with 200 links, by megabytes a minute.
    """

    transport: asyncio.Transport

    def __init__(self, link: "Link", skip_banner: bool) -> None:
        self.link = link
        self.banner = BannerFilter(skip_banner)
        self.echo = EchoFilter(link.line.echo)
        self.buffer = bytearray()
        self.fault: str | None = None
        self.waiter: asyncio.Future[None] | None = None
        self.take: Callable[[bytes], bool] | None = None
        """Set while the reader waits and wants its bytes at once; see `Link.receive`."""
        self.lost = asyncio.Event()
        self.last_received = -math.inf
        self.quiet_since = time.monotonic()
        self.may_reconnect = False
        self.bytes_sent = 0
        self.unanswered_since: float | None = None
        self._read = memoryview(bytearray(_READ_SIZE))

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._read

    def buffer_updated(self, nbytes: int) -> None:
        self.data_received(bytes(self._read[:nbytes]))

    def data_received(self, data: bytes) -> None:
        self.quiet_since = time.monotonic()
        if self.banner.searching:
            rest = self.banner.received(data, self.quiet_since, asked=bool(self.bytes_sent))
            if self.link.tap and rest != data:
                self.link.tap(False, data[: len(data) - len(rest)])
            data = rest
        if data := self.echo.received(data):
            self.unanswered_since, self.link._silence_logged = None, False
            if self.link.line.gap:
                self.last_received = asyncio.get_running_loop().time()
            if self.link.tap:
                self.link.tap(False, data)
            if self.take and self.waiter and not self.waiter.done() and not self.echo.damaged:
                if not self.take(data):
                    self.wake()
                return
            self.buffer += data
            if len(self.buffer) > BUFFER_LIMIT:
                self.fail(f"more than {BUFFER_LIMIT} bytes came unasked")
            self.wake()

    def connection_lost(self, exc: Exception | None) -> None:
        self.fault = self.fault or (f"lost: {exc}" if exc else "closed by the other end")
        if exc is None or isinstance(exc, ConnectionError):
            self.link._reconnect_if_idle(self)
        self.may_reconnect = False
        self.lost.set()
        self.wake()

    def fail(self, cause: str) -> None:
        if self.fault is None:
            self.fault, self.may_reconnect = cause, False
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
    """A byte stream for one reader.

    The `url` is a serial port (`/dev/ttyUSB0`), a TCP connection (`tcp://host:port`), or a port to
    which a device server connects (`tcp-listen://0.0.0.0:port?peer=address`). `open` waits for
    that peer for `dial_in_seconds`.

    With `skip_banner`, the text with which a TCP peer greets is not received. With `on_reconnect`,
    a TCP connection that the peer closes while it is idle is made anew, without an error. The
    function is called when that begins; await `reconnected` before each `send`.
    """

    def __init__(
        self,
        url: str,
        line: LineSettings | None = None,
        tap: Tap | None = None,
        *,
        skip_banner: bool = False,
        on_reconnect: Callable[[], None] | None = None,
        dial_in_seconds: float = 5.0,
    ) -> None:
        self.url = url
        self.line = line or LineSettings()
        self.tap = tap
        self.counters: Counter[str] = Counter()
        """`idle_reconnects`, `silent_reconnects` and `refused_peers`."""
        self._address = address = parse_url(url)
        self._skip_banner = skip_banner and self.is_tcp
        self._on_reconnect = on_reconnect
        self._dial_in_seconds = dial_in_seconds
        self._dial_in: DialIn | None = None
        if isinstance(address, ListenAddress):
            self._dial_in = DialIn(address, self.counters, self._make_way)
        self._connection: _Connection | None = None
        self._reconnecting: asyncio.Task[None] | None = None
        self._silence_logged = False

    @property
    def is_tcp(self) -> bool:
        """Whether the URL names a TCP connection, and not a serial port."""
        return not isinstance(self._address, SerialAddress)

    @property
    def is_listening(self) -> bool:
        """Whether the peer connects to us."""
        return self._dial_in is not None

    @property
    def banner(self) -> bytes:
        """The text that was skipped on this connection."""
        return self._connection.banner.text if self._connection else b""

    @property
    def is_open(self) -> bool:
        """Whether bytes can be sent now."""
        return self._connection is not None and self._connection.fault is None

    @property
    def echoes(self) -> bool:
        """Whether the line is set, or has been seen, to echo."""
        return self._connection is not None and self._connection.echo.echoes

    async def open(self) -> None:
        """Open the link anew, resolving its name again. Raises LinkDown with the cause.

        A peer that has connected to us stays connected: it may be slow to call again.
        """
        if not (self.is_listening and self.is_open):
            await self.close(keep_listening=True)
            self._connection = await self._connect(self._address)

    async def _connect(self, address: TcpAddress | ListenAddress | SerialAddress) -> _Connection:
        connection = _Connection(self, self._skip_banner)
        if isinstance(address, SerialAddress):
            connection.transport = await transports.open_serial(address.path, self.line, connection)
            return connection
        if isinstance(address, TcpAddress):
            sock = await transports.connect(address)
        else:
            assert self._dial_in
            sock = await self._dial_in.accept(self._dial_in_seconds)
        connection.transport = await transports.open_tcp(sock, connection)
        connection.quiet_since, seen = time.monotonic(), None
        try:
            while connection.banner.searching and seen != connection.banner.text:
                seen = connection.banner.text
                await asyncio.sleep(_BANNER_SECONDS)
        except asyncio.CancelledError:
            connection.fail("closed")
            raise
        connection.may_reconnect = not connection.fault
        return connection

    async def close(self, *, keep_listening: bool = False) -> None:
        """Close the port or the connection. It does nothing if that is closed already."""
        if self._dial_in and not keep_listening:
            self._dial_in.close()
        connection, self._connection = self._connection, None
        reconnecting, self._reconnecting = self._reconnecting, None
        if connection is not None:
            connection.fail("closed")
        if reconnecting:
            reconnecting.cancel()
            await asyncio.wait([reconnecting])
        if connection is not None:
            await connection.lost.wait()

    def _make_way(self) -> None:
        """The peer has connected again, so it has given up the connection that we hold."""
        if self._connection and self.is_open:
            self._reconnect_if_idle(self._connection)
            self._connection.fail("the peer has connected again")

    def _reconnect_if_idle(self, lost: _Connection) -> None:
        allowed, lost.may_reconnect = lost.may_reconnect, False
        if allowed and self._on_reconnect and time.monotonic() - lost.quiet_since >= _IDLE_SECONDS:
            lost.fault = lost.fault or "closed by the other end"
            transports.abort(lost.transport)
            self._reconnecting = asyncio.create_task(self._reconnect(lost))
            self._on_reconnect()

    async def _reconnect(self, lost: _Connection) -> None:
        address, give_up = self._address, time.monotonic() + sum(_RECONNECT_WAITS)
        if isinstance(address, TcpAddress) and (peer := lost.transport.get_extra_info("peername")):
            address = TcpAddress(peer[0], address.port)  # the name service may be slow or down
        try:
            for wait in _RECONNECT_WAITS:
                await asyncio.sleep(wait)
                with suppress(LinkDown):
                    connection = await self._connect(address)
                    if not connection.fault:
                        self._connection = connection
                        self._count_idle_reconnect()
                        return
                if time.monotonic() > give_up:
                    return
        finally:
            self._reconnecting = None
            lost.wake()

    def _count_idle_reconnect(self) -> None:
        if not self.counters["idle_reconnects"]:
            log.info("%s closed an idle connection; from now on it is reopened quietly", self.url)
        self.counters["idle_reconnects"] += 1

    def is_reconnecting(self) -> bool:
        """Whether an idle connection is being made anew just now."""
        connection = self._connection
        # asyncio reports the loss only in the loop's next turn.
        if connection and connection.may_reconnect and connection.transport.is_closing():
            self._reconnect_if_idle(connection)
        return self._reconnecting is not None

    async def reconnected(self) -> None:
        """Wait while an idle connection is being made anew, whether that succeeds or not."""
        while self.is_reconnecting() and self._reconnecting:
            await asyncio.wait([self._reconnecting])

    async def __aenter__(self) -> Self:
        try:
            await self.open()
        except BaseException:
            await self.close()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def raise_if_closed(self) -> None:
        """Raise LinkDown, with the cause, unless the link is open or is reconnecting."""
        if not self.is_reconnecting():
            self._usable()

    def drop_if_silent(self, seconds: float, cause: str) -> None:
        """Drop a TCP connection that has brought nothing in the `seconds` since a transmission.

        The other end may have forgotten the connection, and only a new one tells.
        """
        since = self._connection and self._connection.unanswered_since
        if (
            self._connection
            and self.is_tcp
            and self.is_open
            and (not seconds or (since and time.monotonic() - since > seconds))
        ):
            self.counters["silent_reconnects"] += 1
            if not self._silence_logged:
                log.info("nothing comes from %s; trying a new connection", self.url)
            self._silence_logged = True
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
        if self.line.listen_only:
            raise LinkDown(f"{self.url} only listens; nothing was sent")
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

    async def receive(
        self, timeout: float | None, take: Callable[[bytes], bool] | None = None
    ) -> bytes:
        """The bytes that have come, waiting up to `timeout` seconds for the first; else none.

        `take` is given the bytes that come during the wait, which then are not returned. The wait
        goes on while it returns True. That saves a turn of the event loop for each answer.

        Raises LinkDown once the link is lost and read empty, and BadFrame, once, when the echo
        of a transmission was damaged: the device has probably heard it damaged too.
        """
        connection = self._connection or self._usable()
        if not connection.buffer:
            self.raise_if_closed()
            loop = asyncio.get_running_loop()
            connection.waiter, connection.take = loop.create_future(), take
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
            self.raise_if_closed()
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
