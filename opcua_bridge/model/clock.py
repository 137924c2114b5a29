"""Whether the system clock can be trusted.

A box without a battery starts in 1970 or in the year of its firmware, and NTP steps it later. A
clock that is earlier than a time which the bridge has already seen is suspect.
"""

import asyncio
import logging
import time
from datetime import UTC, datetime
from typing import TYPE_CHECKING, NoReturn

from opcua_bridge.model.command import CommandError
from opcua_bridge.model.quality import Quality
from opcua_bridge.model.service import ServiceState

if TYPE_CHECKING:
    from opcua_bridge.model.plant import Plant

log = logging.getLogger(__name__)

EARLIEST = datetime(2026, 1, 1, tzinfo=UTC)
"""This release did not exist before, so an earlier clock is suspect even with an empty store."""
TOLERANCE = 60.0
"""Seconds by which the clock may be behind the latest known time."""
STEP_SECONDS = 2.0
"""The clock was stepped if it moves by this much against the monotonic one."""
CLOCK_ALARM = "Clock"
_SEVERITY = 800
_CHECK_SECONDS = 0.5


def _show(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(seconds))


class Clock:
    def __init__(self, plant: "Plant") -> None:
        self._plant = plant
        self.latest = 0.0
        """The latest time that is known to have come, or 0. The store keeps it."""
        self.is_recorded = False
        """False for a store from before the time was kept: other files may then know better."""
        self.state = ServiceState("clock", counters={"steps": 0}, gauges={"seconds_behind": 0})
        self._offset: float | None = None
        """The system clock minus the monotonic one, at the last check."""
        self._before_jump: float | None = None
        """That offset before the last jump forward. The time spent switched off is a jump too."""

    @property
    def suspect(self) -> bool:
        return self._behind(time.time()) > TOLERANCE

    def _behind(self, now: float) -> float:
        return max(self.latest, EARLIEST.timestamp()) - now

    def last_known_time(self) -> datetime:
        """The present time; while the clock is suspect, the latest that is known to have come."""
        now = time.time()
        return datetime.fromtimestamp(now + self._behind(now) if self.suspect else now, UTC)

    def time_for_device(self) -> datetime:
        """The only source of a time that the bridge sets on a device. Raises CommandError.

        Whoever calls this also sets `Device.on_clock_step`, to set the device again.
        """
        if self.suspect:
            raise CommandError(
                Quality.BadInvalidState, "the bridge's clock is suspect, so it sets no device"
            )
        return datetime.fromtimestamp(time.time(), UTC)

    def accept(self) -> None:
        """An administrator says that the clock is right, and the latest known time is wrong."""
        if time.time() < EARLIEST.timestamp():
            raise CommandError(
                Quality.BadOutOfRange, f"the clock reads {_show(time.time())}, which is not right"
            )
        self.latest = time.time()
        self.check()

    async def run(self) -> NoReturn:
        while True:
            await asyncio.sleep(_CHECK_SECONDS)
            self.check()

    def check(self) -> None:
        """Notice a step, raise or clear the alarm, and have the devices set when they need it."""
        now, uptime = time.time(), time.monotonic()
        offset, before = now - uptime, self._offset
        self._offset = offset
        stepped = before is not None and abs(offset - before) >= STEP_SECONDS
        if before is None:
            self._before_jump = self.latest - uptime if 0 < self.latest < now else None
        elif stepped:
            self._note_step(now, before, offset)
        if self._behind(now) < 0:
            self.latest = now
        was_suspect = bool(self.state.fault)
        self._show_state(now)
        if not self.state.fault and (stepped or was_suspect):
            for device in self._plant.devices.values():
                if device.on_clock_step:
                    device.on_clock_step()

    def _note_step(self, now: float, before: float, offset: float) -> None:
        log.info("the clock was stepped by %+.0f s", offset - before)
        self.state.counters["steps"] += 1
        if offset - before > TOLERANCE and not self.state.fault:
            self._before_jump = before
        elif self._before_jump is not None:
            # A step back that undoes a jump forward is its correction. Without this rule, one
            # wrong answer from a time server would leave the clock suspect for years.
            jump_left = offset - self._before_jump
            if -TOLERANCE <= jump_left < self.latest - now:
                self.latest = now

    def _show_state(self, now: float) -> None:
        suspect = self._behind(now) > TOLERANCE
        self.state.gauges["seconds_behind"] = self._behind(now) if suspect else 0
        if not suspect:
            if self.state.fault:
                log.info("the clock is trusted again")
            self.state.fault = ""
            self._plant.bridge.clear_alarm(CLOCK_ALARM)
        elif not self.state.fault:
            self.state.fault = (
                f"it read {_show(now)}, which is before the last known time,"
                f" {_show(now + self._behind(now))}. No machine's clock is set until it is right"
            )
            message = f"the bridge's clock is suspect: {self.state.fault}"
            log.warning("%s. If it is right, run `opcua-bridge accept-clock CONFIG`", message)
            self._plant.bridge.raise_alarm(CLOCK_ALARM, message, _SEVERITY)
