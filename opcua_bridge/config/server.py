"""The OPC UA endpoint, and who may use it."""

import ipaddress
import re
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator

from opcua_bridge.config.base import Endpoint, Keyword, Listen, OneOrMore, Section, parse_endpoint
from opcua_bridge.config.limits import Limits
from opcua_bridge.model import Role


def _hostname(value: str) -> str:
    try:
        return str(ipaddress.ip_address(value))
    except ValueError:
        if len(value) > 253 or not re.fullmatch(r"[\w-]{1,63}(\.[\w-]{1,63})*", value, re.ASCII):
            raise ValueError(
                f"{value!r} is not a host name or an address, without a port"
            ) from None
    return value


Hostname = Annotated[str, AfterValidator(_hostname)]


def _client_url(value: Any) -> Endpoint:
    match = re.fullmatch(r"(?:opc\.tcp://)?([^/]+)(/.*)?", str(value).strip(), re.IGNORECASE)
    with suppress(ValueError):
        if match and (endpoint := parse_endpoint(match[1])).port:
            return endpoint
    raise ValueError(f"{value!r} is not a client's URL with a port, such as opc.tcp://mes:4843")


ClientUrl = Annotated[Endpoint, PlainValidator(_client_url), PlainSerializer(str)]


class ServerConfig(Section):
    listen: Listen = Endpoint("0.0.0.0", 4840)
    hostnames: Annotated[tuple[Hostname, ...], OneOrMore] = ()
    security: Annotated[tuple[Annotated[Literal["encrypted", "none"], Keyword], ...], OneOrMore] = (
        Field(("encrypted",), min_length=1)
    )
    anonymous: Annotated[Literal["none", "observer", "operator", "engineer"], Keyword] = "none"
    trust_any_client: bool = False
    """Takes any client certificate; a user is still needed, unless `anonymous` is set."""
    reverse_connect: Annotated[tuple[ClientUrl, ...], OneOrMore] = Field((), max_length=32)
    """Clients to which the server opens the connection."""
    shutdown_delay: float = Field(2.0, ge=0, le=30)
    """The seconds for which connected clients see the Shutdown state."""
    limits: Limits = Limits()

    @property
    def anonymous_role(self) -> Role | None:
        return None if self.anonymous == "none" else Role[self.anonymous]
