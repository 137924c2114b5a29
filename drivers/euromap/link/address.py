"""Where a link leads, and how its line is set."""

import re
from dataclasses import dataclass
from ipaddress import ip_network
from typing import Literal
from urllib.parse import urlsplit

Parity = Literal["even", "odd", "none"]
_LISTEN_FORM = "tcp-listen://0.0.0.0:PORT?peer=ADDRESS"


@dataclass(frozen=True)
class LineSettings:
    """A serial line with 8 data bits and 1 stop bit; on TCP, the line behind a device server."""

    baud: int = 9600
    parity: Parity = "even"
    echo: bool | Literal["auto"] = "auto"
    rs485: bool = False
    """Have the kernel switch the transmitter with RTS."""
    gap: float = 0.0
    """Seconds of silence between a reply and the next request, for a device that needs them."""
    listen_only: bool = False
    """The link refuses to send, and keeps a serial port's RTS off."""

    @property
    def character_time(self) -> float:
        """The seconds that one character takes on the line."""
        return (10 if self.parity == "none" else 11) / self.baud


@dataclass(frozen=True)
class TcpAddress:
    host: str
    port: int


@dataclass(frozen=True)
class ListenAddress:
    host: str
    port: int
    peer: str
    """Who may connect: an address, a network or a host name."""


@dataclass(frozen=True)
class SerialAddress:
    path: str


def parse_url(url: str) -> TcpAddress | ListenAddress | SerialAddress:
    """Takes a port's path, `tcp://host:port` or `tcp-listen://host:port?peer=address`.

    Raises ValueError, with the fix, for anything else.
    """
    if not url.isprintable():
        raise ValueError(f"{url!r} holds a control character")
    if url.startswith("/") or re.fullmatch(r"(?i)COM\d+", url):
        return SerialAddress(url)
    if url.lower().startswith("tcp-listen://"):
        return _listen_address(url)
    if not url.lower().startswith("tcp://"):
        raise ValueError(
            f"{url!r} is neither a serial port, such as /dev/ttyUSB0, nor tcp://host:port"
            f" or {_LISTEN_FORM}"
        )
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, parts.port
        (host or "").encode("idna")
    except ValueError as error:
        raise ValueError(f"{url!r} is not tcp://host:port, port 1 to 65535: {error}") from None
    if not host or " " in host:
        raise ValueError(f"{url!r} has no valid host; write tcp://host:port")
    if not port:
        raise ValueError(f"{url!r} has no port; write tcp://{host}:PORT")
    if parts.path.strip("/") or parts.query or parts.fragment or parts.username:
        raise ValueError(f"{url!r} has more than a host and a port; write tcp://{host}:{port}")
    return TcpAddress(host, port)


def _listen_address(url: str) -> ListenAddress:
    try:
        parts = urlsplit(url)
        host, port = parts.hostname or "0.0.0.0", parts.port
        host.encode("idna")
    except ValueError as error:
        raise ValueError(f"{url!r} is not {_LISTEN_FORM}, port 1 to 65535: {error}") from None
    if not port or " " in host or parts.path.strip("/") or parts.fragment or parts.username:
        raise ValueError(f"{url!r} is not {_LISTEN_FORM}, port 1 to 65535")
    key, _, peer = parts.query.partition("=")
    if key != "peer" or not peer:
        raise ValueError(f"{url!r} does not say who may connect; write {_LISTEN_FORM}")
    peer = peer.strip("[]").lower()
    try:
        ip_network(peer, strict=False)
    except ValueError:
        if not re.fullmatch(r"(?![\d.]+$)([\w-]{1,63}\.?)++", peer, re.ASCII):
            raise ValueError(
                f"the peer {peer!r} is not an address, a network or a host name, without a port"
            ) from None
    return ListenAddress(host, port, peer)
