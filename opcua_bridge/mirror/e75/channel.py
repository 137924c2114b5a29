"""One channel's settings, status and value."""

import math
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import or_
from typing import Any

from euromap import BadFrame
from euromap.e75 import Amplifier, Channel, Cycles, SdoAbort, objects
from euromap.e75.aborts import is_absent
from euromap.e75.amplifier import Failure
from euromap.e75.objects import Object
from euromap.e75.profile import Profile, mask
from euromap.e75.values import SpanGroup, find_span
from opcua_bridge.config.e75 import ChannelConfig
from opcua_bridge.mirror.e75 import nodes
from opcua_bridge.mirror.e75.status import quality_of, show
from opcua_bridge.model import ENGINEER, Device, Point, PointSpec, Quality, Request

Setter = Callable[[int, Object, int | None, Request, int], Awaitable[None]]
"""Takes the channel, the object, the one bit to change if any, the request and the value."""

_ALARM_SEVERITY = 500


@dataclass(frozen=True)
class Run:
    """A channel's part of some Cycles: one item a cycle, NaN or None where there is none."""

    values: list[float]
    statuses: list[int | None]
    out_of_range: bool


class ChannelMirror:
    """Call `discover` first: it adds the points."""

    _value: Point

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

    def add(self, name: str, spec: PointSpec, **options: Any) -> Point:
        path = f"Channels.{self.number:02}.{name}"
        self.paths.add(path)
        options.setdefault("max_age", self.max_age)
        return self.device.add_point(path, spec, discovered=True, **options)

    async def discover(self) -> None:
        """Read all there is to know, and add the points."""
        amplifier, number, profile = self._amplifier, self.number, self._profile
        kind = await amplifier.number(objects.CHANNEL_TYPE, number)
        self._span_list = await amplifier.span_list(number)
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
        show(self.add("Type", nodes.CHANNEL_TYPE, max_age=math.inf), kind)
        self._show_span_list()
        self._show_settings(settings)

    async def refresh(self) -> None:
        settings = await self._amplifier.channel(self.number)
        self._rescale(settings)
        self._show_settings(settings)
        await self.poll_unmapped()

    async def poll_unmapped(self) -> None:
        """Read what the process data does not bring."""
        amplifier, number = self._amplifier, self.number
        raw = None
        if not amplifier.is_cyclic(objects.VALUE, number):
            raw = await amplifier.number(objects.VALUE, number)
        if not amplifier.is_cyclic(amplifier.status_word, number):
            status = await amplifier.number(amplifier.status_word, number)
            if isinstance(status, int):
                self._show_status(status, status)
            else:
                nodes.show_word(self._status_word, self._status_bits, status)
                self._status = 0 if is_absent(status) else self._invalid
        if isinstance(raw, int):
            self._show_value(raw, self._quality(self._status))
        elif raw:
            show(self._value, raw)
            show(self._raw, raw)

    def doubt(self) -> None:
        """A write may have changed the settings."""
        for point in (self._sensor_type, self._span, self._control_word, *self._ends):
            point.expire()
        for point in self._control_bits.values():
            point.expire()

    def _show_settings(self, settings: Channel) -> None:
        show(self._sensor_type, settings.sensor_type)
        show(self._span, settings.span)
        nodes.show_word(self._control_word, self._control_bits, settings.control)
        for place, point in enumerate(self._ends):
            if self.span:
                point.set(self.span[place])
            else:
                point.fail(Quality.BadNotFound)

    def _show_span_list(self) -> None:
        groups = self._span_list
        rows = [
            (types, number, *span)
            for types, spans in (() if isinstance(groups, Exception) else groups)
            for number, span in enumerate(spans, 1)
        ]
        for place, (name, spec) in enumerate(nodes.SPAN_LIST.items()):
            point = self.add(f"SpanList.{name}", spec, max_age=math.inf)
            column = tuple(row[place] for row in rows)
            show(point, groups if isinstance(groups, Exception) else column)

    def _rescale(self, settings: Channel) -> None:
        config = self._config
        if config.digits is not None:
            settings = replace(settings, digits=config.digits)
        unit = settings.unit if config.unit is None else config.unit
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
        if self._scale not in (None, (self.unit, divisor)):
            # Nobody knows at which sample the device changed over.
            self._scaled_since = time.monotonic()
            self.scale_changes += 1
            self._value.fail(Quality.BadWaitingForInitialData)
        self._scale = (self.unit, divisor)
        value = replace(
            nodes.VALUE,
            description=config.description or nodes.VALUE.description,
            unit=self.unit,
            limits=self.span if self.span and self.span[0] < self.span[1] else None,
        )
        self._value = self.add("Value", value)
        self._ends = [
            self.add(name, replace(spec, unit=self.unit))
            for name, spec in (("SpanStart", nodes.SPAN_START), ("SpanEnd", nodes.SPAN_END))
        ]

    def take(self, cycles: Cycles, at: float, *, value_is_due: bool) -> Run | None:
        """Show the last of these samples, which is from `at`. None if they lack this channel."""
        raws = cycles.raw(self.number)
        statuses = cycles.column(self._amplifier.status_word.key(self.number))
        if statuses:
            statuses = [status & 0xFFFF for status in statuses]
            self._show_status(statuses[-1], reduce(or_, set(statuses)), at)
        if not raws:
            return None
        statuses = statuses or [self._status] * len(raws)
        qualities = {status: self._quality(status) for status in set(statuses)}
        assert self._scale
        divisor = self._scale[1] if isinstance(self._scale[1], float) else math.nan
        usable = {status for status, quality in qualities.items() if not quality.is_bad}
        values = [
            raw / divisor if status in usable else math.nan
            for raw, status in zip(raws, statuses, strict=True)
        ]
        quality = qualities[statuses[-1]]
        for place, cause in self._unusable(cycles):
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

    def _unusable(self, cycles: Cycles) -> list[tuple[int, Quality]]:
        """The samples from before a change of scale, and those beyond 2.3.2's channel count."""
        found = []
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
        if status & self._invalid:
            return Quality.BadSensorFailure
        if isinstance(self._scale[1], Quality):
            return self._scale[1]
        if status & self._out_of_range:
            return Quality.UncertainEngineeringUnitsExceeded
        return Quality.Good

    def _show_value(self, raw: int, quality: Quality, at: float | None = None) -> None:
        assert self._scale
        if quality.is_bad:
            self._value.fail(quality, at)
            self._raw.fail(quality, at)
        else:
            self._value.set(raw / self._scale[1], at, quality)
            self._raw.set(raw, at, quality)

    def _show_status(self, status: int, seen: int, at: float | None = None) -> None:
        """`seen` has each bit that was on since the last time, however briefly."""
        self._status = status
        nodes.show_word(self._status_word, self._status_bits, status, at)
        for bit in self._profile.alarm_bits:
            name = self._profile.status_bits.get(bit, f"Bit{bit}")
            key = f"Channel{self.number:02}-{name}"
            if seen >> bit & 1:
                message = f"{self.device.name} channel {self.number}: {name}"
                self.device.raise_alarm(key, message, _ALARM_SEVERITY)
            else:
                self.device.clear_alarm(key)
