"""One SQLite file, versioned, and worked by a thread of its own so that the loop never waits."""

import asyncio
import sqlite3
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


class StoreError(OSError):
    """The store cannot be opened, read or written."""


def connect(path: Path, migrations: Sequence[str], *, pragmas: str = "") -> sqlite3.Connection:
    """Open the file and bring it up to date. Script n of `migrations` makes format version n."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        connection = sqlite3.connect(path, timeout=5, check_same_thread=False)
    except (OSError, sqlite3.Error) as error:
        raise StoreError(f"cannot open {path}: {error}") from error
    try:
        (found,) = connection.execute("PRAGMA user_version").fetchone()
        if found > len(migrations):
            raise sqlite3.DatabaseError(
                f"it has format {found}, from a later release; this one knows {len(migrations)}"
            )
        # First, for some pragmas (auto_vacuum) work only on a file that is still empty.
        connection.executescript(f"PRAGMA synchronous=FULL; {pragmas}; PRAGMA journal_mode=WAL")
        for version, script in enumerate(migrations[found:], found + 1):
            connection.executescript(f"BEGIN; {script}; PRAGMA user_version={version}; COMMIT")
    except sqlite3.Error as error:
        connection.close()
        damaged = getattr(error, "sqlite_errorname", "") in ("SQLITE_CORRUPT", "SQLITE_NOTADB")
        advice = "; restore it from a backup, or move it away to start without what it held"
        raise StoreError(f"cannot open {path}: {error}{advice if damaged else ''}") from error
    return connection


class Database:
    def __init__(self, path: Path, migrations: Sequence[str], *, pragmas: str = "") -> None:
        """Blocks: call it at the start, or in a thread."""
        self.path = path
        self._connection = connect(path, migrations, pragmas=pragmas)
        self._thread = ThreadPoolExecutor(1, thread_name_prefix=path.stem)

    async def run(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """Run `work` as one transaction, after all that was asked before. Raises StoreError."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, self._transact, work)

    async def query(self, sql: str, *parameters: object) -> list[Any]:
        return await self.run(lambda connection: connection.execute(sql, parameters).fetchall())

    def _transact(self, work: Callable[[sqlite3.Connection], T]) -> T:
        try:
            with self._connection:
                return work(self._connection)
        except sqlite3.Error as error:
            raise StoreError(f"{self.path.name}: {error}") from error

    async def close(self) -> None:
        await asyncio.get_running_loop().run_in_executor(self._thread, self._connection.close)
        self._thread.shutdown()
