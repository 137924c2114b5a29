"""The console, health and metrics."""

import ipaddress
from typing import Annotated, Self

from pydantic import BeforeValidator, IPvAnyNetwork, TypeAdapter, model_validator

from opcua_bridge.config.base import ConfigPath, Listen, OneOrMore, Section
from opcua_bridge.config.server import Hostname


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class TlsConfig(Section):
    """Without files, the OPC UA server's own certificate serves."""

    certificate: ConfigPath | None = None
    key: ConfigPath | None = None

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if (self.certificate is None) != (self.key is None):
            raise ValueError("`certificate` and `key` go together")
        return self


def _switch(value: object) -> object:
    if isinstance(value, str | bool):
        try:
            return {} if TypeAdapter(bool).validate_python(value) else None
        except ValueError:
            raise ValueError("needs true, false, or a `certificate` and a `key`") from None
    return value


class WebConfig(Section):
    listen: Listen
    hostnames: Annotated[tuple[Hostname, ...], OneOrMore] = ()
    tls: Annotated[TlsConfig | None, BeforeValidator(_switch)] = None
    allow_plain_http: bool = False
    proxies: Annotated[tuple[IPvAnyNetwork, ...], OneOrMore] = ()
    """Those whose X-Forwarded-For is believed."""

    @model_validator(mode="after")
    def _protect_passwords(self) -> Self:
        if not (self.tls or self.allow_plain_http or is_loopback(self.listen.host)):
            raise ValueError(
                f"on {self.listen} passwords would cross the network in the clear: add"
                " `tls: true`, or else `allow_plain_http: true`"
            )
        return self
