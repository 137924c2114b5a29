"""A simulated device's objects and behaviour, whatever the bus."""

import struct
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

from euromap.e75 import objects, pdo
from euromap.e75.aborts import Abort, SdoAbort
from euromap.e75.objects import ByteOrder, Key, Object
from euromap.e75.pdo import Layout, Mapped
from euromap.e75.simulator import signals
from euromap.e75.values import SpanGroup, encode_span_list, find_span

THERMOCOUPLE, PIEZO = 1, 9
NOTE = Object("note", 0x2000, 0, 0, "rw")
"""The simulator's own object, of any length."""
SNAPSHOT = Object("value at the last snapshot", 0x2001, None, 4)

_SPANS = (
    SpanGroup(0x00100200, ((0, 5000), (0, 20000))),  # 2.4.6
    SpanGroup(1 << THERMOCOUPLE, ((0, 20000), (0, 40000))),
)
_CELSIUS, _BAR = 0x002D0000, 0x004E0000
_OVER_RANGE, _UNDER_RANGE = 0x02, 0x04
_CHANGES_KEPT = 10_000
_FIRST_PHASE = 0.7  # between two shots, so that who connects at once sees the first one whole


class Model(NamedTuple):
    """What kind of amplifier to simulate."""

    channels: int = 4
    edition: int = 2010
    word_size: int = 2
    """The bytes of a status or control word."""
    optional_objects: bool = True
    """6131h, 6132h, 6Exxh and the alarm block."""
    thermocouples: tuple[int, ...] = ()
    """The channels that start as temperatures; the rest are cavity pressures."""
    shot_seconds: float = 8.0
    counting: bool = False
    """Each sample is the one before plus 1, in place of a shot."""
    values: Literal["mapped", "unmapped", "real", "own"] = "mapped"
    """`mapped`: 9130h is in the process data. `unmapped`: only an SDO reads it. `real`: the device
    has 6130h in its place. `own`: a temperature input with objects of its own."""
    absent: tuple[int, ...] = ()
    """EtherCAT: the indexes of the mapping objects that it lacks, such as 1C12h."""
    safe_op_seconds: float = 0.0
    """EtherCAT: how long it takes to reach SAFE-OP. With infinity it refuses."""
    counts_in_safe_op: bool = True
    """EtherCAT: its outputs add to the working counter in SAFE-OP too."""


class Terminal(NamedTuple):
    """A digital EtherCAT terminal without a mailbox. With no bits at all it is a coupler."""

    input_bits: int = 0
    output_bits: int = 0


class Device:
    """By itself, something that is no amplifier: a drive with one word each way."""

    name = b"Simulated drive \xb5"  # Latin-1, as some real ones have it
    has_mailbox = True
    absent: tuple[int, ...] = ()
    safe_op_seconds = 0.0
    counts_in_safe_op = True

    def __init__(self, serial: int, order: ByteOrder = "little") -> None:
        self.order = order
        self.output_pdos: pdo.Pdos = [[Mapped(0x6040, 0, 16)]]
        self.input_pdos: pdo.Pdos = [[Mapped(0x6041, 0, 16)]]
        self.delays: dict[Key, float] = {}
        self.changes: deque[tuple[int, int, bytes]] = deque(maxlen=_CHANGES_KEPT)
        self.forced: dict[Key, bytes | int] = {}
        """What an object reads as for now: its bytes, or an abort code."""
        self._objects: dict[Key, Object] = {}
        self._values: dict[Key, int | bytes] = {}
        self._applied = b""
        self._add(objects.DEVICE_TYPE, 402)
        self._add(objects.ERROR_REGISTER, 0)
        self._add(objects.DEVICE_NAME, self.name)
        self._add(objects.HARDWARE_VERSION, b"none")
        self._add(objects.SOFTWARE_VERSION, b"1.0")
        self._add(Object("entries", objects.VENDOR_ID.index, 0, 1), 4)
        self._add(objects.VENDOR_ID, 0)
        self._add(objects.PRODUCT_CODE, 402)
        self._add(objects.REVISION, 1)
        self._add(objects.SERIAL_NUMBER, serial)

    def set_serial_number(self, serial: int) -> None:
        self._add(objects.SERIAL_NUMBER, serial)
        if objects.PROFILE_SERIAL_NUMBER.key() in self._objects:
            self._add(objects.PROFILE_SERIAL_NUMBER, f"SIM-{serial:04}".encode())

    def _add(self, item: Object, value: int | bytes, channel: int = 0) -> None:
        self._objects[item.key(channel)] = item
        self._values[item.key(channel)] = value

    def _find(self, key: Key) -> Object:
        if isinstance(code := self.forced.get(key), int):
            raise SdoAbort(*key, code)
        if key not in self._objects:
            known = any(index == key[0] for index, _ in self._objects)
            raise SdoAbort(*key, Abort.NO_SUCH_SUB_INDEX if known else Abort.NO_SUCH_OBJECT)
        return self._objects[key]

    def number(self, key: Key) -> int:
        value = self.forced.get(key) if self.forced else None
        if not isinstance(value, bytes):
            value = self._values.get(key, 0)
        return value if isinstance(value, int) else int.from_bytes(value, self.order)

    def read(self, index: int, sub: int) -> bytes:
        if isinstance(forced := self.forced.get((index, sub)), bytes):
            return forced
        item = self._find((index, sub))
        if item.access == "wo":
            raise SdoAbort(index, sub, Abort.OBJECT_IS_WRITE_ONLY)
        value = self._values[index, sub]
        if isinstance(value, bytes):
            return value
        return value.to_bytes(item.size, self.order, signed=value < 0)

    def write(self, index: int, sub: int, data: bytes) -> None:
        item = self._find((index, sub))
        if item.access == "ro":
            raise SdoAbort(index, sub, Abort.OBJECT_IS_READ_ONLY)
        if item.size not in (0, len(data)):
            raise SdoAbort(index, sub, Abort.WRONG_LENGTH)
        if not self._take((index, sub), int.from_bytes(data, self.order) if item.size else data):
            raise SdoAbort(index, sub, Abort.VALUE_OUT_OF_RANGE)
        self.changes.append((index, sub, data))
        self._applied = b""

    def _take(self, key: Key, value: int | bytes) -> bool:
        self._values[key] = value
        return True

    def sample(self, layout: Layout) -> bytes:
        return layout.pack(self.number)

    def apply(self, layout: Layout, image: bytes) -> None:
        """Act on the outputs. What is out of range is ignored."""
        if image != self._applied:
            for key, value in self._differences(layout, image):
                if self._take(key, value):
                    size = (layout.places[key][1] + 7) // 8
                    self.changes.append((*key, value.to_bytes(size, self.order)))
            self._applied = image

    def _differences(self, layout: Layout, image: bytes) -> Iterator[tuple[Key, int]]:
        for key in layout.places:
            if (value := layout.get(image, key)) != self._values.get(key, 0):
                yield key, value

    def power_on(self) -> None:
        self._applied = b""


