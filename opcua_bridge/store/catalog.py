"""What was discovered of each device, so that its nodes exist while it is switched off."""

import asyncio
import json
import logging
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NoReturn

from opcua_bridge.model import DataType, Device, LogOnce, Point, PointSpec, Watcher
from opcua_bridge.store.database import Database, StoreError

log = logging.getLogger(__name__)

_GATHER_SECONDS = 0.2
_RETRY_SECONDS = 30.0


def _dump(spec: PointSpec) -> dict[str, Any]:
    return asdict(spec) | {"type": spec.type.name}


def _load(stored: dict[str, Any]) -> PointSpec:
    converted: dict[str, Any] = {
        "type": DataType[stored["type"]],
        "limits": stored["limits"] and tuple(stored["limits"]),
        "states": tuple(map(tuple, stored["states"])),
    }
    return PointSpec(**stored | converted)


class Catalog(Watcher):
    def __init__(self, database: Database) -> None:
        self._database = database
        self._rows: dict[str, tuple[str, str, str]] = {}
        self._restored: set[Device] = set()
        self._changed: set[Device] = set()
        self._wake = asyncio.Event()
        self._log_once = LogOnce(log)

    async def load(self) -> None:
        rows = await self._database.query("SELECT device, protocol, facts, points FROM catalog")
        self._rows = {name: (protocol, facts, points) for name, protocol, facts, points in rows}

    async def save_all(self) -> None:
        """The file is another one now."""
        self._rows.clear()
        self._changed |= self._restored
        await self.save()

    def rename(self, renames: Mapping[str, str]) -> None:
        for old in renames.keys() & self._rows.keys():
            self._rows.setdefault(renames[old], self._rows.pop(old))

    def restore(self, device: Device) -> None:
        """Give a new device its stored facts and points, the points without a value."""
        if device in self._restored:
            return
        self._restored.add(device)
        protocol, facts, points = self._rows.get(device.name, ("", "", ""))
        if protocol != device.protocol:
            return
        try:
            known = dict(json.loads(facts).items())
            specs = {path: _load(spec) for path, spec in json.loads(points).items()}
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            log.warning(
                "what was stored of %s is damaged (%r); it is read anew", device.name, error
            )
            return
        device.remember(**known)
        for path, spec in specs.items():
            device.add_point(path, spec, discovered=True)

    def device_defined(self, device: Device) -> None:
        if device in self._restored:
            self._changed.add(device)
            self._wake.set()

    def device_removed(self, device: Device) -> None:
        self._restored.discard(device)
        self._changed.discard(device)

    def point_defined(self, point: Point) -> None:
        if point.discovered:
            self.device_defined(point.device)

    point_removed = point_defined

    async def run(self) -> NoReturn:
        while True:
            await self._wake.wait()
            await asyncio.sleep(_GATHER_SECONDS)
            if not await self.save():
                await asyncio.sleep(_RETRY_SECONDS)

    async def save(self) -> bool:
        self._wake.clear()
        devices, self._changed = self._changed, set()
        rows = {}
        for device in devices:
            points = {path: _dump(p.spec) for path, p in device.points.items() if p.discovered}
            row = (device.protocol, json.dumps(device.facts), json.dumps(points))
            if row != self._rows.get(device.name):
                rows[device.name] = row
        if not rows:
            return True
        try:
            await self._database.run(
                lambda connection: connection.executemany(
                    "REPLACE INTO catalog VALUES (?, ?, ?, ?)",
                    [(name, *row) for name, row in rows.items()],
                )
            )
        except StoreError as error:
            self._log_once(logging.ERROR, f"cannot store what was discovered: {error}")
            for device in devices:
                self.device_defined(device)
            return False
        except asyncio.CancelledError:
            self._changed |= devices  # for the last save, at the stop
            raise
        self._log_once.reset()
        self._rows.update(rows)
        return True
