"""EUROMAP 77's values and methods, on a simulated EUROMAP 15 machine."""

import asyncio
from datetime import UTC, datetime

import pytest
from asyncua import ua

from tests.server.models.companions.support import Type, refused
from tests.support.plant import eventually

JOB, VALUES = "Jobs.ActiveJob.", "Jobs.ActiveJobValues."
CONTROL = "MachineMESStatus.ProductionControl."
WITH_PALLET_CHANGER = ("C310", 2)


def job(name="J-77", parts=600, box=0, products=("P-1",), data_set="DS-9"):
    def texts(items):
        return ua.Variant(list(items), Type.String)

    return [
        *(name, "a description", "a customer", data_set, ""),
        *(texts(["PP"]), texts(products), texts([]), False),
        *(ua.Variant(parts, Type.UInt64), ua.Variant(box, Type.UInt64)),
        *(4000.0, "a mould", ua.Variant(4, Type.UInt32)),
    ]


def sent(mes):
    return [(taken.number, taken.accepted) for taken in mes.sent()]


async def audit(mes):
    await eventually(lambda: not mes.model.plant.running)
    query = "SELECT target, result FROM audit WHERE device = 'imm1' ORDER BY id"
    return await mes.bridge.core.state.database.query(query)


async def test_information_comes_from_the_machine_then_the_config_or_is_not_supported(make_mes):
    mes = await make_mes(companion={"location": "Hall 2"})
    assert (await mes.value("MachineInformation.Manufacturer")).Text == "Netstal"
    assert (await mes.value("MachineInformation.Model")).Text == "SIMULATED-1750-530"
    assert await mes.value("MachineInformation.SerialNumber") == "2009018101"
    assert await mes.value("MachineConfiguration.LocationName") == "Hall 2"
    assert await mes.status("MachineInformation.ControllerName") == "BadNotSupported"


async def test_another_make_shows_its_whole_machine_code_as_the_model(make_mes):
    mes = await make_mes(simulated={"netstal": False}, companion={"serial_number": "4711"})
    assert (await mes.value("MachineInformation.Model")).Text == mes.machine.machine_code
    assert await mes.value("MachineInformation.SerialNumber") == "4711"


async def test_modes_one_to_four_are_four_to_one(mes):
    for mode, expected in ((1, 4), (2, 3), (3, 2), (4, 1)):
        mes.machine.change_mode(mode)
        await mes.shows("MachineStatus.MachineMode", expected)


async def test_production_status_gives_the_job_status_too(mes):
    for status, production, job_status in ((1, 1, 2), (2, 1, 8), (3, 1, 7), (4, 1, 0), (5, 3, 1)):
        mes.machine.change_status(status)
        await mes.shows(f"{VALUES}JobStatus", job_status)
        await mes.shows(f"{CONTROL}ProductionStatus", production)


async def test_a_standstill_shows_its_reason_and_the_alarm_that_came_first(mes):
    mes.machine.start()
    await mes.shows("MachineMESStatus.StandstillReasonId", "")
    mes.machine.stop(alarms=["1204", "0007"], reason=5)
    await mes.shows("MachineMESStatus.StandstillReasonId", "05")
    await mes.shows("MachineMESStatus.StandstillMessage.Id", "1204")
    assert "1204" in (await mes.value("MachineMESStatus.StandstillMessage.Message")).Text
    assert await mes.value("MachineMESStatus.StandstillMessage.Severity") == 700


async def test_counters_add_up_lots_and_no_subscriber_sees_half_a_reply(mes):
    machine = mes.machine
    machine.set(*WITH_PALLET_CHANGER)
    machine.set("C306", 100)
    machine.preset(2, 99, 7)
    await mes.shows(f"{VALUES}JobGoodPartsCounter", 299)
    seen = await mes.changes(f"{VALUES}JobGoodPartsCounter")
    machine.preset(3, 1, 7)
    await eventually(lambda: seen[-1] == 301)
    assert seen == [299, 301]
    assert await mes.value(f"{VALUES}JobPartsCounter") == 308
    assert await mes.value(f"{VALUES}JobBadPartsCounter") == 7
    assert await mes.value(f"{VALUES}AverageCycleTime") == 10_000


