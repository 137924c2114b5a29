"""The few values that say most about a device, for its card in the overview."""

import math
from collections.abc import Callable

from opcua_bridge.model import Device, Point, Quality
from opcua_bridge.web.curves import last_shots, thin
from opcua_bridge.web.views import Json, reading

VALUES_SHOWN = 4
ZONES_SHOWN = 24
_SPARK_STRETCHES = 50
_MACHINE = {
    "Job.JobNumber": "Job",
    "Job.CycleTime": "Cycle time",
    "Job.PartNumber": "Part",
    "Job.RejectParts": "Rejects",
}
_MEANINGS = {"actual": "Actual", "setpoint": "Setpoint", "output": "Output"}


def _value(label: str, point: Point) -> Json:
    spec = point.spec
    return {
        "label": label,
        "unit": spec.unit,
        "states": dict(spec.states),
        "assumed": spec.assumed,
        "reading": reading(point),
    }


def _good(device: Device, path: str) -> int | None:
    point = device.points.get(path)
    good = point and point.quality is Quality.Good
    return point.value if point and good and isinstance(point.value, int) else None


def _machine(device: Device) -> Json:
    points = device.points
    view: Json = {
        "kind": "Moulding machine",
        "values": [
            _value(label, points[path]) for path, label in _MACHINE.items() if path in points
        ],
    }
    production = _good(device, "Status.Production")
    if production is not None:
        text = dict(points["Status.Production"].spec.states).get(production, str(production))
        view["status"] = {"text": text, "tone": "good", "producing": production == 1}
    return view


def _peripheral(device: Device) -> Json:
    return {"kind": "Peripheral", "values": []}


def _amplifier(device: Device) -> Json:
    shots = last_shots(device)
    view: Json = {
        "kind": "Amplifier",
        "values": [_value(f"Peak {shot.channel}", shot.peak) for shot in shots[:VALUES_SHOWN]],
    }
    if shots and shots[0].curve.quality is Quality.Good:
        samples = shots[0].samples
        spark = [samples[index] for index in thin(samples, _SPARK_STRETCHES)]
        if len(spark) > 1 and all(map(math.isfinite, spark)):
            view["spark"] = spark
    return view


_KINDS: dict[str, Callable[[Device], Json]] = {
    "euromap15": _machine,
    "euromap75": _amplifier,
}


def highlights(device: Device) -> Json:
    return _KINDS.get(device.protocol, _peripheral)(device)


def worth_a_trend(device: Device) -> list[Point]:
    return []
