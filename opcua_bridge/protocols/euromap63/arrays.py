"""Clause 3.11 lets GETID give only the highest index of an array, though most list each element."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice, product

from euromap.e63 import Token
from opcua_bridge.protocols.euromap63.config import TOKEN_LIMIT

_INDEXED = re.compile(r"(.+\[)(\d{1,9}(?:,\d{1,9}){0,2})\]")


def with_all_elements(listed: Mapping[str, Token], named: Sequence[str]) -> dict[str, Token]:
    """Add the lower elements of each array that has a single entry.

    A vendor's token may only look like an array. It counts as one if `named` has another index.
    """
    indexed = [match for name in listed if (match := _INDEXED.fullmatch(name))]
    entries = Counter(match[1] for match in indexed)
    unlisted = [name for name in named if name not in listed]
    added = (
        element
        for match in indexed
        if entries[match[1]] == 1
        and (match[1][0] != "@" or any(name.startswith(match[1]) for name in unlisted))
        for element in islice(_elements(listed[match[0]], *match.groups()), TOKEN_LIMIT)
    )
    return {**listed} | {
        token.name: token for token in islice(added, 10 * TOKEN_LIMIT) if token.name not in listed
    }


def _elements(highest: Token, stem: str, index: str) -> Iterator[Token]:
    ranges = (range(1, min(int(size), TOKEN_LIMIT) + 1) for size in index.split(","))
    for numbers in product(*ranges):
        yield replace(highest, name=f"{stem}{','.join(map(str, numbers))}]", description="")
