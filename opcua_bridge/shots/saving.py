"""Hands the records of all cells to their file, and shows how that goes."""

import asyncio
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from opcua_bridge.model import CommandError, Quality, ServiceState
from opcua_bridge.store.shots import Curve, Record, ShotFile

log = logging.getLogger(__name__)

WAITING_LIMIT = 200
"""Records that may wait in memory for a slow disk."""


class Saver:
    def __init__(self, file: ShotFile) -> None:
        self.file = file
        self.state = ServiceState(
            "shots", counters={"records": 0, "dropped": 0, "set_aside": 0}, gauges={"bytes": 0}
        )
        self._writes: set[asyncio.Task[None]] = set()
        self._slow = False

    async def save(self, cell: str, record: Record, curves: Sequence[Curve], wait: float) -> None:
        """Return when it is stored, or has failed, or after `wait` seconds."""
        if len(self._writes) >= WAITING_LIMIT:
            self.state.counters["dropped"] += 1
            self.note_fault(OSError("the disk is slower than the shots come"))
            return
        self._slow = self._slow and bool(self._writes)
        write = asyncio.create_task(self._write(cell, record, curves))
        self._writes.add(write)
        write.add_done_callback(self._writes.discard)
        await asyncio.wait([write], timeout=0 if self._slow else wait)
        self._slow = not write.done()

    async def _write(self, cell: str, record: Record, curves: Sequence[Curve]) -> None:
        try:
            await self.file.add(cell, record, curves)
        except Exception as error:
            self.state.counters["dropped"] += 1
            self.note_fault(error)
            return
        if self.state.fault:
            self.state.fault = ""
            log.info("shots are stored again")
        self.state.counters["records"] += 1
        self.state.counters["set_aside"] = self.file.times_set_aside
        self.state.gauges["bytes"] = self.file.size

    def note_fault(self, error: Exception) -> None:
        if not self.state.fault:
            unexpected = None if isinstance(error, OSError) else error
            log.error("shots are not stored: %s", error, exc_info=unexpected)
        self.state.fault = str(error) or repr(error)

    @contextmanager
    def as_command(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise CommandError(Quality.BadResourceUnavailable, str(error)) from None

    async def close(self) -> None:
        if self._writes:
            await asyncio.wait(self._writes)
        await self.file.close()
