"""One machine, and the way that commands reach it."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager

from euromap import BadFrame, EuromapError, NoAnswer
from euromap.e15 import Machine, Unable
from euromap.e15.errors import Interrupted
from euromap.e15.profile import Profile
from opcua_bridge.model import Device, Quality, execute
from opcua_bridge.model.command import Access, Caller, Command, CommandError, Request, Role
from opcua_bridge.protocols.base.datasets import Transfers
from opcua_bridge.protocols.base.errors import as_command_error
from opcua_bridge.protocols.base.jobs import now
from opcua_bridge.protocols.base.mirror import overdue_after
from opcua_bridge.protocols.base.scheduler import Scheduler, unsent_error
from opcua_bridge.protocols.euromap15.agenda import Agenda, Step
from opcua_bridge.protocols.euromap15.config import E15Device
from opcua_bridge.protocols.euromap15.identity import Identification, WrongMachine

UNABLE_LIMIT = 3
"""A gateway that says so often in a row that it cannot answer has lost its machine."""
READ_BACK_SECONDS = 2.0
_SLOW_AUDIT_SECONDS = 0.5
"""After so long a wait for the audit, another machine may be on the line."""
BY_MACHINE = Caller("machine", Role.engineer, "device")
BY_CONFIG = Caller("config", Role.engineer, "schedule")


class Station:
    def __init__(
        self, device: Device, config: E15Device, machine: Machine, on_timeout: Callable[[str], None]
    ) -> None:
        self.device = device
        self.config = config
        self.machine = machine
        self.fresh_for = overdue_after(config.poll)
        self.slow_poll = max(config.slow_poll, config.poll)
        self.agenda = Agenda()
        self.scheduler = Scheduler(lambda: self.agenda.before_commands)
        self.transfers = Transfers(device)
        self.identification = Identification(config, machine, self.agenda, self.transfers)
        self._on_timeout = on_timeout
        self._read_backs: dict[asyncio.Future[None], set[Step]] = {}
        """The steps that each finished command waits for."""
        self._unable = 0
        self._running: Request | None = None

    @property
    def profile(self) -> Profile:
        return self.identification.profile

    @asynccontextmanager
    async def command(
        self, request: Request, *then: Step, is_stop: bool = False, reads_only: bool = False
    ) -> AsyncIterator[None]:
        """Hold the machine for a client's command, and wait a little for `then` to read it back.

        The first of those steps reads what the command sets, the others what may follow from it.
        """
        if is_stop:
            self.transfers.cancel()
            if self._running:
                self._running.abandon()  # what is on the wire ends, and nothing follows it
        else:
            self.transfers.refuse_while_running()
        steps = [step for step in then if not step.ignored]
        async with self.scheduler.command(self.device, request, is_stop=is_stop) as turn:
            if not reads_only:
                with self.watched():
                    await self.identification.confirm(request)
            # A stop that came during that check need not cut this command short.
            if not is_stop and self.scheduler.stop_waits and not await turn.pause():
                raise unsent_error(self.device)
            self._running = None if is_stop else request
            try:
                with self.watched():
                    yield
            except (BadFrame, NoAnswer):  # it may have taken effect
                self._read_back(steps)
                raise
            finally:
                self._running = None
            self._read_back(steps)
        if steps:
            done: asyncio.Future[None] = asyncio.get_running_loop().create_future()
            self._read_backs[done] = set(steps)
            await asyncio.wait([done], timeout=min(READ_BACK_SECONDS, request.remaining() / 2))
            if steps[0] in self._read_backs.pop(done, ()):
                steps[0].expire()

    def _read_back(self, steps: Sequence[Step]) -> None:
        self.agenda.soon(*steps[:1])
        self.agenda.in_this_poll(*steps[1:])

    def note_step(self, step: Step, *, answered: bool) -> None:
        """A step has run."""
        self._unable = 0 if answered else self._unable
        for done, steps in list(self._read_backs.items()) if self._read_backs else ():
            steps.discard(step)
            if not steps:
                del self._read_backs[done]
                done.set_result(None)

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Take the machine offline if a command's exchanges show that it is gone."""
        try:
            yield
        except (NoAnswer, WrongMachine) as error:
            self.lose(error)
            raise

    def lose(self, error: NoAnswer | WrongMachine) -> None:
        if isinstance(error, Interrupted):
            return
        if isinstance(error, Unable):
            self._unable += 1
            self.device.report(str(error))
            if self._unable < UNABLE_LIMIT and self.device.online:
                return
        self.device.go_offline(str(error))
        self.scheduler.drop()
        self.agenda.sleeper.wake()
        if not isinstance(error, Unable | WrongMachine):
            self._on_timeout(str(error))

    async def unasked(
        self, path: str, access: Access, caller: Caller, work: Callable[[Request], Awaitable[None]]
    ) -> None:
        """Within a step, run a command that no client asked for, with its checks and its audit."""
        if caller is BY_CONFIG:  # a machine that has forgotten its set-up may be another one
            await self.identification.confirm(None)
        failures: list[EuromapError] = []
        began = now()

        async def run(request: Request) -> None:
            with as_command_error():
                try:
                    if caller is BY_CONFIG and now() - began > _SLOW_AUDIT_SECONDS:
                        await self.identification.confirm(request)
                    await work(request)
                except EuromapError as error:
                    failures.append(error)
                    raise

        command = Command(self.device, path, run, access)
        # It must not wait for its turn behind clients' commands, which wait for this step.
        place = self.device.order.take_place(caller.origin)
        place.leave()
        outcome = await execute(command, (), caller, 4 * self.machine.master.timeout + 10, place)
        if failures:
            raise failures[0]
        if outcome.quality.is_bad:
            raise CommandError(outcome.quality, outcome.message)

    def check_assumed(self) -> None:
        if not self.machine.allow_assumed:
            raise CommandError(
                Quality.BadNotExecutable,
                "the layout of these telegrams is assumed; they are sent only with"
                " `assumed_layouts: true` and `writable: true` in the device's config",
            )

    def check_netstal(self) -> None:
        if not self.profile.netstal_extensions:
            raise CommandError(Quality.BadNotSupported, "this needs Netstal's profile")