async def test_a_value_that_is_shown_unchanged_has_its_history(mes):
    mes.machine.set("C312", "J-2")
    await mes.shows(f"{JOB}JobName", "J-2")
    await mes.bridge.history.flush()
    start, end = datetime(2020, 1, 1, tzinfo=UTC), datetime(2100, 1, 1, tzinfo=UTC)
    kept = await mes.node(f"{JOB}JobName").read_raw_history(start, end, return_bounds=False)
    assert kept[-1].Value.Value == "J-2"


async def test_values_lose_their_quality_with_the_machine(mes):
    seen = await mes.changes(f"{VALUES}JobPartsCounter")
    mes.machine.silent = True
    mes.model.suspend()
    await eventually(lambda: "UncertainNoCommunicationLastUsableValue" in seen)


async def test_a_job_is_loaded_with_two_telegrams(mes):
    mes.machine.set(*WITH_PALLET_CHANGER)
    await mes.call(f"{JOB}SetCyclicJobData", *job(parts=600, box=200))
    assert [dict(taken.values) for taken in mes.sent()] == [
        {"job_number": "J-77", "part_number": "P-1", "data_set_number": "DS-9"},
        {"lots": 3, "parts_per_lot": 200},
    ]
    await mes.shows(f"{JOB}JobName", "J-77")
    await mes.shows(f"{JOB}ProductName", ["P-1"])
    await mes.shows(f"{JOB}NominalParts", 600)

    await mes.write(f"{JOB}NominalParts", 800, Type.UInt64)
    assert mes.sent()[-1].values == {"lots": 4, "parts_per_lot": 200}


async def test_without_boxes_a_job_is_one_lot(make_mes):
    mes = await make_mes(companion={"boxes": False})
    await mes.call(f"{JOB}SetCyclicJobData", *job(parts=1000, box=300))
    assert mes.sent()[-1].values == {"lots": 1, "parts_per_lot": 1000}


async def test_a_netstal_without_an_automatic_pallet_changer_is_given_one_lot(mes):
    for parts in (600, 650):
        await mes.call(f"{JOB}SetCyclicJobData", *job(parts=parts, box=200))
        assert mes.sent()[-1].values == {"lots": 1, "parts_per_lot": parts}
    assert sent(mes) == [(2, True), (4, True)] * 2


async def test_another_make_is_given_the_boxes_as_lots(make_mes):
    mes = await make_mes(simulated={"netstal": False})
    with refused("BadRequestNotAllowed"):
        await mes.call(f"{JOB}SetCyclicJobData", *job(parts=600, box=200))
    assert mes.sent()[-1].values == {"lots": 3, "parts_per_lot": 200}


async def test_more_parts_do_not_enlarge_the_one_pallet_of_a_pallet_changer(mes):
    mes.machine.set(*WITH_PALLET_CHANGER)
    await mes.call(f"{JOB}SetCyclicJobData", *job(parts=200, box=200))
    await mes.shows(f"{JOB}NominalParts", 200)
    await mes.write(f"{JOB}NominalParts", 800, Type.UInt64)
    assert mes.sent()[-1].values == {"lots": 4, "parts_per_lot": 200}


async def test_a_refused_target_leaves_the_job_loaded_and_says_so(make_mes):
    mes = await make_mes(companion={"boxes": True})
    before = await mes.value(f"{JOB}NominalParts")
    mes.machine.set("C310", 0)  # without a pallet changer it takes one lot only
    with refused("BadRequestNotAllowed"):
        await mes.call(f"{JOB}SetCyclicJobData", *job(parts=600, box=200))
    assert sent(mes) == [(2, True), (4, False)]
    assert "'J-77' is loaded, but its target" in mes.model.points["Diagnostics.LastError"].value
    await mes.shows(f"{JOB}JobName", "J-77")
    assert await mes.value(f"{JOB}NominalParts") == before


async def test_two_jobs_at_once_do_not_mix_their_telegrams(mes):
    mes.machine.delay = 0.05
    calls = (mes.call(f"{JOB}SetCyclicJobData", *job(name)) for name in ("A", "B"))
    first, second = await asyncio.gather(*calls, return_exceptions=True)
    assert (first, type(second).__name__) == (None, "BadInvalidState")
    assert sent(mes) == [(2, True), (4, True)]


