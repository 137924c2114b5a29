"""What is read of every machine: job, counters, status and alarms."""

import logging
import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from euromap import BadFrame, NoAnswer, Refused, Unsupported
from euromap.e15 import Telegram, Unable
from euromap.e15 import telegrams as t
from euromap.e15.errors import WrongEncoding
from euromap.e15.layout import Layout
from opcua_bridge.model import DataType, PointSpec, Quality
from opcua_bridge.protocols.base.mirror import overdue_after
from opcua_bridge.protocols.euromap15.station import Station
from opcua_bridge.protocols.euromap15.step import Step

log = logging.getLogger(__name__)

_PRODUCING = 0
_IDLE = range(1, 6)
_ALARM_PREFIX = "Machine"
_UNKNOWN = "the machine will not say whether it is producing"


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


class Readings:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._unreadable: dict[Layout, set[str]] = {}
        """The fields that could not be read in each command's last answer."""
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
            (show or _show)(step, await self._ask(command))

        step = Step(f"the {t.DOCUMENTED[command.replies[0]].title}", read, period, points)
        return station.add(step, command.number)

    async def _ask(self, command: Layout) -> Telegram:
        """A field that cannot be read costs only itself, once it is plain that it is no noise."""
        machine = self._station.machine
        answer = await machine.ask_partly(command)
        if _in_wrong_encoding(answer):
            encoding = machine.dialect.encoding
            await self._station.query_encoding()
            if machine.dialect.encoding != encoding:
                answer = await machine.ask_partly(command)
        unreadable = set(answer.faults)
        if unreadable and unreadable != self._unreadable.get(command):
            # Noise can move the fields that follow it, but will hardly spoil the same ones twice.
            self._unreadable[command] = unreadable  # now, because 097 may go unanswered
            self._station.device.report(_explain(answer))
            await machine.report_contents(answer.objection())
            machine.counters.retries += 1
            answer = await machine.ask_partly(command)
            if answer.faults and set(answer.faults) != unreadable:
                raise BadFrame(_explain(answer))
            if answer.faults:
                log.warning("%s: %s", self._station.device.name, _explain(answer))
        self._unreadable[command] = set(answer.faults)
        return answer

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
        if self.production.ignored:
            return _UNKNOWN
        try:
            await self.production.run()
        except (BadFrame, Refused, Unsupported):
            return _UNKNOWN
        except NoAnswer as error:
            self.production.silences += not isinstance(error, Unable)
            raise
        if self._status == _PRODUCING:
            return "the machine is producing"
        return "" if self._status in _IDLE else _UNKNOWN

    def _show_counters(self, step: Step, answer: Telegram) -> None:
        if answer["cycle_time"] is not None:
            answer.values["cycle_time"] /= 100
        _show(step, answer)

    def _show_production(self, step: Step, answer: Telegram) -> None:
        reason = step.points[1]
        before = (self._status, reason.value)
        self._status = answer["status"]
        _show(step, answer)
        # Netstal 4.10: alarms are never announced; a stop fills the buffer and a start clears it.
        if before != (self._status, reason.value) and not self._alarms.failures:
            self._station.soon(self._alarms)

    def _show_alarms(self, step: Step, answer: Telegram) -> None:
        device, profile = self._station.device, self._station.profile
        if answer.faults:
            _show(step, answer)
            return
        numbers = tuple(number for number in answer["alarms"] if number.strip("0"))
        step.points[0].set(numbers, answer.asked_at)
        active = {_ALARM_PREFIX + re.sub(r"[^A-Za-z0-9]", "_", n): n for n in reversed(numbers)}
        for key in [key for key in device.alarms if key.startswith(_ALARM_PREFIX)]:
            if key not in active:
                device.clear_alarm(key)
        for key, number in active.items():
            text = profile.alarm(number)
            device.raise_alarm(key, f"{text} ({number})" if text else f"Machine alarm {number}")


def _in_wrong_encoding(answer: Telegram) -> bool:
    return any(isinstance(fault, WrongEncoding) for fault in answer.faults.values())


def _explain(answer: Telegram) -> str:
    advice = "; check the device's `encoding`" if _in_wrong_encoding(answer) else ""
    return f"telegram {answer.layout}: {'; '.join(map(str, answer.faults.values()))}{advice}"


def _show(step: Step, answer: Telegram) -> None:
    for point, (name, value) in zip(step.points, answer.values.items(), strict=True):
        if name in answer.faults:
            point.fail(Quality.BadCommunicationError, answer.asked_at)
        elif value is None and name != "reason":  # most statuses have no reason (Netstal 4.8)
            point.fail(Quality.BadSensorFailure, answer.asked_at)
        else:
            point.set(value, answer.asked_at)
