"""When the event loop last ran, so that the time of a pause is not lost.

A paused or starved process finds its sockets full when it goes on. Nothing in the bytes says how
long they have waited, but they cannot have come before the loop last looked.
"""

import math
import time

INTERVAL = 0.05
_PAUSE_SECONDS = 0.5
"""A longer time between two beats is a pause."""
_CATCH_UP_SECONDS = 1.0
"""After a pause, how long the loop may still be working through what came meanwhile."""


class Heartbeat:
    def __init__(self) -> None:
        self._last = self._before_last = math.inf
        self._pause = (-math.inf, -math.inf)

    def beat(self) -> None:
        """Call it from the loop every INTERVAL."""
        now = time.monotonic()
        if now - self._last > _PAUSE_SECONDS:
            self._pause = (self.earliest_request(), now)
        self._before_last, self._last = self._last, now

    def earliest_bytes(self) -> float:
        """The earliest `time.monotonic()` at which bytes that are read now can have arrived."""
        # A pause can fall between the look at the sockets and the beat of the same turn.
        return min(self._before_last, self._last, time.monotonic())

    def earliest_request(self) -> float:
        """The same for a request that a library hands over some turns after it read the bytes."""
        began, ended = self._pause
        catching_up = time.monotonic() - ended < _CATCH_UP_SECONDS
        return min(began if catching_up else math.inf, self.earliest_bytes())
