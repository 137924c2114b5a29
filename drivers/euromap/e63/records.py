"""The lines of reports (clause 2.8.2.1) and of event logs (clause 2.8.2.2)."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from euromap.e63.syntax import (
    DEFAULT_ENCODING,
    as_count,
    as_text,
    as_time,
    decode,
    fields,
    is_string,
    is_token,
)
from euromap.errors import BadFrame

LINE_LIMIT = 64 * 1024

_LINE_END = re.compile(rb"[\r\n]+")
# Some machines wrap a long line, and indent the rest. A padded start of a record is no such rest.
_CONTINUED = re.compile(rb"[ \t]+(?![ \t]|(?:\d+ *, *)?\d{8} *, *\d\d:)[^\r\n]")
_WRAP = re.compile(r"[\r\n]+[ \t]*")

Row = dict[str, str]
"""One record of a report: the field of each column, as it stands in the file."""


def split_lines(data: bytes) -> Iterator[tuple[int, int]]:
    """Where each line starts and ends, with its continuations. The last must have its line end."""
    start = 0
    for match in _LINE_END.finditer(data):
        if not _CONTINUED.match(data, match.end()):
            if data[start : match.start()].strip(b" \t\x1a\0"):
                yield start, match.start() + 1
            start = match.end()


def split_fields(line: bytes, encoding: str) -> list[str]:
    """Raises BadFrame for a line that is too long, or ends within a string."""
    if len(line) > LINE_LIMIT:
        raise BadFrame(f"a line has more than {LINE_LIMIT} bytes")
    text = decode(line.lstrip(b"\0\x1a"), encoding).strip()
    if "\n" in text or "\r" in text:
        text = _WRAP.sub("", text)
    found = fields(text.removesuffix(";"))
    last = found[-1]
    if last.startswith('"') and last.count('"') % 2 and not last[1:].endswith('"'):
        raise BadFrame("a line ends within a text")
    return found


def as_header(found: Sequence[str], expected: Sequence[str] = ()) -> tuple[str, ...] | None:
    """The columns, if this line is a header. It is not CSV: `ActTmpBrlZn[1,3]` has no quotes.

    It must have two of the `expected` columns, so that a stray word does not replace them.
    """
    if not as_text(found[0])[:1].isalpha() and not as_text(found[0]).startswith("@"):
        return None
    names = tuple(as_text(field).replace(" ", "") for field in found if field)
    quoted_texts = found[0].startswith('"') and names[0] != "DATE"
    if len(set(names) & set(expected)) < min(len(expected), 2):
        return None
    return names if not quoted_texts and all(map(is_token, names)) else None


def as_row(found: Sequence[str], columns: Sequence[str]) -> Row:
    """Raises BadFrame if the fields do not match the columns."""
    if not columns:
        raise BadFrame("a report has no header")
    if not found[-1] and (len(found) > len(columns) or columns[-1] == "COUNT"):
        found = found[:-1]  # a comma at the end of the line
    if len(found) != len(columns):
        raise BadFrame(f"a record has {len(found)} values, but its report has {len(columns)}")
    return dict(zip(columns, found, strict=True))


def time_of(row: Row) -> datetime | None:
    return as_time(as_text(row.get("DATE", "")), as_text(row.get("TIME", "")))


def parse_report(
    data: bytes, columns: Sequence[str] = (), encoding: str = DEFAULT_ENCODING
) -> list[Row]:
    """The records of a report file, each as a mapping from token to field.

    `columns` are those of a file without a header. A last line without its line end is left out,
    because the machine may still be writing it. Raises BadFrame for a damaged record.
    """
    rows = []
    for start, end in split_lines(data):
        found = split_fields(data[start:end], encoding)
        if header := as_header(found):
            columns = header
        else:
            rows.append(as_row(found, columns))
    return rows


@dataclass(frozen=True, slots=True)
class AlarmEntry:
    """An entry of ALARMS or CURRENT_ALARMS. `time` is the machine's local time."""

    entry: int
    time: datetime | None
    cycle: int | None
    active: bool
    number: str
    text: str


@dataclass(frozen=True, slots=True)
class ChangeEntry:
    """An entry of CHANGES. One that is not about a value has only its `text`."""

    entry: int
    time: datetime | None
    cycle: int | None
    text: str
    """The reason for the change."""
    token: str = ""
    old: str = ""
    new: str = ""
    user: str = ""
    user_id: str = ""


def _event(found: Sequence[str]) -> tuple[int, datetime | None, int | None]:
    if len(found) < 5 or (entry := as_count(found[0])) is None:
        raise BadFrame("an event does not begin with its number, date, time and cycle")
    return entry, as_time(found[1], found[2]), as_count(found[3])


def as_alarm(found: Sequence[str]) -> AlarmEntry:
    """Raises BadFrame. Some machines leave the raised/cleared field out of CURRENT_ALARMS."""
    head, rest = _event(found), list(found[4:])
    if len(rest) == 2 and is_string(rest[1]):
        rest.insert(0, "1")
    if len(rest) < 3 or rest[0] not in ("0", "1") or not rest[1] or not rest[-1]:
        raise BadFrame("an alarm lacks its state, its number or its text")
    return AlarmEntry(*head, rest[0] == "1", as_text(rest[1])[:64], as_text(",".join(rest[2:])))


def as_change(found: Sequence[str]) -> ChangeEntry:
    """Raises BadFrame."""
    head, rest = _event(found), found[4:]
    if len(rest) == 1 and is_string(rest[0]):
        return ChangeEntry(*head, as_text(rest[0]))
    if len(rest) < 6:
        raise BadFrame("a change lacks its token, its values, its user or its reason")
    # A user's name may lack its quotes, and so fall apart at a comma.
    token, old, new, *user, user_id, reason = map(as_text, rest)
    return ChangeEntry(*head, reason, token, old, new, ", ".join(user), user_id)


def parse_alarms(data: bytes, encoding: str = DEFAULT_ENCODING) -> list[AlarmEntry]:
    """The entries of an ALARMS or CURRENT_ALARMS file. Raises BadFrame for a damaged one."""
    return [as_alarm(split_fields(data[a:b], encoding)) for a, b in split_lines(data + b"\n")]


def parse_changes(data: bytes, encoding: str = DEFAULT_ENCODING) -> list[ChangeEntry]:
    """The entries of a CHANGES file. Raises BadFrame for a damaged one."""
    return [as_change(split_fields(data[a:b], encoding)) for a, b in split_lines(data + b"\n")]
