"""Netstal's chapters 8 to 10."""

import asyncio
import sqlite3
from contextlib import closing

import pytest

from euromap.e15 import SimulatedMachine, Simulator
from euromap.link import serve_tcp
from opcua_bridge.model import EventKind, Quality
from opcua_bridge.store import changelog
from opcua_bridge.store.changelog import Change, ChangeLogStore
from opcua_bridge.store.database import StoreError
from tests.protocols.euromap15.support import ASSUMED, bridged, config
from tests.support.plant import OBSERVER, eventually, running_core, write_config
from tests.support.process import started

pytestmark = pytest.mark.usefixtures("virtual_clock")


def logged(count):
    machine = SimulatedMachine()
    machine.logging = True
    for value in range(count):
        machine.set("Z013", value)
    return machine


def announced(imm):
    return [int(entry["NewValue"]) for entry in imm.events.of(EventKind.ParameterChange)]


@pytest.mark.parametrize(
    ("selection", "count", "name"), [(0, 32, "T311"), (1, 34, "T412"), (2, 32, "T416")]
)
async def test_an_observer_reads_quality_data_by_the_manuals_names(
    tmp_path, selection, count, name
):
    async with bridged(tmp_path) as imm:
        names, values = (await imm.call("ReadQualityData", selection, caller=OBSERVER)).outputs
        assert (len(names), values[names.index(name)]) == (count, "10.00")
        *_, descriptions = await imm.does("DescribeQualityData", selection)
        assert all(descriptions)
        assert descriptions[names.index(name)].startswith("Cycle time")


async def test_another_make_is_sent_none_of_netstals_telegrams(tmp_path):
    machine = SimulatedMachine(netstal=False)
    wanted = {"change_log": True, "encoding": "cp1252", "telegram_size": 200}
    async with bridged(tmp_path, machine, register_data_sets=True, **wanted, **ASSUMED) as imm:
        assert (await imm.call("ReadQualityData", 0)).quality is Quality.BadNotSupported
        assert (await imm.call("ActivateLicence", b"x")).quality is Quality.BadNotSupported
        assert max(machine.asked) < 500


async def test_by_default_nothing_is_registered_or_set(tmp_path):
    async with bridged(tmp_path, **ASSUMED) as imm:
        await imm.polled()
        assert not imm.machine.taken
        assert not imm.machine.holders


@pytest.mark.parametrize("settings", [{"encoding": "cp1252"}, {}], ids=["set", "found"])
async def test_cp1252_is_used_once_the_machine_has_it(tmp_path, settings):
    machine = SimulatedMachine()
    machine.encoding = "ascii" if settings else "cp1252"
    async with bridged(tmp_path, machine, writable=True, **settings) as imm:
        await imm.does("LoadJob", "Müller €", "", "")
        assert imm["Job.JobNumber"] == machine.value("C312") == "Müller €"
        assert (await imm.call("LoadJob", "Ω", "", "")).quality is Quality.BadInvalidArgument


@pytest.mark.parametrize("outage", ["cut", "power cycle"])
async def test_registrations_and_sizes_are_renewed(tmp_path, outage):
    wanted = {"change_log": True, "register_data_sets": True, "telegram_size": 300}
    async with bridged(tmp_path, **wanted, **ASSUMED) as imm:
        machine = imm.machine
        await imm.host.cut() if outage == "cut" else machine.power_cycle()
        assert not machine.holders
        await eventually(lambda: machine.holders.keys() == {"log", "data sets"})
        assert machine.holders["log"].dialect.variable_size == 300
        machine.set("Z013", 5)
        await eventually(lambda: announced(imm) == [5])


async def test_a_registration_that_another_computer_has_is_tried_again(tmp_path):
    machine = logged(1)
    machine.holders["log"] = "another"
    async with bridged(tmp_path, machine, change_log=True) as imm:
        assert "another central computer" in imm["Diagnostics.LastError"]
        assert imm.quality("ChangeLog.Logging") is Quality.BadRequestNotAllowed
        machine.holders.clear()
        await imm.shows("ChangeLog.Logging", True)
        await eventually(lambda: announced(imm) == [0])


@pytest.mark.parametrize("writable", [True, False])
async def test_logging_is_turned_on_only_on_a_writable_machine(tmp_path, writable):
    async with bridged(tmp_path, change_log=True, writable=writable) as imm:
        await imm.shows("ChangeLog.Logging", writable)
        assert imm.machine.logging == writable


