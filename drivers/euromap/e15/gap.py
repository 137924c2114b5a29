"""Advice for a machine that needs a pause after each answer. No I/O."""

SUGGESTED_GAP = 0.05
"""For a machine or converter that cannot receive for a moment after it has answered."""


class GapDetector:
    """Notices that a machine misses the commands that follow an answer at once."""

    def __init__(self) -> None:
        self._at_once = False
        self._sent = self._missed = 0

    def note_sent(self, at_once: bool) -> None:
        self._at_once = at_once
        self._sent += at_once

    def note_missed(self, gap: float) -> str:
        """The advice to add to the timeout's message, if it fits the pattern."""
        self._missed += self._at_once
        if not self._at_once or self._missed * 3 < self._sent:
            return ""
        return (
            "; the machine may be unable to receive right after an answer:"
            f" try `gap: {max(SUGGESTED_GAP, 2 * gap):g}` on the link"
        )
