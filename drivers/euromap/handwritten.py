"""The base of every model that is read from a file which people write."""

from collections.abc import Iterator, Mapping
from enum import Enum
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, model_validator


class Handwritten(BaseModel):
    """A keyword may have any case, and a text, list or block that is left empty has its default."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _as_meant(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        meant = dict(data)
        for key in data.keys() & cls.model_fields.keys():
            value, field = data[key], cls.model_fields[key]
            if value is None and isinstance(field.default, str | tuple | Mapping | BaseModel):
                if not any(_keywords(field.annotation)):
                    del meant[key]
            elif isinstance(value, str):
                same = (
                    k for k in _keywords(field.annotation) if k.lower() == value.strip().lower()
                )
                meant[key] = next(same, value)
        return meant


def _keywords(annotation: Any) -> Iterator[str]:
    if get_origin(annotation) is Literal:
        yield from (each for each in get_args(annotation) if isinstance(each, str))
    elif isinstance(annotation, type) and issubclass(annotation, Enum):
        yield from (each.value for each in annotation if isinstance(each.value, str))
    else:
        for argument in get_args(annotation):
            yield from _keywords(argument)
