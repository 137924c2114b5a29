"""Parts 1 and 2, from the wire to the plant model."""

import asyncio
import logging
from datetime import UTC, datetime, timedelta

import pytest

from euromap.e15 import SimulatedMachine, Simulator
from euromap.e15.framing import FRAMINGS
from euromap.link import serve_pty, serve_tcp
from opcua_bridge.model import Quality
from opcua_bridge.protocols.euromap15 import mirror
from tests.protocols.euromap15.support import ASSUMED, View, bridged, config
from tests.support.plant import OPERATOR, eventually, running_core

pytestmark = pytest.mark.usefixtures("virtual_clock")

UNCERTAIN = Quality.UncertainNoCommunicationLastUsableValue


def sent(machine, number):
    return [taken.values for taken in machine.taken if taken.number == number]


async def test_a_producing_machine_is_mirrored_and_its_counters_follow(tmp_path):
    machine = SimulatedMachine(producing=True, cycle_time=0.05)
    machine.set("C312", "J-7")
    async with bridged(tmp_path, machine) as imm:
        assert (imm["Identification.ManufacturerCode"], imm["Job.JobNumber"]) == (11, "J-7")
        assert (imm["Status.Production"], imm["Status.Mode"], imm["Job.CycleTime"]) == (0, 4, 0.05)
        assert (imm["Status.Reason"], imm.quality("Status.Reason")) == (None, Quality.Good)
        await eventually(lambda: imm["Job.PartsInLot"] >= 3 and imm["Diagnostics.Requests"])
        assert all(point.quality is Quality.Good for point in imm.device.points.values())


async def test_a_netstal_s_poll_is_three_telegrams_and_announced_changes_are_fetched_at_once(
    tmp_path,
):
    async with bridged(tmp_path) as imm:
        imm.machine.asked.clear()
        await imm.polled()
        assert set(imm.machine.asked) == {0, 6, 31}
        imm.machine.set("C314", "4242")
        imm.machine.change_mode(2)
        await imm.shows("Status.Operator", "4242")
        await imm.shows("Status.Mode", 2)


async def test_what_is_not_announced_is_read_slowly(tmp_path):
    async with bridged(tmp_path, slow_poll=0.3) as imm:
        imm.machine.mode = 3
        await imm.shows("Status.Mode", 3)


async def test_alarms_are_read_when_production_stops_and_go_when_it_starts(tmp_path):
    (tmp_path / "mine.yaml").write_text("extends: netstal\nalarms: {17: Oil too hot}")
    async with bridged(tmp_path, SimulatedMachine(producing=True), profile="mine.yaml") as imm:
        imm.machine.stop(["0017", "1204"])
        await imm.shows("Status.Alarms", ("1204", "0017"))
        assert {key: alarm.message for key, alarm in imm.device.alarms.items()} == {
            "Machine0017": "Oil too hot (0017)",
            "Machine1204": "Machine alarm 1204",
        }
        imm.machine.start()
        await imm.shows("Status.Alarms", ())
        assert not any(alarm.active for alarm in imm.device.alarms.values())


async def test_a_telegram_that_is_lacking_costs_only_its_nodes_and_is_asked_once(tmp_path):
    machine = SimulatedMachine(netstal=False)
    machine.lacks = {6, 11}
    async with bridged(tmp_path, machine, slow_poll=0.05) as imm:
        await imm.polled(6)
        assert imm.quality("Job.Cavities") is imm.quality("Status.Operator")
        assert imm.quality("Job.Cavities") is Quality.BadNotSupported
        assert imm.quality("Status.Mode") is Quality.Good
        assert (machine.asked.count(6), machine.asked.count(11)) == (1, 1)
        assert max(machine.asked) < 500


async def test_a_telegram_that_is_met_with_silence_is_given_up(tmp_path):
    machine = SimulatedMachine()
    for _ in range(5):
        machine.inject("drop", on=11)
    async with bridged(tmp_path, machine, link={"timeout": 0.7}, settled=False) as imm:
        await imm.turns("Status.Operator", Quality.BadNotSupported)
        await imm.settled()
        assert (machine.asked.count(11), imm.quality("Status.Alarms")) == (2, Quality.Good)


