"""Telling whether a write-ahead log belongs to the database beside it. Everything here blocks.

SQLite applies any log that it finds, and the mixture may well pass its integrity check. So the
database's header has a run number (the `application_id`), which each start raises twice, each time
after a checkpoint. A log is therefore at most one ahead of its own database, and at least two ahead
of a copy that was made before the start.
"""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from opcua_bridge.store import files
from opcua_bridge.store.database import DamagedError

_LOG_HEADER_BYTES = 32
_RANGE = 2**31


def _number(connection: sqlite3.Connection) -> int:
    number: int = connection.execute("PRAGMA application_id").fetchone()[0]
    return number


def begin_run(connection: sqlite3.Connection) -> None:
    """Raises sqlite3.Error. While a reader holds the checkpoint up, the number stays as it is."""
    for _ in range(2):
        busy, frames, copied = connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
        if busy or copied != frames:
            return
        connection.execute(f"PRAGMA application_id={(_number(connection) + 1) % _RANGE}")


def log_header(path: Path) -> bytes:
    """It changes whenever SQLite begins the log anew, which then lacks the run number."""
    try:
        with files.side_file(path, "-wal").open("rb", buffering=0) as log:
            return log.read(_LOG_HEADER_BYTES)
    except OSError:
        return b""


def check_log(path: Path) -> None:
    """Raises DamagedError if the log is certainly that of another copy of the database."""

    def read(*, with_log: bool) -> int:
        with closing(files.open_for_reading(path, with_log=with_log)) as connection:
            return _number(connection)

    if not (files.size_of(path) and log_header(path)):
        return
    with suppress(sqlite3.Error, UnicodeError):
        # Twice, because a bridge may be starting meanwhile.
        own, logged, again = (read(with_log=each) for each in (False, True, False))
        if own == again and (logged - own) % _RANGE > 1:
            raise DamagedError(f"{path}-wal belongs to another copy of {path.name}")
