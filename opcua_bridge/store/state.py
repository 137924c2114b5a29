"""The state directory's main file, with all that it holds."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

from opcua_bridge.store import files, schema
from opcua_bridge.store.audit import AuditStore
from opcua_bridge.store.catalog import Catalog
from opcua_bridge.store.database import StoreError
from opcua_bridge.store.datasets import DataSetStore
from opcua_bridge.store.held import HeldStore
from opcua_bridge.store.recovery import RecoveringDatabase
from opcua_bridge.store.renaming import Renames, rename_devices

log = logging.getLogger(__name__)


class State:
    def __init__(self, database: RecoveringDatabase) -> None:
        self.database = database
        self.directory = database.path.parent
        self.audit = AuditStore(database)
        self.catalog = Catalog(database)
        self.data_sets = DataSetStore(database)
        self.held = HeldStore(database)
        self.renamers: list[Callable[[Renames], Awaitable[None]]] = [self._rename]
        """One for each store that keeps something by device. It may raise OSError."""
        self._renames: Renames = {}
        self.renaming_failed = False

    @classmethod
    async def open(
        cls, directory: Path, renames: Renames | None = None, *, has_run: bool = False
    ) -> Self:
        """A file that cannot be used does not stop the start: see `database.fault`."""
        database = RecoveringDatabase(directory / schema.FILE_NAME, schema.MIGRATIONS)
        database.warning = await asyncio.to_thread(find_loss, database.path, has_run=has_run)
        if database.warning:
            log.error("%s", database.warning)
        state = cls(database)
        with suppress(StoreError):
            await state.catalog.load()
            await state.held.load()
        await state.rename(renames or {})
        return state

    async def rename(self, renames: Renames | None = None) -> None:
        """Apply the config's `previous_names`. Without an argument, try the last ones again."""
        self._renames = self._renames if renames is None else renames
        failed = False
        for rename in self.renamers if self._renames else ():
            try:
                await rename(self._renames)
            except OSError:
                failed = True
        self.renaming_failed = failed

    async def _rename(self, renames: Renames) -> None:
        self.catalog.rename(renames)
        self.held.rename(renames)
        for old in await self.database.run(lambda connection: rename_devices(connection, renames)):
            log.info("what was stored as %s now belongs to %s", old, renames[old])

    async def close(self) -> None:
        self.database.stop_waiting()
        await self.catalog.save()
        await self.database.close()


def find_loss(path: Path, *, has_run: bool = False) -> str:
    """Say so if the file is empty or missing, though the directory has been in use.

    With `has_run`, the server's certificate shows that, even if the whole directory is empty.
    """
    if files.size_of(path):
        return ""
    with suppress(OSError):
        if files.size_of(files.side_file(path, "-wal")):
            files.set_aside(path, only_log=True)  # SQLite would delete it
        elif not path.exists() and not any(map(files.size_of, path.parent.glob("*.db"))):
            if not has_run:
                return ""
            return (
                f"{path} was missing at the start, though the certificate has been used before; "
                "unless this is the first start, mount its disk or use `opcua-bridge restore`"
            )
        return (
            f"{path} was {'empty' if path.exists() else 'missing'} at the start, so the data sets "
            "and the audit trail are gone; to get them back, use `opcua-bridge restore`"
        )
    return ""
