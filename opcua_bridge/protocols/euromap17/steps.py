"""The finished exchanges of a command, so that after ENQ it goes on where it stopped."""

import time
from collections.abc import Awaitable, Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Steps:
    """A command's work runs again after ENQ. A finished step then gives its result from memory.

    What a guard has read goes out of date, so all is forgotten after `lifetime` seconds without
    progress. The device may simply be slower than that, so the next attempt gets twice as long.
    """

    def __init__(self, lifetime: float) -> None:
        self.asked_at = time.time()
        """When the step that is under way was first tried."""
        self.starts_movement = False
        """Then the lifetime does not grow."""
        self._lifetime = lifetime
        self._results: dict[Hashable, Any] = {}
        self._pending: Hashable = None
        self._progress_at = time.monotonic()

    async def once(self, key: Hashable, exchange: Callable[[], Awaitable[T]]) -> T:
        if key not in self._results:
            if key != self._pending:
                self._pending, self.asked_at = key, time.time()
            self._results[key] = await exchange()
            self._pending, self._progress_at = None, time.monotonic()
        result: T = self._results[key]
        return result

    def forget_if_old(self) -> None:
        if self._results and time.monotonic() - self._progress_at > self._lifetime:
            self._results.clear()
            if not self.starts_movement:
                self._lifetime *= 2
