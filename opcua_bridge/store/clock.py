"""The latest known time, kept across restarts."""

import asyncio
import logging
from typing import NoReturn

from opcua_bridge.model import LogOnce
from opcua_bridge.model.clock import Clock
from opcua_bridge.store.database import Database, StoreError

log = logging.getLogger(__name__)

SAVE_SECONDS = 300.0
"""The stored time is at most this far from the latest known one."""
_LOOK_SECONDS = 1.0
_RETRY_SECONDS = 30.0

# A file from before this table has only the times of what it holds.
_LATEST = """SELECT coalesce(
    (SELECT latest FROM clock),
    max(coalesce((SELECT time FROM audit ORDER BY id DESC LIMIT 1), 0),
        coalesce((SELECT time FROM data_sets ORDER BY rowid DESC LIMIT 1), 0))
), EXISTS (SELECT * FROM clock)"""


class ClockStore:
    def __init__(self, database: Database, clock: Clock) -> None:
        self._database = database
        self._clock = clock
        self._stored = 0.0
        self._log_once = LogOnce(log)

    async def load(self) -> None:
        try:
            ((latest, recorded),) = await self._database.query(_LATEST)
        except StoreError as error:
            log.error("cannot read the last known time: %s", error)
            return
        if isinstance(latest, int | float):
            self._clock.latest, self._clock.is_recorded = latest, bool(recorded)
            self._stored = latest if recorded else 0.0

    async def run(self) -> NoReturn:
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            moved = self._clock.latest - self._stored
            if not 0 <= moved < SAVE_SECONDS and not await self.save():
                await asyncio.sleep(_RETRY_SECONDS)

    async def save(self) -> bool:
        latest = self._clock.latest
        if latest != self._stored:
            try:
                await self._database.query("REPLACE INTO clock VALUES (1, ?)", latest)
            except StoreError as error:
                self._log_once(logging.ERROR, f"cannot store the time: {error}")
                return False
            self._log_once.reset()
            self._stored = latest
        return True
