"""Reading every parameter at its rate, in runs of up to 16 channels.

No message says which mnemonic exists on which channel. So the first pass asks for each on all, and
halves a run that is refused. What is left is joined into runs again.
"""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from euromap import Refused, Unsupported
from euromap.e17 import DeviceBusy
from euromap.e17.frames import RUN_LIMIT
from euromap.e17.records import Direction
from opcua_bridge.model import Point, Quality
from opcua_bridge.protocols.base.jobs import AT_ONCE, NEVER, PeriodicJob, first_due, now
from opcua_bridge.protocols.base.mirror import overdue_after
from opcua_bridge.protocols.euromap17.parameters import Parameters, Place
from opcua_bridge.protocols.euromap17.port import Port

_REJOIN_SECONDS = 600.0
_BUSY_PAUSE = 1.0
"""The least time between two tries of something that the device is too busy for."""
_ROUND_MARGIN = 1.5
_BUSY_SECONDS = 10.0
"""After so long of nothing but ENQ, an overdue value is given up."""


@dataclass(eq=False)
class Run(PeriodicJob):
    mnemonic: str
    channels: range
    tried: bool = False
    answered: bool = False
    silences: int = 0
    busy_since: float = math.inf

    @property
    def places(self) -> list[Place]:
        return [Place(self.mnemonic, channel) for channel in self.channels]


def runs_of(channels: Iterable[int]) -> Iterator[range]:
    """Channel 00 is the device itself, and stands alone."""
    run = range(0)
    for channel in sorted(channels):
        if run and run.start and channel == run.stop and len(run) < RUN_LIMIT:
            run = range(run.start, channel + 1)
        else:
            if run:
                yield run
            run = range(channel, channel + 1)
    if run:
        yield run


