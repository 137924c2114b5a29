"""Work that recurs, and sleeping until it is due. All times are on the event loop's clock."""

import asyncio
import math
from dataclasses import dataclass

AT_ONCE = 0.0
"""A due time before all others."""
NEVER = math.inf
_EARLY = 0.01
"""The part of a period by which a timer may fire early."""


def now() -> float:
    return asyncio.get_running_loop().time()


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
        time = now()
        if self.phase is not None and self.period:
            periods_past = math.floor(time / self.period - self.phase + _EARLY)
            self.due = (periods_past + 1 + self.phase) * self.period
        elif self.due <= time < self.due + self.period:
            self.due += self.period
        else:
            self.due = time + self.period


def first_due(*jobs: PeriodicJob) -> float:
    return min(job.due for job in jobs)


class Sleeper:
    """One task's sleep, which others can end."""

    def __init__(self) -> None:
        self._sleep: asyncio.Future[None] | None = None

    @property
    def is_asleep(self) -> bool:
        return self._sleep is not None and not self._sleep.done()

    async def sleep_until(self, due: float) -> None:
        loop = asyncio.get_running_loop()
        self._sleep = loop.create_future()
        timer = loop.call_at(due, self.wake)
        try:
            await self._sleep
        finally:
            timer.cancel()

    def wake(self) -> None:
        if self._sleep and self.is_asleep:
            self._sleep.set_result(None)
