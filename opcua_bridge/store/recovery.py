"""A database that never stops the bridge, and recovers by itself where it can.

| The file is                 | Reads | Writes | Until                                      |
|-----------------------------|-------|--------|--------------------------------------------|
| on a full or read-only disk | work  | fail   | the disk takes writes again                |
| locked by another program   | work  | fail   | the lock goes                              |
| from a later release        | fail  | fail   | it is replaced or moved away               |
| damaged, and not disposable | fail  | fail   | it is replaced or moved away               |
| damaged, and disposable     | work  | work   | (it is set aside, and a new file is begun) |
"""

import logging
import sqlite3
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import TypeVar

from opcua_bridge.store import disk, files, run_number
from opcua_bridge.store.database import (
    DamagedError,
    Database,
    LaterFormatError,
    StoreError,
    check_format,
    connect,
    error_name,
    migrate,
    store_error,
)

log = logging.getLogger(__name__)
T = TypeVar("T")

REOPEN_SECONDS = 1.0
"""Between the tries to write a file that is open for reading only."""
RESTORE_ADVICE = (
    "restore it from a backup (`opcua-bridge restore`), or move it away to go on without its data"
)
_DISK_ERRORS = ("FULL", "IOERR", "READONLY", "CANTOPEN", "BUSY", "PERM", "PROTOCOL")
_ERRORS = (sqlite3.Error, StoreError, UnicodeError)


def _write_nothing(connection: sqlite3.Connection) -> None:
    """A real write, to see that one works. SQLite opens a read-only file without a word."""
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    connection.execute(f"PRAGMA user_version={version}")


