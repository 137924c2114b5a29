"""Recognises a device that cannot receive for a moment after a reply, and so needs a `gap`."""

import math
import time

_PROMPT_SECONDS = 0.05
"""A request follows a reply promptly if it is sent within this time."""
_MISS_WEIGHT = 2
_SUSPICIOUS = 3 * _MISS_WEIGHT


class GapDetector:
    """The pattern: a prompt request gets no answer, and its repeat after the timeout does."""

    def __init__(self) -> None:
        self._replied_at = -math.inf
        self._prompt = False
        self._missed: bytes | None = None
        self._score = 0

    @property
    def suspected(self) -> bool:
        return self._score >= _SUSPICIOUS

    def note_request(self) -> None:
        self._prompt = time.monotonic() - self._replied_at < _PROMPT_SECONDS

    def note_silence(self, request: bytes) -> None:
        self._missed = request if self._prompt else None

    def note_answer(self, request: bytes) -> None:
        if request == self._missed:
            self._score = min(self._score + _MISS_WEIGHT, 2 * _SUSPICIOUS)
        elif self._prompt:
            self._score = max(self._score - 1, 0)
        self._replied_at, self._missed = time.monotonic(), None
