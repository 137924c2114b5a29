"""The types that every section of the config is made of."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from opcua_bridge.config.expansion import expand


class Section(BaseModel):
    """The reader hands in every scalar as text, so that `08` and `no` mean what the field needs."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _without_empty_blocks(cls, data: Any) -> Any:
        """An empty text, or a key whose lines are all commented out, has its default."""
        if not isinstance(data, dict):
            return data
        return {key: value for key, value in data.items() if value is not None or cls._needs(key)}

    @classmethod
    def _needs(cls, key: str) -> bool:
        default = cls.model_fields[key].default if key in cls.model_fields else None
        return not (isinstance(default, Section) or default in ((), {}, ""))


def keyword(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


Keyword = BeforeValidator(keyword)
"""For a Literal: any case will do."""

OneOrMore = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
"""For a list: a single item needs no brackets."""


def _name(value: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,64}", value):
        raise ValueError("a name has 1 to 64 letters, digits, `_` and `-`")
    return value


def beside_config(value: Path, info: ValidationInfo) -> Path:
    if "\0" in str(value):
        raise ValueError("a path cannot hold a NUL character")
    directory: Path = (info.context or {}).get("directory", Path.cwd())
    return directory / expand(str(value), directory)


Name = Annotated[str, AfterValidator(_name)]
ConfigPath = Annotated[Path, AfterValidator(beside_config)]
"""Relative to the config file."""


class Endpoint(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def cannot_listen(self, purpose: str, error: OSError) -> OSError:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        return OSError(f"cannot listen for {purpose} on {self}: {cause or error}")


def parse_endpoint(value: Any) -> Endpoint:
    match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+)):(\d{1,5})", str(value), re.ASCII)
    if not match or int(match[3]) > 65535:
        raise ValueError(f"{value!r} is not host:port, such as 0.0.0.0:4840 or '[::]:4840'")
    return Endpoint(match[1] or match[2], int(match[3]))


Listen = Annotated[Endpoint, PlainValidator(parse_endpoint), PlainSerializer(str)]
"""Port 0 takes a free one."""
