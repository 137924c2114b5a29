"""One amplifier: its discovery, polls, cycles and commands.

Samples come by themselves, while their unit and digits come by SDO. So whenever those are in doubt
(at the start, and around a write) the samples wait, and are scaled once they are known again.
"""

import math
import time
from collections import deque
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial

from euromap import Busy, EuromapError, LinkDown, NumberOutOfRange
from euromap.e75 import Amplifier, Cycles, Emergency, Lost, Master, Ready, StateChanged, objects
from euromap.e75.master import Notice
from euromap.e75.objects import Object
from opcua_bridge.model import ENGINEER, READ, CommandError, Device, Quality, Request
from opcua_bridge.model.kinds.amplifier import LEAD, TAIL
from opcua_bridge.protocols.base.errors import offline_error
from opcua_bridge.protocols.base.jobs import Sleeper
from opcua_bridge.protocols.base.mirror import overdue_after
from opcua_bridge.protocols.base.scheduler import Scheduler
from opcua_bridge.protocols.euromap75 import nodes, rounds
from opcua_bridge.protocols.euromap75.channel import ChannelMirror
from opcua_bridge.protocols.euromap75.config import ChannelConfig, E75Device, E75Link
from opcua_bridge.protocols.euromap75.curves import Curves, Trigger, trigger_of
from opcua_bridge.protocols.euromap75.health import Health
from opcua_bridge.protocols.euromap75.identity import Identity, WrongDevice
from opcua_bridge.protocols.euromap75.status import abort_as_command_error

_HELD_SECONDS = 15.0
_REST_TIMEOUTS = 2
"""After a failed poll the others have the service channel for so many time-outs."""


