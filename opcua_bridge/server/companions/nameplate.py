"""DI's identification and health, which the plastics models build on."""

from collections.abc import Iterable
from typing import Any

from opcua_bridge.config.companions import CompanionConfig
from opcua_bridge.model import CommandError, Device, Point, Quality
from opcua_bridge.server.companions.bindings import (
    Bindings,
    Combined,
    Variable,
    assumption,
    constants,
)
from opcua_bridge.server.sources import Sampled, Source

_NORMAL, _FAILURE, _OFF_SPEC = 0, 1, 3  # DeviceHealthEnumeration
# For each of DI's properties, the points that tell it: the first that the device has.
_TOLD = {
    "Manufacturer": ("Manufacturer",),
    "Model": ("Model", "MachineCode", "DeviceName"),
    "SerialNumber": ("SerialNumber",),
    "SoftwareRevision": ("SoftwareVersion",),
    "HardwareRevision": ("HardwareVersion",),
}
_HEALTH = "From what the bridge can read: NORMAL means that the device answers and shows no fault."


class FirstSupported(Combined):
    """Only Netstal's machines split their code into a model and a serial number."""

    __slots__ = ()

    def _evaluate(self) -> tuple[Any, int]:
        for source in self._inputs:
            if source.quality != Quality.BadNotSupported:
                return source.value, source.quality
        return None, Quality.BadNotSupported


def meaning(points: Iterable[Point], *words: str) -> list[Point]:
    return [point for point in points if point.spec.meaning in words]


def nameplate(device: Device, settings: CompanionConfig, prefix: str) -> Bindings:
    """The config goes before what the device says."""
    bindings: Bindings = {}
    for name, paths in _TOLD.items():
        found = (device.points.get(f"Identification.{path}") for path in paths)
        if points := [point for point in found if point]:
            bindings[prefix + name] = Variable(FirstSupported(points, str))
    return bindings | constants(
        prefix,
        Manufacturer=settings.manufacturer,
        Model=settings.model,
        SerialNumber=settings.serial_number,
        HardwareRevision=settings.hardware_revision,
        SoftwareRevision=settings.software_revision,
        DeviceRevision=settings.device_revision,
        DeviceManual=settings.manual,
    )


def machine_configuration(device: Device, settings: CompanionConfig) -> Bindings:
    return constants(
        "MachineConfiguration.",
        UserMachineName=settings.machine_name or device.name,
        LocationName=settings.location,
    )


def plain_device(device: Device, settings: CompanionConfig) -> Bindings:
    """For a device that no plastics model fits."""
    bits = meaning(device.points.values(), "error", "warning")

    def health(online: bool, *raised: object) -> int:
        if not online:
            raise CommandError(Quality.BadNoCommunication, f"{device.name} is offline")
        words = {bit.spec.meaning for bit in bits if bit.value}
        if "error" in words or any(alarm.active for alarm in device.alarms.values()):
            return _FAILURE
        failed = any(point.quality is Quality.BadSensorFailure for point in device.points.values())
        return _OFF_SPEC if words or failed else _NORMAL

    # Any alarm or value can change the health, so it is also looked at by the clock.
    inputs: list[Source] = [device.points["Diagnostics.Online"], Sampled(lambda: None), *bits]
    note = f"{_HEALTH} {assumption(*bits)}".strip()
    return nameplate(device, settings, "") | {
        "DeviceHealth": Variable(Combined(inputs, health), note=note)
    }
