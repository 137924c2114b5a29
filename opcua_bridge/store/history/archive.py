"""Writing `history.db`, and keeping it within its bounds. All of it runs in the file's thread."""

import heapq
import sqlite3
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

from opcua_bridge.config.history import HistoryConfig
from opcua_bridge.model import Event, Value
from opcua_bridge.store import disk
from opcua_bridge.store.batching import measure_file, shrink_file
from opcua_bridge.store.database import StoreError
from opcua_bridge.store.disk import MEGABYTE
from opcua_bridge.store.history.format import (
    EVENT_BITS,
    POINT_BITS,
    Run,
    Segment,
    microseconds,
    pack,
    steps,
    to_json,
    unpack,
)
from opcua_bridge.store.history.names import merged_points
from opcua_bridge.store.history.timeline import Timeline

SEGMENT_SECONDS = 3600.0
SEGMENT_BYTES = 5 * MEGABYTE
"""Of JSON: about 300,000 numbers, which take 15 MB of memory."""
SEAL_CHANGES = 20_000
"""How many of a closed segment's changes a batch takes along, so that none waits long."""
PRUNE_SEGMENTS, PRUNE_BYTES = 100, 100_000
"""A batch deletes segments until it has reached either, for the same reason."""

_SAVE_SEGMENT = "INSERT OR REPLACE INTO segments VALUES (?, ?, ?, ?, ?, ?)"
_SAVE_RUN = "INSERT OR REPLACE INTO runs VALUES (?, ?)"

Change = tuple[str, float, int, Value]
"""The point's id, the source time, the status and the value."""


class DiskFullError(StoreError):
    """Only the reserve is left. The batch was not written, and the Archive is still true."""


@dataclass(frozen=True, slots=True)
class Batch:
    changes: Sequence[Change]
    events: Sequence[Event]
    now: float
    seconds: float
    """Recorded since the batch before, by the monotonic clock."""
    after_gap: bool = False
    keep_old: bool = False
    """Nothing is deleted for its age, as while the clock is suspect."""


