"""Finding out how a link is framed and who is on it, with telegram 001 and nothing else."""

import asyncio
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from euromap.e15 import telegrams as t
from euromap.e15.fields import HEAD, Dialect
from euromap.e15.framing import AnyFraming, Frame, Splitter, frame
from euromap.e15.layout import STANDARD, Layout, Telegram
from euromap.e15.master import PAUSE
from euromap.errors import BadFrame, LinkDown
from euromap.link import Link

_TEXT = re.compile(rb"[ -~\r\n]{2}")


@dataclass
class Probe:
    """What came back."""

    machines: dict[int, Telegram | None] = field(default_factory=dict)
    """Each address that answered, with its identification if it gave one."""
    gateway: bool = False
    """A converter answered for a machine that it cannot reach."""
    received: bytes = b""
    """The first bytes."""
    noise: int = 0
    fault: str = ""

    @property
    def understood(self) -> bool:
        """Answers came, and little else: another framing's prefix would count as noise."""
        return self.gateway or self.noise < len(self.machines)


def _lookup(address: int, number: int) -> tuple[Layout | None, Dialect]:
    return t.DOCUMENTED.get(number), STANDARD


async def probe(
    link: Link,
    framing: AnyFraming,
    addresses: Sequence[int],
    *,
    gap: float,
    wait: float,
    first_only: bool = False,
    keep_gap: bool = True,
    asking: Callable[[int], None] = lambda address: None,
) -> Probe:
    """Ask each address on an open link, `gap` seconds apart, and `wait` for the last answers."""
    result, splitter = Probe(), Splitter(framing, _lookup)
    heard: set[int] = set()

    def take(found: Frame) -> None:
        number = int(found.telegram[2:HEAD]) if found.telegram else t.UNABLE.number
        if found.address not in addresses or number < t.ANSWER.number:
            result.noise += len(found.telegram)
            return
        heard.add(found.address)
        if number == t.UNABLE.number:
            result.gateway = True
            return
        result.machines.setdefault(found.address, None)
        if number == t.IDENTIFICATION.number:
            try:
                answer = t.IDENTIFICATION.decode(found.telegram, partly=True)
                result.machines[found.address] = answer
            except BadFrame:
                return

    async def listen(seconds: float, awaited: set[int]) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            if awaited <= heard or (first_only and heard):
                return
            try:
                data = await link.receive(PAUSE if splitter.may_end else left)
            except BadFrame:
                continue
            result.received = (result.received + data)[:64]
            if data or splitter.may_end:
                for found in splitter.feed(data) if data else splitter.pause():
                    take(found)

    try:
        for address in addresses:
            if first_only and heard:
                break
            asking(address)
            if keep_gap and (silence := link.gap_left()):
                await asyncio.sleep(silence)
            await link.reconnected()
            link.send(frame(framing, t.IDENTIFY.encode(address)))
            await listen(gap, {address})
        await listen(wait, set(addresses))
    except LinkDown as error:
        result.fault = str(error)
    result.noise += splitter.noise
    return result


async def probe_past_banner(
    link: Link, framing: AnyFraming, addresses: Sequence[int], **options: Any
) -> Probe:
    """As `probe`, but twice if a banner came so late that it may have spoilt the answers."""
    greeting = link.banner
    found = await probe(link, framing, addresses, **options)
    if link.is_tcp and not (found.understood or found.fault) and _TEXT.match(found.received):
        again = await probe(link, framing, addresses, **options)
        return again if again.understood else found
    # Text that came after the question may be another service's answer.
    found.received = found.received or link.banner[len(greeting) :][:64]
    return found


async def needs_gap(link: Link, framing: AnyFraming, address: int, *, wait: float) -> bool:
    """Whether the machine answers after the link's `gap`, but not right after its own answer."""
    for keep_gap in (True, False, True):
        found = await probe(link, framing, [address], gap=0, wait=wait, keep_gap=keep_gap)
        if bool(found.machines) != keep_gap:
            return False
    return True
