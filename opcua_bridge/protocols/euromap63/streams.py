"""The jobs that go on running in the machine, and how many of them its limits allow."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

from euromap import EuromapError
from euromap.e63 import Info
from euromap.e63.errors import ALREADY_RUNS
from euromap.e63.jobs import EventType
from euromap.e63.session import Job, Results
from euromap.e63.tail import Tail
from opcua_bridge.protocols.base.jobs import NEVER

Kind = Literal["REPORT"] | EventType


@dataclass(eq=False)
class Stream:
    """One report or event log. Its job, and its files, have its name."""

    name: str
    kind: Kind
    title: str
    tail: Tail[Any] | None = None
    """For a file that grows. The others are written anew each time."""
    job: Job | None = None
    """None if it is not wanted, or the machine's limits leave no room for it."""
    running: bool = False
    confirmed: bool = False
    """The machine has taken its job."""
    resumed: bool = False
    """It may be running from before, so that the machine refuses to start it a second time."""
    started: float = -math.inf
    stopped: float = -math.inf
    ended: bool = False
    """Its command was answered. Many machines do that at once, and still go on."""
    error: EuromapError | None = None
    """Why it has to be stopped."""
    due: float = NEVER
    """When it is to be started again."""
    failures: int = 0
    log_signature: object = None

    def note(self, results: Results) -> None:
        """Take in the job's response file."""
        self.ended = 2 in results
        error = results.get(1) or results.get(2)
        if error and not (self.resumed and error.code in ALREADY_RUNS):
            self.error = error

    def files(self, *suffixes: str) -> list[str]:
        return [f"{self.name}.{suffix}" for suffix in suffixes]


@dataclass
class Room:
    """What GETINFO's limits leave, after the jobs of other hosts."""

    jobs: float = math.inf
    kinds: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, info: Info, prefix: str) -> "Room":
        def others(item: str) -> list[str]:
            return [kind for name, kind in info.active(item).items() if not name.startswith(prefix)]

        def left(limit: int | None, used: int) -> float:
            return math.inf if limit is None else limit - used

        kinds = {
            kind: left(info.max_events(kind), others("ActiveEvents").count(kind))
            for kind in ("ALARMS", "CURRENT_ALARMS", "CHANGES")
        }
        kinds["REPORT"] = left(info.number("MaxReports") or None, len(others("ActiveReports")))
        # One job stays free for the commands, ABORT among them.
        return cls(left(info.number("MaxJobs") or None, len(others("ActiveJobs"))) - 1, kinds)

    def has(self, kind: Kind) -> bool:
        return self.kinds[kind] >= 1

    def take(self, kind: Kind) -> bool:
        if self.jobs < 1 or not self.has(kind):
            return False
        self.jobs -= 1
        self.kinds[kind] -= 1
        return True
