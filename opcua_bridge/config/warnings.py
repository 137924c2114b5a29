"""Warnings about a config that is valid, from whichever file of it is being read."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from opcua_bridge.config.document import Mistake

_found: ContextVar[list[Mistake] | None] = ContextVar("warnings", default=None)


@contextmanager
def collect_warnings() -> Iterator[list[Mistake]]:
    """The list gets the warnings of all files that are read inside the block."""
    found: list[Mistake] = []
    token = _found.set(found)
    try:
        yield found
    finally:
        _found.reset(token)


def warn(*warnings: Mistake) -> None:
    found = _found.get()
    if found is not None:
        found += [warning for warning in dict.fromkeys(warnings) if warning not in found]
