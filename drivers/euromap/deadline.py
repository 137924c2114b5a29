"""How long a caller waits. A master asks before every send, repeats included."""

import time
from dataclasses import dataclass
from typing import Protocol


class Deadline(Protocol):
    """The time by which a request must have been sent. `within` makes one."""

    def remaining(self) -> float:
        """Seconds left. It may drop to 0 at any time, for instance when the caller has gone."""


@dataclass(frozen=True)
class _Fixed:
    end: float

    def remaining(self) -> float:
        return max(0.0, self.end - time.monotonic())


def within(seconds: float) -> Deadline:
    """The deadline that is `seconds` from now."""
    return _Fixed(time.monotonic() + seconds)
