"""Listens to the plant, and hands what it hears to the file twice a second."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from pathlib import Path

from opcua_bridge.config.history import HistoryConfig
from opcua_bridge.model import Event, Plant, Point, Quality, ServiceState, Watcher
from opcua_bridge.store.batching import repeating
from opcua_bridge.store.history.archive import Batch, Change
from opcua_bridge.store.history.file import HistoryFile
from opcua_bridge.store.history.production import ProductionLog
from opcua_bridge.store.renaming import Renames

log = logging.getLogger(__name__)

FLUSH_SECONDS = 0.5
IDLE_SECONDS = 10.0
"""Between the marks of life while nothing changes. After a kill, the gap starts at the last."""
RESTATE_SECONDS = 6 * 3600.0
"""Every value is recorded this often, so that the one in force is never sought further back."""
RETRY_SECONDS = 5.0
STEP_SECONDS = 1.0
"""The wall clock was stepped if it moves by this much against the monotonic one."""
CHANGE_LIMIT = 200_000
EVENT_LIMIT = 20_000
"""Both: what may wait in memory for a slow disk."""


class History(HistoryFile, Watcher):
    def __init__(self, config: HistoryConfig, directory: Path, plant: Plant) -> None:
        super().__init__(config, directory)
        self._plant = plant
        self.state = ServiceState(
            "history",
            counters={"values": 0, "events": 0, "dropped": 0, "set_aside": 0},
            gauges={"bytes": 0, "oldest_time": 0},
        )
        self._changes: list[Change] = []
        self._events: list[Event] = []
        self._flushing = asyncio.Lock()
        self._written = time.monotonic()
        self._offset = time.time() - self._written
        self._retry = self._restated = 0.0
        self._after_gap = True
        self._recorded_generation = 0
        self._restate = self._overflowed = False

    def point_changed(self, point: Point) -> None:
        if point.spec.history:
            if len(self._changes) < CHANGE_LIMIT:
                self._changes.append((point.id, point.source_time, point.quality, point.value))
            else:
                self._overflowed = True
                self.state.counters["dropped"] += 1

    def event_raised(self, event: Event) -> None:
        if len(self._events) < EVENT_LIMIT:
            self._events.append(event)
        else:
            self.state.counters["dropped"] += 1

    async def flush(self) -> None:
        """Write all that was heard so far. A failure shows in `state`."""
        async with self._flushing:
            batches = self._take_batches()
            try:
                while batches and time.monotonic() >= self._retry:
                    batch = replace(batches[0], keep_old=self._plant.clock.suspect)
                    self._restate |= await self.write(batch)
                    self._note_written(batches.pop(0))
            except Exception as error:
                self._note_fault(error)
            self.state.counters["set_aside"] = self._database.times_set_aside
            if self._recorded_generation != self._database.generation:
                # A new file lacks the values that are in force.
                self._recorded_generation, self._restate = self._database.generation, True
            for batch in batches:
                self._after_gap = True
                self.state.counters["dropped"] += len(batch.changes) + len(batch.events)

    async def rename(self, renames: Renames) -> None:
        await self.flush()
        await super().rename(renames)

    async def flush_if_due(self) -> None:
        if self._is_due():
            await self.flush()

    def _is_due(self) -> bool:
        uptime = time.monotonic()
        stepped = abs(time.time() - uptime - self._offset) >= STEP_SECONDS
        pending = self._changes or self._events or self._restate or self._after_gap
        return bool(pending) or stepped or uptime - self._written >= IDLE_SECONDS

    def _take_batches(self) -> list[Batch]:
        changes, events, self._changes, self._events = self._changes, self._events, [], []
        now, uptime = time.time(), time.monotonic()
        unstepped, self._offset = uptime + self._offset, now - uptime
        seconds, self._written = uptime - self._written, uptime
        if uptime < self._retry:
            return [Batch(changes, events, now, seconds)]
        after_gap, restate, overflowed = self._after_gap, self._restate, self._overflowed
        self._after_gap = self._restate = self._overflowed = False
        if overflowed:
            log.warning("history has a gap: the disk is slower than the changes come")
            cut = max((change[1] for change in changes), default=now)
            before = Batch(changes, events, cut, seconds, after_gap)
            return [before, Batch(self._present(now), (), now, 0.0, after_gap=True)]
        if abs(now - unstepped) >= STEP_SECONDS:
            # To history, a step is a stop at the old time and a start at the new.
            log.warning("the clock was stepped by %+.0f s; history marks a gap", now - unstepped)
            by_clock: tuple[list[Change], list[Change]] = [], []
            for change in changes:
                by_clock[abs(change[1] - now) < abs(change[1] - unstepped)].append(change)
            before = Batch(by_clock[False], events, unstepped, seconds, after_gap)
            after = by_clock[True] + self._present(now)
            return [before, Batch(after, (), now, 0.0, after_gap=True)]
        if after_gap or restate or uptime - self._restated >= RESTATE_SECONDS:
            self._restated = uptime
            changes += self._present(now)
        return [Batch(changes, events, now, seconds, after_gap)]

    def _present(self, now: float) -> list[Change]:
        return [
            (point.id, now, point.quality, point.value)
            for device in self._plant.devices.values()
            for point in device.points.values()
            if point.spec.history and point.quality is not Quality.BadWaitingForInitialData
        ]

    def _note_written(self, batch: Batch) -> None:
        if self.state.fault:
            self.state.fault = ""
            log.info("history is recording again")
        self.state.counters["values"] += len(batch.changes)
        self.state.counters["events"] += len(batch.events)
        self.state.gauges.update(bytes=self.size, oldest_time=self.oldest)

    def _note_fault(self, error: Exception) -> None:
        self._retry = time.monotonic() + RETRY_SECONDS
        if not self.state.fault:
            unexpected = None if isinstance(error, OSError) else error
            log.error("history has stopped: %s", error, exc_info=unexpected)
        self.state.fault = str(error) or repr(error)


@asynccontextmanager
async def open_history(
    config: HistoryConfig, directory: Path, plant: Plant
) -> AsyncIterator[History]:
    """A file that cannot be opened is a fault of history alone: the bridge starts without it."""
    history = History(config, directory, plant)
    plant.services["history"] = history.state
    plant.watch(history)
    production = ProductionLog(history.event_raised)
    plant.watch(production)
    try:
        if not plant.clock.is_recorded:
            with suppress(Exception):  # the flush below reports a file that cannot be read
                plant.clock.latest = max(plant.clock.latest, await history.latest_time())
        await history.flush()
        async with repeating(history.flush_if_due, FLUSH_SECONDS):
            yield history
    finally:
        plant.unwatch(production)
        production.close()
        plant.unwatch(history)
        del plant.services["history"]
        await history.flush()  # the gap starts here, not at the last change
        await history.close()
