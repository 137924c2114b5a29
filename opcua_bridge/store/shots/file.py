"""`shots.db` as the event loop sees it."""

import asyncio
import sqlite3
import zlib
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from sqlite3 import Connection
from typing import TypeVar

from opcua_bridge.config.cells import ShotsConfig
from opcua_bridge.store import files
from opcua_bridge.store.batching import BatchDatabase, measure_file
from opcua_bridge.store.database import DamagedError, StoreError, check_format, store_error
from opcua_bridge.store.shots import archive, names, queries
from opcua_bridge.store.shots.archive import Archive
from opcua_bridge.store.shots.format import FILE_NAME, MIGRATIONS
from opcua_bridge.store.shots.queries import Selection
from opcua_bridge.store.shots.record import Curve, Record, Reference

T = TypeVar("T")

_PAGE = 500


class _Reader(BatchDatabase):
    def _usable_connection(self) -> Connection:
        try:
            self._connection = self._connection or files.open_for_reading(self.path)
            check_format(self._connection, MIGRATIONS)
        except sqlite3.Error as error:
            raise store_error(f"cannot read {self.path}", error) from error
        return self._connection

    def _on_damage(self, error: DamagedError) -> None:
        """That is the running bridge's job."""


class ShotFile:
    """It is opened on first use. Every method raises OSError."""

    def __init__(self, config: ShotsConfig, directory: Path, *, read_only: bool = False) -> None:
        """With `read_only` it changes nothing, and so sets no damaged file aside."""
        self._config = config
        self._directory = directory
        self._database = (_Reader if read_only else BatchDatabase)(
            directory / FILE_NAME, MIGRATIONS
        )
        self._archive: Archive | None = None
        self._generation = 0
        # One reader at a time, so that a shot never queues behind many.
        self._reading = asyncio.Lock()
        self.size = 0

    @property
    def times_set_aside(self) -> int:
        """How often the file was damaged, and a new one was begun."""
        return self._database.times_set_aside

    async def close(self) -> None:
        await self._database.close()

    async def _write(self, work: Callable[[Connection, Archive], T]) -> T:
        def with_archive(connection: Connection) -> T:
            if self._archive is None or self._generation != self._database.generation:
                self._archive = Archive(connection, self._directory, self._config)
                self._generation = self._database.generation
            result = work(connection, self._archive)
            self.size = measure_file(connection).file
            return result

        return await self._database.run(with_archive)

    async def _read(self, work: Callable[[Connection], T]) -> T:
        try:
            async with self._reading:
                return await self._database.run(work)
        except zlib.error as error:
            raise StoreError(f"{FILE_NAME}: a stored shot is damaged: {error}") from error

    async def add(self, cell: str, record: Record, curves: Sequence[Curve] = ()) -> None:
        """When this returns, the shot survives a kill. A cell's numbers must rise."""
        await self._write(lambda connection, file: file.add(connection, cell, record, curves))

    async def prune(self, *, by_age: bool = True) -> bool:
        """See `Archive.prune`."""
        return await self._write(lambda connection, file: file.prune(connection, by_age=by_age))

    async def rename(self, renames: Mapping[str, str]) -> None:
        """What is stored under an old name of a cell or a device goes to its new one."""
        if await asyncio.to_thread((self._directory / FILE_NAME).exists):
            await self._database.run(lambda connection: names.rename(connection, renames))

    async def last_number(self, cell: str) -> int:
        return await self._read(lambda connection: queries.last_number(connection, cell))

    async def page(self, wanted: Selection, limit: int, *, backward: bool = True) -> list[Record]:
        """By their numbers. `backward`: the newest first."""
        return await self._read(lambda at: queries.page(at, wanted, limit, backward=backward))

    async def record(self, cell: str, number: int) -> Record | None:
        found = await self.page(Selection(cell, first=number, last=number), 1)
        return found[0] if found else None

    async def export(self, wanted: Selection) -> tuple[list[str], AsyncIterator[list[Record]]]:
        """The names of all columns, and the shots that are stored now in pages, oldest first."""
        wanted = replace(wanted, last=min(wanted.last, await self.last_number(wanted.cell)))

        async def pages(left: Selection) -> AsyncIterator[list[Record]]:
            while records := await self.page(left, _PAGE, backward=False):
                yield records
                left = left.beyond(records[-1])

        return await self._read(lambda at: queries.column_names(at, wanted)), pages(wanted)

    async def jobs(self, cell: str) -> list[str]:
        return await self._read(lambda connection: queries.jobs(connection, cell))

    async def curves(self, cell: str, number: int, only: str | None = None) -> list[Curve]:
        return await self._read(lambda connection: queries.curves(connection, cell, number, only))

    async def reference(self, cell: str, part: str) -> Reference | None:
        return await self._read(lambda connection: queries.reference(connection, cell, part))

    async def set_reference(self, cell: str, reference: Reference) -> None:
        """Raises ValueError if the cell has too many."""
        await self._database.run(lambda at: archive.set_reference(at, cell, reference))

    async def clear_reference(self, cell: str, part: str) -> bool:
        """Returns whether the part had one."""
        return await self._database.run(lambda at: archive.clear_reference(at, cell, part))
