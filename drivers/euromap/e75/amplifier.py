"""The profile's objects of one amplifier, read and written as values."""

from collections.abc import Callable
from dataclasses import dataclass
from ipaddress import IPv4Address
from typing import TypeVar

from euromap.deadline import Deadline
from euromap.e75 import objects, values
from euromap.e75.aborts import SdoAbort, is_absent
from euromap.e75.master import Master
from euromap.e75.objects import EDITIONS, ByteOrder, Object
from euromap.e75.values import SpanGroup
from euromap.errors import BadFrame, NumberOutOfRange, Unsupported

T = TypeVar("T")

Failure = SdoAbort | BadFrame
"""Why an object has no value: the device refused, or its bytes make no sense."""


def _text(data: bytes, order: ByteOrder) -> str:
    return values.decode_text(data)


def _decimal(data: bytes, order: ByteOrder) -> str:
    return str(values.decode_number(data, order))


def _ip_address(data: bytes, order: ByteOrder) -> str:
    if len(data) != 4:
        return values.decode_untyped(data, order)
    return str(IPv4Address(int.from_bytes(data, order)))


def _mac_address(data: bytes, order: ByteOrder) -> str:
    return data.hex(":") if len(data) == 6 else values.decode_untyped(data, order)


_IDENTITY: dict[str, dict[Object, Callable[[bytes, ByteOrder], str | int]]] = {
    "Manufacturer": {objects.MANUFACTURER: _text},
    "ManufacturerCode": {objects.VENDOR_ID: values.decode_number},
    "DeviceType": {objects.DEVICE_TYPE: values.decode_number},
    "DeviceName": {objects.DEVICE_NAME: _text, objects.PROFILE_DEVICE_NAME: _text},
    "HardwareVersion": {objects.HARDWARE_VERSION: _text, objects.PROFILE_HARDWARE_VERSION: _text},
    "SoftwareVersion": {objects.SOFTWARE_VERSION: _text, objects.PROFILE_SOFTWARE_VERSION: _text},
    "ProductCode": {objects.PRODUCT_CODE: values.decode_number},
    "Revision": {objects.REVISION: values.decode_number},
    "SerialNumber": {
        objects.PROFILE_SERIAL_NUMBER: values.decode_untyped,
        objects.SERIAL_NUMBER: _decimal,
    },
    "Category": {objects.CATEGORY: values.decode_untyped},
    "CalibrationDate": {objects.CALIBRATION_DATE: values.decode_untyped},
    "IpAddress": {objects.IP_ADDRESS: _ip_address},
    "SubnetMask": {objects.SUBNET_MASK: _ip_address},
    "MacAddress": {objects.MAC_ADDRESS: _mac_address},
}
"""Each item comes from the first of its objects that the device has."""


@dataclass(frozen=True)
class Channel:
    """A channel's settings. What the device did not give holds the reason instead."""

    number: int
    sensor_type: int | Failure
    span: int | Failure
    control: int | Failure
    unit: str | Failure
    digits: int | Failure

    @property
    def divisor(self) -> float:
        """What turns a raw value into `unit`. A device without 6132h counts in whole units."""
        if isinstance(self.digits, int):
            return 10.0**self.digits
        if is_absent(self.digits):
            return 1.0
        raise self.digits


class Amplifier:
    """Call `identify` first. An object that the device refuses is returned as its Failure."""

    def __init__(self, master: Master, address: int = 1) -> None:
        self.address = address
        self.channels = 0
        self.edition = 2010
        self._master = master
        self._sizes: dict[int, int] = {}

    @property
    def status_word(self) -> Object:
        return EDITIONS[self.edition].status

    @property
    def control_word(self) -> Object:
        return EDITIONS[self.edition].control

    def is_cyclic(self, item: Object, channel: int = 0) -> bool:
        """Whether the object comes with the process data."""
        return item.key(channel) in self._master.inputs.get(self.address, ())

    async def identify(self) -> dict[str, str | int | Failure]:
        """Find `channels` and `edition`, and read the identity. Raises Unsupported for a
        device that is no amplifier."""
        self._sizes.clear()
        self.channels = await self._count_channels()
        self.edition = await self._find_edition()
        identity: dict[str, str | int | Failure] = {}
        for name, sources in _IDENTITY.items():
            for item, decode in sources.items():
                identity[name] = await self._get(item, 0, decode)
                if not isinstance(identity[name], Exception):
                    break
        return identity

    async def channel(self, number: int) -> Channel:
        sensor_type, span, control, unit, digits = [
            await self.number(item, number)
            for item in (
                objects.SENSOR_TYPE,
                objects.SPAN,
                self.control_word,
                objects.UNIT,
                objects.DIGITS,
            )
        ]
        unit_text = values.decode_unit(unit) if isinstance(unit, int) else unit
        return Channel(number, sensor_type, span, control, unit_text, digits)

    async def span_list(self, channel: int) -> tuple[SpanGroup, ...] | Failure:
        return await self._get(objects.SPAN_LIST, channel, values.decode_span_list)

    async def number(self, item: Object, channel: int = 0) -> int | Failure:
        def decode(data: bytes, order: ByteOrder) -> int:
            self._sizes[item.index] = len(data)
            number = values.decode_number(data, order, signed=item == objects.VALUE)
            # CiA 404 has 16 bits for the sensor type, where 2.4.7 has 8.
            if number >> 8 * max(item.size, 2 * (item == objects.SENSOR_TYPE)) > 0:
                raise BadFrame(f"{number} is too large for the {item.name}")
            return number

        return await self._get(item, channel, decode)

    async def set(
        self, item: Object, channel: int, value: int, deadline: Deadline | None = None
    ) -> None:
        """Write a number, in as many bytes as the device gave when it was read."""
        size = self._sizes.get(item.index, item.size)
        if not 0 <= value < 256**size:
            raise NumberOutOfRange(f"the {item.name} is 0 to {256**size - 1}, not {value}")
        data = value.to_bytes(size, self._master.byte_order)
        await self._master.write(self.address, *item.key(channel), data, deadline)

    async def _get(
        self, item: Object, channel: int, decode: Callable[[bytes, ByteOrder], T]
    ) -> T | Failure:
        try:
            data = await self._master.read(self.address, *item.key(channel))
        except SdoAbort as abort:
            return abort
        try:
            return decode(data, self._master.byte_order)
        except BadFrame as error:
            return error

    async def _count_channels(self) -> int:
        # Sub-index 0 of an array is its length.
        for item in (objects.CHANNEL_COUNT, objects.VALUE):
            count = await self.number(item)
            if isinstance(count, int) and 1 <= count <= objects.CHANNEL_LIMIT:
                return count
        layout = self._master.inputs.get(self.address)
        if layout and (mapped := layout.subs(objects.VALUE)):
            return min(max(mapped), objects.CHANNEL_LIMIT)
        raise Unsupported("it is no EUROMAP 75 amplifier: 61E0h gives no 1 to 128 channels")

    async def _find_edition(self) -> int:
        layout = self._master.inputs.get(self.address)
        for year, edition in EDITIONS.items():
            if layout and layout.subs(edition.status):
                return year
        return objects.edition_of(
            {year: await self.number(edition.status, 1) for year, edition in EDITIONS.items()}
        )
