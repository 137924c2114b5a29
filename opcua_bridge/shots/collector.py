"""Listens to one cell's devices, and joins what they tell into records without a number."""

import math
from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

from opcua_bridge.config.cells import CellConfig
from opcua_bridge.model import Cycle, Device, Kind, Plant, Point, Quality
from opcua_bridge.model.kinds import (
    PointDeclaration,
    amplifier,
    channel_folder,
    channel_of,
    machine,
)
from opcua_bridge.shots.clock import Clock
from opcua_bridge.shots.columns import PolledValues, curve_columns, cycle_column, sampled_columns
from opcua_bridge.shots.matching import WAITING_LIMIT, Ending, Matcher, Pairing, Trace
from opcua_bridge.store.shots import Column, Curve, Match, Record

MARGIN = 0.05
"""Seconds added to each side of a cycle's window, for the delays in the amplifier's path."""
DELIVERY_SECONDS = 0.5
"""How long after its last sample a curve is expected."""
PATIENCE_SECONDS = 3.0
"""A cycle waits this much longer for a channel that usually has a curve."""
UNKNOWN_CYCLE_SECONDS = 60.0
"""Stands for the cycle time of a machine that does not tell it."""
LATE_SECONDS = 300.0
"""How long curves and values wait for a machine that may report its cycles late."""
WINDOW_SECONDS = 15.0
"""If a cycle's time is known less well than this, no polled value is its own."""
_SHARED_WINDOW_SECONDS = 5.0
"""The same, for one of several cycles that were reported together."""
GAP_SECONDS = 0.25
"""A curve with a longer gap is kept, but its peak and its integral are not known."""
_USABLE = (Quality.Good, Quality.UncertainEngineeringUnitsExceeded)
_ABSENT = (Quality.BadNotSupported, Quality.BadNotFound)


@dataclass(frozen=True)
class _Facts:
    """What one side knows of a shot."""

    time: float
    job: str | None
    part: str | None
    values: dict[Column, float]


_CurveFacts = tuple[Curve, dict[str, float], _Facts]
"""The curve, its peak and its integral by their names, and the cell at that time."""
_CycleFacts = tuple[Cycle, int, _Facts]
"""The cycle, how many it stands for with those of a time that nobody watched, and the cell."""


def _good(device: Device | None, declared: PointDeclaration) -> Any:
    point = declared.of(device) if device else None
    return point.value if point and point.quality is Quality.Good else None


def _longest_gap(samples: Sequence[float]) -> int:
    return max((len(list(run)) for gap, run in groupby(samples, math.isnan) if gap), default=0)