class Archive:
    """What the file holds. After an error, memory may be ahead of the file: load a new one."""

    def __init__(
        self, connection: sqlite3.Connection, directory: Path, config: HistoryConfig
    ) -> None:
        self._directory = directory
        self._max_seconds = config.days * 86400
        self._max_bytes = self._limit = config.megabytes * MEGABYTE
        self.load_points(connection)
        rows = connection.execute("SELECT * FROM segments ORDER BY id")
        self.segments = {row[0]: Segment(*row) for row in rows}
        self._unsealed: deque[Segment] = deque()
        self._open: Segment | None = None
        self._opened = 0.0
        self._bytes = self._events = 0
        self._latest: dict[int, int] = {}
        self._ahead: list[int] = []
        self._closed: Timeline | None = None
        self.size = 0
        self._replay(connection)

    def load_points(self, connection: sqlite3.Connection) -> None:
        self.points: dict[str, int] = dict(connection.execute("SELECT name, id FROM points"))
        self.merged = merged_points(self.points)

    def _replay(self, connection: sqlite3.Connection) -> None:
        for number, data in connection.execute("SELECT segment, data FROM journal ORDER BY id"):
            segment = self.segments[number]
            if not self._unsealed or self._unsealed[-1] is not segment:
                self._unsealed.append(segment)
            now, segment.clock, points, time_steps, statuses, values = unpack(data)
            segment.add(points, list(accumulate(time_steps)), statuses, values)
            segment.last = max(segment.last, now)
        self.interrupt()

    def interrupt(self) -> None:
        """Recording has stopped: what the points last were holds no longer."""
        if self.segments:
            self.segments[max(self.segments)].gap = True

    @property
    def oldest(self) -> float:
        return next((one.first / 1e6 for one in self.segments.values() if one.id), 0.0)

    def within(self, start: int, end: int, *, backward: bool) -> Iterator[Segment]:
        """The segments that touch this range, in the order of Timeline."""
        if self._closed is None:
            self._closed = Timeline(
                [one for one in self.segments.values() if one is not self._open]
            )
        closed = (self._closed.backward if backward else self._closed.forward)(start, end)
        found = heapq.merge(
            closed,
            [self._open] if self._open else [],
            key=lambda one: -one.last if backward else one.first,
        )
        return (one for one in found if one.first <= end and one.last >= start)

    def write(self, connection: sqlite3.Connection, batch: Batch) -> bool:
        """Returns whether every point's present value must be recorded again.

        That is so when the clock, after a step back, passes what was recorded before the step:
        those older changes would otherwise read as the latest.
        """
        self._fit_to_disk(connection)
        now = microseconds(batch.now)
        segment = self._open
        if segment is None or batch.after_gap or self._is_full(segment):
            segment = self._begin(connection, now, after_gap=batch.after_gap)
        segment.last = max(segment.last, now)
        segment.clock += batch.seconds
        self._add_changes(connection, segment, batch.changes, now)
        self._add_events(connection, segment, batch.events)
        if self._unsealed[0] is not segment:
            self._seal(connection, self._unsealed[0])
        self._prune(connection, 0.0 if batch.keep_old else segment.clock)
        passed = False
        while self._ahead and self._ahead[-1] < now:
            passed = bool(self._ahead.pop())
        return passed

    def _fit_to_disk(self, connection: sqlite3.Connection) -> None:
        """Near the reserve, the file stops growing and reuses the pages of its oldest segments.

        It shrinks only while it takes more than half of the disk: a flood of someone else's files
        stops history, but does not erase it.
        """
        space, size = disk.measure(self._directory), measure_file(connection).file
        room = size + space.free - 1.5 * space.reserve
        self._limit = min(self._max_bytes, max(room, min(size, space.total / 2)))
        if space.is_full:
            if size > self._limit:
                self._prune(connection, clock=0.0)
                connection.commit()
                connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
            raise DiskFullError(
                f"the disk of {self._directory} is full: "
                f"its last {space.reserve / MEGABYTE:.3g} MB are kept for the audit"
            )

    def _is_full(self, segment: Segment) -> bool:
        """A segment is deleted whole, so it stays a small part of both bounds."""
        too_long = segment.clock - self._opened >= min(SEGMENT_SECONDS, self._max_seconds / 16)
        return too_long or self._bytes >= min(SEGMENT_BYTES, self._limit / 16)

    def _begin(self, connection: sqlite3.Connection, now: int, *, after_gap: bool) -> Segment:
        if after_gap:
            self.interrupt()
            self._latest.clear()
            ends = (segment.last for segment in self.segments.values() if segment.last > now)
            self._ahead = sorted(ends, reverse=True)
        number = max(self.segments, default=0)
        if number:
            connection.execute(_SAVE_SEGMENT, self.segments[number].row())
            self._opened = self.segments[number].clock
        segment = Segment(number + 1, now, now, self._opened, len(self.points), gap=False)
        connection.execute(_SAVE_SEGMENT, segment.row())
        self._open = self.segments[segment.id] = segment
        self._unsealed.append(segment)
        self._bytes = self._events = 0
        self._closed = None
        return segment

    def _add_changes(
        self, connection: sqlite3.Connection, segment: Segment, changes: Sequence[Change], now: int
    ) -> None:
        known, latest = self.points, self._latest
        points, times, statuses, values = [], [], [], []
        for name, seconds, status, value in changes:
            point = known.get(name)
            if point is None:
                point = known[name] = len(known) + 1
                connection.execute("INSERT INTO points VALUES (?, ?)", (point, name))
            # A point's times rise strictly: a value that turns Uncertain keeps its source time.
            time = latest[point] = max(min(round(seconds * 1e6), now), latest.get(point, 0) + 1)
            points.append(point)
            times.append(time)
            statuses.append(status)
            values.append(value)
        text = to_json([now, segment.clock, points, steps(times), statuses, values])
        connection.execute("INSERT INTO journal VALUES (NULL, ?, ?)", (segment.id, pack(text)))
        segment.add(points, times, statuses, values)
        self._bytes += len(text)

    def _add_events(
        self, connection: sqlite3.Connection, segment: Segment, events: Sequence[Event]
    ) -> None:
        for event in events:
            self._events += 1
            number = segment.id << EVENT_BITS | self._events
            text = to_json([event.id.hex(), event.severity, event.message, dict(event.fields)])
            row = (number, microseconds(event.time), event.device, event.kind.name, text)
            connection.execute("INSERT INTO events VALUES (?, ?, ?, ?, ?)", row)
            self._bytes += len(text)

    def _seal(self, connection: sqlite3.Connection, segment: Segment) -> None:
        done = 0
        for point in sorted(segment.runs):
            if done >= SEAL_CHANGES:
                return
            run = segment.runs.pop(point)
            connection.execute(_SAVE_RUN, (segment.id << POINT_BITS | point, run.encode()))
            done += len(run.times) + 10  # a row costs as much as some changes
        segment.runs.clear()  # a dict emptied by pop keeps its table
        connection.execute("DELETE FROM journal WHERE segment = ?", (segment.id,))
        self._unsealed.popleft()

    def _prune(self, connection: sqlite3.Connection, clock: float) -> None:
        """Restarts and steps of the clock leave many small segments, which go together."""
        used = before = measure_file(connection).used
        for _ in range(PRUNE_SEGMENTS):
            oldest = next((segment for segment in self.segments.values() if segment.id), None)
            if not (oldest and self._unsealed and oldest is not self._unsealed[0]):
                break
            if used <= 0.9 * self._limit and clock - oldest.clock <= self._max_seconds:
                break
            self._delete(connection, oldest)
            used = measure_file(connection).used
            if before - used >= PRUNE_BYTES:
                break
        if measure_file(connection).file > max(self._limit, used):
            shrink_file(connection)
        self.size = measure_file(connection).file

    def _delete(self, connection: sqlite3.Connection, segment: Segment) -> None:
        """Each point's last change moves to segment 0: a setpoint outlives the age limit."""
        span = (segment.id << POINT_BITS, (segment.id + 1 << POINT_BITS) - 1)
        if segment.gap:
            connection.execute("DELETE FROM runs WHERE id <= ?", span[1:])
            connection.execute("DELETE FROM segments WHERE id = 0")
            self.segments.pop(0, None)
        else:
            rows = connection.execute("SELECT * FROM runs WHERE id BETWEEN ? AND ?", span)
            for number, data in rows.fetchall():
                run = Run.decode(data)
                last = Run(run.times[-1:], run.statuses[-1:], run.values[-1:])
                connection.execute(_SAVE_RUN, (number - span[0], last.encode()))
            connection.execute("DELETE FROM runs WHERE id BETWEEN ? AND ?", span)
            kept = self.segments.setdefault(0, Segment(0, segment.first, 0, 0.0, 0, gap=False))
            kept.first, kept.last = min(kept.first, segment.first), max(kept.last, segment.last)
            connection.execute(_SAVE_SEGMENT, kept.row())
        connection.execute("DELETE FROM events WHERE id < ?", (segment.id + 1 << EVENT_BITS,))
        connection.execute("DELETE FROM segments WHERE id = ?", (segment.id,))
        del self.segments[segment.id]
        self._closed = None
