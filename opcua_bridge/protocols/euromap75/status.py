"""The status that each SDO abort stands for, after OPC 30110."""

from collections.abc import Iterator
from contextlib import contextmanager

from euromap.e75.aborts import Abort, SdoAbort
from opcua_bridge.model import CommandError, Point, Quality, Value

_QUALITIES: dict[int, Quality] = {
    Abort.NO_SUCH_OBJECT: Quality.BadNotFound,
    Abort.NO_SUCH_SUB_INDEX: Quality.BadNotFound,
    Abort.OBJECT_IS_WRITE_ONLY: Quality.BadNotReadable,
    Abort.OBJECT_IS_READ_ONLY: Quality.BadNotWritable,
    Abort.UNSUPPORTED_ACCESS: Quality.BadNotSupported,
    Abort.VALUE_OUT_OF_RANGE: Quality.BadOutOfRange,
    Abort.VALUE_TOO_HIGH: Quality.BadOutOfRange,
    Abort.VALUE_TOO_LOW: Quality.BadOutOfRange,
    Abort.WRONG_LENGTH: Quality.BadTypeMismatch,
    Abort.PROTOCOL_TIMED_OUT: Quality.BadTimeout,
}
_CAUSES: dict[int, str] = {
    Abort.NO_SUCH_OBJECT: "the amplifier does not have this setting",
    Abort.NO_SUCH_SUB_INDEX: "the amplifier does not have this channel or entry",
    Abort.UNSUPPORTED_ACCESS: "the amplifier does not allow this access",
    Abort.VALUE_OUT_OF_RANGE: "the value is outside the amplifier's limits",
    Abort.VALUE_TOO_HIGH: "the value is above the amplifier's limit",
    Abort.VALUE_TOO_LOW: "the value is below the amplifier's limit",
    Abort.NOT_STORED: "the amplifier could not take the value over",
    Abort.UNDER_LOCAL_CONTROL: "the amplifier is being operated locally",
    Abort.WRONG_DEVICE_STATE: "the amplifier does not allow this in its present state",
}


def quality_of(failure: Exception) -> Quality:
    code = failure.code if isinstance(failure, SdoAbort) else 0
    return _QUALITIES.get(code, Quality.BadCommunicationError)


def show(point: Point, reading: Value | Exception, at: float | None = None) -> None:
    if isinstance(reading, Exception):
        point.fail(quality_of(reading), at)
    else:
        point.set(reading, at)


@contextmanager
def abort_as_command_error() -> Iterator[None]:
    try:
        yield
    except SdoAbort as abort:
        cause = f"{_CAUSES[abort.code]} ({abort})" if abort.code in _CAUSES else str(abort)
        raise CommandError(quality_of(abort), cause) from abort
