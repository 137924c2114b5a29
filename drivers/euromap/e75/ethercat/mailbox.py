"""One slave's SDOs and emergencies through pysoem. The caller lets one run at a time."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pysoem

from euromap.e75 import objects
from euromap.e75.aborts import SdoAbort
from euromap.e75.bus import Bus
from euromap.e75.ethercat import coe, frames
from euromap.e75.messages import Emergency
from euromap.errors import BadFrame, NoAnswer

# pysoem asserts that no error is left over from another slave.
_GARBLED = (pysoem.PacketError, pysoem.MailboxError, AssertionError)
_SETTLE_TRIES = 3
_SETTLE_SECONDS = 0.02
_PROBE_AFTER_SECONDS = 1.0
_HUNG_SECONDS = 3.0
_HUNG_TIMEOUTS = 2
_UNHEARD_SECONDS = 8.0
_STATUS, _ACTIVATE = (frames.Register.SYNC_MANAGER + byte for byte in (5, 6))


class Mailbox:
    def __init__(self, bus: Bus, slave: Any, position: int) -> None:
        self._bus = bus
        self._slave = slave
        self._position = position
        self._unanswered: int | None = None
        self._heard: set[Emergency] = set()
        self._used_at = self._answered_at = time.monotonic()
        self._silent_since = 0.0
        self.timeouts = 0
        """How many SDOs have timed out since the firmware last sent anything."""
        slave.add_emergency_callback(self._on_emergency)

    @property
    def hung(self) -> bool:
        """The chip answers the cycle by itself. Only the mailbox shows that the firmware runs."""
        silence = time.monotonic() - self._silent_since
        return self.timeouts >= _HUNG_TIMEOUTS and silence > _HUNG_SECONDS

    @property
    def unheard(self) -> bool:
        """The firmware has sent nothing for long, whether it was asked or not."""
        return time.monotonic() - self._answered_at > _UNHEARD_SECONDS

    @property
    def needs_probe(self) -> bool:
        return self.timeouts == 1 or time.monotonic() - self._used_at > _PROBE_AFTER_SECONDS

    def probe(self) -> None:
        """Have the firmware answer anything. Raises NoAnswer."""
        self.collect()
        with suppress(SdoAbort, BadFrame):
            self.read(*objects.DEVICE_TYPE.key())

    def read(self, index: int, sub: int) -> bytes:
        self.settle()
        return self._read(index, sub)

    def write(self, index: int, sub: int, data: bytes) -> None:
        """Call `settle` first."""
        self._tap(True, coe.Service.REQUEST, coe.initiate(coe.DOWNLOAD, index, sub, data))
        try:
            self._exchange(index, sub, lambda: self._slave.sdo_write(index, sub, data))
        except NoAnswer:
            self._withdraw()
            raise
        self._tap(False, coe.Service.RESPONSE, coe.bare(coe.DOWNLOADED, index, sub))

    def _withdraw(self) -> None:
        """A write that the firmware has not fetched would run whenever it recovers. Switching the
        sync manager off empties it."""
        patience = pysoem.settings.timeouts.safe
        with suppress(pysoem.WkcError):
            if self._slave._fprd(_STATUS, 1, patience)[0] & frames.MAILBOX_FULL:
                self._slave._fpwr(_ACTIVATE, b"\0", patience)
                self._slave._fpwr(_ACTIVATE, b"\1", patience)

    def note_output(self, index: int, sub: int, data: bytes) -> None:
        """The cycle is not tapped, but a change of an output should be seen."""
        self._bus.counters[self._position].requests += 1
        self._tap(True, coe.Service.OUTPUT, coe.initiate(coe.DOWNLOAD, index, sub, data))

    def settle(self) -> None:
        """After a time-out, get the late reply out of the way.

        SOEM would take it for the answer to the next request of that index, whatever its
        sub-index. A slave answers in order, so it is gone once another index has been read.
        """
        late = self._unanswered
        if late is None:
            return
        fence = objects.VENDOR_ID if late == objects.DEVICE_TYPE.index else objects.DEVICE_TYPE
        try:
            for _ in range(_SETTLE_TRIES):
                with suppress(SdoAbort, BadFrame):
                    self._read(*fence.key())
                    late = None
                    return
                time.sleep(_SETTLE_SECONDS)
        finally:
            self._unanswered = late
        raise BadFrame("the mailbox answers out of turn")

    def collect(self) -> None:
        """Fetch an emergency, if one waits."""
        self._heard.clear()
        with suppress(pysoem.SdoError, pysoem.WkcError, *_GARBLED):
            if self._slave.mbx_receive() > 0:
                self.timeouts, self._answered_at = 0, time.monotonic()

    def _read(self, index: int, sub: int) -> bytes:
        self._tap(True, coe.Service.REQUEST, coe.bare(coe.UPLOAD, index, sub))
        data: bytes = self._exchange(
            index, sub, lambda: self._slave.sdo_read(index, sub, objects.DATA_LIMIT)
        )
        self._tap(False, coe.Service.RESPONSE, coe.initiate(coe.UPLOAD, index, sub, data))
        return data

    def _exchange(self, index: int, sub: int, call: Callable[[], Any]) -> Any:
        self._bus.counters[self._position].requests += 1
        self._heard.clear()
        began, answered = time.monotonic(), True
        try:
            return call()
        except pysoem.SdoError as error:
            code = error.abort_code & 0xFFFFFFFF
            refusal = coe.abort(index, sub, code)
            self._tap(False, refusal.service, refusal.body)
            raise SdoAbort(index, sub, code) from None
        except pysoem.WkcError:
            self._unanswered, answered = index, False
            raise NoAnswer(f"no answer for {objects.label(index, sub)}") from None
        except _GARBLED as error:
            self._unanswered = index
            cause = getattr(error, "desc", "a reply to another request")
            raise BadFrame(f"{objects.label(index, sub)}: {cause}") from None
        finally:
            self._used_at = time.monotonic()
            if answered:
                self._answered_at = self._used_at
            if not self.timeouts:
                self._silent_since = began
            self.timeouts = 0 if answered else self.timeouts + 1

    def _on_emergency(self, heard: Any) -> None:
        data = bytes([heard.b1]) + heard.w1.to_bytes(2, "little") + heard.w2.to_bytes(2, "little")
        emergency = Emergency(self._position, heard.error_code, heard.error_reg, data)
        # While it waits for a reply, SOEM has the slave repeat an emergency that came between.
        if emergency not in self._heard:
            self._heard.add(emergency)
            self._tap(False, coe.Service.EMERGENCY, coe.EMERGENCY.pack(*emergency[1:]))
            self._bus.post(emergency)

    def _tap(self, sent: bool, service: int, body: bytes) -> None:
        """pysoem shows no frames, so the message is built again, unsegmented."""
        self._bus.tap(sent, coe.Message(service, body[:2000], self._position).encode())
