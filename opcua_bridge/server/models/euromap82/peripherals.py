"""EUROMAP 82.1 (temperature control) and 82.2 (hot runners), from the meanings in a profile."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from asyncua import ua

from opcua_bridge.config.companions import CompanionConfig
from opcua_bridge.model import CommandError, DataType, Device, Point, Quality
from opcua_bridge.model.kinds import channel_of
from opcua_bridge.model.kinds.peripheral import PARAMETERS, Meaning
from opcua_bridge.server.address_space.nodes import Invocation
from opcua_bridge.server.address_space.units import engineering_units
from opcua_bridge.server.models.companions import bindings as bind
from opcua_bridge.server.models.di.nameplate import meaning, nameplate
from opcua_bridge.server.transport.encoding import wire

Table = Mapping[str, tuple[str, Callable[[Point], bind.Variable]]]
"""For each node: the meaning that fills it, and whether it can be set."""

_TEMPERATURE: Table = {
    "Temperature.ActualValue": (Meaning.actual_temperature, bind.shown),
    "Temperature.SetValue": (Meaning.set_temperature, bind.setting),
    "Temperature.UpperTolerance": (Meaning.upper_tolerance, bind.setting),
    "Temperature.LowerTolerance": (Meaning.lower_tolerance, bind.setting),
}
DEVICE_ZONE: Table = {
    **_TEMPERATURE,
    "StandbyTemperature": (Meaning.standby_temperature, bind.setting),
    "ActualRegulationRatio": (Meaning.output, bind.shown),
    "FlowRate.ActualValue": (Meaning.flow_rate, bind.shown),
    "PressureMainLine": (Meaning.pressure, bind.shown),
    "TemperatureReturnLine": (Meaning.return_temperature, bind.shown),
}
HOT_RUNNER_ZONE: Table = {
    **_TEMPERATURE,
    "Temperature.SecondSetValue": (Meaning.second_set_temperature, bind.setting),
    "Temperature.StandbySetValue": (Meaning.standby_temperature, bind.setting),
    "Temperature.BoostSetValue": (Meaning.boost_temperature, bind.setting),
    "Controller.ActualOutput": (Meaning.output, bind.shown),
    "Controller.SetValueManualOutput": (Meaning.manual_output, bind.setting),
    "Controller.LoadCurrent.ActualValue": (Meaning.load_current, bind.shown),
}
_SET_VALUES = ("First", "Second")
_SEVERITY: dict[str, int] = {Meaning.error: 700, Meaning.warning: 400}
_READY_TO_OPERATE, _NORMAL_OPERATION = 1, 2  # OperatingModeEnumeration
_CLOSED_LOOP_CONTROL, _MANUAL = 0, 1  # ControllerTypeEnumeration


def channels(device: Device) -> dict[int, list[Point]]:
    """The points that have a meaning, by channel. Channel 0 is the device as a whole."""
    found: dict[int, list[Point]] = {}
    for point in device.points.values():
        if (channel := channel_of(point)) or point.path.startswith(PARAMETERS):
            points = found.setdefault(channel, [])
            if point.spec.meaning:
                points.append(point)
    return dict(sorted(found.items()))


def _by_meaning(points: Sequence[Point]) -> dict[str, Point]:
    """Of several with one meaning, the first that is confirmed."""
    ordered = sorted(points, key=lambda point: point.spec.assumed)
    return {point.spec.meaning: point for point in reversed(ordered)}


def _numbers(prefix: str, table: Table, points: Mapping[str, Point]) -> bind.Bindings:
    bindings: bind.Bindings = {}
    for path, (word, convert) in table.items():
        bindings |= bind.analog(prefix + path, points.get(word), convert)
    return bindings


def _alarm_bits(points: Sequence[Point]) -> list[Point]:
    """Empty unless faults can be seen: else "no error" would be made up."""
    return meaning(points, *_SEVERITY) if meaning(points, Meaning.error) else []


def _severity(path: str, bits: Sequence[Point]) -> bind.Bindings:
    def highest(*raised: bool) -> int:
        pairs = zip(bits, raised, strict=True)
        return max((_SEVERITY[bit.spec.meaning] for bit, on in pairs if on), default=0)

    return {path: bind.derived(bits, highest)} if bits else {}


def _common(
    device: Device,
    settings: CompanionConfig,
    device_class: str,
    bits: Sequence[Point],
    zones: Mapping[Point, ua.NodeId],
) -> bind.Bindings:
    def errors(*raised: bool) -> list[dict[str, Any]]:
        return [
            {
                "Id": bit.path,
                "Severity": _SEVERITY[bit.spec.meaning],
                "Message": bit.spec.description or bit.path,
                "SourceNodes": [zones[bit]] if bit in zones else [],
            }
            for bit in bits
            if bit.value
        ]

    return {
        **nameplate(device, settings, "Identification."),
        **bind.constants("Identification.", DeviceClass=device_class),
        **bind.constants("Operation.", DeviceMappingNumber=settings.mapping_number),
        **_severity("Operation.HighestActiveAlarmSeverity", bits),
        **({"Operation.ActiveErrors": bind.derived(bits, errors)} if bits else {}),
    }


def temperature_control(device: Device, settings: CompanionConfig) -> bind.Bindings:
    """A device with channels shows its first."""
    found = channels(device)
    own = found.pop(0, []) + next(iter(found.values()), [])
    points = _by_meaning(own)
    bindings = {
        **_common(device, settings, "Temperature Control Device", _alarm_bits(own), {}),
        **_numbers("DeviceZone.", DEVICE_ZONE, points),
        **bind.analog("Operation.HoursOfOperation", points.get(Meaning.operating_hours)),
    }
    if running := points.get(Meaning.running):
        bindings["Operation.OperatingMode"] = bind.derived(
            [running], lambda on: _NORMAL_OPERATION if on else _READY_TO_OPERATE
        )
    for word, name in ((Meaning.switched_on, "Switch"), (Meaning.standby, "ReduceToStandBy")):
        if word in points:
            bindings[f"Operation.{name}On"] = bind.switch(points[word], True)
            bindings[f"Operation.{name}Off"] = bind.switch(points[word], False)
    for name, value, unit in (
        ("MaxTemperature", settings.max_temperature, "°C"),
        ("PowerValue", settings.heating_power, "kW"),
        ("ConnectedLoad", settings.connected_load, "kW"),
        ("NominalFlowRate", settings.nominal_flow_rate, "l/min"),
    ):
        if value is not None:
            rating = {name: value, f"{name}.EngineeringUnits": engineering_units(unit)}
            bindings |= bind.constants("TCDSpecification.", **rating)
    return bindings


def hot_runner(
    device: Device, settings: CompanionConfig, id_of: Callable[[str], ua.NodeId]
) -> bind.Bindings:
    """A device without channels is one zone."""
    zones = channels(device)
    whole = zones.pop(0, [])
    bindings: bind.Bindings = {}
    zone_of: dict[Point, ua.NodeId] = {}
    for number, points in (zones or {1: whole}).items():
        path = f"Zones.Zone_{number}"
        bindings |= _zone(f"{path}.", points)
        if zones:
            bindings |= bind.constants(f"{path}.", Name=f"Channel {number:02}")
        zone_of |= dict.fromkeys(points, id_of(path))
    if power := _by_meaning(whole).get(Meaning.switched_on):
        bindings["Operation.EnablePower"] = bind.setting(power)
    if second := _by_meaning(whole).get(Meaning.use_second_setpoint):
        bindings |= _set_value_choice("Operation.ActiveSetValues", second, writable=True)
    bits = _alarm_bits(list(dict.fromkeys([*whole, *zone_of])))
    return {
        **bindings,
        **_common(device, settings, "Hot Runner Device", bits, zone_of),
        **bind.constants("Zones.", NodeVersion=",".join(map(str, zones)) or "1"),
    }


def _zone(prefix: str, own: Sequence[Point]) -> bind.Bindings:
    points = _by_meaning(own)
    bindings = {
        **_numbers(prefix, HOT_RUNNER_ZONE, points),
        **_severity(f"{prefix}HighestActiveAlarmSeverity", _alarm_bits(own)),
    }
    if Meaning.running in points:
        bindings[f"{prefix}Controller.ActualValueActive"] = bind.shown(points[Meaning.running])
    if Meaning.switched_on in points:
        bindings[f"{prefix}Controller.SetValueActive"] = bind.setting(points[Meaning.switched_on])
    if second := points.get(Meaning.use_second_setpoint):
        bindings |= _set_value_choice(f"{prefix}Temperature.ActiveSetValue", second)
    if Meaning.manual_mode in points:
        bindings[f"{prefix}Controller.ActualType"] = bind.derived(
            [points[Meaning.manual_mode]],
            lambda manual: _MANUAL if manual else _CLOSED_LOOP_CONTROL,
        )
    return bindings


def _set_value_choice(path: str, second: Point, writable: bool = False) -> bind.Bindings:
    async def choose(call: Invocation, value: object) -> None:
        number = bind.converted(value, DataType.UInt16)
        if number not in range(len(_SET_VALUES)):
            raise CommandError(Quality.BadOutOfRange, "the device has set values 0 and 1 only")
        await bind.write_through(call, second, bool(number), Quality.BadNotWritable)

    choice = bind.derived([second], int)
    states = [
        wire.EnumValueType(number, ua.LocalizedText(text))
        for number, text in enumerate(_SET_VALUES)
    ]
    return {
        path: replace(choice, write=choose, allows=bind.may_write(second)) if writable else choice,
        f"{path}.ValueAsText": bind.derived([second], _SET_VALUES.__getitem__),
        **bind.constants(f"{path}.", EnumValues=states),
    }