class Collector:
    def __init__(
        self,
        config: CellConfig,
        plant: Plant,
        clock: Clock,
        deliver: Callable[[Record, Sequence[Curve]], None],
    ) -> None:
        self.config = config
        self._plant = plant
        self._clock = clock
        self._deliver = deliver
        self._matcher: Matcher[_CurveFacts, _CycleFacts] = Matcher()
        self._polled = PolledValues()
        self._reported: dict[str, Column] = {}
        self._curve_columns: tuple[Column, ...] = ()
        self._amplifiers: list[Device] = []
        self._expected: set[str] = set()
        """The channels that have given a curve. One whose trigger never fires is not waited for."""
        self._previous: Ending[_CycleFacts] | None = None
        self._unwatched_until = self._blind_until = clock.look()
        """When the machine, and when an amplifier, was last offline."""
        self._cycle_seconds: float | None = None
        self.last_cycle: tuple[str | None, int | None] = (None, None)
        """The job and the counter of the last cycle that has a record."""
        self.outdated = True
        """A device of the cell has changed its points."""

    @property
    def _machine(self) -> Device | None:
        return self._plant.devices.get(self.config.machine)

    def columns(self) -> tuple[Column, ...]:
        """The machine's values first, then the curves', then the peripherals'."""
        self._refresh()
        polled = [each for each in self._polled.columns if each.name not in self._reported]
        own = [each for each in polled if each.name.startswith(f"{self.config.machine}.")]
        return (*self._reported.values(), *own, *self._curve_columns, *polled[len(own) :])

    def _refresh(self) -> None:
        if self.outdated:
            self.outdated = False
            others = list(filter(None, map(self._plant.devices.get, self.config.devices)))
            self._polled.choose(self._machine, others)
            self._amplifiers = [device for device in others if device.kind is Kind.amplifier]
            self._curve_columns = tuple(c for each in self._amplifiers for c in curve_columns(each))
            point = self._plant.point
            self._reported = {name: each for name, each in self._reported.items() if point(name)}
            for column in sampled_columns(self._machine) if self._machine else ():
                self._reported.setdefault(column.name, column)
            self._expected = {c for c in self._expected if point(f"{c}.{amplifier.CURVE.path}")}

    # What the devices tell.

    def point_changed(self, point: Point) -> None:
        if point.device.name == self.config.machine:
            if not point.device.online:
                self._unwatched_until = self._clock.look()
        elif point.device.kind is Kind.amplifier and not point.device.online:
            self._blind_until = self._clock.look()
        elif point.path.endswith(amplifier.NUMBER.path) and point.quality is Quality.Good:
            self._take_curve(point.device, channel_folder(channel_of(point)))

    def _take_curve(self, device: Device, folder: str) -> None:
        shown, period, *results = (
            device.points.get(f"{folder}.{each.path}")
            for each in (amplifier.CURVE, amplifier.PERIOD, amplifier.PEAK, amplifier.INTEGRAL)
        )
        if not (shown and period and shown.quality in _USABLE):
            return
        samples: Any = shown.value
        seconds: Any = period.value
        channel, now = f"{device.name}.{folder}", self._clock.look()
        curve = Curve(
            channel, shown.spec.unit, shown.source_time, seconds, array("d", samples), shown.quality
        )
        lead, tail = (float(device.facts.get(key, 0)) for key in (amplifier.LEAD, amplifier.TAIL))
        start = now - (self._clock.wall(now) - curve.start)
        end = start + len(samples) * seconds - tail
        begin = min(start + lead, end)
        gap, usual_gap = _longest_gap(samples) * seconds, max(GAP_SECONDS, 3 * seconds)
        # If all samples before the trigger are missing, that gap's length is not known.
        leading = samples[: round(lead / seconds)]
        values: dict[str, Any] = {}
        if gap <= usual_gap and not (leading and all(map(math.isnan, leading))):
            values = {p.id: p.value for p in results if p and p.quality is Quality.Good}
        # A gap can hide the pause between two shots, and so can a trigger that stays on.
        single = gap <= max(tail, usual_gap) and end - begin < (self._cycle_time() or math.inf)
        self._expected.add(channel)
        facts = curve, values, self._facts(end, now, None)
        self._matcher.add(Trace(channel, begin, end, facts, single))

    def cycle_finished(self, device: Device, cycle: Cycle) -> None:
        now = self._clock.look()
        earliest, latest = self._window(cycle, now)
        limit = _SHARED_WINDOW_SECONDS if cycle.earliest is None else WINDOW_SECONDS
        facts = self._facts(latest, now, cycle.job, timely=latest - earliest <= limit)
        facts = replace(facts, time=self._clock.wall(latest))
        for value in cycle.values:
            column = cycle_column(device, value)
            self._reported[column.name] = column
            facts.values[column] = value.value if value.quality is Quality.Good else math.nan
            if value.meaning == machine.Meaning.cycle_time and value.value > 0:
                self._cycle_seconds = value.value / (1000 if value.unit == "ms" else 1)
        job, counter = self.last_cycle
        self.last_cycle = facts.job, cycle.counter
        step = None
        if counter is not None and cycle.counter is not None and job == facts.job:
            step = cycle.counter - counter
        watched = self._previous is not None and self._previous.latest > self._unwatched_until
        count = cycle.count if watched else max(cycle.count, step or 0)
        follows = job == facts.job and (step == 1 or (watched and step is None))
        began_after = self._began_after(latest, follows=follows)
        if cycle.earliest is None:
            latest = now  # its time is an estimate, such as by the machine's own clock
        window = earliest - self.config.report_delay - MARGIN, latest + MARGIN
        self._previous = Ending(*window, cycle.count, began_after, (cycle, count, facts))
        self._matcher.endings.append(self._previous)
        self._close_due(now)

    def _began_after(self, latest: float, *, follows: bool) -> float:
        """After an outage, the only curve since the last cycle may still be another shot's."""
        seconds = self._cycle_time()
        if self._previous is None or not follows:  # a cycle may have ended unseen
            return max(self._unwatched_until, latest - (seconds or math.inf))
        if self._blind_until > self._previous.earliest:  # this cycle's own curve may be lost
            return latest - seconds if seconds else self._blind_until
        return -math.inf

    def _window(self, cycle: Cycle, now: float) -> tuple[float, float]:
        """Where a step of the clock leaves a doubt, it is the wider one."""
        latest = max(self._clock.monotonic(cycle.time), default=now)
        previous = self._previous
        floor = previous.earliest + self.config.report_delay + MARGIN if previous else -math.inf
        found = [] if cycle.earliest is None else self._clock.monotonic(cycle.earliest)
        found = [each for each in found if each <= latest + MARGIN]
        in_order = [each for each in found if previous and each >= previous.latest - 1]
        return min(in_order or found, default=floor), latest

    def _facts(self, moment: float, now: float, job: str | None, *, timely: bool = True) -> _Facts:
        self._refresh()
        self._plant.age_readings()
        press = self._machine
        present_job = _good(press, machine.JOB_NUMBER)
        recent = timely and now - moment <= WINDOW_SECONDS
        job = present_job if job is None and recent else job
        part = _good(press, machine.PART_NUMBER)
        point = machine.PART_NUMBER.of(press) if press else None
        if point is None or point.quality in _ABSENT:
            part = ""
        elif job != present_job or (job is None and not recent):
            part = None
        values = self._polled.at(moment, now) if timely else {}
        return _Facts(self._clock.wall(moment), job, part, values)

    def _cycle_time(self) -> float | None:
        return max(self._cycle_seconds or 0, _good(self._machine, machine.CYCLE_TIME) or 0) or None

    # Making the records.

    def tick(self, now: float) -> None:
        """Call it several times a second."""
        self._refresh()
        press = self._machine
        if press is None or not press.online:
            self._unwatched_until = now
        if not all(device.online for device in self._amplifiers):
            self._blind_until = now
        may_be_late = press is not None and press.reports_cycles
        self._polled.remember(now, LATE_SECONDS if may_be_late else WINDOW_SECONDS)
        self._close_due(now)
        if self._amplifiers:
            wait = 2 * (self._cycle_time() or UNKNOWN_CYCLE_SECONDS) + 5 + self.config.report_delay
            producing = _good(press, machine.PRODUCTION) in (None, machine.Production.producing)
            if may_be_late and (producing or now - self._unwatched_until < wait):
                wait = max(wait, LATE_SECONDS)
            for pairing in self._matcher.expire(now - wait):
                self._make_record(pairing)

    def _close_due(self, now: float) -> None:
        endings = self._matcher.endings
        while endings and (len(endings) >= WAITING_LIMIT or now >= self._due(endings[0].latest)):
            for pairing in self._matcher.close():
                self._make_record(pairing)

    def _due(self, latest: float) -> float:
        """A curve is complete only when its trigger has been off for a while."""
        tails = [float(d.facts.get(amplifier.TAIL, 0)) for d in self._amplifiers if d.online]
        if not tails:
            return -math.inf
        complete = self._expected and self._expected <= self._matcher.channels_heard()
        return latest + max(tails) + DELIVERY_SECONDS + (0 if complete else PATIENCE_SECONDS)

    def flush(self) -> None:
        """The end: no cycle waits any longer."""
        self._close_due(math.inf)

    def _make_record(self, pairing: Pairing[_CurveFacts, _CycleFacts]) -> None:
        ending, traces = pairing.ending, sorted(pairing.traces, key=lambda trace: trace.channel)
        cycle, count, facts = ending.cycle if ending else (None, 1, traces[0].curve[2])
        results = {name: value for trace in traces for name, value in trace.curve[1].items()}
        known = {c: v for c, v in facts.values.items() if c.name not in self._reported}
        if cycle and (press := self._machine):
            own = (cycle_column(press, value) for value in cycle.values)
            known |= {column: facts.values.get(column, math.nan) for column in own}
        columns = self.columns()
        record = Record(
            number=0,
            time=facts.time,
            job=facts.job,
            part=facts.part,
            match=self._match(pairing),
            columns=columns,
            values=tuple(results.get(each.name, known.get(each, math.nan)) for each in columns),
            cycle=cycle.counter if cycle else None,
            verdict=cycle.verdict.value if cycle and cycle.verdict else None,
            missed=min(max(0, count - 1 - pairing.strays), 2**32 - 1),
        )
        self._deliver(record, [trace.curve[0] for trace in traces])

    def _match(self, pairing: Pairing[_CurveFacts, _CycleFacts]) -> Match:
        if pairing.ending is None:
            return Match.no_cycle
        if pairing.ambiguous:
            return Match.ambiguous
        if not pairing.traces:
            return Match.no_curve if self._amplifiers else Match.machine_only
        complete = self._expected <= {trace.channel for trace in pairing.traces}
        return Match.matched if complete else Match.incomplete