async def test_a_job_and_a_target_are_loaded_and_read_back(tmp_path):
    async with bridged(tmp_path, writable=True) as imm:
        assert (await imm.call("LoadJob", "J1", "P1", "", caller=OPERATOR)).quality is Quality.Good
        assert (imm["Job.JobNumber"], imm["Job.PartNumber"]) == ("J1", "P1")
        await imm.does("LoadTarget", 1, 800)
        assert (imm["Job.TargetPartsPerLot"], imm["Status.Production"]) == (800, 5)
        imm.machine.start()
        assert (await imm.call("LoadJob", "J2", "", "")).quality is Quality.BadRequestNotAllowed
        assert "refused 002" in imm["Diagnostics.LastError"]


async def test_what_cannot_or_may_not_be_sent_never_reaches_the_machine(tmp_path):
    async with bridged(tmp_path, writable=True) as imm:
        for quality, *call in [
            (Quality.BadInvalidArgument, "LoadJob", "thirteen char", "", ""),
            (Quality.BadInvalidArgument, "LoadJob", "Müller", "", ""),
            (Quality.BadOutOfRange, "LoadTarget", 1, 10**9),
            (Quality.BadOutOfRange, "LoadTarget", 10**5, 10**4),
            (Quality.BadOutOfRange, "ControlProduction", 4),
            (Quality.BadNotExecutable, "ControlProduction", 1),
            (Quality.BadNotExecutable, "ControlProduction", 2),
            (Quality.BadOutOfRange, "SetClock", datetime(1601, 1, 1, tzinfo=UTC)),
            (Quality.BadNotExecutable, "PresetCounters", 0, 0, 0),
            (Quality.BadNotExecutable, "DataSets.StartUpload", "A"),
        ]:
            assert (await imm.call(*call)).quality is quality, call
        assert "assumed_layouts: true" in imm["Diagnostics.LastError"]
        assert not imm.machine.taken


async def test_production_is_started_and_stopped(tmp_path):
    machine = SimulatedMachine(cycle_time=0.2)
    async with bridged(tmp_path, machine, writable=True, remote_start=True) as imm:
        assert (await imm.call("ControlProduction", 1)).quality is Quality.BadRequestNotAllowed
        await imm.does("ControlProduction", 2)
        assert imm["Status.Production"] == 0
        await imm.does("ControlProduction", 0)
        await imm.shows("Status.Production", 3)


async def test_a_stop_overtakes_the_commands_that_wait(tmp_path):
    async with bridged(tmp_path, writable=True) as imm:
        imm.machine.inject("late", on=4, delay=1.5)
        waiting = [asyncio.create_task(imm.call("LoadTarget", 1, n)) for n in (1, 2, 3)]
        await eventually(lambda: imm.machine.taken)
        await asyncio.gather(imm.does("ControlProduction", 0), *waiting)
        assert [taken.number for taken in imm.machine.taken] == [4, 7, 4, 4]


@pytest.mark.parametrize(("netstal", "parts"), [(False, 120), (True, 0)])
async def test_counters_are_preset_except_on_netstal(tmp_path, netstal, parts):
    async with bridged(tmp_path, SimulatedMachine(netstal=netstal), **ASSUMED) as imm:
        outcome = await imm.call("PresetCounters", 0, 120, 3)
        assert (outcome.quality.is_bad, imm["Job.PartsInLot"]) == (netstal, parts)


async def test_the_clock_is_set_in_the_machines_time_zone(tmp_path):
    async with bridged(tmp_path, writable=True, time_zone="Asia/Tokyo") as imm:
        await imm.does("SetClock", datetime(2026, 12, 31, 20, 30, 15, tzinfo=UTC))
        assert [list(values.values()) for values in sent(imm.machine, 12)] == [
            [15, 30, 5, 1, 5, 1, 27]
        ]


