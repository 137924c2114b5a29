"""When to try a failed amplifier again. Each try interrupts the others, so few are quick."""

import math
import time

_QUICK_TRIES = 3
_SLOW_SECONDS = 60.0
_ALONE_SECONDS = 10.0


class Retries:
    def __init__(self) -> None:
        self._count = 0
        self._failed_at = -math.inf
        self._for_good = False

    def fail(self, *, for_good: bool = False) -> None:
        now = time.monotonic()
        self._count = self._count + 1 if now - self._failed_at < 2 * _SLOW_SECONDS else 1
        self._failed_at, self._for_good = now, for_good

    def is_due(self, *, others_run: bool) -> bool:
        slow = _SLOW_SECONDS if others_run else _ALONE_SECONDS
        wait = slow if self._count > _QUICK_TRIES else 0
        return not self._for_good and time.monotonic() >= self._failed_at + wait
