"""A measuring amplifier. These paths are below each channel's folder."""

from opcua_bridge.model.device import Device
from opcua_bridge.model.kinds import PointDeclaration, channel_folder, channel_of
from opcua_bridge.model.point import Point, PointSpec
from opcua_bridge.model.values import DataType

_CURVE = "The last shot, one value a period; NaN where there is none"
VALUE = PointDeclaration("Value", PointSpec(DataType.Double, "The process value, scaled"))
CURVE = PointDeclaration(
    "LastShot.Curve", PointSpec(DataType.Double, _CURVE, array=True, history=False)
)
PEAK = PointDeclaration(
    "LastShot.Peak", PointSpec(DataType.Double, "The last shot's highest value")
)
PERIOD = PointDeclaration(
    "LastShot.Period", PointSpec(DataType.Double, "The time between two values of the curve", "s")
)
INTEGRAL = PointDeclaration(
    "LastShot.Integral", PointSpec(DataType.Double, "The area under the last shot's curve")
)
NUMBER = PointDeclaration(
    "LastShot.Number",
    PointSpec(DataType.UInt64, "Shots since the link was started; it changes last"),
)
LEAD, TAIL = "curve_lead", "curve_tail"
"""Keys of facts: the seconds of a curve before its trigger came on, and after it went off."""
_SETTINGS = ("ControlWord", "SensorType", "Span")


def is_setting(point: Point) -> bool:
    """Whether a channel's point can be written once the amplifier has answered."""
    return channel_of(point) > 0 and point.path.split(".")[2] in _SETTINGS


def by_channel(device: Device, declared: PointDeclaration) -> dict[int, Point]:
    """That point of each channel that has it."""
    return {
        channel_of(point): point
        for path, point in device.points.items()
        if path == f"{channel_folder(channel_of(point))}.{declared.path}"
    }