class SimulatedAmplifier(Device):
    """It keeps sensor types and spans without power, but not its control words."""

    name = b"Simulated amplifier"

    def __init__(self, model: Model, serial: int = 1, order: ByteOrder = "little") -> None:
        super().__init__(serial, order)
        self.model = model
        self.absent, self.safe_op_seconds = model.absent, model.safe_op_seconds
        self.counts_in_safe_op = model.counts_in_safe_op
        self.edition = objects.EDITIONS[model.edition]
        self._channels = range(1, model.channels + 1)
        self._started = time.monotonic() - _FIRST_PHASE * model.shot_seconds
        self._shot: tuple[float, float, float] | None = None
        """When a machine drives it: the cycle's start, its seconds and its strength."""
        self._shots = 0
        self._samples = 0
        self._limits: dict[int, tuple[int, int]] = {}
        self._alarmed: set[int] = set()
        shape = (model.channels, self.edition, model.optional_objects, 8 * model.word_size)
        self.output_pdos = pdo.default_outputs(*shape)
        self.input_pdos = pdo.default_inputs(*shape)
        self._value = objects.REAL_VALUE if model.values == "real" else objects.VALUE
        for channel, entries in enumerate(self.input_pdos[1:], 1):
            entries[-1:] = [] if model.values == "unmapped" else [Mapped.of(self._value, channel)]
        if model.edition >= 2012:  # which has no default mapping
            self.input_pdos = [entries[::-1] for entries in reversed(self.input_pdos)]
        self._add(objects.DEVICE_TYPE, 0x00020194)  # CiA 404, with analogue inputs
        self._add(objects.PRODUCT_CODE, 75)
        self._add(objects.CHANNEL_COUNT, model.channels)
        self._add(NOTE, b"none")
        if model.optional_objects:
            self._add_optional_objects(serial)
        for channel in self._channels:
            self._add_channel(channel)

    def _add_optional_objects(self, serial: int) -> None:
        self._add(objects.MANUFACTURER, b"Simulated")
        self._add(objects.CATEGORY, b"Measuring amplifier")
        self._add(objects.PROFILE_SERIAL_NUMBER, f"SIM-{serial:04}".encode())
        self._add(objects.CALIBRATION_DATE, b"2024-01-15")
        self._add(objects.PROFILE_DEVICE_NAME, self.name)
        self._add(objects.PROFILE_HARDWARE_VERSION, b"none")
        self._add(objects.PROFILE_SOFTWARE_VERSION, b"1.0")
        self._add(objects.IP_ADDRESS, 0xC0000200 + serial)
        self._add(objects.SUBNET_MASK, 0xFFFFFF00)
        self._add(objects.MAC_ADDRESS, bytes([2, 0, 0, 0, 0x75, serial]))
        for item in (
            objects.ALARM_ANY,
            objects.ALARM_ALL,
            objects.ALARM_RESET,
            objects.ALARM_SNAPSHOT,
        ):
            self._add(item, 0)

    def _add_channel(self, channel: int) -> None:
        hot = channel in self.model.thermocouples
        self._add(objects.CHANNEL_TYPE, sum(group.sensor_types for group in _SPANS), channel)
        self._add(objects.SPAN_LIST, encode_span_list(_SPANS, self.order), channel)
        self._add(objects.SENSOR_TYPE, THERMOCOUPLE if hot else PIEZO, channel)
        self._add(objects.SPAN, 1, channel)
        self._add(self._value, 0, channel)
        self._add(SNAPSHOT, 0, channel)
        for word in self.edition:
            self._add(replace(word, size=self.model.word_size), 0, channel)
        self._rescale(channel)

    def _setting(self, item: Object, channel: int) -> int:
        return self.number(item.key(channel))

    def _rescale(self, channel: int) -> None:
        sensor = self._setting(objects.SENSOR_TYPE, channel)
        span = find_span(_SPANS, sensor, self._setting(objects.SPAN, channel))
        self._limits[channel] = span or (0, 0)
        if self.model.optional_objects:
            self._add(objects.UNIT, _CELSIUS if sensor == THERMOCOUPLE else _BAR, channel)
            self._add(objects.DIGITS, 2 if sensor == THERMOCOUPLE else 1, channel)

    def read(self, index: int, sub: int) -> bytes:
        if index == self._value.index and sub in self._channels:
            self._samples += sub == 1
            self._measure(sub, time.monotonic())
        return super().read(index, sub)

    def write(self, index: int, sub: int, data: bytes) -> None:
        super().write(index, sub, data)
        if index in objects.TRIGGERS:
            self._values[index, sub] = 0

    def sample(self, layout: Layout) -> bytes:
        self._samples += 1
        now = time.monotonic()
        for channel in self._channels:
            self._measure(channel, now)
        return super().sample(layout)

    def shoot(self, start: float, seconds: float, strength: float) -> None:
        self._shot = start, seconds, strength
        self._shots += 1

    def _measure(self, channel: int, now: float) -> None:
        cycles, strength = (now - self._started) / self.model.shot_seconds, 1.0
        if self._shot:
            start, seconds, strength = self._shot
            cycles = self._shots + min(max((now - start) / seconds, 0.0), 0.999)
        status = 0
        if self.model.counting:
            raw = self._samples % 2**31
        else:
            if self._values[objects.SENSOR_TYPE.index, channel] == THERMOCOUPLE:
                raw = round(100 * signals.temperature(cycles))
            else:
                raw = round(10 * strength * signals.pressure(cycles, channel))
            low, high = self._limits[channel]
            status = _OVER_RANGE if raw > high else _UNDER_RANGE if raw < low else 0
            raw = min(max(raw, low), high)
        if self._value is objects.REAL_VALUE:
            real = raw / 10 ** self._setting(objects.DIGITS, channel)
            (raw,) = struct.unpack("<i", struct.pack("<f", real))
        self._values[self._value.index, channel] = raw
        self._values[self.edition.status.index, channel] = status
        if status or (self.forced and self._setting(self.edition.status, channel)):
            self._show_alarms({*self._alarmed, channel})

    def _show_alarms(self, channels: set[int]) -> None:
        """A channel's alarm latches on any status bit, until the general reset."""
        self._alarmed = channels
        self._values[objects.ALARM_ANY.key()] = int(bool(channels))
        self._values[objects.ALARM_ALL.key()] = int(len(channels) == self.model.channels)

    def _take(self, key: Key, value: int | bytes) -> bool:
        index, channel = key
        if isinstance(value, int) and index in (objects.SENSOR_TYPE.index, objects.SPAN.index):
            sensor = self._setting(objects.SENSOR_TYPE, channel)
            span = self._setting(objects.SPAN, channel)
            sensor, span = (sensor, value) if index == objects.SPAN.index else (value, span)
            if not find_span(_SPANS, sensor, span):
                return False
            self._values[key] = value
            self._rescale(channel)
        elif index == objects.CHANNEL_COUNT.index and isinstance(value, int):
            if value > self.model.channels:  # 2.3.2
                return False
        elif index == objects.ALARM_RESET.index and value:
            self._show_alarms(set())
        elif index == objects.ALARM_SNAPSHOT.index and value:
            for each in self._channels:
                self._values[SNAPSHOT.key(each)] = self._setting(self._value, each)
        return super()._take(key, value)

    def power_on(self) -> None:
        super().power_on()
        self._show_alarms(set())
        for channel in self._channels:
            self._values[self.edition.control.key(channel)] = 0
