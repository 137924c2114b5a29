"""The nodes of any device: identification, diagnostics and the alarm summary."""

from opcua_bridge.model.command import Access, Role
from opcua_bridge.model.kinds import CommandDeclaration, PointDeclaration
from opcua_bridge.model.point import PointSpec
from opcua_bridge.model.values import DataType


def _identification(name: str, text: str, type_: DataType = DataType.String) -> PointDeclaration:
    return PointDeclaration(f"Identification.{name}", PointSpec(type_, text))


def _diagnostic(name: str, text: str, type_: DataType = DataType.UInt64) -> PointDeclaration:
    return PointDeclaration(f"Diagnostics.{name}", PointSpec(type_, text, history=False))


def _summary(name: str, text: str, type_: DataType = DataType.UInt32) -> PointDeclaration:
    return PointDeclaration(f"AlarmSummary.{name}", PointSpec(type_, text, history=False))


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
ALARM_ACTIVE = _summary("Active", "An alarm is active", DataType.Boolean)
ALARM_COUNT = _summary("Count", "Active alarms")
ALARMS_UNACKNOWLEDGED = _summary("Unacknowledged", "Alarms not yet acknowledged, active or not")
ALARM_TEXT = _summary("Text", "The message of the most urgent active alarm", DataType.String)
ALARM_SUMMARY = (ALARM_ACTIVE, ALARM_COUNT, ALARMS_UNACKNOWLEDGED, ALARM_TEXT)
ACKNOWLEDGE_ALL = CommandDeclaration(
    "AlarmSummary.AcknowledgeAll",
    Access(Role.operator, changes_device=False, needs_device=False),
    "Acknowledge all of the device's alarms in the bridge",
    title="Acknowledge alarms",
)
ALWAYS = (MANUFACTURER, MANUFACTURER_CODE, ONLINE, LAST_ERROR, *COUNTERS, *ALARM_SUMMARY)

# The rest of the nameplate, for a device that tells it.
MODEL = _identification("Model", "The type and size")
MACHINE_CODE = _identification("MachineCode", "The manufacturer's own description of the machine")
DEVICE_NAME = _identification("DeviceName", "The device's name")
SERIAL_NUMBER = _identification("SerialNumber", "The serial number")
HARDWARE_VERSION = _identification("HardwareVersion", "The hardware version")
SOFTWARE_VERSION = _identification("SoftwareVersion", "The software version")