class RecoveringDatabase(Database):
    """It opens at its first use. Its private methods run in the file's thread."""

    def __init__(
        self, path: Path, migrations: Sequence[str], *, pragmas: str = "", disposable: bool = False
    ) -> None:
        super().__init__(path, migrations, pragmas=pragmas)
        self._disposable = disposable
        self.fault = ""
        """Why the last write failed, and what to do about it. Empty after one that worked."""
        self.warning = ""
        """What was lost without a file to show for it."""
        self.times_set_aside = 0
        self.generation = 0
        """Rises when another file takes its place: what was read before holds no longer."""
        self.vanished_at: float | None = None
        """When the file vanished, by `time.monotonic()`. None again once it is back."""
        self._read_only = self._closing = False
        self._reopen_at = 0.0
        self._identity = self._checked_identity = self._log_identity = files.MISSING
        self._log_header = b""
        self._refusal: tuple[object, StoreError] | None = None

    def _first_connection(self) -> None:
        return None

    async def probe(self) -> None:
        """Bring `fault` up to date. It writes only while there is a fault."""
        with suppress(StoreError):
            await self.run(self._probe)

    def _probe(self, connection: sqlite3.Connection) -> None:
        connection.execute("PRAGMA shrink_memory")  # or the cache would hide the file's state
        tables = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
        for (table,) in tables.fetchall():
            connection.execute(f'SELECT 1 FROM "{table}" NOT INDEXED LIMIT 1').fetchall()
        if self.fault:
            _write_nothing(connection)
            self.fault = ""

    def stop_waiting(self) -> None:
        """For a stop: a lock that has failed one write fails the others at once."""
        self._closing = True

    def _transact(self, work: Callable[[sqlite3.Connection], T]) -> T:
        connection = self._usable_connection()
        if self._closing and self.fault:
            connection.execute("PRAGMA busy_timeout=0")
        changes = connection.total_changes
        try:
            result = super()._transact(work)
        except DamagedError as error:
            self._on_damage(error)
            raise
        except StoreError as error:
            if error_name(error.__cause__) not in _DISK_ERRORS:
                raise
            if not self._read_only:
                self.fault = self._explain(error)
            raise StoreError(self.fault) from error
        if connection.total_changes > changes:
            self.fault = ""
            self._keep_run_number_in_log(connection)
        return result

    def _keep_run_number_in_log(self, connection: sqlite3.Connection) -> None:
        if not self._disposable and self._log_header != run_number.log_header(self.path):
            with suppress(sqlite3.Error):  # the work itself is committed
                _write_nothing(connection)
                self._log_header = run_number.log_header(self.path)

    def _explain(self, error: StoreError) -> str:
        if error_name(error.__cause__) == "BUSY":
            return f"{error}; close the program that has it open"
        cause = disk.obstacle(self.path)
        return f"{error}; {cause or 'see the kernel log for a failing disk'}"

    def _status(self) -> tuple[tuple[int, int], int, int]:
        """The file's identity first. It changes whenever the file does."""
        try:
            status = self.path.stat()
        except OSError:
            return files.MISSING, 0, 0
        return (status.st_dev, status.st_ino), status.st_size, status.st_ctime_ns

    def _usable_connection(self) -> sqlite3.Connection:
        has_lost_log = self._has_lost_log()
        if self._connection and (has_lost_log or files.identity(self.path) != self._identity):
            with suppress(sqlite3.Error):  # through the open files, wherever they are now
                self._connection.execute("PRAGMA wal_checkpoint(PASSIVE)")
        status = self._status()
        if self._connection and status[0] != self._identity:
            self._on_replacement(is_gone=status[0] == files.MISSING)
        elif self._connection and has_lost_log:
            log.warning("%s-wal was deleted while in use; a new one is begun", self.path)
            self._disconnect()
        elif self._connection and self._read_only and time.monotonic() >= self._reopen_at:
            self._reopen_at = time.monotonic() + REOPEN_SECONDS
            if not disk.obstacle(self.path):
                self._disconnect()
        if self._connection:
            return self._connection
        if self._refusal and self._refusal[0] == status:
            raise type(self._refusal[1])(self.fault)
        try:
            self._connection = self._open()
        except (DamagedError, LaterFormatError) as error:
            if isinstance(error, LaterFormatError) or not self._disposable:
                raise self._refuse(error) from error
            self._set_aside(error)
            self._connection = self._open()
        self._identity = files.identity(self.path)
        self._log_identity = files.identity(files.side_file(self.path, "-wal"))
        return self._connection

    def _has_lost_log(self) -> bool:
        if self._read_only or self._log_identity == files.MISSING:
            return False
        return files.identity(files.side_file(self.path, "-wal")) != self._log_identity

    def _on_replacement(self, *, is_gone: bool) -> None:
        """SQLite would go on writing to the deleted file."""
        # A directory that comes back brings its own log, which holds its latest data.
        has_old_log = not self._has_lost_log()
        self._disconnect()
        self.generation += 1
        self.vanished_at = time.monotonic() if is_gone else None
        if self._identity == files.MISSING:
            self.warning = ""  # the file is back, and nothing was written elsewhere meanwhile
        elif not self._read_only:
            self.warning = f"{self.path} was deleted or replaced while the bridge was running"
            log.error("%s", self.warning)
            with suppress(OSError):
                for suffix in files.SIDE_FILES if has_old_log else ():
                    files.side_file(self.path, suffix).unlink(missing_ok=True)

    def _refuse(self, error: StoreError) -> StoreError:
        later = isinstance(error, LaterFormatError)
        advice = "run that release, or restore a backup from before the upgrade"
        self.fault = f"{error}; {advice if later else RESTORE_ADVICE}"
        self._refusal = self._status(), error
        return type(error)(self.fault)

    def _on_damage(self, error: DamagedError) -> None:
        if self._disposable:
            self._set_aside(error)
        else:
            self._disconnect()
            self._checked_identity = files.MISSING
            raise self._refuse(error) from error

    def _set_aside(self, error: StoreError, *, only_log: bool = False) -> None:
        try:
            # Before the connection closes, which would otherwise write to the file.
            target = files.set_aside(self.path, only_log=only_log)
        except OSError as failure:
            self.fault = f"{error}; it cannot be set aside: {failure.strerror}"
            raise StoreError(self.fault) from failure
        finally:
            self._disconnect()
        self.generation += 1
        self.times_set_aside += 1
        if not only_log:
            log.error("%s; it is set aside as %s, and a new one is begun", error, target.name)

    def _open(self) -> sqlite3.Connection:
        if self._refusal:
            self._refusal, self._checked_identity = None, files.MISSING
            self.generation += 1
            if not self.path.exists():
                with suppress(OSError):  # a log that was left behind is kept as well
                    if files.size_of(files.side_file(self.path, "-wal")):
                        files.set_aside(self.path, only_log=True)
        is_new = not files.size_of(self.path)
        if not (is_new or self._disposable or self._checked_identity == files.identity(self.path)):
            self._check()
        try:
            connection = self._open_for_writing()
        except (DamagedError, LaterFormatError):
            raise
        except StoreError as error:
            self.fault = self._explain(error)
            if is_new and error_name(error.__cause__) in ("FULL", "IOERR"):
                with suppress(OSError):  # or the next start would take it for an emptied file
                    files.remove(self.path)
            connection = self._open_for_reading()
            self._read_only, self._reopen_at = True, time.monotonic() + REOPEN_SECONDS
        else:
            self._read_only, self.fault = False, ""
        return connection

    def _open_for_writing(self) -> sqlite3.Connection:
        connection = connect(self.path, self._migrations, pragmas=self._pragmas)
        try:
            _write_nothing(connection)
            if not self._disposable:
                run_number.begin_run(connection)
                self._log_header = run_number.log_header(self.path)
        except sqlite3.Error as error:
            if error_name(error) != "BUSY":
                connection.close()
                raise store_error(f"cannot write to {self.path}", error) from error
        return connection

    def _open_for_reading(self) -> sqlite3.Connection:
        """A file that is missing, or that needs a migration, is stood in for by one in memory."""
        connection = sqlite3.connect(":memory:", check_same_thread=False)
        try:
            found = 0
            if files.identity(self.path) != files.MISSING and (
                files.size_of(self.path) or not self.path.is_file()
            ):
                with closing(files.open_for_reading(self.path)) as stored:
                    found = check_format(stored, self._migrations)
                    if found < len(self._migrations):
                        stored.backup(connection)
            if found == len(self._migrations):
                connection.close()
                return files.open_for_reading(self.path)
            migrate(connection, self._migrations, found)
            connection.execute("PRAGMA query_only=ON")
        except _ERRORS as error:
            connection.close()
            raise StoreError(self.fault) from error
        return connection

    def _check(self) -> None:
        """Before it is opened for writing, which would merge a foreign log into it for good."""
        error = self._find_damage(with_log=True)
        has_log = files.size_of(files.side_file(self.path, "-wal"))
        if isinstance(error, DamagedError) and has_log and not self._find_damage(with_log=False):
            self._set_aside(error, only_log=True)
            self.warning = (
                f"{self.path}-wal did not belong to {self.path.name}, and was set aside; "
                "put a backup back with `opcua-bridge restore`, not by copying"
            )
            log.error("%s", self.warning)
        elif isinstance(error, DamagedError | LaterFormatError):
            raise error
        elif error:
            return
        self._checked_identity = files.identity(self.path)

    def _find_damage(self, *, with_log: bool) -> StoreError | None:
        try:
            if with_log:
                run_number.check_log(self.path)
            with closing(files.open_for_reading(self.path, with_log=with_log)) as connection:
                check_format(connection, self._migrations)
                files.check_integrity(connection)
        except _ERRORS as error:
            return store_error(f"cannot open {self.path}", error)
        return None
