"""A framing, as the config's key and the commands' `--framing` give it."""

from argparse import ArgumentTypeError
from typing import Annotated, Any, Literal

import yaml
from pydantic import PlainSerializer, PlainValidator, TypeAdapter, ValidationError

from euromap.e15.framing import FRAMINGS, AnyFraming, Framing
from euromap.e15.own_framing import OwnFraming
from opcua_bridge.config.base import keyword
from opcua_bridge.config.causes import cause_of

_EXAMPLE = "'{header: 02 LL LL, trailer: 03}'"
HELP = f"{', '.join(FRAMINGS)}, or your own, such as {_EXAMPLE}"
_NAMES: TypeAdapter[Any] = TypeAdapter(Literal[Framing, "auto"])


def _key(value: Any) -> Any:
    if isinstance(value, dict | OwnFraming):
        return OwnFraming.model_validate(value)
    return _NAMES.validate_python(keyword(value))


def framing_as_data(framing: object) -> Any:
    """For JSON."""
    return framing.model_dump(exclude_defaults=True) if isinstance(framing, OwnFraming) else framing


FramingKey = Annotated[
    Literal[Framing, "auto"] | OwnFraming, PlainValidator(_key), PlainSerializer(framing_as_data)
]


def parse_framing(text: str) -> AnyFraming:
    """A name, or a framing of the user's own as in the config. Raises ValueError."""
    for name in FRAMINGS:
        if keyword(text) == name:
            return name
    try:
        given = yaml.load(text, yaml.BaseLoader) if text.lstrip().startswith("{") else None
    except (yaml.YAMLError, RecursionError):
        raise ValueError(f"{text!r} is not YAML; put a value with ?? in double quotes") from None
    if not isinstance(given, dict):
        raise ValueError(f"{text!r} is not {HELP}")
    try:
        return OwnFraming.model_validate(given)
    except ValidationError as error:
        causes = (": ".join([*map(str, each["loc"]), cause_of(each)]) for each in error.errors())
        raise ValueError("; ".join(causes)) from None


def framing_argument(text: str) -> AnyFraming:
    try:
        return parse_framing(text)
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None
