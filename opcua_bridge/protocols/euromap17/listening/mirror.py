"""A listening link: what the follower hears goes to the device at that address."""

import asyncio
import logging
import math
import time
from typing import NoReturn

from euromap.e17.follower import Event, Exchange, Follower, Heard, describe_overheard
from euromap.e17.frames import BLOCK_MNEMONICS, Control
from opcua_bridge.model import Plant
from opcua_bridge.protocols.base.mirror import Mirror
from opcua_bridge.protocols.base.stream import link_for_mirror
from opcua_bridge.protocols.euromap17.config import E17Link
from opcua_bridge.protocols.euromap17.listening.station import ListeningStation
from opcua_bridge.store.state import State

log = logging.getLogger(__name__)

_WAKE_SECONDS = 0.1
_STALL_SECONDS = 1.0
"""If the bridge has not looked at the link for so long, the bytes that wait there may be old."""
_BACKLOG_BYTES = 256
_SILENT = "the line is silent; check that its master is on, and the wiring"
_GARBLED = "nothing on the line is readable; check the baud rate, the parity, and DATA and DATA*"
_NOT_ASKED = "the line's master does not ask for this address"


class ListeningMirror(Mirror[E17Link]):
    def __init__(self, name: str, config: E17Link, plant: Plant, state: State) -> None:
        super().__init__(name, config, plant, state)
        self.link_state.describe = lambda sent, data: describe_overheard(data)
        self._link = link_for_mirror(config, self.link_state, self._note_gap)
        self._link.tap = None  # the wire monitor gets one record for each exchange instead
        self._stations = {
            settings.address: ListeningStation(
                self.devices[key], settings, config.retries, state.data_sets
            )
            for key, settings in config.devices.items()
        }
        blocks = BLOCK_MNEMONICS.union(
            *(station.programs.mnemonics for station in self._stations.values())
        )
        self._follower = Follower(config.timing, blocks)
        self._strangers: set[int] = set()
        self._byte_at = self._exchange_at = -math.inf

    async def open(self) -> None:
        await self._link.open()

    async def serve(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            for station in self._stations.values():
                station.begin()
                tasks.create_task(station.programs.keep())
            try:
                await self._listen()
            finally:
                self._note_gap()
                for station in self._stations.values():
                    station.values.end()

    async def close(self) -> None:
        await self._link.close(keep_listening=not self.stopping)

    async def _listen(self) -> NoReturn:
        looked = checked = caught_up = time.monotonic()
        old_since: float | None = None
        while True:
            data = await self._link.receive(_WAKE_SECONDS)
            now = time.monotonic()
            if now - looked > _STALL_SECONDS or (old_since and len(data) >= _BACKLOG_BYTES):
                old_since, caught_up = old_since or looked, now + _WAKE_SECONDS
            elif now > caught_up:
                old_since = None
            looked = now
            self._byte_at = now if data else self._byte_at
            self._take(self._follower.feed(data, old_since or now))
            if now - checked >= _WAKE_SECONDS and old_since is None:
                checked = now
                self.link_state.progress()
                for station in self._stations.values():
                    self._check_asked(station, now)
            await asyncio.sleep(0)  # `receive` does not yield while bytes are waiting

    def _check_asked(self, station: ListeningStation, now: float) -> None:
        since = now - station.patience
        if station.asked_at < since:
            if self._exchange_at > since:
                station.not_asked(_NOT_ASKED, fault=False)
            else:
                station.not_asked(_GARBLED if self._byte_at > now - 2 else _SILENT, fault=True)

    def _note_gap(self) -> None:
        """Bytes may be missed, so no answer after this belongs to a request before it."""
        self._take(self._follower.finish())

    def _take(self, events: list[Event]) -> None:
        for event in events:
            if isinstance(event, Heard):
                begins = event.direction == "request" and event.item is not Control.EOT
                self.link_state.tap(False, event.data, join=not begins)
                continue
            address = (event.request if isinstance(event, Exchange) else event).header.address
            self._exchange_at = time.monotonic()
            if station := self._stations.get(address):
                station.take(event)
            elif address not in self._strangers:
                self._strangers.add(address)
                log.info("link %s hears address %d, which is not in the config", self.name, address)
