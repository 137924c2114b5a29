"""How long a request has been on its way, so that its time-out counts from when it was sent."""

import asyncio
import math
import time
from collections import deque
from datetime import datetime

from opcua_bridge.model.heartbeat import Heartbeat

_BUFFER_BYTES = 65536
_DRIFT = 0.001
"""Seconds a second by which two clocks may run apart."""
_JITTER_SECONDS = 0.1
"""A delay up to this is not counted: it may be the resolution of the client's clock."""
_STEADY_SECONDS = 1.0


class TimedReader(asyncio.StreamReader):
    """A stream that knows the earliest time at which the bytes read from it can have arrived."""

    def __init__(self, heartbeat: Heartbeat) -> None:
        super().__init__(_BUFFER_BYTES)
        self._heartbeat = heartbeat
        self._fed = self._taken = 0
        self._pieces: deque[tuple[int, float]] = deque()
        """For each piece in the buffer: the stream position of its end, and its earliest time."""
        self._held_since = math.inf

    def feed_data(self, data: bytes) -> None:  # type: ignore[override]
        earliest = min(self._heartbeat.earliest_bytes(), self._held_since)
        self._fed += len(data)
        if self._pieces and self._pieces[-1][1] == earliest:
            self._pieces.pop()
        self._pieces.append((self._fed, earliest))
        # With a full buffer asyncio stops reading, and more may be waiting in the kernel.
        self._held_since = earliest if self._fed - self._taken > 2 * _BUFFER_BYTES else math.inf
        super().feed_data(data)

    @property
    def has_more(self) -> bool:
        """Whether the next read may return without giving other tasks a turn."""
        return self._fed > self._taken

    async def read_timed(self, size: int) -> tuple[bytes, float]:
        """Exactly `size` bytes, and the earliest `time.monotonic()` of the first of them."""
        data = await self.readexactly(size)
        earliest = self._pieces[0][1]
        self._taken += size
        while self._pieces and self._pieces[0][0] <= self._taken:
            self._pieces.popleft()
        return data, earliest


class ClientClock:
    """Tells from the timestamps in a connection's requests that the network held one back.

    The client's clock need not be right. What counts is its offset from ours, which is smallest
    for a request that came at once. A larger offset is a delay, unless the clock itself changed:
    then the timestamps go back or stand still, or the new offset stays.
    """

    def __init__(self) -> None:
        self._offset = math.inf
        self._last_stamp = self._last_arrival = -math.inf
        self._delay = self._delay_since = 0.0

    def delay(self, timestamp: datetime | None) -> float:
        """The seconds by which the request that arrives now, with this timestamp, is late."""
        if timestamp is None:
            return 0.0
        now, stamp = time.monotonic(), timestamp.timestamp()
        silence, offset = now - self._last_arrival, now - stamp
        went_back = stamp < self._last_stamp - _STEADY_SECONDS
        stands = stamp == self._last_stamp and silence > _JITTER_SECONDS
        self._last_stamp, self._last_arrival = stamp, now
        self._offset = min(offset, self._offset + _DRIFT * silence)
        delay = offset - self._offset
        if abs(delay - self._delay) > _JITTER_SECONDS:
            self._delay, self._delay_since = delay, now
        stays = delay > _JITTER_SECONDS and now - self._delay_since > _STEADY_SECONDS
        if went_back or stands or stays:
            self._offset, self._delay, delay = offset, 0.0, 0.0
        resolution = _JITTER_SECONDS if timestamp.microsecond else 1.0
        return max(0.0, delay - resolution)
