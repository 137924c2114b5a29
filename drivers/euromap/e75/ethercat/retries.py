"""When to try a failed amplifier again. Each try interrupts the others, so few are quick."""

import math
import time

_QUICK_TRIES = 3
_SLOW_SECONDS = 60.0
_ALONE_SECONDS = 10.0
_STALLED_SECONDS = 600.0


class Retries:
    def __init__(self) -> None:
        self._count = 0
        self._failed_at = -math.inf
        self._for_good = self._stalled = False

    def fail(self, *, for_good: bool = False, stalled: bool = False) -> None:
        """`stalled`: it kept the whole segment waiting, and the next try probably will too."""
        now = time.monotonic()
        self._count = self._count + 1 if now - self._failed_at < 2 * _SLOW_SECONDS else 1
        self._failed_at, self._for_good, self._stalled = now, for_good, stalled

    def is_due(self, *, others_run: bool) -> bool:
        slow = _SLOW_SECONDS if others_run else _ALONE_SECONDS
        wait = slow if self._count > _QUICK_TRIES else 0
        if self._stalled and others_run:
            wait = _STALLED_SECONDS
        return not self._for_good and time.monotonic() >= self._failed_at + wait
