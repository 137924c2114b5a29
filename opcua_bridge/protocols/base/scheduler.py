"""Whose turn it is on a link.

A link carries one exchange at a time. A poll or a command waits for its turn, uses the link in its
own task, and gives it back. Then the first row of this table that has a turn waiting gets it:

| Row | Who                   | When                                                             |
|-----|-----------------------|------------------------------------------------------------------|
| 1   | A production stop     | Always                                                           |
| 2   | The oldest poll       | The polls are owed time, or commands are on hold                 |
| 3   | The oldest command    | Commands are not on hold                                         |
| 4   | The oldest poll       | Always                                                           |

So commands go first, but cannot starve the polls: the time that they take while a poll waits is
owed to the polls, in the ratio of POLL_SHARE. A short burst of commands is let through whole.

| State of a turn | Next state                                                                    |
|-----------------|-------------------------------------------------------------------------------|
| waiting         | holding; or ended, if its caller's time is up or its device is offline        |
| holding         | paused, between two tries; or ended, with its work or when the link is closed |
| paused          | waiting, ahead of later commands                                              |

A paused turn can keep its device: then only a stop passes it for that device.
"""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial

from opcua_bridge.model import CommandError, Device, Quality, Request
from opcua_bridge.protocols.base.errors import as_command_error, offline_error
from opcua_bridge.protocols.base.jobs import now

QUEUE_LIMIT = 64
POLL_SHARE = 0.4
BURST_SECONDS = 0.25
"""What the polls may be owed before they go first."""
_MOST_OWED_SECONDS = 2.0
"""After a long transfer, the next command waits for the polls no longer than this."""


class Turn:
    """One poll's or one command's use of the link. A poll's is an async context manager."""

    __slots__ = ("_scheduler", "device", "granted", "is_stop", "request")
    granted: asyncio.Future[bool]

    def __init__(
        self,
        scheduler: "Scheduler",
        device: Device | None,
        request: Request | None = None,
        is_stop: bool = False,
    ) -> None:
        self._scheduler = scheduler
        self.device = device
        self.request = request
        self.is_stop = is_stop

    async def __aenter__(self) -> "Turn":
        await self._scheduler.wait(self)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._scheduler.end(self)

    async def pause(self, seconds: float = 0.0, *, keep_device: bool = False) -> bool:
        """Let others use the link. Returns False if a command does not get it back."""
        self._scheduler.release(self, keep_device)
        if seconds:
            await asyncio.sleep(seconds)
        return await self._scheduler.wait(self, resumed=True)


