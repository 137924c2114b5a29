"""One transmission and its answer, on a line that cannot be trusted.

A frame proves itself: it has an address and a check character. ACK, NAK and ENQ are one byte and
prove nothing, so one counts only if

- nothing damaged came before it, and nothing follows it: else it is a piece of noise, or of a
  frame that lost its STX;
- for a write, no earlier write is still owed its answer: else it may be that one's;
- for NAK or ENQ to a write, while an earlier read is owed its answer, no ACK follows within the
  time-out: else it was that read's.

Whatever does not count is as good as no response (2.2 d).
"""

import asyncio
import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from euromap.counters import Counters
from euromap.deadline import Deadline
from euromap.e17.decoder import Decoder, Item, Noise
from euromap.e17.frames import LONGEST_FRAME, Block, Control, Frame, encode
from euromap.errors import BadFrame, Busy, LinkDown
from euromap.link import Link

# What a UART reads when a transmitter is switched on or off on a line without bias resistors.
_GLITCHES = (Noise(0x00), Noise(0xFF))
_GLITCH_LIMIT = 2
# Between exchanges: those, and our own EOT before the echo is learnt.
_HARMLESS = b"\x00\xff" + encode(Control.EOT)
_ALONE_CHARACTERS = 3
# A receipt and an EOT may still be leaving the port when the next request is handed to it.
_QUEUED_CHARACTERS = 5


@dataclass(frozen=True)
class Timing:
    """A line's `timeout` in seconds, and the number of `retries` after it.

    After ENQ, a request is repeated every `busy_delay` seconds, for `busy_limit` seconds at most.
    """

    timeout: float = 0.4
    """Seconds from the end of a request to the start of its reply (2.2 d)."""
    retries: int = 3
    busy_delay: float = 0.1
    """Before a request that got ENQ is repeated. The document gives no figure."""
    busy_limit: float = 10.0
    """How long a device may answer one request with ENQ."""

    @property
    def quiet(self) -> float:
        """The silence that the master keeps after a time-out."""
        return self.timeout / 4

    @property
    def late_limit(self) -> float:
        """For how long after a request a late answer is still reckoned with."""
        return self.timeout * 5


@dataclass(frozen=True, slots=True)
class Silence:
    damage: str = ""
    """What came instead of an answer, if anything did."""


class Line:
    def __init__(self, link: Link, timing: Timing) -> None:
        self.link = link
        self.timing = timing
        self.troubled_at = -math.inf
        """When the line last carried something that was not an answer, or lost a write's."""
        self._receiving = False

    async def transact(
        self,
        data: bytes,
        answers: Callable[[Frame], bool] | None,
        blocks: frozenset[str],
        counters: Counters,
        *,
        may_be_late: bool = False,
        deadline: Deadline | None = None,
    ) -> Frame | Control | Silence:
        """Send, and wait for a frame that `answers`, NAK or ENQ; without `answers`, ACK too.

        When an earlier answer `may_be_late`, NAK and ENQ must stay alone for the whole timeout.
        A network must not deliver `data` after the `deadline`.
        """
        link, timing = self.link, self.timing
        character = link.line.character_time
        self.flush(echo=not link.echoes)
        link.send(data, deadline)
        self._receiving = True
        due = time.monotonic() + (len(data) + _QUEUED_CHARACTERS) * character + timing.timeout
        end = due + timing.quiet
        last = end + 2 * LONGEST_FRAME * character + timing.timeout  # a babbling line ends too
        decoder = Decoder(blocks=blocks)
        candidate: Frame | Control | None = None
        damage, stray, glitches = "", "", 0
        while (wait := end - time.monotonic()) > 0 or candidate is not None:
            if candidate is not None and not (
                may_be_late and candidate is not Control.ACK and wait > 0
            ):
                wait = _ALONE_CHARACTERS * character
            items: list[Item]
            try:
                received = await link.receive(wait)
            except BadFrame as error:
                items = [error]
            except LinkDown:
                if candidate is None:
                    raise
                break
            else:
                if not received:
                    break
                items = decoder.feed(received)
            for item in items:
                if item in _GLITCHES and glitches < _GLITCH_LIMIT:
                    glitches += 1
                elif isinstance(item, Frame) and answers and answers(item):
                    candidate = item
                    # One wrong bit can end a block early, with a 1 in 256 chance of a good BCC.
                    if not (isinstance(item, Block) and item.final):
                        return self._answered(item, damage or stray, counters)
                elif candidate is not None or isinstance(item, Noise | BadFrame):
                    candidate = None
                    damage = damage or (str(item) if isinstance(item, BadFrame) else "noise")
                elif isinstance(item, Control) and self._is_answer(item, answers) and not damage:
                    candidate = item
                elif item is not Control.EOT:  # our own, before the echo is learnt
                    stray = "an answer to another request"
            if decoder.in_frame and candidate is not None:
                candidate, damage = None, damage or "noise"
            pause = timing.timeout if decoder.in_frame else timing.quiet
            end = min(max(end, time.monotonic() + pause), last)
        if candidate is not None:
            return self._answered(candidate, damage or stray, counters)
        link.discard(echo=True)
        self._receiving = False
        damage = damage or ("a frame has no end" if decoder.in_frame else stray)
        self._note(damage, counters)
        if not damage:
            counters.timeouts += 1
        if answers is None:
            self.troubled_at = time.monotonic()
        return Silence(damage)

    @staticmethod
    def _is_answer(control: Control, answers: object) -> bool:
        return control in (Control.NAK, Control.ENQ) or (control is Control.ACK and not answers)

    def _answered(self, answer: Frame | Control, also: str, counters: Counters) -> Frame | Control:
        self._note(also, counters)
        self._receiving = False
        return answer

    def _note(self, damage: str, counters: Counters) -> None:
        if damage:
            counters.bad_frames += 1
            self.troubled_at = time.monotonic()

    def flush(self, *, echo: bool = False) -> None:
        """Throw away what has come unasked."""
        if self.link.discard(echo=echo).strip(_HARMLESS):
            self.troubled_at = time.monotonic()

    async def drain(self, until: float, deadline: Deadline) -> None:
        """Throw away what comes `until` then. Raises Busy if the caller cannot wait so long."""
        while (wait := until - time.monotonic()) > 0:
            if deadline.remaining() < wait:
                raise Busy("an answer to an earlier request may still come; nothing was sent")
            with suppress(BadFrame):
                await self.link.receive(wait)

    async def keep_gap(self) -> None:
        """Stay silent for the rest of the link's `gap`, and while the link reconnects."""
        if wait := self.link.gap_left():
            await asyncio.sleep(wait)
        await self.link.reconnected()

    def terminate(self) -> None:
        """Send EOT (2.3, 3.3, 4.2.3), but not into the reply to a cancelled request."""
        if not self._receiving:
            with suppress(LinkDown):
                self.link.send(encode(Control.EOT))
