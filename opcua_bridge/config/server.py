"""The OPC UA endpoint, and who may use it."""

import ipaddress
import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from opcua_bridge.config.base import Endpoint, Keyword, Listen, OneOrMore, Section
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


class ServerConfig(Section):
    listen: Listen = Endpoint("0.0.0.0", 4840)
    hostnames: Annotated[tuple[Hostname, ...], OneOrMore] = ()
    security: Annotated[tuple[Annotated[Literal["encrypted", "none"], Keyword], ...], OneOrMore] = (
        Field(("encrypted",), min_length=1)
    )
    anonymous: Annotated[Literal["none", "observer", "operator", "engineer"], Keyword] = "none"
    trust_any_client: bool = False
    """Takes any client certificate; a user is still needed, unless `anonymous` is set."""
    limits: Limits = Limits()

    @property
    def anonymous_role(self) -> Role | None:
        return None if self.anonymous == "none" else Role[self.anonymous]
