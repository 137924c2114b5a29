"""The few values that say most about a device, for its card in the overview."""

import math
from itertools import islice

from opcua_bridge.model import DataType, Device, Kind, Point, Quality
from opcua_bridge.model.kinds import amplifier, cell, channel_of, machine
from opcua_bridge.model.kinds.peripheral import PARAMETERS, TYPE_NAME, Meaning
from opcua_bridge.web.api.curves import last_shots
from opcua_bridge.web.api.views import Json, reading

VALUES_SHOWN = 4
ZONES_SHOWN = 16
_SPARK_POINTS = 100
_MACHINE = {
    machine.JOB_NUMBER: "Job",
    machine.CYCLE_TIME: "Cycle time",
    machine.PART_NUMBER: "Part",
    machine.REJECT_PARTS: "Rejects",
}
_PROGRESS = (
    machine.TARGET_LOTS,
    machine.TARGET_PARTS_PER_LOT,
    machine.FINISHED_LOTS,
    machine.PARTS_IN_LOT,
)
_TONES: dict[int, str] = {
    machine.Production.producing: "good",
    machine.Production.interrupted: "uncertain",
}
_ACTUAL, _SET = Meaning.actual_temperature, Meaning.set_temperature
_MEANINGS = {
    _ACTUAL: "Actual",
    _SET: "Setpoint",
    Meaning.output: "Output",
    Meaning.program_name: "Program",
}
# The first of these bits that is set names a peripheral's state.
_STATES = {
    Meaning.error: ("Error", "bad"),
    Meaning.mould_change_started: ("Mould change", "busy"),
    Meaning.producing: ("Producing", "good"),
    Meaning.running: ("Running", "good"),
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
    values = [_value(text, point) for key, text in _MACHINE.items() if (point := key.of(device))]
    view: Json = {"kind": "Moulding machine", "values": values}
    state = _good(machine.PRODUCTION.of(device))
    if state is not None:
        text = dict(machine.PRODUCTION.spec.states).get(state, str(state))
        producing = state == machine.Production.producing
        view["status"] = {"text": text, "tone": _TONES.get(state, "plain"), "producing": producing}
    lots, per_lot, finished, parts = (_good(each.of(device)) for each in _PROGRESS)
    if lots and per_lot and finished is not None and parts is not None:
        view["progress"] = {"done": finished * per_lot + parts, "target": lots * per_lot}
    return view


def _parameters(device: Device) -> list[Point]:
    return [point for path, point in device.points.items() if path.startswith(PARAMETERS)]


def _zones(device: Device) -> list[Point]:
    return [p for p in device.points.values() if p.spec.meaning == _ACTUAL and channel_of(p)]


def _peripheral(device: Device) -> Json:
    parameters, zones = _parameters(device), _zones(device)
    meant = {point.spec.meaning: point for point in parameters}
    values = [_value(label, meant[word]) for word, label in _MEANINGS.items() if word in meant]
    if not values and not zones:
        numbers = [point for point in parameters if point.spec.type is DataType.Double]
        values = [_value(Device.split(point.path)[1], point) for point in numbers[:VALUES_SHOWN]]
    view: Json = {"kind": str(device.facts.get(TYPE_NAME, "")), "values": values}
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
        f"Channel {number:02}": point
        for number, point in amplifier.by_channel(device, amplifier.VALUE).items()
    }
    values = [_value(*pair) for pair in islice(shown.items(), VALUES_SHOWN)]
    view: Json = {"kind": "Amplifier", "values": values}
    if shots and shots[0].quality is Quality.Good:
        samples = shots[0].samples
        spark = list(filter(math.isfinite, samples[:: len(samples) // _SPARK_POINTS + 1]))
        view["spark"] = spark if len(spark) > 1 else None
    return view


def _cell(device: Device) -> Json:
    shown = {"Last shot": cell.NUMBER.of(device), "Job": cell.JOB_NUMBER.of(device)}
    values = [_value(label, point) for label, point in shown.items() if point]
    view: Json = {"kind": "Cell", "values": values}
    if (outside := _good(cell.OUTSIDE_BAND.of(device))) is not None:
        text, tone = ("Outside the band", "bad") if outside else ("Inside the band", "good")
        view["status"] = {"text": text, "tone": tone}
    return view


def highlights(device: Device) -> Json:
    cards = {Kind.machine: _machine, Kind.amplifier: _amplifier, Kind.cell: _cell}
    return cards.get(device.kind, _peripheral)(device)


def worth_a_trend(device: Device) -> list[Point]:
    """What the trend page starts with."""
    temperatures = [p for p in _parameters(device) if p.spec.meaning in (_ACTUAL, _SET)]
    return [
        *filter(None, [machine.PRODUCTION.of(device), machine.CYCLE_TIME.of(device)]),
        *temperatures,
    ]
