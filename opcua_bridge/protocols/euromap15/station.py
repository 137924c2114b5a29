"""One machine's task: what is asked when, and what each failure means.

All that the bridge does of itself is a Step. A poll is the standard question followed by the steps
that are due. The task takes, one at a time: what the machine has just asked for, else a production
stop, else a step that cannot wait (what a command has set), else a command, else the poll's next
step.
"""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import NoReturn, TypeVar

from euromap import BadFrame, EuromapError, LinkDown, NoAnswer
from euromap.e15 import Machine, Unable
from euromap.e15.profile import Profile, profile_for
from opcua_bridge.model import (
    Access,
    Caller,
    Command,
    CommandError,
    Device,
    Quality,
    Request,
    Role,
    execute,
)
from opcua_bridge.protocols.base.datasets import Transfer
from opcua_bridge.protocols.base.errors import as_command_error, quality_of
from opcua_bridge.protocols.base.mirror import overdue_after, show_counters
from opcua_bridge.protocols.base.scheduler import CommandQueue
from opcua_bridge.protocols.euromap15.config import E15Device
from opcua_bridge.protocols.euromap15.step import Step
from opcua_bridge.store.database import StoreError

log = logging.getLogger(__name__)

T = TypeVar("T")

SEARCH_SECONDS = 1.0
"""Between two tries to reach a machine that is offline."""
UNABLE_LIMIT = 3
"""A gateway that says so often in a row that it cannot answer has lost its machine."""
READ_BACK_SECONDS = 2.0
KEEP_ALIVE_SECONDS = 12.0
"""Between two standard questions at most: after 30 s the machine may reset (Part 1, 4)."""
BY_MACHINE = Caller("machine", Role.engineer, "device")
BY_CONFIG = Caller("config", Role.engineer, "schedule")


class WrongMachine(CommandError):
    """What answers is not the machine that the config pins."""

    def __init__(self, cause: str) -> None:
        super().__init__(Quality.BadNoCommunication, cause)


