"""The central computer's dialogue with one machine (Part 1).

An answer names its machine and its kind, but not the command that it answers. So each machine has
one outstanding command, and once that has gone unanswered, or was answered oddly, the machine is
*out of step*: its next command is preceded by 001, and all that comes before the 101 is thrown
away. A machine answers in order, so no late answer can follow that 101.
"""

import asyncio
import time
from collections.abc import Awaitable
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NoReturn

from euromap.counters import Counters
from euromap.deadline import Deadline
from euromap.e15 import telegrams as t
from euromap.e15.assumed import Layouts
from euromap.e15.errors import Cancelled, NotOptedIn, OutOfSequence, Unable
from euromap.e15.fields import HEAD, Dialect
from euromap.e15.framing import (
    BITBUS_RESULTS,
    BITBUS_TIMEOUT,
    AnyFraming,
    Frame,
    frame,
    reset_slave,
)
from euromap.e15.gap import GapDetector
from euromap.e15.layout import BAD_FORMAT, BAD_PARAMETER, STANDARD, Layout, Telegram
from euromap.errors import BadFrame, Busy, EuromapError, LinkDown, NoAnswer, Refused, Unsupported

if TYPE_CHECKING:
    from euromap.e15.master import Master

TURN = 0.5
"""How long a machine has a line to itself on which answers could run into each other."""

_AT_ONCE = 0.01
"""A command that leaves within this time of the link's `gap` follows an answer at once."""
_ERRORS = range(t.UNABLE.number, t.CANCELLED.number + 1)
_REASONS = {BAD_FORMAT: "its format is wrong", BAD_PARAMETER: "a parameter is wrong"}


