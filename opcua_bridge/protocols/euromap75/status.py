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
        raise CommandError(quality_of(abort), str(abort)) from abort
