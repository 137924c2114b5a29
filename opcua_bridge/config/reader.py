"""A YAML file into a pydantic model, or every mistake with its file, line, key and cause."""

import difflib
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar, cast, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ValidationError, ValidationInfo
from pydantic_core import ErrorDetails

from opcua_bridge.config import document
from opcua_bridge.config.base import beside_config
from opcua_bridge.config.causes import cause_of
from opcua_bridge.config.expansion import expand_urls
from opcua_bridge.config.warnings import collect_warnings, warn

M = TypeVar("M", bound=BaseModel)


def read_model(
    path: Path,
    model_for: Callable[[Any], type[M]],
    more_checks: Callable[[Any], Iterable[tuple[document.Location, str]]] = lambda raw: (),
    corrections: Callable[[Any], Iterable[Any]] = lambda raw: (),
    warnings: Callable[[Any], Iterable[tuple[document.Location, str]]] = lambda raw: (),
) -> M:
    """Raises ConfigError. All four functions take the file's raw data.

    `warnings` is asked only about a valid file; see `collect_warnings`.

    For a mistake that hides others, `corrections` gives the data with each possible correction.
    What is a mistake in all of them is reported too.
    """
    source = document.read_document(path)
    warn(*source.warnings)
    if source.data is None:
        raise document.ConfigError(source.mistake((), "the file is empty"))
    unexpanded = expand_urls(source)
    mistakes = [*source.mistakes, *(source.mistake(*m) for m in more_checks(source.data))]
    model = model_for(source.data)

    def validate(data: Any) -> M | list[document.Mistake]:
        try:
            return model.model_validate(data, context={"directory": path.absolute().parent})
        except ValidationError as error:
            errors = error.errors()[: document.MISTAKES_SHOWN + 1]
            found = (mistake for each in errors for mistake in _explain(source, model, each))
            return [mistake for mistake in found if mistake.location not in unexpanded]

    result = validate(source.data)
    if isinstance(result, list):
        tried = [r if isinstance(r, list) else [] for r in map(validate, corrections(source.data))]
        mistakes += result + [m for each in tried for m in each if all(m in t for t in tried)]
    if mistakes:
        unique = dict.fromkeys(mistakes)
        raise document.ConfigError(*sorted(unique, key=lambda m: (m.file != path, m.file, m.line)))
    warn(*(source.mistake(*each) for each in warnings(source.data)))
    return cast(M, result)


def read_once(model: type[M], path: Path) -> M:
    """As `read_model`, for a file that the config names, perhaps for two hundred devices."""
    try:
        with path.open("rb") as file:
            content = file.read(document.SIZE_LIMIT + 1)
    except OSError:
        return read_model(path, lambda raw: model)  # which says why
    found, warnings = _read_cached(model, path, content)
    warn(*warnings)
    if isinstance(found, tuple):
        raise document.ConfigError(*found)
    return cast(M, found)


@lru_cache(maxsize=16)
def _read_cached(
    model: type[BaseModel], path: Path, content: bytes
) -> tuple[BaseModel | tuple[document.Mistake, ...], list[document.Mistake]]:
    """The model or the mistakes, and the warnings."""
    with collect_warnings() as warnings:
        try:
            return read_model(path, lambda raw: model), warnings
        except document.ConfigError as error:
            return error.mistakes, warnings


def from_file(model: type[BaseModel]) -> BeforeValidator:
    """For a key whose value is written in place, or in a file that it names."""

    def read(value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, str):
            return read_once(model, beside_config(Path(value), info))
        return value

    return BeforeValidator(read)


def _explain(
    source: document.Document, model: type[BaseModel], error: ErrorDetails
) -> Iterator[document.Mistake]:
    kind, given, context = error["type"], error["input"], error.get("ctx", {})
    location = _in_file(source.data, error["loc"], keep_last=kind == "missing")
    if isinstance(inner := context.get("error"), document.ConfigError):
        yield source.mistake(location, "this file cannot be used:")
        yield from inner.mistakes
        return
    if kind == "extra_forbidden":
        cause = "unknown key" + _suggest(str(location[-1]), model, error["loc"][:-1])
    elif kind == "union_tag_not_found":
        key = context["discriminator"].strip("'")
        location, cause = (*location, key), "this key is required"
        if near := difflib.get_close_matches(key, given if isinstance(given, dict) else [], 1):
            location, cause = (*location[:-1], near[0]), f"unknown key; did you mean {key}?"
    elif kind == "union_tag_invalid":
        location = (*location, context["discriminator"].strip("'"))
        cause = f"{context['tag']!r} is not one of {context['expected_tags']}"
    elif kind == "too_short" and given:
        return  # pydantic counts only the items that were valid
    else:
        cause = cause_of(error)
    yield source.mistake(location, cause)


def _in_file(data: Any, location: document.Location, *, keep_last: bool) -> document.Location:
    """Without the steps that pydantic adds for unions and keys."""
    steps = []
    for step in location[:-1] if keep_last else location:
        in_list = isinstance(data, list) and isinstance(step, int) and step < len(data)
        if in_list or (isinstance(data, dict) and step in data):
            steps.append(step)
            data = data[step]
    return (*steps, *(location[-1:] if keep_last else ()))


def _keys(annotation: Any, location: document.Location) -> set[str]:
    """The keys that are allowed at `location`."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {info.alias or name: info for name, info in annotation.model_fields.items()}
        if not location:
            return set(fields)
        if location[0] in fields:
            return _keys(fields[str(location[0])].annotation, location[1:])
        tags = [tag for info in fields.values() for tag in get_args(info.annotation)]
        return _keys(annotation, location[1:]) if location[0] in tags else set()
    if isinstance(origin, type) and issubclass(origin, Mapping | list | tuple) and location:
        location = location[1:]
    return {key for argument in arguments for key in _keys(argument, location)}


def _suggest(key: str, model: type[BaseModel], parent: document.Location) -> str:
    known = _keys(model, parent)
    if ":" in key and key.partition(":")[0] in known:
        return "; put a space after the colon"
    if key in _keys(model, (*parent, "devices", "")):
        return "; it belongs on each device, not on its link"
    if near := difflib.get_close_matches(key.lower(), known, 1):
        return f"; did you mean {near[0]}?"
    return f"; the keys here are {', '.join(sorted(known))}" if known else ""
