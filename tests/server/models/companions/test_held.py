"""What the bridge holds for an MES, because the machine cannot."""

from contextlib import asynccontextmanager

from asyncua import ua

from euromap.e15 import SimulatedMachine, Simulator
from euromap.link import serve_tcp
from opcua_bridge.server.models.euromap77.job_data import short_name
from opcua_bridge.store.database import StoreError
from tests.server.models.companions.support import Type, refused, viewing
from tests.server.models.companions.test_machine import JOB, VALUES, audit, job
from tests.support.plant import eventually

LOT, LOCATION = f"{VALUES}CurrentLotName", "MachineConfiguration.LocationName"
REASONS = "MachineMESConfiguration.StandstillReasons"
LONG_JOB, LONG_PRODUCT = "ORDER-2027-000123", "Verschlußkappe 28 grün"


@asynccontextmanager
async def restartable(directory, certificates):
    """Yields a machine, and what starts a bridge on it, each time with the same state."""
    machine = SimulatedMachine()
    async with await serve_tcp(Simulator([machine], "length16").handle) as host:

        @asynccontextmanager
        async def started(**companion):
            device = {"address": 1, "poll": 0.05, "writable": True, "companion": companion}
            link = {"protocol": "euromap15", "url": host.url, "framing": "length16"}
            async with viewing(
                directory, certificates, link | {"devices": {"imm1": device}}
            ) as mes:
                await mes.value(f"{JOB}JobName")
                yield mes

        yield machine, started


async def test_a_jobs_data_outlives_a_restart_but_not_the_job(tmp_path, certificates):
    async with restartable(tmp_path, certificates) as (machine, started):
        async with started(short_names=True, location="Hall 1") as mes:
            assert await mes.status(f"{JOB}CustomerName") == "BadNoData"
            await mes.call(f"{JOB}SetCyclicJobData", *job(LONG_JOB, products=[LONG_PRODUCT]))
            await mes.write(LOT, "L-1")
            await mes.write(LOCATION, "Hall 2")
        short = machine.value("C312")
        assert (short[:8], machine.value("C313")[:8]) == ("ORDER-2~", "Verschl~")
        async with started(short_names=True, location="Hall 1") as mes:
            for path, value in {
                f"{JOB}JobName": LONG_JOB,
                f"{JOB}ProductName": [LONG_PRODUCT],
                f"{JOB}CustomerName": "a customer",
                f"{JOB}MouldId": "a mould",
                f"{JOB}Material": ["PP"],
                LOT: "L-1",
                LOCATION: "Hall 2",
            }.items():
                assert await mes.value(path) == value
                assert "bridge holds" in (await mes.node(path).read_description()).Text
            events = await mes.events("5:JobName", "5:CurrentLotName")
            await mes.value(f"{VALUES}JobCycleCounter")
            machine.cycle()
            cycle = await events.first("CurrentLotName")
            assert (cycle["JobName"], cycle["CurrentLotName"]) == (LONG_JOB, "L-1")

            machine.set("C312", "BY-HAND")
            await mes.shows(f"{JOB}JobName", "BY-HAND")
            assert (await mes.status(f"{JOB}MouldId"), await mes.value(LOT)) == ("BadNoData", "")
        machine.set("C312", short)
        async with started(location="Hall 9") as mes:
            assert await mes.status(f"{JOB}MouldId") == "BadNoData"
            assert await mes.value(LOCATION) == "Hall 9"


async def test_a_refused_job_leaves_the_data_of_the_running_one(mes):
    await mes.call(f"{JOB}SetCyclicJobData", *job())
    other = job()
    other[2] = "x" * 1001
    with refused("BadOutOfRange"):
        await mes.call(f"{JOB}SetCyclicJobData", *other)
    mes.machine.start()
    other[2] = "another customer"
    with refused("BadRequestNotAllowed"):
        await mes.call(f"{JOB}SetCyclicJobData", *other)
    assert await mes.value(f"{JOB}CustomerName") == "a customer"
    assert await mes.status(f"{JOB}ContinueAtJobEnd") == "BadNotSupported"
    mes.machine.set("C313", "P-2")
    await mes.shows(f"{JOB}ProductName", ["P-2"])
    assert await mes.status(f"{JOB}ProductDescription") == "BadNoData"


async def test_a_data_sets_name_is_never_shortened(make_mes):
    mes = await make_mes(companion={"short_names": True})
    with refused("BadInvalidArgument"):
        await mes.call(f"{JOB}SetCyclicJobData", *job(data_set="FOURTEEN-CHARS"))
    assert not mes.sent()


def test_names_that_begin_alike_get_different_short_forms():
    shorts = {short_name(f"ORDER-2027-{number:06}", 12) for number in range(100)}
    assert (len(shorts), {len(short) for short in shorts}) == (100, {12})
    assert short_name("TWELVE-CHARS", 12) == "TWELVE-CHARS"
    assert short_name("模具" * 7, 12).isascii()


async def test_standstill_reasons_are_held_without_writable_and_lock_nothing(make_mes):
    mes = await make_mes(role="operator", writable=False, assumed_layouts=False)
    await mes.learn_structures()
    reasons = [ua.StandstillReasonType("07", ua.LocalizedText("Kein Material", "de"), True)]
    await mes.write(REASONS, reasons, Type.ExtensionObject)
    assert await mes.value(REASONS) == reasons
    for wrong in ("07", ["07"], reasons[0]):
        with refused("BadTypeMismatch"):
            await mes.write(REASONS, wrong)
    with refused("BadOutOfRange"):
        await mes.write(REASONS, reasons * 101, Type.ExtensionObject)
    with refused("BadNotWritable"):
        await mes.write(f"{REASONS}LockedByMES", True)
    assert await mes.value(REASONS) == reasons
    assert (f"imm1.{REASONS}", "Good") in await audit(mes)
    assert not mes.sent()


async def test_a_value_that_cannot_be_stored_is_refused_and_not_shown(mes, monkeypatch):
    async def full(*_):
        raise StoreError("the disk is full")

    monkeypatch.setattr(mes.bridge.core.state.held, "save", full)
    with refused("BadResourceUnavailable"):
        await mes.write(LOCATION, "Hall 2")
    assert await mes.value(LOCATION) == ""
    with refused("BadResourceUnavailable"):
        await mes.call(f"{JOB}SetCyclicJobData", *job())
    await eventually(lambda: "'J-77' is loaded" in mes.model.points["Diagnostics.LastError"].value)
