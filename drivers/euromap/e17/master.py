"""The master of one line: reads, writes and block transfers, with their repeats."""

import asyncio
import math
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Protocol

from euromap.counters import Counters
from euromap.deadline import Deadline, within
from euromap.e17 import frames
from euromap.e17.gap import GapDetector
from euromap.e17.line import Line, Silence, Timing
from euromap.e17.records import STANDARD_QUESTION, Identification, StandardAnswer
from euromap.e17.values import Form, Value, decode_value, encode_value
from euromap.errors import BadFrame, Busy, LinkDown, NoAnswer, NumberOutOfRange, Refused
from euromap.link import Link

SIZE_LIMIT = frames.BLOCK_LIMIT * frames.BLOCK_SIZE

_EOT = frames.encode(frames.Control.EOT)
_TROUBLE_SECONDS = 30.0


class Sharing(Protocol):
    """For a caller that decides itself whose turn it is on the line.

    The master awaits these before it repeats a request, and others may use the line meanwhile. Each
    returns True when the request has the line again, and False to give the request up.
    """

    async def after_silence(self) -> bool: ...

    async def after_busy(self, waited: float) -> bool:
        """The device has been answering ENQ for `waited` seconds."""


@dataclass
class _Hold:
    has_line: bool = True


@dataclass(frozen=True)
class Patience:
    """How long the master keeps trying one request."""

    deadline: Deadline = field(default_factory=lambda: within(math.inf))
    """Nothing is sent after it."""
    repeat: bool = True
    """After no response. A write that can start a movement must not be repeated."""
    wait: bool = True
    """After ENQ. Else that raises DeviceBusy at once."""
    repeat_after_noise: bool = True
    """After a damaged response, which may have been an ACK."""
    retries: int | None = None
    """Fewer repeats after no response than the master's `Timing` allows."""
    sharing: Sharing | None = None


PATIENT = Patience()


class DeviceBusy(Busy):
    """The device answered ENQ: it is there, and has not acted on the request."""


def check_size(data: bytes) -> None:
    if len(data) > SIZE_LIMIT:
        raise NumberOutOfRange(
            f"{len(data)} bytes are more than {frames.BLOCK_LIMIT} blocks hold ({SIZE_LIMIT} bytes)"
        )


