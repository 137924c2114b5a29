"""Part 3, from the wire to the store."""

import asyncio
import random

import pytest

from euromap.e15 import LayoutFile, Layouts, SimulatedMachine, Simulator
from euromap.link import serve_tcp
from opcua_bridge.model import EventKind, Quality
from tests.protocols.euromap15.support import ASSUMED, View, bridged, config
from tests.support.bridge import connected, node, running_bridge
from tests.support.plant import eventually, running_core

pytestmark = pytest.mark.usefixtures("virtual_clock")

OLD, NEW = (random.Random(seed).randbytes(100) for seed in (1, 2))
"""Three blocks each."""


@pytest.mark.parametrize("size", [{}, {"telegram_size": 1024}], ids=["45 bytes", "1024 bytes"])
async def test_100_kb_go_down_and_up_unchanged_through_an_opc_ua_client(tmp_path, size):
    machine, data = SimulatedMachine(), random.Random(0).randbytes(100_000)
    async with await serve_tcp(Simulator([machine]).handle) as host:
        text = config(host.url, {"imm": {"address": 1, **ASSUMED, **size}})
        async with running_bridge(tmp_path, text) as bridge, connected(bridge) as client:

            async def call(method, *inputs):
                method = node(client, f"imm.DataSets.{method}")
                return await node(client, "imm.DataSets").call_method(method, *inputs)

            async def ended():
                return await node(client, "imm.DataSets.State").read_value() != "Running"

            await eventually(node(client, "imm.Diagnostics.Online").read_value)
            await call("Put", "CAP-28", data)
            for method, name in (("StartDownload", "CAP-28"), ("StartUpload", "COPY")):
                await call(method, name)
                await eventually(ended, 100)
                assert await node(client, "imm.DataSets.State").read_value() == "Done"
                assert await node(client, "imm.DataSets.Bytes").read_value() == len(data)
            assert await call("Get", "COPY") == machine.data_set == data
            assert await call("List") == ["CAP-28", "COPY"]


@pytest.mark.parametrize("fault", ["cut", "cancel", "out_of_sequence", "unable", "garble", "wrong"])
async def test_a_fault_at_each_step_leaves_the_store_whole_and_the_next_transfer_working(
    tmp_path, fault
):
    steps = [("Upload", 21, 0), *(("Upload", 22, n) for n in range(4))]
    steps += [("Download", 21, 0), *(("Download", 23, n) for n in range(3)), ("Download", 25, 0)]
    if fault == "garble":  # binary data has no check of its own: that is the link's job
        steps = [step for step in steps if step[1] != 22 or step[2] == 3]
    async with bridged(tmp_path, **ASSUMED) as imm:
        for direction, number, skip in steps:
            await imm.does("DataSets.Put", "A", OLD)
            imm.machine.data_set = NEW
            imm.machine.inject(fault, on=number, skip=skip)
            assert await imm.transferred(direction, "A") == "Failed", (direction, number, skip)
            assert imm["DataSets.Error"]
            assert await imm.does("DataSets.Get", "A") == (OLD,)
            assert imm.machine.data_set == NEW or number == 25
            await imm.settled()
            assert "transfer" not in imm.machine.holders
            assert await imm.transferred(direction, "A") == "Done"
            assert await imm.does("DataSets.Get", "A") == (imm.machine.data_set,)


async def test_a_transfer_that_gets_no_answer_times_out_and_is_cancelled_later(tmp_path):
    async with bridged(tmp_path, link={"timeout": 1}, **ASSUMED) as imm:
        imm.machine.inject("drop", on=22, skip=1)
        assert await imm.transferred("Upload", "A") == "Failed"
        assert "no answer to 022" in imm["DataSets.Error"]
        assert await imm.does("DataSets.List") == ([],)
        await eventually(lambda: 99 in imm.machine.asked)


@pytest.mark.parametrize("ending", [("DataSets.Cancel",), ("ControlProduction", 0)])
async def test_a_transfer_has_its_machine_alone_until_it_is_cancelled(tmp_path, ending):
    machines = [SimulatedMachine(1), SimulatedMachine(2)]
    machines[0].data_set = bytes(100_000)
    devices = {f"imm{n}": {"address": n, "poll": 0.05, **ASSUMED} for n in (1, 2)}
    async with (
        await serve_tcp(Simulator(machines, "bitbus").handle) as host,
        running_core(tmp_path, config(host.url, devices, framing="bitbus")) as core,
    ):
        imm, neighbour = View(core, "imm1"), View(core, "imm2")
        await asyncio.gather(imm.settled(), neighbour.settled())
        machines[0].delay = 0.02
        await imm.does("DataSets.StartUpload", "A")
        await eventually(lambda: imm["DataSets.Bytes"] > 0)
        machines[1].change_mode(2)
        await neighbour.shows("Status.Mode", 2)
        assert (await imm.call("LoadJob", "", "", "")).quality is Quality.BadInvalidState
        assert (await imm.call("DataSets.StartUpload", "B")).quality is Quality.BadInvalidState
        await imm.does(*ending)
        await imm.shows("DataSets.State", "Failed")
        asked = list(machines[0].asked)
        assert set(asked[asked.index(21) + 1 : asked.index(99)]) == {22}
        assert imm["DataSets.Error"] == "cancelled"


