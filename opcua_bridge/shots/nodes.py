"""A cell as the outputs see it: its `LastShot` points, its event and its alarm."""

import math
from collections.abc import Iterable
from datetime import UTC, datetime

from opcua_bridge.model import DataType, Device, Event, EventKind, Point, PointSpec, Quality, Value
from opcua_bridge.model.kinds import PointDeclaration, cell, common
from opcua_bridge.store.shots import Column, Record

_PREFIX = f"{cell.VALUES.path}."
_MISSING = Quality.BadNoData
_ALARM_SEVERITY = 500
_NAMES_IN_ALARM = 3


class CellNodes:
    def __init__(self, device: Device) -> None:
        self.device = device
        self._points = {each: each.add(device, max_age=None) for each in cell.POINTS}
        for each in (common.MANUFACTURER, common.MANUFACTURER_CODE):
            device.points[each.path].fail(Quality.BadNotSupported)

    def define(self, columns: Iterable[Column]) -> list[Point]:
        """Add the points of values that have none, so that they exist before their first shot."""
        points = self.device.points
        return [points.get(_PREFIX + each.name) or self._define(each) for each in columns]

    def _define(self, column: Column) -> Point:
        # The store and the event have these values already, so history and MQTT leave them out.
        spec = PointSpec(DataType.Double, column.description, column.unit, history=False)
        return self.device.add_point(_PREFIX + column.name, spec, max_age=None, discovered=True)

    def show_number(self, number: int) -> None:
        self._points[cell.NUMBER].set(number)

    def show(self, record: Record) -> None:
        wanted = {_PREFIX + column.name for column in record.columns}
        for path in [path for path in self.device.points if path.startswith(_PREFIX)]:
            if path not in wanted:
                self.device.remove_point(path)
        points = self.define(record.columns)
        for column, point, value in zip(record.columns, points, record.values, strict=True):
            if point.spec.unit != column.unit:
                self._define(column)
            _show(point, None if math.isnan(value) else value, record.time)
        for declared, shown in _facts(record).items():
            _show(self._points[declared], shown, record.time)

    def announce(self, record: Record) -> None:
        fields = {declared.name: value for declared, value in _facts(record).items()}
        del fields[cell.TIME.name]
        fields["Outside"] = record.outside
        message = f"shot {record.number}" + " is outside the band" * bool(record.outside)
        event = Event(EventKind.Shot, self.device.name, message, fields, time=record.time)
        self.device.plant.publish(event)
        if record.outside:
            self.device.raise_alarm(cell.BAND_ALARM, _alarm_text(record), _ALARM_SEVERITY)
        elif record.reference is not None:
            self.device.clear_alarm(cell.BAND_ALARM)


def _facts(record: Record) -> dict[PointDeclaration, Value]:
    """In the order in which they change: the number is last."""
    return {
        cell.TIME: datetime.fromtimestamp(record.time, UTC),
        cell.JOB_NUMBER: record.job,
        cell.PART_NUMBER: record.part,
        cell.CYCLE: record.cycle,
        cell.VERDICT: record.verdict,
        cell.MATCH: record.match.value,
        cell.MISSED: record.missed,
        cell.OUTSIDE_BAND: None if record.reference is None else bool(record.outside),
        cell.NAMES: tuple(column.name for column in record.columns),
        cell.VALUES: tuple(record.values),
        cell.NUMBER: record.number,
    }


def _show(point: Point, value: Value, at: float) -> None:
    if value is None:
        point.fail(_MISSING, at)
    else:
        point.set(value, at)


def _alarm_text(record: Record) -> str:
    names, more = record.outside[:_NAMES_IN_ALARM], len(record.outside) - _NAMES_IN_ALARM
    listed = ", ".join(names) + (f" and {more} more" if more > 0 else "")
    return f"shot {record.number} is outside the band of reference {record.reference}: {listed}"
