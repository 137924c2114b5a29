"""DI's identification and health, which the plastics models build on."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from opcua_bridge.config.companions import CompanionConfig
from opcua_bridge.model import CommandError, Device, Point, Quality
from opcua_bridge.model.kinds import common
from opcua_bridge.model.kinds.peripheral import Meaning
from opcua_bridge.server.address_space.sources import Sampled
from opcua_bridge.server.models.companions import bindings as bind
from opcua_bridge.server.models.companions.held import Held

_NORMAL, _FAILURE, _OFF_SPEC = 0, 1, 3  # DeviceHealthEnumeration
# For each of DI's properties, the points that tell it: the first that the device has.
_TOLD = {
    "Manufacturer": (common.MANUFACTURER,),
    "Model": (common.MODEL, common.MACHINE_CODE, common.DEVICE_NAME),
    "SerialNumber": (common.SERIAL_NUMBER,),
    "SoftwareRevision": (common.SOFTWARE_VERSION,),
    "HardwareRevision": (common.HARDWARE_VERSION,),
}
_HEALTH = "From what the bridge can read: NORMAL means that the device answers and shows no fault."

_STALE = Quality.UncertainNoCommunicationLastUsableValue
_UNHEARD = {_STALE, Quality.BadNoCommunication, Quality.BadWaitingForInitialData}


class FirstSupported(bind.Combined):
    """The first of the inputs that this make of device supports."""

    __slots__ = ()

    def evaluate(self) -> tuple[Any, int]:
        for source in self.inputs:
            if source.quality != Quality.BadNotSupported:
                return source.value, source.quality
        return None, Quality.BadNotSupported


class Health(bind.Combined):
    __slots__ = ("_bits", "_device")

    def __init__(self, device: Device, bits: Sequence[Point]) -> None:
        # Any alarm or value can change it, so it is also looked at by the clock.
        online = device.points[common.ONLINE.path]
        super().__init__([online, Sampled(lambda: None), *bits], self._grade)
        self._device, self._bits = device, bits

    def _grade(self, online: bool, *raised: object) -> int:
        device = self._device
        if not online:
            raise CommandError(Quality.BadNoCommunication, f"{device.name} is offline")
        words = {bit.spec.meaning for bit in self._bits if bit.value}
        if Meaning.error in words or any(alarm.active for alarm in device.alarms.values()):
            return _FAILURE
        failed = any(point.quality is Quality.BadSensorFailure for point in device.points.values())
        return _OFF_SPEC if words or failed else _NORMAL

    def evaluate(self) -> tuple[Any, int]:
        """A device can still count as online while nothing comes from it."""
        value, quality = super().evaluate()
        points = self._device.points.values()
        polled = {point.quality for point in points if point.max_age not in (None, math.inf)}
        return value, max(quality, _STALE) if polled and polled <= _UNHEARD else quality


def meaning(points: Iterable[Point], *words: str) -> list[Point]:
    return [point for point in points if point.spec.meaning in words]


def nameplate(device: Device, settings: CompanionConfig, prefix: str) -> bind.Bindings:
    """The config goes before what the device says."""
    bindings: bind.Bindings = {}
    for name, declared in _TOLD.items():
        if points := [point for each in declared if (point := each.of(device))]:
            bindings[prefix + name] = bind.Variable(FirstSupported(points, str))
    return bindings | bind.constants(
        prefix,
        Manufacturer=settings.manufacturer,
        Model=settings.model,
        SerialNumber=settings.serial_number,
        HardwareRevision=settings.hardware_revision,
        SoftwareRevision=settings.software_revision,
        DeviceRevision=settings.device_revision,
        DeviceManual=settings.manual,
    )


def machine_configuration(held: Held, settings: CompanionConfig) -> bind.Bindings:
    """The config gives what they are until a client writes them."""
    name, location = "MachineConfiguration.UserMachineName", "MachineConfiguration.LocationName"
    return {
        name: held.text(name, settings.machine_name or "", held.device.name),
        location: held.text(location, settings.location or ""),
    }


def plain_device(device: Device, settings: CompanionConfig) -> bind.Bindings:
    """For a device that no plastics model fits."""
    bits = meaning(device.points.values(), Meaning.error, Meaning.warning)
    note = f"{_HEALTH} {bind.assumption(*bits)}".strip()
    health = bind.Variable(Health(device, bits), note=note, replayable=False)
    return nameplate(device, settings, "") | {"DeviceHealth": health}
