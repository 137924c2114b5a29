"""The order of one device's commands.

A request takes a place when it reaches the bridge, before anything can delay it. Its command is
handed to the link only when those of all earlier places have been. A production stop is the one
exception: it goes first, and a start that it overtakes is never sent.
"""

import asyncio
import itertools
import time

from opcua_bridge.model.command import Access, Request

_UNSURE_SECONDS = 0.5
"""A start that was held up for longer than this may be older than another caller's stop."""


class Place:
    """A request's place in the order. Whoever takes one must `leave` it."""

    def __init__(self, order: "CommandOrder", number: int, origin: str, sent: float) -> None:
        self.order = order
        self.number = number
        self.origin = origin
        self.sent = sent
        """The earliest `time.monotonic()` at which the caller can have sent the request."""
        self.taken = time.monotonic()
        self.turn = asyncio.Event()
        """Set once no earlier place is left."""

    def leave(self) -> None:
        """Let the next command go ahead. It is safe to call this more than once."""
        self.turn.set()
        self.order.remove(self)

    def may_be_older_than(self, other: "Place") -> bool:
        # The requests of one connection arrive in order, however long they were held up.
        held_up = self.origin != other.origin and self.sent + _UNSURE_SECONDS < other.taken
        return held_up or self.number < other.number


class CommandOrder:
    def __init__(self) -> None:
        self._numbers = itertools.count()
        self._places: dict[Place, None] = {}
        self._last_stop: Place | None = None
        self._under_way: dict[Request, tuple[Place, Access]] = {}

    def take_place(self, origin: str, sent: float | None = None) -> Place:
        place = Place(self, next(self._numbers), origin, time.monotonic() if sent is None else sent)
        if not self._places:
            place.turn.set()
        self._places[place] = None
        return place

    def remove(self, place: Place) -> None:
        self._places.pop(place, None)
        if self._places:
            next(iter(self._places)).turn.set()

    def admit(self, request: Request, place: Place, access: Access) -> None:
        """Note a command that has passed its checks, until `finish`."""
        self._under_way[request] = place, access
        if access.stops_production:
            place.turn.set()
            if self._last_stop is None or self._last_stop.number < place.number:
                self._last_stop = place
            for other in tuple(self._under_way):
                self._withdraw_if_overtaken(other)
        elif access.needs_device:
            self._withdraw_if_overtaken(request)
        else:
            place.leave()

    def finish(self, request: Request) -> None:
        place, _ = self._under_way.pop(request)
        place.leave()

    def withdraw_all(self, cause: str) -> None:
        """Send nothing more for the commands under way, unless they stop production."""
        for request, (_, access) in tuple(self._under_way.items()):
            if access.needs_device and not access.stops_production:
                request.withdraw(cause)

    def _withdraw_if_overtaken(self, request: Request) -> None:
        place, access = self._under_way[request]
        if access.starts_movement and self._last_stop and place.may_be_older_than(self._last_stop):
            request.withdraw("a stop came later")
