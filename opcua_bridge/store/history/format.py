"""The format of `history.db`. A released script never changes: add the next one.

An index by point and time would dirty one page for each change. So time is cut into segments,
and every write appends. The open segment lives in memory, backed by one `journal` row a batch.
When it closes, each point's run of changes becomes one row of `runs`, and its journal goes.
"""

import base64
import json
import zlib
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import accumulate
from operator import sub
from typing import Any, Self

from opcua_bridge.model import Value
from opcua_bridge.store.database import StoreError

FILE_NAME = "history.db"

# Times are microseconds since 1970.
MIGRATIONS = (
    """
    CREATE TABLE points (id INTEGER PRIMARY KEY, name TEXT NOT NULL);
    CREATE TABLE segments (
        id INTEGER PRIMARY KEY,    -- 0 holds each point's last change from the deleted segments
        first INTEGER NOT NULL,
        last INTEGER NOT NULL,
        clock REAL NOT NULL,       -- seconds recorded in all, at its end
        points INTEGER NOT NULL,   -- the highest id of a point by then
        gap INTEGER NOT NULL       -- recording stopped after it
    );
    CREATE TABLE journal (
        id INTEGER PRIMARY KEY,
        segment INTEGER NOT NULL,
        data BLOB NOT NULL         -- zlib of JSON: [now, clock, points, steps, statuses, values]
    );
    CREATE TABLE runs (
        id INTEGER PRIMARY KEY,    -- segment << 24 | point
        data BLOB NOT NULL         -- zlib of JSON: [steps, statuses, values]
    );
    CREATE TABLE events (
        id INTEGER PRIMARY KEY,    -- segment << 32 | its number there
        time INTEGER NOT NULL,
        device TEXT NOT NULL,
        kind TEXT NOT NULL,
        data TEXT NOT NULL         -- JSON: [id, severity, message, fields]
    );
    CREATE INDEX events_by_kind ON events (kind, time);
    CREATE INDEX events_by_device ON events (device, kind, time);
    """,
)

POINT_BITS = 24
EVENT_BITS = 32


class BadRowError(StoreError):
    """A row cannot be decoded."""


def microseconds(seconds: float) -> int:
    """Any float, infinity too, as a time that SQLite can hold."""
    return round(max(-4e12, min(seconds, 4e12)) * 1e6)


def steps(times: Sequence[int]) -> list[int]:
    """Each time less the one before, which packs better. `accumulate` undoes it."""
    return list(map(sub, times, [0, *times]))


def _tag(value: object) -> dict[str, str]:
    if isinstance(value, bytes | bytearray):
        return {"$bytes": base64.b64encode(value).decode()}
    if isinstance(value, datetime):
        return {"$time": value.isoformat()}
    raise TypeError(f"history cannot hold a {type(value).__name__}")


def _untag(tagged: dict[str, Any]) -> object:
    if "$bytes" in tagged:
        return base64.b64decode(tagged["$bytes"])
    return datetime.fromisoformat(tagged["$time"]) if "$time" in tagged else tagged


to_json = json.JSONEncoder(separators=(",", ":"), default=_tag, check_circular=False).encode
from_json = json.JSONDecoder(object_hook=_untag).decode


def pack(text: str) -> bytes:
    return zlib.compress(text.encode(), 3)


def unpack(data: bytes) -> Any:
    try:
        return from_json(zlib.decompress(data).decode())
    except (zlib.error, ValueError, TypeError) as error:
        raise BadRowError(f"{FILE_NAME} is damaged: {error}") from error


@dataclass(slots=True)
class Run:
    """The changes of one point in one segment, in rising time."""

    times: "array[int]" = field(default_factory=lambda: array("q"))
    statuses: "array[int]" = field(default_factory=lambda: array("I"))
    values: list[Value] = field(default_factory=list)

    def encode(self) -> bytes:
        return pack(to_json([steps(self.times), self.statuses.tolist(), self.values]))

    @classmethod
    def decode(cls, data: bytes) -> Self:
        time_steps, statuses, values = unpack(data)
        return cls(array("q", accumulate(time_steps)), array("I", statuses), values)


@dataclass(slots=True)
class Segment:
    id: int
    first: int
    last: int
    clock: float
    points: int
    gap: bool
    runs: dict[int, Run] = field(default_factory=dict)
    """By point: those that are not in the table `runs` yet."""

    def row(self) -> tuple[int, int, int, float, int, bool]:
        return self.id, self.first, self.last, self.clock, self.points, self.gap

    def add(
        self,
        points: Sequence[int],
        times: Sequence[int],
        statuses: Sequence[int],
        values: Sequence[Value],
    ) -> None:
        runs = self.runs
        for point, time, status, value in zip(points, times, statuses, values, strict=True):
            run = runs.get(point) or runs.setdefault(point, Run())
            run.times.append(time)
            run.statuses.append(status)
            run.values.append(value)
        if times:
            self.first, self.last = min(self.first, *times), max(self.last, *times)
            self.points = max(self.points, *points)