class Scheduler:
    def __init__(self, commands_on_hold: Callable[[], object] = bool) -> None:
        """While `commands_on_hold` gives something true, the polls do work that commands need."""
        self._on_hold = commands_on_hold
        self.holder: Turn | None = None
        self._polls: list[Turn] = []
        self._commands: list[Turn] = []
        self._kept: dict[Device | None, Turn] = {}
        self._running: dict[Turn, asyncio.Timeout] = {}
        self._owed = self._granted_at = 0.0
        self._serves_commands = False

    def poll(self, device: Device | None = None) -> Turn:
        return Turn(self, device)

    @asynccontextmanager
    async def command(
        self, device: Device, request: Request, *, is_stop: bool = False
    ) -> AsyncIterator[Turn]:
        """Hold the link for a command, unless its time is up first. Failures are CommandErrors."""
        if not device.online:
            raise offline_error(device)
        request.check_current(device)
        if len(self._commands) >= QUEUE_LIMIT * (2 if is_stop else 1):
            cause = f"{QUEUE_LIMIT} commands are waiting"
            raise CommandError(Quality.BadResourceUnavailable, cause)
        turn = Turn(self, device, request, is_stop)
        request.queued()
        try:
            if not await self.wait(turn):
                raise unsent_error(device)
            async with asyncio.timeout(None) as self._running[turn]:
                with as_command_error():
                    yield turn
        except TimeoutError:
            cause = "the link stopped; the command may have taken effect"
            raise CommandError(Quality.BadTimeout, cause) from None
        finally:
            self._running.pop(turn, None)
            self.end(turn)

    @property
    def poll_may_go_on(self) -> bool:
        """Whether the poll that holds the link would get it straight back, if it gave it up."""
        return not (self._commands or self._polls or self._kept or self._serves_commands)

    @property
    def stop_waits(self) -> bool:
        return any(turn.is_stop for turn in self._commands)

    def command_waits(self, device: Device | None = None) -> bool:
        """Whether one waits for that device, or for any."""
        return any(device in (None, turn.device) for turn in self._commands)

    def drop(self, device: Device | None = None) -> None:
        """Fail the commands that wait for a device that went offline, or for any."""
        for turn in [turn for turn in self._commands if device in (None, turn.device)]:
            self._refuse(turn)

    async def close(self) -> None:
        """End all commands. The scheduler can be used again."""
        self.drop()
        for scope in self._running.values():
            if not scope.expired():
                scope.reschedule(now())
        while self._running:
            await asyncio.sleep(0.001)

    async def wait(self, turn: Turn, *, resumed: bool = False) -> bool:
        """Whether the turn now holds the link. A poll always does."""
        request = turn.request
        if not (request or self.holder or self._polls or self._commands or self._kept):
            self._grant(turn)  # the usual case: a poll on an idle link
            return True
        loop, queue = asyncio.get_running_loop(), self._commands if request else self._polls
        ahead = turn.is_stop or (resumed and request is not None)
        queue.insert(sum(each.is_stop for each in queue) if ahead else len(queue), turn)
        turn.granted, refuse = loop.create_future(), partial(self._refuse, turn)
        if request:
            timer = loop.call_later(request.remaining(), refuse)
            request.on_abandon.add(refuse)
        self._hand_over()
        try:
            granted = await turn.granted
        except asyncio.CancelledError:
            self._refuse(turn)
            self.end(turn)
            raise
        finally:
            if request:
                timer.cancel()
                request.on_abandon.discard(refuse)
        if granted and request and turn.device:
            return bool(request.remaining()) and turn.device.online
        return granted

    def release(self, turn: Turn, keep_device: bool = False) -> None:
        if keep_device:
            self._kept[turn.device] = turn
        if self.holder is turn:
            self.holder, used = None, now() - self._granted_at
            change = used * POLL_SHARE / (1 - POLL_SHARE) if self._serves_commands else -used
            self._owed = min(max(self._owed + change, 0.0), _MOST_OWED_SECONDS)
        if self._polls or self._commands:
            # Not at once: a poll that goes on with its next exchange must be waiting by then.
            asyncio.get_running_loop().call_soon(self._hand_over)

    def end(self, turn: Turn) -> None:
        if self._kept.get(turn.device) is turn:
            del self._kept[turn.device]
        self.release(turn)

    def _refuse(self, turn: Turn) -> None:
        queue = self._commands if turn.request else self._polls
        if turn in queue:
            queue.remove(turn)
            if not turn.granted.done():
                turn.granted.set_result(False)

    def _may_go(self, turn: Turn) -> bool:
        return turn.is_stop or self._kept.get(turn.device, turn) is turn

    def _hand_over(self) -> None:
        if self.holder is not None:
            return
        poll, command = (
            next((turn for turn in queue if self._may_go(turn) and not turn.granted.done()), None)
            for queue in (self._polls, self._commands)
        )
        if poll is None:
            self._owed = 0.0
        polls_first = self._owed > BURST_SECONDS or self._on_hold()
        if chosen := command if command and (command.is_stop or not polls_first) else poll:
            (self._commands if chosen is command else self._polls).remove(chosen)
            self._grant(chosen)
            chosen.granted.set_result(True)

    def _grant(self, turn: Turn) -> None:
        self.holder, self._granted_at = turn, now()
        # A hold that follows a command is its read-back.
        self._serves_commands = bool(turn.request or (self._serves_commands and self._on_hold()))


def unsent_error(device: Device) -> CommandError:
    """For a command that did not get its turn."""
    busy = CommandError(Quality.BadResourceUnavailable, "the line stayed busy; nothing was sent")
    return busy if device.online else offline_error(device)
