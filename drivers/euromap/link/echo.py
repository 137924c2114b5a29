"""Removal of what a two-wire adapter echoes.

Until the line is known to echo, received bytes are held while they repeat what was sent, and are
released when they differ. Once it is known to echo, exactly as many bytes as were sent are
dropped, whatever they are: a damaged echo may hold a byte that reads as an acknowledgement.
"""

from collections import deque
from typing import Literal

# Noise can equal a short transmission (EOT), so that does not prove an echo.
_PROOF_LENGTH = 4
# So many exchanges in a row with a damaged echo: the adapter behind a device server was changed.
_DOUBTS = 4
# Transmissions that may follow each other before the first one's echo is back.
_IN_FLIGHT = 4


class EchoFilter:
    def __init__(self, mode: bool | Literal["auto"]) -> None:
        self._mode = mode
        self.echoes = mode is True
        self.damaged = False
        self._doubts = 0
        self._sent: deque[bytes] = deque(maxlen=_IN_FLIGHT)
        self._held = b""

    def sent(self, data: bytes) -> None:
        if self._mode is not False and data:
            self._sent.append(data)

    def received(self, data: bytes) -> bytes:
        """What is left of `data` without the echo."""
        data, self._held = self._held + data, b""
        while data and self._sent:
            if not self.echoes and not self._skip_to_match(data):
                break
            expected = self._sent[0]
            if len(data) < len(expected):
                self._held = data
                return b""
            self._sent.popleft()
            self._judge(data[: len(expected)] == expected, len(expected))
            data = data[len(expected) :]
        return data

    def take_damage(self) -> bool:
        """Whether an echo differed from what was sent, since the last call."""
        damaged, self.damaged = self.damaged, False
        return damaged

    def forget(self) -> None:
        """Expect no more echo: the line has been quiet, so the rest of it was lost."""
        if self.echoes and self._held:
            self._judge(False, _PROOF_LENGTH)
        self._sent.clear()
        self._held = b""

    def _skip_to_match(self, data: bytes) -> bool:
        while self._sent and not self._sent[0].startswith(data[: len(self._sent[0])]):
            self._sent.popleft()
        return bool(self._sent)

    def _judge(self, intact: bool, length: int) -> None:
        if not intact:
            self.damaged = True
            self._doubts += 1
            if self._mode == "auto" and self._doubts >= _DOUBTS:
                self.echoes = False
        elif length >= _PROOF_LENGTH:
            self.echoes = True
            self._doubts = 0
