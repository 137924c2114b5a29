"""TCP reassembly: each byte once and in order, whatever the order of the segments. No I/O.

While one direction has a hole, both wait, so that a reply stays behind its request. A hole that
is not filled in time is given up, and reported as an empty chunk. A capture that begins within a
connection does not say where the stream starts, so its first segments wait too.
"""

import heapq
from typing import NamedTuple

from opcua_bridge.capture.layers import ACK, SYN, Segment
from opcua_bridge.protocols.base.decode import Chunk

SEGMENT_LIMIT = 512
BYTE_LIMIT = 1024 * 1024
_START_SEGMENTS = 32
_OVERHEAD = 250
"""The memory that a waiting segment takes beyond its data."""
_HALF = 1 << 31
_NEAR = 1 << 16
_FAR = 1 << 24


class _Waiting(NamedTuple):
    position: int
    arrival: int
    time: float | None
    segment: Segment


def _distance(sequence: int, position: int) -> int:
    """From a position in the stream to a sequence number, which wraps at 32 bits."""
    return (sequence - position + _HALF) % (2 * _HALF) - _HALF


def _acknowledges(segment: Segment, position: int | None) -> bool:
    """Whether its sender had received the other side's byte at this position."""
    if position is None or not segment.flags & ACK:
        return False
    return 0 < _distance(segment.acknowledged, position) <= _NEAR


class Reassembly:
    def __init__(self) -> None:
        self.held = 0
        """The memory that the waiting segments take."""
        self.holes = 0
        self._next: list[int | None] = [None, None]
        self._syn: list[int | None] = [None, None]
        self._waiting: tuple[list[_Waiting], list[_Waiting]] = ([], [])
        self._arrivals = 0
        self._closed: set[int] = set()

    def is_replaced_by(self, side: int, segment: Segment) -> bool:
        """Whether the segment belongs to a new connection between the same two ports."""
        expected = self._next[side]
        if expected is None:
            return False
        if segment.flags & SYN:
            return segment.sequence != self._syn[side]
        return _distance(segment.sequence, expected) < -_FAR

    def add(self, time: float | None, side: int, segment: Segment) -> list[Chunk]:
        sequence, expected, waiting = segment.sequence, self._next[side], self._waiting[side]
        reference = waiting[0].position if waiting else sequence
        reference = reference if expected is None else expected
        position = reference + _distance(sequence, reference)
        if segment.flags & SYN:
            position += 1
            if expected is None:
                self._syn[side], self._next[side] = sequence, position
        if not segment.size:
            return self._release(False)
        is_next = position == expected and not self.held and len(segment.data) == segment.size
        if is_next and not _acknowledges(segment, self._next[1 - side]):
            self._next[side] = position + segment.size
            return [Chunk(time, side, segment.data)]
        self._arrivals += 1
        self.held += len(segment.data) + _OVERHEAD
        heapq.heappush(waiting, _Waiting(position, self._arrivals, time, segment))
        return self._release(False)

    def close(self, side: int) -> bool:
        """Note a FIN. Returns whether both sides have sent one."""
        self._closed.add(side)
        return len(self._closed) == 2

    def flush(self) -> list[Chunk]:
        """All that waits, past any holes."""
        return self._release(True)

    def _release(self, everything: bool) -> list[Chunk]:
        chunks: list[Chunk] = []
        while sides := [side for side in (0, 1) if self._waiting[side]]:
            if not everything and any(map(self._must_wait, sides)):
                break
            chunks += self._take(sides[0] if len(sides) == 1 else self._earlier_side())
        return chunks

    def _must_wait(self, side: int) -> bool:
        count, expected = sum(map(len, self._waiting)), self._next[side]
        if count > SEGMENT_LIMIT or self.held > BYTE_LIMIT:
            return False
        if expected is None:
            return count <= _START_SEGMENTS
        first, other = self._waiting[side][0], 1 - side
        is_early = not self._waiting[other] and _acknowledges(first.segment, self._next[other])
        return first.position > expected or is_early

    def _earlier_side(self) -> int:
        zero, one = self._waiting[0][0], self._waiting[1][0]
        zero_is_later = _acknowledges(zero.segment, one.position)
        if zero_is_later != _acknowledges(one.segment, zero.position):
            return int(zero_is_later)
        return int(one.arrival < zero.arrival)

    def _take(self, side: int) -> list[Chunk]:
        position, _, time, segment = heapq.heappop(self._waiting[side])
        self.held -= len(segment.data) + _OVERHEAD
        expected = self._next[side]
        expected = position if expected is None else expected
        self._next[side] = max(expected, position + segment.size)
        if position + segment.size <= expected:
            return []
        hole, new = Chunk(time, side, b""), segment.data[max(0, expected - position) :]
        is_late, is_cut = position > expected, len(segment.data) < segment.size
        self.holes += is_late
        return [hole] * is_late + [Chunk(time, side, new)] * bool(new) + [hole] * is_cut
