"""One device's use of the line. The master repeats requests; between its tries, others have turns.

A device that answers ENQ (2.2 c) may have one buffer, which any other request overwrites. So it is
kept for that same request, while its neighbours have their turns.
"""

import asyncio
import itertools
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

from euromap import BadFrame, Busy, NoAnswer, Refused, Unsupported
from euromap.e17 import DeviceBusy, Identification, Patience
from euromap.e17.frames import BLOCK_SIZE, RUN_LIMIT
from opcua_bridge.model import Request
from opcua_bridge.protocols.base.datasets import Transfers
from opcua_bridge.protocols.base.jobs import now
from opcua_bridge.protocols.base.mirror import show_counters
from opcua_bridge.protocols.base.scheduler import Turn
from opcua_bridge.protocols.euromap17.bus import Bus

T = TypeVar("T")
Work: TypeAlias = Callable[[Patience], Awaitable[T]]

BUSY_SECONDS = 1.5
"""For how long a poll is repeated after ENQ, unless the device has proved to be slower."""
_GUARD_SECONDS = 0.75
"""For how long a command's request is repeated after ENQ before its guards are checked again."""
_INTERRUPTIONS = 3
"""How often an upload of a poll gives way to a command before it insists."""
_NEEDS_GAP = "it misses requests that follow a reply at once; try `gap: {gap:g}` on the link"
_GAP_STEP = 0.03


class Gone(Exception):
    """The device answers nothing."""


class _Interrupted(Exception):
    """An upload gives way to a command."""


@dataclass
class _PollSharing:
    port: "Port"
    turn: Turn
    waited: float = 0.0

    async def after_silence(self) -> bool:
        return await self.turn.pause()

    async def after_busy(self, waited: float) -> bool:
        port, delay = self.port, self.port.master.timing.busy_delay
        self.waited = waited + delay
        slowness = 0.0 if port.bus.scheduler.command_waits(port.device) else port.slowness
        patient = waited <= max(BUSY_SECONDS, slowness)
        return patient and await self.turn.pause(delay, keep_device=True)


@dataclass
class _CommandSharing:
    port: "Port"
    turn: Turn
    request: Request
    guards_last: float
    """Seconds for which what the command's guards have read still counts."""

    async def after_silence(self) -> bool:
        return True  # it keeps the line: a late ACK must not be taken for another's

    async def after_busy(self, waited: float) -> bool:
        stale_at = now() - waited + self.guards_last
        return await self.wait() and now() <= stale_at

    async def wait(self) -> bool:
        delay = self.port.master.timing.busy_delay
        # Time for one more exchange too: one that is cut short would end as BadTimeout.
        needed = 2 * delay + self.port.bus.turn_seconds[self.port.device]
        return self.request.remaining() >= needed and await self.turn.pause(delay, keep_device=True)


