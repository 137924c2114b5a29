"""Signals that come while the bridge still loads its code and config, and has no event loop."""

import os
import signal

_hangups: set[int] = set()


def catch_signals() -> None:
    """A stop ends the process with status 0, as nothing is open yet. SIGHUP is kept for later."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))
    signal.signal(signal.SIGHUP, lambda number, _: _hangups.add(number))


def hung_up() -> bool:
    return bool(_hangups)
