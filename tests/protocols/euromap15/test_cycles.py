"""The plant model's cycles of a machine, without a tag list and without the companion models."""

import time

import pytest

from euromap.e15 import SimulatedMachine
from opcua_bridge.model import Quality, Watcher
from tests.protocols.euromap15.support import ASSUMED, bridged
from tests.support.plant import eventually

pytestmark = pytest.mark.usefixtures("virtual_clock")


class Cycles(Watcher):
    def __init__(self, view):
        self.view, self.seen = view, []
        view.core.plant.watch(self)

    def cycle_finished(self, device, cycle):
        self.seen.append(cycle)

    async def after(self, shots=0):
        """The counter and the count of each cycle that these shots, within one poll, give."""
        self.seen.clear()
        for _ in range(shots):
            self.view.machine.cycle()
        await self.view.polled(4)
        return [(cycle.counter, cycle.count) for cycle in self.seen]


def idle(netstal=True, lacks=()):
    machine = SimulatedMachine(netstal=netstal)
    machine.lacks = set(lacks)
    machine.set("C303", 4)
    return machine


MACHINES = {
    "C325": {},
    "a Netstal without variables": {"lacks": [31]},
    "another make": {"netstal": False},
}


@pytest.mark.parametrize("make", MACHINES)
async def test_each_shot_is_counted_once_through_lots_an_outage_and_a_new_job(tmp_path, make):
    machine = idle(**MACHINES[make])
    machine.set("C310", 2)
    machine.set("C306", 10)
    async with bridged(tmp_path, machine, link={"timeout": 1}) as view:
        await view.shows("Job.CycleCounter", 0)
        cycles = Cycles(view)
        for number in range(1, 8):
            ended = time.time()
            assert await cycles.after(1) == [(number, 1)]
            assert cycles.seen[0].earliest <= ended <= cycles.seen[0].time
        assert await cycles.after(2) == [(9, 2)]

        machine.silent = True
        await eventually(lambda: not view.device.online)
        assert view.quality("Job.CycleCounter") is not Quality.Good
        machine.silent = False
        assert await cycles.after(3) == [(12, 3)]
        await view.shows("Job.CycleCounter", 12)

        machine.begin_job()
        assert await cycles.after() == []
        assert view["Job.CycleCounter"] == 0
        assert await cycles.after(1) == [(1, 1)]


async def test_a_preset_by_the_bridge_is_no_cycle_however_small(tmp_path):
    async with bridged(tmp_path, idle(netstal=False), **ASSUMED) as view:
        cycles = Cycles(view)
        await view.does("PresetCounters", 0, 8, 0)
        await view.polled()
        assert cycles.seen == []
        assert await cycles.after(1) == [(3, 1)]


async def test_the_part_counters_stand_in_while_the_machine_has_no_cycle_count(tmp_path):
    machine = idle()
    machine.set("C325", 100)
    async with bridged(tmp_path, machine) as view:
        cycles = Cycles(view)
        assert await cycles.after(1) == [(101, 1)]
        machine.set("C325", None)
        assert await cycles.after() == []
        machine.preset(0, 8, 0)
        assert await cycles.after() == [(102, 1)]
        machine.set("C325", 102)
        assert await cycles.after() == []
        assert await cycles.after(1) == [(103, 1)]


async def test_the_counter_takes_over_from_spc_and_no_cycle_comes_twice(tmp_path):
    async with bridged(tmp_path, idle(), spc=True, **ASSUMED) as view:
        cycles = Cycles(view)
        for number, (command, sampled) in enumerate([(3, True), (2, False), (3, True), (4, False)]):
            await view.does("Spc.Control", command)
            assert await cycles.after(1) == [(number + 1, 1)]
            assert ("MeltCushion" in [value.meaning for value in cycles.seen[0].values]) is sampled


async def test_a_sample_stands_for_the_cycles_that_were_not_sampled(tmp_path):
    async with bridged(tmp_path, idle(), spc={"interval": 2}, **ASSUMED) as view:
        cycles, seen = Cycles(view), []
        for _ in range(7):
            seen += await cycles.after(1)
        assert len(seen) < 7
        assert sum(count for _, count in seen) == seen[-1][0]
