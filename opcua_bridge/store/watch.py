"""Watches the state directory, shows its faults, and lets them heal."""

import asyncio
import logging
import time
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from opcua_bridge.model import LogOnce, Plant, ServiceState
from opcua_bridge.store import disk, files
from opcua_bridge.store.database import StoreError
from opcua_bridge.store.state import State

log = logging.getLogger(__name__)

WATCH_SECONDS = 2.0
VANISHED_SECONDS = 60.0
"""How long a vanished store stays a fault once a new one works, so that monitoring sees it."""
ALARM, SEVERITY = "Store", 900

_ORPHANS = """SELECT DISTINCT device FROM data_sets d WHERE NOT deleted AND version = (
    SELECT max(version) FROM data_sets WHERE device = d.device AND name = d.name) ORDER BY 1"""


def _look_at(directory: Path) -> tuple[disk.Space | None, list[Path], bool]:
    try:
        unfinished = (directory / files.UNFINISHED_RESTORE).exists()
        return disk.measure(directory), files.damaged_files(directory), unfinished
    except OSError:
        return None, [], False


class StoreWatch:
    def __init__(self, state: State, plant: Plant) -> None:
        self._state, self._plant = state, plant
        self.service = ServiceState("store", gauges={"free_bytes": 0, "damaged_files": 0})
        self._devices: set[str] | None = None
        self._orphans = ""
        self._generation = state.database.generation
        self._held_unsaved = False
        self._own_disk, self._disk_generation = 0, -1
        self._log_once = LogOnce(log)

    async def run(self) -> NoReturn:
        while True:
            await asyncio.sleep(WATCH_SECONDS)
            await self.check()

    async def check(self) -> None:
        state, database = self._state, self._state.database
        await database.probe()
        if self._generation != database.generation:
            self._generation, self._devices = database.generation, None
            await state.catalog.save_all()
            self._held_unsaved = True
        if self._held_unsaved and not database.fault:
            with suppress(StoreError):
                await state.held.save_all()
                self._held_unsaved = False
        if state.renaming_failed and not database.fault:
            await state.rename()
        if not state.renaming_failed and self._devices != self._plant.devices.keys():
            with suppress(StoreError):
                await self._find_orphans()
        space, damaged, unfinished = await asyncio.to_thread(_look_at, state.directory)
        fault = "; ".join(filter(None, [await self._find_vanishing(), database.fault]))
        if space and space.is_full and not fault:
            fault = f"the disk of {state.directory} is nearly full; make room on it"
        if unfinished and not fault:
            fault = (
                "a restore was interrupted; stop the bridge, and run `opcua-bridge restore` again"
            )
        self._show(fault)
        warnings = [database.warning, self._orphans]
        if damaged:
            names = ", ".join(path.name for path in damaged)
            warnings.append(f"damaged files were set aside in {state.directory}: {names}")
        self.service.warning = "; ".join(filter(None, warnings))
        self.service.gauges.update(
            free_bytes=space.free if space else 0, damaged_files=len(damaged)
        )

    async def _find_vanishing(self) -> str:
        """On another disk than before it stays a fault, for the mount would hide the new files."""
        database = self._state.database
        device, _ = await asyncio.to_thread(files.identity, self._state.directory)
        if database.vanished_at is None:
            if not database.fault and self._disk_generation != database.generation:
                self._own_disk, self._disk_generation = device, database.generation
            return ""
        is_recent = time.monotonic() - database.vanished_at < VANISHED_SECONDS
        if device == self._own_disk and not is_recent:
            return ""
        return (
            f"{database.path} has vanished, with the data sets and the audit trail; mount the "
            "disk of the state directory again, or stop the bridge and use `opcua-bridge restore`"
        )

    def _show(self, fault: str) -> None:
        if fault:
            self._plant.bridge.raise_alarm(ALARM, fault, SEVERITY)
            refused = "; until then no command but a production stop is sent"
            self._log_once(logging.ERROR, fault + refused * bool(self._state.database.fault))
        else:
            self._plant.bridge.clear_alarm(ALARM)
            self._log_once.reset()
            if self.service.fault:
                log.info("the store works again")
        self.service.fault = fault

    async def _find_orphans(self) -> None:
        devices = set(self._plant.devices)
        stored = await self._state.database.query(_ORPHANS)
        names = [name for (name,) in stored if name not in devices]
        self._devices, before, self._orphans = devices, self._orphans, ""
        if names:
            self._orphans = (
                f"data sets are stored for {', '.join(names)}, but no device has that name; "
                "if it was renamed, add the old name to its `previous_names`"
            )
        if self._orphans not in ("", before):
            log.warning("%s", self._orphans)
