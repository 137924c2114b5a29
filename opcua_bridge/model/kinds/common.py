"""The nodes of any device: identification and diagnostics."""

from opcua_bridge.model.kinds import PointDeclaration
from opcua_bridge.model.point import PointSpec
from opcua_bridge.model.values import DataType


def _identification(name: str, text: str, type_: DataType = DataType.String) -> PointDeclaration:
    return PointDeclaration(f"Identification.{name}", PointSpec(type_, text))


def _diagnostic(name: str, text: str, type_: DataType = DataType.UInt64) -> PointDeclaration:
    return PointDeclaration(f"Diagnostics.{name}", PointSpec(type_, text, history=False))


MANUFACTURER = _identification("Manufacturer", "The manufacturer's name")
MANUFACTURER_CODE = _identification(
    "ManufacturerCode", "The manufacturer's number in this protocol", DataType.UInt32
)
ONLINE = _diagnostic("Online", "The device answers", DataType.Boolean)
LAST_ERROR = _diagnostic("LastError", "Why the last request failed", DataType.String)
REQUESTS = _diagnostic("Requests", "Requests sent")
RETRIES = _diagnostic("Retries", "Requests sent again")
TIMEOUTS = _diagnostic("Timeouts", "Requests that got no answer in time")
BAD_FRAMES = _diagnostic("BadFrames", "Damaged or unexpected replies")
COUNTERS = (REQUESTS, RETRIES, TIMEOUTS, BAD_FRAMES)
ALWAYS = (MANUFACTURER, MANUFACTURER_CODE, ONLINE, LAST_ERROR, *COUNTERS)

# The rest of the nameplate, for a device that tells it.
MODEL = _identification("Model", "The type and size")
MACHINE_CODE = _identification("MachineCode", "The manufacturer's own description of the machine")
DEVICE_NAME = _identification("DeviceName", "The device's name")
SERIAL_NUMBER = _identification("SerialNumber", "The serial number")
HARDWARE_VERSION = _identification("HardwareVersion", "The hardware version")
SOFTWARE_VERSION = _identification("SoftwareVersion", "The software version")
