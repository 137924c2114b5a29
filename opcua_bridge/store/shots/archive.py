"""Writing `shots.db`, and keeping it within its bounds. All of it runs in the file's thread."""

import time
from collections.abc import Sequence
from pathlib import Path
from sqlite3 import Connection

from opcua_bridge.config.cells import ShotsConfig
from opcua_bridge.store import disk
from opcua_bridge.store.batching import measure_file, shrink_file
from opcua_bridge.store.database import StoreError
from opcua_bridge.store.disk import MEGABYTE
from opcua_bridge.store.shots import queries
from opcua_bridge.store.shots.format import (
    LAST_NUMBER,
    NUMBER_BITS,
    ids_of,
    pack_columns,
    pack_curves,
    pack_record,
)
from opcua_bridge.store.shots.record import Curve, Record, Reference

REFERENCE_LIMIT = 1000
"""Of one cell."""
PRUNE_STEPS = 50
"""Deletions in one call, so that no shot waits long behind them."""
_STEP_SHOTS, _STEP_CURVES = 100, 10
_ROW_BYTES = 40
"""What a shot's row takes beside its data."""


class Archive:
    """It keeps nothing of the file in memory but the clock, so an error leaves it true."""

    def __init__(self, connection: Connection, directory: Path, config: ShotsConfig) -> None:
        self._directory = directory
        self._config = config
        newest = [_clock_at(connection, ids[-1]) for ids in _kept(connection, "shots")]
        self._clock_offset = max(newest, default=0.0) - time.monotonic()

    @property
    def _clock(self) -> float:
        """Seconds of recording."""
        return time.monotonic() + self._clock_offset

    def add(
        self, connection: Connection, cell: str, record: Record, curves: Sequence[Curve]
    ) -> None:
        """Raises StoreError if only the audit's reserve is left. The number is kept even then."""
        id_ = ids_of(_ensure_cell(connection, cell))[0] + record.number
        space = disk.measure(self._directory)
        if space.is_full:
            _keep_number(connection, id_)
            connection.commit()
            raise StoreError(
                f"the disk of {self._directory} is full: "
                f"its last {space.reserve / MEGABYTE:.3g} MB are kept for the audit"
            )
        self.insert(connection, id_, record, pack_curves(curves) if curves else b"")

    def insert(self, connection: Connection, id_: int, record: Record, curves: bytes) -> None:
        _extend_run(connection, id_, record)
        row = (id_, record.time, self._clock, pack_record(record))
        connection.execute("INSERT INTO shots VALUES (?, ?, ?, ?)", row)
        if curves:
            connection.execute("INSERT INTO curves VALUES (?, ?)", (id_, curves))

    def prune(self, connection: Connection, *, by_age: bool = True) -> bool:
        """Delete some of what is past the bounds. Returns whether more may be left to delete.

        Near the audit's reserve the file stops growing, and reuses the pages of its oldest shots.
        """
        space, size = disk.measure(self._directory), measure_file(connection).file
        room = size + space.free - 1.5 * space.reserve
        limit = min(self._config.megabytes * MEGABYTE, max(room, min(size, space.total / 2)))
        too_old = self._clock - self._config.days * 86400 if by_age else -1.0
        more = True
        for _ in range(PRUNE_STEPS):
            if measure_file(connection).used > 0.9 * limit:
                more = _make_room(connection, limit)
            else:
                more = _delete_older(connection, too_old)
            if not more:
                break
        pages = measure_file(connection)
        if pages.file > max(limit, pages.used):
            shrink_file(connection)
        return more


def _kept(connection: Connection, table: str) -> list[range]:
    """The ids that each cell has in `table`."""
    cells = connection.execute("SELECT id FROM cells").fetchall()
    return [ids for (cell,) in cells if (ids := queries.id_range(connection, table, *ids_of(cell)))]


def _clock_at(connection: Connection, id_: int) -> float:
    query = "SELECT clock FROM shots WHERE id >= ? ORDER BY id LIMIT 1"
    return float(connection.execute(query, (id_,)).fetchone()[0])


def _ensure_cell(connection: Connection, cell: str) -> int:
    if not queries.cell_id(connection, cell):
        connection.execute("INSERT INTO cells (name) VALUES (?)", (cell,))
    return queries.cell_id(connection, cell)


def _keep_number(connection: Connection, id_: int) -> None:
    query = "UPDATE cells SET last_number = ?1 WHERE id = ?2 AND last_number < ?1"
    connection.execute(query, (id_ & LAST_NUMBER, id_ >> NUMBER_BITS))


