"""The uplink's messages, from when they are made until the broker has them.

A message starts in memory. It goes into `outbox.db` unless the broker takes it at once, so a broker
that is up costs the disk almost nothing. What the file holds is older than what memory holds.
"""

import asyncio
import json
import sqlite3
import zlib
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import NamedTuple, TypeVar

from opcua_bridge.store import disk
from opcua_bridge.store.batching import BatchDatabase, measure_file, shrink_file
from opcua_bridge.store.database import DamagedError, error_name
from opcua_bridge.store.disk import MEGABYTE
from opcua_bridge.store.writers import Writers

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
MEMORY_BYTES = 8 * MEGABYTE
"""Of messages that wait in memory because the file cannot be written."""


class Message(NamedTuple):
    topic: str
    payload: str
    retain: bool = False


class Batch(NamedTuple):
    id: int
    messages: list[Message]


class Outbox:
    """First in, first out. When it is full the oldest messages go. A failure shows in `fault`."""

    def __init__(self, directory: Path, megabytes: float) -> None:
        self._directory = directory
        self._max_bytes = megabytes * MEGABYTE
        self._database = BatchDatabase(directory / FILE_NAME, MIGRATIONS)
        self._writers: Writers | None = None
        self._lock = asyncio.Lock()
        self._ids = count(1)
        self._memory: deque[Batch] = deque()
        self._given = (0, 0)
        """The id of the batch that `advance` returned last, and its row once it has one."""
        self._sent_row = 0
        """Rows up to this one are delivered, though a read-only file still holds them."""
        self._may_hold_rows = True
        self._generation = self._queued_rows = self._dropped_rows = self._dropped_unsaved = 0
        self._file_fault = self._sequence_fault = ""
        self.size = 0

    @property
    def fault(self) -> str:
        return self._file_fault or self._sequence_fault

    @property
    def queued(self) -> int:
        return self._queued_rows + sum(len(batch.messages) for batch in self._memory)

    @property
    def dropped(self) -> int:
        """Since the file was made."""
        return self._dropped_rows + self._dropped_unsaved

    @property
    def times_set_aside(self) -> int:
        return self._database.times_set_aside

    def count_dropped(self, messages: int) -> None:
        """It is stored with the next write, and causes none."""
        self._dropped_unsaved += messages

    async def put(
        self, compose: Callable[[Writers], Sequence[Message]], *, in_memory: bool = False
    ) -> None:
        """`compose` runs in a thread. With `in_memory`, the caller calls `store` soon after."""
        async with self._lock:
            if self._writers is None:
                sql = "SELECT name, id, sequence FROM writers"
                copy = await self._run(lambda connection: connection.execute(sql).fetchall())
                self._writers = Writers(self._directory)
                await asyncio.to_thread(self._writers.load, copy or [])
            messages = await asyncio.to_thread(self._compose, compose, self._writers)
            for first in range(0, len(messages), PARCEL_MESSAGES):
                part = list(messages[first : first + PARCEL_MESSAGES])
                self._memory.append(Batch(next(self._ids), part))
        if not in_memory:
            await self.store()

    def _compose(
        self, compose: Callable[[Writers], Sequence[Message]], writers: Writers
    ) -> Sequence[Message]:
        messages = compose(writers)
        try:
            writers.save()
            self._sequence_fault = ""
        except OSError as error:
            cause = disk.obstacle(self._directory / FILE_NAME) or error
            self._sequence_fault = f"cannot store the sequence numbers: {cause}"
        return messages

    async def store(self, *, always: bool = False) -> None:
        """Move what memory holds into the file. It writes only if there is something to do."""
        async with self._lock:
            if not (self._memory or self._file_fault or always):
                return
            if await self._run(self._insert):
                self._memory.clear()
                self._file_fault, self._may_hold_rows = "", True
                return
            sizes = [sum(len(each.payload) for each in batch.messages) for batch in self._memory]
            while len(sizes) > 1 and sum(sizes) > MEMORY_BYTES:
                self.count_dropped(len(self._memory.popleft().messages))
                del sizes[0]

    def _insert(self, connection: sqlite3.Connection) -> bool:
        limit, given, dropped = self._limit(connection), self._given, self._dropped_unsaved
        self._remove_sent(connection)
        for batch in self._memory:
            data = zlib.compress(json.dumps(batch.messages).encode(), 3)
            while measure_file(connection).used + len(data) > limit:
                (oldest,) = connection.execute("SELECT min(id) FROM parcels").fetchone()
                if oldest is None:
                    break
                _remove(connection, oldest, dropped=True)
            length = len(batch.messages)
            row = connection.execute("INSERT INTO parcels VALUES (NULL, ?, ?)", (length, data))
            connection.execute("UPDATE totals SET queued = queued + ?", (length,))
            if batch.id == given[0]:
                given = (batch.id, row.lastrowid or 0)
        connection.execute("UPDATE totals SET dropped = dropped + ?", (dropped,))
        if self._writers:
            self._writers.copy_to(connection)
        connection.commit()
        self._given = given
        self._dropped_unsaved -= dropped
        return True

    def _limit(self, connection: sqlite3.Connection) -> float:
        """On a full disk the file does not grow, but messages still pass through it."""
        space = disk.measure(self._directory)
        size = measure_file(connection).file if space.is_full else self._max_bytes
        return min(max(size, MEGABYTE), self._max_bytes) - 16384

    async def advance(self, sent: int | None) -> Batch | None:
        """Forget the batch that was `sent`, and return the oldest."""
        async with self._lock:
            if self._memory and self._memory[0].id == sent:
                self._memory.popleft()
            elif sent == self._given[0]:
                self._sent_row = max(self._sent_row, self._given[1])
            if self._may_hold_rows:
                if batch := await self._run(self._oldest_row):
                    return batch
                self._may_hold_rows = False
            if not self._memory:
                return None
            self._given = (self._memory[0].id, 0)
            return self._memory[0]

    def _oldest_row(self, connection: sqlite3.Connection) -> Batch | None:
        self._if_writable(connection, self._remove_sent)
        sql, after = "SELECT id, data FROM parcels WHERE id > ? ORDER BY id LIMIT 1", self._sent_row
        while row := connection.execute(sql, (after,)).fetchone():
            try:
                messages = [Message(*each) for each in json.loads(zlib.decompress(row[1]))]
            except (zlib.error, ValueError, TypeError):  # it must not block the rows behind it
                self._if_writable(connection, partial(_remove, id_=row[0], dropped=True))
                after = row[0]
                continue
            if self._given[1] != row[0]:
                self._given = (next(self._ids), row[0])
            return Batch(self._given[0], messages)
        return None

    def _if_writable(
        self, connection: sqlite3.Connection, change: Callable[[sqlite3.Connection], None]
    ) -> None:
        """A file that cannot be written still delivers what it holds."""
        try:
            if not self._file_fault:
                with connection:
                    change(connection)
        except sqlite3.OperationalError as error:
            if error_name(error) == "ERROR":
                raise
            self._file_fault = f"{FILE_NAME}: {error}"

    def _remove_sent(self, connection: sqlite3.Connection) -> None:
        sent = connection.execute("SELECT id FROM parcels WHERE id <= ?", (self._sent_row,))
        for (id_,) in sent.fetchall():
            _remove(connection, id_, dropped=False)
            size = measure_file(connection)
            if size.file - size.used > 2 * MEGABYTE:
                shrink_file(connection)

    async def _run(self, work: Callable[[sqlite3.Connection], T]) -> T | None:
        """None if it fails."""

        def counted(connection: sqlite3.Connection) -> T:
            if self._generation != self._database.generation:
                self._begin_anew()
            result = work(connection)
            totals = connection.execute(
                "SELECT queued - (SELECT coalesce(sum(count), 0) FROM parcels WHERE id <= ?),"
                " dropped FROM totals",
                (self._sent_row,),
            ).fetchone()
            if totals is None:
                raise DamagedError(f"{FILE_NAME} is damaged: its totals are missing")
            self._queued_rows, self._dropped_rows = totals
            self.size = measure_file(connection).file
            return result

        try:
            with suppress(DamagedError):  # it is set aside, so the second try has a new file
                return await self._database.run(counted)
            return await self._database.run(counted)
        except OSError as error:
            self._file_fault = str(error)
            return None

    def _begin_anew(self) -> None:
        """The file is another one, and what the last one held is lost."""
        self._generation, self._sent_row = self._database.generation, 0
        self._given = (self._given[0], 0)
        self._dropped_unsaved += self._queued_rows + self._dropped_rows
        self._queued_rows = self._dropped_rows = 0
        if self._writers:
            self._writers.forget_copy()

    async def close(self) -> None:
        self._database.stop_waiting()
        await self.store(always=self._writers is not None)
        await self._database.close()


def _remove(connection: sqlite3.Connection, id_: int, *, dropped: bool) -> None:
    if row := connection.execute("SELECT count FROM parcels WHERE id = ?", (id_,)).fetchone():
        connection.execute("DELETE FROM parcels WHERE id = ?", (id_,))
        sql = "UPDATE totals SET queued = queued - ?, dropped = dropped + ?"
        connection.execute(sql, (row[0], row[0] if dropped else 0))
