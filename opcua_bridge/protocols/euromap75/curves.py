"""One channel's samples in blocks, and its last shot."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise

from euromap.e75 import Cycles, objects
from euromap.e75.samples import Shot, ShotCutter, wall_time
from opcua_bridge.model import Point, Quality, Value
from opcua_bridge.model.kinds.amplifier import CURVE, INTEGRAL, NUMBER, PEAK, PERIOD
from opcua_bridge.protocols.euromap75 import nodes
from opcua_bridge.protocols.euromap75.channel import ChannelMirror, Run
from opcua_bridge.protocols.euromap75.config import CURVE_LIMIT, ShotConfig

LEVEL_SHARE = 0.02
"""Where in the span the trigger's level lies, unless the config gives one."""

Trigger = Sequence[bool | None]


def trigger_of(
    config: ShotConfig, cycles: Cycles, source: ChannelMirror | None, run: Run | None
) -> Trigger | None:
    """Whether the trigger is on in each cycle. None: this device cannot give it."""
    if config.trigger == "alarm":
        states = cycles.column(objects.ALARM_ANY.key())
        on: list[bool | None] = [bool(state) for state in states or ()]
        return cycles.spread(on, None) if on else None
    if source is None or run is None:
        return None
    if config.bit is not None:
        return [None if word is None else bool(word >> config.bit & 1) for word in run.statuses]
    level = config.level
    if level is None:
        if source.span is None:
            return None
        # A span may reach below zero, where a sensor at rest does not.
        rest = max(source.span[0], 0.0)
        level = rest + LEVEL_SHARE * (source.span[1] - rest)
    return [None if math.isnan(value) else value > level for value in run.values]


class Curves:
    """Call `define` first."""

    _samples: Point

    def __init__(self, channel: ChannelMirror, config: ShotConfig, period: float) -> None:
        self._channel = channel
        self._period = period
        limit = min(config.limit, CURVE_LIMIT * period)
        self._cutter = ShotCutter(period, config.before, config.after, limit)
        self._scale_changes = channel.scale_changes
        self._out_of_range_until = -1
        self._shots = 0

    def define(self) -> None:
        """Add the points, in the channel's present unit."""
        channel = self._channel
        if self._scale_changes != channel.scale_changes:
            self._scale_changes = channel.scale_changes
            self._cutter.reset()
            self._samples.fail(Quality.BadWaitingForInitialData)
            self._fail_shot(Quality.BadWaitingForInitialData)
        self._samples = channel.add("Samples", replace(nodes.SAMPLES, unit=channel.unit))
        specs = {
            CURVE.name: replace(CURVE.spec, unit=channel.unit),
            PEAK.name: replace(PEAK.spec, unit=channel.unit),
            INTEGRAL.name: replace(INTEGRAL.spec, unit=channel.unit and f"{channel.unit}·s"),
            PERIOD.name: PERIOD.spec,
            **nodes.LAST_SHOT,
            NUMBER.name: NUMBER.spec,
        }
        self._shot = {
            name: channel.add(f"LastShot.{name}", spec, max_age=math.inf)
            for name, spec in specs.items()
        }

    def take(
        self, cycles: Cycles, start: float, missed: int, run: Run | None, trigger: Trigger | None
    ) -> None:
        if self._scale_changes != self._channel.scale_changes:
            self.define()
        if run is None:
            self._samples.fail(Quality.BadNotSupported)
            self._fail_shot(Quality.BadNotSupported)
            return
        block = (start, self._period, float(missed), *run.values)
        self._samples.set(block, start, _quality(run.out_of_range))
        if run.out_of_range:
            self._out_of_range_until = cycles.numbers[-1]
        if trigger is None:
            self._fail_shot(Quality.BadConfigurationError)
            return
        # After an outage or a fault: what was shown need not be the last shot.
        if self._shot[NUMBER.name].quality not in (Quality.Good, Quality.BadWaitingForInitialData):
            self._fail_shot(Quality.BadWaitingForInitialData)
        for shot in self._cutter.feed(cycles.numbers[0], run.values, trigger):
            self._show_shot(shot)

    def _fail_shot(self, quality: Quality) -> None:
        for point in self._shot.values():
            point.fail(quality)

    def _show_shot(self, shot: Shot) -> None:
        taken = [value for value in shot.curve if not math.isnan(value)]
        if not taken:
            self._fail_shot(Quality.BadWaitingForInitialData)
            return
        self._shots += 1
        start, peak = wall_time(shot.first, self._period), max(taken)
        quality = _quality(self._out_of_range_until >= shot.first)
        self._shot[CURVE.name].set(shot.curve, start, quality)
        self._shot[PEAK.name].set(peak, start, quality)
        self._shot[INTEGRAL.name].set(_integral(shot.curve, self._period), start, quality)
        facts: dict[str, Value] = {
            "StartTime": datetime.fromtimestamp(start, UTC),
            PERIOD.name: self._period,
            "PeakTime": round(shot.curve.index(peak) * self._period, 9),
            "Missing": len(shot.curve) - len(taken),
            NUMBER.name: self._shots,
        }
        for name, value in facts.items():
            self._shot[name].set(value, start)


def _integral(curve: Sequence[float], period: float) -> float:
    """By trapezoids, so a straight line bridges missing values."""
    taken = ((index, value) for index, value in enumerate(curve) if not math.isnan(value))
    area = sum((last - first) * (left + right) for (first, left), (last, right) in pairwise(taken))
    return float(f"{area * period / 2:.7g}")


def _quality(out_of_range: bool) -> Quality:
    return Quality.UncertainEngineeringUnitsExceeded if out_of_range else Quality.Good
