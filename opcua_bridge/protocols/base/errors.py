"""The status that each failure of a driver or the store stands for."""

from collections.abc import Iterator
from contextlib import contextmanager

import euromap
from opcua_bridge.model import CommandError, Quality
from opcua_bridge.store.database import StoreError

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


@contextmanager
def as_command_error() -> Iterator[None]:
    try:
        yield
    except (euromap.EuromapError, StoreError) as error:
        raise CommandError(quality_of(error), str(error)) from error