def _extend_run(connection: Connection, id_: int, record: Record) -> None:
    """Begin a new run, unless the cell's open one fits this shot."""
    columns, ids = pack_columns(record.columns), ids_of(id_ >> NUMBER_BITS)
    newest = "WHERE {0} BETWEEN ? AND ? ORDER BY {0} DESC LIMIT 1"
    before = connection.execute(f"SELECT id, time FROM shots {newest.format('id')}", ids).fetchone()
    if before:
        query = "SELECT first, job, columns, renames FROM runs CROSS JOIN layouts ON id = layout "
        first, *run = connection.execute(query + newest.format("first"), ids).fetchone()
        if run == [record.job, columns, "{}"] and before[1] <= record.time:
            return
        query = "UPDATE runs SET last = ?, last_time = ? WHERE first = ?"
        connection.execute(query, (*before, first))
    connection.execute("INSERT OR IGNORE INTO layouts (columns) VALUES (?)", (columns,))
    connection.execute(
        "INSERT INTO runs (first, first_time, job, layout)"
        " SELECT ?, ?, ?, id FROM layouts WHERE columns = ?",
        (id_, record.time, record.job, columns),
    )


def _make_room(connection: Connection, limit: float) -> bool:
    """A record is a small part of its curves' size, so records may fill half of the file."""
    shots, curves = _kept(connection, "shots"), _kept(connection, "curves")
    query = "SELECT length(data) FROM shots WHERE id = ?"
    record_bytes = sum(
        len(ids) * (_ROW_BYTES + connection.execute(query, (ids[-1],)).fetchone()[0])
        for ids in shots
    )
    if curves and record_bytes < limit / 2:
        ids = min(curves, key=lambda ids: _clock_at(connection, ids[0]))[:_STEP_CURVES]
        connection.execute("DELETE FROM curves WHERE id BETWEEN ? AND ?", (ids[0], ids[-1]))
    elif shots:
        _delete(connection, min(shots, key=lambda ids: _clock_at(connection, ids[0]))[:_STEP_SHOTS])
    return bool(shots)


def _delete_older(connection: Connection, clock: float) -> bool:
    found = False
    for ids in _kept(connection, "shots"):
        if _clock_at(connection, ids[0]) < clock:
            query = "SELECT max(id) FROM shots WHERE id BETWEEN ? AND ? AND clock < ?"
            (last,) = connection.execute(query, (ids[0], ids[:_STEP_SHOTS][-1], clock)).fetchone()
            _delete(connection, range(ids[0], last + 1))
            found = True
    return found


def _delete(connection: Connection, ids: range) -> None:
    """`ids` are the oldest of a cell."""
    low, high = ids_of(ids[0] >> NUMBER_BITS)
    _keep_number(connection, ids[-1])
    for table in ("shots", "curves"):
        connection.execute(f"DELETE FROM {table} WHERE id BETWEEN ? AND ?", (low, ids[-1]))
    if queries.id_range(connection, "shots", low, high):
        query, span = "first BETWEEN ?1 AND ?2 AND last <= ?2", (low, ids[-1])
    else:
        query, span = "first BETWEEN ? AND ?", (low, high)
    if connection.execute(f"DELETE FROM runs WHERE {query}", span).rowcount:
        connection.execute("DELETE FROM layouts WHERE id NOT IN (SELECT layout FROM runs)")


def set_reference(connection: Connection, cell: str, reference: Reference) -> None:
    """Raises ValueError if the cell has as many references as it may."""
    id_, record = _ensure_cell(connection, cell), reference.record
    query = "SELECT count(*) FROM reference_shots WHERE cell = ? AND part != ?"
    if connection.execute(query, (id_, record.part)).fetchone()[0] >= REFERENCE_LIMIT:
        raise ValueError(f"a cell has at most {REFERENCE_LIMIT} references; remove one first")
    connection.execute(
        "REPLACE INTO reference_shots VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        (
            *(id_, record.part, reference.tolerance, reference.user),
            *(record.number, record.time, record.job, pack_columns(record.columns)),
            *(pack_record(record), pack_curves(reference.curves)),
        ),
    )


def clear_reference(connection: Connection, cell: str, part: str) -> bool:
    query = "DELETE FROM reference_shots WHERE cell = ? AND part = ?"
    return connection.execute(query, (queries.cell_id(connection, cell), part)).rowcount > 0