class Master:
    """The master of the devices on `link`. Calls from several tasks take turns.

    Each request takes the device's `address`, and a `patience` that says how long to keep trying.
    It raises Refused for NAK, DeviceBusy for ENQ, NoAnswer after the last timeout, BadFrame for an
    answer that makes no sense, and Busy or LinkDown if nothing was sent.
    """

    def __init__(self, link: Link, timing: Timing | None = None) -> None:
        self.timing = timing or Timing()
        self.counters: defaultdict[int, Counters] = defaultdict(Counters)
        """By address."""
        self._gap_detectors: defaultdict[int, GapDetector] = defaultdict(GapDetector)
        self._line = Line(link, self.timing)
        self._lock = asyncio.Lock()
        self._unanswered: dict[int, bytes] = {}
        self._late_ack_until = -math.inf
        self._late_answer_until = -math.inf

    @property
    def troubled(self) -> bool:
        """Whether noise or an unanswered write has lately made a stray ACK likely."""
        return time.monotonic() - self._line.troubled_at < _TROUBLE_SECONDS

    @property
    def answer_owed(self) -> bool:
        """Whether a request that timed out may still be answered: a NAK may be that answer."""
        return time.monotonic() < self._late_answer_until

    @property
    def write_delay(self) -> float:
        """Seconds that a write would wait now, because an earlier one may still be answered."""
        return max(0.0, self._late_ack_until - time.monotonic())

    def needs_gap(self, address: int) -> bool:
        """Whether the device keeps missing the requests that promptly follow its replies."""
        return self._gap_detectors[address].suspected

    def flush(self) -> None:
        """Call it now and then on an idle line, where noise would fill the link's buffer."""
        if not self._lock.locked():
            self._line.flush()

    async def read(
        self,
        address: int,
        mnemonic: str,
        channel: int = 0,
        *,
        form: Form = Form.number,
        patience: Patience = PATIENT,
    ) -> Value:
        """Read one parameter, and return its value decoded as `form` (clause 2)."""
        (text,) = await self.read_fields(address, mnemonic, channel, patience=patience)
        return decode_value(text, form)

    async def read_fields(
        self,
        address: int,
        mnemonic: str,
        channel: int = 0,
        count: int = 1,
        *,
        patience: Patience = PATIENT,
    ) -> tuple[str, ...]:
        """Read `count` channels from `channel` on, and return the eight characters of each (clause
        2).
        """
        header = frames.Header(address, mnemonic, channel, channel + count - 1)
        request = _EOT + frames.encode(frames.Enquiry(header))
        async with self._turn(patience) as hold:
            reply = await self._ask(
                hold,
                header,
                request,
                patience,
                lambda f: isinstance(f, frames.Values) and f.header == header,
            )
        assert isinstance(reply, frames.Values)
        return reply.fields

    async def write(
        self,
        address: int,
        mnemonic: str,
        value: Value | Sequence[Value],
        channel: int = 0,
        *,
        form: Form = Form.number,
        patience: Patience = PATIENT,
    ) -> None:
        """Write a parameter, and return when the device has acknowledged it (clause 3).

        A list of values goes to the channels from `channel` on. A value that does not fit raises
        NumberOutOfRange or TextNotEncodable, and nothing is sent.
        """
        values = [value] if isinstance(value, Value) else value
        header = frames.Header(address, mnemonic, channel, channel + len(values) - 1)
        request = _EOT + frames.encode(
            frames.Values(header, tuple(encode_value(v, form) for v in values))
        )
        async with self._turn(patience) as hold:
            await self._ask(hold, header, request, patience)

    async def question(self, address: int, *, patience: Patience = PATIENT) -> StandardAnswer:
        """Ask what the device wants done (clause 5). It reports each request only once."""
        (text,) = await self.read_fields(address, STANDARD_QUESTION, patience=patience)
        return StandardAnswer.parse(text)

    async def identify(self, address: int, *, patience: Patience = PATIENT) -> Identification:
        """Read and return the device's identification (clause 7)."""
        return Identification.parse(await self.upload(address, "DI", patience=patience))

    async def upload(
        self,
        address: int,
        mnemonic: str = "UL",
        program: str = "",
        *,
        channel: int = 0,
        progress: Callable[[int], None] = lambda size: None,
        patience: Patience = PATIENT,
    ) -> bytes:
        """Read and return a block of data, such as the `program` of that name (clause 4.1).

        `progress` is called with the number of bytes so far.
        """
        header = frames.Header(address, mnemonic, channel, channel)
        request = again = _EOT + frames.encode(frames.BlockEnquiry(header, program))
        data = bytearray()

        def is_next(frame: frames.Frame) -> bool:
            return (
                isinstance(frame, frames.Block)
                and frame.header == header
                and frame.number == len(data) // frames.BLOCK_SIZE
                and program.strip(" ") in ("", frame.program.strip(" "))
            )

        async with self._turn(patience) as hold:
            for number in range(frames.BLOCK_LIMIT):
                if number:
                    request = frames.encode(frames.Receipt(True, number - 1))
                    again = frames.encode(frames.Receipt(False, number))
                    # An upload cannot be resumed (4), so one that has begun is seen through.
                    patience = Patience(patience.deadline)
                block = await self._ask(hold, header, request, patience, is_next, again, block=True)
                assert isinstance(block, frames.Block)
                data += block.data
                progress(len(data))
                if block.final:
                    await self._line.keep_gap()
                    self._line.link.send(frames.encode(frames.Receipt(True, number)))
                    return bytes(data)
        raise BadFrame(f"{header} does not end within {frames.BLOCK_LIMIT} blocks")

    async def download(
        self,
        address: int,
        data: bytes,
        mnemonic: str = "DL",
        program: str = "",
        *,
        channel: int = 0,
        eot_before_each_block: bool = False,
        progress: Callable[[int], None] = lambda size: None,
        patience: Patience = PATIENT,
    ) -> None:
        """Send `data` in blocks, and return when the last is acknowledged (clause 4.2).

        `progress` is called with the number of bytes so far. Only the first block's ENQ is subject
        to `patience.wait` (13.3 step 5).
        """
        check_size(data)
        header = frames.Header(address, mnemonic, channel, channel)
        async with self._turn(patience) as hold:
            for number, start in enumerate(range(0, len(data) or 1, frames.BLOCK_SIZE)):
                end = min(start + frames.BLOCK_SIZE, len(data))
                request = frames.encode(
                    frames.Block(header, program, number, data[start:end], end == len(data))
                )
                if eot_before_each_block or not number:
                    request = _EOT + request
                await self._ask(hold, header, request, patience)
                patience = Patience(patience.deadline)
                progress(end)

    @asynccontextmanager
    async def _turn(self, patience: Patience) -> AsyncIterator[_Hold]:
        hold = _Hold()
        async with nullcontext() if patience.sharing else self._lock:
            try:
                yield hold
            except asyncio.CancelledError:
                if hold.has_line:
                    hold.has_line = False
                    self._line.terminate()
                raise
            finally:
                await self._give_up_line(hold)

    async def _give_up_line(self, hold: _Hold) -> None:
        if hold.has_line:
            hold.has_line = False
            await self._line.keep_gap()
            self._line.terminate()

    async def _before_repeat(self, hold: _Hold, patience: Patience, busy_for: float | None) -> bool:
        """Wait, after ENQ or after no response. Returns whether the request may be repeated."""
        if (sharing := patience.sharing) is None:
            if busy_for is not None:
                await asyncio.sleep(min(self.timing.busy_delay, patience.deadline.remaining()))
            return True
        await self._give_up_line(hold)
        waiting = sharing.after_silence() if busy_for is None else sharing.after_busy(busy_for)
        hold.has_line = await waiting
        return hold.has_line

    async def _ask(
        self,
        hold: _Hold,
        header: frames.Header,
        request: bytes,
        patience: Patience,
        answers: Callable[[frames.Frame], bool] | None = None,
        again: bytes | None = None,
        *,
        block: bool = False,
    ) -> frames.Frame | frames.Control:
        """Without `answers`, the request is a write. `again` is sent after no response."""
        timing, deadline = self.timing, patience.deadline
        counters, detector = self.counters[header.address], self._gap_detectors[header.address]
        blocks = frozenset([header.mnemonic] if block else [])
        retries = (
            timing.retries if patience.retries is None else min(timing.retries, patience.retries)
        )
        busy_since, refusals = math.inf, 0
        silences: list[Silence] = []
        answer: frames.Frame | frames.Control | Silence | None = None
        while True:
            if answers is None and not silences:
                # A late ENQ would have a write repeated that the device has taken.
                until = self._late_ack_until if patience.repeat else self._late_answer_until
                await self._line.drain(until, deadline)
            await self._line.keep_gap()
            if not (deadline.remaining() and self._line.link.is_open):
                break
            detector.note_request()
            counters.requests += 1
            counters.retries += bool(answer) or self._unanswered.get(header.address) == request
            may_be_late = answers is None and self.answer_owed
            # Set until the answer is in, so that it holds after a cancellation too.
            owed = self._late_ack_until, self._late_answer_until
            self._expect_late_answer(request, write=answers is None)
            try:
                answer = await self._line.transact(
                    request,
                    answers,
                    blocks,
                    counters,
                    may_be_late=may_be_late,
                    deadline=None if answers else deadline,
                )
            except LinkDown as error:
                raise NoAnswer(f"no answer for {header}: {error}") from error
            if isinstance(answer, Silence):
                silences.append(answer)
                self._unanswered[header.address] = request
                if not answer.damage:
                    detector.note_silence(request)
                repeat = patience.repeat and (patience.repeat_after_noise or not answer.damage)
                if (
                    not repeat
                    or len(silences) > retries
                    or not await self._before_repeat(hold, patience, None)
                ):
                    break
                request = again or request
                continue
            self._unanswered.pop(header.address, None)
            detector.note_answer(request)
            # Else this may be an earlier request's answer, with this one's yet to come.
            if not silences and not (may_be_late and answer is not frames.Control.ACK):
                self._late_ack_until, self._late_answer_until = owed
            if answer is frames.Control.NAK:
                refusals += 1
                if patience.sharing and answers and self.answer_owed and refusals == 1:
                    continue  # it may be another device's late answer
                raise Refused(f"the device refuses {header} (NAK)")
            if answer is not frames.Control.ENQ:
                return answer
            busy_since = min(busy_since, time.monotonic())
            waited = time.monotonic() - busy_since
            patient = patience.wait and waited <= timing.busy_limit
            if not (patient and await self._before_repeat(hold, patience, waited)):
                break
        raise self._failure(header, silences, busy=answer is not None, write=answers is None)

    def _expect_late_answer(self, request: bytes, *, write: bool) -> None:
        sending = len(request) * self._line.link.line.character_time
        self._late_answer_until = time.monotonic() + sending + self.timing.late_limit
        if write:
            self._late_ack_until = self._late_answer_until

    def _failure(
        self, header: frames.Header, silences: list[Silence], *, busy: bool, write: bool
    ) -> Exception:
        # One unanswered try of a write may have taken effect, whatever the others got.
        if silences and (write or header.address in self._unanswered):
            damage = next((silence.damage for silence in silences if silence.damage), "")
            return NoAnswer(f"no answer for {header}" + (f", only: {damage}" if damage else ""))
        if busy:
            return DeviceBusy(f"the device is too busy for {header} (ENQ)")
        if not self._line.link.is_open:
            return LinkDown(f"{self._line.link.url} is not open")
        return Busy(f"the caller's time ran out before {header} could be sent")
