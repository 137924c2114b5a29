"""The MQTT uplink. The file never holds its password, so nothing that prints the config can."""

import re
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    model_validator,
)

from opcua_bridge.config.base import ConfigPath, Endpoint, Name, Section


class Broker(NamedTuple):
    endpoint: Endpoint
    tls: bool

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{self.endpoint}"


def _broker(value: object) -> Broker:
    """No message repeats the value, which may hold a password."""
    if "@" in str(value):
        raise ValueError("a url holds no credentials; use `username` and `password_file`")
    host = r"\[([0-9a-f:.]+)\]|([\w-]{1,63}(?:\.[\w-]{1,63})*)"
    pattern = rf"(mqtts?)://(?:{host})(?::(\d{{1,5}}))?/?"
    match = re.fullmatch(pattern, str(value).strip().lower(), re.ASCII)
    if not match or not 0 < int(match[4] or 1) <= 65535:
        raise ValueError("needs mqtts://host:port, or mqtt://host:port without TLS")
    tls = match[1] == "mqtts"
    return Broker(Endpoint(match[2] or match[3], int(match[4] or (8883 if tls else 1883))), tls)


def _prefix(value: str) -> str:
    if len(value) > 200 or not re.fullmatch(r"[\w.-]+(/[\w.-]+)*", value, re.ASCII):
        raise ValueError(
            "a prefix is topic levels of letters, digits, `_`, `-` and `.`: 200 characters at most"
        )
    return value


def _version(value: object) -> str:
    return str(value).strip().lower().removesuffix(".0")


class UplinkConfig(Section):
    url: Annotated[Broker, PlainValidator(_broker), PlainSerializer(str)]
    publisher: Name
    """This bridge's name among all that use the broker: its PublisherId and MQTT client id."""
    prefix: Annotated[str, AfterValidator(_prefix)] = "opcua"
    username: str | None = Field(None, max_length=1000)
    password_file: ConfigPath | None = None
    """A missing file, here or below, is a fault of the uplink and does not stop the start."""
    password_env: str | None = Field(None, pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")
    ca_file: ConfigPath | None = None
    certificate_file: ConfigPath | None = None
    key_file: ConfigPath | None = None
    interval: float = Field(1.0, ge=0.05, le=10)
    key_frame_interval: float = Field(300, ge=1, le=86400)
    audit: bool = False
    megabytes: float = Field(500, ge=1, le=1_000_000)
    message_bytes: int | None = Field(None, ge=1000, le=268_435_455)
    retain: bool = True
    writer_names: bool = True
    mqtt_version: Annotated[Literal["auto", "5", "3.1.1"], BeforeValidator(_version)] = "auto"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.password_file and self.password_env:
            raise ValueError("give `password_file` or `password_env`, not both")
        if (self.password_file or self.password_env) and not self.username:
            raise ValueError("a password needs a `username`")
        if self.key_file and not self.certificate_file:
            raise ValueError("`key_file` needs a `certificate_file`")
        if (self.ca_file or self.certificate_file) and not self.url.tls:
            raise ValueError("certificates need a url that starts with mqtts://")
        return self
