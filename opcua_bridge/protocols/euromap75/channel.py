"""One channel's settings, status and value."""

import math
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from operator import or_
from typing import Any

from euromap import BadFrame
from euromap.e75 import Amplifier, Channel, Cycles, SdoAbort, objects
from euromap.e75.aborts import is_absent
from euromap.e75.amplifier import Failure
from euromap.e75.objects import Object
from euromap.e75.profile import Profile, mask
from euromap.e75.sources import Source, status_word
from euromap.e75.values import SpanGroup, find_span
from opcua_bridge.model import ENGINEER, Device, Point, PointSpec, Quality, Request
from opcua_bridge.model.kinds import channel_folder
from opcua_bridge.model.kinds.amplifier import VALUE
from opcua_bridge.protocols.euromap75 import nodes
from opcua_bridge.protocols.euromap75.config import ChannelConfig
from opcua_bridge.protocols.euromap75.rounds import DESCRIPTION_MAX_AGE
from opcua_bridge.protocols.euromap75.status import quality_of, show

Setter = Callable[[int, Object, int | None, Request, int], Awaitable[None]]
"""Takes the channel, the object, the one bit to change if any, the request and the value."""

_ALARM_SEVERITY = 500
_RAW_LIMIT = 2**31


@dataclass(frozen=True)
class Run:
    """A channel's part of some Cycles: one item a cycle, NaN or None where there is none."""

    values: list[float]
    statuses: list[int | None]
    out_of_range: bool


