"""The machine's alarms: the list in CURRENT_ALARMS, and each change in ALARMS.

The list says what is active. The log shows an alarm that came and went between two looks, and
keeps the list up to date on a machine that writes it only once.

A job that has died looks like a machine whose alarms do not change. So the list is asked for again
if the status contradicts it, and now and then while the status cannot confirm that it is empty.
"""

import math
from collections.abc import Sequence

from euromap import BadFrame
from euromap.e63 import AlarmEntry, parse_alarms
from euromap.e63.records import Row, as_alarm
from euromap.e63.tail import Batch
from opcua_bridge.model import Device, Quality
from opcua_bridge.model.kinds import machine
from opcua_bridge.protocols.base.jobs import now
from opcua_bridge.protocols.euromap63.status import Status
from opcua_bridge.protocols.euromap63.streams import Stream
from opcua_bridge.protocols.euromap63.tokens import Tokens

ALARM_LIMIT = 200
UNNAMED = machine.alarm_key("Alarm")
"""The key of the one alarm of a machine that says only that it has some."""
_SETTLE_SECONDS = 0.2
"""A list that is being written looks shorter than it is, so it counts when it has rested."""
_SHRINK_SECONDS = 2.0
"""A machine may pause while it writes, so an alarm ends only when the list lacks it for so long."""
_LAG_SECONDS = 1.0
"""For the list or the log to tell of a change that the status shows."""
_NO_LIST_SECONDS = 5.0
_REFRESH_SECONDS = 10.0
"""For a list whose job has ended."""
_RENEW_SECONDS, _OVERDUE_SECONDS = 30.0, 45.0
"""Alarms that nothing has confirmed for so long are asked for again, and then are Uncertain."""


def alarm_record(found: Sequence[str], _: Sequence[str]) -> tuple[AlarmEntry, int]:
    entry = as_alarm(found)
    return entry, entry.entry


def _identity(entry: AlarmEntry) -> str:
    return entry.number.lstrip("0")


