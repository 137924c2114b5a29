"""Part 2's commands: job, target, production, counters and clock."""

from dataclasses import replace
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from euromap import BadFrame, NoAnswer
from euromap.e15 import telegrams as t
from euromap.e15.layout import Layout
from opcua_bridge.model import DataType, Quality
from opcua_bridge.model.command import ENGINEER, OPERATE, Argument, Caller, CommandError, Request
from opcua_bridge.model.kinds import machine
from opcua_bridge.protocols.base.errors import as_command_error
from opcua_bridge.protocols.euromap15.agenda import Step
from opcua_bridge.protocols.euromap15.netstal import Netstal
from opcua_bridge.protocols.euromap15.question import announce_request
from opcua_bridge.protocols.euromap15.readings import Readings
from opcua_bridge.protocols.euromap15.station import BY_CONFIG, BY_MACHINE, Station

_YEARS = range(1990, 2090)
"""The year goes as two digits."""

_JOB = tuple(
    replace(each, description="At most 12 characters", max_length=12)
    for each in machine.LOAD_JOB.inputs
)
_LOAD_JOB = replace(machine.LOAD_JOB, inputs=_JOB)
_COUNTERS = tuple(
    Argument(name, DataType.UInt64) for name in ("FinishedLots", "PartsInLot", "RejectParts")
)


class Control:
    def __init__(self, station: Station, readings: Readings, netstal: Netstal) -> None:
        self._station = station
        self._readings = readings
        self._netstal = netstal
        device = station.device
        _LOAD_JOB.add(device, self._load_job)
        machine.LOAD_TARGET.add(device, self._load_target)
        machine.SET_CLOCK.add(device, self._set_clock)
        machine.CONTROL_PRODUCTION.add(device, self._control)
        text = "Set the production counters (assumed layout)"
        device.add_command(
            "PresetCounters",
            self._preset,
            ENGINEER,
            _COUNTERS,
            description=text,
            title="Set counters",
        )
        if period := station.config.set_clock_every:
            step = Step("setting the clock", self._keep_clock, set_up=True, period=period)
            station.agenda.add(step)
            device.on_clock_step = lambda: station.agenda.in_this_poll(step)
            station.agenda.requests[t.SET_CLOCK.number] = Step(
                "setting the clock", self._serve_clock
            )

    async def _order(self, request: Request, layout: Layout, *then: Step, **values: Any) -> None:
        needs_encoding = any(isinstance(v, str) and not v.isascii() for v in values.values())
        if not needs_encoding:
            with as_command_error():
                self._station.machine.encode(layout, **values)
        async with self._station.command(request, *then):
            if needs_encoding:
                await self._netstal.query_encoding()
            await self._station.machine.order(layout, request, **values)

    async def _load_job(self, request: Request, job: str, part: str, data_set: str) -> None:
        await self._order(
            request,
            t.LOAD_JOB,
            *self._readings.settings,
            job_number=job,
            part_number=part,
            data_set_number=data_set,
        )

    async def _load_target(self, request: Request, lots: int, size: int) -> None:
        limit = self._station.profile.target_limit
        if limit and max(lots, size, lots * size) >= limit:
            raise CommandError(
                Quality.BadOutOfRange, f"lots, parts and their product must be below {limit}"
            )
        then = (self._readings.target, self._readings.production)
        await self._order(request, t.LOAD_TARGET, *then, lots=lots, parts_per_lot=size)

    async def _control(self, request: Request, command: int) -> None:
        if command not in list(machine.Control):
            raise CommandError(Quality.BadOutOfRange, f"the command is 0 to 3, not {command}")
        is_stop = command == machine.Control.stop
        async with self._station.command(request, self._readings.production, is_stop=is_stop):
            await self._station.machine.order(t.CONTROL, request, command=command)

    async def _preset(self, request: Request, lots: int, parts: int, rejects: int) -> None:
        self._station.check_assumed()
        driver, counters = self._station.machine, self._readings.counters
        layout = driver.layouts["preset_counters"]
        values = {"finished_lots": lots, "parts_in_lot": parts, "reject_parts": rejects}
        with as_command_error():
            driver.encode(layout, **values)
        async with self._station.command(request, counters):
            try:
                await driver.order(layout, request, **values)
            except (BadFrame, NoAnswer):  # it may have taken effect
                self._forget_parts()
                raise
            self._forget_parts()

    def _forget_parts(self) -> None:
        """The next count does not follow from the last, and its step is no cycle."""
        point = self._station.device.points[machine.PARTS_IN_LOT.path]
        point.fail(Quality.BadWaitingForInitialData)

    async def _set_clock(self, request: Request, time: datetime) -> None:
        await self._order(request, t.SET_CLOCK, **self._clock(time))

    async def _keep_clock(self) -> None:
        if not self._station.device.plant.clock.suspect:  # else `on_clock_step` follows
            await self._send_our_time(BY_CONFIG)

    async def _send_our_time(self, caller: Caller) -> None:
        async def work(request: Request) -> None:
            clock = self._clock(self._station.device.plant.clock.time_for_device())
            await self._station.machine.order(t.SET_CLOCK, request, **clock)

        await self._station.unasked("SetClock", OPERATE, caller, work)

    async def _serve_clock(self) -> None:
        served = False
        try:
            await self._send_our_time(BY_MACHINE)
            served = True
        finally:
            announce_request(self._station.device, "SetClock", "", served)

    def _clock(self, time: datetime) -> dict[str, Any]:
        if time.year not in _YEARS:
            raise CommandError(Quality.BadOutOfRange, f"the year is {_YEARS[0]} to {_YEARS[-1]}")
        zone = self._station.config.time_zone
        local = time.astimezone(ZoneInfo(zone) if zone else None)
        names = ("second", "minute", "hour", "day", "month")
        clock = {name: getattr(local, name) for name in names}
        return clock | {"weekday": local.isoweekday(), "year": local.year % 100}
