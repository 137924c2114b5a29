"""Reading `shots.db`. The cost of a page does not grow with the number of shots."""

import json
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import lru_cache
from sqlite3 import Connection
from typing import NamedTuple

from opcua_bridge.store.shots.format import (
    LAST_NUMBER,
    ids_of,
    unpack_columns,
    unpack_curves,
    unpack_record,
)
from opcua_bridge.store.shots.record import Column, Curve, Record, Reference, renamed

JOB_LIMIT = 200

_columns = lru_cache(32)(unpack_columns)


@dataclass(frozen=True)
class Selection:
    """Some shots of a cell. All bounds are included."""

    cell: str
    job: str | None = None
    start: float = -math.inf
    end: float = math.inf
    first: int = 0
    last: int = LAST_NUMBER

    def beyond(self, record: Record, *, backward: bool = False) -> "Selection":
        """What is left after a page that ended with this record."""
        if backward:
            return replace(self, last=record.number - 1)
        return replace(self, first=record.number + 1)


class _Stretch(NamedTuple):
    first: int
    last: int
    job: str | None
    columns: tuple[Column, ...]
    renames: dict[str, str]


def cell_id(connection: Connection, cell: str) -> int:
    """0, which no shot has, for a cell that is not in the file."""
    row = connection.execute("SELECT id FROM cells WHERE name = ?", (cell,)).fetchone()
    return int(row[0]) if row else 0


def id_range(connection: Connection, table: str, low: int, high: int) -> range:
    """From the lowest to the highest id that `table` has between these two."""
    one = f"SELECT id FROM {table} WHERE id BETWEEN ?1 AND ?2 ORDER BY id"
    query = f"SELECT ({one} LIMIT 1), ({one} DESC LIMIT 1)"
    first, last = connection.execute(query, (low, high)).fetchone()
    return range(0) if first is None else range(first, last + 1)


def _stretches(connection: Connection, wanted: Selection, backward: bool) -> Iterator[_Stretch]:
    """The part of each run that is selected."""
    base, _ = ids_of(cell_id(connection, wanted.cell))
    low, high = base + min(wanted.first, LAST_NUMBER + 1), base + min(wanted.last, LAST_NUMBER)
    kept = id_range(connection, "shots", low, high)
    if not kept:
        return

    def time_at(id_: int) -> float:
        query = "SELECT time FROM shots WHERE id >= ? ORDER BY id LIMIT 1"
        return float(connection.execute(query, (id_,)).fetchone()[0])

    query = f"""
        SELECT first, last, first_time, last_time, job, columns, renames
        FROM runs CROSS JOIN layouts ON layouts.id = layout
        WHERE first BETWEEN (SELECT max(first) FROM runs WHERE first <= :low) AND :high
            AND first_time <= :end AND (last_time IS NULL OR last_time >= :start)
            {"" if wanted.job is None else "AND job = :job"}
        ORDER BY first {"DESC" if backward else ""}"""
    with closing(
        connection.execute(query, vars(wanted) | {"low": kept[0], "high": kept[-1]})
    ) as runs:
        for first, last, first_time, last_time, job, columns, renames in runs:
            ids = range(max(first, kept[0]), min(last or kept[-1], kept[-1]) + 1)
            if wanted.start > first_time:
                ids = ids[bisect_left(ids, wanted.start, key=time_at) :]
            if wanted.end < (math.inf if last_time is None else last_time):
                ids = ids[: bisect_right(ids, wanted.end, key=time_at)]
            if ids:
                yield _Stretch(ids[0], ids[-1], job, _columns(columns), json.loads(renames))


def page(connection: Connection, wanted: Selection, limit: int, *, backward: bool) -> list[Record]:
    """By their numbers. `backward`: the newest first."""
    order = "DESC" if backward else ""
    query = f"SELECT id, time, data FROM shots WHERE id BETWEEN ? AND ? ORDER BY id {order} LIMIT ?"
    found: list[Record] = []
    for first, last, job, columns, renames in _stretches(connection, wanted, backward):
        rows = connection.execute(query, (first, last, limit - len(found))).fetchall()
        found += (
            unpack_record(id_ & LAST_NUMBER, at, job, columns, data).renamed(renames)
            for id_, at, data in rows
        )
        if len(found) >= limit:
            break
    return found


def column_names(connection: Connection, wanted: Selection) -> list[str]:
    """Of all selected shots, in the order of the newest."""
    layouts = {(e.columns, str(e.renames)): e for e in _stretches(connection, wanted, True)}
    names = (renamed(c.name, each.renames) for each in layouts.values() for c in each.columns)
    return list(dict.fromkeys(names))


def jobs(connection: Connection, cell: str) -> list[str]:
    """The newest first."""
    query = "SELECT job FROM runs WHERE first BETWEEN ? AND ? AND job != '' ORDER BY first DESC"
    found: dict[str, None] = {}
    with closing(connection.execute(query, ids_of(cell_id(connection, cell)))) as runs:
        for (job,) in runs:
            found[job] = None
            if len(found) >= JOB_LIMIT:
                break
    return list(found)


def curves(connection: Connection, cell: str, number: int, only: str | None) -> list[Curve]:
    if number > LAST_NUMBER:
        return []
    id_ = ids_of(cell_id(connection, cell))[0] + number
    row = connection.execute("SELECT data FROM curves WHERE id = ?", (id_,)).fetchone()
    if row is None:
        return []
    query = "SELECT renames FROM runs WHERE first <= ? ORDER BY first DESC LIMIT 1"
    renames = json.loads(connection.execute(query, (id_,)).fetchone()[0])
    found = (curve.renamed(renames) for curve in unpack_curves(row[0], None if renames else only))
    return [curve for curve in found if only in (None, curve.channel)]


def reference(connection: Connection, cell: str, part: str) -> Reference | None:
    row = connection.execute(
        "SELECT tolerance, user, number, time, job, columns, data, curves FROM reference_shots"
        " WHERE cell = ? AND part = ?",
        (cell_id(connection, cell), part),
    ).fetchone()
    if row is None:
        return None
    tolerance, user, number, time, job, columns, data, packed = row
    record = unpack_record(number, time, job, _columns(columns), data)
    return Reference(record, unpack_curves(packed), tolerance, user)


def last_number(connection: Connection, cell: str) -> int:
    id_ = cell_id(connection, cell)
    row = connection.execute("SELECT last_number FROM cells WHERE id = ?", (id_,)).fetchone()
    kept = id_range(connection, "shots", *ids_of(id_))
    return max(row[0] if row else 0, kept[-1] & LAST_NUMBER if kept else 0)
