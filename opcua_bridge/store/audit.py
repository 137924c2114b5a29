"""The audit trail in SQLite.

Entries lie on four shelves, each bounded by itself, so that no number of refusals, reads or
logins displaces the record of a change. Nothing goes by age: a stepped clock deletes nothing.
"""

import asyncio
import sqlite3
from collections import Counter
from enum import IntEnum

from opcua_bridge.model import AuditEntry
from opcua_bridge.store.database import Database

COLUMNS = (
    *("time", "user", "role", "origin", "device", "action", "target"),
    *("old", "new", "result", "message"),
)
_INSERT = f"INSERT INTO audit ({', '.join(COLUMNS)}, shelf) VALUES (?{', ?' * len(COLUMNS)})"
_PRUNE = """DELETE FROM audit WHERE shelf = :shelf AND id <= (
    SELECT id FROM audit WHERE shelf = :shelf ORDER BY id DESC LIMIT 1 OFFSET :kept)"""


class Shelf(IntEnum):
    """The numbers are stored."""

    changes = 0
    refusals = 1
    reads = 2
    logins = 3


KEPT = {Shelf.changes: 500_000, Shelf.refusals: 50_000, Shelf.reads: 20_000, Shelf.logins: 50_000}
PRUNE_EVERY = 500


def _shelf(entry: AuditEntry) -> Shelf:
    if entry.action in ("login", "logout", "connect"):
        return Shelf.logins
    # What is going to be sent is added without a result.
    if entry.result not in ("", "Good"):
        return Shelf.refusals
    return Shelf.reads if entry.reads_only else Shelf.changes


def _storable(value: object) -> object:
    """A client's text may hold lone surrogates, which SQLite refuses."""
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value


class AuditStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._added: Counter[Shelf] = Counter()

    async def add(self, entry: AuditEntry) -> int:
        shelf = _shelf(entry)
        prune = self._added[shelf] % PRUNE_EVERY == 0
        self._added[shelf] += 1

        def insert(connection: sqlite3.Connection) -> int:
            if prune:
                connection.execute(_PRUNE, {"shelf": shelf, "kept": KEPT[shelf]})
            row = [_storable(getattr(entry, column)) for column in COLUMNS]
            return connection.execute(_INSERT, [*row, shelf]).lastrowid or 0

        # A caller who goes while the disk is busy does not take the record along.
        inserting = asyncio.create_task(self._database.run(insert))
        # If the caller has gone, nobody else takes the error. The store shows its own fault.
        inserting.add_done_callback(lambda task: task.cancelled() or task.exception())
        return await asyncio.shield(inserting)

    async def finish(self, entry_id: int, result: str, message: str) -> None:
        await self._database.query(
            "UPDATE audit SET result = ?, message = ? WHERE id = ?",
            result,
            _storable(message),
            entry_id,
        )

    async def entries(
        self,
        *,
        device: str | None = None,
        user: str | None = None,
        action: str | None = None,
        refused: bool = False,
        since: float | None = None,
        until: float | None = None,
        before: int | None = None,
        limit: int = 100,
    ) -> list[AuditEntry]:
        """Newest first. `before` is the id of the last entry of the page before."""
        filters = {
            "device = ?": device,
            "user = ?": user,
            "action = ?": action,
            "result != ?": "Good" if refused else None,
            "time >= ?": since,
            "time < ?": until,
            "id < ?": before,
        }
        used = {test: _storable(value) for test, value in filters.items() if value is not None}
        rows = await self._database.query(
            f"SELECT {', '.join(COLUMNS)}, id FROM audit WHERE {' AND '.join(used) or 1}"
            " ORDER BY id DESC LIMIT ?",
            *used.values(),
            limit,
        )
        return [AuditEntry(*row) for row in rows]
