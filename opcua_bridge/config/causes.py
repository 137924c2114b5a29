"""Pydantic's errors in our own words. None of its texts is shown: they speak of Python."""

import re

from pydantic_core import ErrorDetails

_BLOCK = "`key: value` lines below it"
_NEEDS = {
    "bool": "true or false",
    "int": "a whole number",
    "float": "a number",
    "finite": "a number",
    "string": "text",
    "path": "a path",
    "list": "a list",
    "tuple": "a list",
    "set": "a list",
    "frozen": "a list",
    "dict": _BLOCK,
    "mapping": _BLOCK,
    "model": _BLOCK,
    "ip": "an address or a network, such as 192.0.2.7 or 192.0.2.0/24",
}
_RULES = {
    "greater_than": "should be greater than {gt}",
    "greater_than_equal": "should be greater than or equal to {ge}",
    "less_than": "should be less than {lt}",
    "less_than_equal": "should be less than or equal to {le}",
    "literal_error": "should be {expected}",
    "enum": "should be {expected}",
    "string_too_long": "takes at most {max_length} characters",
    "string_too_short": "needs {min_length} or more characters",
}
_PLAIN = {
    "missing": "this key is required",
    "extra_forbidden": "unknown key",
    "json_invalid": "this is not JSON",
}
_RANGES = {"A-Za-z": "letters", "a-z": "small letters", "A-Z": "capitals", "0-9": "digits"}


def cause_of(error: ErrorDetails) -> str:
    kind, given, context = error["type"], error["input"], error.get("ctx", {})
    shown = "nothing" if given is None else re.sub(r"(?<=^.{60}).+", "...", repr(given))
    if kind == "value_error":
        return str(context["error"])
    if kind == "missing" and isinstance(given, list):
        return f"the list {shown} is too short"
    if kind in _PLAIN:
        return _PLAIN[kind]
    if kind == "too_short":
        least = context["min_length"]
        return "needs at least one entry" if least == 1 else f"needs at least {least} entries"
    if kind == "too_long":
        return f"takes at most {context['max_length']} entries"
    if kind in _RULES:
        limits = {key: f"{v:.15g}" if isinstance(v, float) else v for key, v in context.items()}
        rule = _RULES[kind].format(**limits)
    elif kind == "string_pattern_mismatch":
        rule = _pattern_in_words(context["pattern"])
    elif needs := _NEEDS.get(kind.split("_")[0]):
        rule = f"needs {needs}"
    else:
        return f"{shown} is not allowed here"
    comma = isinstance(given, str) and re.fullmatch(r"-?\d+,\d+", given) and "parsing" in kind
    return f"{rule}, not {shown}" + ("; write the decimal sign as a point" if comma else "")


def _pattern_in_words(pattern: str) -> str:
    """For the patterns of names: perhaps a class for the first character, then one for all."""
    match = re.fullmatch(r"\^(?:\[([^]]+)\])?\[([^]]+)\](?:[*+]|\{\d+,(\d+)\})\$", pattern)
    if not match:
        return "needs another form"

    def words(characters: str) -> str:
        parts = re.findall(rf"{'|'.join(_RANGES)}|.", characters)
        return ", ".join(_RANGES.get(part, f"`{part}`") for part in parts)

    first, rest, most = match.groups()
    count = f"up to {int(most) + bool(first)} " if most else ""
    return f"takes {count}{words(rest)}" + (f" (first: {words(first)})" if first else "")
