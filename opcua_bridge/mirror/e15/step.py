"""Something that the bridge does on a machine of its own accord, and when it is next due."""

import math
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from opcua_bridge.model import Point

LACKING_SECONDS = 600.0
"""A telegram that the machine lacks is tried again after this."""
RETRY_SECONDS = (2.0, 10.0, 60.0, LACKING_SECONDS)
"""The longest waits before a step that failed is tried again; the last one repeats."""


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

    @property
    def ignored(self) -> bool:
        """Some machines keep silent where they should say 198."""
        return self.silences >= 2 and not self.ever_answered

    def schedule(self) -> None:
        self.due = math.inf if self.period is None else time.monotonic() + self.period

    def retry(self) -> None:
        wait = RETRY_SECONDS[min(self.failures, len(RETRY_SECONDS) - 1)]
        self.due = min(self.due, time.monotonic() + wait)
        self.failures += 1

    def rest(self) -> None:
        self.due = time.monotonic() + LACKING_SECONDS

    def expire(self) -> None:
        for point in self.points:
            point.expire()
