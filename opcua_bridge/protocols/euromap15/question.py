"""The standard question, and what the machine asks for in its answer (Part 1, 8.1)."""

import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from euromap import BadFrame, Unsupported
from euromap.e15 import Telegram
from euromap.e15 import telegrams as t
from euromap.e15.master import TIMEOUT
from opcua_bridge.model import CommandError, Device, EventKind, Quality
from opcua_bridge.protocols.euromap15.station import Station
from opcua_bridge.protocols.euromap15.step import Step

_REQUESTS_A_POLL = 16
_SERVICES = {
    t.LOAD_JOB.number: "LoadJob",
    t.LOAD_TARGET.number: "LoadTarget",
    t.SET_CLOCK.number: "SetClock",
}
"""The methods with which a client can give the machine what it asks for."""


def announce_request(device: Device, service: str, subject: str, served: bool) -> None:
    device.emit(
        EventKind.ServiceRequest,
        f"{service} {subject}".rstrip() + (": served" if served else ": refused"),
        100 if served else 400,
        Service=service,
        Subject=subject,
        Served=served,
    )


def check_still_wanted(wish: Telegram) -> None:
    """A machine that has given up would take the late answer for a command that it must obey."""
    if time.time() > wish.asked_at + TIMEOUT:
        raise CommandError(
            Quality.BadResourceUnavailable, f"the machine asked over {TIMEOUT:g} s ago; not sent"
        )


class Question:
    def __init__(self, station: Station) -> None:
        self._station = station
        self.before: list[Callable[[], Awaitable[None]]] = []
        """They read what a sequence will need, since nothing may be asked in the middle of one."""
        self._seen: set[int] = set()
        """The requests of this poll."""
        self._refused: set[int] = set()
        """Since the machine last asked for nothing. One that it keeps repeating is one event."""
        station.question = Step("the standard question", self._ask, 0)

    async def _ask(self) -> None:
        station = self._station
        for read in self.before:
            await read()
        seen, self._seen = self._seen, set()
        try:
            request = (await station.machine.ask(t.QUESTION))["request"]
        except BadFrame:
            station.overdue = True  # it may have announced a change
            raise
        if not request:
            self._refused.clear()
            return
        if request == t.IDENTIFY.number:
            self._switched_on()
        elif request in station.requests:
            station.requested = station.requests[request]
        else:
            await self._refuse(request)
        # More may be waiting. But a request that the machine repeats waits for the next poll.
        if request not in seen and len(seen) < _REQUESTS_A_POLL:
            self._seen = seen | {request}
            station.again(station.question)

    def _switched_on(self) -> None:
        """Part 1, 8.7. What was read before that may hold no longer."""
        identification, *others = self._station.steps
        for step in others:
            step.expire()
        self._station.start_over()
        self._station.requested = identification

    async def _refuse(self, request: int) -> None:
        device = self._station.device
        cause = f"the machine asks for telegram {request:03}, which is unknown or not allowed"
        if service := _SERVICES.get(request):
            cause = f"the machine asks for telegram {request:03}; call {service} to send it"
            if request not in self._refused:
                self._refused.add(request)
                announce_request(device, service, "", False)
        device.report(cause)
        with suppress(Unsupported):
            await self._station.machine.ask(t.REPORT_UNKNOWN, telegram=request)
