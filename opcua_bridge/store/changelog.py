"""The parameter changes that machines have logged. A machine forgets each once it is here."""

import hashlib
import sqlite3
import time
from dataclasses import astuple, dataclass

from opcua_bridge.store.database import Database

ENTRIES_KEPT = 20_000
"""For one device; the oldest go first."""

_COLUMNS = "entry_id, parameter, text, old, new, unit, originator, user, clock, cycle"


@dataclass(frozen=True)
class Change:
    entry_id: int
    """The machine's own number, which may begin anew after a restart."""
    parameter: str
    text: str
    old: str
    new: str
    unit: str
    originator: str
    user: str
    clock: str
    """Date and time as the machine wrote them, in its time zone."""
    cycle: int | None

    def digest(self, device: str) -> bytes:
        """What tells this entry from every other: the same when the machine sends it again."""
        return hashlib.sha256(repr((device, *astuple(self))).encode()).digest()[:16]


def renew_digests(connection: sqlite3.Connection, device: str) -> None:
    """After a rename, for a digest holds the device's name."""
    sql = f"SELECT rowid, {_COLUMNS} FROM change_log WHERE device = ?"
    rows = connection.execute(sql, (device,)).fetchall()
    connection.executemany(
        "UPDATE OR IGNORE change_log SET digest = ? WHERE rowid = ?",
        [(Change(*columns).digest(device), rowid) for rowid, *columns in rows],
    )


class ChangeLogStore:
    """Every method raises StoreError when the disk fails."""

    def __init__(self, database: Database) -> None:
        self._database = database

    async def add(self, device: str, change: Change) -> bool:
        """Have the entry on disk, once. Returns whether it has yet to be announced."""
        digest = change.digest(device)

        def insert(connection: sqlite3.Connection) -> bool:
            known = connection.execute(
                "SELECT announced FROM change_log WHERE digest = ?", (digest,)
            ).fetchone()
            if known:
                return not known[0]
            (number,) = connection.execute(
                "SELECT coalesce(max(number), 0) + 1 FROM change_log WHERE device = ?", (device,)
            ).fetchone()
            connection.execute(
                f"INSERT INTO change_log (device, number, digest, received, {_COLUMNS})"
                f" VALUES ({', '.join('?' * 14)})",
                (device, number, digest, time.time(), *astuple(change)),
            )
            connection.execute(
                "DELETE FROM change_log WHERE device = ? AND number <= ?",
                (device, number - ENTRIES_KEPT),
            )
            return True

        return await self._database.run(insert)

    async def mark_announced(self, device: str, change: Change) -> None:
        await self._database.query(
            "UPDATE change_log SET announced = 1 WHERE digest = ?", change.digest(device)
        )

    async def read(self, device: str, after: int, count: int) -> list[tuple[int, Change]]:
        """Up to `count` entries with their numbers, which count from 1; oldest first."""
        rows = await self._database.query(
            f"SELECT number, {_COLUMNS} FROM change_log"
            " WHERE device = ? AND number > ? ORDER BY number LIMIT ?",
            device,
            min(after, 2**63 - 1),
            count,
        )
        return [(number, Change(*columns)) for number, *columns in rows]
