"""One device's use of the line. No repeat and no wait for a busy device holds up the others.

A device that answers ENQ (2.2 c) may have one buffer, which any other request overwrites. So it
gets the same request again, and nothing else, while its neighbours have their turns.
"""

import asyncio
import itertools
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import TypeAlias, TypeVar

from euromap import BadFrame, Busy, NoAnswer, Refused, Unsupported
from euromap.e17 import DeviceBusy, Identification, Patience
from euromap.e17.frames import RUN_LIMIT
from opcua_bridge.model import CommandError, Device, Quality, Request
from opcua_bridge.protocols.base.datasets import Transfer
from opcua_bridge.protocols.base.mirror import show_counters
from opcua_bridge.protocols.euromap17.bus import Bus
from opcua_bridge.protocols.euromap17.steps import Steps

T = TypeVar("T")
Work: TypeAlias = Callable[[Patience], Awaitable[T]]

BUSY_SECONDS = 1.5
"""For how long a poll is repeated after ENQ, unless the device has proved to be slower."""
_GUARD_SECONDS = 0.75
"""For how long a command is repeated after ENQ before its guards are checked again."""
_INTERRUPTIONS = 3
"""How often an upload of a poll gives way to a command before it insists."""
_NEEDS_GAP = "it misses requests that follow a reply at once; try `gap: {gap:g}` on the link"
_GAP_STEP = 0.03


class Gone(Exception):
    """The device answers nothing."""


class _Reserved(Busy):
    """The device is kept for a command that is under way."""


class Port:
    def __init__(self, bus: Bus, device: Device) -> None:
        self.bus = bus
        self.master = bus.master
        self.device = device
        self.address = device.address
        self.transfer: Callable[[], Transfer | None] = lambda: None
        self.asked_at = time.time()
        """When the latest poll was first sent. Its reading may be that old."""
        self.steps = Steps(_GUARD_SECONDS)
        """Of the command that is under way."""
        self._witness: Work[object] = self.identify
        self._order = asyncio.Lock()
        self._poll_waits = self._command_waits = False
        self._slowness = 0.0
        """How long the device may need for an answer, going by the latest poll."""
        self._timeouts = 0
        bus.turn_seconds[device] = bus.read_seconds(RUN_LIMIT)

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
        sent = False

        async def attempt(patience: Patience) -> T:
            nonlocal sent
            if not sent and patience.deadline.remaining():
                sent, self.asked_at = True, time.time()
            try:
                return await work(patience)
            except DeviceBusy:
                self._poll_waits = True
                raise

        try:
            return await self._repeat(attempt, tries)
        finally:
            self._poll_waits = False

    async def upload(self, mnemonic: str, tries: int | None = None) -> bytes:
        """As a poll; see `ask`."""
        return await self.ask(
            lambda patience: self.master.upload(self.address, mnemonic, patience=patience), tries
        )

    async def _repeat(self, work: Work[T], tries: int | None) -> T:
        timing = self.master.timing
        most = timing.retries + 1
        tries = min(tries or most, most)
        misses = interruptions = refusals = 0
        busy_since: float | None = None
        while True:
            waited = 0.0 if busy_since is None else time.monotonic() - busy_since
            try:
                result = await self._turn(work, insist=interruptions >= _INTERRUPTIONS)
            except NoAnswer as error:
                if (misses := misses + 1) >= tries:
                    await self._confirm_presence(error, most - tries)
                    raise Unsupported(str(error)) from None
            except Refused:
                if (refusals := refusals + 1) > 1 or not self.master.answer_owed:
                    raise
            except DeviceBusy:
                busy_since = busy_since or time.monotonic()
                if waited > max(BUSY_SECONDS, 0 if self._command_waits else self._slowness):
                    self._slowness = min(2 * waited, timing.busy_limit)
                    raise
                await asyncio.sleep(timing.busy_delay)
            except _Reserved:
                async with self._order:  # until that command has ended
                    pass
            except Busy:
                interruptions += 1
            else:
                self._slowness = min(1.5 * waited, timing.busy_limit)
                return result

    async def _confirm_presence(self, error: NoAnswer, tries: int) -> None:
        for _ in range(max(tries, 1)):
            with suppress(NoAnswer):
                with suppress(Refused, Busy, BadFrame):
                    await self._turn(self._witness)
                return
        raise Gone(str(error))

    async def _turn(self, work: Work[T], *, insist: bool = False) -> T:
        once = Patience(repeat=False, wait=False)

        async def in_turn() -> T:
            if self._command_waits and not self._poll_waits:
                raise _Reserved
            return await work(once if insist else Patience(self.bus, repeat=False, wait=False))

        try:
            return await self.bus.poll(in_turn)
        finally:
            self._show_diagnostics()

    def _show_diagnostics(self) -> None:
        counters = self.master.counters[self.address]
        show_counters(self.device, counters)
        if counters.timeouts != self._timeouts and self.master.needs_gap(self.address):
            self._timeouts = counters.timeouts
            self.device.report(_NEEDS_GAP.format(gap=2 * self.bus.link.line.gap + _GAP_STEP))

    async def command(self, request: Request, work: Work[T]) -> T:
        """Run `work` with the line to itself. Every failure is a CommandError."""
        async with self.reserved(request):
            return await self.persist(request, work)

    @asynccontextmanager
    async def reserved(self, request: Request) -> AsyncIterator[None]:
        """Keep the device's later commands waiting, in their order."""
        self._refuse_during_transfer(request)
        try:
            async with asyncio.timeout(request.remaining()):
                await self._order.acquire()
        except TimeoutError:
            raise CommandError(
                Quality.BadResourceUnavailable, "the device stayed busy; nothing was sent"
            ) from None
        try:
            # The command before may have started one, and this must not overtake it.
            self._refuse_during_transfer(request)
            self.steps = Steps(max(_GUARD_SECONDS, self._slowness))
            yield
        finally:
            self._command_waits = False
            self._order.release()
            self._show_diagnostics()

    def _refuse_during_transfer(self, request: Request) -> None:
        transfer = self.transfer()
        if transfer is not None and transfer is not request:
            raise CommandError(Quality.BadInvalidState, f"{transfer.name!r} is in transfer")

    async def persist(self, request: Request, work: Work[T]) -> T:
        """While `reserved`: run `work`, and again if it raises DeviceBusy. See `steps`."""

        async def in_turn() -> T:
            self._command_waits = True
            if self._poll_waits:
                raise DeviceBusy("the device is still busy with a poll (ENQ); nothing was sent")
            self.steps.forget_if_old()
            return await work(Patience(request, wait=False))

        timing = self.master.timing
        give_up = time.monotonic() + timing.busy_limit
        while True:
            if self.device.online and 0 < self.master.write_delay < request.remaining():
                await asyncio.sleep(self.master.write_delay)  # here, the polls go on meanwhile
            try:
                return await self.bus.commands.submit(self.device, request, in_turn)
            except CommandError as error:
                left = min(request.remaining(), give_up - time.monotonic())
                # Time for one more exchange too: one that is cut short would end as BadTimeout.
                needed = 2 * timing.busy_delay + self.bus.turn_seconds[self.device]
                if not isinstance(error.__cause__, DeviceBusy) or left < needed:
                    raise
            await asyncio.sleep(timing.busy_delay)