async def test_the_clock_is_set_on_a_schedule_and_that_is_audited(tmp_path):
    async with bridged(tmp_path, writable=True, time_zone="Asia/Tokyo", set_clock_every=1) as imm:
        await eventually(lambda: len(sent(imm.machine, 12)) >= 2)
        assert abs(imm.machine.clock_offset - timedelta(hours=9)) < timedelta(seconds=10)
        origins = await imm.core.state.database.query(
            "SELECT DISTINCT origin FROM audit WHERE target = 'imm.SetClock'"
        )
        assert origins == [("schedule",)]


async def test_all_values_turn_uncertain_long_before_the_time_out_and_come_back(tmp_path):
    async with bridged(tmp_path, writable=True) as imm:
        imm.machine.inject("late", on=0, delay=4.5)
        await eventually(lambda: not imm.machine.faults)
        outcome = await imm.call("LoadJob", "J", "", "", timeout=0.3)
        assert outcome.quality is Quality.BadResourceUnavailable
        for path in ("Job.PartsInLot", "Job.JobNumber", "Identification.MachineCode"):
            await imm.turns(path, UNCERTAIN)
        assert imm.device.online
        points = imm.device.points.values()
        await eventually(lambda: all(point.quality is Quality.Good for point in points))
        assert not imm.machine.taken


async def test_an_unanswered_command_times_out_once_and_the_machine_comes_back(tmp_path):
    async with bridged(tmp_path, link={"timeout": 1}, writable=True, remote_start=True) as imm:
        imm.machine.inject("drop", on=7)
        assert (await imm.call("ControlProduction", 2)).quality is Quality.BadTimeout
        assert (await imm.call("LoadJob", "", "", "")).quality is Quality.BadNoCommunication
        await imm.shows("Status.Production", 0)
        assert len(imm.machine.taken) == imm["Diagnostics.Timeouts"] == 1


@pytest.mark.parametrize("fault", ["garble", "wrong", "unable", "out_of_sequence", "incorrect"])
async def test_one_spoilt_answer_does_not_take_the_machine_offline(tmp_path, fault):
    async with bridged(tmp_path) as imm:
        imm.machine.inject(fault, on=6)
        await imm.polled()
        await imm.shows("Job.Cavities", 1)
        assert not imm.machine.faults
        assert imm["Diagnostics.LastError"]
        assert not imm.device.alarms


async def test_a_gateway_that_keeps_saying_195_has_lost_its_machine(tmp_path):
    async with bridged(tmp_path) as imm:
        for _ in range(1000):
            imm.machine.inject("unable")
        await eventually(lambda: not imm.device.online)
        assert "195" in imm["Diagnostics.LastError"]
        imm.machine.faults.clear()
        await imm.shows("Job.Cavities", 1)


@pytest.mark.parametrize(("framing", "serve"), [("bitbus", serve_tcp), ("plain", serve_pty)])
async def test_a_dead_machine_does_not_hold_up_its_neighbours(tmp_path, framing, serve):
    machines = [SimulatedMachine(1), SimulatedMachine(2, producing=True, cycle_time=0.05)]
    machines[0].silent = True
    devices = {f"imm{n}": {"address": n, "poll": 0.05} for n in (1, 2, 3)}
    async with await serve(Simulator(machines, framing).handle) as host:
        text = config(host.url, devices, framing=framing, parity="none")
        async with running_core(tmp_path, text) as core:
            dead, alive = View(core, "imm1"), View(core, "imm2")
            await eventually(lambda: (alive["Job.PartsInLot"] or 0) > 3)
            assert dead.quality("Job.PartsInLot") is Quality.BadWaitingForInitialData


@pytest.mark.parametrize("framing", ["plain", "length32le", "bitbus"])
async def test_auto_finds_the_framing_with_001_alone_and_says_which_to_pin(
    tmp_path, caplog, framing
):
    simulator, openings = Simulator([SimulatedMachine(7)], framing), []

    async def handle(reader, writer):
        feed, heard = reader.feed_data, bytearray()
        openings.append(heard)
        reader.feed_data = lambda data: (heard.extend(data), feed(data))
        await simulator.handle(reader, writer)

    with caplog.at_level(logging.INFO):
        async with await serve_tcp(handle) as host:
            text = config(host.url, {"imm": {"address": 7}}, framing="auto")
            async with running_core(tmp_path, text) as core:
                await View(core, "imm").settled()
    assert f"`framing: {framing}`" in caplog.text
    assert len(openings) > FRAMINGS.index(framing) + 1
    assert all(len(heard) <= 10 and heard[-5:] in (b"07001", b"") for heard in openings[:-1])


