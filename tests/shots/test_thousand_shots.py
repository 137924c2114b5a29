"""The real mirrors on a simulated machine and amplifier, checked against what those two did.

All runs on the virtual clock. So the amplifier's bus is in this process, in the worker's place.
"""

import asyncio
import math
import time
from collections import Counter, defaultdict
from itertools import chain
from random import Random

import pytest
import yaml

from euromap.e15 import SimulatedMachine, Simulator
from euromap.e75 import master, messages, objects
from euromap.e75.aborts import SdoAbort
from euromap.e75.pdo import Layout
from euromap.e75.simulator.device import Model, SimulatedAmplifier
from euromap.link import serve_tcp
from opcua_bridge.runtime.config import load_config
from opcua_bridge.runtime.core import background, open_core
from opcua_bridge.shots.service import Cells
from opcua_bridge.store.shots import Selection
from tests.shots.support import PEAK
from tests.support.plant import write_config

PERIOD, BLOCK = 0.05, 5


class Segment:
    """Stands for the worker process, and notes the samples of each machine cycle."""

    def __init__(self):
        self.device = SimulatedAmplifier(Model(channels=1))
        self.device.shoot(0, 1, 0)
        self.layout = Layout(chain(*self.device.input_pdos))
        self.outbox = asyncio.Queue()
        self.plugged = True
        self.cycle = None
        self.samples = defaultdict(list)

    async def start(self, module):
        return self

    def send(self, message):
        if isinstance(message, messages.Setup):
            self.outbox.put_nowait(messages.Opened(("amplifier",)))
            self.plug(True)
        elif isinstance(message, messages.Request):
            try:
                result = self.device.read(message.index, message.sub)
            except SdoAbort as abort:
                result = abort
            self.outbox.put_nowait(messages.Reply(result))

    async def receive(self):
        return await self.outbox.get()

    async def stop(self):
        return "stopped"

    def plug(self, plugged):
        self.plugged = plugged
        self.outbox.put_nowait(
            messages.Ready(1, self.layout) if plugged else messages.Lost(1, "cable")
        )

    async def run(self):
        numbers, images = [], []
        while True:
            number = int(time.monotonic() / PERIOD) + 1
            await asyncio.sleep(number * PERIOD - time.monotonic())
            numbers.append(number)
            images.append(self.device.sample(self.layout))
            value = self.device.number(objects.VALUE.key(1)) / 10
            self.samples[self.cycle].append(value)
            if not self.plugged:
                numbers, images = [], []
                self.outbox.put_nowait(messages.Tick({}))
            elif len(numbers) == BLOCK:
                self.outbox.put_nowait(messages.Batch(1, numbers, b"".join(images)))
                numbers, images = [], []


async def produce(machine, segment, shots, random):
    """The machine counts a cycle at its end. Now and then it stands, or purges without a count."""
    for _ in range(shots):
        if random.random() < 0.02:
            await asyncio.sleep(random.uniform(1, 12))
        purges = random.random() < 0.01
        for counted in [False] * purges + [True]:
            seconds = random.uniform(1.9, 2.1)
            segment.cycle = machine.count("C325") + 1 if counted else None
            segment.device.shoot(time.monotonic(), seconds, random.uniform(0.5, 1))
            await asyncio.sleep(seconds)
        machine.cycle()


async def disturb(machine, segment, step, random, done):
    while True:
        await asyncio.sleep(random.uniform(5, 25))
        fault = random.choice(["machine", "amplifier", "both", "slow", "step", "step"])
        done[fault] += 1
        if fault == "step" or random.random() < 0.3:
            step(random.choice([-3600, -7, -2, -0.6, 0.6, 2, 7, 3600]))
        machine.silent = fault in ("machine", "both")
        machine.delay = 0.3 if fault == "slow" else 0
        if fault in ("amplifier", "both"):
            segment.plug(False)
        await asyncio.sleep(random.choice([0.3, 1, 2, 3, 9]))
        machine.silent, machine.delay = False, 0
        if not segment.plugged:
            segment.plug(True)


@pytest.mark.timeout(300)
@pytest.mark.usefixtures("virtual_clock")
@pytest.mark.parametrize(("source", "shots"), [("counter", 1000), ("spc", 250)])
async def test_no_curve_is_on_the_wrong_cycle(tmp_path, monkeypatch, source, shots):
    machine, segment, random = SimulatedMachine(cycle_time=2.0), Segment(), Random(18)
    machine.set("C302", 10**8)
    wall, offset, faults = time.time, [0.0], Counter()
    with monkeypatch.context() as patch:
        patch.setattr(master, "Child", segment)
        patch.setattr(time, "time", lambda: wall() + offset[0])

        def step(seconds):
            offset[0] += seconds

        async with await serve_tcp(Simulator([machine]).handle) as host:
            config = load_config(write_config(tmp_path, settings(host.url, source)))
            async with open_core(config) as core, background(segment.run()):
                cells = Cells(config.shots, config.state, core.plant, core.state.catalog)
                await core.links.apply(config.links)
                await cells.apply(config.cells)
                async with background(cells.run()):
                    await asyncio.sleep(5)
                    async with background(disturb(machine, segment, step, Random(19), faults)):
                        await produce(machine, segment, shots, random)
                    machine.silent = False
                    await asyncio.sleep(40)
                    await produce(machine, segment, 1, Random(0))
                    await asyncio.sleep(10)
                records = await cells.file.page(Selection("cell"), 2 * shots, backward=False)
                curves = [await cells.file.curves("cell", record.number) for record in records]
                await cells.close()

    for record, found in zip(records, curves, strict=True):
        if record.cycle is not None and found:
            # No two shots have the same pressures. A sample that was lost is NaN.
            made, peak = segment.samples[record.cycle], record.by_name[PEAK]
            remaining = iter(made)
            assert all(sample in remaining for sample in found[0].samples if sample > 0), record
            assert math.isnan(peak) or peak == pytest.approx(max(made), rel=0.2), record
    cycles = [record.cycle for record in records if record.cycle is not None]
    assert cycles == sorted(set(cycles)) and cycles[-1] == shots + 1
    assert [record.number for record in records] == list(range(1, len(records) + 1))
    matches = Counter(record.match.value for record in records)
    accounted = len(records) + sum(record.missed for record in records)
    print(f"{shots} shots, {dict(faults)}: {dict(matches)}, {accounted} accounted for")
    assert shots < accounted < 1.03 * shots  # a purge is a shot too
    assert matches["Matched"] > 0.65 * shots
    assert matches["Ambiguous"] and matches["NoCurve"] and matches["NoCycle"]


def settings(url, source):
    machine = {"address": 1, "poll": 0.5}
    if source == "spc":
        machine |= {"writable": True, "assumed_layouts": True, "spc": True}
    shot = {"level": 10, "before": 0.1, "after": 0.2}
    links = {
        "hall": {"protocol": "euromap15", "url": url, "framing": "length16", "timeout": 0.5}
        | {"devices": {"imm": machine}},
        "cavity": {"protocol": "euromap75", "url": "ethercat://sim0", "cycle": PERIOD}
        | {"devices": {"amp": {"address": 1, "poll": 10, "shot": shot}}},
    }
    return yaml.safe_dump({"links": links, "cells": {"cell": {"machine": "imm", "devices": "amp"}}})