class Alarms:
    def __init__(
        self, device: Device, tokens: Tokens, status: Status, listing: Stream, log: Stream
    ) -> None:
        self._device = device
        self._tokens = tokens
        self._status = status
        self.listing, self.log = listing, log
        self._point = machine.ALARMS.add(device)
        self._active: dict[str, AlarmEntry] = {}
        self._flag: bool | None = None
        self._flag_since = 0.0
        self._confirmed_at = -math.inf
        """When the machine last told its alarms, or its status agreed that there are none."""
        self._complete = False
        """`_active` has all the alarms, not only those that were logged."""
        self.reset()
        status.listeners.append(self._follow_flag)

    def reset(self) -> None:
        """The list's file has been removed."""
        self._data: bytes | None = None
        self._seen_at = math.inf
        self._short_since = math.inf
        self._lists = 0
        self._logged_since: dict[str, AlarmEntry] = {}

    def forget(self) -> None:
        """The machine is set up anew, and what it said before may be over."""
        self._active, self._complete = {}, False

    def take_list(self, data: bytes | None, encoding: str) -> bool:
        """Returns whether the list is new."""
        if data is None:
            return False
        if data != self._data:
            self._data, self._seen_at = data, now()
            if self._lists:
                self._logged_since = {}
            return True
        if now() - self._seen_at >= _SETTLE_SECONDS:
            self._seen_at = math.inf
            try:
                entries = parse_alarms(data, encoding)
            except BadFrame as error:
                self._device.report(f"{self.listing.title}: {error}")
                return False
            self._adopt([*entries, *self._logged_since.values()])
        return False

    def _adopt(self, entries: Sequence[AlarmEntry]) -> None:
        if self._active.keys() - set(map(_identity, entries)) and not self._is_contradicted:
            self._short_since = min(self._short_since, now())
            if now() - self._short_since < _SHRINK_SECONDS:
                self._seen_at = -math.inf  # the next look takes it again
                self._apply(entries)
                return
        self._lists += 1
        self._short_since = math.inf
        self._replace(entries)

    def _replace(self, entries: Sequence[AlarmEntry]) -> None:
        self._active, self._complete, self._confirmed_at = {}, True, now()
        self._apply(entries)

    def take_log(self, batch: Batch[AlarmEntry]) -> None:
        for entry, _ in batch.records:
            if len(self._logged_since) < 2 * ALARM_LIMIT:
                self._logged_since[_identity(entry)] = entry
            if not entry.active and _identity(entry) not in self._active:
                self._device.clear_alarm(machine.alarm_key(entry.number))
            self._confirmed_at = now()
            self._apply([entry])

    def _apply(self, entries: Sequence[AlarmEntry]) -> None:
        device, ended = self._device, []
        for entry in entries:
            if not entry.active:
                ended.append(self._active.pop(_identity(entry), entry))
            elif len(self._active) < ALARM_LIMIT:
                self._active.setdefault(_identity(entry), entry)
        active = {machine.alarm_key(entry.number): entry for entry in self._active.values()}
        known = device.alarms if self._complete else (machine.alarm_key(e.number) for e in ended)
        for key in [key for key in known if key.startswith(machine.ALARM_PREFIX)]:
            if key not in active:
                device.clear_alarm(key)
        for key, entry in active.items():
            text = " ".join(entry.text.split())[:255]
            device.raise_alarm(key, f"{text} ({entry.number})" if text else f"Alarm {entry.number}")
        if self._complete and not self._point.quality.is_bad and now() < self._point.due < math.inf:
            self._show(self._point.source_time)

    def _show(self, at: float) -> None:
        numbers = tuple(entry.number for entry in reversed(self._active.values()))
        overdue = self._has_list and now() - self._confirmed_at > _OVERDUE_SECONDS
        stale = overdue or self._has_missed_a_change
        self._point.set(numbers, at, Quality.UncertainLastUsableValue if stale else Quality.Good)

    def _follow_flag(self, row: Row, at: float) -> None:
        """The last character of ActStsMach says whether any alarm is active."""
        flag = {"0": False, "1": True}.get(self._tokens.status(row)[4:])
        if flag != self._flag:
            self._flag, self._flag_since = flag, now()
        self._point.max_age = self._status.max_age
        has_list, listing = self._has_list, self.listing
        if not has_list and not self.log.running:
            self.forget()
        # With no alarm, a machine may write no list at all.
        if flag is False and self._data is None:
            asked = listing.confirmed and now() - listing.started > _NO_LIST_SECONDS
            if (asked and self._is_contradicted) or not (self._complete or self._active):
                self._replace([])
        if flag is False and not self._active:
            self._confirmed_at = now()
        if flag and not has_list and not self._active and now() - self._flag_since >= self._grace:
            self._complete = False
            self._device.raise_alarm(UNNAMED, "The machine has an alarm, but does not say which")
        if self._complete:
            self._show(at)
        else:
            self._point.fail(
                Quality.BadWaitingForInitialData if has_list else Quality.BadNotSupported
            )

    @property
    def _grace(self) -> float:
        """For the log to tell of the alarm that the status shows."""
        return _LAG_SECONDS if self.log.running else 0.0

    @property
    def _has_list(self) -> bool:
        listing = self.listing
        recovered = listing.running and self._lists > 0
        return listing.job is not None and (recovered or not listing.failures)

    @property
    def _is_contradicted(self) -> bool:
        """The status has changed since the alarms were told, and does not agree with them."""
        disagrees = self._flag is not None and self._flag != bool(self._active)
        return disagrees and self._flag_since > self._confirmed_at

    @property
    def _has_missed_a_change(self) -> bool:
        return self._is_contradicted and now() - self._flag_since > _LAG_SECONDS

    @property
    def list_is_outdated(self) -> bool:
        """Its job may have died, and some machines write the list once and end the job."""
        listing, waited = self.listing, now() - self.listing.started
        if not listing.running:
            return False
        if self._has_missed_a_change and self._flag_since > listing.started:
            return True
        if min(waited, now() - self._confirmed_at) > _RENEW_SECONDS:
            return True
        if self._lists > 1 or self._flag is None or not listing.ended or waited <= _REFRESH_SECONDS:
            return False
        return self._flag != bool(self._active) or (self._flag and not self.log.running)
