"""The central computer's end of a link (Part 1): it hands each answer to its `Machine`."""

import asyncio
import math
import time
from collections import ChainMap
from functools import partial
from typing import Any, NoReturn, Self

from euromap.e15 import telegrams as t
from euromap.e15.assumed import Layouts, shipped_layouts
from euromap.e15.errors import Interrupted
from euromap.e15.fields import Dialect
from euromap.e15.framing import AnyFraming, Frame, Splitter, has_length
from euromap.e15.gap import SUGGESTED_GAP as SUGGESTED_GAP
from euromap.e15.layout import STANDARD, Layout
from euromap.e15.machine import TURN as TURN
from euromap.e15.machine import Machine as Machine
from euromap.errors import BadFrame, NoAnswer
from euromap.link import Link

TIMEOUT = 30.0
"""Part 1, 4."""
PAUSE = 0.1
"""The quiet that ends a plain telegram of uncertain length; longer on a slow line."""
PATIENCE = 2.0
"""The quiet after which the rest of a frame is given up."""

_JUST_SENT = 0.5


class Master:
    """`async with` opens the link and listens. Or open it yourself, and keep `listen` running."""

    def __init__(self, link: Link, framing: AnyFraming, timeout: float = TIMEOUT) -> None:
        self.link = link
        self.framing = framing
        self.timeout = timeout
        self.machines: dict[int, Machine] = {}
        self._sought: dict[int, Frame | None] = {}
        """The addresses that a `Search` has asked, and what each has answered."""
        self._turn = asyncio.Lock()
        self._unframed = 0
        """Bytes that have come since the last whole telegram."""
        self._received_at = -math.inf

    def machine(
        self, address: int, *, layouts: Layouts | None = None, allow_assumed: bool = False
    ) -> Machine:
        """The machine at `address`. Assumed telegrams may change its settings in unknown ways."""
        if not 1 <= address <= 99:
            raise ValueError(f"an address is 1 to 99, not {address}")
        if address not in self.machines:
            layouts = layouts or shipped_layouts()
            self.machines[address] = Machine(self, address, layouts, allow_assumed)
        return self.machines[address]

    async def __aenter__(self) -> Self:
        await self.link.open()
        self._listener = asyncio.create_task(self.listen())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._listener.cancel()
        await asyncio.gather(self._listener, return_exceptions=True)
        await self.link.close()

    def lookup(self, address: int, number: int) -> tuple[Layout | None, Dialect]:
        """The layout of telegram `number` for that machine (None if unknown), and its dialect."""
        machine = self.machines.get(address)
        if machine is None:
            return t.DOCUMENTED.get(number), STANDARD
        return machine.layouts.by_number.get(number), machine.dialect

    async def listen(self) -> NoReturn:
        """Hand each answer to its machine, until the link fails with LinkDown."""
        addresses = ChainMap[int, Any](self.machines, self._sought)
        splitter = Splitter(self.framing, self.lookup, addresses=addresses)
        pause = max(PAUSE, 20 * self.link.line.character_time)
        take = partial(self._take, splitter)
        try:
            while True:
                try:
                    if splitter.held:
                        take(await self.link.receive(pause if splitter.may_end else PATIENCE))
                    elif data := await self.link.receive(None, take):
                        take(data)
                except BadFrame:
                    splitter.noise += 1
        finally:
            for machine in self.machines.values():
                machine._give_up(NoAnswer("the link was lost before the answer came"))

    def _take(self, splitter: Splitter, data: bytes) -> bool:
        """No bytes mean a pause. Returns False if the rest of a frame is still to come."""
        if data:
            self._unframed += len(data)
            self._received_at = time.monotonic()
        for found in splitter.feed(data) if data else splitter.pause():
            if machine := self.machines.get(found.address):
                self._unframed = 0
                machine._receive(found)
            elif found.address in self._sought:
                self._sought[found.address] = found
            else:
                splitter.noise += 1
        if splitter.noise:
            splitter.noise = 0
            self._count_noise()
        return not splitter.held

    def note_reconnect(self) -> None:
        """Fail the outstanding commands, whose answers cannot come. For a Link's `on_reconnect`."""
        now = time.monotonic()
        for machine in self.machines.values():
            just_sent = now < machine._answer_by - self.timeout + _JUST_SENT
            error = Interrupted if just_sent else NoAnswer
            machine._give_up(error("the connection was closed before the answer came"))

    def _count_noise(self) -> None:
        waiting = [machine for machine in self.machines.values() if machine._command]
        for machine in waiting or self.machines.values():
            machine.counters.bad_frames += 1

    def _may_send_at_once(self) -> bool:
        link = self.link
        return not (link.line.gap or link.is_reconnecting() or self._takes_turns())

    def _takes_turns(self) -> bool:
        if len(self.machines) < 2:
            return False
        return not has_length(self.framing) or not self.link.is_tcp or bool(self.link.line.gap)

    async def _keep_gap(self) -> None:
        """Wait for the link's `gap` of silence, but not for ever on a line that is never silent."""
        if self.link.line.gap:
            give_up = time.monotonic() + self.link.line.gap + PATIENCE
            while (left := self.link.gap_left()) and time.monotonic() < give_up:
                await asyncio.sleep(left)
        await self.link.reconnected()
