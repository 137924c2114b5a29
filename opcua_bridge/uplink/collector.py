"""Listens to the plant, and sorts what it hears into messages. It never waits for anything."""

import time
from collections import defaultdict
from collections.abc import Iterator

from opcua_bridge.config.uplink import UplinkConfig
from opcua_bridge.model import Device, Event, EventKind, Plant, Point, Watcher
from opcua_bridge.model.kinds import common
from opcua_bridge.uplink import pubsub

WAITING_LIMIT = 100_000
"""Changes and events that may wait in memory for a slow disk."""
FRAMES_A_MESSAGE = 20


def _is_published(point: Point) -> bool:
    return point.spec.history or point.path == common.ONLINE.path


def _reading(point: Point) -> pubsub.Reading:
    return pubsub.Reading(point.spec, point.value, point.quality, point.source_time)


class Collector(Watcher):
    def __init__(self, config: UplinkConfig, plant: Plant) -> None:
        self._config = config
        self._plant = plant
        self._changes: dict[str, list[dict[str, pubsub.Reading]]] = {}
        self._events: defaultdict[tuple[str, EventKind], list[Event]] = defaultdict(list)
        self._waiting = 0
        self._started = pubsub.version_time(time.time())
        self._versions: dict[str, int] = {}
        self._redefined: set[str] = set()
        self._described: set[tuple[str, str]] = set()
        self._key_frame_due: dict[str, float] = {}
        self.lost = 0
        """Changes and events that found no room. Whoever counts them sets it back."""

    def point_defined(self, point: Point) -> None:
        if _is_published(point) or point.device.name in self._versions:
            self._redefined.add(point.device.name)

    point_removed = point_defined

    def device_removed(self, device: Device) -> None:
        self._key_frame_due.pop(device.name, None)

    def point_changed(self, point: Point) -> None:
        if _is_published(point) and self._has_room():
            frames = self._changes.setdefault(point.device.name, [])
            # A frame has one value of a field: a second change starts the next.
            if not frames or point.path in frames[-1]:
                frames.append({})
            frames[-1][point.path] = _reading(point)

    def event_raised(self, event: Event) -> None:
        if (self._config.audit or event.kind is not EventKind.Audit) and self._has_room():
            self._events[event.device or pubsub.BRIDGE_GROUP, event.kind].append(event)

    def _has_room(self) -> bool:
        self._waiting += 1
        if self._waiting > WAITING_LIMIT:
            self.lost += 1
        return self._waiting <= WAITING_LIMIT

    def start_over(self) -> None:
        """Subscribers may have missed something: describe and state everything again."""
        self._described.clear()
        self._key_frame_due.clear()

    def take(self) -> list[pubsub.Draft]:
        self._plant.age_readings()
        now = time.time()
        for name in self._redefined:
            self._versions[name] = max(pubsub.version_time(now), self._versions.get(name, 0) + 1)
            self._described.discard((name, pubsub.VALUES))
            self._key_frame_due.pop(name, None)
        self._redefined.clear()
        names = dict.fromkeys([*self._changes, *self._plant.devices])
        drafts = [draft for name in names for draft in self._values(name, now)]
        for (group, kind), events in self._events.items():
            if self._is_new(group, kind.name):
                drafts.append(
                    pubsub.Draft(group, kind.name, self._started, fields=pubsub.event_fields(kind))
                )
            frames = [pubsub.Frame("ua-event", event.time, event) for event in events]
            drafts += _split(group, kind.name, self._started, frames)
        self._changes.clear()
        self._events.clear()
        self._waiting = 0
        return drafts

    def _is_new(self, group: str, writer: str) -> bool:
        new = (group, writer) not in self._described
        self._described.add((group, writer))
        return new

    def _values(self, name: str, now: float) -> Iterator[pubsub.Draft]:
        version = self._versions.get(name, self._started)
        frames = [pubsub.Frame("ua-deltaframe", now, each) for each in self._changes.get(name, ())]
        device = self._plant.devices.get(name)
        if device and time.monotonic() >= self._key_frame_due.get(name, 0):
            self._key_frame_due[name] = time.monotonic() + self._config.key_frame_interval
            points = {path: point for path, point in device.points.items() if _is_published(point)}
            if self._is_new(name, pubsub.VALUES):
                specs = {path: point.spec for path, point in points.items()}
                yield pubsub.Draft(name, pubsub.VALUES, version, fields=specs)
            readings = {path: _reading(point) for path, point in points.items()}
            frames.append(pubsub.Frame("ua-keyframe", now, readings))
        yield from _split(name, pubsub.VALUES, version, frames)


def _split(
    group: str, writer: str, version: int, frames: list[pubsub.Frame]
) -> Iterator[pubsub.Draft]:
    for first in range(0, len(frames), FRAMES_A_MESSAGE):
        yield pubsub.Draft(group, writer, version, frames[first : first + FRAMES_A_MESSAGE])