async def test_a_licence_activates_the_interface(tmp_path):
    machine = SimulatedMachine()
    machine.licence = key = bytes(range(256)) * 8
    (tmp_path / "imm.lic").write_bytes(key)
    async with bridged(tmp_path, machine, writable=True, licence="imm.lic") as imm:
        await imm.shows("Identification.Manufacturer", "Netstal")
    machine.licence = key
    async with bridged(tmp_path, machine, writable=True) as imm:
        assert imm.quality("Job.JobNumber") is Quality.BadNotSupported
        assert (await imm.call("ActivateLicence", b"other")).quality is Quality.BadRequestNotAllowed
        assert await imm.does("ActivateLicence", key) == ("",)
        await imm.shows("Job.JobNumber", "")


@pytest.mark.parametrize("skip", range(4))
async def test_a_cut_at_each_step_neither_loses_nor_doubles_a_change(tmp_path, skip):
    machine = logged(3)
    machine.inject("cut", on=571, skip=skip)
    async with bridged(tmp_path, machine, change_log=True) as imm:
        await eventually(lambda: not machine.change_log)
        assert announced(imm) == [0, 1, 2]
        numbers, _, _, _, new, *_ = await imm.does("ChangeLog.Read", 1, 10)
        assert (numbers, new) == ([2, 3], ["1", "2"])


async def test_a_change_that_cannot_be_stored_is_not_acknowledged(tmp_path, monkeypatch):
    async def full(*_):
        raise StoreError("disk full")

    machine, add = logged(2), ChangeLogStore.add
    monkeypatch.setattr(ChangeLogStore, "add", full)
    async with bridged(tmp_path, machine, change_log=True) as imm:
        await eventually(lambda: machine.asked.count(571) >= 2)
        assert (len(machine.change_log), announced(imm)) == (2, [])
        assert "disk full" in imm["Diagnostics.LastError"]
        monkeypatch.setattr(ChangeLogStore, "add", add)
        await eventually(lambda: announced(imm) == [0, 1])


async def test_killing_the_process_neither_loses_nor_doubles_a_change(tmp_path):
    machine = logged(60)
    machine.delay = 0.01
    async with await serve_tcp(Simulator([machine]).handle) as host:
        text = config(host.url, {"imm": {"address": 1, "change_log": True}})
        path = write_config(tmp_path, text + "server: {listen: '127.0.0.1:0'}\ncompanions: false")
        async with started("run", path) as bridge:
            await eventually(lambda: len(machine.change_log) < 55, 100)
            bridge.process.kill()
            await bridge.process.wait()
        machine.delay = 0
        async with running_core(tmp_path, text):
            await eventually(lambda: not machine.change_log)
    with closing(sqlite3.connect(tmp_path / "state" / "bridge.db")) as database:
        stored = database.execute("SELECT new FROM change_log ORDER BY number").fetchall()
    assert stored == [(str(value),) for value in range(60)]


async def test_the_store_keeps_the_newest_changes_and_tells_reused_ids_apart(tmp_path, monkeypatch):
    monkeypatch.setattr(changelog, "ENTRIES_KEPT", 2)
    async with running_core(tmp_path) as core:
        store = ChangeLogStore(core.state.database)
        changes = [Change(1, "S031", "", "", new, "", "", "", "", None) for new in "abc"]
        assert all(await asyncio.gather(*(store.add("imm", change) for change in changes)))
        assert await store.add("imm", changes[2])  # stored, but never announced
        await store.mark_announced("imm", changes[2])
        assert not await store.add("imm", changes[2])
        assert await store.read("imm", 0, 10) == [(2, changes[1]), (3, changes[2])]


async def test_logging_that_the_operator_turns_off_is_shown_as_off(tmp_path):
    async with bridged(tmp_path, logged(0), change_log=True, slow_poll=0.1) as imm:
        await imm.shows("ChangeLog.Logging", True)
        imm.machine.logging = False
        await imm.shows("ChangeLog.Logging", False)


async def test_an_entry_with_an_unreadable_number_does_not_block_the_log(tmp_path):
    machine = logged(2)
    machine.overflowing = {"cycle"}
    async with bridged(tmp_path, machine, change_log=True) as imm:
        await eventually(lambda: announced(imm) == [0, 1])
