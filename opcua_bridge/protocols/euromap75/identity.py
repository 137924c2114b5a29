"""Who the device is, and whether it is still the same one."""

import time

from euromap import EuromapError
from euromap.e75 import Amplifier
from opcua_bridge.model import Device, Value
from opcua_bridge.model.kinds import common
from opcua_bridge.protocols.euromap75 import nodes
from opcua_bridge.protocols.euromap75.status import show

_KIND = {"ManufacturerCode": "vendor ID", "ProductCode": "product code"}
"""They tell devices apart that have no serial number, or all the same one."""


class WrongDevice(EuromapError):
    """The config pins another serial number."""


class Identity:
    def __init__(self, device: Device, amplifier: Amplifier, max_age: float) -> None:
        self._device = device
        self._amplifier = amplifier
        self._serial_number: str | None = None
        for name, spec in nodes.IDENTIFICATION.items():
            device.add_point(f"Identification.{name}", spec, max_age=max_age)
        common.MANUFACTURER.add(device, max_age=max_age)
        common.MANUFACTURER_CODE.add(device, max_age=max_age)
        # An older state has the number under another name.
        if "serial" in device.facts and "serial_number" not in device.facts:
            device.remember(serial_number=str(device.facts["serial"]).strip())

    async def has_new_serial_number(self) -> bool:
        """Read the serial number. Raises WrongDevice."""
        asked = time.time()
        reading = await self._amplifier.serial_number()
        before = self._serial_number
        self._serial_number = reading if isinstance(reading, str) else None
        if cause := self._device.check_serial_number(self._serial_number):
            raise WrongDevice(cause)
        self.show("SerialNumber", reading, asked)
        return self._serial_number != before

    async def is_of_a_new_kind(self) -> bool:
        """Read the rest of the identity."""
        asked, changes = time.time(), []
        identity = await self._amplifier.identity()
        for name, words in _KIND.items():
            if isinstance(code := identity[name], int):
                if (last := self._device.facts.get(name, code)) != code:
                    changes.append(f"its {words} was {last}, and is now {code}")
                self._device.remember(**{name: code})
        if changes:
            self._device.replaced("; ".join(changes))
        for name, reading in identity.items():
            self.show(name, reading, asked)
        return bool(changes)

    def show(self, name: str, reading: Value | Exception, at: float) -> None:
        show(self._device.points[f"Identification.{name}"], reading, at)
