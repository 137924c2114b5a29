"""An EUROMAP 15 link: one listener, and one task for each machine."""

import asyncio
import logging
from collections.abc import Sequence
from functools import partial

from euromap import LinkDown
from euromap.e15 import Framing, Master, OwnFraming
from euromap.e15.framing import FRAMINGS
from euromap.e15.monitor import describe
from euromap.e15.probe import probe_past_banner
from opcua_bridge.model import Device, Kind, Plant, Value
from opcua_bridge.model.kinds.machine import TIME_ZONE
from opcua_bridge.protocols.base.mirror import Mirror
from opcua_bridge.protocols.base.stream import link_for_mirror
from opcua_bridge.protocols.euromap15.causes import likely_cause
from opcua_bridge.protocols.euromap15.changelog import ChangeLog
from opcua_bridge.protocols.euromap15.config import E15Link
from opcua_bridge.protocols.euromap15.control import Control
from opcua_bridge.protocols.euromap15.netstal import Netstal
from opcua_bridge.protocols.euromap15.polling import Poller
from opcua_bridge.protocols.euromap15.question import Question
from opcua_bridge.protocols.euromap15.readings import Readings
from opcua_bridge.protocols.euromap15.scan import ADDRESSES, search
from opcua_bridge.protocols.euromap15.spc import Spc
from opcua_bridge.protocols.euromap15.station import Station
from opcua_bridge.protocols.euromap15.transfers import MachineDataSets
from opcua_bridge.protocols.euromap15.variable_requests import VariableRequests
from opcua_bridge.protocols.euromap15.variables import MachineVariables
from opcua_bridge.store.changelog import ChangeLogStore
from opcua_bridge.store.state import State

log = logging.getLogger(__name__)

PROBE_SECONDS = 3.0
"""For each framing of `auto`: 18 s in all."""


class E15Mirror(Mirror[E15Link]):
    kind = Kind.machine

    def __init__(self, name: str, config: E15Link, plant: Plant, state: State) -> None:
        super().__init__(name, config, plant, state)
        own = isinstance(config.framing, OwnFraming)  # its frames may look like lines of text
        self._link = link_for_mirror(
            config, self.link_state, self._reconnecting, skip_banner=not own
        )
        self._framed = config.framing != "auto"
        framing = FRAMINGS[0] if config.framing == "auto" else config.framing
        self._master = master = Master(self._link, framing, config.timeout)
        self.link_state.describe = lambda sent, data: describe(
            master.framing, master.lookup, sent, data
        )
        self._pollers = [self._build(device_name) for device_name in config.devices]
        self.offer_search(lambda: ADDRESSES, partial(search, master))

    def _build(self, name: str) -> Poller:
        config = self.config.devices[name]
        machine = self._master.machine(
            config.address,
            layouts=config.load_layouts(),
            allow_assumed=config.assumed_layouts and config.writable,
        )
        station = Station(self.devices[name], config, machine, self._timed_out)
        question = Question(station)
        # In the order of their steps, when a machine appears.
        netstal = Netstal(station)
        readings = Readings(station, netstal)
        Control(station, readings, netstal)
        variables = MachineVariables(station, readings, netstal)
        VariableRequests(station, readings, variables, question)
        MachineDataSets(station, self.state.data_sets, readings, variables.step)
        if config.spc:
            Spc(station, config.spc)
        if config.change_log:
            ChangeLog(station, ChangeLogStore(self.state.database))
        facts = {TIME_ZONE: config.time_zone or ""}
        station.device.remember(**facts, spc=bool(config.spc), change_log=config.change_log)
        return Poller(station, question.step)

    def likely_cause(self, device: Device, path: str, inputs: Sequence[Value]) -> str:
        (station,) = (each.station for each in self._pollers if each.station.device is device)
        return likely_cause(device, path, inputs, netstal=station.profile.netstal_extensions)

    async def open(self) -> None:
        if not self._framed:
            await self._find_framing()
            self.link_state.progress()
        await self._link.open()

    async def _find_framing(self) -> None:
        for framing in FRAMINGS:
            self._master.framing = framing
            self.link_state.progress()
            if await self._understands(framing):
                self._framed = True
                log.warning(
                    "link %s: found the framing; pin it with `framing: %s`", self.name, framing
                )
                return
        raise LinkDown("no framing got an answer to telegram 001; check the port and the address")

    async def _understands(self, framing: Framing) -> bool:
        addresses = list(self._master.machines)
        await self._link.open()
        gap = min(0.3, PROBE_SECONDS / 2 / len(addresses))
        wait = PROBE_SECONDS - gap * len(addresses)
        found = await probe_past_banner(
            self._link, framing, addresses, gap=gap, wait=wait, first_only=True
        )
        return found.understood

    async def serve(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._master.listen())
            for poller in self._pollers:
                tasks.create_task(poller.run())

    def _reconnecting(self) -> None:
        """The new connection may lead to another machine, so each is identified first."""
        if self.link_state.search:  # a peer may hang up on an address that it does not know
            self.link_state.search.stop("the other end closed the connection")
        self._master.note_reconnect()
        for poller in self._pollers:
            poller.station.agenda.at_once(poller.station.identification.step)

    def _timed_out(self, cause: str) -> None:
        if not any(device.online for device in self.devices.values()):
            self._link.drop_if_silent(0, cause)

    async def close(self) -> None:
        for poller in self._pollers:
            await poller.station.scheduler.close()
        await self._link.close(keep_listening=not self.stopping)
