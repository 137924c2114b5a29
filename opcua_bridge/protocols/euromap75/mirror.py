"""One link: its master, and the turns that commands and polls take on its service channel."""

from functools import partial

from euromap.e75 import Master
from euromap.e75.address import EthercatAddress
from euromap.e75.master import Notice
from euromap.e75.monitor import describe
from opcua_bridge.model import Kind, Plant
from opcua_bridge.protocols.base.jobs import Sleeper, now
from opcua_bridge.protocols.base.mirror import Mirror, show_counters
from opcua_bridge.protocols.base.scheduler import Scheduler
from opcua_bridge.protocols.euromap75.amplifier import AmplifierMirror
from opcua_bridge.protocols.euromap75.config import E75Link
from opcua_bridge.protocols.euromap75.scan import search
from opcua_bridge.store.state import State

_LOOK_SECONDS = 0.25


class E75Mirror(Mirror[E75Link]):
    kind = Kind.amplifier

    def __init__(self, name: str, config: E75Link, plant: Plant, state: State) -> None:
        super().__init__(name, config, plant, state)
        devices = config.devices.values()
        self._scheduler, self._sleeper = Scheduler(), Sleeper()
        self._master = Master(
            config.url,
            [device.address for device in devices],
            writable=[device.address for device in devices if device.writable],
            listener=self._hear,
            cycle=config.cycle,
            block=config.block,
            timeout=config.timeout,
            byte_order=config.byte_order,
            tap=self.link_state.tap,
            serial_numbers={d.address: d.serial_number for d in devices if d.serial_number},
            sources={device.address: device.profile.build().channels for device in devices},
        )
        self.link_state.describe = partial(describe, self._master.address, config.byte_order)
        self._amplifiers = {
            settings.address: AmplifierMirror(
                self.devices[device], settings, config, self._master, self._scheduler, self._sleeper
            )
            for device, settings in config.devices.items()
        }
        if isinstance(self._master.address, EthercatAddress):  # any other url is one device
            self.offer_search(
                lambda: range(1, len(self._master.names) + 1),
                partial(search, self._master, self._scheduler),
                "This covers the slaves that were on the segment when the link opened.",
            )

    def _hear(self, notice: Notice) -> None:
        self._amplifiers[notice.address].hear(notice)

    async def open(self) -> None:
        await self._master.open()

    async def serve(self) -> None:
        while True:
            self._master.check()
            self.link_state.progress()
            self._show_counters()
            if (due := self._first_due().due) > now():
                await self._sleeper.sleep_until(min(due, now() + _LOOK_SECONDS))
                continue
            async with self._scheduler.poll():
                if (amplifier := self._first_due()).due <= now():
                    await amplifier.step()

    def _first_due(self) -> AmplifierMirror:
        return min(self._amplifiers.values(), key=lambda amplifier: amplifier.due)

    async def close(self) -> None:
        await self._scheduler.close()
        try:
            await self._master.close()
        finally:
            self._show_counters()
            for amplifier in self._amplifiers.values():
                amplifier.stop()

    def _show_counters(self) -> None:
        for address, amplifier in self._amplifiers.items():
            show_counters(amplifier.device, self._master.counters[address])
