"""Data sets and programs, by device and name, with their earlier versions."""

import asyncio
import hashlib
import json
import sqlite3
import time
from collections.abc import Mapping
from dataclasses import dataclass

from opcua_bridge.model import CommandError, Quality
from opcua_bridge.store import disk
from opcua_bridge.store.database import Database, StoreError

SIZE_LIMIT = 2 * 1024 * 1024
NAME_LIMIT = 64
NAMES_KEPT = 1000
"""Names for one device, deleted ones apart."""
DELETED_KEPT = 1000
"""Deleted names for one device. Beyond that, those stored longest ago go for good."""
VERSIONS_KEPT = 20
NOTE_LIMIT = 500

_NEWEST = """
    version = (SELECT max(version) FROM data_sets WHERE device = d.device AND name = d.name)
"""


@dataclass(frozen=True)
class Version:
    name: str
    version: int
    time: float
    source: str
    """Who or what stored it."""
    sha256: str
    size: int
    deleted: bool
    notes: Mapping[str, str]
    """What a protocol keeps beside the data, such as a handling device's checksum."""


def check_name(name: str) -> None:
    if not 0 < len(name) <= NAME_LIMIT or not name.isprintable() or name != name.strip():
        raise CommandError(
            Quality.BadInvalidArgument,
            f"a data set's name has 1 to {NAME_LIMIT} printable characters, and no outer blanks",
        )


def _exists(connection: sqlite3.Connection, device: str, name: str) -> bool:
    sql = "SELECT 1 FROM data_sets WHERE device = ? AND name = ?"
    return connection.execute(sql, (device, name)).fetchone() is not None


def _require(connection: sqlite3.Connection, device: str, name: str) -> None:
    if not _exists(connection, device, name):
        raise CommandError(Quality.BadNotFound, f"{device} has no data set {name!r}")