class Station:
    question: Step
    confirm_identity: Callable[[Request | None], Awaitable[None]]
    """Raises WrongMachine, or withdraws the commands if the machine has been replaced."""
    query_encoding: Callable[[], Awaitable[None]]

    def __init__(self, device: Device, config: E15Device, machine: Machine, phase: float) -> None:
        """`phase`, from 0 to 1, is this machine's place in each poll interval."""
        self.device = device
        self.config = config
        self.machine = machine
        self.queue = CommandQueue()
        self.steps: list[Step] = []
        """The first is the identification."""
        self.requests: dict[int, Step] = {}
        """What serves each request of the standard answer."""
        self.on_profile: list[Callable[[], None]] = []
        self.profile = config.chosen_profile or profile_for(None)
        self.transfer: Callable[[], Transfer | None] = lambda: None
        """The data set transfer that has the machine to itself."""
        self.timed_out: Callable[[str], None] = lambda cause: None
        self.fresh_for = overdue_after(config.poll)
        self.slow_poll = max(config.slow_poll, config.poll)
        self.idle = False
        self.requested: Step | None = None
        """It continues the sequence that the standard answer has begun, so nothing goes first."""
        self.overdue = False
        """A change may have gone unannounced, so the next poll reads everything."""
        self._phase = phase
        self._first: dict[Step, None] = {}
        self._poll: dict[Step, None] = {}
        self._read_backs: dict[asyncio.Future[None], set[Step]] = {}
        """The steps that each finished command waits for."""
        self._unable = 0
        self._stops: set[Request] = set()
        self._polled = self._heard = self._question_due = 0.0
        self._running: Request | None = None

    def add(self, step: Step, *requests: int) -> Step:
        self.steps.append(step)
        self.requests |= dict.fromkeys(requests, step)
        return step

    def use(self, profile: Profile) -> None:
        self.profile = profile
        for notify in self.on_profile:
            notify()

    def soon(self, *steps: Step) -> None:
        """Run these before any command."""
        self._first |= dict.fromkeys(steps)

    def at_once(self, step: Step) -> None:
        self._first = {step: None} | self._first

    def again(self, step: Step) -> None:
        """Run it as a part of this poll, after the commands that wait."""
        self._poll[step] = None

    async def command(
        self,
        request: Request,
        work: Callable[[], Awaitable[T]],
        *,
        then: Sequence[Step] = (),
        urgent: bool = False,
        reads_only: bool = False,
    ) -> T:
        """Run a client's command in its turn, and wait a little for `then` to read it back.

        The first of those steps reads what the command sets, the others what may follow from it.
        """
        if (transfer := self.transfer()) is not None:
            if not urgent:
                raise CommandError(Quality.BadInvalidState, f"{transfer.name!r} is in transfer")
            transfer.cancelled = True
            transfer.abandon()
        if urgent and self._running is not None:
            self._running.abandon()  # what is on the wire ends, and nothing follows it
        read_back: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        then = [step for step in then if not step.ignored]

        def follow_up() -> None:
            self.soon(*then[:1])
            self._poll |= dict.fromkeys(then[1:])

        async def job() -> T:
            self._stops.discard(request)
            if not reads_only:
                await self.watched(self.confirm_identity(request))
            while not urgent and self.stop_waits and await self.queue.serve():
                pass  # it came during that check, and need not cut this command short
            if not self.device.online:
                raise CommandError(Quality.BadNoCommunication, f"{self.device.name} is offline")
            self._running = None if urgent else request
            try:
                result = await self.watched(work())
            except (BadFrame, NoAnswer):  # it may have taken effect
                follow_up()
                raise
            finally:
                self._running = None
            follow_up()
            if then:
                self._read_backs[read_back] = set(then)
            return result

        if urgent:
            self._stops.add(request)
        try:
            result = await self.queue.submit(self.device, request, job, urgent=urgent)
        finally:
            self._stops.discard(request)
        if read_back in self._read_backs:
            await asyncio.wait([read_back], timeout=min(READ_BACK_SECONDS, request.remaining() / 2))
            if then[0] in self._read_backs.pop(read_back, ()):
                then[0].expire()
        return result

    @property
    def stop_waits(self) -> bool:
        return any(request.remaining() for request in self._stops)

    async def watched(self, work: Awaitable[T]) -> T:
        """Run a command's exchanges, and draw the conclusion if they go unanswered."""
        try:
            return await work
        except NoAnswer as error:
            self.unanswered(error)
            raise
        except WrongMachine as error:
            self._disown(error)
            raise

    async def unasked(
        self, path: str, access: Access, caller: Caller, work: Callable[[Request], Awaitable[None]]
    ) -> None:
        """Within a step, run a command that no client asked for, with its checks and its audit."""
        if caller is BY_CONFIG:  # a machine that has forgotten its set-up may be another one
            await self.confirm_identity(None)
        failures: list[EuromapError] = []

        async def run(request: Request) -> None:
            with as_command_error():
                try:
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

    async def run(self) -> NoReturn:
        """For as long as the link is open."""
        self._heard = time.monotonic()
        self._watch()
        try:
            while True:
                await self._find()
                await self._follow()
        finally:
            self.idle = False
            self._watchdog.cancel()
            self.queue.drop()
            show_counters(self.device, self.machine.counters)

    async def _find(self) -> None:
        while True:
            self.start_over()
            if await self._take(self.steps[0]):
                self.device.go_online()
                # Asked first: a machine that was just switched on starts all over (Part 1, 8.7).
                self.at_once(self.question)
                return
            show_counters(self.device, self.machine.counters)
            await asyncio.sleep(SEARCH_SECONDS)

    async def _follow(self) -> None:
        poll = self.config.poll
        self._polled, behind, owed = time.monotonic(), False, False
        while self.device.online:
            now = time.monotonic()
            if now > self._polled + self.fresh_for / 2:
                self._begin_poll()
                behind = True
            if now >= self._question_due:
                self._keep_alive(now)
            if self.requested is not None:
                step, self.requested = self.requested, None
                await self._take(step)
                continue
            if self.stop_waits and await self.queue.serve():
                continue
            if self._first:
                await self._take(next(iter(self._first)))
            elif not (owed and self._poll) and await self.queue.serve():
                owed = behind  # a flood of commands delays a poll, but does not stop it
            elif self._poll:
                owed = False
                await self._take(next(iter(self._poll)))
            else:
                behind = owed = False
                show_counters(self.device, self.machine.counters)
                # To its next place in the grid; a timer may have fired just before the last one.
                wait = poll and 1.01 * poll - (self._polled + (0.01 - self._phase) * poll) % poll
                self.idle = True
                next_poll = self._polled + wait
                await self.queue.idle(min(next_poll, self._question_due) - now)
                self.idle = False
                if not self.queue and next_poll <= self._question_due:
                    self._begin_poll()

    def _keep_alive(self, now: float) -> None:
        """However long the poll interval is, ask the question, and repeat what has failed."""
        self.soon(self.question)
        failed = [
            step for step in self.steps if step.due <= now and (step.failures or not step.due)
        ]
        if self.overdue:
            self._begin_poll()
        self._poll |= dict.fromkeys(failed)

    def start_over(self) -> None:
        """The machine is new to us: all that it said and all that it was told is void."""
        self.question.due, self.overdue, self.requested = 0.0, False, None
        for step in self.steps:
            if not step.ignored:
                step.due, step.failures = 0.0, 0
        due = [step for step in self.steps if not step.due]
        self._first = dict.fromkeys(step for step in due if step.before_commands)
        self._poll = dict.fromkeys(step for step in due if not step.before_commands)

    def _begin_poll(self) -> None:
        self._polled = now = time.monotonic()
        due, slow = now + self.config.poll / 2, []
        for step in (self.question, *self.steps):
            stale = self.overdue and not step.set_up and not step.failures
            if stale or (step.due <= due and not step.period):
                self._poll[step] = None
            elif step.due <= due:
                slow.append(step)
        self.overdue = False
        if slow:  # a few at each poll, or a slow machine's counters would be overdue meanwhile
            share = math.ceil(len(self.steps) * self.config.poll / self.slow_poll)
            self._poll |= dict.fromkeys(sorted(slow, key=lambda step: step.due)[: max(share, 1)])

    def _watch(self) -> None:
        """The slow values are trusted only while the machine can announce their changes."""
        left = self._heard + self.fresh_for - time.monotonic()
        if left <= 0:
            self._expire()
        loop = asyncio.get_running_loop()
        self._watchdog = loop.call_later(left if left > 0 else self.fresh_for, self._watch)

    def _expire(self) -> None:
        self.overdue = True
        self.device.expire()

    async def _take(self, step: Step) -> bool:
        """Whether the machine answered, well or badly."""
        self._first.pop(step, None)
        self._poll.pop(step, None)
        step.schedule()
        requests = self.machine.counters.requests
        try:
            await step.run()
        except LinkDown:
            raise
        except NoAnswer as error:
            self._missed(step, error)
            return False
        except WrongMachine as error:
            self._disown(error)
            return False
        except (EuromapError, CommandError, StoreError) as error:
            if isinstance(error, BadFrame) and step.points and not step.failures:
                self._repeat(step, error)
            else:
                self._failed(step, error, quality_of(error))
        else:
            step.failures, step.logged, step.ever_worked = 0, False, True
        finally:
            if step is self.question:
                self._question_due = time.monotonic() + KEEP_ALIVE_SECONDS
        if self._read_backs:
            self._note_read(step)
        if self.machine.counters.requests == requests:  # it had nothing to ask
            return False
        step.ever_answered, self._unable, self._heard = True, 0, time.monotonic()
        return True

    def _note_read(self, step: Step) -> None:
        for read_back, steps in list(self._read_backs.items()):
            steps.discard(step)
            if not steps:
                del self._read_backs[read_back]
                read_back.set_result(None)

    def _missed(self, step: Step, error: NoAnswer) -> None:
        essential = step in (self.question, self.steps[0])
        if isinstance(error, Unable) or not self.machine.master.link.is_open:
            step.retry()
            step.expire()
            if essential:
                self._expire()
        elif not essential:
            step.silences += 1
            if step.ignored:
                self._failed(step, error, Quality.BadNotSupported)
        self.unanswered(error)

    def unanswered(self, error: NoAnswer) -> None:
        if isinstance(error, Unable):
            self._unable += 1
            self.device.report(str(error))
            if self._unable < UNABLE_LIMIT and self.device.online:
                return
        self.device.go_offline(str(error))
        self.queue.drop()
        if not isinstance(error, Unable):
            self.timed_out(str(error))

    def _disown(self, error: WrongMachine) -> None:
        self.device.go_offline(str(error))
        self.queue.drop()

    def _repeat(self, step: Step, error: BadFrame) -> None:
        """One damaged answer is no reason to drop a value."""
        step.failures = 1
        self.machine.counters.retries += 1
        self.device.report(f"{step.name}: {error}")
        step.expire()
        self.at_once(step)

    def _failed(self, step: Step, error: Exception, quality: Quality) -> None:
        if not step.logged:
            step.logged = True
            level = logging.INFO if quality is Quality.BadNotSupported else logging.WARNING
            log.log(level, "%s: %s: %s", self.device.name, step.name, error)
        if quality is Quality.BadNotSupported:
            step.rest()
        else:
            step.retry()
        self.device.report(f"{step.name}: {error}")
        for point in step.points:
            point.fail(quality)
