"""Kinds of config key that several protocols have."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, PlainSerializer, PlainValidator, ValidationInfo

from opcua_bridge.config.expansion import expand


class Named(BaseModel, frozen=True):
    """What a key names, with its content: a reload sees when only the file has changed."""

    name: str
    content: Any


def named_by(load: Callable[[str, Path], Any]) -> PlainValidator:
    def validate(value: Any, info: ValidationInfo) -> Named:
        if not isinstance(value, str) or not value.isprintable():
            raise ValueError(f"needs a name or a file's path, not {value!r}")
        directory: Path = (info.context or {}).get("directory", Path.cwd())
        return Named(name=value, content=load(expand(value, directory), directory))

    return PlainValidator(validate)


def _time_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, OSError, ValueError):
        raise ValueError(f"{name!r} is not a time zone such as Europe/Berlin or UTC") from None
    return name


ByName = PlainSerializer(lambda named: named.name)
TimeZone = Annotated[str, AfterValidator(_time_zone)]


def refuse_repeats(names: list[str]) -> None:
    if twice := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise ValueError(f"{', '.join(twice)} is listed twice")
