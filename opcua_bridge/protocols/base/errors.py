"""The status that each failure of a driver or the store stands for."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import euromap
from opcua_bridge.model import CommandError, Device, Quality, Value
from opcua_bridge.model.command import Run
from opcua_bridge.store.database import StoreError

_Outputs = Sequence[Value] | None
_QUALITIES: dict[type[Exception], Quality] = {
    euromap.LinkDown: Quality.BadNoCommunication,
    euromap.NoAnswer: Quality.BadTimeout,
    euromap.Refused: Quality.BadRequestNotAllowed,
    euromap.Unsupported: Quality.BadNotSupported,
    euromap.NotFound: Quality.BadNotFound,
    euromap.Busy: Quality.BadResourceUnavailable,
    euromap.NumberOutOfRange: Quality.BadOutOfRange,
    euromap.TextNotEncodable: Quality.BadInvalidArgument,
    StoreError: Quality.BadResourceUnavailable,
}


def quality_of(error: Exception) -> Quality:
    if isinstance(error, CommandError):
        return error.quality
    known = (quality for kind, quality in _QUALITIES.items() if isinstance(error, kind))
    return next(known, Quality.BadCommunicationError)


def offline_error(device: Device) -> CommandError:
    return CommandError(Quality.BadNoCommunication, f"{device.name} is offline")


@contextmanager
def as_command_error() -> Iterator[None]:
    try:
        yield
    except (euromap.EuromapError, StoreError) as error:
        raise CommandError(quality_of(error), str(error)) from error


def with_command_errors(run: Run) -> Run:
    async def guarded(*arguments: object) -> _Outputs:
        with as_command_error():
            return await run(*arguments)

    return guarded
