"""Why a device may have said no: NAK gives no reason."""

from collections.abc import Sequence

from euromap.e17 import handling
from opcua_bridge.model import Device, Quality, Value
from opcua_bridge.model.kinds import datasets
from opcua_bridge.model.kinds.peripheral import PARAMETERS, Meaning

_NO_PROGRAM = "the device holds no program of this name"
_LOCAL = "the device is under local control"
_BY_PATH = {
    datasets.START_UPLOAD.path: f"{_NO_PROGRAM}, or transfers no programs",
    datasets.START_DOWNLOAD.path: "the device takes no programs, or not this one",
    "Programs.Activate": _NO_PROGRAM,
    PARAMETERS + handling.ACTIVE_PROGRAM: _NO_PROGRAM,
    "ReadErrorText": "the device has no error to report",
}


def likely_cause(device: Device, path: str, inputs: Sequence[Value]) -> str:
    if path in _BY_PATH:
        return _BY_PATH[path]
    if path in device.points and isinstance(inputs[0], float):
        return f"the value is outside the device's own limits or cannot be set, or {_LOCAL}"
    if any(
        point.spec.meaning == Meaning.error and point.quality is Quality.Good and point.value
        for point in device.points.values()
    ):
        return "the device reports an error"
    return f"{_LOCAL}, or does not allow this in its present state"
