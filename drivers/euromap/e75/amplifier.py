"""The profile's objects of one amplifier, read and written as values."""

from collections.abc import Callable
from dataclasses import dataclass
from ipaddress import IPv4Address
from typing import TypeVar

from euromap.deadline import Deadline
from euromap.e75 import objects, values
from euromap.e75.aborts import Abort, SdoAbort, is_absent
from euromap.e75.master import Master
from euromap.e75.objects import EDITIONS, ByteOrder, Key, Object
from euromap.e75.serial_number import SERIAL_OBJECTS
from euromap.e75.sources import Source, standard_sources, status_word
from euromap.e75.values import SpanGroup
from euromap.errors import BadFrame, NumberOutOfRange, Unsupported

T = TypeVar("T")

Failure = SdoAbort | BadFrame
"""Why an object has no value: the device refused, or its bytes make no sense."""

NO_CHANNELS = "it is no EUROMAP 75 amplifier: 61E0h, 9130h and 6130h give no 1 to 128 channels"


def _text(data: bytes, order: ByteOrder) -> str:
    return values.decode_text(data)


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
    """The amplifier at `address` of `master`. Call `identify` first.

    Where the device refuses an object or gives nonsense, the SdoAbort or BadFrame is returned in
    place of the value. Other errors are raised, as by `Master.read`.
    """

    def __init__(self, master: Master, address: int = 1) -> None:
        self.address = address
        self.channels = 0
        self.edition = 2010
        self._master = master
        self._sizes: dict[int, int] = {}
        self._serial_object: Object | None = None
        self.own_sources = master.sources.get(address, {})
        """By channel, if a profile describes the device. EUROMAP 75's channel objects then count
        as absent, since the device may use their indexes for anything else."""

    @property
    def is_measuring(self) -> bool:
        """In PRE-OP a slave need not keep its values up to date."""
        return self._master.states.get(self.address) != "PRE-OP"

    @property
    def status_word(self) -> Object:
        """The status word's object in this device's edition of the standard."""
        return EDITIONS[self.edition].status

    @property
    def control_word(self) -> Object:
        """The control word's object in this device's edition of the standard."""
        return EDITIONS[self.edition].control

    def is_cyclic(self, item: Object, channel: int = 0) -> bool:
        """Whether the object comes with the process data."""
        return item.key(channel) in self._master.inputs.get(self.address, ())

    async def identify(self) -> dict[str, str | int | Failure]:
        """Find `channels` and `edition`, and read the identity. Raises Unsupported for a
        device that is no amplifier."""
        await self.find_channels()
        if not self.channels:
            raise Unsupported(NO_CHANNELS)
        return await self.identity() | {"SerialNumber": await self.serial_number()}

    async def find_channels(self) -> None:
        """Find `channels`, which is 0 for a device that is no amplifier, and `edition`."""
        self._sizes.clear()
        self._serial_object = None
        self.channels = await self.count_channels()
        self.edition = await self._find_edition()

    async def identity(self) -> dict[str, str | int | Failure]:
        """Read and return the identity objects by name, all but the serial number."""
        identity: dict[str, str | int | Failure] = {}
        for name, sources in _IDENTITY.items():
            for item, decode in sources.items():
                identity[name] = await self._get(item, 0, decode)
                if not isinstance(identity[name], Exception):
                    break
        return identity

    async def serial_number(self) -> str | Failure:
        """Raises the refusal of an object that gave it before and is still there: the other
        object's number would look like another device's."""
        for item, decode in SERIAL_OBJECTS.items():
            reading = await self._get(item, 0, decode)
            if isinstance(reading, Exception):
                if item == self._serial_object and not is_absent(reading):
                    raise reading
            elif reading:
                self._serial_object = item
                break
        return reading

    async def source(self, channel: int) -> Source:
        """Where a channel's value is: preferably in the process data, and else in 9130h."""
        if self.own_sources:
            return self.own_sources[channel]
        integer, real = standard_sources(EDITIONS[self.edition], channel)
        layout = self._master.inputs.get(self.address, ())
        for source in (integer, real):
            if source.value in layout:
                return source
        if is_absent(await self.value(integer)) and not is_absent(await self.value(real)):
            return real
        return integer

    def in_cycle(self, *keys: Key) -> bool:
        """Whether all of these objects come with the process data."""
        layout = self._master.inputs.get(self.address, ())
        return all(key in layout for key in keys)

    async def value(self, source: Source) -> float | Failure:
        """Read a value by SDO, unscaled."""

        def decode(data: bytes, order: ByteOrder) -> float:
            if not source.fits(bits := 8 * len(data)):
                raise BadFrame(f"a value of {len(data)} bytes")
            return source.numbers([int.from_bytes(data, order)], bits)[0]

        return await self._read(source.value, decode)

    async def status(self, source: Source) -> int | Failure:
        """Read a status word by SDO."""
        if not source.status:
            return SdoAbort(*source.value, Abort.NO_SUCH_OBJECT, "the channel has no status")
        parts = []
        for key in source.status:
            part = await self._read(key, values.decode_number)
            if isinstance(part, Exception):
                return part
            parts.append(part)
        return status_word(parts)

    async def channel(self, number: int) -> Channel:
        """Read and return the settings of channel `number`, counted from 1."""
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
        """Read and return the spans that the channel offers."""
        return await self._get(objects.SPAN_LIST, channel, values.decode_span_list)

    async def number(self, item: Object, channel: int = 0) -> int | Failure:
        """Read and return an object's value as a whole number."""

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
        if self.own_sources:
            raise SdoAbort(*item.key(channel), Abort.NO_SUCH_OBJECT)
        size = self._sizes.get(item.index, item.size)
        if not 0 <= value < 256**size:
            raise NumberOutOfRange(f"the {item.name} is 0 to {256**size - 1}, not {value}")
        data = value.to_bytes(size, self._master.byte_order)
        await self._master.write(self.address, *item.key(channel), data, deadline)

    async def _get(
        self, item: Object, channel: int, decode: Callable[[bytes, ByteOrder], T]
    ) -> T | Failure:
        if self.own_sources and item.index >= objects.FIRST_PROFILE_INDEX:
            return SdoAbort(*item.key(channel), Abort.NO_SUCH_OBJECT)
        return await self._read(item.key(channel), decode)

    async def _read(self, key: Key, decode: Callable[[bytes, ByteOrder], T]) -> T | Failure:
        try:
            data = await self._master.read(self.address, *key)
        except SdoAbort as abort:
            return abort
        try:
            return decode(data, self._master.byte_order)
        except BadFrame as error:
            return error

    async def count_channels(self) -> int:
        """How many channels the device has now; 0 if it does not say."""
        if self.own_sources:
            return max(self.own_sources)
        # Sub-index 0 of an array is its length.
        for item in (objects.CHANNEL_COUNT, objects.VALUE):
            count = await self.number(item)
            if isinstance(count, int) and 1 <= count <= objects.CHANNEL_LIMIT:
                return count
        layout = self._master.inputs.get(self.address)
        if layout and (mapped := layout.subs(objects.VALUE)):
            return min(max(mapped), objects.CHANNEL_LIMIT)
        return await self._count_real_values()

    async def _count_real_values(self) -> int:
        """Devices of other profiles use 6130h too, so its first entry must have a real's size."""
        layout, first = self._master.inputs.get(self.address), objects.REAL_VALUE.key(1)
        if layout and first in layout and layout.places[first][1] == 8 * objects.REAL_VALUE.size:
            return min(max(layout.subs(objects.REAL_VALUE)), objects.CHANNEL_LIMIT)
        if await self._read(first, lambda data, order: len(data)) != objects.REAL_VALUE.size:
            return 0
        count = await self.number(objects.REAL_VALUE)
        return min(count, objects.CHANNEL_LIMIT) if isinstance(count, int) else 0

    async def _find_edition(self) -> int:
        layout = self._master.inputs.get(self.address)
        for year, edition in EDITIONS.items():
            if layout and layout.subs(edition.status):
                return year
        return objects.edition_of(
            {year: await self.number(edition.status, 1) for year, edition in EDITIONS.items()}
        )
