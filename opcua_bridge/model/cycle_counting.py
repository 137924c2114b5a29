"""Derives the cycles of each machine whose mirror does not report them.

The sources, the best first:

1. SPC samples, while the machine is sampling.
2. The machine's own counter of the job's cycles.
3. Its counter of all its cycles.
4. Its part and reject counters, and its cavities.

The first two share the machine's numbering, so a change between them repeats and loses no cycle.
"""

import asyncio
import math
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from opcua_bridge.model.counter_steps import Pace, PartCounting, Parts, cycles_between
from opcua_bridge.model.cycle import Cycle, CycleValue
from opcua_bridge.model.device import Device
from opcua_bridge.model.event import Event, EventKind
from opcua_bridge.model.kinds import Kind, machine
from opcua_bridge.model.kinds.machine import Meaning
from opcua_bridge.model.plant import Watcher
from opcua_bridge.model.point import Point
from opcua_bridge.model.quality import Quality

_SAME_REPLY = 0.01
"""Seconds by which the times of values from one telegram may differ."""
_WINDOWS_KEPT = 8
_GOOD, _WAITING = Quality.Good, Quality.BadWaitingForInitialData
"""Python 3.11 is slow to look up the member of an enumeration."""
_UNHEARD = (Quality.BadWaitingForInitialData, Quality.BadNoCommunication)


class _Count(NamedTuple):
    value: int
    time: float


class _Window(NamedTuple):
    earliest: float | None
    time: float


def _number(point: Point | None) -> Any:
    return point.value if point and point.quality is _GOOD else None


def _whole(point: Point | None) -> int | None:
    value: Any = point.value if point and point.quality is _GOOD else None
    return int(value) if value is not None and 0 <= value < 2**64 and value % 1 == 0 else None


def _is_usable(counter: Point | None) -> bool:
    """False once the machine has answered with anything but a count."""
    if counter is None:
        return False
    if counter.quality is _GOOD:
        return _whole(counter) is not None
    return not counter.quality.is_bad or counter.quality in _UNHEARD


def _value(point: Point) -> CycleValue:
    number = _number(point)
    value = math.nan if number is None else float(number)
    return CycleValue(point.path, value, point.spec.meaning, point.spec.unit, point.quality)


