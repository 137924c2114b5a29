"""`outbox.db`: the uplink's messages, from when they are made until the broker has them."""

import json
import sqlite3
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from opcua_bridge.store import disk
from opcua_bridge.store.batching import BatchDatabase, measure_file, shrink_file
from opcua_bridge.store.disk import MEGABYTE

T = TypeVar("T")

FILE_NAME = "outbox.db"

# A released script never changes: add the next one.
MIGRATIONS = (
    """
    CREATE TABLE parcels (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        count INTEGER NOT NULL,
        data BLOB NOT NULL          -- zlib of JSON: [[topic, payload, retain], ...]
    );
    CREATE TABLE writers (
        id INTEGER PRIMARY KEY,
        name TEXT NOT NULL,
        sequence INTEGER NOT NULL   -- the next number
    );
    CREATE TABLE totals (queued INTEGER NOT NULL, dropped INTEGER NOT NULL);
    INSERT INTO totals VALUES (0, 0);
    """,
)

PARCEL_MESSAGES = 250
"""A row holds many messages: they are much alike, so they pack well and cost one write."""


class Message(NamedTuple):
    topic: str
    payload: str
    retain: bool = False


class Batch(NamedTuple):
    id: int
    messages: list[Message]


class Writers:
    """Each writer's id and sequence number, which go on across restarts."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        rows = connection.execute("SELECT name, id, sequence FROM writers")
        self._rows = {name: (id_, sequence) for name, id_, sequence in rows}
        self._changed: set[str] = set()

    def id(self, name: str) -> int:
        self._changed.add(name)
        return int(self._rows.setdefault(name, (len(self._rows) + 1, 0))[0])

    def take_number(self, name: str) -> int:
        id_, sequence = self.id(name), int(self._rows[name][1])
        self._rows[name] = (id_, (sequence + 1) % 2**32)
        return sequence

    def save(self, connection: sqlite3.Connection) -> None:
        connection.executemany(
            "INSERT OR REPLACE INTO writers (name, id, sequence) VALUES (?, ?, ?)",
            [(name, *self._rows[name]) for name in self._changed],
        )
        connection.commit()
        self._changed.clear()


class Outbox:
    """First in, first out. When it is full the oldest messages go. Every method raises OSError."""

    def __init__(self, directory: Path, megabytes: float) -> None:
        self._directory = directory
        self._max_bytes = megabytes * MEGABYTE
        self._database = BatchDatabase(directory / FILE_NAME, MIGRATIONS)
        self._writers: Writers | None = None
        self.queued = self.dropped = self.size = 0
        """`dropped` counts since the file was made."""

    async def close(self) -> None:
        await self._database.close()

    async def _run(self, work: Callable[[sqlite3.Connection], T]) -> T:
        def counted(connection: sqlite3.Connection) -> tuple[T, int, int, int]:
            result = work(connection)
            queued, dropped = connection.execute("SELECT * FROM totals").fetchone()
            return result, queued, dropped, measure_file(connection).file

        result, self.queued, self.dropped, self.size = await self._database.run(counted)
        return result

    async def put(self, compose: Callable[[Writers], Sequence[Message]], lost: int = 0) -> None:
        """`compose` runs in the file's thread. `lost` messages never got here, and are counted.

        If the write fails the numbers stay taken, so that a subscriber sees the loss.
        """

        def work(connection: sqlite3.Connection) -> None:
            self._writers = self._writers or Writers(connection)
            messages = compose(self._writers)
            limit = self._limit(connection)
            for first in range(0, len(messages), PARCEL_MESSAGES):
                part = messages[first : first + PARCEL_MESSAGES]
                data = zlib.compress(json.dumps(part).encode(), 3)
                while measure_file(connection).used + len(data) > limit:
                    (oldest,) = connection.execute("SELECT min(id) FROM parcels").fetchone()
                    if oldest is None:
                        break
                    _remove(connection, oldest, dropped=True)
                connection.execute("INSERT INTO parcels VALUES (NULL, ?, ?)", (len(part), data))
            sql = "UPDATE totals SET queued = queued + ?, dropped = dropped + ?"
            connection.execute(sql, (len(messages), lost))
            self._writers.save(connection)

        await self._run(work)

    def _limit(self, connection: sqlite3.Connection) -> float:
        """On a full disk the file does not grow, but messages still pass through it."""
        space = disk.measure(self._directory)
        size = measure_file(connection).file if space.is_full else self._max_bytes
        return min(max(size, MEGABYTE), self._max_bytes) - 16384

    async def advance(self, sent: int | None) -> Batch | None:
        """Forget the batch that was `sent`, and return the oldest."""

        def work(connection: sqlite3.Connection) -> Batch | None:
            if sent is not None:
                _remove(connection, sent, dropped=False)
                size = measure_file(connection)
                if size.file - size.used > 2 * MEGABYTE:
                    shrink_file(connection)
            sql = "SELECT id, data FROM parcels ORDER BY id LIMIT 1"
            while row := connection.execute(sql).fetchone():
                try:
                    messages = json.loads(zlib.decompress(row[1]))
                    return Batch(row[0], [Message(*message) for message in messages])
                except (zlib.error, ValueError):  # a damaged row must not block those behind it
                    _remove(connection, row[0], dropped=True)
            return None

        return await self._run(work)


def _remove(connection: sqlite3.Connection, id_: int, *, dropped: bool) -> None:
    if row := connection.execute("SELECT count FROM parcels WHERE id = ?", (id_,)).fetchone():
        connection.execute("DELETE FROM parcels WHERE id = ?", (id_,))
        sql = "UPDATE totals SET queued = queued - ?, dropped = dropped + ?"
        connection.execute(sql, (row[0], row[0] if dropped else 0))
