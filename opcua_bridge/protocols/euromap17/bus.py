"""Whose turn it is on the line: commands first, then the devices' polls in rotation."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any, NoReturn, TypeVar

from euromap.e17 import Master
from euromap.e17.values import WIDTH
from euromap.link import Link
from opcua_bridge.model import Device, LinkState
from opcua_bridge.protocols.base.scheduler import CommandQueue
from opcua_bridge.protocols.euromap17.config import E17Link

T = TypeVar("T")

_IDLE_SECONDS = 0.25
_READ_CHARACTERS = 25
"""In a read with its reply and both EOTs, apart from the values (2)."""
_PROBE_SHARE = 0.25
"""The most of the line's time that all dead devices together may take."""


class Bus:
    def __init__(self, config: E17Link, state: LinkState) -> None:
        self.link = Link(config.url, config.line, state.tap)
        self.master = Master(self.link, config.timing)
        self.commands = CommandQueue()
        self.turn_seconds: dict[Device, float] = {}
        """What a poll of each device takes on average, by the baud rate and the `gap` alone."""
        self._state = state
        self._probe = config.probe
        self._last_probe = -math.inf
        # Each station waits for its poll before it brings the next, which bounds this.
        self._polls: deque[tuple[Callable[[], Awaitable[Any]], asyncio.Future[Any]]] = deque()

    async def run(self) -> NoReturn:
        """Raises LinkDown."""
        self._polls = deque(poll for poll in self._polls if not poll[1].done())
        while True:
            self._state.progress()
            if not self.link.is_open:
                self.link.send(b"")  # raises, with the cause
            if await self.commands.serve():
                continue
            if self._polls:
                await self._run_poll(*self._polls.popleft())
            else:
                self.master.flush()
                await self.commands.idle(_IDLE_SECONDS)

    @staticmethod
    async def _run_poll(work: Callable[[], Awaitable[T]], result: asyncio.Future[T]) -> None:
        try:
            value = await work()
        except Exception as error:
            if not result.done():
                result.set_exception(error)
        else:
            if not result.done():
                result.set_result(value)

    async def poll(self, work: Callable[[], Awaitable[T]]) -> T:
        result: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._polls.append((work, result))
        self.commands.wake()
        return await result

    def remaining(self) -> float:
        """As the Deadline of a poll: it ends when a command is waiting."""
        return 0.0 if self.commands else math.inf

    def read_seconds(self, channels: float) -> float:
        """The time that the line needs for a read of so many channels."""
        line = self.link.line
        return (_READ_CHARACTERS + WIDTH * channels) * line.character_time + line.gap

    def rotation_seconds(self) -> float:
        """From one turn of a device to its next, when all have something to ask."""
        return sum(seconds for device, seconds in self.turn_seconds.items() if device.online)

    async def wait_to_probe(self) -> None:
        """The probes of dead devices are spread out, so that they never stall the line together."""
        timing, now = self.master.timing, time.monotonic()
        spacing = (timing.timeout + timing.quiet) / _PROBE_SHARE
        self._last_probe = max(now + self._probe, self._last_probe + spacing)
        await asyncio.sleep(self._last_probe - now)
