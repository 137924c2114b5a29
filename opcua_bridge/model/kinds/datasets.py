"""The `DataSets` nodes of a device of any kind that has settings or programs."""

from dataclasses import replace
from enum import StrEnum

from opcua_bridge.model.command import ENGINEER, Access, Argument, Role
from opcua_bridge.model.kinds import CommandDeclaration, PointDeclaration
from opcua_bridge.model.point import PointSpec
from opcua_bridge.model.values import DataType

PREFIX = "DataSets."


class State(StrEnum):
    idle = "Idle"
    running = "Running"
    done = "Done"
    failed = "Failed"


def _point(name: str, type_: DataType, text: str, history: bool = True) -> PointDeclaration:
    return PointDeclaration(PREFIX + name, PointSpec(type_, text, history=history))


def _command(
    name: str, access: Access, text: str, *inputs: Argument, outputs: tuple[Argument, ...] = ()
) -> CommandDeclaration:
    return CommandDeclaration(PREFIX + name, access, text, inputs, outputs)


STATE = _point("State", DataType.String, "The last transfer: Idle, Running, Done or Failed")
BYTES = _point("Bytes", DataType.UInt64, "Bytes transferred so far", history=False)
ERROR = _point("Error", DataType.String, "Why the last transfer failed")

_NAME = Argument("Name", DataType.String, "The data set's name")
_DATA = Argument("Data", DataType.ByteString)
_VERSION = Argument("Version", DataType.UInt32)
_NAMES = Argument("Names", DataType.String, array=True)
_VERSIONS = (
    Argument("Versions", DataType.UInt32, "Newest first", array=True),
    Argument("Times", DataType.DateTime, array=True),
    Argument("Checksums", DataType.String, "SHA-256", array=True),
)
_LOOK = Access(Role.observer, changes_device=False, needs_device=False)
_EDIT = replace(_LOOK, role=Role.engineer)
_UPLOAD = Access(Role.operator, changes_device=False)

START_UPLOAD = _command("StartUpload", _UPLOAD, "Start to save a data set from the device", _NAME)
START_DOWNLOAD = _command("StartDownload", ENGINEER, "Start to load one into the device", _NAME)
CANCEL = _command("Cancel", replace(_LOOK, role=Role.operator), "End the running transfer")
LIST = _command("List", _LOOK, "The names in the bridge's store", outputs=(_NAMES,))
GET = _command("Get", _LOOK, "Read from the store", _NAME, outputs=(_DATA,))
PUT = _command("Put", _EDIT, "Write a new version to the store", _NAME, _DATA)
DELETE = _command("Delete", _EDIT, "Take a name off the list; its versions stay", _NAME)
VERSIONS = _command("Versions", _LOOK, "The versions kept", _NAME, outputs=_VERSIONS)
RESTORE = _command("Restore", _EDIT, "Make a version the current one", _NAME, _VERSION)

# The console's own. They have no nodes.
_NEW_NAME = Argument("NewName", DataType.String)
RENAME, SET_NOTE, COPY_FROM = (
    replace(command, internal=True)
    for command in (
        _command("Rename", _EDIT, "Give all versions another name", _NAME, _NEW_NAME),
        _command("SetNote", _EDIT, "Keep a note with it", _NAME, Argument("Note", DataType.String)),
        _command(
            "CopyFrom",
            _EDIT,
            "Copy another device's data set into this device's store",
            *(Argument("Device", DataType.String), _NAME, _NEW_NAME),
        ),
    )
)
