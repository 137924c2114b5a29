"""What the kinds of HistoryRead share: the time domain, and answers that come in pages."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple, Protocol, Self

from asyncua import ua

from opcua_bridge.server.address_space.nodes import standard
from opcua_bridge.server.transport.encoding import array

FOREVER = 2**61
"""Times here are microseconds since 1970, as history keeps them."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def instant(given: datetime | None) -> int | None:
    """None for the standard's "not specified", which is the earliest time."""
    if given is None or given.year <= 1601:
        return None
    return (given.replace(tzinfo=given.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1)


@dataclass(frozen=True, slots=True)
class Domain:
    """OPC 10000-11 6.5.3.2. The start is included and the end is not, in either direction."""

    start: int | None
    end: int | None
    step: int
    """1 forward, -1 backward."""
    per_page: int
    in_all: int

    @classmethod
    def of(cls, details: Any) -> Self:
        """With both times, the count is the size of a page. Else it ends the domain."""
        start, end = instant(details.StartTime), instant(details.EndTime)
        count = details.NumValuesPerNode or FOREVER
        if start is None:
            return cls(end, None, -1, count, count)
        if end is None:
            return cls(start, None, 1, count, count)
        return cls(start, end, 1 if start <= end else -1, count, FOREVER)

    @property
    def first(self) -> int:
        return -self.step * FOREVER if self.start is None else self.start

    @property
    def last(self) -> int:
        if self.end is None:
            return self.step * FOREVER
        return self.end if self.end == self.start else self.end - self.step


class Room(NamedTuple):
    """One node's share of a response."""

    values: int
    events: int
    bytes: int


class Page(NamedTuple):
    encoding: int
    """The id of HistoryData's or HistoryEvent's binary encoding."""
    items: list[bytes]
    more: bool

    def body(self) -> ua.ExtensionObject:
        return ua.ExtensionObject(standard(self.encoding), ua.ByteString(array(self.items)))


class Cursor(Protocol):
    """What a continuation point holds: a position, never data."""

    async def next_page(self, room: Room) -> Page: ...
