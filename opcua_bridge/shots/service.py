"""All cells of the config, brought in line with it."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import NoReturn

from opcua_bridge.config.cells import CellConfig, ShotsConfig
from opcua_bridge.model import Cycle, Device, Kind, Plant, Point, Watcher
from opcua_bridge.model.kinds.cell import PROTOCOL
from opcua_bridge.shots.cell import Cell
from opcua_bridge.shots.clock import Clock
from opcua_bridge.shots.collector import Collector
from opcua_bridge.shots.saving import Saver
from opcua_bridge.store.catalog import Catalog
from opcua_bridge.store.shots import ShotFile

log = logging.getLogger(__name__)

TICK_SECONDS = 0.2
PRUNE_SECONDS = 10.0


class Cells(Watcher):
    """Without a cell, it watches nothing and makes no file."""

    def __init__(
        self, config: ShotsConfig, directory: Path, plant: Plant, catalog: Catalog
    ) -> None:
        self.file = ShotFile(config, directory)
        self._plant = plant
        self._catalog = catalog
        self._saver = Saver(self.file)
        self._clock = Clock()
        self._cells: dict[str, Cell] = {}
        self._collectors: dict[str, Collector] = {}
        self._by_device: dict[str, list[Collector]] = {}
        self._has_cells = asyncio.Event()

    async def remove_others(self, configs: Mapping[str, CellConfig]) -> None:
        """Call it before the links change: a new device may take the name of an old cell."""
        for name in self._cells.keys() - configs.keys():
            self._collectors.pop(name).flush()
            self._index()
            await self._cells.pop(name).drain()
            self._plant.remove_device(name)

    async def apply(self, configs: Mapping[str, CellConfig]) -> None:
        """Start the cells that are new or changed, unless a device still has the name."""
        before = {name: collector.config for name, collector in self._collectors.items()}
        for name, config in configs.items():
            is_free = name in self._cells or name not in self._plant.devices
            if is_free and before.get(name) != config:
                await self._start(name, config)

    async def rename(self, renames: Mapping[str, str]) -> None:
        """Apply `previous_names` to the store. Raises OSError."""
        if renames:
            await self.file.rename(renames)
            for cell in list(self._cells.values()):
                await cell.forget_reference()

    async def _start(self, name: str, config: CellConfig) -> None:
        members = ", ".join((config.machine, *config.devices))
        description = config.description or f"The shots of {members}"
        device = self._plant.add_device(name, "", PROTOCOL, description=description)
        is_new = name not in self._cells
        if is_new:
            self._catalog.restore(device)
            self._cells[name] = Cell(device, self._saver)
        collector = Collector(config, self._plant, self._clock, self._cells[name].take)
        if is_new and (last := await self._cells[name].load()):
            collector.last_cycle = last.job, last.cycle
        if old := self._collectors.get(name):
            old.flush()
        self._collectors[name] = collector
        self._index()
        self._look_at(name)

    def _index(self) -> None:
        found = defaultdict(list)
        for collector in self._collectors.values():
            for name in (collector.config.machine, *collector.config.devices):
                found[name].append(collector)
        self._by_device = dict(found)
        if found and not self._has_cells.is_set():
            self._has_cells.set()
            self._plant.services["shots"] = self._saver.state
            self._plant.watch(self)
        elif not found and self._has_cells.is_set():
            self._has_cells.clear()
            del self._plant.services["shots"]
            self._plant.unwatch(self)

    def _look_at(self, name: str) -> None:
        cell, collector = self._cells[name], self._collectors[name]
        if collector.outdated:
            cell.nodes.define(collector.columns())
        press = self._plant.devices.get(collector.config.machine)
        if press and press.online and press.kind is not Kind.machine:
            cell.device.go_offline(f"its `machine`, {press.name}, is not a moulding machine")
        else:
            cell.device.go_online()

    def device_defined(self, device: Device) -> None:
        for collector in self._by_device.get(device.name, ()):
            collector.outdated = True

    def point_defined(self, point: Point) -> None:
        self.device_defined(point.device)

    device_removed = device_defined
    point_removed = point_defined

    def point_changed(self, point: Point) -> None:
        for collector in self._by_device.get(point.device.name, ()):
            collector.point_changed(point)

    def cycle_finished(self, device: Device, cycle: Cycle) -> None:
        for collector in self._by_device.get(device.name, ()):
            if collector.config.machine == device.name:
                collector.cycle_finished(device, cycle)

    async def run(self) -> NoReturn:
        while True:
            await self._has_cells.wait()
            await asyncio.sleep(TICK_SECONDS)
            self._plant.age_readings()
            now = self._clock.look()
            for name, collector in self._collectors.items():
                self._look_at(name)
                collector.tick(now)

    async def keep_bounds(self) -> NoReturn:
        while True:
            await self._has_cells.wait()
            await asyncio.sleep(PRUNE_SECONDS)
            try:
                while await self.file.prune(by_age=not self._plant.clock.suspect):
                    pass
            except OSError as error:
                self._saver.note_fault(error)

    async def close(self) -> None:
        """The cells stay in the plant, as the devices do: their alarms are not over."""
        collectors, self._collectors = self._collectors, {}
        self._index()
        for name, collector in collectors.items():
            collector.flush()
            await self._cells[name].drain()
        await self._saver.close()
