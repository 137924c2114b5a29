"""A thread for small writes that should be done before the caller goes on, if the disk allows.

A write into the page cache takes microseconds, and outlives a killed process. So the event loop
waits for it. On a slow or hung disk it does not: the writes then follow when they can.
"""

import threading
import time
from collections.abc import Callable, Hashable

_WAIT_SECONDS = 0.1
"""The longest that all callers together wait in one second."""


class DiskWriter:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: dict[Hashable, Callable[[], None]] = {}
        self.is_idle = True
        self._thread: threading.Thread | None = None
        self._second, self._waited = 0, 0.0

    def submit(self, key: Hashable, work: Callable[[], None]) -> bool:
        """Returns whether `work` is done. It must not raise. It replaces waiting work of `key`."""
        began = time.perf_counter()
        if int(began) != self._second:
            self._second, self._waited = int(began), 0.0
        with self._changed:
            if self._thread is None:
                # A daemon, so that a hung disk does not hold up the end of the process.
                self._thread = threading.Thread(target=self._run, name="bookmarks", daemon=True)
                self._thread.start()
            was_idle, self.is_idle = self.is_idle, False
            self._waiting[key] = work
            self._changed.notify_all()
            if was_idle and self._waited < _WAIT_SECONDS:
                self._changed.wait_for(lambda: self.is_idle, _WAIT_SECONDS - self._waited)
                self._waited += time.perf_counter() - began
            return self.is_idle

    def wait(self, seconds: float) -> None:
        """Blocks until all work is done, or for so long."""
        with self._changed:
            self._changed.wait_for(lambda: self.is_idle, seconds)

    def _run(self) -> None:
        while True:
            with self._changed:
                if not self._waiting:
                    self.is_idle = True
                    self._changed.notify_all()
                    self._changed.wait_for(lambda: self._waiting)
                work = self._waiting.pop(next(iter(self._waiting)))
            work()
