"""Words, strings, numbers and lines (clauses 2.7.1.1, 3.2 and 3.9).

A field is a value as it stands in a file, with its quotes. Only its token's type says whether
`00000` is a number or a text, so it is converted when that is known.
"""

import codecs
import math
import re
from datetime import datetime

from euromap.errors import NumberOutOfRange, TextNotEncodable

EOL = "\r\n"
TEXT_LIMIT = 255
DIGIT_LIMIT = 16
DEFAULT_ENCODING = "cp850"

_STRING = r'"[^"]*(?:""[^"]*)*"'
_WORD = re.compile(rf'//[^\r\n]*|({_STRING}|"[^"]*|[;,]|(?:\[[\d, ]*\]|(?!//)[^\s;,"])+)')
_FIELD = re.compile(r'((?:[^,"\[]+|"[^"]*"|\[[\d, ]*\]|\[)*+),')
# For an odd number of quotes: a text ends at a quote before a comma, or else with the line.
_ODD_FIELD = re.compile(r'(\s*+"(?:[^"]+|"(?!\s*,))*+"\s*|\s*+".*|[^,]*+),', re.DOTALL)
_CLOSED = re.compile(_STRING)
_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
# Printable ASCII without the characters that end a word, then perhaps one pair of brackets.
_PLAIN = r"[!#-+\--:<-Z\\^-~]"
_TOKEN = re.compile(rf"[A-Za-z@](?:{_PLAIN}|\[\d+(?:,\d+)*\])*", re.ASCII)
_ASCII = bytes(range(128))


def words(text: str) -> list[str]:
    """The words, strings, commas and semicolons of a text, without its comments."""
    return [word for word in _WORD.findall(text) if word]


def fields(line: str) -> list[str]:
    """Split a line at the commas that are outside strings and brackets."""
    pattern = _ODD_FIELD if line.count('"') % 2 else _FIELD
    parts = pattern.findall(line + ",") if '"' in line or "[" in line else line.split(",")
    return [part.strip() for part in parts]


def is_string(field: str) -> bool:
    return _CLOSED.fullmatch(field) is not None


def is_token(text: str) -> bool:
    return len(text) <= TEXT_LIMIT and "//" not in text and _TOKEN.fullmatch(text) is not None


def check_token(text: str) -> str:
    if not is_token(text):
        raise TextNotEncodable(f"{text!r} is not a token such as ActTmpBrlZn[1,3] or @32000")
    return text


def as_text(field: str) -> str:
    """A field's text, without its quotes and its padding."""
    if len(field) > 1 and field[0] == field[-1] == '"':
        return field[1:-1].replace('""', '"').rstrip(" ")
    return field


def as_number(field: str) -> float | None:
    """A field's number, quoted or not. None if it is no finite number."""
    if not _NUMBER.fullmatch(field) and not _NUMBER.fullmatch(field := as_text(field).strip()):
        return None
    number = float(field)
    return number if math.isfinite(number) else None


def as_count(field: str) -> int | None:
    number = as_number(field)
    return (
        int(number) if number is not None and number.is_integer() and 0 <= number < 2**63 else None
    )


def as_time(date: str, time: str) -> datetime | None:
    """The machine's local time, without a zone. None if it is no time."""
    match = re.fullmatch(r"(\d{4})(\d\d)(\d\d) (\d\d?):(\d\d):(\d\d)", f"{date} {time}", re.ASCII)
    if match is None:
        return None
    year, month, day, hour, minute, second = map(int, match.groups())
    try:
        return datetime(year, month, day, hour, minute, second)  # noqa: DTZ001
    except ValueError:
        return None


def quote(text: str, limit: int = TEXT_LIMIT) -> str:
    """A string constant. Nothing in `text` can end it, or start a line."""
    if len(text) > limit:
        raise TextNotEncodable(f"the text has {len(text)} characters, but at most {limit} fit")
    if not text.isprintable():
        raise TextNotEncodable(f"{text!r} holds a control character")
    return '"' + text.replace('"', '""') + '"'


def format_number(value: float, digits: int | None = None, decimals: int | None = None) -> str:
    """A numeric constant, rounded to `decimals`, with at most `digits` before the point."""
    if not math.isfinite(value):
        raise NumberOutOfRange(f"{value} is not a finite number")
    room = max(DIGIT_LIMIT - 1 - len(f"{abs(value):.0f}"), 0)
    text = f"{value:.{room if decimals is None else min(decimals, room)}f}"
    if decimals is None and "." in text:
        text = text.rstrip("0").rstrip(".")
    limit = min(digits or DIGIT_LIMIT, DIGIT_LIMIT)
    if len(text.lstrip("-").partition(".")[0]) > limit:
        raise NumberOutOfRange(f"{value:g} has more than {limit} digits before the point")
    return text.lstrip("-") if float(text) == 0 else text


def encode(text: str, encoding: str) -> bytes:
    try:
        return text.encode(encoding)
    except UnicodeEncodeError as error:
        lacking = error.object[error.start]
        raise TextNotEncodable(f"the code page {encoding} has no {lacking!r}") from None


def decode(data: bytes, encoding: str) -> str:
    """DOS ends a file with Ctrl+Z, and Windows may begin one with a byte order mark."""
    return data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\0").decode(encoding, "replace")


def find_encoding(name: str) -> str | None:
    """Python's name for a code page such as `850` or `utf-8`. It must agree with ASCII."""
    name = name.strip()
    try:
        found = codecs.lookup(f"cp{name}" if name.isdecimal() else name).name
        agrees = _ASCII.decode(found) == _ASCII.decode() and _ASCII.decode().encode(found) == _ASCII
    except (LookupError, ValueError):
        return None
    return found if agrees and "escape" not in found and not found.startswith("idna") else None
