"""The object dictionary. Masters, simulators and the wire monitor all work from this table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from euromap.e75.aborts import is_absent

Key = tuple[int, int]
"""An index and a sub-index."""
ByteOrder = Literal["little", "big"]

CHANNEL_LIMIT = 128  # 2.2
FIRST_PROFILE_INDEX = 0x6000
"""The objects below it are the same in every device profile, or are the maker's own."""
DATA_LIMIT = 65536
"""The most bytes that one object may hold."""


@dataclass(frozen=True)
class Object:
    name: str
    index: int
    sub: int | None
    """None: the sub-index is the channel."""
    size: int
    """In bytes; 0 where it varies."""
    access: Literal["ro", "rw", "wo"] = "ro"

    def key(self, channel: int = 0) -> Key:
        return self.index, channel if self.sub is None else self.sub


# 3.2 and 4.3
DEVICE_TYPE = Object("device type", 0x1000, 0, 4)
ERROR_REGISTER = Object("error register", 0x1001, 0, 1)
DEVICE_NAME = Object("device name", 0x1008, 0, 0)
HARDWARE_VERSION = Object("hardware version", 0x1009, 0, 0)
SOFTWARE_VERSION = Object("software version", 0x100A, 0, 0)
VENDOR_ID = Object("vendor ID", 0x1018, 1, 4)
PRODUCT_CODE = Object("product code", 0x1018, 2, 4)
REVISION = Object("revision number", 0x1018, 3, 4)
SERIAL_NUMBER = Object("serial number", 0x1018, 4, 4)

# 2.1
MANUFACTURER = Object("manufacturer name", 0x6E01, 0, 0)
CATEGORY = Object("device category", 0x6E02, 0, 0)
PROFILE_SERIAL_NUMBER = Object("serial number", 0x6E03, 0, 0)
CALIBRATION_DATE = Object("calibration date", 0x6E04, 0, 0)
PROFILE_DEVICE_NAME = Object("device name", 0x6E08, 0, 0)
PROFILE_HARDWARE_VERSION = Object("hardware version", 0x6E09, 0, 0)
PROFILE_SOFTWARE_VERSION = Object("software version", 0x6E0A, 0, 0)
IP_ADDRESS = Object("IP address", 0x6E40, 1, 4, "rw")
SUBNET_MASK = Object("subnet mask", 0x6E40, 2, 4, "rw")
MAC_ADDRESS = Object("MAC address", 0x6E40, 3, 6)

# 2.4 to 2.4.7
CHANNEL_COUNT = Object("number of channels", 0x61E0, 0, 1)
CHANNEL_TYPE = Object("channel type", 0x61E1, None, 4)
SPAN = Object("span number", 0x61E3, None, 1, "rw")
SPAN_LIST = Object("span list", 0x61E4, None, 0)
SENSOR_TYPE = Object("sensor type", 0x6110, None, 1, "rw")
VALUE = Object("process value", 0x9130, None, 4)
ALARM_ANY = Object("alarm general OR state", 0x6602, 0, 1)
ALARM_ALL = Object("alarm general AND state", 0x6622, 0, 1)
ALARM_RESET = Object("alarm general reset", 0x6610, 0, 1, "wo")
ALARM_SNAPSHOT = Object("alarm snapshot trigger", 0x6630, 0, 1, "wo")

# CiA 404
REAL_VALUE = Object("process value as a real number", 0x6130, None, 4)
UNIT = Object("physical unit", 0x6131, None, 4)
DIGITS = Object("decimal digits", 0x6132, None, 1)

TRIGGERS = (ALARM_RESET.index, ALARM_SNAPSHOT.index)
"""They act when they turn 1, and rest at 0."""


class Edition(NamedTuple):
    """Part 1 moved the two words in 2012. A device may make them one byte or two."""

    status: Object
    control: Object


# Newest first: a device of 2012 may keep CiA 404's own 6150h beside its 6152h.
EDITIONS = {
    2012: Edition(
        Object("status word", 0x6152, None, 2), Object("control word", 0x6162, None, 2, "rw")
    ),
    2010: Edition(
        Object("status word", 0x6150, None, 2), Object("control word", 0x6160, None, 2, "rw")
    ),
}

OBJECTS = (
    *(value for value in list(globals().values()) if isinstance(value, Object)),
    *(word for edition in EDITIONS.values() for word in edition),
)

# CiA 301
ERROR_BITS = {
    0: "Generic",
    1: "Current",
    2: "Voltage",
    3: "Temperature",
    4: "Communication",
    5: "Profile",
    7: "Manufacturer",
}


def edition_of(readings: Mapping[int, object]) -> int:
    """By what each edition's status word gave: a value, or an error.

    A word that is refused, yet not as absent, counts if no other can be read. Else a passing
    refusal would leave the values without their status, and an invalid one Good.
    """
    given = [year for year, reading in readings.items() if not isinstance(reading, Exception)]
    there = [year for year, reading in readings.items() if not is_absent(reading)]
    return max(given or there, default=min(EDITIONS))


def label(index: int, sub: int) -> str:
    """`9130h/1 (process value)`"""
    names = (f" ({o.name})" for o in OBJECTS if o.index == index and o.sub in (None, sub))
    return f"{index:04X}h/{sub}{next(names, '')}"


def show(data: bytes, order: ByteOrder = "little") -> str:
    """An object's content, for the wire monitor."""
    if len(data) in (1, 2, 4):
        return f"{data.hex(' ')} = {int.from_bytes(data, order, signed=len(data) == 4)}"
    if data and all(0x20 <= byte < 0x7F for byte in data):
        return repr(data[:60].decode())
    return f"{len(data)} bytes"
