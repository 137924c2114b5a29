"""Reads that recur, in steps between which commands and other reads get their turn."""

from collections import deque
from collections.abc import Awaitable, Callable, Iterable

from opcua_bridge.protocols.base.jobs import PeriodicJob, now
from opcua_bridge.protocols.base.mirror import overdue_after

SERIAL_NUMBER_SECONDS = 2.0
DESCRIPTION_SECONDS = 15.0
"""How often the rest of the identity, the channel count and the span lists are read."""
DESCRIPTION_MAX_AGE = overdue_after(DESCRIPTION_SECONDS)

Step = Callable[[], Awaitable[None]]


class Round(PeriodicJob):
    def __init__(self, period: float, plan: Callable[[], Iterable[Step]]) -> None:
        super().__init__(period=period)
        self._plan = plan
        self._steps: deque[Step] = deque()
        self._began = 0.0
        self._restarts = 0

    def restart(self, wait: float = 0.0) -> None:
        """Drop the steps that are left, and begin anew after so many seconds."""
        self._steps = deque()
        self._restarts += 1
        self.run_in(wait)

    def extend(self, steps: Iterable[Step]) -> None:
        self._steps += steps

    async def step(self) -> None:
        restarts = self._restarts
        if not self._steps:
            self._began = now()
            self.extend(self._plan())
        await self._steps.popleft()()
        if restarts == self._restarts:
            self.due = now() if self._steps else max(now(), self._began + self.period)
        else:
            self._steps.clear()
