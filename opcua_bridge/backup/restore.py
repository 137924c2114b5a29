"""Putting a backup back: all of it, or nothing.

The directories themselves stay, for they are often mount points. So each file is unpacked inside
its directory, and is then moved into place.
"""

import asyncio
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack, closing
from pathlib import Path

from opcua_bridge.access.files import adopt, make_directory, sync_directory
from opcua_bridge.backup import archive
from opcua_bridge.backup.create import MAIN_FILE
from opcua_bridge.backup.places import Places
from opcua_bridge.model import AuditEntry
from opcua_bridge.store import files, schema
from opcua_bridge.store.audit import AuditStore
from opcua_bridge.store.database import Database, StoreError, check_format, store_error


def restore(
    places: Places, source: Path, manifest: archive.Manifest, entry: AuditEntry
) -> list[Path]:
    """Returns the directories that keep what was replaced. The caller holds the state's lock."""
    present = places.files()
    # What is the same stays, so certificates may be mounted read-only.
    same = {
        name
        for name, path in present.items()
        if path.suffix != ".db" and manifest.checksums.get(name) == archive.checksum(path)
    }
    coming = [name for name in manifest.checksums if name not in same]
    going = [name for name in present if name not in same]
    going += [name for name in coming if name not in present and os.path.lexists(places.path(name))]
    with ExitStack() as stack:
        scratch = {}
        for root in set(map(places.root, coming)):
            make_directory(root)
            made = tempfile.TemporaryDirectory(prefix=".restore-", dir=root)
            scratch[root] = Path(stack.enter_context(made))
        drafts = {name: scratch[places.root(name)] / str(n) for n, name in enumerate(coming)}
        if archive.read(source, drafts) != manifest:
            raise OSError(f"{source} has changed meanwhile")
        if MAIN_FILE in drafts:
            asyncio.run(_record(drafts[MAIN_FILE], entry))
        kept = {
            root: files.unused_name(root / files.REPLACED, "")
            for root in dict.fromkeys(map(places.root, going))
        }
        moves = [
            (places.path(name), kept[places.root(name)] / name.partition("/")[2]) for name in going
        ]
        moves += [(draft, places.path(name)) for name, draft in drafts.items()]
        _move_all(moves, places.state / files.UNFINISHED_RESTORE, kept.values())
    return list(kept.values())


async def _record(path: Path, entry: AuditEntry) -> None:
    """Audit the restore. The file is not migrated: an earlier release may be about to use it."""
    try:
        with closing(files.open_for_reading(path, with_log=False)) as connection:
            version = check_format(connection, schema.MIGRATIONS)
    except (sqlite3.Error, StoreError) as error:
        raise store_error(f"cannot use the backup's {schema.FILE_NAME}", error) from error
    database = Database(path, schema.MIGRATIONS[:version])
    try:
        await AuditStore(database).add(entry)
    finally:
        await database.close()


def _move_all(moves: list[tuple[Path, Path]], marker: Path, kept: Iterable[Path]) -> None:
    """After a kill or a power cut the marker stays, and the bridge warns of it."""
    was_marked, done = marker.exists(), []
    marker.touch()
    try:
        for origin, target in moves:
            make_directory(target.parent)
            shutil.move(origin, target)
            done.append((origin, target))
            adopt(target)
    except BaseException:
        for origin, target in reversed(done):
            shutil.move(target, origin)
        for directory in kept:
            shutil.rmtree(directory, ignore_errors=True)
        if not was_marked:
            marker.unlink()
        raise
    for directory in {path.parent for move in moves for path in move}:
        sync_directory(directory)
    marker.unlink()
