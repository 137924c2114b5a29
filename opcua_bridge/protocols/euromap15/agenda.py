"""What the bridge does on a machine of its own accord, and which of it is waiting."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from opcua_bridge.model import Point
from opcua_bridge.protocols.base.jobs import AT_ONCE, PeriodicJob, Sleeper, now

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


@dataclass(eq=False)
class Step(PeriodicJob):
    """Without a period, it runs once each time the machine appears. With 0, at every poll."""

    name: str
    run: Callable[[], Awaitable[None]]
    points: list[Point] = field(default_factory=list)
    """Those that fail with it."""
    set_up: bool = False
    """It changes the machine, so it is not repeated merely because readings were overdue."""
    before_commands: bool = False
    """When the machine appears, commands wait for it."""
    failures: int = 0
    silences: int = 0
    ever_answered: bool = False
    ever_worked: bool = False

    @property
    def ignored(self) -> bool:
        """Some machines keep silent where they should say 198."""
        return self.silences >= 2 and not self.ever_answered

    def retry(self) -> None:
        self.due = min(self.due, now() + retry_wait(self.failures))
        self.failures += 1

    def rest(self) -> None:
        self.run_in(
            LACKING_SECONDS if self.ignored else lacking_wait(self.failures, self.ever_worked)
        )
        self.failures += 1

    def expire(self) -> None:
        for point in self.points:
            point.expire()


class Agenda:
    def __init__(self) -> None:
        self.steps: list[Step] = []
        """The first is the identification."""
        self.requests: dict[int, Step] = {}
        """What serves each request of the standard answer."""
        self.requested: Step | None = None
        """It continues the sequence that the standard answer has begun, so nothing goes first."""
        self.before_commands: dict[Step, None] = {}
        self.this_poll: dict[Step, None] = {}
        self.overdue = False
        """A change may have gone unannounced, so the next poll reads everything."""
        self.sleeper = Sleeper()

    def add(self, step: Step, *requests: int) -> Step:
        self.steps.append(step)
        self.requests |= dict.fromkeys(requests, step)
        return step

    def soon(self, *steps: Step) -> None:
        """Run these before any command but a stop."""
        self.before_commands |= dict.fromkeys(steps)
        self.sleeper.wake()

    def at_once(self, step: Step) -> None:
        self.before_commands = {step: None} | self.before_commands
        self.sleeper.wake()

    def in_this_poll(self, *steps: Step) -> None:
        self.this_poll |= dict.fromkeys(steps)
        self.sleeper.wake()

    def next_step(self) -> Step | None:
        return next(iter(self.before_commands or self.this_poll), None)

    def start_over(self) -> None:
        """The machine is new to us: all that it said and all that it was told is void."""
        self.overdue, self.requested = False, None
        self.before_commands, self.this_poll = {}, {}
        for step in self.steps:
            if not step.ignored:
                step.due, step.failures = AT_ONCE, 0
                (self.soon if step.before_commands else self.in_this_poll)(step)
