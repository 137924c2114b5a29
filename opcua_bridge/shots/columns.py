"""Which values a record has, and what they were at a given time."""

import math
from array import array
from collections import deque
from collections.abc import Iterator, Sequence

from opcua_bridge.model import CycleValue, DataType, Device, Kind, Point, Quality
from opcua_bridge.model.kinds import amplifier, channel_of, machine
from opcua_bridge.model.kinds.peripheral import PARAMETERS, Meaning
from opcua_bridge.store.shots import Column

COLUMN_LIMIT = 2000
SNAPSHOT_SECONDS = 1.0

_PROCESS = {
    Meaning.actual_temperature,
    Meaning.return_temperature,
    Meaning.flow_rate,
    Meaning.pressure,
}
_ACTUAL = {*_PROCESS, Meaning.output, Meaning.load_current, ""}
"""With the numbers whose meaning is not known: any of them may be an actual value."""
_COUNTERS = {machine.Meaning.cycle_counter, machine.Meaning.machine_cycle_counter}
_MEASURED = set(machine.Meaning) - _COUNTERS


def column_of(point: Point, *, banded: bool = False) -> Column:
    return Column(point.id, point.spec.unit, point.spec.description, banded)


def cycle_column(device: Device, value: CycleValue) -> Column:
    point = device.points.get(value.path)
    description = point.spec.description if point else ""
    return Column(
        f"{device.name}.{value.path}", value.unit, description, value.meaning in _MEASURED
    )


def sampled_columns(device: Device) -> Iterator[Column]:
    """What the machine's samples will bring."""
    for path, point in device.points.items():
        if path.startswith(machine.SAMPLED) and point.spec.meaning not in _COUNTERS:
            yield column_of(point, banded=point.spec.meaning in _MEASURED)


def curve_columns(device: Device) -> Iterator[Column]:
    """Each channel's peak and integral. The curve's own band stands for them."""
    integrals = amplifier.by_channel(device, amplifier.INTEGRAL)
    for number, peak in sorted(amplifier.by_channel(device, amplifier.PEAK).items()):
        yield from map(column_of, filter(None, (peak, integrals.get(number))))


def _is_polled(point: Point, *, is_machine: bool) -> bool:
    """A machine's variable with a meaning is a cycle's result, and only the cycle may give it."""
    spec, path = point.spec, point.path
    if spec.type is not DataType.Double or spec.array:
        return False
    if is_machine:
        plain_variable = path.startswith(machine.VARIABLES) and not spec.meaning
        return plain_variable or path == machine.CYCLE_TIME.path
    if point.device.kind is Kind.amplifier:
        return False
    return spec.meaning in _ACTUAL and (path.startswith(PARAMETERS) or channel_of(point) > 0)


def _number(point: Point) -> float:
    good = point.quality is Quality.Good and isinstance(point.value, int | float)
    return float(point.value) if good else math.nan  # type: ignore[arg-type]


class PolledValues:
    """The values that are read on their own schedule, and their recent past."""

    def __init__(self) -> None:
        self.columns: tuple[Column, ...] = ()
        self._points: list[Point] = []
        self._past: deque[tuple[float, tuple[Column, ...], Sequence[float]]] = deque()

    def choose(self, press: Device | None, others: Sequence[Device]) -> None:
        self._points = [
            point
            for device in filter(None, (press, *others))
            for _, point in sorted(device.points.items())
            if _is_polled(point, is_machine=device is press)
        ][:COLUMN_LIMIT]
        self.columns = tuple(
            column_of(point, banded=point.spec.meaning in _PROCESS) for point in self._points
        )

    def remember(self, now: float, seconds: float) -> None:
        """Take a snapshot if one is due, and keep those of so many seconds."""
        if not self._past or now - self._past[-1][0] >= SNAPSHOT_SECONDS:
            self._past.append((now, self.columns, array("d", map(_number, self._points))))
            while self._past[0][0] < now - seconds:
                self._past.popleft()

    def at(self, moment: float, now: float) -> dict[Column, float]:
        """Empty if no snapshot is near that time."""
        if now - moment <= SNAPSHOT_SECONDS:
            return dict(zip(self.columns, map(_number, self._points), strict=True))
        near = [each for each in self._past if abs(each[0] - moment) <= SNAPSHOT_SECONDS]
        if not near:
            return {}
        _, columns, values = min(near, key=lambda each: abs(each[0] - moment))
        return dict(zip(columns, values, strict=True))