def test_auto_ends_within_20_seconds():
    assert len(FRAMINGS) * (mirror.PROBE_SECONDS + 0.25) < 20


async def test_a_flood_of_commands_does_not_stop_the_polls(tmp_path):
    async with bridged(tmp_path) as imm:
        imm.machine.delay = 0.02

        async def flood():
            while True:
                await imm.call("ReadVariables", ["S031"])

        tasks = [asyncio.create_task(flood()) for _ in range(10)]
        await eventually(lambda: imm.machine.asked.count(31) > 5)
        imm.machine.set("C314", "4242")
        await imm.shows("Status.Operator", "4242")
        for task in tasks:
            task.cancel()


async def test_a_stop_does_not_wait_for_the_end_of_a_long_read(tmp_path):
    async with bridged(tmp_path, writable=True) as imm:
        imm.machine.delay = 0.05
        reading = asyncio.create_task(imm.call("ReadVariables", [f"X{n}" for n in range(500)]))
        await eventually(lambda: list(imm.machine.asked)[-2:] == [31, 31])
        await imm.does("ControlProduction", 0)
        assert (await reading).quality is Quality.BadResourceUnavailable


async def test_an_announcement_that_arrives_damaged_is_not_lost(tmp_path):
    async with bridged(tmp_path) as imm:
        imm.machine.inject("garble", on=0)
        imm.machine.change_mode(2)
        await imm.shows("Status.Mode", 2)


async def test_a_replugged_adapter_is_found_again(tmp_path):
    handle, path = Simulator([SimulatedMachine()], "plain").handle, tmp_path / "ttyUSB"
    text = config(str(path), {"imm": {"address": 1}}, framing="plain", parity="none")
    async with running_core(tmp_path, text) as core:
        imm = View(core, "imm")
        for _ in range(2):
            async with await serve_pty(handle, path):
                await imm.shows("Job.Cavities", 1)
            await imm.shows("Diagnostics.Online", False)


async def test_a_start_that_a_stop_has_overtaken_is_never_sent(tmp_path):
    async with bridged(tmp_path, writable=True, remote_start=True) as imm:
        imm.machine.inject("late", on=0, delay=1.0)
        await eventually(lambda: not imm.machine.faults)
        start = asyncio.create_task(imm.call("ControlProduction", 2))
        await eventually(lambda: imm.station.scheduler.command_waits())
        await imm.does("ControlProduction", 0)
        assert (await start).quality is Quality.BadInvalidState
        assert sent(imm.machine, 7) == [{"command": 0}]
        await imm.does("ControlProduction", 2)


async def test_commands_go_before_the_first_readings_and_before_most_of_a_read_back(tmp_path):
    machine = SimulatedMachine()
    machine.inject("late", on=582, delay=1.0)
    async with bridged(tmp_path, machine, writable=True, settled=False) as imm:
        await eventually(lambda: not machine.faults)
        await asyncio.gather(imm.does("LoadJob", "J", "", ""), imm.does("LoadTarget", 1, 5))
        asked = list(machine.asked)
        assert asked.index(2) < asked.index(3) < asked.index(4) < asked.index(6)


async def test_a_value_that_is_not_read_back_in_time_is_uncertain(tmp_path):
    async with bridged(tmp_path, writable=True, variables=["S031"], poll=600) as imm:
        imm.machine.inject("late", on=3, delay=2.5)
        await imm.does("LoadJob", "J", "", "")
        assert imm.quality("Job.JobNumber") is UNCERTAIN
        await imm.shows("Job.JobNumber", "J")
        await imm.settled()
        imm.machine.inject("late", on=31, skip=1, delay=2.5)
        await imm.write("Variables.S031", 5)
        assert imm.quality("Variables.S031") is UNCERTAIN
        await imm.shows("Variables.S031", 5)
