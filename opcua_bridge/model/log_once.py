"""Logging a fault once, however often it recurs."""

import logging


class LogOnce:
    """Each distinct message is logged once until `reset`. Beyond `limit` of them, none is."""

    def __init__(self, log: logging.Logger, limit: int = 20) -> None:
        self._log = log
        self._limit = limit
        self._seen: set[tuple[str, str]] = set()

    def __call__(self, level: int, message: str, error: BaseException | None = None) -> None:
        """With an `error`, its traceback is logged too."""
        key = (message, type(error).__name__)
        if key not in self._seen and len(self._seen) < self._limit:
            self._seen.add(key)
            self._log.log(level, "%s", message, exc_info=error)

    def reset(self) -> None:
        """The fault is over, so its return is news again."""
        self._seen.clear()
