import asyncio
import re

import pytest

from euromap import BadFrame, Busy, NoAnswer, Refused, within
from euromap.e15 import (
    Master,
    NotOptedIn,
    SimulatedMachine,
    Simulator,
    Unable,
    Variables,
    spc,
    transfer,
)
from euromap.e15 import telegrams as t
from euromap.e15.framing import FRAMINGS
from euromap.link import LineSettings, Link, serve_pty, serve_tcp
from tests.protocols.euromap15.support import driven, scripted
from tests.support.plant import eventually
from tests.support.tools import ROOT

pytestmark = pytest.mark.usefixtures("virtual_clock")

JOB = {"job_number": "J", "part_number": "P", "data_set_number": "D"}


@pytest.mark.parametrize("serve", [serve_tcp, serve_pty])
@pytest.mark.parametrize("framing", FRAMINGS)
async def test_two_machines_share_a_link_in_every_framing(framing, serve):
    simulated = [SimulatedMachine(1), SimulatedMachine(42, producing=True)]
    simulated[1].short_status = True
    data = bytes(range(256)) + b"01100000  \r\n"

    async def use(machine):
        status = (await machine.ask(t.ASK_PRODUCTION))["status"]
        return status, (await Variables(machine).read(["S031"]))["S031"].text

    async with (
        await serve(Simulator(simulated, framing).handle) as host,
        Master(Link(host.url, LineSettings(parity="none")), framing) as master,
    ):
        machines = [master.machine(address, allow_assumed=True) for address in (1, 42)]
        assert await asyncio.gather(*map(use, machines)) == [(3, "100.0"), (0, "100.0")]
        await transfer.download(machines[0], "A", data)
        assert await transfer.upload(machines[0], "A") == data
        assert [machine.counters.bad_frames for machine in machines] == [0, 0]


async def test_a_machine_has_one_outstanding_command_even_if_its_caller_is_cancelled():
    simulated = SimulatedMachine(producing=True)
    async with driven(simulated) as machine:
        simulated.inject("late", delay=0.4)
        first = asyncio.create_task(machine.ask(t.LOAD_JOB, **JOB))
        await eventually(lambda: simulated.asked)
        first.cancel()
        simulated.stop()
        assert (await machine.ask(t.LOAD_JOB, **JOB))["accepted"] == 1
        assert machine.counters.bad_frames == 0


async def test_a_late_answer_is_not_taken_for_the_next_commands():
    simulated = SimulatedMachine()
    async with driven(simulated, timeout=0.1) as machine:
        simulated.inject("late", delay=0.4)
        with pytest.raises(NoAnswer):
            await machine.order(t.LOAD_JOB, **JOB)  # accepted, too late
        machine.master.timeout = 20
        simulated.start()
        with pytest.raises(Refused):
            await machine.order(t.LOAD_JOB, **JOB)
        assert list(simulated.asked) == [2, 1, 2]


async def test_nothing_is_sent_after_the_deadline_even_behind_another_command():
    simulated = SimulatedMachine()
    async with driven(simulated) as machine:
        simulated.inject("late", delay=0.2)
        asked = machine.ask(t.QUESTION), machine.ask(t.CONTROL, within(0.05), command=2)
        assert isinstance((await asyncio.gather(*asked, return_exceptions=True))[1], Busy)
        assert list(simulated.asked) == [0]


async def test_bitbus_resets_the_slave_after_a_time_out_and_does_not_repeat():
    simulated = SimulatedMachine()
    async with driven(simulated, "bitbus", timeout=0.1) as machine:
        simulated.inject("drop")
        with pytest.raises(NoAnswer):
            await machine.order(t.CONTROL, command=2)
        await eventually(lambda: simulated.resets == 1)
        assert list(simulated.asked) == [7]
        machine.master.timeout = 20
        with pytest.raises(Unable, match=r"no such device \(93h\)"):
            await machine.master.machine(9).ask(t.IDENTIFY)


async def test_a_bitbus_time_out_from_the_converter_resets_the_slave_too():
    heard = asyncio.Queue()

    async def converter(reader, writer):
        await reader.readexactly(10)
        writer.write(bytes.fromhex("0780011190"))
        heard.put_nowait(await reader.readexactly(5))

    async with await serve_tcp(converter) as host, Master(Link(host.url), "bitbus") as master:
        with pytest.raises(Unable, match="90h"):
            await master.machine(1).ask(t.QUESTION)
        assert await heard.get() == bytes.fromhex("0740011000")


async def test_a_plain_telegram_may_come_in_pieces_with_long_gaps():
    async def gateway(reader, writer):
        await reader.readexactly(5)
        for piece in (b"011", b"05000000000002", b"000000000500\r\n"):
            writer.write(piece)
            await asyncio.sleep(0.2)

    async with await serve_tcp(gateway) as host, Master(Link(host.url), "plain") as master:
        assert (await master.machine(1).ask(t.ASK_TARGET))["parts_per_lot"] == 500


