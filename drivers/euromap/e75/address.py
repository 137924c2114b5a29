"""Where a link leads."""

import re
from typing import NamedTuple
from urllib.parse import urlsplit

SDO_PORT = 3819
ADDRESS_LIMIT = 239
"""The highest device address."""
FORMS = "ethercat://INTERFACE, powerlink://HOST[:PORT] or varan:///PATH"


class EthercatAddress(NamedTuple):
    interface: str
    namespace: str = ""
    """The file of the network namespace that holds the interface, if not our own."""


class PowerlinkAddress(NamedTuple):
    host: str
    port: int = SDO_PORT


class VaranAddress(NamedTuple):
    path: str


Address = EthercatAddress | PowerlinkAddress | VaranAddress

DEFAULT_CYCLE = {EthercatAddress: 0.001, PowerlinkAddress: 0.05, VaranAddress: 0.001}


def parse_url(url: str, *, listening: bool = False) -> Address:
    """Raises ValueError with the cure. Only who is `listening` may ask for port 0."""
    scheme, found, rest = url.partition("://")
    if found and url.isprintable():
        match scheme.lower():
            case "ethercat":
                return _ethercat(rest)
            case "powerlink":
                return _powerlink(url, listening)
            case "varan" if rest.startswith("/") and rest != "/":
                return VaranAddress(rest)
    raise ValueError(f"{url!r} is not {FORMS}")


def _ethercat(rest: str) -> EthercatAddress:
    interface, asks, query = rest.partition("?")
    # Linux's limit, which also keeps pysoem from overrunning its buffer.
    if not re.fullmatch(r"[\w.@+-]{1,15}", interface, re.ASCII):
        raise ValueError(
            f"{interface!r} is not an interface's name (1 to 15 characters, as `ip link` lists "
            "it); write ethercat://INTERFACE"
        )
    if asks and not query.startswith("netns=/"):
        raise ValueError("only ?netns=/PATH may follow the interface")
    return EthercatAddress(interface, query.removeprefix("netns="))


def _powerlink(url: str, listening: bool) -> PowerlinkAddress:
    try:
        parts = urlsplit(url)
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError as error:
        raise ValueError(f"{url!r} is not powerlink://HOST[:PORT]: {error}") from None
    extra = parts.path.strip("/") or parts.query or parts.fragment or parts.username
    if not host or " " in host or extra or (port == 0 and not listening):
        raise ValueError(f"{url!r} is not powerlink://HOST[:PORT], port 1 to 65535")
    return PowerlinkAddress(host, SDO_PORT if port is None else port)
