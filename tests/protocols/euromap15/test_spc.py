"""Part 5, from the wire to events."""

import math

import pytest

from euromap.e15 import SimulatedMachine, spc
from euromap.e15.simulator.machine import Sampler
from opcua_bridge.model import EventKind, Quality
from tests.protocols.euromap15.support import ASSUMED, bridged
from tests.support.plant import eventually

pytestmark = pytest.mark.usefixtures("virtual_clock")


def slow_machine():
    """It cycles only when the test says so."""
    return SimulatedMachine(producing=True, cycle_time=900)


async def samples(imm, count):
    await eventually(lambda: len(imm.events.of(EventKind.SpcSample)) >= count)
    return imm.events.of(EventKind.SpcSample)


async def test_each_sampled_cycle_is_one_event_and_a_missing_value_is_no_zero(tmp_path):
    async with bridged(tmp_path, slow_machine(), spc={"sample_size": 3}, **ASSUMED) as imm:
        imm.machine.missing = {8}
        for _ in range(3):
            imm.machine.cycle()
        found = await samples(imm, 3)
        assert [sample["Cycle"] for sample in found] == [1, 2, 3]
        values = dict(zip(found[2]["Names"], found[2]["Values"], strict=True))
        results = dict(zip(found[2]["Names"], found[2]["Results"], strict=True))
        assert math.isnan(values.pop("MeltCushion"))
        assert results.pop("MeltCushion") is Quality.BadSensorFailure
        assert (len(values), set(results.values())) == (8, {Quality.Good})
        assert 0.4 < values["InjectionTime"] == imm["Spc.InjectionTime"] < 0.44
        assert imm.quality("Spc.MeltCushion") is Quality.BadSensorFailure


async def test_a_counter_joins_its_two_halves(tmp_path):
    machine = slow_machine()
    machine.set("C325", 12_345_677)
    async with bridged(tmp_path, machine, spc={"parameters": "CycleCounter"}, **ASSUMED) as imm:
        machine.cycle()
        assert (await samples(imm, 1))[0]["Cycle"] == 12_345_678


def test_a_half_that_is_negative_or_a_fraction_makes_no_counter():
    halves = (["    12", "     7"], ["    -1", "     7"], ["    12", "   7.5"])
    assert [spc._join(texts, 6) for texts in halves] == [12_000_007, None, None]


async def test_sampling_is_set_up_again_after_the_machine_was_off(tmp_path):
    async with bridged(tmp_path, slow_machine(), spc=True, **ASSUMED) as imm:
        imm.machine.power_cycle()
        await eventually(lambda: imm.machine.sampler.running)
        imm.machine.cycle()
        assert len(await samples(imm, 1)) == 1


async def test_a_sample_whose_announcement_is_lost_is_collected_all_the_same(tmp_path):
    async with bridged(tmp_path, slow_machine(), spc=True, slow_poll=0.2, **ASSUMED) as imm:
        imm.machine.cycle()
        for pending in imm.machine.announcements.values():
            pending.clear()
        assert len(await samples(imm, 1)) == 1


async def test_sampling_on_request_and_its_control(tmp_path):
    spc = {"on_request": True, "parameters": ["CycleTime", "CycleCounter"]}
    async with bridged(tmp_path, slow_machine(), spc=spc, **ASSUMED) as imm:
        imm.machine.cycle()
        await imm.does("Spc.TakeSample")
        imm.machine.cycle()
        assert [sample["Cycle"] for sample in await samples(imm, 1)] == [2]
        await imm.does("Spc.Control", 2)
        assert (await imm.call("Spc.TakeSample")).quality is Quality.BadRequestNotAllowed
        await imm.does("Spc.Control", 4)
        assert await imm.does("Spc.ReadSetup") == ([],)
        await imm.does("Spc.Control", 1)
        (setup,) = await imm.does("Spc.ReadSetup")
        assert "parameters=[6, 94, 95]" in setup[1]


async def test_without_the_option_only_the_spc_nodes_are_lost(tmp_path):
    machine = slow_machine()
    machine.lacks = set(range(200, 208))
    async with bridged(tmp_path, machine, spc=True, slow_poll=0.05, **ASSUMED) as imm:
        await imm.polled(5)
        assert imm.quality("Spc.CycleTime") is Quality.BadNotSupported
        assert [number for number in machine.asked if number in machine.lacks] == [202]


async def test_sampling_that_the_machine_forgot_without_a_word_is_set_up_again(tmp_path):
    async with bridged(tmp_path, slow_machine(), spc=True, slow_poll=0.1, **ASSUMED) as imm:
        imm.machine.sampler = Sampler()
        await eventually(lambda: imm.machine.sampler.running)


async def test_a_sample_of_another_computers_parameters_is_not_shown_under_our_names(tmp_path):
    async with bridged(tmp_path, slow_machine(), spc={"parameters": "CycleTime"}, **ASSUMED) as imm:
        imm.machine.sampler.groups[1] = (4,)
        imm.machine.cycle()
        await eventually(lambda: imm.machine.sampler.groups.get(1) == (6,))
        await imm.settled()
        imm.machine.cycle()
        assert [sample["Values"][0] > 800 for sample in await samples(imm, 1)] == [True]


async def test_the_last_sample_is_not_good_once_the_sampling_has_stopped(tmp_path):
    async with bridged(tmp_path, slow_machine(), spc=True, **ASSUMED) as imm:
        imm.machine.cycle()
        await imm.turns("Spc.CycleTime", Quality.Good)
        await imm.does("Spc.Control", 4)
        assert imm.quality("Spc.CycleTime") is Quality.UncertainNoCommunicationLastUsableValue
