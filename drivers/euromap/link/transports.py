"""Opening and closing serial ports and TCP connections without blocking the event loop."""

import asyncio
import errno
import os
import select
import socket
import sys
from contextlib import suppress

import serial
import serial.rs485
import serial_asyncio

from euromap import network
from euromap.errors import LinkDown
from euromap.link.address import LineSettings, TcpAddress

SEND_TIMEOUT = 5
"""Bytes that a peer has not taken by then are dropped, not delivered when the cable is back."""
_GONE = "the port is gone; is the adapter plugged in?"
_PARITIES = {"even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD, "none": serial.PARITY_NONE}
_SERIAL_CURES = {
    errno.ENOENT: "no such port; is the adapter plugged in?",
    errno.EACCES: "permission denied; add this user to the port's group (often dialout)",
    errno.EAGAIN: "another program has the port open",
    errno.EBUSY: "another program has the port open",
    errno.EINVAL: "the port refuses these settings (a pty needs parity: none)",
}
# A peer that vanishes is noticed in about 25 s.
_TCP_OPTIONS = {
    "TCP_NODELAY": 1,
    "TCP_KEEPIDLE": 10,
    "TCP_KEEPINTVL": 5,
    "TCP_KEEPCNT": 3,
    "TCP_USER_TIMEOUT": SEND_TIMEOUT * 1000,
}


async def connect(address: TcpAddress) -> socket.socket:
    try:
        return await network.connect(address.host, address.port)
    except OSError as error:
        cause = network.cause_of(error)
        raise LinkDown(f"cannot connect to {address.host}:{address.port}: {cause}") from None


async def open_tcp(sock: socket.socket, protocol: asyncio.Protocol) -> asyncio.Transport:
    """Takes over a connected socket."""
    with suppress(OSError):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _TCP_OPTIONS.items():
            if hasattr(socket, name):
                sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
    transport, _ = await asyncio.get_running_loop().create_connection(lambda: protocol, sock=sock)
    return transport


def abort(transport: asyncio.Transport) -> None:
    """Close at once. What the kernel has not sent yet is dropped, never delivered later."""
    sock = transport.get_extra_info("socket")
    if sock is not None and unacknowledged(transport) != 0:
        with suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, b"\1\0\0\0\0\0\0\0")
    transport.abort()


def unacknowledged(transport: asyncio.Transport) -> int | None:
    """The bytes sent that the TCP peer has not acknowledged. None if the system does not tell."""
    try:
        import fcntl
        import termios

        queued = fcntl.ioctl(transport.get_extra_info("socket"), termios.TIOCOUTQ, bytes(4))
    except (ImportError, OSError, ValueError):
        return None
    return int.from_bytes(queued, sys.byteorder) + transport.get_write_buffer_size()


class _SerialTransport(serial_asyncio.SerialTransport):  # type: ignore[misc]
    """pyserial-asyncio drains and closes the port in the loop; this does it in a thread."""

    closed: "asyncio.Future[None] | None" = None

    def check_parity(self) -> None:
        """pyserial never does. A character with the wrong parity then reads as 00h."""
        with suppress(Exception):  # no termios here, or the port is gone and says so by itself
            import termios

            input_flags, *others = termios.tcgetattr(self._serial)
            input_flags = (input_flags | termios.INPCK) & ~(termios.IGNPAR | termios.PARMRK)
            termios.tcsetattr(self._serial, termios.TCSANOW, [input_flags, *others])

    def _read_ready(self) -> None:
        """pyserial reads through `select`, which fails once a process has 1,024 files open."""
        if os.name != "posix":
            super()._read_ready()
            return
        try:
            data = os.read(self._serial.fileno(), self._max_read_size)
        except BlockingIOError:
            return
        except OSError as error:
            self._abort(error)
            return
        if data:
            self._protocol.data_received(data)
        elif _is_readable(self._serial.fileno()):  # else the bytes were flushed meanwhile
            self._abort(OSError(_GONE))

    def _call_connection_lost(self, exc: Exception | None) -> None:
        if self.closed is None:
            self.closed = self._loop.run_in_executor(None, _close_port, self._serial)
            self._write_buffer.clear()
            protocol = self._protocol
            self.closed.add_done_callback(lambda _: protocol.connection_lost(exc))

    def _fatal_error(self, exc: Exception, message: str = "") -> None:
        self._abort(exc)  # the link reports it; the stock method logs a traceback too


def _is_readable(descriptor: int) -> bool:
    poll = select.poll()
    poll.register(descriptor, select.POLLIN)
    return bool(poll.poll(0))


def _close_port(port: serial.Serial) -> None:
    with suppress(Exception):  # termios.error is no OSError
        port.reset_output_buffer()
    with suppress(OSError):
        port.close()


def _open_port(path: str, line: LineSettings) -> serial.Serial:
    port = serial.Serial(
        baudrate=line.baud,
        parity=_PARITIES[line.parity],
        timeout=0,
        write_timeout=0,
        exclusive=True,
    )
    if line.rs485:
        port.rs485_mode = serial.rs485.RS485Settings()
    if line.listen_only:
        port.rts = False  # on many adapters RTS enables the line driver
    port.port = path
    try:
        port.open()
        # Applies the settings a second time, as the transport will: a pty refuses parity only now.
        port.timeout = 0
    except Exception as error:  # termios.error is no OSError
        _close_port(port)
        code = error.args[0] if error.args else None
        cause = _SERIAL_CURES.get(code, str(error)) if isinstance(code, int) else str(error)
        if code == errno.ENOENT and not path.startswith("/"):
            cause = "no such port; on Linux a serial port has a path, such as /dev/ttyUSB0"
        raise LinkDown(f"cannot open {path}: {cause}") from None
    return port


def _close_unwanted(opening: "asyncio.Future[serial.Serial]") -> None:
    if opening.exception() is None:
        _close_port(opening.result())


async def open_serial(
    path: str, line: LineSettings, protocol: asyncio.Protocol
) -> asyncio.Transport:
    loop = asyncio.get_running_loop()
    opening = loop.run_in_executor(None, _open_port, path, line)
    try:
        port = await asyncio.shield(opening)
    except asyncio.CancelledError:
        opening.add_done_callback(_close_unwanted)
        raise
    try:
        transport = _SerialTransport(loop, protocol, port)
    except Exception as error:  # unplugged this very moment
        _close_port(port)
        raise LinkDown(f"cannot open {path}: {error}") from None
    transport.check_parity()  # only now: the transport has set the port up once more
    return transport