async def test_after_a_refused_job_no_target_is_sent(mes):
    mes.machine.start()
    with refused("BadRequestNotAllowed"):
        await mes.call(f"{JOB}SetCyclicJobData", *job())
    assert sent(mes) == [(2, False)]


async def test_a_job_that_the_telegrams_cannot_hold_is_refused_before_the_first(mes):
    mes.machine.set(*WITH_PALLET_CHANGER)
    for inputs, status in (
        (job(name="thirteen-long"), "BadInvalidArgument"),
        (job(parts=1000, box=300), "BadInvalidArgument"),
        (job(products=["A", "B"]), "BadInvalidArgument"),
        (job(parts=10**12), "BadOutOfRange"),
        ([7, *job()[1:]], "BadInvalidArgument"),
        (job()[1:], "BadArgumentsMissing"),
        ([*job(), 1], "BadTooManyArguments"),
    ):
        with refused(status):
            await mes.call(f"{JOB}SetCyclicJobData", *inputs)
        assert (await audit(mes))[-1][1] == status
    assert not sent(mes)


@pytest.mark.parametrize(
    ("settings", "status"),
    [({"role": "observer"}, "BadUserAccessDenied"), ({"writable": False}, "BadNotExecutable")],
)
async def test_the_guards_of_the_native_commands_hold(make_mes, settings, status):
    mes = await make_mes(assumed_layouts=False, **settings)
    for method, inputs in ((f"{JOB}SetCyclicJobData", job()), (f"{VALUES}StopAtCycleEnd", [])):
        allowed = await mes.node(method).read_attribute(ua.AttributeIds.UserExecutable)
        assert allowed.Value.Value is False
        with refused(status):
            await mes.call(method, *inputs)
    assert await audit(mes) == [("imm1.LoadJob", status), ("imm1.ControlProduction", status)]
    assert not sent(mes)


async def test_stop_at_cycle_end_can_be_called_by_the_method_of_its_type(make_mes):
    mes = await make_mes(simulated={"producing": True, "cycle_time": 0.1})
    values = mes.node(VALUES)
    declared = mes.client.get_node(await values.read_type_definition())
    await values.call_method((await declared.get_child("5:StopAtCycleEnd")).nodeid)
    assert sent(mes) == [(7, True)]
    await mes.shows(f"{CONTROL}ProductionStatus", 1)


async def test_the_time_is_set_in_the_machines_zone(make_mes):
    mes = await make_mes(time_zone="Asia/Tokyo")
    time = datetime(2027, 3, 4, 5, 6, 7, tzinfo=UTC)
    await mes.call("MachineConfiguration.SetMachineTime", time, ua.TimeZoneDataType(540, False))
    assert f"{mes.machine.clock:%Y-%m-%d %H:%M}" == "2027-03-04 14:06"
    assert (await mes.value("MachineConfiguration.TimeZoneOffset")).Offset == 540
    with refused("BadInvalidArgument"):
        await mes.call("MachineConfiguration.SetMachineTime", time, 540)


async def test_no_interlock_is_faked(mes):
    for name in ("AutomaticRunEnabled", "ProductionReleasedByMES"):
        assert await mes.status(CONTROL + name) == "BadNotSupported"
    with refused("BadNotWritable"):
        await mes.write(f"{CONTROL}ProductionReleasedByMES", False)
    for method in (f"{CONTROL}DisableAutomaticRun", f"{VALUES}StartJob", f"{VALUES}FinishJob"):
        with refused("BadNotSupported"):
            await mes.call(method)
    assert not sent(mes)


async def test_a_reload_changes_a_view_under_its_subscribers(mes):
    seen = await mes.changes("MachineConfiguration.LocationName")
    settings = mes.bridge.companions
    for change in ({"location": "Hall 3"}, {"type": "none"}, {"type": "auto"}):
        count = len(seen)
        settings["imm1"] = settings["imm1"].model_copy(update=change)
        mes.model.plant.add_device("imm1", "link", "euromap15")
        await eventually(lambda count=count: len(seen) > count)
    assert seen == ["", "Hall 3", "BadNodeIdUnknown", "Hall 3"]
