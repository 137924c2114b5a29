"""One SQLite file, versioned, and worked by a thread of its own so that the loop never waits."""

import asyncio
import sqlite3
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

LOCK_SECONDS = 5.0
"""How long a transaction waits while another program has the file locked."""


class StoreError(OSError):
    """The store cannot be opened, read or written."""


class DamagedError(StoreError):
    """The file does not hold what the bridge wrote into it."""


class LaterFormatError(StoreError):
    """The file is from a later release."""


def error_name(error: BaseException | None) -> str:
    """SQLite's primary result code, such as BUSY or FULL. Empty for any other error."""
    return str(getattr(error, "sqlite_errorname", "_")).split("_")[1]


def store_error(context: str, error: Exception) -> StoreError:
    if isinstance(error, DamagedError | LaterFormatError):
        return type(error)(f"{context}: {error}")
    damaged = error_name(error) in ("CORRUPT", "NOTADB") or isinstance(error, UnicodeError)
    return (DamagedError if damaged else StoreError)(f"{context}: {error}")


def _columns(connection: sqlite3.Connection) -> frozenset[tuple[str, str]]:
    return frozenset(
        connection.execute(
            "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c"
            " WHERE t.type = 'table'"
        )
    )


@cache
def _columns_after(scripts: tuple[str, ...]) -> frozenset[tuple[str, str]]:
    with closing(sqlite3.connect(":memory:")) as model:
        model.executescript(";".join(scripts))
        return _columns(model)


def check_format(connection: sqlite3.Connection, migrations: Sequence[str]) -> int:
    """The file's format version. Raises a StoreError if its tables are not that version's."""
    connection.execute("BEGIN")  # another process may be migrating it
    try:
        found: int = connection.execute("PRAGMA user_version").fetchone()[0]
        columns = _columns(connection)
    finally:
        connection.rollback()
    if found > len(migrations):
        raise LaterFormatError(
            f"it has format {found}, from a later release; this one knows {len(migrations)}"
        )
    if found < 0 or (found == 0 and columns):
        raise DamagedError("it is not a file of this program")
    if missing := _columns_after(tuple(migrations[:found])) - columns:
        raise DamagedError(f"its table {min(missing)[0]} is missing or incomplete")
    return found


def migrate(connection: sqlite3.Connection, migrations: Sequence[str], found: int) -> None:
    for version, script in enumerate(migrations[found:], found + 1):
        connection.executescript(f"BEGIN; {script}; PRAGMA user_version={version}; COMMIT")


def connect(path: Path, migrations: Sequence[str], *, pragmas: str = "") -> sqlite3.Connection:
    """Open the file and bring it up to date. Script n of `migrations` makes format version n."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        connection = sqlite3.connect(path, timeout=LOCK_SECONDS, check_same_thread=False)
    except (OSError, sqlite3.Error) as error:
        raise StoreError(f"cannot open {path}: {error}") from error
    try:
        found = check_format(connection, migrations)
        # First, for some pragmas (auto_vacuum) work only on a file that is still empty.
        connection.executescript(f"PRAGMA synchronous=FULL; {pragmas}; PRAGMA journal_mode=WAL")
        migrate(connection, migrations, found)
    except (sqlite3.Error, StoreError, UnicodeError) as error:
        connection.close()
        raise store_error(f"cannot open {path}", error) from error
    return connection


class Database:
    def __init__(self, path: Path, migrations: Sequence[str], *, pragmas: str = "") -> None:
        """Blocks: call it at the start, or in a thread."""
        self.path = path
        self._migrations, self._pragmas = migrations, pragmas
        self._connection = self._first_connection()
        self._thread = ThreadPoolExecutor(1, thread_name_prefix=path.stem)

    def _first_connection(self) -> sqlite3.Connection | None:
        return connect(self.path, self._migrations, pragmas=self._pragmas)

    async def run(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """Run `work` as one transaction, after all that was asked before. Raises StoreError."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, self._transact, work)

    async def query(self, sql: str, *parameters: object) -> list[Any]:
        return await self.run(lambda connection: connection.execute(sql, parameters).fetchall())

    def _transact(self, work: Callable[[sqlite3.Connection], T]) -> T:
        assert self._connection
        try:
            with self._connection:
                return work(self._connection)
        except sqlite3.Error as error:
            raise store_error(self.path.name, error) from error

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    async def close(self) -> None:
        await asyncio.get_running_loop().run_in_executor(self._thread, self._disconnect)
        self._thread.shutdown()
