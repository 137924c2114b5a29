"""The line that the devices share: its master, its scheduler, and how long its reads take."""

import asyncio
import math
from typing import NoReturn

from euromap.e17 import Master
from euromap.e17.values import WIDTH
from opcua_bridge.model import Device, LinkState
from opcua_bridge.protocols.base.jobs import now
from opcua_bridge.protocols.base.scheduler import Scheduler
from opcua_bridge.protocols.base.stream import link_for_mirror
from opcua_bridge.protocols.euromap17.config import E17Link

_IDLE_SECONDS = 0.25
_SILENT_SECONDS = 5.0
"""After so long without a byte from any device, a TCP connection is made anew."""
_READ_CHARACTERS = 25
"""In a read with its reply and both EOTs, apart from the values (2)."""
_PROBE_SHARE = 0.25
"""The most of the line's time that all dead devices together may take."""


class Bus:
    def __init__(self, config: E17Link, state: LinkState) -> None:
        self.link = link_for_mirror(config, state)
        self.master = Master(self.link, config.timing)
        self.scheduler = Scheduler()
        self.turn_seconds: dict[Device, float] = {}
        """What a poll of each device takes on average, by the baud rate and the `gap` alone."""
        self._state = state
        self._probe = config.probe
        self._last_probe = -math.inf

    async def watch(self) -> NoReturn:
        """Keep an idle line clear of noise. Raises LinkDown."""
        while True:
            self.link.raise_if_closed()
            if self.scheduler.holder is None:
                self._state.progress()
                self.master.flush()
            await asyncio.sleep(_IDLE_SECONDS)

    def reconnect_if_silent(self, cause: str) -> None:
        if not any(device.online for device in self.turn_seconds):
            self.link.drop_if_silent(_SILENT_SECONDS, cause)

    def read_seconds(self, channels: float) -> float:
        """The time that the line needs for a read of so many channels."""
        line = self.link.line
        return (_READ_CHARACTERS + WIDTH * channels) * line.character_time + line.gap

    def rotation_seconds(self) -> float:
        """From one turn of a device to its next, when all have something to ask."""
        return sum(seconds for device, seconds in self.turn_seconds.items() if device.online)

    async def wait_to_probe(self) -> None:
        """The probes of dead devices are spread out, so that they never stall the line together."""
        timing = self.master.timing
        spacing = (timing.timeout + timing.quiet) / _PROBE_SHARE
        self._last_probe = max(now() + self._probe, self._last_probe + spacing)
        await asyncio.sleep(self._last_probe - now())
