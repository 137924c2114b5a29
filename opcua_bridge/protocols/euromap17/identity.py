"""Which device answers at the address (7): showing that, and noticing when it is another."""

import time
from collections.abc import Callable
from dataclasses import replace

from euromap import BadFrame, NoAnswer, Refused, Unsupported
from euromap.e17 import DeviceBusy, Identification, Patience
from euromap.e17.profile import manufacturer_name, type_name
from opcua_bridge.model import CommandError, DataType, Device, Point, PointSpec, Quality
from opcua_bridge.protocols.euromap17.inventory import UNKNOWN_TYPE, Inventory, describe
from opcua_bridge.protocols.euromap17.port import Port

_POINTS = {
    "DeviceType": PointSpec(DataType.UInt32, "The type's number in EUROMAP 17"),
    "DeviceTypeName": PointSpec(DataType.String, "What that number stands for"),
    "Channels": PointSpec(DataType.UInt32, "How many channels the device has"),
    "ProtocolVersion": PointSpec(DataType.String, "The version of EUROMAP 17 that it speaks"),
    "Version": PointSpec(DataType.String, "The manufacturer's own protocol version"),
}


class Identity:
    def __init__(
        self, port: Port, known: Identification | None, on_change: Callable[[bool], None]
    ) -> None:
        """`on_change` is called when DI has changed, with whether it is another device's."""
        self._port = port
        self.known = known
        """The last answer to DI."""
        self._on_change = on_change
        self._asked_at = time.time()
        self._points = add_identification(port.device)

    def compare(self, said: Identification, asked_at: float | None = None) -> bool:
        """Take an answer to DI, by default the latest poll's. Returns whether it is as before."""
        known, self.known = self.known, said
        self._asked_at = asked_at or self._port.asked_at
        if said == known:
            return True
        replaced = False
        if known and describe(known) != describe(said):
            replaced = True
            self._port.device.replaced(f"it was {describe(known)}, and is now {describe(said)}")
        self._on_change(replaced)
        return False

    async def check(self, inventory: Inventory, max_age: float) -> None:
        """Ask for DI as a poll. Raises Gone."""
        expected = inventory.said is not None and "DI" not in inventory.missed
        try:
            async with self._port.poll(None if expected else 1) as patience:
                said = await self._port.identify(patience)
        except DeviceBusy:
            if inventory.said:
                return
        except (Refused, Unsupported, BadFrame):
            if expected:
                self._on_change(False)
                return
        else:
            if not self.compare(said):
                return
        self.show(inventory, max_age)

    async def confirm(self, patience: Patience) -> bool:
        """Ask for DI as a command's step. Raises CommandError if it has changed.

        Returns False if a device that used to answer DI refuses it, and so may be another.
        """
        port, known, asked_at = self._port, self.known, time.time()
        try:
            said = await port.identify(replace(patience, repeat=known is not None))
        except (Refused, BadFrame):
            return known is None
        except NoAnswer as error:
            if known is None:
                return True
            raise CommandError(
                Quality.BadNoCommunication, f"{error}; nothing was written"
            ) from None
        if not self.compare(said, asked_at):
            raise CommandError(
                Quality.BadInvalidState,
                f"the device's identification has changed ({describe(said)}); nothing was sent",
            )
        return True

    def show(self, inventory: Inventory, max_age: float) -> None:
        said = None if "DI" in inventory.missed else inventory.said
        values = identification_values(inventory, said)
        for name, point in self._points.items():
            point.max_age = max_age
            if name in values:
                point.set(values[name], self._asked_at if said else None)
            else:
                point.fail(Quality.BadNotSupported)


def add_identification(device: Device) -> dict[str, Point]:
    """Returns all the points of `Identification`, by name."""
    for name, spec in _POINTS.items():
        device.add_point(f"Identification.{name}", spec)
    names = ("Manufacturer", "ManufacturerCode", *_POINTS)
    return {name: device.points[f"Identification.{name}"] for name in names}


def identification_values(
    inventory: Inventory, said: Identification | None
) -> dict[str, str | int]:
    device_type = UNKNOWN_TYPE if inventory.type_recalled else inventory.device_type
    values: dict[str, str | int] = {"DeviceTypeName": type_name(device_type)}
    if inventory.settings.channels is not None or "CN" in inventory.given - inventory.missed:
        values["Channels"] = len(inventory.channels)
    if device_type:
        values["DeviceType"] = device_type
    if said:
        values["Manufacturer"] = manufacturer_name(said.manufacturer)
        values["ManufacturerCode"] = said.manufacturer
        values["Channels"] = said.channels
        values["ProtocolVersion"] = f"{said.protocol_version / 10:.1f}"
        values["Version"] = said.version.strip()
    return values
