"""The order of one device's commands.

A request takes a Place when it reaches the bridge, before anything can delay it. Its command then
waits twice: for the same connection's earlier requests, and for the commands of all callers that
were ready before it. Each wait ends when those are in the link's queue, which keeps their order.

A production stop is the one exception. It waits for nothing, and a start that it overtakes is
never sent.
"""

import asyncio
import copy
import itertools
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from opcua_bridge.model.command import Access, Request

_HELD_UP_SECONDS = 0.5
"""A start that was held up for longer than this may be older than another caller's stop."""


class _Line(dict[object, asyncio.Event]):
    """First come, first served. A member's event is set when it is the first."""

    def join(self, member: object) -> asyncio.Event:
        turn = self[member] = asyncio.Event()
        next(iter(self.values())).set()
        return turn

    def leave(self, member: object) -> None:
        if self.pop(member, None) and self:
            next(iter(self.values())).set()


class Place:
    """A request's place in the order. Whoever takes one must `leave` it."""

    def __init__(self, order: "CommandOrder", number: int, origin: str, sent: float) -> None:
        self._order = order
        self._kept = False
        self.number = number
        self.origin = origin
        self.sent = sent
        """The earliest `time.monotonic()` at which the caller can have sent the request."""
        self.taken = time.monotonic()
        self.turn = order.origins.setdefault(origin, _Line()).join(number)

    def leave(self) -> None:
        """Let the connection's next request go ahead. It is safe to call this more than once."""
        line = self._order.origins.get(self.origin)
        if line is not None and not self._kept:
            line.leave(self.number)
            self.turn.set()
            if not line:
                del self._order.origins[self.origin]

    def hand_over(self) -> "Place":
        """The same place, for a command that outlives its request. Only the new one can leave."""
        successor = copy.copy(self)
        self._kept = True
        return successor

    @contextmanager
    def kept(self) -> Iterator[None]:
        """Stay in the place through several commands, so that a later request follows them all."""
        self._kept = True
        try:
            yield
        finally:
            self._kept = False

    def may_be_older_than(self, other: "Place") -> bool:
        # The requests of one connection arrive in order, however long they were held up.
        held_up = self.origin != other.origin and self.sent + _HELD_UP_SECONDS < other.taken
        return held_up or self.number < other.number


class _Admitted(NamedTuple):
    place: Place
    access: Access


class CommandOrder:
    def __init__(self) -> None:
        self.origins: dict[str, _Line] = {}
        self._ready = _Line()
        self._numbers = itertools.count()
        self._last_stop: Place | None = None
        self._under_way: dict[Request, _Admitted] = {}

    def take_place(self, origin: str, sent: float | None = None) -> Place:
        return Place(self, next(self._numbers), origin, time.monotonic() if sent is None else sent)

    def admit(self, request: Request, place: Place, access: Access) -> None:
        """Note a command that has passed its checks, until `finish`."""
        self._under_way[request] = _Admitted(place, access)
        request.on_queued = lambda: self._release(request, place)
        if access.stops_production:
            self._ready.join(request)
            if self._last_stop is None or self._last_stop.number < place.number:
                self._last_stop = place
        for other in tuple(self._under_way) if access.stops_production else (request,):
            self._withdraw_if_overtaken(other)

    async def wait_for_turn(self, request: Request) -> None:
        place, access = self._under_way[request]
        if access.needs_device and not access.stops_production:
            await place.turn.wait()
            await self._ready.join(request).wait()

    def finish(self, request: Request) -> None:
        self._release(request, self._under_way.pop(request).place)

    def withdraw_all(self, cause: str) -> None:
        """Send nothing more for the commands under way, unless they stop production."""
        for request, (_, access) in tuple(self._under_way.items()):
            if access.needs_device and not access.stops_production:
                request.withdraw(cause)

    def _release(self, request: Request, place: Place) -> None:
        self._ready.leave(request)
        place.leave()

    def _withdraw_if_overtaken(self, request: Request) -> None:
        place, access = self._under_way[request]
        if access.starts_movement and self._last_stop and place.may_be_older_than(self._last_stop):
            request.withdraw("a stop came later")
