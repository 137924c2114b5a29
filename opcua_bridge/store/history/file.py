"""`history.db` as the event loop sees it: written in batches, and read in pages."""

import asyncio
import math
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from opcua_bridge.config.history import HistoryConfig
from opcua_bridge.model import EventKind, Value
from opcua_bridge.model.event import CONSOLE_KINDS
from opcua_bridge.store.batching import BatchDatabase
from opcua_bridge.store.database import DamagedError
from opcua_bridge.store.history import queries
from opcua_bridge.store.history.archive import Archive, Batch, DiskFullError
from opcua_bridge.store.history.format import FILE_NAME, MIGRATIONS, BadRowError, microseconds
from opcua_bridge.store.history.names import rename_points
from opcua_bridge.store.history.queries import Row, StoredEvent, frozen
from opcua_bridge.store.history.trend import Bucket, Trend
from opcua_bridge.store.renaming import Renames, rename_devices

T = TypeVar("T")

PAGE_LIMIT = 10_000
BUCKET_LIMIT = 5000
_EVENTS_A_STEP = 500


class Sample(NamedTuple):
    time: float
    value: Value
    status: int


@contextmanager
def _bad_rows_as_damage(*others: type[Exception]) -> Iterator[None]:
    """A row that stops the recording would stop it for good. One that fails a read does not."""
    errors: tuple[type[Exception], ...] = (BadRowError, *others)
    try:
        yield
    except errors as error:
        raise DamagedError(f"{FILE_NAME} is damaged: {error!r}") from error


class HistoryFile:
    """It is loaded on first use, and anew after an error. Every method raises OSError."""

    def __init__(self, config: HistoryConfig, directory: Path) -> None:
        self._config = config
        self._directory = directory
        self._database = BatchDatabase(directory / FILE_NAME, MIGRATIONS)
        self._archive: Archive | None = None
        self._generation = 0
        # One step of one reader at a time, so that a batch never queues behind many.
        self._reading = asyncio.Lock()
        self.size = 0
        self.oldest = 0.0

    async def _run(self, work: Callable[[sqlite3.Connection, Archive], T]) -> T:
        def with_archive(connection: sqlite3.Connection) -> T:
            if self._archive is None or self._generation != self._database.generation:
                self._archive, self._generation = None, self._database.generation
                with _bad_rows_as_damage(KeyError, ValueError, TypeError):
                    self._archive = Archive(connection, self._directory, self._config)
            return work(connection, self._archive)

        return await self._database.run(with_archive)

    async def write(self, batch: Batch) -> bool:
        """See `Archive.write`."""

        def work(connection: sqlite3.Connection, archive: Archive) -> bool:
            try:
                with _bad_rows_as_damage():
                    passed = archive.write(connection, batch)
                connection.commit()
            except DiskFullError:
                archive.interrupt()
                raise
            except Exception:
                self._archive = None
                raise
            self.size, self.oldest = archive.size, archive.oldest
            return passed

        return await self._run(work)

    async def latest_time(self) -> float:
        """When the last batch was written, or 0."""

        def work(_: sqlite3.Connection, archive: Archive) -> float:
            return archive.segments[max(archive.segments)].last / 1e6 if archive.segments else 0.0

        return await self._run(work)

    async def rename(self, renames: Renames) -> None:
        def work(connection: sqlite3.Connection) -> None:
            rename_devices(connection, renames)
            if rename_points(connection, renames) and self._archive:
                connection.commit()
                self._archive.load_points(connection)

        await self._database.run(work)

    async def close(self) -> None:
        await self._database.close()

    async def _scan(
        self,
        name: str,
        start: int,
        end: int,
        take: Callable[[list[Row]], bool | None],
        *,
        backward: bool = False,
        wanted: int = queries.STEP_WORK,
    ) -> None:
        """`take` runs in the file's thread, and returns True when it has enough."""
        steps = None

        def step(connection: sqlite3.Connection, archive: Archive) -> bool:
            nonlocal steps
            steps = steps or queries.scan(
                connection, archive, name, start, end, backward=backward, wanted=wanted
            )
            rows = next(steps, None)
            return rows is not None and not take(rows)

        more = True
        while more:
            async with self._reading:
                more = await self._run(step)

    async def read(
        self, point_id: str, start: float, end: float, limit: int = 1000, *, backward: bool = False
    ) -> list[Sample]:
        """The changes from `start` to `end`, both included. `backward`: the newest first."""
        _check("limit", limit, PAGE_LIMIT)
        found: list[Sample] = []

        def take(rows: list[Row]) -> bool:
            for time, value, status in rows[: limit - len(found)]:
                found.append(Sample(time / 1e6, frozen(value), status))
            return len(found) >= limit

        span = microseconds(start), microseconds(end)
        await self._scan(point_id, *span, take, backward=backward, wanted=limit)
        return found

    async def trend(
        self, point_id: str, start: float, end: float, buckets: int = 500
    ) -> list[Bucket]:
        """The buckets in which the point changed, led by what was in force at `start`."""
        _check("buckets", buckets, BUCKET_LIMIT)
        if not start < end:
            raise ValueError("a trend ends after its start")
        span = microseconds(start), microseconds(end)
        trend = Trend(*span, buckets)
        for held in await self.read(point_id, -math.inf, (span[0] - 1) / 1e6, 1, backward=True):
            trend.hold(held.value, held.status)
        await self._scan(point_id, *span, trend.add)
        return list(trend.buckets.values())

    async def events(
        self,
        device: str | None = None,
        kinds: Iterable[EventKind] | None = None,
        start: float | None = None,
        end: float | None = None,
        limit: int = 100,
        *,
        backward: bool = True,
        after: tuple[int, int] | None = None,
    ) -> list[StoredEvent]:
        """`after` is the cursor of the last event of the page before."""
        _check("limit", limit, PAGE_LIMIT)
        wanted = set(EventKind) - {EventKind.View, *CONSOLE_KINDS} if kinds is None else set(kinds)
        first = microseconds(-math.inf if start is None else start)
        last = microseconds(math.inf if end is None else end)
        found: list[StoredEvent] = []

        def step(count: int, connection: sqlite3.Connection, _: Archive) -> list[StoredEvent]:
            cursor = found[-1].cursor if found else after
            return queries.events(
                connection,
                device,
                wanted,
                first,
                last,
                limit=count,
                backward=backward,
                after=cursor,
            )

        while count := min(limit - len(found), _EVENTS_A_STEP):
            async with self._reading:
                page = await self._run(partial(step, count))
            found += page
            if len(page) < count:
                break
        return found


def _check(name: str, count: int, limit: int) -> None:
    if not 1 <= count <= limit:
        raise ValueError(f"{name} is 1 to {limit}, not {count}")
