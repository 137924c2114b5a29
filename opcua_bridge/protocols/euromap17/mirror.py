"""An EUROMAP 17 link: one line, and a station for each device on it."""

import asyncio
from collections.abc import Sequence
from functools import partial

from euromap.e17.decoder import describe
from opcua_bridge.model import Device, Plant, Value
from opcua_bridge.protocols.base.mirror import Mirror
from opcua_bridge.protocols.euromap17.bus import Bus
from opcua_bridge.protocols.euromap17.causes import likely_cause
from opcua_bridge.protocols.euromap17.config import E17Link
from opcua_bridge.protocols.euromap17.listening.mirror import ListeningMirror
from opcua_bridge.protocols.euromap17.scan import ADDRESSES, search
from opcua_bridge.protocols.euromap17.station import Station
from opcua_bridge.store.state import State


class E17Mirror(Mirror[E17Link]):
    def __init__(self, name: str, config: E17Link, plant: Plant, state: State) -> None:
        super().__init__(name, config, plant, state)
        self.link_state.describe = describe
        self._bus = Bus(config, self.link_state)
        self._stations = [
            Station(self._bus, self.devices[key], settings, state.data_sets)
            for key, settings in config.devices.items()
        ]
        self.offer_search(lambda: ADDRESSES, partial(search, self._bus))

    def likely_cause(self, device: Device, path: str, inputs: Sequence[Value]) -> str:
        return likely_cause(device, path, inputs)

    async def open(self) -> None:
        await self._bus.link.open()

    async def serve(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._bus.watch())
            for station in self._stations:
                tasks.create_task(station.run())

    async def close(self) -> None:
        await self._bus.scheduler.close()
        await self._bus.link.close(keep_listening=not self.stopping)


def build_mirror(name: str, config: E17Link, plant: Plant, state: State) -> Mirror[E17Link]:
    return (ListeningMirror if config.mode == "listen" else E17Mirror)(name, config, plant, state)
