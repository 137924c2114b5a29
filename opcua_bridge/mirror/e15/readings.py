"""What is read of every machine: identification, job, counters, status and alarms."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache

from euromap import BadFrame, Refused, Unsupported
from euromap.e15 import Telegram
from euromap.e15 import telegrams as t
from euromap.e15.layout import Layout
from euromap.e15.profile import profile_for
from opcua_bridge.mirror.base import overdue_after
from opcua_bridge.mirror.e15.station import Station
from opcua_bridge.mirror.e15.step import Step
from opcua_bridge.model import DataType, PointSpec, Quality

_PRODUCING = 0
_IDLE = range(1, 6)
_ALARM_PREFIX = "Machine"
_NETSTAL_MODEL = 20
"""The last characters of Netstal's machine code (4.1)."""


def _text(description: str) -> PointSpec:
    return PointSpec(DataType.String, description)


def _count(description: str) -> PointSpec:
    return PointSpec(DataType.UInt64, description)


def _states(description: str, first: int, *texts: str) -> PointSpec:
    return PointSpec(DataType.Int32, description, states=tuple(enumerate(texts, first)))


@cache
def _reason(texts: tuple[tuple[int, str], ...]) -> PointSpec:
    known = dict(texts)
    states = (known.get(number, f"Reason {number:02}") for number in range(100))
    return _states("Why production is being prepared or is interrupted", 0, *states)


_IDENTIFICATION = {
    "Identification.MachineCode": _text("The manufacturer's own description of the machine"),
    "Identification.ProtocolVersion": _text("The version of EUROMAP 15 that it speaks"),
    "Identification.SerialNumber": _text("Netstal's commission number"),
    "Identification.Model": _text("Netstal's machine type and size"),
}
# Each table has a point for each field of its telegram, in their order.
_JOB = {
    "Job.JobNumber": _text("The job's number"),
    "Job.PartNumber": _text("The number of the part that is made"),
    "Job.DataSetNumber": _text("The job's data set"),
}
_TARGET = {
    "Job.TargetLots": _count("Lots to make"),
    "Job.TargetPartsPerLot": _count("Parts in a lot"),
}
_COUNTERS = {
    "Job.FinishedLots": _count("Lots finished"),
    "Job.PartsInLot": _count("Parts in the running lot"),
    "Job.RejectParts": _count("Parts rejected since the job began"),
    "Job.CycleTime": PointSpec(DataType.Double, "The average cycle time", "s"),
    "Job.Cavities": _count("Cavities in use"),
}
_PRODUCTION = {
    "Status.Production": _states(
        "The production status",
        0,
        "Production",
        "Production preparation",
        "Production target reached",
        "Production interrupted",
        "Waiting for job",
        "Waiting for production",
    ),
    "Status.Reason": _reason(()),
}
_MODE = {
    "Status.Mode": _states(
        "The operating mode", 1, "Set-up", "Manual", "Semi-automatic", "Automatic"
    )
}
_OPERATOR = {"Status.Operator": _text("The operator's identification")}
_ALARMS = {"Status.Alarms": replace(_text("What stopped the machine, newest first"), array=True)}


class Identification:
    def __init__(self, station: Station) -> None:
        self._station = station
        device = station.device
        points = [device.points[f"Identification.Manufacturer{end}"] for end in ("", "Code")]
        points += [device.add_point(path, spec) for path, spec in _IDENTIFICATION.items()]
        self.step = Step("the identification", self._read, points=points, before_commands=True)
        station.add(self.step)
        station.on_profile.append(self._pad)

    def recall(self) -> None:
        """Until the machine answers, it is what it was the last time."""
        station = self._station
        code = station.device.facts.get("manufacturer_code")
        known = code if isinstance(code, int) else None
        station.use(station.config.chosen_profile or profile_for(known))

    def _pad(self) -> None:
        machine = self._station.machine
        machine.dialect = replace(machine.dialect, padding=self._station.profile.padding)

    async def _read(self) -> None:
        station = self._station
        answer = await station.machine.ask(t.IDENTIFY)
        code, text, version = answer["manufacturer"] or 0, answer["machine_code"], answer["version"]
        station.device.remember(manufacturer_code=code)
        profile = station.config.chosen_profile or profile_for(code)
        if profile is not station.profile:
            station.use(profile)
        values = [
            profile.manufacturers.get(code, f"Manufacturer {code:03}"),
            code,
            text,
            f"{version / 10:.1f}" if version else "",
        ]
        if profile.netstal_extensions:
            values += [text[:-_NETSTAL_MODEL].strip(), text[-_NETSTAL_MODEL:].strip()]
        for point, value in zip(self.step.points, values, strict=False):
            point.set(value)
        for point in self.step.points[len(values) :]:
            point.fail(Quality.BadNotSupported)


