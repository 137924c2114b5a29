"""EUROMAP 77's cycle events: one for each SPC sample, or for each step of a polled counter."""

import asyncio
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from opcua_bridge.model import DataType, Device, Event, Point, Quality
from opcua_bridge.model.kinds import machine
from opcua_bridge.model.kinds.machine import Meaning
from opcua_bridge.server.address_space.sources import listen, unlisten
from opcua_bridge.server.address_space.units import engineering_units
from opcua_bridge.server.models.companions.bindings import source
from opcua_bridge.server.models.euromap77.emitter import Emitter, sample, status
from opcua_bridge.server.models.euromap77.jobs import job_values, variables

COUNTERS = (Meaning.machine_cycle_counter, Meaning.cycle_counter)
"""The meanings of variables whose step is a cycle, the better one first."""

_UNIT = "InjectionUnitCycleParameters_1/"
# The fields that a meaning fills.
_DURATIONS: dict[str, str] = {
    Meaning.cycle_time: "CycleTime",
    Meaning.injection_time: f"{_UNIT}InjectionTime",
    Meaning.metering_time: f"{_UNIT}DosingTime",
}
_MEASURES: dict[str, str] = {
    Meaning.melt_cushion: f"{_UNIT}CushionStroke",
    Meaning.changeover_position: f"{_UNIT}TransferStroke",
    Meaning.injection_start_position: f"{_UNIT}InjectionStartPosition",
    Meaning.max_hydraulic_pressure: f"{_UNIT}HydraulicPressureMaximum",
    Meaning.max_cavity_pressure: f"{_UNIT}CavityPressureMaximum",
    Meaning.flow_index: f"{_UNIT}FlowIndex",
}
_SAME_REPLY = 0.01
"""Seconds by which the times of values from one telegram may differ."""


class _Reading(NamedTuple):
    name: str
    meaning: str
    unit: str
    value: Any
    quality: int


class Cycles:
    def __init__(self, device: Device, emitter: Emitter) -> None:
        self.chosen = "auto"
        """The config's `cycle_events`."""
        self._device = device
        self._emitter = emitter
        self._count: Any = None
        self._awaited: list[Point] = []
        """While a cycle waits for its values: the counter, and the points to be read after it."""
        self._since = 0.0
        self._due = False
        self._values: dict[str, object] = {}

    @property
    def _source(self) -> str:
        if self.chosen != "auto":
            return self.chosen
        return "spc" if machine.CONTROL_SAMPLING.of(self._device) else "variables"

    def sampled(self, event: Event) -> None:
        if self._source != "spc":
            return
        given: Mapping[str, Any] = event.fields
        readings = []
        for name, value, result in zip(
            given["Names"], given["Values"], given["Results"], strict=True
        ):
            point = self._device.points.get(machine.SAMPLED + name)
            readings.append(_Reading(name, name, point.spec.unit if point else "", value, result))
        values = self._fields(readings)
        # A polled counter would be that of a later cycle.
        values.pop("MachineCycleCounter", None)
        cycle = given.get("Cycle")
        values["JobCycleCounter"] = status(Quality.BadNotSupported) if cycle is None else cycle
        self._emit(values, event.time)

    def counter_changed(self, counter: Point) -> None:
        polled = variables(self._device)
        if counter is not next(filter(None, map(polled.get, COUNTERS)), None):
            return
        before = self._count
        self._count = counter.value if counter.quality is Quality.Good else None
        self.finish()
        # Neither the first reading nor a reset to zero is a cycle.
        if before is not None and self._count and self._source == "variables":
            parts = machine.PARTS_IN_LOT.of(self._device)
            self._awaited = [counter, *self._numbers(), *filter(None, [parts])]
            self._since = counter.source_time
            for point in self._awaited:
                listen(point, self._refreshed)
            self._refreshed(counter)

    def _numbers(self) -> list[Point]:
        return [
            point
            for path, point in self._device.points.items()
            if path.startswith(machine.VARIABLES) and point.spec.type is DataType.Double
        ]

    def _refreshed(self, point: Point) -> None:
        if not self._due:
            self._due = True
            asyncio.get_running_loop().call_soon(self._look)

    def _look(self) -> None:
        """Other telegrams bring the cycle's other values: wait for them, one poll at most."""
        self._due = False
        if not self._awaited:
            return
        next_poll = self._awaited[0].source_time != self._since
        if not next_poll:
            self._values = self._fields(
                [
                    _Reading(
                        point.path.removeprefix(machine.VARIABLES),
                        point.spec.meaning,
                        point.spec.unit,
                        point.value,
                        point.quality,
                    )
                    for point in self._numbers()
                ]
            )
        if next_poll or all(map(self._is_fresh, self._awaited)):
            self.finish()

    def _is_fresh(self, point: Point) -> bool:
        """Only a variable can have come in the counter's own telegram."""
        margin = _SAME_REPLY if point.path.startswith(machine.VARIABLES) else 0
        return point.source_time >= self._since - margin

    def finish(self) -> None:
        """Send the cycle that waits, if one does."""
        for point in self._awaited:
            unlisten(point, self._refreshed)
        values, self._values, self._awaited = self._values, {}, []
        if values:
            self._emit(values, self._since)

    def _fields(self, readings: list[_Reading]) -> dict[str, object]:
        device = self._device
        values = {name: sample(bound.source) for name, bound in job_values(device).items()}
        values |= {
            "JobName": sample(source(device, machine.JOB_NUMBER)),
            f"{_UNIT}Index": 1,
            "Names": [reading.name for reading in readings],
            "Values": [math.nan if reading.quality else reading.value for reading in readings],
        }
        for _, meaning, unit, value, quality in readings:
            if path := _DURATIONS.get(meaning):
                scale = 1 if unit == "ms" else 1000
                values[path] = status(quality) if quality else round(value * scale, 6)
            elif path := _MEASURES.get(meaning):
                values[path] = status(quality) if quality else value
                if unit:
                    values[f"{path}/EngineeringUnits"] = engineering_units(unit)
        return values

    def _emit(self, values: dict[str, object], at: float) -> None:
        count = values.get("JobCycleCounter")
        message = f"cycle {count}" if isinstance(count, int) else "cycle"
        self._emitter.emit(self._device.name, "CycleEventType", message, values, at=at)
