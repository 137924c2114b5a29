"""What an amplifier's nodes are."""

from collections.abc import Mapping
from dataclasses import replace

from opcua_bridge.model import Argument, DataType, Point, PointSpec
from opcua_bridge.model.kinds import common
from opcua_bridge.protocols.euromap75.status import show

_TEXT, _DOUBLE = DataType.String, DataType.Double

IDENTIFICATION = {
    "DeviceType": PointSpec(DataType.UInt32, "The device type (1000h)"),
    common.DEVICE_NAME.name: PointSpec(_TEXT, "The device's name (1008h or 6E08h)"),
    common.HARDWARE_VERSION.name: PointSpec(_TEXT, "The hardware version (1009h or 6E09h)"),
    common.SOFTWARE_VERSION.name: PointSpec(_TEXT, "The software version (100Ah or 6E0Ah)"),
    "ProductCode": PointSpec(DataType.UInt32, "The product code (1018h/2)"),
    "Revision": PointSpec(DataType.UInt32, "The revision number (1018h/3)"),
    common.SERIAL_NUMBER.name: PointSpec(_TEXT, "The serial number (6E03h or 1018h/4)"),
    "Category": PointSpec(_TEXT, "The device category (6E02h)"),
    "CalibrationDate": PointSpec(_TEXT, "The calibration date, as the device gives it (6E04h)"),
    "IpAddress": PointSpec(_TEXT, "The IP address (6E40h/1)"),
    "SubnetMask": PointSpec(_TEXT, "The subnet mask (6E40h/2)"),
    "MacAddress": PointSpec(_TEXT, "The MAC address (6E40h/3)"),
    "Channels": PointSpec(DataType.UInt32, "The number of channels (61E0h)"),
    "Edition": PointSpec(_TEXT, "2010 (words at 6150h and 6160h) or 2012 (6152h and 6162h)"),
}
ERROR_REGISTER = PointSpec(DataType.Byte, "The error register (1001h)")
BUS_STATE = PointSpec(
    _TEXT, "EtherCAT: OP, SAFE-OP or PRE-OP. POWERLINK: Polled. VARAN: Operational"
)
ALARM_ANY = PointSpec(DataType.Boolean, "One of the amplifier's alarms is on (6602h)")
ALARM_ALL = PointSpec(DataType.Boolean, "All of the amplifier's alarms are on (6622h)")
CYCLES = PointSpec(DataType.UInt64, "Cycles that brought a sample", history=False)
MISSED_CYCLES = PointSpec(DataType.UInt64, "Cycles that brought none", history=False)

INDEX = Argument("Index", DataType.UInt16, "The object's index, such as 37168 (9130h)")
SUB_INDEX = Argument("SubIndex", DataType.Byte, "For a channel's objects, the channel")
DATA = Argument("Data", DataType.ByteString, "The object's bytes, as on the bus")

STATUS_WORD = PointSpec(DataType.UInt16, "The status word (6150h or 6152h)")
CONTROL_WORD = PointSpec(DataType.UInt16, "The control word (6160h or 6162h)")
SENSOR_TYPE = PointSpec(DataType.UInt16, "The sensor type (6110h)")
SPAN = PointSpec(DataType.UInt16, "The number of the span in use (61E3h)")
RAW_VALUE = PointSpec(DataType.Int32, "The process value, unscaled (9130h)")
CHANNEL_TYPE = PointSpec(DataType.UInt32, "The channel type (61E1h)")
SPAN_LIST = {
    "SensorTypes": PointSpec(DataType.UInt32, "Each span's sensor type list (61E4h)", array=True),
    "Numbers": PointSpec(DataType.UInt16, "Each span's number", array=True),
    "Starts": PointSpec(DataType.Int32, "Each span's start, unscaled", array=True),
    "Ends": PointSpec(DataType.Int32, "Each span's end, unscaled", array=True),
}

# These take the channel's unit.
SPAN_START = PointSpec(_DOUBLE, "The start of the span in use", assumed=True)
SPAN_END = PointSpec(_DOUBLE, "The end of the span in use", assumed=True)
SAMPLES = PointSpec(
    _DOUBLE,
    "A block: start (Unix seconds), period (seconds), missed cycles, then one value a cycle; "
    "NaN where there is none",
    array=True,
    history=False,
)

LAST_SHOT = {
    "StartTime": PointSpec(DataType.DateTime, "When the curve's first value was taken"),
    "PeakTime": PointSpec(_DOUBLE, "The time from the curve's start to its peak", "s"),
    "Missing": PointSpec(DataType.UInt32, "Values of the curve that were missed or invalid"),
}


def bit(number: int, *, assumed: bool = False) -> PointSpec:
    note = "; its meaning is assumed" * assumed
    return PointSpec(DataType.Boolean, f"Bit {number}{note}", assumed=assumed)


def sensor_type(names: Mapping[int, str]) -> PointSpec:
    """Not an enumeration, since the device knows more types than any profile names."""
    known = "".join(f"; {number}: {name}" for number, name in sorted(names.items()))
    return replace(SENSOR_TYPE, description=SENSOR_TYPE.description + known)


def show_word(
    word: Point, bits: Mapping[int, Point], reading: int | Exception, at: float | None = None
) -> None:
    show(word, reading, at)
    for number, point in bits.items():
        show(point, reading if isinstance(reading, Exception) else bool(reading >> number & 1), at)
