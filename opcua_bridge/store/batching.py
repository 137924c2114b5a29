"""What history and the outbox share: a file that is written in batches."""

import asyncio
import sqlite3
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from pathlib import Path
from typing import NamedTuple, TypeVar

from opcua_bridge.store.database import Database

T = TypeVar("T")

# A commit writes whole pages, so they are small. It survives a kill without an fsync, and a
# power cut then costs the newest commits but never the file.
_PRAGMAS = (
    "PRAGMA page_size=2048; PRAGMA auto_vacuum=INCREMENTAL; PRAGMA synchronous=NORMAL;"
    " PRAGMA journal_size_limit=4000000; PRAGMA secure_delete=OFF"
)


class BatchDatabase:
    """It opens on first use, and tries again at each: a bad file never stops the bridge."""

    def __init__(self, path: Path, migrations: Sequence[str]) -> None:
        self._path = path
        self._migrations = migrations
        self._database: Database | None = None
        self._opening = asyncio.Lock()

    async def run(self, work: Callable[[sqlite3.Connection], T]) -> T:
        async with self._opening:
            self._database = self._database or await asyncio.to_thread(
                Database, self._path, self._migrations, pragmas=_PRAGMAS
            )
        return await self._database.run(work)

    async def close(self) -> None:
        if self._database:
            await self._database.close()


class Size(NamedTuple):
    file: int
    used: int


def measure_file(connection: sqlite3.Connection) -> Size:
    pages, free_pages, page_size = (
        connection.execute(f"PRAGMA {name}").fetchone()[0]
        for name in ("page_count", "freelist_count", "page_size")
    )
    return Size(pages * page_size, (pages - free_pages) * page_size)


def shrink_file(connection: sqlite3.Connection) -> None:
    """Give up to a megabyte of unused pages back to the disk."""
    for _ in range(500):  # Python runs one step of this statement, which frees one page
        connection.execute("PRAGMA incremental_vacuum(1)").fetchall()


@asynccontextmanager
async def repeating(flush: Callable[[], Awaitable[None]], seconds: float) -> AsyncIterator[None]:
    """A `flush` that has begun is never cancelled: it holds the only copy of its batch."""
    stop: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    async def repeat() -> None:
        while not stop.done():
            await asyncio.wait([stop], timeout=seconds)
            await flush()

    task = asyncio.create_task(repeat())
    try:
        yield
    finally:
        stop.set_result(None)
        await task
        await flush()
