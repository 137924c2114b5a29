"""One machine's task: which step runs when, and what each failure means.

A poll is the standard question, followed by the steps that are due.
"""

import asyncio
import logging
import math
from typing import NoReturn

from euromap import BadFrame, EuromapError, LinkDown, NoAnswer
from euromap.e15 import Unable
from euromap.e15.errors import Interrupted
from opcua_bridge.model import CommandError, LogOnce, Quality
from opcua_bridge.protocols.base.errors import quality_of
from opcua_bridge.protocols.base.jobs import AT_ONCE, NEVER, PeriodicJob, now, phase_of
from opcua_bridge.protocols.base.mirror import show_counters
from opcua_bridge.protocols.euromap15.agenda import Step
from opcua_bridge.protocols.euromap15.identity import WrongMachine
from opcua_bridge.protocols.euromap15.station import Station
from opcua_bridge.store.database import StoreError

log = logging.getLogger(__name__)

SEARCH_SECONDS = 1.0
"""Between two tries to reach a machine that is offline."""
KEEP_ALIVE_SECONDS = 12.0
"""Between two standard questions at most: after 30 s the machine may reset (Part 1, 4)."""
_GROUPS = 16


class Poller:
    def __init__(self, station: Station, question: Step) -> None:
        self.station = station
        self._device = station.device
        self._agenda = station.agenda
        self._question = question
        phase = phase_of(station.device.name, _GROUPS)
        self._polls = PeriodicJob(period=station.config.poll, phase=phase)
        self._keep_alive = PeriodicJob()
        self._polled = self._heard = 0.0
        self._faults: dict[Step, LogOnce] = {}

    async def run(self) -> NoReturn:
        """For as long as the link is open."""
        self._heard = now()
        self._watch()
        try:
            while True:
                await self._find()
                while self._device.online:
                    await self._follow()
        finally:
            self._watchdog.cancel()
            show_counters(self._device, self.station.machine.counters)

    async def _find(self) -> None:
        while True:
            async with self.station.scheduler.poll():
                self._agenda.start_over()
                found = await self._take(self._agenda.steps[0])
            if found:
                self._device.go_online()
                # Asked first: a machine that was just switched on starts all over (Part 1, 8.7).
                self._agenda.at_once(self._question)
                self._polled = now()
                self._polls.begin()
                return
            show_counters(self._device, self.station.machine.counters)
            await asyncio.sleep(SEARCH_SECONDS)

    async def _follow(self) -> None:
        agenda, scheduler = self._agenda, self.station.scheduler
        if self._plan() is None:
            show_counters(self._device, self.station.machine.counters)
            await agenda.sleeper.sleep_until(min(self._polls.due, self._keep_alive.due))
            # A late poll too begins after a sleep: that is where a plant's polls take turns.
            if self._polls.is_due and self._device.online and agenda.next_step() is None:
                self._begin_poll()
            return
        async with scheduler.poll():
            step = agenda.next_step()
            while step and self._device.online:
                await self._take(step)
                step, agenda.requested = agenda.requested, None
                if step is None and scheduler.poll_may_go_on and self._device.online:
                    step = self._plan()

    def _plan(self) -> Step | None:
        """Put what is due on the agenda, and return its first step."""
        agenda, time = self._agenda, now()
        if agenda.before_commands or agenda.this_poll:
            # A poll that takes very long must not keep the next one's values waiting.
            if time > self._polled + self.station.fresh_for / 2:
                self._begin_poll()
        elif self._polls.due <= time and self.station.scheduler.command_waits():
            self._begin_poll()  # without a sleep, or the polls would lose the time owed to them
        if self._keep_alive.due <= time:
            self._ask_anyway()
        return agenda.next_step()

    def _ask_anyway(self) -> None:
        """However long the poll interval is, ask the question, and repeat what has failed."""
        agenda = self._agenda
        agenda.soon(self._question)
        failed = [s for s in agenda.steps if s.is_due and (s.failures or s.due == AT_ONCE)]
        if agenda.overdue:
            self._begin_poll()
        agenda.in_this_poll(*failed)

    def _begin_poll(self) -> None:
        agenda, poll = self._agenda, self._polls.period
        self._polled = now()
        self._polls.begin()
        due, slow = self._polled + poll / 2, []
        for step in (self._question, *agenda.steps):
            stale = agenda.overdue and not step.set_up and not step.failures
            if stale or (step.due <= due and step.period in (0, NEVER)):
                agenda.this_poll[step] = None
            elif step.due <= due:
                slow.append(step)
        agenda.overdue = False
        if slow:  # a few at each poll, or a slow machine's counters would be overdue meanwhile
            share = math.ceil(len(agenda.steps) * poll / self.station.slow_poll)
            agenda.in_this_poll(*sorted(slow, key=lambda step: step.due)[: max(share, 1)])

    def _watch(self) -> None:
        """The slow values are trusted only while the machine can announce their changes."""
        fresh_for = self.station.fresh_for
        left = self._heard + fresh_for - now()
        if left <= 0:
            self._expire()
        loop = asyncio.get_running_loop()
        self._watchdog = loop.call_later(left if left > 0 else fresh_for, self._watch)

    def _expire(self) -> None:
        self._agenda.overdue = True
        self._device.expire()

    async def _take(self, step: Step) -> bool:
        """Whether the machine answered, well or badly."""
        self._agenda.before_commands.pop(step, None)
        self._agenda.this_poll.pop(step, None)
        step.run_in(step.period)
        counters = self.station.machine.counters
        requests = counters.requests
        try:
            await step.run()
        except LinkDown:
            raise
        except Interrupted:
            self._agenda.soon(step)
            return False
        except (NoAnswer, WrongMachine) as error:
            if isinstance(error, NoAnswer):
                self._missed(step, error)
            self.station.lose(error)
            return False
        except (EuromapError, CommandError, StoreError) as error:
            if isinstance(error, BadFrame) and step.points and not step.failures:
                self._repeat(step, error)
            else:
                self._failed(step, error, quality_of(error))
        else:
            step.failures, step.ever_worked = 0, True
            self._faults.pop(step, None)
        finally:
            if step is self._question:
                self._keep_alive.run_in(KEEP_ALIVE_SECONDS)
        answered = counters.requests != requests  # else it had nothing to ask
        self.station.note_step(step, answered=answered)
        if answered:
            step.ever_answered, self._heard = True, now()
        return answered

    def _missed(self, step: Step, error: NoAnswer) -> None:
        essential = step in (self._question, self._agenda.steps[0])
        if isinstance(error, Unable) or not self.station.machine.master.link.is_open:
            step.retry()
            step.expire()
            if essential:
                self._expire()
        elif not essential:
            step.silences += 1
            if step.ignored:
                self._failed(step, error, Quality.BadNotSupported)

    def _repeat(self, step: Step, error: BadFrame) -> None:
        """One damaged answer is no reason to drop a value."""
        step.failures = 1
        self.station.machine.counters.retries += 1
        self._device.report(f"{step.name}: {error}")
        step.expire()
        self._agenda.at_once(step)

    def _failed(self, step: Step, error: Exception, quality: Quality) -> None:
        lacking = quality is Quality.BadNotSupported
        log_once = self._faults.setdefault(step, LogOnce(log, limit=1))
        log_once(
            logging.INFO if lacking else logging.WARNING,
            f"{self._device.name}: {step.name}: {error}",
        )
        step.rest() if lacking else step.retry()
        self._device.report(f"{step.name}: {error}")
        for point in step.points:
            point.fail(quality)