@dataclass(eq=False, repr=False)
class AmplifierMirror:
    device: Device
    _config: E75Device
    _link: E75Link
    _master: Master
    _scheduler: Scheduler
    _sleeper: Sleeper

    def __post_init__(self) -> None:
        self._profile = self._config.profile.build()
        self._max_age = overdue_after(max(self._config.poll, self._link.block, self._link.period))
        self._amplifier = Amplifier(self._master, self._config.address)
        self._health = Health(self.device, self._amplifier, self._max_age)
        self._channels: dict[int, ChannelMirror] = {}
        self._curves: dict[int, Curves] = {}
        self._identity = Identity(self.device, self._amplifier, rounds.DESCRIPTION_MAX_AGE)
        self._discovery = rounds.Round(math.inf, lambda: [self._identify])
        self._polls = rounds.Round(self._config.poll, self._plan_polls)
        self._descriptions = rounds.Round(rounds.DESCRIPTION_SECONDS, self._plan_descriptions)
        serial_numbers = rounds.Round(
            rounds.SERIAL_NUMBER_SECONDS, lambda: [self._check_serial_number]
        )
        self._rounds = (self._polls, self._descriptions, serial_numbers)
        """They run once the discovery is over."""
        self._connection = 0
        """It changes whenever the device comes or goes."""
        self._known = False
        self._in_doubt: set[int] = set()
        self._held: deque[Cycles] = deque(maxlen=round(_HELD_SECONDS / self._link.block))
        self._value_at = 0.0
        self._last_cycle: int | None = None
        self._taken = self._missed = 0
        self._taken_point = self.device.add_point("Diagnostics.Cycles", nodes.CYCLES, max_age=None)
        self._missed_point = self.device.add_point(
            "Diagnostics.MissedCycles", nodes.MISSED_CYCLES, max_age=None
        )
        self._show_cycle_counts()
        self._add_commands()

    def _add_commands(self) -> None:
        add, where = self.device.add_command, (nodes.INDEX, nodes.SUB_INDEX)
        add("SdoRead", self._sdo_read, READ, where, (nodes.DATA,), description="Read any object")
        inputs = (*where, nodes.DATA)
        add("SdoWrite", self._sdo_write, ENGINEER, inputs, description="Write any object")
        for name, item in (("Reset", objects.ALARM_RESET), ("Snapshot", objects.ALARM_SNAPSHOT)):
            description = f"Pulse the {item.name} ({item.index:04X}h)"
            pulse, title = partial(self._pulse, item), f"{name} alarm block"
            add(f"AlarmBlock.{name}", pulse, ENGINEER, description=description, title=title)

    def hear(self, notice: Notice) -> None:
        match notice:
            case Cycles():
                self._held.append(notice)
                self._release()
            case Ready():
                self._rediscover()
                self._sleeper.wake()
            case Lost(_, cause):
                self.stop()
                self._go_offline(cause)
            case StateChanged():
                self._health.take_state(notice)
            case Emergency():
                self._health.show_emergency(notice)

    @property
    def due(self) -> float:
        """When `step` wants its next turn."""
        return self._next_round().due

    def _next_round(self) -> rounds.Round:
        return min(self._rounds, key=lambda each: each.due) if self._known else self._discovery

    def stop(self) -> None:
        self._rediscover(math.inf)

    def _rediscover(self, wait: float = 0.0) -> None:
        self._connection += 1
        self._known = False
        self._held.clear()
        self._discovery.restart(wait)

    async def step(self) -> None:
        """Do a few SDOs of the discovery or of a round of polls. Commands go between steps."""
        connection, current = self._connection, self._next_round()
        rest = _REST_TIMEOUTS * self._link.timeout
        try:
            await current.step()
        except EuromapError as error:
            self._master.check()
            if connection != self._connection:
                pass  # the error is about a device that has gone
            elif self._known and not isinstance(error, WrongDevice):
                current.restart(rest)
                self.device.report(str(error))
            else:
                self._rediscover(rest)
                self._go_offline(str(error))
        if self._config.address not in self._master.inputs:  # lost while it was read
            self.device.expire()

    def _go_offline(self, cause: str) -> None:
        self.device.go_offline(cause)
        self.device.expire()  # what a discovery has read while it was offline already
        self._scheduler.drop(self.device)

    def _plan_polls(self) -> list[rounds.Step]:
        numbers = sorted(self._channels, key=lambda number: number not in self._in_doubt)
        return [*(partial(self._refresh, number) for number in numbers), self._health.poll]

    def _plan_descriptions(self) -> list[rounds.Step]:
        return [self._check_identity, *(each.describe for each in self._channels.values())]

    async def _check_serial_number(self) -> None:
        if await self._identity.has_new_serial_number():
            self._start_over()

    async def _check_identity(self) -> None:
        if await self._identity.is_of_a_new_kind():
            self._start_over()
            return
        asked = time.time()
        count = await self._amplifier.count_channels()
        if count > len(self._channels):
            self._rediscover()
        elif count or not self._channels:
            self._amplifier.channels = count
            self._show_shape(asked)

    def _start_over(self) -> None:
        """Another device answers, and the bus has not noticed."""
        self.device.forget_readings()
        self._rediscover()

    def _show_shape(self, at: float) -> None:
        amplifier = self._amplifier
        self._identity.show("Channels", amplifier.channels, at)
        if amplifier.channels and not amplifier.own_sources:
            self._identity.show("Edition", str(amplifier.edition), at)
        else:
            self.device.points["Identification.Edition"].fail(Quality.BadNotFound, at)

    async def _identify(self) -> None:
        amplifier, asked = self._amplifier, time.time()
        self._master.bind_writes(self._config.address)
        await amplifier.find_channels()
        await self._identity.has_new_serial_number()
        await self._identity.is_of_a_new_kind()
        self._show_shape(asked)
        for number in [number for number in self._channels if number > amplifier.channels]:
            del self._channels[number], self._curves[number]
        self._discovery.extend(partial(self._discover, n + 1) for n in range(amplifier.channels))
        self._discovery.extend([self._health.poll, self._go_online])

    async def _discover(self, number: int) -> None:
        channel = self._channels.get(number) or ChannelMirror(
            self.device,
            self._amplifier,
            number,
            self._config.channels.get(number, ChannelConfig()),
            self._profile,
            self._max_age,
            self._set,
        )
        await channel.discover()
        if number not in self._channels:
            self._channels[number] = channel
            self._curves[number] = Curves(channel, self._config.shot, self._link.period)
        self._curves[number].define()
        self.device.remember(**{LEAD: self._config.shot.before, TAIL: self._config.shot.after})
        await channel.poll_unmapped()

    async def _go_online(self) -> None:
        wanted = {path for channel in self._channels.values() for path in channel.paths}
        for path in sorted(self.device.points.keys() - wanted, reverse=True):
            if path.startswith("Channels."):
                self.device.remove_point(path)
        keys = {key for each in self._channels.values() for key, _ in each.alarm_bits.values()}
        for key in [key for key in self.device.alarms if key.startswith("Channel")]:
            if key not in keys:  # its channel or its bit is gone, so nothing else would end it
                self.device.clear_alarm(key)
        self._known, self._value_at = True, 0.0
        self._in_doubt.clear()
        for each in self._rounds:
            each.restart(each.period)
        self.device.go_online()
        self._health.explain_state()
        self._release()

    async def _refresh(self, number: int) -> None:
        await self._channels[number].refresh()
        self._in_doubt.discard(number)
        self._release()

    def _release(self) -> None:
        while self._held and self._known and not self._in_doubt:
            self._take(self._held.popleft())

    def _take(self, cycles: Cycles) -> None:
        first, last = cycles.numbers[0], cycles.numbers[-1]
        since = first - 1 if self._last_cycle is None else self._last_cycle
        missed = max(0, last - since - len(cycles.numbers))
        self._last_cycle = last
        self._taken += len(cycles.numbers)
        self._missed += missed
        self._show_cycle_counts()
        start = cycles.start
        end = start + (last - first) * cycles.period
        # Half a block early, or a poll as long as a block would get only every other one.
        if due := last * cycles.period >= self._value_at:
            self._value_at = last * cycles.period + self._config.poll - self._link.block / 2
        self._health.take(cycles, end)
        runs = {n: each.take(cycles, end, value_is_due=due) for n, each in self._channels.items()}
        shot = self._config.shot
        triggers: dict[int, Trigger | None] = {}
        for number, curves in self._curves.items():
            by = shot.channel or number
            if by not in triggers:
                triggers[by] = trigger_of(shot, cycles, self._channels.get(by), runs.get(by))
            curves.take(cycles, start, missed, runs[number], triggers[by])

    def _show_cycle_counts(self) -> None:
        self._taken_point.set(self._taken)
        self._missed_point.set(self._missed)

    async def _sdo_read(self, request: Request, index: int, sub: int) -> tuple[bytes]:
        async with self._scheduler.command(self.device, request):
            with abort_as_command_error():
                return (await self._master.read(self._config.address, index, sub, request),)

    async def _sdo_write(self, request: Request, index: int, sub: int, data: bytes) -> None:
        async with self._writing(request):
            # Below the profile's area an object may change anything: 1011h restores defaults.
            of_channel = index >= 0x6000 and sub in self._channels
            async with self._changing([sub] if of_channel else self._channels):
                await self._master.write(self._config.address, index, sub, data, request)
            self._descriptions.restart()

    async def _pulse(self, item: Object, request: Request) -> None:
        async with self._writing(request):
            if not self._channels:
                raise CommandError(Quality.BadNotFound, "the device is no EUROMAP 75 amplifier")
            await self._amplifier.set(item, 0, 1, request)

    async def _set(
        self, number: int, item: Object, bit: int | None, request: Request, value: int
    ) -> None:
        async with self._writing(request):
            if bit is not None:
                value = await self._present(item, number) & ~(1 << bit) | value << bit
            async with self._changing([number]):
                await self._amplifier.set(item, number, value, request)

    @asynccontextmanager
    async def _writing(self, request: Request) -> AsyncIterator[None]:
        async with self._scheduler.command(self.device, request):
            await self._confirm_device(request)
            with abort_as_command_error():
                yield
        self._sleeper.wake()  # a write can make polls due

    async def _confirm_device(self, request: Request) -> None:
        """Just before a write: raise CommandError unless the device is the one that we know."""
        try:
            if self._known:
                await self._check_serial_number()
        except WrongDevice as error:
            self._rediscover()
            self._go_offline(str(error))
        except EuromapError as error:
            message = f"its serial number cannot be read ({error}); nothing was sent"
            raise CommandError(Quality.BadNoCommunication, message) from None
        while not self._known and self.device.online and request.remaining():
            try:
                await self.step()
            except LinkDown as error:
                raise CommandError(
                    Quality.BadNoCommunication, f"{error}; nothing was sent"
                ) from None
        if not self.device.online:
            raise offline_error(self.device)

    async def _present(self, item: Object, number: int) -> int:
        word = await self._amplifier.number(item, number)
        if isinstance(word, Exception):
            raise word
        return word

    @asynccontextmanager
    async def _changing(self, channels: Iterable[int]) -> AsyncIterator[None]:
        """Around a write: hold the samples, and read back what the device has made of it."""
        numbers = set(channels)
        if not numbers <= self._channels.keys():
            raise CommandError(Quality.BadNotFound, "the device no longer has this channel")
        added = numbers - self._in_doubt
        self._in_doubt |= numbers
        try:
            with abort_as_command_error():
                yield
        except (CommandError, Busy, LinkDown, NumberOutOfRange):  # it changed nothing
            self._in_doubt -= added
            raise
        else:
            with suppress(EuromapError):
                for number in numbers:
                    await self._refresh(number)
        finally:
            for number in numbers & self._in_doubt:
                self._channels[number].doubt()
            if self._in_doubt and self._known:
                self._polls.restart()
