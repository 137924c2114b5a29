"""The state directory's main file, with all that it holds."""

import asyncio
from pathlib import Path
from typing import Self

from opcua_bridge.store import schema
from opcua_bridge.store.audit import AuditStore
from opcua_bridge.store.catalog import Catalog
from opcua_bridge.store.database import Database
from opcua_bridge.store.datasets import DataSetStore


class State:
    def __init__(self, database: Database) -> None:
        self.database = database
        self.directory = database.path.parent
        self.audit = AuditStore(database)
        self.catalog = Catalog(database)
        self.data_sets = DataSetStore(database)

    @classmethod
    async def open(cls, directory: Path) -> Self:
        """Raises StoreError."""
        path = directory / schema.FILE_NAME
        state = cls(await asyncio.to_thread(Database, path, schema.MIGRATIONS))
        await state.catalog.load()
        return state

    async def close(self) -> None:
        await self.catalog.save()
        await self.database.close()