class Machine:
    """One machine on a link. Its commands run one after another, whoever calls."""

    def __init__(
        self, master: "Master", address: int, layouts: Layouts, allow_assumed: bool
    ) -> None:
        self.master = master
        self.address = address
        self.layouts = layouts
        self.allow_assumed = allow_assumed
        self.dialect = STANDARD
        self.counters = Counters()
        self._lock = asyncio.Lock()
        self._in_step = True
        self._command: Layout | None = None
        self._answer: asyncio.Future[Frame]
        self._answer_by = 0.0
        self._timer: asyncio.TimerHandle | None = None
        self._settled: asyncio.Event | None = None
        self._sent_at = 0.0
        self._gap_detector = GapDetector()

    def encode(self, command: Layout, /, **values: Any) -> bytes:
        """The frame that `ask` would send, or the error that it would raise without sending."""
        if command.assumed and not self.allow_assumed:
            raise NotOptedIn(f"the layout of {command} is assumed, and that is not allowed")
        if not values or (len(values) == 1 and type(values.get("names")) is tuple):
            return _frame_of_poll(
                self.master.framing, command, self.address, self.dialect, **values
            )
        return _frame_of(self.master.framing, command, self.address, self.dialect, **values)

    async def ask(
        self, command: Layout, deadline: Deadline | None = None, /, **values: Any
    ) -> Telegram:
        """Send `command` once, with its fields in `values`, and return the machine's answer.

        Nothing is sent after the `deadline`. Raises Busy or LinkDown if nothing was sent, NoAnswer
        on a timeout, BadFrame for a damaged answer, and Refused or Unsupported if the machine says
        no. A value that does not fit raises NumberOutOfRange or TextNotEncodable.
        """
        return await self._ask(command, self.encode(command, **values), deadline, partly=False)

    async def ask_partly(
        self, command: Layout, deadline: Deadline | None = None, /, **values: Any
    ) -> Telegram:
        """As `ask`, but a field that cannot be read is None, and is named in the answer's `faults`.

        The machine is not told of it. Noise that adds a byte to a plain telegram moves all the
        fields after the one that it spoils, so ask again before you trust their numbers.
        """
        return await self._ask(command, self.encode(command, **values), deadline, partly=True)

    async def _ask(
        self, command: Layout, data: bytes, deadline: Deadline | None, *, partly: bool
    ) -> Telegram:
        await self._lock.acquire()  # `async with` would cost two more coroutines
        try:
            if self._command is not None:  # its caller was cancelled
                self._settled = asyncio.Event()
                await self._settled.wait()
            if not self._in_step and command is not t.IDENTIFY:
                await self._fall_in(deadline)
            answer = await self._exchange(command, data, deadline)
            return await self._interpret(command, answer, partly=partly)
        finally:
            self._lock.release()

    async def order(
        self, command: Layout, deadline: Deadline | None = None, /, **values: Any
    ) -> Telegram:
        """As `ask`, but a negative acknowledgement raises Refused."""
        answer = await self.ask(command, deadline, **values)
        accepted = answer.values.get("accepted", 1)
        if accepted == 0:
            raise Refused(f"the machine refused {command}")
        if accepted != 1:
            await self.reject(f"{answer.layout} neither accepts nor refuses")
        return answer

    async def reject(self, cause: str) -> NoReturn:
        """Tell the machine that its answer holds an impossible value (8.6.1); raise BadFrame."""
        await self.report_contents(BAD_PARAMETER)
        raise BadFrame(cause)

    async def report_contents(self, reason: int) -> None:
        """Tell the machine that the contents of its last answer were incorrect (8.6.1)."""
        self.counters.bad_frames += 1
        with suppress(BadFrame, Refused, Unsupported):
            await self.ask(t.REPORT_CONTENTS, reason=reason)

    async def _fall_in(self, deadline: Deadline | None) -> None:
        self.counters.retries += 1
        answer = await self._exchange(t.IDENTIFY, self.encode(t.IDENTIFY), deadline)
        if not self._in_step:
            await self._interpret(t.IDENTIFY, answer)

    def _exchange(
        self, command: Layout, data: bytes, deadline: Deadline | None
    ) -> Awaitable[Frame]:
        send = self._send if self.master._may_send_at_once() else self._wait_and_send
        return send(command, data, deadline)

    async def _wait_and_send(
        self, command: Layout, data: bytes, deadline: Deadline | None
    ) -> Frame:
        master = self.master
        if not master._takes_turns():
            await master._keep_gap()
            return await self._send(command, data, deadline)
        async with master._turn:
            await master._keep_gap()
            answer = self._send(command, data, deadline)
            try:
                # A dead machine must not hold up its neighbours for 30 s.
                line_time = (len(data) + 50) * master.link.line.character_time
                await asyncio.wait([answer], timeout=TURN + line_time)
            except asyncio.CancelledError:
                answer.cancel()
                raise
        return await answer

    def _send(
        self, command: Layout, data: bytes, deadline: Deadline | None
    ) -> "asyncio.Future[Frame]":
        if deadline is not None and not deadline.remaining():
            raise Busy(f"the time ran out before {command} was sent")
        master, now, self._sent_at = self.master, time.monotonic(), time.time()
        master.link.send(data, deadline)
        self._gap_detector.note_sent(now - master._received_at < master.link.line.gap + _AT_ONCE)
        self.counters.requests += 1
        self._command, self._answer = command, asyncio.Future()
        self._answer_by = now + master.timeout
        if self._timer is None or self._timer.when() > self._answer_by:
            self._set_timer()
        return self._answer

    def _receive(self, answer: Frame) -> None:
        command = self._command
        number = int(answer.telegram[2:HEAD]) if answer.telegram else t.UNABLE.number
        if command is None or self._is_stray(command, number, answer):
            self.counters.bad_frames += 1
            return
        about_command = number in command.replies or number == t.NOT_IMPLEMENTED.number
        if command is t.IDENTIFY and about_command:
            self._in_step = True
        elif number == t.UNABLE.number or not (about_command or number in _ERRORS):
            self._in_step = False
        self._settle()
        if not self._answer.done():
            self._answer.set_result(answer)

    def _is_stray(self, command: Layout, number: int, answer: Frame) -> bool:
        """Whether this answers an earlier command."""
        if number in command.replies or number == t.UNABLE.number:
            return False
        if number == t.NOT_IMPLEMENTED.number:
            named = answer.telegram[HEAD:].strip()
            return named.isdigit() and int(named) != command.number
        if number in _ERRORS:
            return not self._in_step and command is not t.REPORT_SEQUENCE
        # A second 101 comes when 001 itself was repeated.
        return not self._in_step or command is t.IDENTIFY or number == t.IDENTIFICATION.number

    def _settle(self) -> None:
        self._command = None
        if self._settled:
            self._settled.set()

    def _give_up(self, error: EuromapError) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
        if self._command is not None:
            self._in_step = False
            self._settle()
            if not self._answer.done():
                self._answer.set_exception(error)

    def _set_timer(self) -> None:
        """It outlives its command and moves on to a later one, which is cheaper than one each."""
        if self._timer is not None:
            self._timer.cancel()
        loop = asyncio.get_running_loop()
        self._timer = loop.call_at(self._answer_by, self._time_out, self._answer_by)

    def _time_out(self, set_for: float) -> None:
        self._timer = None
        if self._command is None:
            return
        if set_for < self._answer_by:
            self._set_timer()
            return
        self.counters.timeouts += 1
        master = self.master
        cause = f"no answer to {self._command} in {master.timeout:g} s"
        if self._command is t.IDENTIFY and master._unframed:
            master._unframed = 0
            cause += f", but other bytes came: is the framing really {master.framing}?"
        self._give_up(NoAnswer(cause + self._gap_detector.note_missed(master.link.line.gap)))
        self._reset()

    def _reset(self) -> None:
        if self.master.framing == "bitbus":
            with suppress(LinkDown):
                self.master.link.send(reset_slave(self.address))

    async def _interpret(self, command: Layout, answer: Frame, *, partly: bool = False) -> Telegram:
        if answer.result:
            if answer.result == BITBUS_TIMEOUT:
                self.counters.timeouts += 1
                await self.master._keep_gap()
                self._reset()
            cause = BITBUS_RESULTS.get(answer.result, "an error")
            raise Unable(f"BITBUS reports {cause} ({answer.result:02X}h) for {command}")
        number = int(answer.telegram[2:HEAD])
        if number in _ERRORS:
            raise _error(command, number, answer.telegram[HEAD:].strip())
        if number not in command.replies:
            await self._report(command, t.REPORT_SEQUENCE)
            raise BadFrame(f"the machine answered {command} with {number:03}")
        layout = self.layouts.by_number[number]
        try:
            telegram = layout.decode(answer.telegram, self.dialect, partly=partly)
        except BadFrame as error:
            reason = layout.objection(answer.telegram, self.dialect)
            await self._report(command, t.REPORT_CONTENTS, reason=reason)
            raise BadFrame(f"bad telegram {layout}: {error}") from None
        telegram.asked_at = self._sent_at
        return telegram

    async def _report(self, command: Layout, report: Layout, **values: int) -> None:
        """Report a fault to the machine (8.4.1, 8.6.1), but never one in the answer to that."""
        self.counters.bad_frames += 1
        if command not in (t.REPORT_SEQUENCE, t.REPORT_CONTENTS):
            with suppress(LinkDown):
                await self._exchange(report, self.encode(report, **values), None)


def _frame_of(
    framing: AnyFraming, command: Layout, address: int, dialect: Dialect, /, **values: Any
) -> bytes:
    return frame(framing, command.encode(address, dialect, **values))


_frame_of_poll = lru_cache(maxsize=4096)(_frame_of)
"""Polls send the same few frames again and again."""


def _error(command: Layout, number: int, detail: bytes) -> EuromapError:
    match number:
        case t.UNABLE.number:
            return Unable(f"the machine is not able to answer {command} (195)")
        case t.OUT_OF_SEQUENCE.number:
            return OutOfSequence(f"the machine finds {command} out of sequence (196)")
        case t.INCORRECT.number:
            reason = _REASONS.get(int(detail) if detail.isdigit() else 0, "no reason given")
            return Refused(f"the machine rejects {command}: {reason} (197)")
        case t.NOT_IMPLEMENTED.number:
            return Unsupported(f"the machine does not implement {command} (198)")
    return Cancelled(f"the machine cancelled the transfer at {command} (199)")
