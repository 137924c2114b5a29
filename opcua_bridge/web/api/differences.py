"""Where two data sets differ. The bridge knows no maker's format, so it compares text or bytes."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from opcua_bridge.web.api.views import Json

ROWS_SHOWN = 500
_WIDTH = 16
_TEXT_SHOWN = 200
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x19\x1b-\x1f]")

_Row = tuple[str, str | None, str | None]
"""Where, and what each side has there."""


def _lines(data: bytes) -> list[str] | None:
    data = data.rstrip(b"\0 ")  # the padding of a last block
    if _BINARY.search(data):
        return None
    try:
        return data.decode().splitlines()
    except UnicodeDecodeError:
        return data.decode("latin-1").splitlines()


def _settings(lines: list[str]) -> dict[tuple[str, int], str]:
    """A line `name=value` by its name, and any other by itself. Both may occur more than once."""
    seen: Counter[str] = Counter()
    found = {}
    for line in filter(str.strip, lines):
        name, equals, value = line.partition("=")
        key = name.strip() if equals else "\n" + line
        seen[key] += 1
        found[key, seen[key]] = value.strip() if equals else line
    return found


def _text_rows(left: list[str], right: list[str]) -> Iterator[_Row]:
    one, other = _settings(left), _settings(right)
    for key in one | other:
        if one.get(key) != other.get(key):
            name = "Line" if key[0].startswith("\n") else key[0] + f" ({key[1]})" * (key[1] > 1)
            yield name, one.get(key), other.get(key)


def _byte_rows(left: bytes, right: bytes) -> Iterator[_Row]:
    for at in range(0, max(len(left), len(right)), _WIDTH):
        one, other = left[at : at + _WIDTH], right[at : at + _WIDTH]
        if one != other:
            yield f"Byte {at}", one.hex(" ") or None, other.hex(" ") or None


def differences(left: bytes, right: bytes) -> Json:
    """It takes time in proportion to the size, so run it in a thread."""
    one, other = _lines(left), _lines(right)
    rows: list[_Row] = []
    if one is not None and other is not None:
        rows = list(islice(_text_rows(one, other), ROWS_SHOWN + 1))
    text = bool(rows)
    # Texts with the same lines may still differ, in their order or their line ends.
    rows = rows or list(islice(_byte_rows(left, right), ROWS_SHOWN + 1))
    shown = [[cell and cell[:_TEXT_SHOWN] for cell in row] for row in rows[:ROWS_SHOWN]]
    return {"text": text, "rows": shown, "cut": len(rows) > ROWS_SHOWN}
