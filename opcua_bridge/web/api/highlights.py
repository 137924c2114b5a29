"""The few values that say most about a device, for its card in the overview."""

import math
from collections.abc import Callable
from itertools import islice

from opcua_bridge.model import DataType, Device, Point, Quality
from opcua_bridge.web.api.curves import last_shots
from opcua_bridge.web.api.views import Json, reading

VALUES_SHOWN = 4
ZONES_SHOWN = 16
_SPARK_POINTS = 100
_MACHINE = {
    "Job.JobNumber": "Job",
    "Job.CycleTime": "Cycle time",
    "Job.PartNumber": "Part",
    "Job.RejectParts": "Rejects",
}
_PRODUCING, _INTERRUPTED = 0, 3
"""Values of `Status.Production`."""
_ACTUAL, _SET = "actual_temperature", "set_temperature"
_MEANINGS = {_ACTUAL: "Actual", _SET: "Setpoint", "output": "Output", "program_name": "Program"}
# The first of these bits that is set names a peripheral's state.
_STATES = {
    "error": ("Error", "bad"),
    "mould_change_started": ("Mould change", "busy"),
    "producing": ("Producing", "good"),
    "running": ("Running", "good"),
}


def _value(label: str, point: Point) -> Json:
    spec = point.spec
    return {
        "label": label,
        "unit": spec.unit,
        "states": dict(spec.states),
        "assumed": spec.assumed,
        "reading": reading(point),
    }


def _good(point: Point | None) -> int | None:
    """What the card shows without a quality beside it must be Good."""
    if point and point.quality is Quality.Good and isinstance(point.value, int):
        return point.value
    return None


def _machine(device: Device) -> Json:
    points = device.points
    values = [_value(label, points[path]) for path, label in _MACHINE.items() if path in points]
    view: Json = {"kind": "Moulding machine", "values": values}
    state = _good(points.get("Status.Production"))
    if state is not None:
        text = dict(points["Status.Production"].spec.states).get(state, str(state))
        tone = {_PRODUCING: "good", _INTERRUPTED: "uncertain"}.get(state, "plain")
        view["status"] = {"text": text, "tone": tone, "producing": state == _PRODUCING}
    lots, per_lot, finished, parts = (
        _good(points.get(f"Job.{name}"))
        for name in ("TargetLots", "TargetPartsPerLot", "FinishedLots", "PartsInLot")
    )
    if lots and per_lot and finished is not None and parts is not None:
        view["progress"] = {"done": finished * per_lot + parts, "target": lots * per_lot}
    return view


def _parameters(device: Device) -> list[Point]:
    return [point for path, point in device.points.items() if path.startswith("Parameters.")]


def _zones(device: Device) -> list[Point]:
    return [
        point
        for path, point in device.points.items()
        if point.spec.meaning == _ACTUAL and path.startswith("Channels.")
    ]


def _peripheral(device: Device) -> Json:
    parameters, zones = _parameters(device), _zones(device)
    meant = {point.spec.meaning: point for point in parameters}
    values = [_value(label, meant[word]) for word, label in _MEANINGS.items() if word in meant]
    if not values and not zones:
        numbers = [point for point in parameters if point.spec.type is DataType.Double]
        values = [_value(Device.split(point.path)[1], point) for point in numbers[:VALUES_SHOWN]]
    view: Json = {"kind": str(device.facts.get("type_name", "")), "values": values}
    if zones:
        view["zones"] = [_value(Device.split(zone.path)[1], zone) for zone in zones[:ZONES_SHOWN]]
        view["zoneCount"] = len(zones)
    raised = {point.spec.meaning: point for point in parameters if _good(point)}
    for word, (text, tone) in _STATES.items():
        if word in raised:
            return view | {"status": {"text": text + "*" * raised[word].spec.assumed, "tone": tone}}
    return view


def _amplifier(device: Device) -> Json:
    """The last shot's peaks. Without a trigger, or before the first shot, the present values."""
    shots = [shot for shot in last_shots(device) if shot.samples]
    shown = {f"Peak {shot.channel}": shot.peak for shot in shots} or {
        f"Channel {Device.split(path)[1]}": point
        for path, point in device.points.items()
        if path.startswith("Channels.") and path.endswith(".Value")
    }
    values = [_value(*pair) for pair in islice(shown.items(), VALUES_SHOWN)]
    view: Json = {"kind": "Amplifier", "values": values}
    if shots and shots[0].quality is Quality.Good:
        samples = shots[0].samples
        spark = list(filter(math.isfinite, samples[:: len(samples) // _SPARK_POINTS + 1]))
        view["spark"] = spark if len(spark) > 1 else None
    return view


_KINDS: dict[str, Callable[[Device], Json]] = {
    "euromap15": _machine,
    "euromap75": _amplifier,
}


def highlights(device: Device) -> Json:
    return _KINDS.get(device.protocol, _peripheral)(device)


def worth_a_trend(device: Device) -> list[Point]:
    """What the trend page starts with."""
    cycle_time = [device.points["Job.CycleTime"]] if "Job.CycleTime" in device.points else []
    return cycle_time + [p for p in _parameters(device) if p.spec.meaning in (_ACTUAL, _SET)]
