"""Alarms across restarts: which ones a device is known to have, and the state of each.

An alarm is stored as the events of its latest occurrence, so that it comes back with its EventIds,
its times and its comment. The device's mirror then raises or clears it as it does at any poll.
"""

import asyncio
import json
import logging
import sqlite3
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, NoReturn

from opcua_bridge.model import Alarm, Device, Event, EventKind, LogOnce, Plant, Watcher
from opcua_bridge.model.device import KNOWN_ALARM_LIMIT, OFFLINE_ALARM
from opcua_bridge.store.database import Database, StoreError

log = logging.getLogger(__name__)

END_DELAY = 5.0
"""Seconds until the end of an alarm is stored. The outputs have passed it on by then: after a
kill, an end may be told twice, but is not lost. It also spares the disk a flickering alarm."""
_WAIT_SECONDS = 2.0
_RETRY_SECONDS = 30.0
_REMOVED = "the device was removed from the config"


class _Record(NamedTuple):
    protocol: str
    until_acknowledged: bool
    events: tuple[Event, ...]

    @property
    def state(self) -> tuple[bool, bool]:
        return _state(self.events[-1])


def _state(event: Event) -> tuple[bool, bool]:
    return bool(event.fields["Active"]), bool(event.fields["Acknowledged"])


def _dump(record: _Record) -> str:
    events = [
        [
            e.id.hex(),
            e.time,
            e.message,
            e.severity,
            *_state(e),
            e.fields["Comment"],
            e.fields["User"],
        ]
        for e in record.events
    ]
    return json.dumps(events)


def _load(device: str, key: str, text: str) -> tuple[Event, ...]:
    events = []
    for id_, time, message, severity, active, acknowledged, comment, user in json.loads(text):
        fields: dict[str, str | bool] = {
            "Key": key,
            "Active": bool(active),
            "Acknowledged": bool(acknowledged),
            "Comment": str(comment),
            "User": str(user),
        }
        rest = int(severity), float(time), bytes.fromhex(id_)
        events.append(Event(EventKind.Alarm, device, str(message), fields, *rest))
    if not events:
        raise ValueError("no event")
    return tuple(events)


def _with_event(events: tuple[Event, ...], event: Event) -> tuple[Event, ...]:
    """The events of the occurrence: each change of state, and the latest comment."""
    if not events or (_state(event)[0] and not _state(events[-1])[0]):
        return (event,)
    if _state(event) == _state(events[-1]):
        pairs = pairwise(events)
        events = (events[0], *(later for first, later in pairs if _state(first) != _state(later)))
    return (*events, event)