class Port:
    def __init__(self, bus: Bus, transfers: Transfers) -> None:
        self.bus = bus
        self.master = bus.master
        self.transfers = transfers
        self.device = transfers.device
        self.address = self.device.address
        self.asked_at = time.time()
        """When the latest poll was first sent. Its reading may be that old."""
        self.slowness = 0.0
        """How long the device may need for an answer, going by the latest poll."""
        self.starts_movement = False
        """The command under way does, so its guards must not grow older."""
        self._probe: Work[object] = self.identify
        """A request that the device is known to answer."""
        self._timeouts = 0
        bus.turn_seconds[self.device] = bus.read_seconds(RUN_LIMIT)

    async def identify(self, patience: Patience) -> Identification:
        return await self.master.identify(self.address, patience=patience)

    async def find(self, probes: Sequence[Work[object]], *, lost: bool) -> None:
        """Return when the device answers one of them, if only with NAK or ENQ."""
        tries = 0 if lost else self.master.timing.retries + len(probes)
        for count, probe in enumerate(itertools.cycle(probes)):
            if count >= tries:
                await self.bus.wait_to_probe()
            try:
                await self._send_probe(probe, 0)
            except NoAnswer as error:
                if count + 1 >= tries:
                    cure = "" if lost else "; check its address, the baud rate and the parity"
                    self.device.go_offline(f"{error}{cure}")
                    if count >= tries:
                        self.bus.reconnect_if_silent(f"{error}{cure}")
            else:
                self._probe = probe
                return

    async def _send_probe(self, probe: Work[object], retries: int) -> None:
        async with self._poll_turn() as sharing:
            with suppress(Refused, Busy, BadFrame):
                await probe(Patience(wait=False, retries=retries, sharing=sharing))

    @asynccontextmanager
    async def _poll_turn(self) -> AsyncIterator[_PollSharing]:
        try:
            async with self.bus.scheduler.poll(self.device) as turn:
                yield _PollSharing(self, turn)
        finally:
            self._show_diagnostics()

    @asynccontextmanager
    async def poll(self, tries: int | None = None) -> AsyncIterator[Patience]:
        """Hold the line for one request, which gets this Patience. Raises Gone, or one of:

        Refused, DeviceBusy, BadFrame (the content makes no sense), and Unsupported when the device
        leaves this unanswered though it answers something else.
        """
        timing = self.master.timing
        retries = timing.retries if tries is None else tries - 1
        try:
            async with self._poll_turn() as sharing:
                self.asked_at = time.time()
                yield Patience(retries=retries, sharing=sharing)
        except DeviceBusy:
            self.slowness = min(2 * sharing.waited, timing.busy_limit)
            raise
        except NoAnswer as error:
            try:
                await self._send_probe(self._probe, max(timing.retries - retries - 1, 0))
            except NoAnswer:
                raise Gone(str(error)) from None
            raise Unsupported(str(error)) from None
        self.slowness = min(1.5 * sharing.waited, timing.busy_limit)

    async def upload(self, mnemonic: str, tries: int | None = None) -> bytes:
        """As a poll. It cannot be resumed (4), so it starts again after a command."""
        interruptions = 0

        def give_way(size: int) -> None:
            unfinished = size and not size % BLOCK_SIZE
            if unfinished and interruptions < _INTERRUPTIONS and self.bus.scheduler.command_waits():
                raise _Interrupted

        while True:
            with suppress(_Interrupted):
                async with self.poll(tries) as patience:
                    return await self.master.upload(
                        self.address, mnemonic, progress=give_way, patience=patience
                    )
            interruptions += 1

    def _show_diagnostics(self) -> None:
        counters = self.master.counters[self.address]
        show_counters(self.device, counters)
        if counters.timeouts != self._timeouts and self.master.needs_gap(self.address):
            self._timeouts = counters.timeouts
            self.device.report(_NEEDS_GAP.format(gap=2 * self.bus.link.line.gap + _GAP_STEP))

    async def command(self, request: Request, work: Work[T]) -> T:
        """Run `work` in a command's turn. Every failure is a CommandError.

        If the device stays busy until the guards in `work` are out of date, all of it runs again.
        """
        self.transfers.refuse_while_running(request)
        if self.device.online and 0 < self.master.write_delay < request.remaining():
            await asyncio.sleep(self.master.write_delay)  # here, the polls go on meanwhile
        async with self.bus.scheduler.command(self.device, request) as turn:
            # The command before may have started a transfer, and this must not overtake it.
            self.transfers.refuse_while_running(request)
            sharing = _CommandSharing(self, turn, request, max(_GUARD_SECONDS, self.slowness))
            self.starts_movement, give_up = False, now() + self.master.timing.busy_limit
            while True:
                try:
                    return await work(Patience(request, sharing=sharing))
                except DeviceBusy:
                    if now() > give_up or not await sharing.wait():
                        raise
                    sharing.guards_last *= 1 if self.starts_movement else 2  # it may just be slow
                finally:
                    self._show_diagnostics()
