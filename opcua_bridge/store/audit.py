"""The audit trail in SQLite."""

import sqlite3

from opcua_bridge.model import AuditEntry
from opcua_bridge.store.database import Database

COLUMNS = (
    *("time", "user", "role", "origin", "device", "action", "target"),
    *("old", "new", "result", "message"),
)
_INSERT = f"INSERT INTO audit ({', '.join(COLUMNS)}) VALUES (?{', ?' * (len(COLUMNS) - 1)})"


def _storable(value: object) -> object:
    """A client's text may hold lone surrogates, which SQLite refuses."""
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value


class AuditStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def add(self, entry: AuditEntry) -> int:
        def insert(connection: sqlite3.Connection) -> int:
            row = [_storable(getattr(entry, column)) for column in COLUMNS]
            return connection.execute(_INSERT, row).lastrowid or 0

        return await self._database.run(insert)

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
