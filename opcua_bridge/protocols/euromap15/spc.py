"""Part 5: process data of each sampled cycle, as events and as nodes."""

import math
import time
from functools import cache

from euromap.e15 import spc
from euromap.e15.profile import SpcParameter
from opcua_bridge.model import DataType, EventKind, PointSpec, Quality, Value
from opcua_bridge.model.command import ENGINEER, OPERATE, READ, Argument, CommandError, Request
from opcua_bridge.model.kinds import machine
from opcua_bridge.protocols.base.jobs import AT_ONCE
from opcua_bridge.protocols.euromap15.agenda import Step
from opcua_bridge.protocols.euromap15.config import SpcConfig
from opcua_bridge.protocols.euromap15.station import BY_CONFIG, Station

_CYCLE = machine.Meaning.cycle_counter
_SETUP = Argument("Setup", DataType.String, "The mode, then each group", array=True)


@cache
def _spec(name: str, parameter: SpcParameter) -> PointSpec:
    description = f"{parameter.description}, of the last sampled cycle".lstrip(", ")
    return PointSpec(DataType.Double, description, parameter.unit, meaning=name, assumed=True)


class Spc:
    def __init__(self, station: Station, config: SpcConfig) -> None:
        self._station = station
        self._machine = station.machine
        self._plan = config.plan(station.profile)
        self._last: list[dict[str, float | None]] = []
        device = station.device
        self._points = {
            name: device.add_point(machine.SAMPLED + name, _spec(name, station.profile.spc[name]))
            for name in self._plan.parameters
        }
        points = list(self._points.values())
        self._set_up = station.agenda.add(Step("setting up SPC", self._start, points, set_up=True))
        # Asked for slowly too: an announcement that is lost would stop the sampling for good.
        collect = Step("the SPC sample", self._collect, points, period=station.slow_poll)
        station.agenda.add(collect, self._machine.layouts["ask_sample"].number)
        self._running = False
        add = device.add_command
        machine.CONTROL_SAMPLING.add(device, self._control)
        add(
            "Spc.TakeSample",
            self._take,
            OPERATE,
            description="Begin a sample, with `on_request`",
            title="Take sample",
        )
        add(
            "Spc.ReadSetup", self._read, READ, (), (_SETUP,), description="What the machine samples"
        )

    async def _start(self) -> None:
        self._stop_trusting()
        await self._station.unasked("Spc.SetUp", ENGINEER, BY_CONFIG, self._apply)

    async def _apply(self, request: Request) -> None:
        self._stop_trusting()
        await spc.set_up(self._machine, self._plan, request)
        self._running = self._station.device.sampling = True

    def _stop_trusting(self) -> None:
        """The last sample is Good only while the machine confirms that there is no newer one."""
        self._running = self._station.device.sampling = False
        self._set_up.expire()

    async def _collect(self) -> None:
        if not self._running:  # the machine's groups are not ours: the names would be wrong
            return
        asked_at = time.time()
        sample = await spc.collect(self._machine, self._plan)
        if sample:
            lost = await spc.is_replaced(self._machine, self._plan)
        else:
            lost = await spc.is_forgotten(self._machine)
        if lost:
            self._stop_trusting()
            self._set_up.due = AT_ONCE
        elif sample and (sample != self._last or sample[0].get(_CYCLE) is None):
            self._last = sample
            for cycle in sample:
                self._show(cycle, asked_at)

    def _show(self, cycle: dict[str, float | None], at: float) -> None:
        for name, value in cycle.items():
            if value is None:
                self._points[name].fail(Quality.BadSensorFailure)
            else:
                self._points[name].set(value, at)
        count = cycle.get(_CYCLE)
        number = None if count is None or count < 0 else int(count)
        values = {name: value for name, value in cycle.items() if name != _CYCLE}
        self._station.device.emit(
            EventKind.SpcSample,
            "a sampled cycle" if number is None else f"cycle {number}",
            Cycle=number,
            Names=tuple(values),
            Values=tuple(math.nan if value is None else value for value in values.values()),
            Results=tuple(self._points[name].quality for name in values),
        )

    async def _control(self, request: Request, command: int) -> None:
        if command not in list(spc.Sampling):
            raise CommandError(Quality.BadOutOfRange, f"the command is 1 to 4, not {command}")
        async with self._station.command(request):
            if command == spc.Sampling.START:  # a stop has made the machine forget the selection
                await self._apply(request)
            else:
                await spc.control_sampling(self._machine, spc.Sampling(command), request)
                if command == spc.Sampling.STOP:
                    self._stop_trusting()
                elif command == spc.Sampling.SUSPEND:
                    self._station.device.sampling = False
                    self._set_up.expire()
                else:
                    self._station.device.sampling = self._running

    async def _take(self, request: Request) -> None:
        async with self._station.command(request):
            await self._machine.order(self._machine.layouts["take_sample"], request)

    async def _read(self, request: Request) -> tuple[Value]:
        async with self._station.command(request, reads_only=True):
            setup = await spc.read_setup(self._machine, request)
        return ([str(telegram) for telegram in setup],)
