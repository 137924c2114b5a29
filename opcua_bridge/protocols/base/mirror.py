"""What every protocol's mirror shares: its devices, and the task that keeps its link up."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Generic, TypeVar

from euromap import LinkDown
from euromap.counters import Counters
from opcua_bridge.model import Device, Kind, LinkState, LogOnce, Plant, Value
from opcua_bridge.model.kinds import machine
from opcua_bridge.protocols.base.config import LinkConfig
from opcua_bridge.protocols.base.search import Search, Steps
from opcua_bridge.store.state import State

log = logging.getLogger(__name__)

C = TypeVar("C", bound=LinkConfig)

RETRY_SECONDS = (0.25, 0.5, 1.0, 2.0, 4.0)
"""The waits before a link is opened again; the last one repeats."""


def overdue_after(poll: float) -> float:
    """The `max_age` of a value that is refreshed every `poll` seconds."""
    return max(3 * poll, 3.0)


def show_counters(device: Device, counters: Counters) -> None:
    device.count(counters.requests, counters.retries, counters.timeouts, counters.bad_frames)


class Mirror(ABC, Generic[C]):
    """One link. A subclass adds points and commands in `__init__`, without I/O.

    After a reload the devices may hold the points of the mirror before: `add_point` takes them
    over, and the runtime removes those that are neither taken over nor discovered.
    """

    kind: Kind | None = None
    """Of all its devices. None: the mirror finds it out for each."""

    def __init__(self, name: str, config: C, plant: Plant, state: State) -> None:
        self.name = name
        self.config = config
        self.state = state
        self.link_state = plant.links[name] = LinkState(name, config.protocol, config.url)
        self._plant = plant
        self._search: Search | None = None
        self._log_once = LogOnce(log)
        self.stopping = False
        """Set it before cancelling `run`: a task group that is failing swallows a cancellation."""
        self.devices: dict[str, Device] = {}
        for device_name, settings in config.devices.items():
            device = self.devices[device_name] = plant.add_device(
                device_name,
                name,
                config.protocol,
                address=settings.address,
                description=settings.description,
                writable=settings.writable,
                remote_start=settings.remote_start,
                serial_number=settings.serial_number,
            )
            device.cycle_source = settings.companion.cycle_events
            state.catalog.restore(device)
            device.set_kind(self.kind or device.kind)
            device.likely_cause = partial(self.likely_cause, device)

    def offer_search(
        self,
        addresses: Callable[[], Sequence[int]],
        ask: Callable[[Sequence[int]], Steps],
        remark: str = "",
    ) -> None:
        """Let the console look for more devices. Only for a link on which the bridge may send."""
        self._search = Search(self._plant, self.link_state, addresses, ask, remark)
        self.link_state.search = self._search

    def likely_cause(self, device: Device, path: str, inputs: Sequence[Value]) -> str:
        """Why the device may have refused this command or write, in a moulder's words."""
        return machine.likely_cause(device, path) if device.kind is Kind.machine else ""

    @abstractmethod
    async def open(self) -> None:
        """Open the link, or raise LinkDown."""

    @abstractmethod
    async def serve(self) -> None:
        """Poll and run commands until the link fails with LinkDown.

        Call `link_state.progress()` at least every 30 s; a byte sent counts.
        """

    @abstractmethod
    async def close(self) -> None:
        """Close the link, open or not, and fail the commands that wait."""

    async def run(self) -> None:
        """Keep the link up, whatever happens, until cancelled."""
        failures = 0
        try:
            while True:
                if await self._run_once():
                    failures = 0
                if self.stopping:
                    return
                await asyncio.sleep(RETRY_SECONDS[min(failures, len(RETRY_SECONDS) - 1)])
                failures += 1
        finally:
            self.stopping, self.link_state.connected = True, False
            for device in self.devices.values():
                device.suspend()
            await self.close()

    async def _run_once(self) -> bool:
        """Whether the link worked before it failed."""
        link = self.link_state
        link.progress()
        crash = None
        try:
            await self.open()
            link.progress()
            link.connected, link.fault = True, ""
            try:
                await self.serve()
            finally:
                link.connected = False
                if self._search:
                    await self._search.close()
            fault = "the link was closed"
        except Exception as error:
            cause = _first_cause(error)
            fault = str(cause)
            if not isinstance(cause, LinkDown):
                link.restarts += 1
                crash, fault = error, f"a fault in the bridge: {cause!r}"
        worked = any(device.online for device in self.devices.values())
        if worked:
            self._log_once.reset()
        if crash:
            self._log_once(logging.ERROR, f"link {self.name} restarts after {fault}", crash)
        link.connected, link.fault = False, fault
        for device in self.devices.values():
            device.go_offline(fault)
        try:
            await self.close()
        except Exception as error:
            link.restarts += 1
            self._log_once(logging.ERROR, f"link {self.name} did not close cleanly", error)
        return worked and not crash


def _first_cause(error: Exception) -> Exception:
    while isinstance(error, ExceptionGroup):
        error = error.exceptions[0]
    return error
