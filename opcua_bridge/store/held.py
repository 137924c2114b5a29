"""What clients gave the bridge to hold for a device, because the device has no place for it."""

import json
import logging
from collections.abc import Mapping
from typing import Any

from opcua_bridge.store.database import Database

log = logging.getLogger(__name__)


class HeldStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._values: dict[str, Mapping[str, Any]] = {}

    async def load(self) -> None:
        loaded: dict[str, Mapping[str, Any]] = {}
        for device, text in await self._database.query("SELECT device, data FROM held_values"):
            try:
                loaded[device] = dict(json.loads(text).items())
            except (ValueError, AttributeError) as error:
                log.warning("what the bridge held for %s is damaged (%r)", device, error)
        self._values = loaded

    async def save_all(self) -> None:
        """The file is another one now. What it holds already stays. Raises StoreError."""
        rows = [(device, json.dumps(values)) for device, values in self._values.items()]
        add = "INSERT OR IGNORE INTO held_values VALUES (?, ?)"
        await self._database.run(lambda connection: connection.executemany(add, rows))
        await self.load()

    def rename(self, renames: Mapping[str, str]) -> None:
        """In memory; the table's rows are renamed with all others."""
        for old, new in renames.items():
            if old in self._values:
                self._values.setdefault(new, self._values.pop(old))

    def of(self, device: str) -> Mapping[str, Any]:
        return self._values.get(device, {})

    async def save(self, device: str, values: Mapping[str, Any]) -> None:
        """Returns when they are on the disk. Raises StoreError."""
        await self._database.query(
            "REPLACE INTO held_values VALUES (?, ?)", device, json.dumps(values)
        )
        self._values[device] = values
