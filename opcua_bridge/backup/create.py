"""Making a backup, beside a running bridge or without one."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from opcua_bridge.access import users
from opcua_bridge.access.files import sync_directory
from opcua_bridge.backup import archive
from opcua_bridge.backup.places import Places
from opcua_bridge.store import files, run_number, schema
from opcua_bridge.store.database import DamagedError, check_format, store_error

MAIN_FILE = f"state/{schema.FILE_NAME}"


def back_up(places: Places, target: Path, warn: Callable[[str], None]) -> archive.Manifest:
    """`target` is replaced only by an archive that was read back whole. Raises OSError."""
    sources = places.files()
    if target.resolve() in {path.resolve() for path in (*sources.values(), places.config)}:
        raise OSError(f"{target} is a file of the bridge; give the backup another name")
    if target.exists() and not target.is_file():
        raise OSError(f"{target} is not a regular file")
    if not target.absolute().parent.is_dir():
        raise OSError(f"there is no directory {target.parent}")
    if not sources:
        raise OSError(f"there is nothing to back up in {places.state} and {places.certificates}")
    users.Users(places.state).read()
    # Beside the target: the system's temporary directory is often in memory, and small.
    with tempfile.TemporaryDirectory(prefix=".backup-", dir=target.absolute().parent) as scratch:
        copies = {}
        for number, (name, source) in enumerate(sources.items()):
            copy = Path(scratch, str(number))
            try:
                if _copy(source, copy, is_main=name == MAIN_FILE):
                    copies[name] = copy
            except DamagedError as error:
                if name == MAIN_FILE:
                    raise
                warn(f"{error}; it is left out")
        draft = Path(scratch, "archive")
        with draft.open("wb") as file:
            draft.chmod(0o600)
            archive.write(file, copies)
            file.flush()
            os.fsync(file.fileno())
        manifest = archive.read(draft)
        draft.replace(target)
    sync_directory(target.absolute().parent)
    return manifest


def _copy(source: Path, copy: Path, *, is_main: bool) -> bool:
    """False for what is part of a database, or has gone meanwhile."""
    if source.name.endswith(tuple(f".db{suffix}" for suffix in files.SIDE_FILES)):
        return False
    try:
        if source.suffix == ".db":
            _snapshot(source, copy, is_main=is_main)
        else:
            shutil.copyfile(source, copy)
        shutil.copymode(source, copy)
    except FileNotFoundError:
        return False
    return True


def _snapshot(source: Path, copy: Path, *, is_main: bool) -> None:
    """The database at one moment, with what its log holds. Its format stays as it is."""
    try:
        if is_main:
            run_number.check_log(source)
        with closing(sqlite3.connect(copy)) as snapshot:
            snapshot.execute("PRAGMA synchronous=OFF")
            with closing(files.open_for_reading(source)) as live:
                live.backup(snapshot)
            files.check_integrity(snapshot)
            (version,) = snapshot.execute("PRAGMA user_version").fetchone()
            if is_main and not version:
                raise DamagedError("it is empty")
            if is_main and version <= len(schema.MIGRATIONS):
                check_format(snapshot, schema.MIGRATIONS)
    except (sqlite3.Error, DamagedError, UnicodeError) as error:
        raise store_error(f"cannot back up {source}", error) from error
