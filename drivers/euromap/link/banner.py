"""Removal of the text with which a device server greets a new connection. No I/O.

Debian's ser2net sends `ser2net port 2000 device /dev/ttyS0 [9600 N81]` between line ends.

Before the first transmission, all text is a banner. After it, only whole lines are, and none that
begins with five digits, as a telegram may. The first byte that is no banner ends the search.
"""

import math
import re

LIMIT = 4096
SECONDS = 1.0
"""Text that goes on for longer is not a greeting, but someone's traffic."""

_TELNET = rb"\xff[\xfb-\xfe].|\xff\xfa.{0,64}?\xff\xf0|\r\x00"  # RFC 854
_LETTER = rb"[\t\x1b\x20-\x7e]|[\xc2-\xef][\x80-\xbf]{1,2}|[\xa9-\xfc](?=[ a-z])"
_TEXT = re.compile(rb"(?:%s|%s|[\r\n])*+" % (_TELNET, _LETTER), re.DOTALL)
_LINES = re.compile(rb"(?:(?! *\d{5})(?:%s|%s|\r)*+\n)*+" % (_TELNET, _LETTER), re.DOTALL)
_SHORTEST_LINES = 4
"""A line end alone may be the length in front of a frame."""


class BannerFilter:
    def __init__(self, enabled: bool) -> None:
        self.text = b""
        """What has been removed."""
        self.searching = enabled
        self._until = math.inf

    def received(self, data: bytes, now: float, *, asked: bool) -> bytes:
        """What is left of `data`. `asked` says whether anything has been sent yet."""
        if not self.searching or now > self._until:
            self.searching = False
            return data
        self._until = min(self._until, now + SECONDS)
        found = (_LINES if asked else _TEXT).match(data[: LIMIT - len(self.text)])
        size = found.end() if found else 0
        if asked and size < min(_SHORTEST_LINES, len(data) + (not self.text)):
            size = 0
        self.text += data[:size]
        self.searching = size == len(data)
        return data[size:]
