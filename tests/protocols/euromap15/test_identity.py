"""Machines that swap their ports."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from euromap.e15 import SimulatedMachine, Simulator
from euromap.link import serve_pty, serve_tcp
from opcua_bridge.model import Quality
from tests.protocols.euromap15.support import (
    ASSUMED,
    IDENTIFICATION,
    View,
    bridged,
    config,
    mirrored,
)
from tests.support.plant import eventually, running_core

pytestmark = pytest.mark.usefixtures("virtual_clock")

OTHER = "2011000042       ELION-1750-530"


def replaced(imm):
    alarm = imm.device.alarms.get("Replaced")
    return alarm and alarm.active and alarm.message


@asynccontextmanager
async def swappable(directory, **device):
    """Yields the View, with `ours`, `other`, and `plug` to put one of them at the port."""
    ours, other = SimulatedMachine(), SimulatedMachine()
    other.machine_code = OTHER
    other.set("C312", "THEIRS")
    simulator = Simulator([ours])
    devices = {"imm": {"address": 1, "poll": 0.05, "writable": True} | device}
    async with (
        await serve_tcp(simulator.handle) as host,
        running_core(directory, config(host.url, devices)) as core,
    ):

        async def plug(machine):
            simulator.machines[1] = machine
            await host.cut()

        imm = View(core, "imm")
        imm.ours, imm.other, imm.plug = ours, other, plug
        await imm.settled()
        yield imm


async def test_another_serial_number_after_a_reconnect_is_logged_and_raises_an_alarm(
    tmp_path, caplog
):
    async with swappable(tmp_path) as imm:
        await imm.plug(imm.other)
        await imm.shows("Job.JobNumber", "THEIRS")
        assert "'2009018101', and is now '2011000042'" in replaced(imm)
        assert replaced(imm) in caplog.text


async def test_a_pinned_machine_is_offline_while_another_has_its_port(tmp_path):
    async with swappable(tmp_path, serial_number="2009018101") as imm:
        await imm.plug(imm.other)
        await eventually(lambda: len(imm.other.asked) > 3)
        assert (await imm.call("LoadJob", "J", "", "")).quality is Quality.BadNoCommunication
        assert "2011000042" in imm["Diagnostics.LastError"]
        assert (set(imm.other.asked), imm["Job.JobNumber"]) == ({1}, None)
        await imm.plug(imm.ours)
        await imm.shows("Job.JobNumber", "")
        await imm.does("LoadJob", "J", "", "")


@pytest.mark.parametrize(
    ("settings", "refusal"),
    [({}, Quality.BadInvalidState), ({"serial_number": "2009018101"}, Quality.BadNoCommunication)],
    ids=["free", "pinned"],
)
async def test_a_swap_behind_a_connection_that_stays_is_noticed_before_a_command(
    tmp_path, settings, refusal
):
    async with bridged(tmp_path, writable=True, poll=600, **settings) as imm:
        imm.machine.machine_code = OTHER
        assert (await imm.call("LoadJob", "J", "", "")).quality is refusal
        assert replaced(imm)
        assert not imm.machine.taken


async def test_a_data_set_is_not_loaded_into_another_machine(tmp_path):
    async with bridged(tmp_path, poll=600, **ASSUMED) as imm:
        await imm.does("DataSets.Put", "A", b"S031=1")
        imm.machine.machine_code = OTHER
        assert await imm.transferred("Download", "A") == "Failed"
        assert not imm.machine.taken


@pytest.mark.parametrize("change", [{"manufacturer": 5}, {"machine_code": "ES 330/80"}])
async def test_another_manufacturer_or_model_is_noticed_without_a_serial_number(tmp_path, change):
    async with bridged(tmp_path, SimulatedMachine(netstal=False), slow_poll=0.1) as imm:
        vars(imm.machine).update(change)
        await eventually(lambda: replaced(imm))
        await imm.shows("Identification.MachineCode", imm.machine.machine_code)
        await imm.shows("Identification.ManufacturerCode", imm.machine.manufacturer)


async def test_a_swap_while_the_bridge_was_off_raises_the_alarm_too(tmp_path):
    machine = SimulatedMachine(netstal=False)
    for code, alarm in (("A", False), ("A", False), ("B", True)):
        machine.machine_code = code
        async with bridged(tmp_path, machine) as imm:
            assert bool(replaced(imm)) == alarm


async def test_another_make_is_pinned_by_its_machine_code(tmp_path):
    machine = SimulatedMachine(netstal=False)
    machine.machine_code = "ES 200/45 No 17"
    async with bridged(tmp_path, machine, serial_number="ES 200/45 No 17", slow_poll=0.1) as imm:
        machine.machine_code = "ES 200/45 No 18"
        await imm.shows("Diagnostics.Online", False)


async def test_a_pinned_machine_that_does_not_identify_itself_stays_offline(tmp_path):
    machine = SimulatedMachine()
    machine.lacks = {1}
    async with bridged(tmp_path, machine, serial_number="2009018101", settled=False) as imm:
        await eventually(lambda: len(machine.asked) > 2)
        assert (imm.device.online, set(machine.asked)) == (False, {1})
        assert "no serial number" in imm["Diagnostics.LastError"]


async def test_one_spoilt_identification_is_no_other_machine(tmp_path):
    async with bridged(tmp_path, writable=True, serial_number="2009018101") as imm:
        imm.machine.inject("garble", on=1)
        await imm.does("LoadJob", "J", "", "")
        assert not imm.machine.faults
        assert not imm.device.alarms


async def test_the_serial_number_is_found_by_its_place_whatever_the_models_padding(tmp_path):
    answer = IDENTIFICATION.replace("______ELION-1750-530", "ELION-1750-530______")
    async with mirrored(tmp_path, {"01 001": answer}) as imm:
        found = imm["Identification.SerialNumber"], imm["Identification.Model"]
        assert found == ("2009018101", "ELION-1750-530")


async def test_a_stop_passes_a_command_that_is_still_checking_the_identity(tmp_path):
    async with bridged(tmp_path, writable=True) as imm:
        imm.machine.inject("late", on=1, delay=1.0)
        target = asyncio.create_task(imm.does("LoadTarget", 1, 5))
        await eventually(lambda: not imm.machine.faults)
        await asyncio.gather(imm.does("ControlProduction", 0), target)
        assert [taken.number for taken in imm.machine.taken] == [7, 4]


async def test_a_command_is_not_sent_after_the_stop_that_passed_it_went_unanswered(tmp_path):
    # A serial line, which is not reopened after a timeout as a connection is.
    machine = SimulatedMachine()
    devices = {"imm": {"address": 1, "poll": 600, "writable": True}}
    async with (
        await serve_pty(Simulator([machine]).handle) as host,
        running_core(tmp_path, config(host.url, devices, timeout=1.5, parity="none")) as core,
    ):
        imm = View(core, "imm")
        await imm.settled()
        machine.inject("late", on=1, delay=0.7)
        target = asyncio.create_task(imm.call("LoadTarget", 1, 5))
        await eventually(lambda: not machine.faults)
        machine.inject("drop", on=7)
        assert (await imm.call("ControlProduction", 0)).quality is Quality.BadTimeout
        assert (await target).quality is Quality.BadNoCommunication
        assert [taken.number for taken in machine.taken] == [7]


async def test_a_swap_is_noticed_between_slow_polls_before_a_request_is_served(tmp_path):
    variables = [{"name": "S031", "on_request": "55.5", "write_while_producing": True}]
    settings = {"serial_number": "2009018101", "variables": variables, "writable": True}
    async with bridged(tmp_path, poll=86400, **settings) as imm:
        imm.machine.machine_code = OTHER
        imm.machine.wish("fetch", ["S031"])
        await imm.shows("Diagnostics.Online", False)
        assert not imm.machine.taken


async def test_the_bridges_own_set_up_does_not_go_to_another_machine(tmp_path):
    async with bridged(tmp_path, writable=True, change_log=True, serial_number="2009018101") as imm:
        imm.machine.taken.clear()
        imm.machine.machine_code = OTHER
        imm.machine.holders.clear()
        imm.machine.announce(571)
        await imm.shows("Diagnostics.Online", False)
        assert not imm.machine.taken