async def test_what_cannot_work_fails_at_the_start_or_with_the_machines_refusal(tmp_path):
    async with bridged(tmp_path, **ASSUMED) as imm:
        await imm.does("DataSets.Put", "HUGE", bytes(36 * 9999 + 1))
        await imm.does("DataSets.Put", "A", OLD)
        for quality, *call in [
            (Quality.BadOutOfRange, "DataSets.StartDownload", "HUGE"),
            (Quality.BadNotFound, "DataSets.StartDownload", "B"),
            (Quality.BadInvalidArgument, "DataSets.StartUpload", "thirteen char"),
        ]:
            assert (await imm.call(*call)).quality is quality
        assert not imm.machine.taken
        imm.machine.holders["transfer"] = "another computer"
        assert await imm.transferred("Download", "A") == "Failed"
        assert "refused" in imm["DataSets.Error"]


async def test_no_data_set_is_sent_to_a_machine_that_produces(tmp_path):
    async with bridged(tmp_path, poll=600, **ASSUMED) as imm:
        await imm.does("DataSets.Put", "A", OLD)
        imm.machine.start()  # the bridge has not polled since
        assert await imm.transferred("Download", "A") == "Failed"
        assert "is producing" in imm["DataSets.Error"]
        assert (await imm.call("DataSets.StartDownload", "A")).quality is Quality.BadInvalidState
        assert 21 not in imm.machine.asked
        assert await imm.transferred("Upload", "B") == "Done"


async def test_the_opt_in_is_void_on_a_machine_that_is_not_writable(tmp_path):
    async with bridged(tmp_path, assumed_layouts=True) as imm:
        assert (await imm.call("DataSets.StartUpload", "A")).quality is Quality.BadNotExecutable
        imm.machine.wish("save", "A")
        await eventually(lambda: imm.machine.verdicts)
        assert not {20, 21} & set(imm.machine.asked)


async def test_the_machine_saves_queries_loads_and_erases(tmp_path):
    async with bridged(tmp_path, variables=["S031"], **ASSUMED) as imm:
        machine = imm.machine
        machine.change_mode(2)

        async def granted(operation, name):
            before = len(imm.events.of(EventKind.ServiceRequest))
            machine.wish(operation, name)
            (event,) = await eventually(lambda: imm.events.of(EventKind.ServiceRequest)[before:])
            assert machine.verdicts[-1] == (operation, name, event["Served"])
            return event["Served"]

        assert not any([await granted(operation, "A") for operation in ("query", "load", "erase")])
        assert not await granted("save", "")
        assert await granted("save", "A")
        assert await granted("query", "A")
        machine.set("S031", 1.0)
        await imm.shows("Variables.S031", 1.0)
        assert await granted("load", "A")
        await imm.shows("Variables.S031", 100.0)
        assert await granted("erase", "A")
        assert await imm.does("DataSets.List") == ([],)
        await imm.does("DataSets.Restore", "A", 1)
        assert await imm.does("DataSets.Get", "A") == (machine.data_set,)
        audited = {e["Target"] for e in imm.events.of(EventKind.Audit) if e["Origin"] == "device"}
        assert "imm.DataSets.EraseDataSet(A)" in audited


async def test_a_users_file_corrects_the_layouts_without_code(tmp_path):
    (tmp_path / "layouts.yaml").write_text("""
        telegrams:
          open_transfer: {number: 026, fields: {name: A8, spare: N2 = 7, operation: N1}}
          load_block: {number: 023, fields: {block: N5, data: B20}}
        codes: {load: 5, first_block: 1}
    """)
    entries = {
        "open_transfer": {
            "number": 26,
            "fields": {"name": "A8", "spare": "N2 = 0", "operation": "N1"},
        },
        "load_block": {"number": 23, "fields": {"block": "N5", "data": "B20"}},
    }
    layouts = Layouts(LayoutFile(telegrams=entries, codes={"load": 5, "first_block": 1}))
    machine = SimulatedMachine(layouts=layouts)
    async with bridged(tmp_path, machine, layouts="layouts.yaml", **ASSUMED) as imm:
        await imm.does("DataSets.Put", "A", OLD)
        assert await imm.transferred("Download", "A") == "Done"
        sent = [record.data[2:] for record in imm.core.plant.links["hall"].wire if record.sent]
        assert {b"01026       A075", b"0102300001" + OLD[:20]} <= set(sent)
        assert machine.data_set == OLD


async def test_a_machine_that_falls_silent_in_its_own_transfer_is_offline(tmp_path):
    async with bridged(tmp_path, link={"timeout": 1}, **ASSUMED) as imm:
        imm.machine.inject("drop", on=22)
        imm.machine.wish("save", "A")
        (event,) = await eventually(lambda: imm.events.of(EventKind.ServiceRequest))
        await eventually(lambda: 99 in imm.machine.asked)
        asked = list(imm.machine.asked)
        assert (event["Served"], asked[asked.index(22) + 1]) == (False, 1)
