"""Following a line that has another master: one byte stream of both directions. No I/O.

A write and the reply to a read have the same bytes. Only their place tells them apart: a write
follows EOT, and a reply follows its own request with no EOT between (2.1, 2.2, 3.1).

ACK, NAK and ENQ have no address and no check character, so an exchange that ends with one is held
until the next good request, or silence, shows that the answer stood alone. The same holds for the
last block of an upload, which one wrong bit can end early, and for a reply that follows noise,
which may be a write whose EOT was damaged.
"""

import math
from collections import Counter
from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal

from euromap.e17 import frames
from euromap.e17.decoder import Decoder, Item, Noise, describe_item
from euromap.e17.frames import Block, BlockEnquiry, Control, Enquiry, Frame, Header, Receipt, Values
from euromap.e17.line import Timing
from euromap.e17.records import ASCII_BLOCKS
from euromap.errors import BadFrame

_GLITCHES = b"\x00\xff"
"""What a UART reads when a transmitter is switched on or off on a line without bias resistors."""
_UPLOADS = ASCII_BLOCKS | {"UL"}
_EOT = bytes([Control.EOT])
_NOISE_LIMIT = 256
_OWED_LIMIT = 64
_DEAD_AFTER = 8
"""After so many requests in a row without an answer, no late answer is expected of a device."""


@dataclass(frozen=True, slots=True)
class Heard:
    """A message, or a run of damaged bytes. Each byte of the stream is in exactly one."""

    direction: Literal["request", "reply"] | None
    """None for noise and damaged frames."""
    data: bytes
    """A request's bytes begin with its EOT."""
    item: Item
    time: float

    @property
    def text(self) -> str:
        return describe_item(self.direction == "request", self.item)


class Result(Enum):
    answered = auto()
    """With values or a block, or with ACK to a write."""
    refused = auto()
    busy = auto()
    silence = auto()
    damaged = auto()
    """Something came, but nothing that counts as an answer."""


@dataclass(frozen=True, slots=True)
class Exchange:
    """A request and its end. Each further block of an upload repeats the upload's request."""

    request: Frame
    result: Result
    reply: Values | Block | None
    time: float
    """When the request was first heard. A reply to a repeat may be that old."""
    repeated: bool
    certain: bool
    """False if an ACK, NAK or ENQ may have been noise, or another request's late answer."""


@dataclass(frozen=True, slots=True)
class Transfer:
    """An upload or a download of which every block was heard (4)."""

    header: Header
    program: str
    data: bytes
    upload: bool
    time: float


Event = Heard | Exchange | Transfer


@dataclass
class _Open:
    request: Frame
    time: float
    answer: Values | Block | Control | None = None
    ended: bool = False
    """The master has gone on, with EOT or a receipt."""
    damaged: bool = False
    certain: bool = True


_RESULTS = {Control.ACK: Result.answered, Control.NAK: Result.refused, Control.ENQ: Result.busy}


