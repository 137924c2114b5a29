"""Where a link leads, and how its line is set."""

import re
from dataclasses import dataclass
from typing import Literal
from urllib.parse import urlsplit

Parity = Literal["even", "odd", "none"]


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

    @property
    def character_time(self) -> float:
        """The seconds that one character takes on the line."""
        return (10 if self.parity == "none" else 11) / self.baud


@dataclass(frozen=True)
class TcpAddress:
    host: str
    port: int


@dataclass(frozen=True)
class SerialAddress:
    path: str


def parse_url(url: str) -> TcpAddress | SerialAddress:
    """Raises ValueError, with the cure, for what is neither `tcp://host:port` nor a port's path."""
    if not url.isprintable():
        raise ValueError(f"{url!r} holds a control character")
    if url.startswith("/") or re.fullmatch(r"(?i)COM\d+", url):
        return SerialAddress(url)
    if not url.lower().startswith("tcp://"):
        raise ValueError(
            f"{url!r} is neither a serial port, such as /dev/ttyUSB0, nor tcp://host:port"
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
