"""All devices and links, and the way that outputs hear of them."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from typing import NoReturn

from opcua_bridge.model import heartbeat
from opcua_bridge.model.alarm import Alarm
from opcua_bridge.model.audit import AuditTrail
from opcua_bridge.model.clock import Clock
from opcua_bridge.model.command import Command
from opcua_bridge.model.cycle import Cycle
from opcua_bridge.model.device import Device
from opcua_bridge.model.event import Event
from opcua_bridge.model.link import LinkState
from opcua_bridge.model.log_once import LogOnce
from opcua_bridge.model.point import Point
from opcua_bridge.model.service import ServiceState

log = logging.getLogger(__name__)

AGE_INTERVAL = 0.2
PLANT_NAME = "Plant"
"""The folder of all devices. No device may have this name."""


class Watcher:
    """Callbacks through which an output learns of changes to the plant.

    Every method is called in the event loop, and must not block or raise.
    `defined` means added or changed. A device comes before its points and commands, and they go
    before it.
    """

    def device_defined(self, device: Device) -> None: ...

    def device_removed(self, device: Device) -> None: ...

    def point_defined(self, point: Point) -> None: ...

    def point_removed(self, point: Point) -> None: ...

    def command_defined(self, command: Command) -> None: ...

    def command_removed(self, command: Command) -> None: ...

    def point_changed(self, point: Point) -> None:
        """Its value or quality differs from before."""

    def event_raised(self, event: Event) -> None: ...

    def alarm_confirmed(self, alarm: Alarm) -> None:
        """An alarm from before the restart is still active."""

    def cycle_finished(self, device: Device, cycle: Cycle) -> None: ...


class Plant:
    def __init__(self, audit: AuditTrail) -> None:
        self.audit = audit
        self.devices: dict[str, Device] = {}
        self.links: dict[str, LinkState] = {}
        self.services: dict[str, ServiceState] = {}
        self.watchers: tuple[Watcher, ...] = ()
        self.on_change: tuple[Callable[[Point], None], ...] = ()
        self.running: set[asyncio.Task[object]] = set()
        """The commands under way."""
        self.heartbeat = heartbeat.Heartbeat()
        self._aged = time.monotonic()
        self._log_once = LogOnce(log)
        self.bridge = Device(self, PLANT_NAME, "", "")
        """Holds the bridge's own alarms, and nothing else. It is not among `devices`."""
        self.clock = Clock(self)
        self.alarms_stored: Callable[[float], Awaitable[None]] | None = None
        """Waits, for at most so many seconds, until the alarms' states would survive a kill."""

    @property
    def alarm_sources(self) -> dict[str, Device]:
        return {PLANT_NAME: self.bridge, **self.devices}

    def watch(self, watcher: Watcher) -> None:
        """Tell `watcher` of all that exists, and from now on of all that happens."""
        self._set_watchers((*self.watchers, watcher))
        for device in self.devices.values():
            watcher.device_defined(device)
            for point in device.points.values():
                watcher.point_defined(point)
            for command in device.commands.values():
                watcher.command_defined(command)

    def unwatch(self, watcher: Watcher) -> None:
        self._set_watchers(tuple(other for other in self.watchers if other is not watcher))

    def _set_watchers(self, watchers: tuple[Watcher, ...]) -> None:
        self.watchers = watchers
        # Changes are the hot path: only those who listen are called.
        self.on_change = tuple(
            watcher.point_changed
            for watcher in watchers
            if type(watcher).point_changed is not Watcher.point_changed
        )

    def add_device(
        self,
        name: str,
        link: str,
        protocol: str,
        *,
        address: int | None = 0,
        description: str = "",
        writable: bool = False,
        remote_start: bool = False,
        serial_number: str | None = None,
    ) -> Device:
        """Add the device, or bring the one of that name and protocol up to date."""
        if name in self.devices and self.devices[name].protocol != protocol:
            self.remove_device(name)
        known = name in self.devices
        if not known:
            self.devices[name] = Device(self, name, link, protocol)
        device = self.devices[name]
        if known and device.address != (address or 0):
            device.forget_readings()
        device.link, device.address, device.description = link, address or 0, description
        device.has_address = address is not None
        device.writable, device.remote_start = writable, remote_start
        device.serial_number = serial_number
        for watcher in self.watchers:
            watcher.device_defined(device)
        if not known:
            device.add_common_points()
        return device

    def remove_device(self, name: str) -> None:
        device = self.devices[name]
        for alarm in list(device.alarms.values()):
            alarm.active, alarm.acknowledged = False, True
            alarm.announce("the device was removed from the config")
        for path in reversed(list(device.commands)):
            device.remove_command(path)
        for path in reversed(list(device.points)):
            device.remove_point(path)
        del self.devices[name]
        for watcher in self.watchers:
            watcher.device_removed(device)

    def point(self, id_: str) -> Point | None:
        name, _, path = id_.partition(".")
        return self.devices[name].points.get(path) if name in self.devices else None

    def command(self, id_: str) -> Command | None:
        name, _, path = id_.partition(".")
        return self.devices[name].commands.get(path) if name in self.devices else None

    def publish(self, event: Event) -> None:
        for watcher in self.watchers:
            try:
                watcher.event_raised(event)
            except Exception as error:
                self.output_failed(watcher.event_raised, error)

    def output_failed(self, callback: object, error: Exception) -> None:
        """Log it once and go on: the other outputs must still hear that a value is stale."""
        name = getattr(callback, "__qualname__", type(callback).__qualname__)
        self._log_once(logging.ERROR, f"a fault in the bridge: {name} failed", error)

    def age_readings(self) -> None:
        """Let the readings age, if that is due. An output calls this before it shows values.

        After a pause of the process, the requests that waited are served before any timer runs.
        """
        now = time.monotonic()
        if now - self._aged >= AGE_INTERVAL:
            self._aged = now
            for device in self.devices.values():
                if device.first_due <= now:
                    device.age(now)

    async def keep_time(self) -> NoReturn:
        """Age the readings, apart from the links: one that hangs leaves nothing Good."""
        while True:
            self.heartbeat.beat()
            self.age_readings()
            await asyncio.sleep(heartbeat.INTERVAL)