class AlarmStore(Watcher):
    """It must watch the plant before the outputs do, so that they find a device's alarms."""

    def __init__(self, database: Database, plant: Plant) -> None:
        self._database = database
        self._plant = plant
        self._records: dict[str, dict[str, _Record]] = {}
        """By device and key, the least recently changed first."""
        self._devices: dict[str, Device] = {}
        self._stored_states: dict[tuple[str, str], tuple[bool, bool]] = {}
        self._changed: dict[tuple[str, str], None] = {}
        self._pending, self._urgent = asyncio.Event(), asyncio.Event()
        self._next_save = asyncio.Event()
        """Set when the next save has ended, well or badly."""
        self._failing = False
        self._log_once = LogOnce(log)
        plant.alarms_stored = self._stored

    async def load(self) -> None:
        try:
            rows = await self._database.query("SELECT * FROM alarms ORDER BY rowid")
        except StoreError as error:
            log.error("cannot read the stored alarms: %s", error)
            rows = []
        for device, key, protocol, until_acknowledged, text in rows:
            try:
                record = _Record(protocol, bool(until_acknowledged), _load(device, key, text))
            except (ValueError, TypeError, OverflowError):
                log.warning("the stored alarm %s of %s is damaged, and is left out", key, device)
                continue
            self._records.setdefault(device, {})[key] = record
            self._stored_states[device, key] = record.state
        self.device_defined(self._plant.bridge)

    def device_defined(self, device: Device) -> None:
        if device.name in self._devices:
            return
        for key, record in list(self._records.get(device.name, {}).items()):
            if record.protocol != device.protocol:
                self._end(device.name, key)
                self._forget(device.name, key)
                continue
            alarm = Alarm.restored(device, record.events, record.until_acknowledged)
            # The bridge itself knows these. All others are only what the device last said.
            own = key == OFFLINE_ALARM or record.until_acknowledged or device is self._plant.bridge
            alarm.confirmed = own or not alarm.active
            device.restored_alarms.append(alarm)
            if alarm.active or not alarm.acknowledged:
                device.alarms[key] = alarm
        self._devices[device.name] = device

    def device_removed(self, device: Device) -> None:
        del self._devices[device.name]

    async def rename(self, renames: Mapping[str, str]) -> None:
        """The file's rows are renamed with all others, once they are up to date."""
        if found := renames.keys() & self._records.keys():
            await self.save()
            for old in found:
                records = self._records.setdefault(renames[old], {})
                for key, record in self._records.pop(old).items():
                    events = tuple(replace(each, device=renames[old]) for each in record.events)
                    records.setdefault(key, record._replace(events=events))

    def end_orphans(self) -> None:
        """End the alarms of devices that left the config while the bridge was stopped."""
        for name in self._records.keys() - self._devices.keys():
            for key in list(self._records[name]):
                self._end(name, key)

    def _end(self, name: str, key: str) -> None:
        record = self._records[name][key]
        if record.state != (False, True):
            last = record.events[-1]
            fields = dict(last.fields, Active=False, Acknowledged=True, Comment=_REMOVED, User="")
            self._plant.publish(Event(EventKind.Alarm, name, last.message, fields, last.severity))

    def event_raised(self, event: Event) -> None:
        if event.kind is not EventKind.Alarm:
            return
        name, key = event.device, str(event.fields["Key"])
        records, device = self._records.setdefault(name, {}), self._devices.get(name)
        record = records.pop(key, _Record("", False, ()))
        if device:
            alarm = device.alarms.get(key)
            record = _Record(
                device.protocol, bool(alarm and alarm.until_acknowledged), record.events
            )
        records[key] = record._replace(events=_with_event(record.events, event))
        self._note_change(name, key)
        begins = _state(event)[0] and _state(event) != self._stored_states.get((name, key))
        if begins or event.fields["User"]:
            self._urgent.set()
        if len(records) > KNOWN_ALARM_LIMIT:
            quiet = (other for other, each in records.items() if each.state == (False, True))
            self._forget(name, next(quiet, next(iter(records))))

    def _forget(self, name: str, key: str) -> None:
        del self._records[name][key]
        self._note_change(name, key)

    def _note_change(self, name: str, key: str) -> None:
        self._changed.pop((name, key), None)
        if key in self._records.get(name, ()) or (name, key) in self._stored_states:
            self._changed[name, key] = None
            self._pending.set()

    async def run(self) -> NoReturn:
        while True:
            await self._pending.wait()
            with suppress(TimeoutError):
                async with asyncio.timeout(END_DELAY):
                    await self._urgent.wait()
            ended, self._next_save = self._next_save, asyncio.Event()
            self._failing = not await self.save()
            ended.set()
            if self._failing:
                await asyncio.sleep(_RETRY_SECONDS)

    async def _stored(self, seconds: float) -> None:
        """An acknowledgement holds even if the disk fails, so there is no error."""
        if self._changed and not self._failing:
            with suppress(TimeoutError):
                async with asyncio.timeout(min(seconds, _WAIT_SECONDS)):
                    await self._next_save.wait()

    async def save(self) -> bool:
        self._pending.clear()
        self._urgent.clear()
        changed, self._changed = self._changed, {}
        records = {(name, key): self._records.get(name, {}).get(key) for name, key in changed}
        for place, record in records.items():
            if record:
                self._stored_states[place] = record.state

        def write(connection: sqlite3.Connection) -> None:
            for place, record in records.items():
                connection.execute("DELETE FROM alarms WHERE device = ? AND key = ?", place)
                if record:
                    row = (*place, record.protocol, record.until_acknowledged, _dump(record))
                    connection.execute("INSERT INTO alarms VALUES (?, ?, ?, ?, ?)", row)

        try:
            await self._database.run(write)
        except (StoreError, asyncio.CancelledError) as error:
            self._changed = changed | self._changed
            self._pending.set()
            if isinstance(error, asyncio.CancelledError):
                raise
            self._log_once(logging.ERROR, f"cannot store the alarms: {error}")
            return False
        self._log_once.reset()
        for place, record in records.items():
            if not record:
                self._stored_states.pop(place, None)
        return True
