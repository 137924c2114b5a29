"""A database as files: reading it without a change, checking it, and setting it aside.

Everything here blocks.
"""

import sqlite3
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

from opcua_bridge.store.database import LOCK_SECONDS, DamagedError, error_name

SIDE_FILES = ("-wal", "-shm", "-journal")
"""What SQLite keeps beside a database. They belong to that very file, and damage any other."""
LOCK_FILE = "bridge.lock"
UNFINISHED_RESTORE = "restore.unfinished"
REPLACED = "replaced-"
"""How the directories begin that keep what a restore has replaced."""
DAMAGED_MARK = ".damaged-"
DAMAGED_KEPT = 2
"""For each database: the newest and the largest. A failing disk would fill up with more."""
MISSING = (0, 0)
"""The identity of a file that does not exist."""


def identity(path: Path) -> tuple[int, int]:
    """The device and the inode. Two disks may use the same inode number."""
    try:
        status = path.stat()
    except OSError:
        return MISSING
    return status.st_dev, status.st_ino


def size_of(path: Path) -> int:
    """0 if there is no such file."""
    try:
        return path.stat().st_size
    except OSError:
        return 0


def side_file(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def open_for_reading(path: Path, *, with_log: bool = True) -> sqlite3.Connection:
    """Changes nothing in the file, and works on a full or read-only disk. Raises sqlite3.Error."""
    if with_log:
        try:
            return _open(path, "mode=ro")
        except sqlite3.Error as error:
            if error_name(error) not in ("CANTOPEN", "READONLY", "IOERR", "FULL"):
                raise
        # The log's index cannot be made on disk, so nobody else has the file open either.
        if size_of(side_file(path, "-wal")):
            return _open(path, "mode=ro&vfs=unix-none", "PRAGMA locking_mode=EXCLUSIVE")
    return _open(path, "mode=ro&immutable=1")


def _open(path: Path, options: str, pragma: str = "") -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?{options}"
    connection = sqlite3.connect(uri, timeout=LOCK_SECONDS, uri=True, check_same_thread=False)
    try:
        connection.execute(pragma)
        connection.execute("SELECT count(*) FROM sqlite_master").fetchall()
    except BaseException:
        connection.close()
        raise
    return connection


def check_integrity(connection: sqlite3.Connection) -> None:
    """Reads the whole file. Raises DamagedError or sqlite3.Error."""
    (verdict,) = connection.execute("PRAGMA integrity_check(1)").fetchone()
    if verdict != "ok":
        raise DamagedError(f"it is damaged ({verdict.splitlines()[-1]})")


def unused_name(path: Path, mark: str) -> Path:
    """`path` with the mark and the time behind it."""
    stem = f"{path.name}{mark}{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}"
    names = (path.with_name(f"{stem}.{number}" if number else stem) for number in count())
    return next(name for name in names if not (name.exists() or side_file(name, "-wal").exists()))


def set_aside(path: Path, *, only_log: bool = False) -> Path:
    """Give a database and its side files another name, which is returned. Raises OSError."""
    older = sorted(damaged_files(path.parent, path.name), key=size_of)
    target = unused_name(path, DAMAGED_MARK)
    for suffix in (*SIDE_FILES, *([] if only_log else [""])):
        with suppress(FileNotFoundError):
            side_file(path, suffix).rename(side_file(target, suffix))
    side_file(target, "-shm").unlink(missing_ok=True)
    for old in older[: max(0, len(older) + 1 - DAMAGED_KEPT)]:
        with suppress(OSError):
            remove(old)
    return target


def remove(path: Path) -> None:
    for suffix in (*SIDE_FILES, ""):
        side_file(path, suffix).unlink(missing_ok=True)


def damaged_files(directory: Path, name: str = "*") -> list[Path]:
    """What was set aside. A log is listed only if it was set aside without its database."""
    found = set(directory.glob(f"{name}{DAMAGED_MARK}*"))
    return sorted(found - {side_file(path, suffix) for path in found for suffix in SIDE_FILES})
