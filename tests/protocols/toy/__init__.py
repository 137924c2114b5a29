"""A machine protocol that exists only here: lines of text over TCP."""

import asyncio
from collections.abc import Mapping
from typing import Literal

from euromap import NoAnswer
from euromap.link import Link
from opcua_bridge.config.base import Name
from opcua_bridge.model import DataType, Kind, PointSpec
from opcua_bridge.model.kinds import machine
from opcua_bridge.protocols.base.config import DeviceConfig, StreamLinkConfig
from opcua_bridge.protocols.base.jobs import AT_ONCE, PeriodicJob, now
from opcua_bridge.protocols.base.mirror import Mirror, overdue_after
from opcua_bridge.protocols.base.protocol import Protocol
from opcua_bridge.protocols.base.scheduler import Scheduler

POLLED = {machine.JOB_NUMBER: str, machine.PRODUCTION: int, machine.MODE: int}


class ToyLink(StreamLinkConfig):
    protocol: Literal["toy"]
    devices: Mapping[Name, DeviceConfig]


class ToyMirror(Mirror):
    kind = Kind.machine

    def __init__(self, name, config, plant, state):
        super().__init__(name, config, plant, state)
        self.link, self.scheduler = Link(config.url, tap=self.link_state.tap), Scheduler()
        ((self.device, settings),) = zip(
            self.devices.values(), config.devices.values(), strict=True
        )
        self.polls = PeriodicJob(period=settings.poll, due=AT_ONCE)
        self.points = [
            each.add(self.device, max_age=overdue_after(settings.poll)) for each in POLLED
        ]
        machine.LOAD_JOB.add(self.device, lambda request, job, *_: self.order(request, "JOB", job))
        machine.LOAD_TARGET.add(
            self.device, lambda request, *target: self.order(request, "TARGET", *target)
        )
        machine.CONTROL_PRODUCTION.add(
            self.device, lambda request, n: self.order(request, "CONTROL", n)
        )
        self.device.add_point(
            "Variables.Stroke",
            PointSpec(DataType.Double),
            write=lambda request, value: self.order(request, "SET", value),
        ).set(0.0)

    async def ask(self, *words):
        self.link.send(" ".join(map(str, words)).encode() + b"\n")
        if answer := await self.link.receive(2):
            return answer.decode().split()
        self.link.drop_if_silent(0, "no answer")
        raise NoAnswer("no answer")

    async def order(self, request, *words):
        is_stop = words == ("CONTROL", machine.Control.stop)
        async with self.scheduler.command(self.device, request, is_stop=is_stop):
            await self.ask(*words)

    async def open(self):
        await self.link.open()

    async def serve(self):
        while True:
            if not self.polls.is_due:
                await asyncio.sleep(self.polls.due - now())
            self.polls.begin()
            async with self.scheduler.poll():
                try:
                    answer = await self.ask("STATUS")
                except NoAnswer:
                    self.link.raise_if_closed()
            self.device.go_online()
            for point, parse, text in zip(self.points, POLLED.values(), answer, strict=True):
                point.set(parse(text))

    async def close(self):
        await self.scheduler.close()
        await self.link.close()


PROTOCOL = Protocol("Toy", ToyLink, ToyMirror)
