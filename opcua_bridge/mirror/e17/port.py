"""One device's use of the line. No repeat and no wait for a busy device holds up the others."""

import asyncio
import itertools
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import TypeAlias, TypeVar

from euromap import BadFrame, Busy, NoAnswer, Refused, Unsupported
from euromap.e17 import DeviceBusy, Identification, Patience
from opcua_bridge.mirror.base import show_counters
from opcua_bridge.mirror.datasets import Transfer
from opcua_bridge.mirror.e17.bus import Bus
from opcua_bridge.model import CommandError, Device, Quality, Request

T = TypeVar("T")
Work: TypeAlias = Callable[[Patience], Awaitable[T]]

_BUSY_TRIES = 3
_INTERRUPTIONS = 3
"""How often an upload of a poll gives way to a command before it insists."""
_LONGEST_READ = 158
"""Characters in a read of 16 channels, with its request."""


class Gone(Exception):
    """The device answers nothing."""


class Port:
    def __init__(self, bus: Bus, device: Device) -> None:
        self.bus = bus
        self.master = bus.master
        self.device = device
        self.address = device.address
        self.transfer: Callable[[], Transfer | None] = lambda: None
        self._witness: Work[object] = self.identify
        self._order = asyncio.Lock()
        bus.turn_seconds[device] = _LONGEST_READ * bus.link.line.character_time

    async def identify(self, patience: Patience) -> Identification:
        return await self.master.identify(self.address, patience=patience)

    async def find(self, greetings: Sequence[Work[object]], *, lost: bool) -> None:
        """Return when the device answers one of them, if only with NAK or ENQ."""
        tries = 0 if lost else self.master.timing.retries + len(greetings)
        for count, greeting in enumerate(itertools.cycle(greetings)):
            if count >= tries:
                await self.bus.wait_to_probe()
            try:
                with suppress(Refused, Busy, BadFrame):
                    await self._turn(greeting)
            except NoAnswer as error:
                if count + 1 >= tries:
                    cure = "" if lost else "; check its address, the baud rate and the parity"
                    self.device.go_offline(f"{error}{cure}")
            else:
                self._witness = greeting
                return

    async def ask(self, work: Work[T], tries: int | None = None) -> T:
        """A poll, each try in a turn of its own. Raises Gone, or one of:

        Refused, DeviceBusy, BadFrame (the content makes no sense), and Unsupported when the device
        leaves this unanswered though it answers something else.
        """
        most = self.master.timing.retries + 1
        tries = min(tries or most, most)
        misses = busy = interruptions = refusals = 0
        while True:
            try:
                return await self._turn(work, insist=interruptions >= _INTERRUPTIONS)
            except NoAnswer as error:
                if (misses := misses + 1) >= tries:
                    await self._confirm_presence(error, most - tries)
                    raise Unsupported(str(error)) from None
            except Refused:
                if (refusals := refusals + 1) > 1 or not self.master.answer_owed:
                    raise
            except DeviceBusy:
                if (busy := busy + 1) >= _BUSY_TRIES:
                    raise
                await asyncio.sleep(self.master.timing.busy_delay)
            except Busy:
                interruptions += 1

    async def _confirm_presence(self, error: NoAnswer, tries: int) -> None:
        for _ in range(max(tries, 1)):
            with suppress(NoAnswer):
                with suppress(Refused, Busy, BadFrame):
                    await self._turn(self._witness)
                return
        raise Gone(str(error))

    async def _turn(self, work: Work[T], *, insist: bool = False) -> T:
        once = Patience(repeat=False, wait=False)

        async def timed() -> T:
            start = time.monotonic()
            result = await work(once if insist else Patience(self.bus, repeat=False, wait=False))
            average = self.bus.turn_seconds[self.device]
            self.bus.turn_seconds[self.device] += (time.monotonic() - start - average) / 8
            return result

        try:
            return await self.bus.poll(timed)
        finally:
            self.show_counters()

    def show_counters(self) -> None:
        show_counters(self.device, self.master.counters[self.address])

    async def command(self, request: Request, work: Work[T]) -> T:
        """Run `work` with the line to itself, and again if it raises DeviceBusy.

        A device's commands keep their order. Every failure is a CommandError.
        """
        transfer = self.transfer()
        if transfer is not None and transfer is not request:
            raise CommandError(Quality.BadInvalidState, f"{transfer.name!r} is in transfer")
        try:
            async with asyncio.timeout(request.remaining()):
                await self._order.acquire()
        except TimeoutError:
            raise CommandError(
                Quality.BadResourceUnavailable, "the device stayed busy; nothing was sent"
            ) from None
        try:
            return await self._persist(request, work)
        finally:
            self._order.release()
            self.show_counters()

    async def _persist(self, request: Request, work: Work[T]) -> T:
        timing = self.master.timing
        give_up = time.monotonic() + timing.busy_limit
        while True:
            if self.device.online and 0 < self.master.write_delay < request.remaining():
                await asyncio.sleep(self.master.write_delay)  # here, the polls go on meanwhile
            try:
                return await self.bus.commands.submit(
                    self.device, request, lambda: work(Patience(request, wait=False))
                )
            except CommandError as error:
                left = min(request.remaining(), give_up - time.monotonic())
                # Time for one more exchange too: one that is cut short would end as BadTimeout.
                needed = 2 * timing.busy_delay + self.bus.turn_seconds[self.device]
                if not isinstance(error.__cause__, DeviceBusy) or left < needed:
                    raise
            await asyncio.sleep(timing.busy_delay)