class _Machine:
    def __init__(self, device: Device) -> None:
        self._device = device
        self._heard: list[Point] = []
        self._counters: list[Point] = []
        self._numbers: list[Point] = []
        self._job: Point | None = None
        self._life: Point | None = None
        self._shown: Point | None = None
        self._due = self._outdated = False
        self._polled: dict[Point, _Count] = {}
        """The last Good reading of each counter."""
        self._parts: PartCounting | None = None
        self._reported: _Count | None = None
        """How far the cycles are reported, in the machine's numbering."""
        self._windows: deque[tuple[int, _Window]] = deque(maxlen=_WINDOWS_KEPT)
        """When the job's counter reached each of its last values."""
        self._cycles_in_parts = 0
        """What the part counters show beyond the last cycle that was reported."""
        self._waiting: Cycle | None = None
        self._awaited: list[Point] = []
        self._trigger: tuple[Point, float] | None = None
        self._by_sample = False

    def outdate(self) -> None:
        """Its points have changed."""
        self._outdated = True
        self._refreshed(None)

    def close(self) -> None:
        for point in self._heard:
            point.listeners = tuple(each for each in point.listeners if each != self._refreshed)
        self._heard, self._outdated = [], False

    def _listen(self) -> None:
        self.close()
        device = self._device
        if device.reports_cycles:
            return
        self._numbers = machine.numeric_variables(device)
        meant = {point.spec.meaning: point for point in self._numbers}
        counter = machine.CYCLE_COUNTER.of(device)
        self._shown = counter if counter and counter.spec is machine.COUNTED_CYCLES.spec else None
        self._job = (None if self._shown else counter) or meant.get(Meaning.cycle_counter)
        self._life = meant.get(Meaning.machine_cycle_counter)
        in_lot = machine.PARTS_IN_LOT.of(device)
        self._counters = list(filter(None, [self._job, self._life, in_lot]))
        self._heard = list(dict.fromkeys([*self._counters, *self._numbers]))
        self._polled = {key: count for key, count in self._polled.items() if key in self._heard}
        for point in self._heard:
            point.listeners = (*point.listeners, self._refreshed)

    def _refreshed(self, point: Point | None) -> None:
        if point and point.quality is _WAITING and point in self._polled:
            self._start_over()  # another machine answers, or the bridge has preset the counters
        matters = point is None or self._waiting or point in self._counters
        if matters and not self._due:  # later, so that a reply is applied whole
            self._due = True
            asyncio.get_running_loop().call_soon(self._settle)

    def _start_over(self) -> None:
        self._finish()
        self._polled.clear()
        self._windows.clear()
        self._parts = self._reported = None

    def _settle(self) -> None:
        self._due = False
        if self._outdated:
            self._listen()
        if not self._heard:
            return
        in_lot = machine.PARTS_IN_LOT.of(self._device)
        from_parts = self._count_parts(in_lot) if in_lot else None
        from_life = self._count_life(self._life) if self._life else None
        if self._job and _is_usable(self._job):
            self._count_job(self._job)
        elif self._life and _is_usable(self._life):
            self._step(self._life, from_life)
        elif in_lot:
            self._step(in_lot, from_parts)
        self._show_counter(in_lot)
        self._collect_values()

    # Each counter's step since its last reading.

    def _read(self, point: Point, value: int | None) -> _Count | None:
        """Note a new Good reading. Returns the one before it, if there are both."""
        before = self._polled.get(point)
        if value is None or (before and before == (value, point.source_time)):
            return None
        self._polled[point] = _Count(value, point.source_time)
        return before

    def _pace(self, since: float, until: float) -> Pace:
        return Pace(until - since, _number(machine.CYCLE_TIME.of(self._device)))

    def _read_parts(self) -> Parts | None:
        device = self._device
        lots, size = machine.FINISHED_LOTS.of(device), machine.TARGET_PARTS_PER_LOT.of(device)
        finished = _whole(lots) if _is_usable(lots) else 0
        lot_size = _whole(size) if finished else 0
        in_lot = _whole(machine.PARTS_IN_LOT.of(device))
        cavities = _whole(machine.CAVITIES.of(device))
        if finished is None or lot_size is None or in_lot is None or not cavities:
            return None
        return Parts(finished, lot_size, in_lot, _whole(machine.REJECT_PARTS.of(device)), cavities)

    def _count_parts(self, in_lot: Point) -> tuple[int, float] | None:
        """The cycles since the last reading, and that reading's time."""
        is_known = self._parts and self._polled.get(in_lot) == (in_lot.value, in_lot.source_time)
        if is_known or (parts := self._read_parts()) is None:
            return None
        before = self._read(in_lot, parts.in_lot)
        if self._parts is None:
            self._parts = PartCounting(parts)
        elif before:
            count = self._parts.advance(parts, self._pace(before.time, in_lot.source_time))
            self._cycles_in_parts += count
            if self._parts.restarted and not _is_usable(self._job):
                self._reported = None
            return count, before.time
        return None

    def _count_life(self, life: Point) -> tuple[int, float] | None:
        if before := self._read(life, _whole(life)):
            pace = self._pace(before.time, life.source_time)
            return cycles_between(before.value, self._polled[life].value, pace), before.time
        return None

    def _count_job(self, job: Point) -> None:
        known = self._polled.get(job)
        before = self._read(job, _whole(job))
        if (now := self._polled.get(job)) is None or now is known:
            return
        if before and before.value != now.value:
            self._windows.append((now.value, _Window(before.time, time.time())))
        if self._reported is None:
            self._reported = now if before is None or not self._samples else None
        elif not self._samples:
            old, self._reported = self._reported, now
            if count := cycles_between(old.value, now.value, self._pace(old.time, now.time)):
                self._begin(job, count, self._window(now.value), now.value)

    def _step(self, counter: Point, step: tuple[int, float] | None) -> None:
        """Of a counter that has another numbering than the job's cycles."""
        if step is None:
            return
        # The step that follows a sample may be that sample's cycle.
        after_sample, self._by_sample = self._by_sample, False
        count, since = step
        if count and not self._samples and not after_sample:
            if self._reported:
                self._reported = _Count(self._reported.value + count, counter.source_time)
            self._begin(counter, count, _Window(since, time.time()), self._counted)

    @property
    def _samples(self) -> bool:
        chosen = self._device.cycle_source
        return chosen == "spc" or (chosen != "variables" and self._device.sampling)

    @property
    def _counted(self) -> int | None:
        """The job's cycles, while the machine does not tell them."""
        if self._reported and not self._samples:
            return self._reported.value
        return self._parts.counter if self._parts else None

    def _window(self, number: int | None) -> _Window:
        for known, window in reversed(self._windows):
            if known == number:
                return window
        polled = self._polled.get(self._job) if self._job else None
        is_later = polled and number is not None and number > polled.value
        return _Window(polled.time if polled and is_later else None, time.time())

    def _show_counter(self, in_lot: Point | None) -> None:
        shown, source = self._shown, self._job if _is_usable(self._job) else in_lot
        if shown is None or source is None:
            return
        quality = source.quality
        if quality is _GOOD:
            value = _whole(source) if source is self._job else self._read_parts() and self._counted
            if value is None:
                shown.fail(self._why_uncounted())
            elif (value, source.source_time) != (shown.value, shown.source_time):
                shown.set(value, source.source_time)
        elif not quality.is_bad:
            shown.expire()
        elif quality is not shown.quality:
            shown.fail(quality)

    def _why_uncounted(self) -> Quality:
        needed = (machine.CAVITIES.of(self._device), machine.TARGET_PARTS_PER_LOT.of(self._device))
        bad = [point.quality for point in needed if point and point.quality.is_bad]
        return bad[0] if bad else Quality.BadSensorFailure

    # A polled cycle waits for its other values, one poll at most.

    def _begin(self, counter: Point, count: int, window: _Window, number: int | None) -> None:
        self._finish()
        job = _number(machine.JOB_NUMBER.of(self._device))
        self._waiting = Cycle(window.time, window.earliest, number, count, job=job)
        self._trigger = counter, counter.source_time
        self._awaited = [point for point in self._numbers if not point.quality.is_bad]
        in_lot = machine.PARTS_IN_LOT.of(self._device)
        if in_lot and not in_lot.quality.is_bad and self._cycles_in_parts < count:
            self._awaited.append(in_lot)  # it was read before the cycle's end

    def _collect_values(self) -> None:
        if self._waiting is None or self._trigger is None:
            return
        counter, since = self._trigger
        next_poll = counter.source_time != since or counter.quality is not Quality.Good
        if not next_poll:
            values = tuple(map(_value, self._numbers))
            life = _whole(self._life)
            self._waiting = replace(self._waiting, values=values, machine_counter=life)

        def is_fresh(point: Point) -> bool:
            """Only a variable can have come in the telegram of a variable."""
            together = point in self._numbers and counter in self._numbers
            return point.source_time >= since - _SAME_REPLY * together

        if next_poll or all(map(is_fresh, self._awaited)):
            self._finish()

    def _finish(self) -> None:
        cycle, self._waiting, self._awaited = self._waiting, None, []
        if cycle:
            self._report(cycle)

    def _report(self, cycle: Cycle) -> None:
        self._cycles_in_parts = 0
        if cycle.earliest is not None and cycle.earliest > cycle.time:  # the clock was set back
            cycle = replace(cycle, earliest=None)
        self._device.finish_cycle(cycle)

    def sampled(self, event: Event) -> None:
        device = self._device
        if device.reports_cycles or device.cycle_source == "variables":
            return
        self._finish()
        given: Mapping[str, Any] = event.fields
        number, count, old = given.get("Cycle"), 1, self._reported
        if number is not None and old:
            if number == old.value:
                return
            count = cycles_between(old.value, number, self._pace(old.time, event.time)) or 1
        self._reported = None if number is None else _Count(number, event.time)
        self._by_sample = True
        values = []
        for name, value, result in zip(
            given["Names"], given["Values"], given["Results"], strict=True
        ):
            point = device.points.get(path := machine.SAMPLED + name)
            unit = point.spec.unit if point else ""
            values.append(CycleValue(path, value, name, unit, Quality(result)))
        window, job = self._window(number), _number(machine.JOB_NUMBER.of(device))
        self._report(Cycle(window.time, window.earliest, number, count, tuple(values), job=job))


class CycleCounting(Watcher):
    def __init__(self) -> None:
        self._machines: dict[str, _Machine] = {}

    def device_defined(self, device: Device) -> None:
        if device.kind is not Kind.machine:
            self.device_removed(device)
            return
        if device.name not in self._machines:
            self._machines[device.name] = _Machine(device)
        self._machines[device.name].outdate()

    def device_removed(self, device: Device) -> None:
        if counting := self._machines.pop(device.name, None):
            counting.close()

    def point_defined(self, point: Point) -> None:
        if counting := self._machines.get(point.device.name):
            counting.outdate()

    point_removed = point_defined

    def event_raised(self, event: Event) -> None:
        if event.kind is EventKind.SpcSample and event.device in self._machines:
            self._machines[event.device].sampled(event)