class Poller:
    def __init__(self, port: Port, parameters: Parameters, on_refusal: Callable[[], None]) -> None:
        """`on_refusal` is called when a parameter that used to be answered gets NAK."""
        self._on_refusal = on_refusal
        self._port = port
        self._parameters = parameters
        self._runs: list[Run] = []
        self._missing: deque[Place] = deque()
        self._searches, self._rejoins = PeriodicJob(), PeriodicJob()
        self.probing = False

    def plan(self) -> None:
        """Start afresh from the inventory."""
        parameters, inventory = self._parameters, self._parameters.inventory
        self._runs, self._missing = [], deque()
        expected: set[Place] = set()
        new: list[Run] = []
        for mnemonic in inventory.mnemonics:
            channels = inventory.places(mnemonic)
            if inventory.profile.parameter(mnemonic).access is not Direction.write:
                known = {at for at in channels if Place(mnemonic, at) in parameters.points}
                self._runs += (self._run(mnemonic, run) for run in runs_of(known))
                new += (self._run(mnemonic, run) for run in runs_of(set(channels) - known))
            elif mnemonic in inventory.named:
                for channel in channels:
                    parameters.fail(Place(mnemonic, channel), Quality.BadNotReadable)
            expected.update(Place(mnemonic, channel) for channel in channels)
        self._runs += new  # last: a device that returns shows first what it showed before
        for place in parameters.points.keys() - expected:
            parameters.fail(place, Quality.BadNotFound)
        self.probing = True
        self._searches.due = self._rejoins.due = NEVER

    def _run(self, mnemonic: str, channels: range) -> Run:
        return Run(
            mnemonic, channels, period=self._parameters.inventory.interval(mnemonic), due=AT_ONCE
        )

    def round_seconds(self) -> float:
        """The time in which the line can carry each read once, and the standard question.

        It is calculated, never measured: a slow host must not make old values look fresh.
        """
        bus, reads = self._port.bus, len(self._runs) + 1
        channels = sum(len(run.channels) for run in self._runs) + 1
        bus.turn_seconds[self._port.device] = bus.read_seconds(channels / reads)
        return reads * bus.rotation_seconds()

    @property
    def due(self) -> float:
        return first_due(self._searches, *self._runs)

    def hurry(self, mnemonic: str, channel: int = 0) -> None:
        """Read this next; channel 00 stands for all."""
        for run in self._runs:
            if run.mnemonic == mnemonic and (not channel or channel in run.channels):
                run.due = AT_ONCE
        if (place := Place(mnemonic, channel)) in self._missing:
            self._restore(place)

    async def step(self) -> None:
        """Do what is due first."""
        if self._searches.due <= self.due:
            await self._search()
        else:
            await self._read(min(self._runs, key=lambda run: run.due))
        if self.probing and all(run.tried for run in self._runs):
            self._end_first_pass()
        elif self._rejoins.is_due:
            self._rejoin()

    async def _read(self, run: Run) -> None:
        port, parameters = self._port, self._parameters
        round_seconds = self.round_seconds()
        # On a line with more to read than time, a value is not overdue for waiting its turn.
        max_age = max(overdue_after(run.period), run.period + _ROUND_MARGIN * round_seconds)
        run.begin()
        tries = 1 if run.silences > 1 else None if run.tried or port.master.troubled else 2
        try:
            async with port.poll(tries) as patience:
                fields = await port.master.read_fields(
                    port.address,
                    run.mnemonic,
                    run.channels[0],
                    len(run.channels),
                    patience=patience,
                )
                for place, field in zip(run.places, fields, strict=True):
                    parameters.show(place, field, port.asked_at, max_age)
            run.silences, run.answered, run.busy_since = 0, True, math.inf
        except Refused:
            if run.answered:  # once more first: one byte is too little to take a value away
                run.answered, run.due = False, AT_ONCE
                self._on_refusal()
            else:
                self._split(run)
        except DeviceBusy as error:
            self._busy(run, error)
        except Unsupported as error:
            self._unanswered(run, error)
        run.tried = True

    def _split(self, run: Run) -> None:
        self._runs.remove(run)
        if half := len(run.channels) // 2:
            # Behind what is due already: a long search must not let the other values age.
            for channels in (run.channels[:half], run.channels[half:]):
                self._runs.append(self._run(run.mnemonic, channels))
                self._runs[-1].due = now()
            return
        (place,) = run.places
        if place in self._parameters.points:
            self._parameters.fail(place, Quality.BadNotFound)
        self._missing.append(place)
        if not self.probing:
            self._searches.due = min(self._searches.due, self._next_search())

    def _points(self, run: Run) -> Iterator[Point]:
        for place in self._parameters.points.keys() & run.places:
            yield from self._parameters.family(place)

    def _busy(self, run: Run, error: DeviceBusy) -> None:
        self._port.device.report(str(error))
        run.busy_since = min(run.busy_since, now())
        # Each try keeps the device's other reads waiting, so the pause grows.
        run.due = now() + min(max(now() - run.busy_since, _BUSY_PAUSE), _BUSY_SECONDS)
        if now() - run.busy_since > _BUSY_SECONDS:
            for point in self._points(run):
                if point.quality is not Quality.Good:
                    point.lose()

    def _unanswered(self, run: Run, error: Unsupported) -> None:
        run.silences += 1
        self._port.device.report(str(error))
        for point in self._points(run):
            point.lose() if run.silences > 1 else point.expire()
        for other in self._runs:
            if not other.tried:  # these may cost a time-out each too: what is due goes first
                other.due = max(other.due, now())
        if run.silences > 1 or not (run.tried or self._port.master.troubled):
            # Each try costs the line a time-out, so such runs share one try a `slow_poll`.
            run.silences = max(run.silences, 2)
            silent = sum(other.silences > 1 for other in self._runs)
            run.due = now() + silent * (self._next_search() - now())

    def _next_search(self) -> float:
        return now() + self._parameters.inventory.slow_interval

    async def _search(self) -> None:
        """A refusal may pass. Try again one place that has a point, and one that never had."""
        self._searches.due = self._next_search() if self._missing else math.inf
        first = {place in self._parameters.points: place for place in reversed(self._missing)}
        for place in first.values():
            if place not in self._missing:  # hurried meanwhile
                continue
            run = self._restore(place)
            await self._read(run)
            if run in self._runs and not run.silences:
                self._searches.due = now()  # its neighbours may be back too
                self._rejoins.due = min(self._rejoins.due, self._next_search())

    def _restore(self, place: Place) -> Run:
        self._missing.remove(place)
        self._runs.append(self._run(place.mnemonic, range(place.channel, place.channel + 1)))
        return self._runs[-1]

    def _end_first_pass(self) -> None:
        self.probing = False
        parameters, inventory = self._parameters, self._parameters.inventory
        shown = {place.mnemonic for place in parameters.points}
        for mnemonic in inventory.named:
            if mnemonic not in shown and Place(mnemonic) in self._missing:
                parameters.fail(Place(mnemonic), Quality.BadNotFound)
        self._searches.due = self._next_search()
        self._rejoin()

    def _rejoin(self) -> None:
        self._rejoins.run_in(_REJOIN_SECONDS)
        order = {key: at for at, key in enumerate(self._parameters.inventory.mnemonics)}
        answered = sorted(
            (r for r in self._runs if not r.silences), key=lambda r: order[r.mnemonic]
        )
        self._runs = [run for run in self._runs if run.silences]
        for mnemonic, group in itertools.groupby(answered, lambda run: run.mnemonic):
            parts = list(group)
            for channels in runs_of(channel for part in parts for channel in part.channels):
                run = self._run(mnemonic, channels)
                run.due = min(part.due for part in parts)
                run.tried = run.answered = True
                self._runs.append(run)
