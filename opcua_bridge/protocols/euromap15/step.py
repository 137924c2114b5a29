"""Something that the bridge does on a machine of its own accord, and when it is next due."""

import math
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from opcua_bridge.model import Point

LACKING_SECONDS = 600.0
"""The longest wait before a telegram that the machine lacks is tried again."""
RETRY_SECONDS = (2.0, 10.0, 60.0, LACKING_SECONDS)
"""The longest waits before a step that failed is tried again; the last one repeats."""


def retry_wait(failures: int) -> float:
    """The wait after a failure that follows so many others."""
    return RETRY_SECONDS[min(failures, len(RETRY_SECONDS) - 1)]


def lacking_wait(failures: int, ever_worked: bool) -> float:
    """As `retry_wait`, for what the machine says that it lacks. It may only be starting up."""
    return retry_wait(failures if ever_worked else failures + 1)


@dataclass(eq=False, slots=True)
class Step:
    name: str
    run: Callable[[], Awaitable[None]]
    period: float | None = None
    """None: once each time the machine appears. 0: at every poll."""
    points: list[Point] = field(default_factory=list)
    """Those that fail with it."""
    set_up: bool = False
    """It changes the machine, so it is not repeated merely because readings were overdue."""
    before_commands: bool = False
    """When the machine appears, commands wait for it."""
    due: float = math.inf
    failures: int = 0
    logged: bool = False
    silences: int = 0
    ever_answered: bool = False
    ever_worked: bool = False

    @property
    def ignored(self) -> bool:
        """Some machines keep silent where they should say 198."""
        return self.silences >= 2 and not self.ever_answered

    def schedule(self) -> None:
        self.due = math.inf if self.period is None else time.monotonic() + self.period

    def retry(self) -> None:
        self.due = min(self.due, time.monotonic() + retry_wait(self.failures))
        self.failures += 1

    def rest(self) -> None:
        wait = LACKING_SECONDS if self.ignored else lacking_wait(self.failures, self.ever_worked)
        self.due = time.monotonic() + wait
        self.failures += 1

    def expire(self) -> None:
        for point in self.points:
            point.expire()