class Follower:
    """It never raises, may join anywhere, and gives the same events however the bytes are split.

    `blocks` are the mnemonics of block transfers. Times are seconds of any one clock. Without
    them, an unanswered write casts doubt on all later ACKs, but each `Heard` is the same.
    """

    def __init__(
        self, timing: Timing | None = None, blocks: frozenset[str] = frames.BLOCK_MNEMONICS
    ) -> None:
        self._timing = timing or Timing()
        self._blocks = blocks
        self._decoder = Decoder(blocks=blocks)
        self._events: list[Event] = []
        self._now = -math.inf
        self._frame = bytearray()
        self._noise = bytearray()
        self._receipt = bytearray()
        """An ACK or NAK, and the digits after it so far (4.1.3)."""
        self._eot = b""
        """An EOT that may turn out to begin a request."""
        self._after_eot = False
        self._open: _Open | None = None
        self._owed: dict[Frame, float] = {}
        """The requests whose answer may still come, and when each was first heard."""
        self._silences: Counter[int] = Counter()
        self._upload: BlockEnquiry | None = None
        self._parts: list[Block] = []

    def feed(self, data: bytes, now: float = 0.0) -> list[Event]:
        """Take the bytes that came at the time `now`, or note that none have come until then."""
        quiet = now - self._now
        if quiet >= self._timing.late_limit:
            self._end_all()
        elif quiet >= self._timing.quiet and not self._frame and len(self._receipt) <= 1:
            self._settle()
        if data:
            self._now = now
        for byte in data:
            self._take(byte)
        events, self._events = self._events, []
        return events

    def finish(self) -> list[Event]:
        """The stream has ended, or has a gap. What follows is joined afresh."""
        self._end_all()
        events, self._events = self._events, []
        return events

    def _settle(self) -> None:
        """The line is quiet, so an answer that was held stood alone."""
        if self._receipt and self._upload:
            return  # its block number may be slow to come
        self._flush_receipt()
        self._flush_noise()
        if self._open and (self._open.answer or self._open.ended):
            self._close()

    def _end_all(self) -> None:
        self._flush_receipt()
        self._flush_noise()
        if self._frame:
            self._damage(bytes(self._frame), BadFrame("a frame has no end"))
            self._frame.clear()
            self._decoder = Decoder(blocks=self._blocks)
        self._close()
        self._flush_eot()
        self._upload, self._parts = None, []

    # From bytes to messages

    def _take(self, byte: int) -> None:
        if self._receipt:
            if bytes([byte]).isdigit():
                self._receipt.append(byte)
                if len(self._receipt) > frames.RECEIPT.size:
                    data, self._receipt = bytes(self._receipt), bytearray()
                    self._on_receipt(data, Receipt(data[0] == Control.ACK, int(data[1:])))
                return
            self._flush_receipt()
        items = self._decoder.feed(bytes([byte]))
        if self._frame and items:
            # The byte has ended the frame. If it has cut it short, it begins what follows.
            cut = len(items) > 1 or self._decoder.in_frame
            data = bytes(self._frame) + (b"" if cut else bytes([byte]))
            self._frame.clear()
            item = items.pop(0)
            self._on_frame(data, item) if isinstance(item, Frame) else self._damage(data, item)
        if self._decoder.in_frame:
            self._flush_noise()
            self._frame.append(byte)
        elif items and isinstance(items[0], Noise):
            self._noise.append(byte)
            if len(self._noise) >= _NOISE_LIMIT:
                self._flush_noise()
        elif items:
            self._flush_noise()
            if byte in (Control.ACK, Control.NAK):
                self._receipt.append(byte)
            elif byte == Control.EOT:
                self._flush_eot()
                self._eot = _EOT
                self._on_eot()
            else:
                self._on_answer(Control.ENQ)

    def _flush_receipt(self) -> None:
        if self._receipt:
            data, self._receipt = self._receipt, bytearray()
            self._on_answer(Control(data[0]))
            self._noise += data[1:]

    def _flush_noise(self) -> None:
        if self._noise:
            data, self._noise = bytes(self._noise), bytearray()
            if len(data) <= 2 and not data.strip(_GLITCHES):
                self._hear(None, data, Noise(data[0]))
            else:
                self._damage(data, Noise(data[0]))

    def _flush_eot(self) -> None:
        if self._eot:
            self._eot = b""
            self._events.append(Heard("request", _EOT, Control.EOT, self._now))

    def _hear(self, direction: Literal["request", "reply"] | None, data: bytes, item: Item) -> None:
        if direction == "request":
            data, self._eot = self._eot + data, b""
        self._flush_eot()
        self._events.append(Heard(direction, data, item, self._now))

    # From messages to exchanges

    def _damage(self, data: bytes, item: Item) -> None:
        self._hear(None, data, item)
        if self._after_eot:  # it may have been the request that began another transfer
            self._parts = self._parts if self._open and self._open.answer else []
        self._after_eot = False
        if exchange := self._open:
            exchange.certain = False
            if not exchange.ended:
                exchange.damaged = True
                if not isinstance(exchange.answer, Values):
                    exchange.answer = None
        if data.endswith(_EOT):  # a frame without an end has swallowed it
            self._on_eot()

    def _on_eot(self) -> None:
        self._after_eot, self._upload = True, None
        if self._open:
            self._open.ended = True
            if isinstance(self._open.answer, Values | Block):
                self._close()

    def _on_answer(self, answer: Control) -> None:
        self._hear("reply", bytes([answer]), answer)
        self._after_eot = False
        if (exchange := self._open) is None:
            return
        is_write = isinstance(exchange.request, Values | Block)
        if exchange.ended:
            exchange.certain = False
        elif exchange.answer or exchange.damaged or (answer is Control.ACK and not is_write):
            exchange.answer, exchange.damaged = None, True
        else:
            exchange.answer = answer
            # One wrong bit turns the EOT that follows a timeout into ACK.
            in_time = self._now - exchange.time < self._timing.timeout
            exchange.certain = in_time and not any(
                not _same_write(request, exchange.request)
                and (answer is not Control.ACK or isinstance(request, Values | Block))
                for request in self._still_owed()
            )

    def _on_receipt(self, data: bytes, receipt: Receipt) -> None:
        self._close()
        self._hear("request", data, receipt)
        self._after_eot = False
        last = self._parts[-1] if self._parts else None
        if self._upload and not (receipt.accepted and (last is None or last.final)):
            self._open = _Open(self._upload, self._now)

    def _on_frame(self, data: bytes, frame: Frame) -> None:
        exchange = self._open
        if isinstance(frame, Enquiry | BlockEnquiry) or self._is_write(frame):
            self._close()
            self._hear("request", data, frame)
            self._begin(frame)
        else:
            self._hear("reply", data, frame)
            if exchange and not exchange.ended and _answers(frame, exchange.request):
                exchange.answer = frame
                if not (frame.final if isinstance(frame, Block) else exchange.damaged):
                    self._close()
            elif exchange:
                exchange.certain = False
        self._after_eot = False

    def _is_write(self, frame: Values | Block) -> bool:
        if isinstance(frame, Values):
            return self._after_eot
        if self._upload or frame.header.mnemonic in _UPLOADS:
            return False
        # Only the first block of a download has to follow EOT.
        known = self._parts and self._parts[0].header == frame.header
        return bool(self._after_eot or known or frame.header.mnemonic == "DL")

    def _begin(self, request: Frame) -> None:
        self._open = _Open(request, self._now)
        self._upload = request if isinstance(request, BlockEnquiry) else None
        self._decoder.blocks = self._blocks
        if self._upload:
            self._decoder.blocks |= {request.header.mnemonic}
        if not isinstance(request, Block) or not request.number:
            self._parts = []

    def _still_owed(self) -> dict[Frame, float]:
        oldest = self._now - self._timing.late_limit
        recent = [entry for entry in self._owed.items() if entry[1] > oldest]
        self._owed = dict(recent[-_OWED_LIMIT:])
        return self._owed

    def _close(self) -> None:
        exchange, self._open = self._open, None
        if exchange is None:
            return
        request, answer, owed = exchange.request, exchange.answer, self._still_owed()
        address, reply = request.header.address, None
        if answer is None and isinstance(request, Values) and Enquiry(request.header) in owed:
            owed[request] = exchange.time
            return  # it was probably that read's late reply, which happened to follow EOT
        repeated, first_heard = request in owed, owed.get(request, exchange.time)
        if answer is None:
            result = Result.damaged if exchange.damaged else Result.silence
            self._silences[address] += 1
            if self._silences[address] <= _DEAD_AFTER:
                owed.pop(request, None)
                owed[request] = exchange.time if isinstance(request, Values) else first_heard
        elif isinstance(answer, Control):
            result = _RESULTS[answer]
        else:
            result, reply = Result.answered, answer
            owed.pop(request, None)
        certain = exchange.certain or reply is not None
        if answer is not None and certain:
            del self._silences[address]
        time = first_heard if reply else exchange.time
        self._events.append(Exchange(request, result, reply, time, repeated, certain))
        if isinstance(reply, Block):
            self._collect(reply, time, upload=True)
        elif isinstance(request, Block):
            # The master goes on to the next block only after an ACK, even one that we missed.
            if not request.final or (result is Result.answered and certain):
                self._collect(request, time, upload=False)
            if not exchange.certain and exchange.ended:
                self._parts = []

    def _collect(self, block: Block, time: float, *, upload: bool) -> None:
        parts = self._parts
        if parts and (parts[0].header, parts[0].program) != (block.header, block.program):
            parts.clear()
        if block.number > len(parts) or (parts and parts[-1].final):
            return
        parts[block.number : block.number + 1] = [block]
        if block.final:
            del parts[block.number + 1 :]
            data = b"".join(part.data for part in parts)
            self._events.append(Transfer(block.header, block.program, data, upload, time))


def _same_write(one: Frame, other: Frame) -> bool:
    """A repeat, or another block of the same download."""
    blocks = isinstance(one, Block) and isinstance(other, Block)
    return one == other or (blocks and one.header == other.header)


def _answers(reply: Values | Block, request: Frame) -> bool:
    if reply.header != request.header:
        return False
    if isinstance(reply, Values):
        return isinstance(request, Enquiry)
    named = ("", reply.program.strip(" "))
    return isinstance(request, BlockEnquiry) and request.program.strip(" ") in named


def describe_overheard(data: bytes) -> str:
    """Bytes of both directions, in words."""
    follower = Follower()
    events = follower.feed(data) + follower.finish()
    heard = [event for event in events if isinstance(event, Heard)]
    return "; ".join(each.text for each in heard if each.data != _EOT or len(heard) == 1)
