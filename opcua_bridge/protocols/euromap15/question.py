"""The standard question, and what the machine asks for in its answer (Part 1, 8.1)."""

import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from euromap import BadFrame, Unsupported
from euromap.e15 import Telegram
from euromap.e15 import telegrams as t
from euromap.e15.master import TIMEOUT
from opcua_bridge.model import CommandError, Device, EventKind, Quality
from opcua_bridge.model.kinds import machine
from opcua_bridge.protocols.base.jobs import AT_ONCE
from opcua_bridge.protocols.euromap15.agenda import Step
from opcua_bridge.protocols.euromap15.station import Station

_REQUESTS_A_POLL = 16
_SERVICES = {
    t.LOAD_JOB.number: machine.LOAD_JOB.path,
    t.LOAD_TARGET.number: machine.LOAD_TARGET.path,
    t.SET_CLOCK.number: machine.SET_CLOCK.path,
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
        self.before: list[Callable[[], Awaitable[None]]] = [station.identification.confirm_if_old]
        """They read what a sequence will need, since nothing may be asked in the middle of one."""
        self._seen: set[int] = set()
        """The requests of this poll."""
        self._refused: set[int] = set()
        """Since the machine last asked for nothing. One that it keeps repeating is one event."""
        self.step = Step("the standard question", self._ask, period=0, due=AT_ONCE)

    async def _ask(self) -> None:
        station = self._station
        for read in self.before:
            await read()
        seen, self._seen = self._seen, set()
        try:
            request = (await station.machine.ask(t.QUESTION))["request"]
        except BadFrame:
            station.agenda.overdue = True  # it may have announced a change
            raise
        if not request:
            self._refused.clear()
            return
        if request == t.IDENTIFY.number:
            self._switched_on()
        elif request in station.agenda.requests:
            station.agenda.requested = station.agenda.requests[request]
        else:
            await self._refuse(request)
        # More may be waiting. But a request that the machine repeats waits for the next poll.
        if request not in seen and len(seen) < _REQUESTS_A_POLL:
            self._seen = seen | {request}
            station.agenda.in_this_poll(self.step)

    def _switched_on(self) -> None:
        """Part 1, 8.7. What was read before that may hold no longer."""
        identification, *others = self._station.agenda.steps
        for step in others:
            step.expire()
        self._station.agenda.start_over()
        self._station.agenda.requested = identification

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
