"""Work that recurs, and sleeping until it is due. All times are on the event loop's clock."""

import asyncio
import math
import time
import zlib
from collections import deque
from dataclasses import dataclass
from typing import ClassVar

AT_ONCE = 0.0
"""A due time before all others."""
NEVER = math.inf
_EARLY = 0.01
"""The part of a period by which a timer may fire early."""
_WOKEN_AT_ONCE = 8
"""In one turn of the loop. This keeps its turns short, so that clients are answered promptly even
on a host that is too busy for all the polls."""


def now() -> float:
    """The same as the loop's `time`. To find the running loop would cost a system call."""
    return time.monotonic()


@dataclass(eq=False, kw_only=True)
class PeriodicJob:
    """When a job is due. Its owner runs it, and calls `begin` first."""

    period: float = NEVER
    due: float = NEVER
    phase: float | None = None
    """A fixed place in each period, from 0 to 1. It spreads out the jobs of many devices."""

    @property
    def is_due(self) -> bool:
        return self.due <= now()

    def run_in(self, seconds: float) -> None:
        self.due = now() + seconds

    def begin(self) -> None:
        """Plan the next run. While the job keeps up, the period counts from when it was due."""
        began = now()
        if self.phase is not None and self.period:
            periods_past = math.floor(began / self.period - self.phase + _EARLY)
            self.due = (periods_past + 1 + self.phase) * self.period
        elif self.due <= began < self.due + self.period:
            self.due += self.period
        else:
            self.due = began + self.period


def phase_of(name: str, groups: int) -> float:
    """Spreads a plant's polls over their period, in groups: each waking of the loop has a cost."""
    return zlib.crc32(name.encode()) % groups / groups


def first_due(*jobs: PeriodicJob) -> float:
    return min(job.due for job in jobs)


_overdue: dict[asyncio.AbstractEventLoop, deque[asyncio.Future[None]]] = {}
"""The sleeps whose time is up, the oldest first."""


def _wake_some(loop: asyncio.AbstractEventLoop) -> None:
    sleeps = _overdue[loop]
    for _ in range(min(len(sleeps), _WOKEN_AT_ONCE)):
        if not (sleep := sleeps.popleft()).done():
            sleep.set_result(None)
    if sleeps:
        loop.call_soon(_wake_some, loop)
    else:
        del _overdue[loop]


class _Alarm:
    """One timer for all who sleep until the same moment, as a group of polls does."""

    pending: ClassVar[dict[tuple[asyncio.AbstractEventLoop, float], "_Alarm"]] = {}

    def __init__(self, loop: asyncio.AbstractEventLoop, due: float) -> None:
        self.sleeps: dict[asyncio.Future[None], None] = {}
        self._key = loop, due
        self._timer = loop.call_at(due, self._ring)
        self.pending[self._key] = self

    def _ring(self) -> None:
        del self.pending[self._key]
        (loop, _), sleeps, self.sleeps = self._key, self.sleeps, {}
        if loop in _overdue:
            _overdue[loop] += sleeps
        else:
            _overdue[loop] = deque(sleeps)
            _wake_some(loop)

    def leave(self, sleep: asyncio.Future[None]) -> None:
        if sleep in self.sleeps:
            del self.sleeps[sleep]
            if not self.sleeps:
                self._timer.cancel()
                del self.pending[self._key]


class Sleeper:
    """One task's sleep, which others can end."""

    def __init__(self) -> None:
        self._sleep: asyncio.Future[None] | None = None

    @property
    def is_asleep(self) -> bool:
        return self._sleep is not None and not self._sleep.done()

    async def sleep_until(self, due: float) -> None:
        loop = asyncio.get_running_loop()
        alarm = _Alarm.pending.get((loop, due)) or _Alarm(loop, due)
        sleep = self._sleep = loop.create_future()
        alarm.sleeps[sleep] = None
        try:
            await sleep
        finally:
            alarm.leave(sleep)

    def wake(self) -> None:
        if self._sleep and self.is_asleep:
            self._sleep.set_result(None)
