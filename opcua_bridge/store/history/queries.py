"""Reading `history.db`. All of it runs in the file's thread, in steps that are short."""

import sqlite3
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import Any, NamedTuple

from opcua_bridge.model import Event, EventKind, Quality, Value
from opcua_bridge.store.history.archive import Archive
from opcua_bridge.store.history.format import POINT_BITS, Run, Segment, from_json

GAP = 0x809D0000
"""BadDataLost: from here on, the bridge was not recording."""

STEP_WORK = 5000
"""Changes read in one step. Looking into a segment counts as ten."""

Row = tuple[int, Value, int]
"""A change: its time in microseconds, its value and its status."""
row_time = itemgetter(0)


class StoredEvent(NamedTuple):
    event: Event
    cursor: tuple[int, int]


def status_name(status: int) -> str:
    try:
        return "BadDataLost" if status == GAP else Quality(status).name
    except ValueError:
        return f"0x{status:08X}"


def frozen(value: Any) -> Value:
    """JSON gives an array back as a list."""
    result: Value = tuple(value) if isinstance(value, list) else value
    return result


def scan(
    connection: sqlite3.Connection,
    archive: Archive,
    name: str,
    start: int,
    end: int,
    *,
    backward: bool,
    wanted: int,
) -> Iterator[list[Row]]:
    """The point's changes from `start` to `end`, both included, in order: one list a step.

    A step ends early once it has `wanted` changes. Segments overlap in time, a little at their
    seams and much after a step of the clock, so a change waits until no segment can precede it.
    """
    point = archive.points.get(name)
    if point is None:
        return
    points = [point, *archive.merged.get(name, ())]
    ready: list[Row] = []
    waiting: list[Row] = []
    work = 0
    for segment in archive.within(start - 1, end, backward=backward):  # a gap follows its segment
        if backward:
            cut = bisect_right(waiting, segment.last + 1, key=row_time)
            ready += reversed(waiting[cut:])
            del waiting[cut:]
        else:
            cut = bisect_left(waiting, segment.first, key=row_time)
            ready += waiting[:cut]
            del waiting[:cut]
        if len(ready) >= wanted or work >= STEP_WORK:
            yield ready
            ready, work = [], 0
        rows = _rows(connection, segment, points, start, end)
        work += len(rows) + 10
        waiting += rows
        waiting.sort(key=row_time)
    yield ready + (waiting[::-1] if backward else waiting)


def _rows(
    connection: sqlite3.Connection, segment: Segment, points: list[int], start: int, end: int
) -> list[Row]:
    rows: list[Row] = []
    for point in points:
        run = segment.runs.get(point)
        if run is None:
            number = segment.id << POINT_BITS | point
            found = connection.execute("SELECT data FROM runs WHERE id = ?", (number,)).fetchone()
            run = found and Run.decode(found[0])
        if run:
            span = slice(bisect_left(run.times, start), bisect_right(run.times, end))
            rows += zip(run.times[span], run.values[span], run.statuses[span], strict=True)
    if segment.gap and min(points) <= segment.points and start <= segment.last + 1 <= end:
        rows.append((segment.last + 1, None, GAP))
    return rows


def events(
    connection: sqlite3.Connection,
    device: str | None,
    kinds: Iterable[EventKind],
    start: int,
    end: int,
    *,
    limit: int,
    backward: bool,
    after: tuple[int, int] | None,
) -> list[StoredEvent]:
    """One look-up a kind, each along an index: a rare kind is never sought among the others."""
    if after:
        start, end = (start, min(end, after[0])) if backward else (max(start, after[0]), end)
    order = "DESC" if backward else "ASC"
    tests: dict[str, tuple[object, ...]] = {"time BETWEEN ? AND ?": (start, end)}
    if device is not None:
        tests["device = ?"] = (device,)
    if after:
        tests[f"(time != ? OR id {'<' if backward else '>'} ?)"] = after
    sql = (
        f"SELECT time, id FROM events WHERE {' AND '.join(tests)} AND kind = ?"
        f" ORDER BY time {order}, id {order} LIMIT ?"
    )
    given = [value for values in tests.values() for value in values]
    found = [row for kind in kinds for row in connection.execute(sql, (*given, kind.name, limit))]
    return [_event(connection, cursor) for cursor in sorted(found, reverse=backward)[:limit]]


def _event(connection: sqlite3.Connection, cursor: tuple[int, int]) -> StoredEvent:
    time, number = cursor
    sql = "SELECT device, kind, data FROM events WHERE id = ?"
    device, kind, text = connection.execute(sql, (number,)).fetchone()
    id_, severity, message, fields = from_json(text)
    fields = {name: frozen(value) for name, value in fields.items()}
    event = Event(
        EventKind[kind], device, message, fields, severity, time / 1e6, bytes.fromhex(id_)
    )
    return StoredEvent(event, cursor)
