"""What is read of every machine: job, counters, status and alarms."""

import logging
from collections.abc import Callable

from euromap import BadFrame, NoAnswer, Refused, Unsupported
from euromap.e15 import Telegram, Unable
from euromap.e15 import telegrams as t
from euromap.e15.errors import WrongEncoding
from euromap.e15.layout import Layout
from opcua_bridge.model import Point, Quality
from opcua_bridge.model.kinds import PointDeclaration, machine
from opcua_bridge.protocols.base.mirror import overdue_after
from opcua_bridge.protocols.euromap15.agenda import Step
from opcua_bridge.protocols.euromap15.netstal import Netstal
from opcua_bridge.protocols.euromap15.station import Station

log = logging.getLogger(__name__)

_UNKNOWN = "the machine will not say whether it is producing"

_POINTS: dict[Layout, dict[str, PointDeclaration]] = {
    t.ASK_JOB: {
        "job_number": machine.JOB_NUMBER,
        "part_number": machine.PART_NUMBER,
        "data_set_number": machine.DATA_SET_NUMBER,
    },
    t.ASK_TARGET: {"lots": machine.TARGET_LOTS, "parts_per_lot": machine.TARGET_PARTS_PER_LOT},
    t.ASK_COUNTERS: {
        "finished_lots": machine.FINISHED_LOTS,
        "parts_in_lot": machine.PARTS_IN_LOT,
        "reject_parts": machine.REJECT_PARTS,
        "cycle_time": machine.CYCLE_TIME,
        "cavities": machine.CAVITIES,
    },
    t.ASK_PRODUCTION: {"status": machine.PRODUCTION, "reason": machine.REASON},
    t.ASK_MODE: {"mode": machine.MODE},
    t.ASK_OPERATOR: {"operator": machine.OPERATOR},
    t.ASK_ALARMS: {"alarms": machine.ALARMS},
}
"""For each command, the point that shows each field of its answer."""
_Points = dict[str, Point]


class Readings:
    def __init__(self, station: Station, netstal: Netstal) -> None:
        self._station = station
        self._netstal = netstal
        self._unreadable: dict[Layout, set[str]] = {}
        """The fields that could not be read in each command's last answer."""
        slow = station.slow_poll
        self.production = self._add(t.ASK_PRODUCTION, slow, self._show_production)
        self.mode = self._add(t.ASK_MODE, slow)
        self.job = self._add(t.ASK_JOB, slow)
        self.target = self._add(t.ASK_TARGET, slow)
        self.counters = self._add(t.ASK_COUNTERS, 0, self._show_counters)
        machine.COUNTED_CYCLES.add(station.device, max_age=station.fresh_for)
        self._add(t.ASK_OPERATOR, slow)
        self._alarms = self._add(t.ASK_ALARMS, slow, self._show_alarms)
        self.settings = (self.job, self.target, self.counters, self.production)
        """What a new job or data set may change."""
        self._status: int | None = None
        station.identification.on_profile.append(self._name_reasons)
        self._name_reasons()

    def _add(
        self,
        command: Layout,
        period: float,
        show: Callable[[_Points, Telegram], None] | None = None,
    ) -> Step:
        station = self._station
        max_age = overdue_after(period) if period else station.fresh_for
        points = {
            field: declared.add(station.device, max_age=max_age)
            for field, declared in _POINTS[command].items()
        }

        async def read() -> None:
            (show or _show)(points, await self._ask(command))

        step = Step(
            f"the {t.DOCUMENTED[command.replies[0]].title}",
            read,
            list(points.values()),
            period=period,
        )
        return station.agenda.add(step, command.number)

    async def _ask(self, command: Layout) -> Telegram:
        """A field that cannot be read costs only itself, once it is plain that it is no noise."""
        driver = self._station.machine
        answer = await driver.ask_partly(command)
        if not answer.faults:
            self._unreadable.pop(command, None)
            return answer
        if _in_wrong_encoding(answer):
            encoding = driver.dialect.encoding
            await self._netstal.query_encoding()
            if driver.dialect.encoding != encoding:
                answer = await driver.ask_partly(command)
        unreadable = set(answer.faults)
        if unreadable and unreadable != self._unreadable.get(command):
            # Noise can move the fields that follow it, but will hardly spoil the same ones twice.
            self._unreadable[command] = unreadable  # now, because 097 may go unanswered
            self._station.device.report(_explain(answer))
            await driver.report_contents(answer.objection())
            driver.counters.retries += 1
            answer = await driver.ask_partly(command)
            if answer.faults and set(answer.faults) != unreadable:
                raise BadFrame(_explain(answer))
            if answer.faults:
                log.warning("%s: %s", self._station.device.name, _explain(answer))
        self._unreadable[command] = set(answer.faults)
        return answer

    def _name_reasons(self) -> None:
        point = self._station.device.points[machine.REASON.path]
        spec = machine.reason_spec(tuple(self._station.profile.reasons.items()))
        point.device.add_point(point.path, spec, max_age=point.max_age)

    @property
    def producing(self) -> bool:
        """As last heard."""
        status = self._station.device.points[machine.PRODUCTION.path]
        return status.quality is Quality.Good and status.value == machine.Production.producing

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
        if self._status == machine.Production.producing:
            return "the machine is producing"
        return "" if self._status in list(machine.Production) else _UNKNOWN

    def _show_counters(self, points: _Points, answer: Telegram) -> None:
        if answer["cycle_time"] is not None:
            answer.values["cycle_time"] /= 100
        _show(points, answer)

    def _show_production(self, points: _Points, answer: Telegram) -> None:
        reason = points["reason"]
        before = (self._status, reason.value)
        self._status = answer["status"]
        _show(points, answer)
        # Netstal 4.10: alarms are never announced; a stop fills the buffer and a start clears it.
        if before != (self._status, reason.value) and not self._alarms.failures:
            self._station.agenda.soon(self._alarms)

    def _show_alarms(self, points: _Points, answer: Telegram) -> None:
        device, profile = self._station.device, self._station.profile
        if answer.faults:
            _show(points, answer)
            return
        numbers = tuple(number for number in answer["alarms"] if number.strip("0"))
        points["alarms"].set(numbers, answer.asked_at)
        active = {machine.alarm_key(n): n for n in reversed(numbers)}
        for key in [key for key in device.alarms if key.startswith(machine.ALARM_PREFIX)]:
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


def _show(points: _Points, answer: Telegram) -> None:
    for name, point in points.items():
        value = answer.values[name]
        if name in answer.faults:
            point.fail(Quality.BadCommunicationError, answer.asked_at)
        elif value is None and name != "reason":  # most statuses have no reason (Netstal 4.8)
            point.fail(Quality.BadSensorFailure, answer.asked_at)
        else:
            point.set(value, answer.asked_at)