class DataSetStore:
    """A refusal is a CommandError; a failing disk is a StoreError."""

    def __init__(self, database: Database) -> None:
        self._database = database
        # Or hundreds of reads queue in the file's thread, and lie in memory together.
        self._reading = asyncio.Lock()

    async def put(self, device: str, name: str, data: bytes, source: str, **notes: str) -> None:
        """Store a new version, whole or not at all. The same content again adds none."""
        check_name(name)
        if len(data) > SIZE_LIMIT:
            raise CommandError(Quality.BadOutOfRange, f"a data set has at most {SIZE_LIMIT} bytes")

        def insert(connection: sqlite3.Connection) -> None:
            digest, noted = hashlib.sha256(data).hexdigest(), json.dumps(notes, sort_keys=True)
            version, deleted, *content = connection.execute(
                "SELECT version, deleted, data = ?, notes FROM data_sets"
                " WHERE device = ? AND name = ? ORDER BY version DESC LIMIT 1",
                (data, device, name),
            ).fetchone() or (0, True)
            if not deleted and content == [True, noted]:
                return
            (names,) = connection.execute(
                f"SELECT count(*) FROM data_sets d WHERE device = ? AND NOT deleted AND {_NEWEST}",
                (device,),
            ).fetchone()
            if deleted and names >= NAMES_KEPT:
                raise CommandError(
                    Quality.BadResourceUnavailable, f"a device has at most {NAMES_KEPT} data sets"
                )
            space = disk.measure(self._database.path.parent)
            if space.free - len(data) < space.reserve / 2:
                raise CommandError(
                    Quality.BadResourceUnavailable,
                    "the disk is nearly full, and the rest is kept for the audit",
                )
            connection.execute(
                "INSERT INTO data_sets VALUES (?, ?, ?, ?, ?, ?, ?, 0, ?)",
                (device, name, version + 1, time.time(), source, digest, noted, data),
            )
            connection.execute(
                "DELETE FROM data_sets WHERE device = ? AND name = ? AND version <= ?",
                (device, name, version + 1 - VERSIONS_KEPT),
            )

        await self._database.run(insert)

    async def get(
        self, device: str, name: str, version: int | None = None
    ) -> tuple[Version, bytes]:
        """The current content, or that of a `version`, which may be a deleted one."""
        check_name(name)
        found = await self.versions(device, name)
        if version is None:
            found = [newest for newest in found[:1] if not newest.deleted]
        else:
            found = [entry for entry in found if entry.version == version]
        async with self._reading:
            rows = await self._database.query(
                "SELECT data FROM data_sets WHERE device = ? AND name = ? AND version = ?",
                device,
                name,
                found[0].version if found else None,
            )
        if not rows:
            which = repr(name) if version is None else f"{name!r} in version {version}"
            raise CommandError(Quality.BadNotFound, f"{device} has no data set {which}")
        data: bytes = rows[0][0]
        if hashlib.sha256(data).hexdigest() != found[0].sha256:
            raise StoreError(f"the data set {name!r} of {device} does not match its checksum")
        return found[0], data

    async def delete(self, device: str, name: str) -> None:
        """Take the name off the list. Its versions stay, to be restored."""
        check_name(name)

        def mark(connection: sqlite3.Connection) -> None:
            if not connection.execute(
                "UPDATE data_sets AS d SET deleted = 1"
                f" WHERE device = ? AND name = ? AND NOT deleted AND {_NEWEST}",
                (device, name),
            ).rowcount:
                raise CommandError(Quality.BadNotFound, f"{device} has no data set {name!r}")
            connection.execute(
                "DELETE FROM data_sets WHERE device = :device AND name IN ("
                f" SELECT name FROM data_sets d WHERE device = :device AND deleted AND {_NEWEST}"
                " AND name != :name ORDER BY time DESC LIMIT -1 OFFSET :others)",
                {"device": device, "name": name, "others": DELETED_KEPT - 1},
            )
            connection.execute(
                "DELETE FROM data_set_notes WHERE device = :device"
                " AND name NOT IN (SELECT name FROM data_sets WHERE device = :device)",
                {"device": device},
            )

        await self._database.run(mark)

    async def rename(self, device: str, name: str, new_name: str) -> None:
        """All versions and the note go to a name that is not in use."""
        check_name(name)
        check_name(new_name)

        def move(connection: sqlite3.Connection) -> None:
            _require(connection, device, name)
            if _exists(connection, device, new_name):
                cause = f"{device} has a data set {new_name!r} already, perhaps a deleted one"
                raise CommandError(Quality.BadInvalidArgument, cause)
            for table in ("data_sets", "data_set_notes"):
                connection.execute(
                    f"UPDATE OR REPLACE {table} SET name = ? WHERE device = ? AND name = ?",
                    (new_name, device, name),
                )

        await self._database.run(move)

    async def set_note(self, device: str, name: str, note: str) -> None:
        check_name(name)
        if len(note) > NOTE_LIMIT or not note.isprintable():
            cause = f"a note has at most {NOTE_LIMIT} printable characters"
            raise CommandError(Quality.BadInvalidArgument, cause)

        def write(connection: sqlite3.Connection) -> None:
            _require(connection, device, name)
            sql = "INSERT OR REPLACE INTO data_set_notes VALUES (?, ?, ?)"
            connection.execute(sql, (device, name, note))

        await self._database.run(write)

    async def devices(self) -> set[str]:
        """Those that have any data set."""
        return {
            name for (name,) in await self._database.query("SELECT DISTINCT device FROM data_sets")
        }

    async def user_notes(self, device: str) -> dict[str, str]:
        """What people have noted, by the data set's name."""
        sql = "SELECT name, note FROM data_set_notes WHERE device = ?"
        return dict(await self._database.query(sql, device))

    async def origins(self, sha256: str) -> list[tuple[str, float]]:
        """The devices that have sent this very content, and when, going by the versions kept."""
        rows = await self._database.query(
            "SELECT device, min(time) FROM data_sets WHERE sha256 = ?"
            " AND (source LIKE 'uploaded by %' OR source = 'saved by the machine')"
            " GROUP BY device ORDER BY 2 DESC",
            sha256,
        )
        return [(device, at) for device, at in rows]

    async def current(self, device: str, *, deleted: bool = False) -> list[Version]:
        """The newest version of each name, by name."""
        found = await self._select(f"device = ? AND {_NEWEST} ORDER BY name", device)
        return [entry for entry in found if deleted or not entry.deleted]

    async def versions(self, device: str, name: str) -> list[Version]:
        """Newest first."""
        return await self._select("device = ? AND name = ? ORDER BY version DESC", device, name)

    async def _select(self, where: str, *parameters: str) -> list[Version]:
        rows = await self._database.query(
            "SELECT name, version, time, source, sha256, length(data), deleted, notes"
            f" FROM data_sets d WHERE {where}",
            *parameters,
        )
        return [
            Version(name, version, at, source, digest, size, bool(deleted), json.loads(notes))
            for name, version, at, source, digest, size, deleted, notes in rows
        ]
