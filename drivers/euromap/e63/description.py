"""How a machine describes itself: GETINFO (3.10.7), GETID (3.10.8) and MACHINE.INI (2.8.2.5)."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

from euromap.e63.jobs import parse_commands
from euromap.e63.syntax import (
    TEXT_LIMIT,
    as_count,
    as_text,
    format_number,
    is_token,
    quote,
    words,
)
from euromap.errors import TextNotEncodable

TokenType = Literal["A", "N", "B"]
_TYPES: dict[str, TokenType] = {"A": "A", "N": "N", "B": "B"}
_EVENT_TYPES = ("ALARMS", "CURRENT_ALARMS", "CHANGES")


@dataclass(frozen=True)
class Info:
    """The answer to GETINFO. `entries` has the fields of each item, such as `MachVendor`."""

    entries: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def text(self, item: str) -> str:
        """The item's text. Empty if the machine gave none."""
        return " ".join(map(as_text, self.entries.get(item, ()))).strip()[:TEXT_LIMIT]

    def number(self, item: str) -> int | None:
        """The item's number, such as that of `MaxJobs`. None if the machine gave none."""
        return as_count(self.text(item))

    def max_events(self, event_type: str) -> int | None:
        """How many logs of this type can run at once. None if the machine does not say."""
        listed = [as_text(word) for word in self.entries.get("MaxEvents", ())]
        return as_count(dict(pairwise(listed)).get(event_type, ""))

    def active(self, item: str) -> dict[str, str]:
        """The names in `ActiveJobs`, `ActiveReports` or `ActiveEvents`, each with its event type.

        The type is empty for a job or a report, and where the machine leaves it out.
        """
        rest, found = [as_text(word) for word in reversed(self.entries.get(item, ()))], {}
        while len(rest) >= 3:
            name = rest.pop()
            found[name] = rest.pop() if rest[-1] in _EVENT_TYPES else ""
            del rest[-2:]  # the job file and the output file
        return found


def parse_info(text: str) -> Info:
    """Read a GETINFO file. Entries may span lines, be empty or be missing."""
    return Info({item: tuple(rest) for item, *rest in parse_commands(text + "\n;")})


@dataclass(frozen=True, slots=True)
class Token:
    """An entry of GETID. `type` is A for a text, N for a number and B for a Boolean."""

    name: str
    type: TokenType
    digits: int | None = None
    """Before the point. For a text, its greatest length."""
    decimals: int | None = None
    writable: bool = False
    unit: str = ""
    description: str = ""

    def constant(self, value: float | str, *, bare: bool = False) -> str:
        """`value` as SET takes it. A `bare` text has no quotes, like the standard's CHAR(n).

        A number is rounded to the token's decimals. Raises NumberOutOfRange or TextNotEncodable.
        """
        if not isinstance(value, str):
            return format_number(
                float(value), self.digits, 0 if self.type == "B" else self.decimals
            )
        quoted = quote(value, min(self.digits or TEXT_LIMIT, TEXT_LIMIT))
        if bare and not (value.isascii() and value.isalnum()):
            raise TextNotEncodable(f"{self.name} takes only letters and digits")
        return value if bare else quoted


def parse_ids(text: str) -> dict[str, Token]:
    """Read a GETID file, with or without its semicolons. A damaged entry is left out."""
    found, tokens, at = words(text), {}, 0
    while at + 8 < len(found):
        name, comma, kind, _, digits, _, decimals, _, writable = found[at : at + 9]
        kind = as_text(kind).upper()
        if comma != "," or kind not in _TYPES or not is_token(name := as_text(name)):
            at += 1
            continue
        at += 9
        texts: list[str] = []
        while len(texts) < 2 and found[at : at + 1] == [","]:
            # A description without quotes cannot be told from the next entry's token.
            word = found[at + 1] if at + 1 < len(found) else ","
            given = word not in ",;" and (not texts or word.startswith('"'))
            texts.append(" ".join(as_text(word).split())[:TEXT_LIMIT] if given else "")
            at += 1 + given
        unit, description = (*texts, "", "")[:2]
        tokens[name] = Token(
            name,
            _TYPES[kind],
            as_count(digits),
            as_count(decimals),
            bool(as_count(writable)),
            unit,
            description,
        )
    return tokens


def parse_machine_list(text: str) -> dict[str, dict[str, str]]:
    """The keys of each machine that a MACHINE.INI lists, such as SESSIONPATH, in upper case."""
    sections: dict[str, dict[str, str]] = {}
    keys: dict[str, str] = {}
    for line in text.splitlines():
        line = re.sub(r"(^|\s)//.*", "", line).strip()
        key, equals, value = line.partition("=")
        if line.startswith("["):
            keys = sections.setdefault(line.strip("[]").upper(), {})
        elif equals:
            keys[key.strip().upper()] = value.strip()
    return {name: sections.get(name.upper(), {}) for name in sections.get("MACHINES", {}).values()}
