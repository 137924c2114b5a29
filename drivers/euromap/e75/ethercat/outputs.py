"""A write to an object that lies in the cyclic outputs. It runs in the thread of the SDOs."""

import time
from collections.abc import Callable
from contextlib import suppress

from euromap.deadline import within
from euromap.e75 import objects
from euromap.e75.aborts import Abort, SdoAbort
from euromap.e75.ethercat.station import Station
from euromap.e75.messages import Request
from euromap.errors import BadFrame, EuromapError, LinkDown, NoAnswer

_PULSE_SECONDS = 0.02
_VERIFIED = (objects.SENSOR_TYPE.index, objects.SPAN.index)
_VERIFY_SECONDS = 0.3


def write_output(
    station: Station, request: Request, data: bytes, read_back: Callable[[], bytes], timeout: float
) -> None:
    key = (request.index, request.sub)
    bits = station.outputs.places[key][1]
    value = int.from_bytes(data, "little")
    if len(data) != (bits + 7) // 8:
        raise SdoAbort(*key, Abort.WRONG_LENGTH, f"this output has {bits} bits")
    if value >> bits:
        raise SdoAbort(*key, Abort.VALUE_TOO_HIGH, f"this output has {bits} bits")
    before = station.image
    station.mailbox.note_output(*key, data)
    station.send(station.outputs.put(before, key, value), request)
    try:
        if request.index in objects.TRIGGERS:
            time.sleep(_PULSE_SECONDS)
        if request.index not in _VERIFIED:
            _check_firmware(read_back)
        elif not _took(read_back, value):
            _restore(station, before, timeout)
            raise SdoAbort(*key, Abort.VALUE_OUT_OF_RANGE, f"the device did not take {value}")
    except NoAnswer:
        if station.mailbox.timeouts or request.index in objects.TRIGGERS:
            # Otherwise the firmware would act on it whenever it recovers.
            _restore(station, before, timeout)
        raise
    if request.index in objects.TRIGGERS:
        _restore(station, before, timeout)


def _check_firmware(read_back: Callable[[], bytes]) -> None:
    """The chip counts an output even if the firmware has hung. Any answer shows that it runs."""
    try:
        with suppress(SdoAbort, BadFrame):
            read_back()
    except LinkDown as error:
        raise NoAnswer(f"the output was sent, but cannot be read back: {error}") from None


def _took(read_back: Callable[[], bytes], value: int) -> bool:
    """An output cannot be refused, only ignored."""
    patience = within(_VERIFY_SECONDS)
    while True:
        last_try = not patience.remaining()
        try:
            data = read_back()
        except (LinkDown, SdoAbort) as error:  # either would say that nothing has changed
            raise NoAnswer(f"the output was sent, but cannot be read back: {error}") from None
        if int.from_bytes(data, "little") == value:
            return True
        if last_try:
            return False
        time.sleep(_PULSE_SECONDS)


def _restore(station: Station, image: bytes, timeout: float) -> None:
    """It holds even if it is not acknowledged."""
    station.image = image
    with suppress(EuromapError):
        station.send(image, within(timeout))
