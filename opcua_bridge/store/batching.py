"""What history and the outbox share: a file that is written in batches."""

import asyncio
import sqlite3
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from pathlib import Path
from typing import NamedTuple

from opcua_bridge.store.recovery import RecoveringDatabase

# A commit writes whole pages, so they are small. It survives a kill without an fsync, and a
# power cut then costs the newest commits but never the file.
_PRAGMAS = (
    "PRAGMA page_size=2048; PRAGMA auto_vacuum=INCREMENTAL; PRAGMA synchronous=NORMAL;"
    " PRAGMA journal_size_limit=4000000; PRAGMA secure_delete=OFF"
)


class BatchDatabase(RecoveringDatabase):
    """The bridge can go on without what it holds, so a damaged one is set aside."""

    def __init__(self, path: Path, migrations: Sequence[str]) -> None:
        super().__init__(path, migrations, pragmas=_PRAGMAS, disposable=True)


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
