"""A bridge's core on simulated machines, and a peer that is scripted in literal bytes."""

import asyncio
from collections import deque
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

import yaml

from euromap.e15 import Master, SimulatedMachine, Simulator
from euromap.link import Link, serve_tcp
from opcua_bridge.model import Quality, Watcher, execute, write
from tests.support.plant import ENGINEER, eventually, running_core

ASSUMED = {"writable": True, "assumed_layouts": True}
IDENTIFICATION = "01 101 13 011 ____2009018101 _ ______ELION-1750-530"


def wire(text):
    """A telegram as Netstal's manual prints it: blanks set fields apart, `_` is a blank."""
    return text.replace(" ", "").replace("_", " ").encode("cp1252")


def config(url, devices, **link):
    link = {"protocol": "euromap15", "url": url, "framing": "length16", "devices": devices} | link
    return yaml.safe_dump({"links": {"hall": link}})


@dataclass
class Events(Watcher):
    seen: list = field(default_factory=list)

    def event_raised(self, event):
        self.seen.append(event)

    def of(self, kind):
        return [event.fields for event in self.seen if event.kind is kind]


class View:
    """One device of a running core."""

    def __init__(self, core, name):
        self.core = core
        self.device = core.plant.devices[name]
        self.events = Events()
        core.plant.watch(self.events)

    def __getitem__(self, path):
        point = self.device.points.get(path)
        return point and point.value

    @property
    def station(self):
        return self.device.commands["LoadJob"].run.__self__._station

    def quality(self, path):
        point = self.device.points.get(path)
        return point and point.quality

    async def shows(self, path, value):
        await eventually(lambda: self[path] == value and self.quality(path) is Quality.Good)

    async def turns(self, path, quality):
        await eventually(lambda: self.quality(path) is quality)

    async def call(self, path, *inputs, caller=ENGINEER, timeout=20):
        return await execute(self.device.commands[path], inputs, caller, timeout)

    async def does(self, path, *inputs):
        outcome = await self.call(path, *inputs)
        assert outcome.quality is Quality.Good, outcome
        return outcome.outputs

    async def write(self, path, value, caller=ENGINEER):
        return await write(self.device.points[path], value, caller)

    async def settled(self):
        """Online, with all that follows a connection done."""
        await eventually(lambda: self.device.online and self.station.agenda.sleeper.is_asleep)

    async def polled(self, count=3):
        before = self.machine.asked.count(0)
        await eventually(lambda: self.machine.asked.count(0) >= before + count)

    async def transferred(self, direction, name):
        await self.does(f"DataSets.Start{direction}", name)
        await eventually(lambda: self["DataSets.State"] != "Running")
        return self["DataSets.State"]


@asynccontextmanager
async def bridged(directory, machine=None, *, link=None, settled=True, **device):
    """Yields the View of `imm`, with its `machine` and its `host`."""
    machine, link = machine or SimulatedMachine(), link or {}
    simulator = Simulator([machine], link.get("framing", "length16"))
    devices = {"imm": {"address": machine.address, "poll": 0.05, "slow_poll": 600} | device}
    async with (
        await serve_tcp(simulator.handle) as host,
        running_core(directory, config(host.url, devices, **link)) as core,
    ):
        view = View(core, "imm")
        view.machine, view.host = machine, host
        if settled:
            await view.settled()
        yield view


@asynccontextmanager
async def driven(machine, framing="length16", timeout=20):
    """Yields the driver's Machine for a simulated one."""
    async with (
        await serve_tcp(Simulator([machine], framing).handle) as host,
        Master(Link(host.url), framing, timeout) as master,
    ):
        yield master.machine(machine.address, allow_assumed=True, layouts=machine.layouts)


@asynccontextmanager
async def peer(answer):
    """Yields the URL of a `length16` peer. It uses none of our codec: `answer` takes and returns
    a telegram's bytes."""

    async def handle(reader, writer):
        while True:
            size = int.from_bytes(await reader.readexactly(2))
            if reply := answer(await reader.readexactly(size)):
                writer.write(len(reply).to_bytes(2) + reply)

    async with await serve_tcp(handle) as host:
        yield host.url


@asynccontextmanager
async def scripted(*exchanges):
    """Yields a Machine whose peer expects exactly these (command, answer) pairs."""
    heard, answers = [], [wire(answer) for _, answer in exchanges]

    def answer(telegram):
        heard.append(telegram)
        return answers.pop(0) if answers else b"01196"

    async with peer(answer) as url, Master(Link(url), "length16") as master, asyncio.timeout(20):
        yield master.machine(1)
    assert heard == [wire(command) for command, _ in exchanges]


@asynccontextmanager
async def mirrored(directory, answers, **device):
    """A bridge on a peer that has `answers`, and says 198 to all else. Its `sequence` is a list of
    exchanges that the next standard question begins."""
    heard, sequence = [], deque()
    standing = {"01 000": "01 100 000", "01 001": IDENTIFICATION} | answers
    standing = {wire(command): wire(answer) for command, answer in standing.items()}

    def answer(telegram):
        heard.append(telegram)
        if sequence and wire(sequence[0][0]) == telegram:
            return wire(sequence.popleft()[1])
        return standing.get(telegram, b"01198" + telegram[2:5])

    async def plays(*exchanges):
        start = len(heard)
        sequence.extend(exchanges)
        await eventually(lambda: not sequence)
        played = heard[heard.index(b"01000", start) :]
        assert played[: len(exchanges)] == [wire(command) for command, _ in exchanges]

    devices = {"imm": {"address": 1, "poll": 0.05} | device}
    async with peer(answer) as url, running_core(directory, config(url, devices)) as core:
        view = View(core, "imm")
        view.plays, view.heard, view.sequence, view.standing = plays, heard, sequence, standing
        await view.settled()
        yield view


def padded(text):
    """To the 45 bytes of Part 4."""
    return text + "_" * (45 - len(wire(text)))