@pytest.mark.parametrize(
    ("read", "answers"),
    [
        (
            lambda machine: transfer.read_quality_data(machine, 1),
            b"016601|016610000T412=12~.50\r\n" + b" " * 24 + b"|016620001",
        ),
        (lambda machine: transfer.upload(machine, "A"), b"011211|011220000da~ta|011250001"),
    ],
    ids=["quality data", "data set"],
)
async def test_a_plain_block_that_a_gap_has_cut_short_fails_the_transfer(read, answers):
    async def gateway(reader, writer):
        for answer in (*answers.split(b"|"), b"011241"):
            await reader.read(100)
            start, _, rest = answer.partition(b"~")
            writer.write(rests.pop() + start)
            rests.append(rest)

    rests = [b""]
    async with await serve_tcp(gateway) as host, Master(Link(host.url), "plain") as master:
        with pytest.raises(BadFrame, match="cut short"):
            await read(master.machine(1, allow_assumed=True))


async def test_an_answer_that_leaves_a_variable_out_for_good_costs_only_that_one():
    def ask(names):
        return "01 031" + names.ljust(40, "_")

    async with scripted(
        (ask("____A____B"), "01 131 ____B 1 2"), (ask("____A"), "01 131" + "_" * 40)
    ) as m:
        found = await Variables(m).read("AB")
    assert (type(found["A"]), found["B"].text) == (BadFrame, "2")


async def test_no_assumed_telegram_is_sent_without_the_opt_in():
    plan = spc.SpcPlan({"CycleTime": [6]})
    async with scripted() as machine:
        for attempt in (
            transfer.upload(machine, "A"),
            transfer.download(machine, "A", b"x"),
            spc.set_up(machine, plan),
            spc.collect(machine, plan),
            spc.control_sampling(machine, spc.Sampling.STOP),
        ):
            with pytest.raises(NotOptedIn):
                await attempt


@pytest.mark.parametrize(
    ("prepare", "accepted"),
    [
        (lambda machine: None, 1),
        (lambda machine: machine.change_mode(2), 1),
        (lambda machine: machine.start(), 0),
        (lambda machine: machine.change_mode(1), 0),
        (lambda machine: machine.set("C330", 0), 0),
    ],
    ids=["idle", "manual", "producing", "set-up mode", "without a job"],
)
async def test_the_simulator_takes_a_job_by_netstals_rules(prepare, accepted):
    simulated = SimulatedMachine()
    prepare(simulated)
    async with driven(simulated) as machine:
        assert (await machine.ask(t.LOAD_JOB, **JOB))["accepted"] == accepted
    assert simulated.value("C312") == ("J" if accepted else "")
    assert [(taken.number, taken.accepted) for taken in simulated.taken] == [(2, bool(accepted))]


@pytest.mark.parametrize(
    ("pallets", "lots", "size", "accepted"),
    [(0, 1, 50, 1), (0, 2, 50, 0), (2, 2, 50, 1), (2, 10**5, 10**4, 0)],
)
async def test_the_simulator_takes_a_target_by_netstals_rules(pallets, lots, size, accepted):
    simulated = SimulatedMachine(producing=True)
    simulated.set("C310", pallets)
    async with driven(simulated) as machine:
        answer = await machine.ask(t.LOAD_TARGET, lots=lots, parts_per_lot=size)
        assert answer["accepted"] == accepted


async def test_the_simulator_cycles_until_its_target_is_reached():
    simulated = SimulatedMachine(cycle_time=0.01)
    async with driven(simulated) as machine:
        await machine.order(t.LOAD_TARGET, lots=1, parts_per_lot=5)
        await machine.order(t.CONTROL, command=2)

        async def reached():
            return (await machine.ask(t.ASK_PRODUCTION))["status"] == 2

        await eventually(reached)
        assert (await machine.ask(t.ASK_COUNTERS))["parts_in_lot"] == 5


async def test_the_library_example_in_the_docs_runs():
    page = (ROOT / "docs" / "euromap-15-telegrams.md").read_text()
    printed = []
    names = {"__name__": "example", "print": lambda *values: printed.append(values)}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    await names["main"]()
    assert printed == [("J-1001",), ("100.0",)]


async def test_an_answer_in_another_framing_is_not_reported_as_silence():
    async def bare(reader, writer):
        await reader.read(100)
        writer.write(b"01198001")
        await reader.read()

    async with await serve_tcp(bare) as host, Master(Link(host.url), "length32", 1) as master:
        with pytest.raises(NoAnswer, match="is the framing really length32"):
            await master.machine(1).ask(t.IDENTIFY)
        with pytest.raises(NoAnswer, match=r"in 1 s$"):
            await master.machine(1).ask(t.IDENTIFY)


async def test_nothing_is_sent_if_the_deadline_passes_during_the_gap():
    simulated = SimulatedMachine()
    async with (
        await serve_tcp(Simulator([simulated]).handle) as host,
        Master(Link(host.url, LineSettings(gap=0.5)), "length16") as master,
    ):
        await master.machine(1).ask(t.QUESTION)
        with pytest.raises(Busy):
            await master.machine(1).ask(t.CONTROL, within(0.01), command=2)
    assert list(simulated.asked) == [0]