class Readings:
    def __init__(self, station: Station) -> None:
        self._station = station
        slow = station.slow_poll
        self.production = self._add(t.ASK_PRODUCTION, _PRODUCTION, slow, self._show_production)
        self.mode = self._add(t.ASK_MODE, _MODE, slow)
        self.job = self._add(t.ASK_JOB, _JOB, slow)
        self.target = self._add(t.ASK_TARGET, _TARGET, slow)
        self.counters = self._add(t.ASK_COUNTERS, _COUNTERS, 0, self._show_counters)
        self._add(t.ASK_OPERATOR, _OPERATOR, slow)
        self._alarms = self._add(t.ASK_ALARMS, _ALARMS, slow, self._show_alarms)
        self.settings = (self.job, self.target, self.counters, self.production)
        """What a new job or data set may change."""
        self._status: int | None = None
        station.on_profile.append(self._name_reasons)

    def _add(
        self,
        command: Layout,
        specs: dict[str, PointSpec],
        period: float,
        show: Callable[[Step, Telegram], None] | None = None,
    ) -> Step:
        station = self._station
        max_age = overdue_after(period) if period else station.fresh_for
        points = [station.device.add_point(*item, max_age=max_age) for item in specs.items()]

        async def read() -> None:
            (show or _show)(step, await station.machine.ask(command))

        step = Step(f"the {t.DOCUMENTED[command.replies[0]].title}", read, period, points)
        return station.add(step, command.number)

    def _name_reasons(self) -> None:
        point = self.production.points[1]
        spec = _reason(tuple(self._station.profile.reasons.items()))
        point.device.add_point(point.path, spec, max_age=point.max_age)

    @property
    def producing(self) -> bool:
        """As last heard."""
        status = self.production.points[0]
        return status.quality is Quality.Good and status.value == _PRODUCING

    async def danger(self) -> str:
        """Why a change could wreck the machine (Netstal 5.1); empty if it is idle right now."""
        with suppress(BadFrame, Refused, Unsupported):
            await self.production.run()
            if self._status in _IDLE:
                return ""
            if self._status == _PRODUCING:
                return "the machine is producing"
        return "the machine will not say whether it is producing"

    def _show_counters(self, step: Step, answer: Telegram) -> None:
        if answer["cycle_time"] is not None:
            answer.values["cycle_time"] /= 100
        _show(step, answer)

    def _show_production(self, step: Step, answer: Telegram) -> None:
        status, reason = step.points
        before = (self._status, reason.value)
        self._status = answer["status"]
        reason.set(answer["reason"])
        if self._status is None:
            status.fail(Quality.BadSensorFailure)
        else:
            status.set(self._status)
        # Netstal 4.10: alarms are never announced; a stop fills the buffer and a start clears it.
        if before != (self._status, reason.value) and not self._alarms.failures:
            self._station.soon(self._alarms)

    def _show_alarms(self, step: Step, answer: Telegram) -> None:
        device, profile = self._station.device, self._station.profile
        numbers = tuple(number for number in answer["alarms"] if number.strip("0"))
        step.points[0].set(numbers)
        active = {_ALARM_PREFIX + re.sub(r"[^A-Za-z0-9]", "_", n): n for n in reversed(numbers)}
        for key in [key for key in device.alarms if key.startswith(_ALARM_PREFIX)]:
            if key not in active:
                device.clear_alarm(key)
        for key, number in active.items():
            text = profile.alarm(number)
            device.raise_alarm(key, f"{text} ({number})" if text else f"Machine alarm {number}")


def _show(step: Step, answer: Telegram) -> None:
    for point, value in zip(step.points, answer.values.values(), strict=True):
        if value is None:
            point.fail(Quality.BadSensorFailure)
        else:
            point.set(value)
