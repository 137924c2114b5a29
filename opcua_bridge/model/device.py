"""One device: its points, commands and alarms, and whether it answers."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from opcua_bridge.model import alarm_summary
from opcua_bridge.model.alarm import Alarm
from opcua_bridge.model.command import OPERATE, Access, Argument, Command, Run
from opcua_bridge.model.cycle import Cycle
from opcua_bridge.model.event import Event, EventKind
from opcua_bridge.model.kinds import Kind, common
from opcua_bridge.model.order import CommandOrder
from opcua_bridge.model.point import Point, PointSpec
from opcua_bridge.model.quality import Quality
from opcua_bridge.model.values import Value

if TYPE_CHECKING:
    from opcua_bridge.model.plant import Plant

log = logging.getLogger(__name__)

HOLD_SECONDS = 5.0
"""How long an offline device's last values stay, as Uncertain, before they turn Bad."""
ALARM_LIMIT = 200
KNOWN_ALARM_LIMIT = ALARM_LIMIT + 50
"""With those that are over. Past it, the alarm that has been quiet longest is forgotten."""
OFFLINE_ALARM = "Offline"
OFFLINE_SEVERITY = 800
REPLACED_ALARM = "Replaced"


class Device:
    """It outlives its mirror, as do its points: a reload keeps what clients are subscribed to."""

    def __init__(self, plant: "Plant", name: str, link: str, protocol: str) -> None:
        self.plant = plant
        self.name = name
        self.link = link
        self.protocol = protocol
        self.kind = Kind.other
        self.address = 0
        self.has_address = True
        """False for the only device of a link whose protocol has no addresses."""
        self.description = ""
        self.writable = False
        self.remote_start = False
        self.listen_only = False
        """Its link has another master, so nothing can be asked of it."""
        self.serial_number: str | None = None
        """The serial number that the config pins, if it does."""
        self.order = CommandOrder()
        self.points: dict[str, Point] = {}
        self.commands: dict[str, Command] = {}
        self.internal_commands: dict[str, Command] = {}
        self.alarms: dict[str, Alarm] = {}
        self.restored_alarms: list[Alarm] = []
        """All that were known before the restart, also those that are over."""
        self.on_clock_step: Callable[[], None] | None = None
        """Called when the bridge's clock was stepped or is trusted again; see `Clock`."""
        self.likely_cause: Callable[[str, Sequence[Value]], str] | None = None
        """The mirror's guess at why the device refused the command with this path and inputs."""
        self._crowded_out: set[str] = set()
        self.facts: dict[str, str | int | float | bool] = {}
        """What was learnt of the device, kept across restarts. Change it with `remember`."""
        self.reports_cycles = False
        """The mirror calls `finish_cycle` itself, so the bridge derives no cycles."""
        self.sampling = False
        """The machine is taking SPC samples for the bridge just now."""
        self.cycle_source = "auto"
        """The config's `cycle_events`."""
        self.online = False
        self.handovers = 0
        self.first_due = math.inf
        """Before this `time.monotonic()`, `age` has nothing to do."""
        self._fault: str | None = None
        self._lose_at = math.inf
        self._unclaimed: set[str] = set()

    def add_common_points(self) -> None:
        common.MANUFACTURER.add(self)
        common.MANUFACTURER_CODE.add(self)
        common.ONLINE.add(self, max_age=None).set(False)
        common.LAST_ERROR.add(self, max_age=None).set("")
        for counter in common.COUNTERS:
            counter.add(self, max_age=None).set(0)
        alarm_summary.add(self)

    def add_point(
        self,
        path: str,
        spec: PointSpec,
        *,
        max_age: float | None = math.inf,
        write: Run | None = None,
        access: Access = OPERATE,
        access_for: Callable[..., Access] | None = None,
        discovered: bool = False,
    ) -> Point:
        """Add the point, or bring the one at `path` up to date; that one keeps its value.

        A reading turns Uncertain after `max_age` seconds, and in any case when the device stops
        answering; None is for the bridge's own values. `write` takes the Request and the value.
        A `discovered` point is stored, and exists from the next start on.
        """
        self._unclaimed.discard(path)
        point = self.points.get(path)
        known = point is not None
        if point is None:
            point = self.points[path] = Point(self, path, spec)
        before = (point.spec, point.discovered, point.command and point.command.access)
        if (point.spec.type, point.spec.array) != (spec.type, spec.array):
            point.fail(Quality.BadWaitingForInitialData)
        point.spec, point.max_age, point.discovered = spec, max_age, discovered
        point.command = None
        if write is not None:
            inputs = (Argument("Value", spec.type, array=spec.array),)
            point.command = Command(
                self, path, write, access, inputs, access_for=access_for, point=point
            )
        if not known or before != (spec, discovered, point.command and access):
            for watcher in self.plant.watchers:
                watcher.point_defined(point)
        return point

    def remove_point(self, path: str) -> None:
        point = self.points.pop(path)
        point.fail(Quality.BadNotFound)
        for watcher in self.plant.watchers:
            watcher.point_removed(point)

    def add_command(
        self,
        path: str,
        run: Run,
        access: Access,
        inputs: tuple[Argument, ...] = (),
        outputs: tuple[Argument, ...] = (),
        *,
        description: str = "",
        title: str = "",
        access_for: Callable[..., Access] | None = None,
    ) -> Command:
        """Add a method, or replace the one at `path`."""
        command = Command(
            self, path, run, access, inputs, outputs, description, access_for, title=title
        )
        self.offer(command)
        return command

    def offer(self, command: Command, *, internal: bool = False) -> None:
        (self.internal_commands if internal else self.commands)[command.path] = command
        for watcher in () if internal else self.plant.watchers:
            watcher.command_defined(command)

    def set_kind(self, kind: Kind) -> None:
        if kind is not self.kind:
            self.kind = kind
            for watcher in self.plant.watchers:
                watcher.device_defined(self)

    def remove_command(self, path: str) -> None:
        command = self.commands.pop(path)
        for watcher in self.plant.watchers:
            watcher.command_removed(command)

    @contextmanager
    def handover(self) -> Iterator[None]:
        """A new mirror takes over. What it does not add again goes, unless it was discovered."""
        self.handovers += 1
        commands = dict(self.commands)
        commands.pop(common.ACKNOWLEDGE_ALL.path, None)
        self._unclaimed = self.points.keys() - {each.path for each in common.ALWAYS}
        self.internal_commands.clear()
        self.on_clock_step = None
        self.reports_cycles = self.sampling = self.listen_only = False
        yield
        for path in sorted(self._unclaimed & self.points.keys(), reverse=True):
            point = self.points[path]
            if point.discovered:
                self.add_point(path, point.spec, discovered=True)
            else:
                self.remove_point(path)
        for path, command in commands.items():
            if self.commands.get(path) is command:
                self.remove_command(path)

    @staticmethod
    def split(path: str) -> list[str]:
        """The browse names in `path`. Only a variable's designation (V51.1) may hold a dot."""
        return path.split(".", 1 if path.startswith("Variables.") else -1)

    def remember(self, **facts: str | int | float | bool) -> None:
        if not facts.items() <= self.facts.items():
            self.facts.update(facts)
            for watcher in self.plant.watchers:
                watcher.device_defined(self)

    def emit(self, kind: EventKind, message: str, severity: int = 100, **fields: Value) -> None:
        self.plant.publish(Event(kind, self.name, message, fields, severity))

    def finish_cycle(self, cycle: Cycle) -> None:
        """Tell the outputs of a machine's cycle. `model.cycle` has the rules."""
        for watcher in self.plant.watchers:
            try:
                watcher.cycle_finished(self, cycle)
            except Exception as error:
                self.plant.output_failed(watcher.cycle_finished, error)

    def raise_alarm(
        self, key: str, message: str, severity: int = 700, *, until_acknowledged: bool = False
    ) -> None:
        """Does nothing while the alarm is active."""
        alarm = self.alarms.get(key)
        if alarm is None:
            if len(self.alarms) >= ALARM_LIMIT:
                if key in self._crowded_out:
                    return  # or each poll would have it displace the next
                self._drop_oldest_alarm()
            self._crowded_out.discard(key)
            alarm = self.alarms[key] = Alarm(self, key, message, severity)
        elif alarm.active:
            alarm.confirm()
            return
        alarm.message, alarm.severity = message, severity
        alarm.active, alarm.acknowledged = True, False
        alarm.until_acknowledged = until_acknowledged
        alarm.announce()

    def clear_alarm(self, key: str) -> None:
        self._crowded_out.discard(key)
        alarm = self.alarms.get(key)
        if alarm is not None and alarm.active:
            alarm.active = False
            alarm.announce()

    def _drop_oldest_alarm(self) -> None:
        oldest = min(self.alarms.values(), key=lambda alarm: (alarm.active, alarm.event.time))
        if oldest.active:
            self._crowded_out.add(oldest.key)
        oldest.active, oldest.acknowledged = False, True
        oldest.announce(f"dropped: a device holds at most {ALARM_LIMIT} alarms")

    def check_serial_number(self, reported: str | None) -> str:
        """Compare the number that the device reports, or None, with the pinned and the last one.

        Returns the cause if the config pins another number: the device must then stay offline.
        """
        reported = (reported or "").strip()
        last = self.facts.get("serial_number")
        if reported:
            self.remember(serial_number=reported)
        pinned = self.serial_number
        if reported and last not in (None, reported) and reported != pinned:
            self.replaced(f"its serial number was {last!r}, and is now {reported!r}")
        if pinned is None or reported == pinned:
            return ""
        found = f"the serial number {reported!r}" if reported else "no serial number"
        return f"the device reports {found}, but the config has `serial_number: {pinned}`"

    def replaced(self, change: str) -> None:
        """Another device answers under this name. Commands meant for the old one are not sent."""
        message = f"another device answers as {self.name}: {change}"
        log.warning("%s", message)
        self.order.withdraw_all(f"another device answers as {self.name}")
        self.clear_alarm(REPLACED_ALARM)
        self.raise_alarm(REPLACED_ALARM, message, OFFLINE_SEVERITY, until_acknowledged=True)

    def report(self, error: str) -> None:
        """Show why something failed in `Diagnostics.LastError`."""
        self.points[common.LAST_ERROR.path].set(error)

    def count(self, requests: int, retries: int, timeouts: int, bad_frames: int) -> None:
        values = requests, retries, timeouts, bad_frames
        for counter, value in zip(common.COUNTERS, values, strict=True):
            point = self.points[counter.path]
            if point.value != value:
                point.set(value)

    def go_online(self) -> None:
        """The device answers. Each point turns Good only when it is read again."""
        if not self.online:
            self.online, self._fault, self._lose_at = True, None, math.inf
            self.points[common.ONLINE.path].set(True)
            self.clear_alarm(OFFLINE_ALARM)
            log.info("%s is online", self.name)

    def go_offline(self, cause: str) -> None:
        """The device does not answer. Call it as often as you like: an outage is logged once."""
        if self._fault is None:
            self.suspend()
            self.raise_alarm(OFFLINE_ALARM, f"{self.name} is offline: {cause}", OFFLINE_SEVERITY)
            log.warning("%s is offline: %s", self.name, cause)
        if cause != self._fault:
            self._fault = cause
            self.report(cause)

    def suspend(self) -> None:
        """Nothing polls the device for now, through no fault of its own."""
        if self.online:
            self.online = False
            self._lose_at = time.monotonic() + HOLD_SECONDS
            self.first_due = min(self.first_due, self._lose_at)
            self.points[common.ONLINE.path].set(False)
            self.expire()

    def expire(self) -> None:
        """Every reading is overdue, though the device may still answer."""
        for point in self.points.values():
            point.expire()

    def forget_readings(self) -> None:
        """The name now stands for another device: the last values are not this one's."""
        for point in self.points.values():
            if point.max_age is not None:
                point.fail(Quality.BadWaitingForInitialData)

    def age(self, now: float) -> None:
        """Apply the passing of time; `now` is `time.monotonic()`."""
        if now >= self._lose_at:
            self._lose_at = math.inf
            for point in self.points.values():
                point.lose()
        if now >= self.first_due:
            self.first_due = self._lose_at
            for point in self.points.values():
                if point.due <= now:
                    point.expire()
                elif point.due < self.first_due:
                    self.first_due = point.due