class ChannelMirror:
    """Call `discover` first: it adds the points."""

    _value: Point
    _source: Source

    def __init__(
        self,
        device: Device,
        amplifier: Amplifier,
        number: int,
        config: ChannelConfig,
        profile: Profile,
        max_age: float,
        setter: Setter,
    ) -> None:
        self.device = device
        self.number = number
        self.paths: set[str] = set()
        self.unit = ""
        self.span: tuple[float, float] | None = None
        """In `unit`."""
        self.scale_changes = 0
        self.max_age = max_age
        self._amplifier = amplifier
        self._config = config
        self._profile = profile
        self._setter = setter
        self._invalid, self._out_of_range = mask(profile.invalid_bits), mask(profile.range_bits)
        self._scale: tuple[str, float | Quality] | None = None
        self._scaled_since = 0.0
        self._span_list: tuple[SpanGroup, ...] | Failure = ()
        self._status = 0
        self._status_at = 0.0
        self._polled: tuple[float, float] | None = None
        """A raw value from an SDO that is not shown yet, and when it was asked for."""

    def add(self, name: str, spec: PointSpec, **options: Any) -> Point:
        path = f"{channel_folder(self.number)}.{name}"
        self.paths.add(path)
        options.setdefault("max_age", self.max_age)
        return self.device.add_point(path, spec, discovered=True, **options)

    async def discover(self) -> None:
        """Read all there is to know, and add the points."""
        amplifier, number, profile = self._amplifier, self.number, self._profile
        self._source, self._polled = await amplifier.source(number), None
        await self.describe()
        asked = time.time()
        settings = await amplifier.channel(number)

        def writer(item: Object, bit: int | None = None) -> Callable[..., Awaitable[None]]:
            return partial(self._setter, number, item, bit)

        self._rescale(settings)
        self._raw = self.add("RawValue", nodes.RAW_VALUE)
        self._status_word = self.add("StatusWord", nodes.STATUS_WORD)
        self._status_bits = {
            bit: self.add(f"StatusWord.{name}", nodes.bit(bit, assumed=profile.assumed))
            for bit, name in profile.status_bits.items()
        }
        control = amplifier.control_word
        self._control_word = self.add("ControlWord", nodes.CONTROL_WORD, write=writer(control))
        self._control_bits = {
            bit: self.add(f"ControlWord.{name}", nodes.bit(bit), write=writer(control, bit))
            for bit, name in profile.control_bits.items()
        }
        self._sensor_type = self.add(
            "SensorType",
            nodes.sensor_type(profile.sensor_types),
            write=writer(objects.SENSOR_TYPE),
            access=ENGINEER,
        )
        self._span = self.add("Span", nodes.SPAN, write=writer(objects.SPAN), access=ENGINEER)
        self._show_settings(settings, asked)

    async def describe(self) -> None:
        """Read what seldom changes: the channel's type and its span list."""
        asked = time.time()
        kind = await self._amplifier.number(objects.CHANNEL_TYPE, self.number)
        self._span_list = await self._amplifier.span_list(self.number)
        show(self.add("Type", nodes.CHANNEL_TYPE, max_age=DESCRIPTION_MAX_AGE), kind, asked)
        self._show_span_list(asked)

    async def refresh(self) -> None:
        asked = time.time()
        settings = await self._amplifier.channel(self.number)
        self._rescale(settings)
        self._show_settings(settings, asked)
        await self.poll_unmapped()

    async def poll_unmapped(self) -> None:
        """Read what the process data does not bring."""
        amplifier, source, asked = self._amplifier, self._source, time.time()
        if not amplifier.is_measuring:
            for point in (self._value, self._raw, self._status_word, *self._status_bits.values()):
                point.fail(Quality.BadDeviceFailure)
            return
        raw = None if amplifier.in_cycle(source.value) else await amplifier.value(source)
        if not source.status or not amplifier.in_cycle(*source.status):
            await self._poll_status()
        if isinstance(raw, Exception):
            self._polled = None
            self._show_value(0, quality_of(raw), asked)
        elif raw is not None:
            self._polled = self._polled or (raw, asked)
            self._show_polled_value()

    async def _poll_status(self) -> None:
        asked = time.time()
        status = await self._amplifier.status(self._source)
        if isinstance(status, int):
            self._show_status(status, status, asked)
            return
        nodes.show_word(self._status_word, self._status_bits, status, asked)
        # A status that a profile names must exist.
        optional = not (self._amplifier.own_sources and self._source.status)
        if optional and is_absent(status):
            self._status, self._status_at = 0, math.inf
        else:
            self._status, self._status_at = self._invalid, asked

    def _show_polled_value(self, seen: int = 0) -> None:
        """It waits for a status that is no older than itself. `seen` has further status bits."""
        if self._polled and self._status_at >= self._polled[1]:
            (raw, asked), self._polled = self._polled, None
            self._show_value(raw, self._quality(self._status | seen), asked)

    def doubt(self) -> None:
        """A write may have changed the settings."""
        for point in (self._sensor_type, self._span, self._control_word, *self._ends):
            point.expire()
        for point in self._control_bits.values():
            point.expire()

    def _show_settings(self, settings: Channel, at: float) -> None:
        show(self._sensor_type, settings.sensor_type, at)
        show(self._span, settings.span, at)
        nodes.show_word(self._control_word, self._control_bits, settings.control, at)
        for place, point in enumerate(self._ends):
            if self.span:
                point.set(self.span[place], at)
            else:
                point.fail(Quality.BadNotFound, at)

    def _show_span_list(self, at: float) -> None:
        groups = self._span_list
        rows = [
            (types, number, *span)
            for types, spans in (() if isinstance(groups, Exception) else groups)
            for number, span in enumerate(spans, 1)
        ]
        for place, (name, spec) in enumerate(nodes.SPAN_LIST.items()):
            point = self.add(f"SpanList.{name}", spec, max_age=DESCRIPTION_MAX_AGE)
            column = tuple(row[place] for row in rows)
            show(point, groups if isinstance(groups, Exception) else column, at)

    def _rescale(self, settings: Channel) -> None:
        config = self._config
        if config.digits is not None:
            settings = replace(settings, digits=config.digits)
        unit = (self._source.unit or settings.unit) if config.unit is None else config.unit
        self.unit = unit if isinstance(unit, str) else ""
        divisor: float | Quality
        try:
            divisor = settings.divisor
        except (SdoAbort, BadFrame) as failure:
            divisor = quality_of(failure)
        self.span = None
        groups, sensor, number = self._span_list, settings.sensor_type, settings.span
        if isinstance(groups, tuple) and isinstance(sensor, int) and isinstance(number, int):
            ends = find_span(groups, sensor, number)
            if ends and isinstance(divisor, float):
                self.span = (ends[0] / divisor, ends[1] / divisor)
        if self._source.scale is not None:
            divisor = 1 / self._source.scale
        if self._scale not in (None, (self.unit, divisor)):
            # Nobody knows at which sample the device changed over.
            self._scaled_since = time.monotonic()
            self.scale_changes += 1
            self._polled = None
            self._value.fail(Quality.BadWaitingForInitialData)
        self._scale = (self.unit, divisor)
        value = replace(
            VALUE.spec,
            description=config.description or VALUE.spec.description,
            unit=self.unit,
            limits=self.span if self.span and self.span[0] < self.span[1] else None,
        )
        self._value = self.add(VALUE.path, value)
        self._ends = [
            self.add(name, replace(spec, unit=self.unit))
            for name, spec in (("SpanStart", nodes.SPAN_START), ("SpanEnd", nodes.SPAN_END))
        ]

    def take(self, cycles: Cycles, at: float, *, value_is_due: bool) -> Run | None:
        """Show the last of these samples, which is from `at`. None if they lack this channel."""
        statuses = self._statuses(cycles)
        if statuses:
            seen = reduce(or_, set(statuses))
            self._show_status(statuses[-1], seen, at)
            self._show_polled_value(seen)
        raws = self._raw_values(cycles, at)
        if not raws:
            return None
        statuses = statuses or [self._status] * len(raws)
        qualities = {status: self._quality(status) for status in set(statuses)}
        assert self._scale
        divisor = self._scale[1] if isinstance(self._scale[1], float) else math.nan
        offset = self._source.offset
        usable = {status for status, quality in qualities.items() if not quality.is_bad}
        values = [
            raw / divisor + offset if status in usable else math.nan
            for raw, status in zip(raws, statuses, strict=True)
        ]
        quality = qualities[statuses[-1]]
        for place, cause in self._unusable(cycles, raws, at):
            values[place] = math.nan
            if place == len(values) - 1:
                quality = cause
        if value_is_due or quality is not self._value.quality:
            self._show_value(raws[-1], quality, at)
        known: list[int | None] = list(statuses)
        return Run(
            cycles.spread(values, math.nan),
            cycles.spread(known, None),
            Quality.UncertainEngineeringUnitsExceeded in qualities.values(),
        )

    def _statuses(self, cycles: Cycles) -> list[int]:
        """Empty if the process data does not bring the whole status."""
        keys = self._source.status
        columns = [column for key in keys if (column := cycles.column(key))]
        if len(columns) < len(keys):
            return []
        if len(columns) == 1:  # the usual case, without a call for each sample
            return [word & 0xFFFF for word in columns[0]]
        return [status_word(parts) for parts in zip(*columns, strict=True)]

    def _raw_values(self, cycles: Cycles, at: float) -> Sequence[float]:
        source = self._source
        words = cycles.column(source.value)
        if not words or not source.bits:  # 9130h comes with its sign
            return words or ()
        bits = cycles.layout.places[source.value][1]
        if source.fits(bits):
            return source.numbers(words, bits)
        self._show_value(0, Quality.BadConfigurationError, at)
        label = objects.label(*source.value)
        self.device.report(f"{label} has {bits} bits, but its type has {source.bits}")
        return ()

    def _unusable(
        self, cycles: Cycles, raws: Sequence[float], at: float
    ) -> list[tuple[int, Quality]]:
        """The place of each sample that must not be used whatever its status says, and why."""
        if at - self._status_at > self.max_age:  # the status is polled, and its poll fails
            return [(place, Quality.BadNoCommunication) for place in range(len(raws))]
        found = []
        if self._source.kind == "real":
            no_numbers = (place for place, raw in enumerate(raws) if not math.isfinite(raw))
            found += [(place, Quality.BadSensorFailure) for place in no_numbers]
        if cycles.numbers[0] <= (last := self._scaled_since / cycles.period):
            stale = (place for place, number in enumerate(cycles.numbers) if number <= last)
            found += [(place, Quality.BadWaitingForInitialData) for place in stale]
        counts = cycles.column(objects.CHANNEL_COUNT.key())
        if counts and min(counts) < self.number:
            beyond = (place for place, count in enumerate(counts) if count < self.number)
            found += [(place, Quality.BadConfigurationError) for place in beyond]
        return found

    def _quality(self, status: int) -> Quality:
        assert self._scale
        if self.number > self._amplifier.channels:
            return Quality.BadConfigurationError
        if status & self._invalid:
            return Quality.BadSensorFailure
        if isinstance(self._scale[1], Quality):
            return self._scale[1]
        if status & self._out_of_range:
            return Quality.UncertainEngineeringUnitsExceeded
        return Quality.Good

    def _show_value(self, raw: float, quality: Quality, at: float) -> None:
        assert self._scale
        if not quality.is_bad and not math.isfinite(raw):
            quality = Quality.BadSensorFailure
        if quality.is_bad:
            self._value.fail(quality, at)
            self._raw.fail(quality, at)
            return
        self._value.set(raw / self._scale[1] + self._source.offset, at, quality)
        if self._source.kind == "real":
            self._raw.fail(Quality.BadNotFound, at)
        elif raw >= _RAW_LIMIT:
            self._raw.fail(Quality.BadOutOfRange, at)
        else:
            self._raw.set(raw, at, quality)

    @cached_property
    def alarm_bits(self) -> dict[int, tuple[str, str]]:
        """The alarm's key and the name of each bit that is an alarm."""
        names = {b: self._profile.status_bits.get(b, f"Bit{b}") for b in self._profile.alarm_bits}
        return {bit: (f"Channel{self.number:02}-{name}", name) for bit, name in names.items()}

    def _show_status(self, status: int, seen: int, at: float) -> None:
        """`seen` has each bit that was on since the last time, however briefly."""
        self._status, self._status_at = status, at
        nodes.show_word(self._status_word, self._status_bits, status, at)
        for bit, (key, name) in self.alarm_bits.items():
            if seen >> bit & 1:
                message = f"{self.device.name} channel {self.number}: {name}"
                self.device.raise_alarm(key, message, _ALARM_SEVERITY)
            else:
                self.device.clear_alarm(key)
