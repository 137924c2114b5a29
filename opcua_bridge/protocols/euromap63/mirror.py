"""A EUROMAP 63 link: one directory, and one machine."""

import asyncio
import logging
from typing import NoReturn

from euromap.e63 import Master
from euromap.e63.directory import parse_directory_url
from euromap.e63.monitor import describe
from opcua_bridge.model import Kind, Plant
from opcua_bridge.model.kinds.machine import TIME_ZONE
from opcua_bridge.protocols.base.mirror import Mirror
from opcua_bridge.protocols.euromap63.commands import Commands
from opcua_bridge.protocols.euromap63.config import E63Link
from opcua_bridge.protocols.euromap63.station import Station
from opcua_bridge.protocols.euromap63.supervisor import Supervisor
from opcua_bridge.store.state import State

log = logging.getLogger(__name__)

SYNC_SECONDS = 5.0
"""A power failure can lose so much of the bookmark."""


class E63Mirror(Mirror[E63Link]):
    kind = Kind.machine

    def __init__(self, name: str, config: E63Link, plant: Plant, state: State) -> None:
        super().__init__(name, config, plant, state)
        ((device_name, settings),) = config.devices.items()
        device = self.devices[device_name]
        master = Master(
            parse_directory_url(config.url),
            timeout=config.timeout,
            sessions=config.sessions,
            host_id=config.host_id,
            encoding=config.encoding,
            machine_path=config.machine_path,
            tap=self.link_state.tap,
        )
        self.link_state.describe = lambda sent, data: describe(data, master.sessions.encoding)
        self._station = Station(device, settings, self.link_state, master, state.directory)
        self._commands = Commands(self._station, state.data_sets)
        self._supervisor = Supervisor(self._station)
        device.remember(**{TIME_ZONE: settings.time_zone or ""})

    async def open(self) -> None:
        station = self._station
        if unfinished := await station.master.sessions.sweep():
            commands = "; ".join(unfinished)[:500]
            message = f"an unfinished request was removed, and may have run: {commands}"
            log.warning("%s: %s", station.device.name, message)
            station.device.report(message)
        await asyncio.to_thread(station.bookmark.open)

    async def serve(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._supervisor.run())
            tasks.create_task(self._station.reader.run())
            tasks.create_task(self._sync())
            if period := self._station.config.set_clock_every:
                tasks.create_task(self._commands.keep_clock(period))

    async def _sync(self) -> NoReturn:
        while True:
            await asyncio.sleep(SYNC_SECONDS)
            if self._station.bookmark.unsynced:
                await asyncio.to_thread(self._station.bookmark.sync)

    async def close(self) -> None:
        station = self._station
        station.status.on_hold = True
        try:
            await station.scheduler.close()
            await station.master.close()
        finally:
            await station.bookmark.close()
