"""Part 4 and Netstal 5, from the wire to the plant model."""

import pytest

from euromap.e15 import SimulatedMachine
from opcua_bridge.model import DataType, EventKind, Quality
from tests.protocols.euromap15.support import bridged
from tests.support.plant import OPERATOR, eventually

pytestmark = pytest.mark.usefixtures("virtual_clock")


def types(imm):
    points = imm.device.points.items()
    return {path[10:]: point.spec.type for path, point in points if path.startswith("Variables.")}


async def test_netstals_variables_have_their_types_units_and_qualities(tmp_path):
    machine = SimulatedMachine()
    machine.set("S032", None)
    names = [
        "Z012",
        "V51.1",
        "C302",
        "C312",
        "S032",
        "S999",
        "T412",
        {"name": "C303", "type": "text"},
    ]
    async with bridged(tmp_path, machine, variables=names) as imm:
        await imm.polled()
        found = [imm[f"Variables.{name}"] for name in ("Z012", "V51.1", "C302", "C312", "C303")]
        assert list(map(repr, found)) == ["210.0", "0.0", "50000.0", "''", "'1'"]
        assert imm.quality("Variables.S032") is Quality.BadSensorFailure
        assert imm.quality("Variables.S999") is Quality.BadNotFound
        assert imm.device.points["Variables.T412"].spec.unit == "s"
        machine.set("S032", 70.5)
        await imm.shows("Variables.S032", 70.5)


async def test_other_makes_types_follow_the_first_valid_reading_and_outlast_a_restart(tmp_path):
    machine = SimulatedMachine(netstal=False)
    machine.set("S031", None)
    async with bridged(tmp_path, machine, variables=["S031", "Z012", "T021", "P114.2"]) as imm:
        await imm.turns("Variables.S031", Quality.BadSensorFailure)
        await imm.turns("Variables.P114.2", Quality.BadNotSupported)
        machine.set("S031", 5.0)
        await imm.shows("Variables.S031", 5.0)
        await imm.shows("Variables.Z012", "210")
    machine.silent = True
    async with bridged(tmp_path, machine, variables=["S031", "Z012"], settled=False) as imm:
        assert types(imm) == {"S031": DataType.Double, "Z012": DataType.String}
        assert imm.quality("Variables.S031") is Quality.BadWaitingForInitialData


@pytest.mark.parametrize(("size", "telegrams"), [({}, 3), ({"telegram_size": 1024}, 1)])
async def test_a_poll_takes_as_few_telegrams_as_the_values_need(tmp_path, size, telegrams):
    # 18, 11 and 9 bytes each: in their order they would take four telegrams of 40.
    names = ["C312", "C313", "C314", "S031", "S032", "S033", "Z012", "Z013", "Z014"]
    async with bridged(tmp_path, variables=names, writable=True, **size) as imm:
        await imm.polled()
        imm.machine.asked.clear()
        await imm.polled(4)
        polls = " ".join(map(str, imm.machine.asked)).split("0 6")
        assert {poll.count("31") for poll in polls[1:-1]} == {telegrams + 1}  # and C325
        assert {imm.quality(f"Variables.{name}") for name in names} == {Quality.Good}


async def test_without_the_option_only_the_variables_are_lost(tmp_path):
    machine = SimulatedMachine()
    machine.lacks = {31}
    async with bridged(tmp_path, machine, variables=["S031", "C325"]) as imm:
        await imm.polled()
        assert (imm.quality("Variables.S031"), machine.asked.count(31)) == (
            Quality.BadNotSupported,
            1,
        )
        assert imm.quality("Job.Cavities") is Quality.Good


async def test_a_write_takes_the_machines_format_and_is_read_back(tmp_path):
    async with bridged(tmp_path, variables=["S031", "T51.1", "S000"], writable=True) as imm:
        await imm.polled()
        assert (await imm.write("Variables.S031", 90)).quality is Quality.Good
        assert (await imm.write("Variables.T51.1", 12.5)).quality is Quality.Good
        assert (imm["Variables.S031"], imm["Variables.T51.1"]) == (90.0, 12.5)
        assert (await imm.write("Variables.S031", 1000)).quality is Quality.BadOutOfRange
        assert (
            await imm.write("Variables.S031", 1, OPERATOR)
        ).quality is Quality.BadUserAccessDenied
        assert [(taken.number, taken.values["variables"]) for taken in imm.machine.taken] == [
            (32, (("S031", " 90.0"),)),
            (732, (("T51.1", "12.50"),)),
        ]
        assert (await imm.write("Variables.S000", 1)).quality is Quality.BadRequestNotAllowed


async def test_the_methods_give_a_result_for_each_name(tmp_path):
    async with bridged(tmp_path, writable=True) as imm:
        cases = {
            "S031": ("7", Quality.Good),
            "C312": ("fish", Quality.Good),
            "C313": ("thirteen char", Quality.BadInvalidArgument),
            "C314": ("rhinoceros", Quality.Good),
            "S032": ("many", Quality.BadTypeMismatch),
            "S000": ("1", Quality.BadRequestNotAllowed),
            "X1": ("1", Quality.BadNotFound),
            "": ("1", Quality.BadInvalidArgument),
            "P115.1": ("1200", Quality.Good),
        }
        values, results = map(list, zip(*cases.values(), strict=True))
        assert await imm.does("WriteVariables", list(cases), values) == (results,)
        assert await imm.does("ReadVariables", ["S031", "X1", "P115.1", "S031"]) == (
            ["7.0", "", "1200", "7.0"],
            [Quality.Good, Quality.BadNotFound, Quality.Good, Quality.Good],
        )
        assert (await imm.call("WriteVariables", ["A"], [])).quality is Quality.BadInvalidArgument
        assert (
            await imm.call("ReadVariables", ["A"] * 501)
        ).quality is Quality.BadTooManyOperations


async def test_while_producing_only_listed_variables_are_written(tmp_path):
    variables = [{"name": "S031", "write_while_producing": True}, "S032"]
    async with bridged(tmp_path, variables=variables, writable=True, poll=600) as imm:
        imm.machine.start()  # the bridge has not polled since
        assert (await imm.write("Variables.S032", 1)).quality is Quality.BadInvalidState
        assert await imm.does("WriteVariables", ["S031", "S033"], ["1", "1"]) == (
            [Quality.Good, Quality.BadInvalidState],
        )
        imm.machine.stop()
        imm.machine.lacks = {8}
        assert (await imm.write("Variables.S032", 1)).quality is Quality.BadInvalidState
        assert [imm.machine.value(name) for name in ("S031", "S032", "S033")] == [1, 80, 50]


async def test_after_a_lost_acknowledgement_the_rest_of_a_write_is_not_sent(tmp_path):
    async with bridged(tmp_path, link={"timeout": 1}, writable=True) as imm:
        imm.machine.inject("drop", on=32)
        assert await imm.does("WriteVariables", ["C312", "C313", "C314"], ["a", "b", "c"]) == (
            [Quality.BadTimeout, Quality.BadTimeout, Quality.BadResourceUnavailable],
        )
        await imm.shows("Job.JobNumber", "a")
        assert imm.machine.value("C314") == ""


@pytest.mark.parametrize(
    ("writable", "producing", "name", "served"),
    [
        (True, False, "S031", True),
        (True, False, "S032", False),
        (True, True, "S031", False),
        (False, False, "S031", False),
    ],
    ids=["offered", "not offered", "producing", "read-only"],
)
async def test_a_machine_is_sent_only_what_the_config_offers(
    tmp_path, writable, producing, name, served
):
    machine = SimulatedMachine(producing=producing)
    variables = [{"name": "S031", "on_request": "55.5"}, "S032"]
    async with bridged(tmp_path, machine, variables=variables, writable=writable) as imm:
        machine.wish("fetch", [name])
        (event,) = await eventually(lambda: imm.events.of(EventKind.ServiceRequest))
        assert event["Served"] == served == machine.verdicts[0][2] == (32 in machine.asked)
        await imm.shows("Variables.S031", 55.5 if served else 100.0)


async def test_a_status_that_the_documents_lack_counts_as_producing(tmp_path):
    async with bridged(tmp_path, writable=True) as imm:
        imm.machine.change_status(7)
        assert await imm.does("WriteVariables", ["S031"], ["1"]) == ([Quality.BadInvalidState],)


async def test_a_long_write_ends_when_the_machine_starts(tmp_path):
    async with bridged(tmp_path, writable=True) as imm:
        change = imm.machine.set
        imm.machine.set = lambda *args: (change(*args), imm.machine.start())
        assert await imm.does("WriteVariables", ["C312", "C313", "S031"], ["a", "b", "1"]) == (
            [Quality.Good, Quality.Good, Quality.BadInvalidState],
        )
        assert imm.machine.value("S031") == 100
        audited = [(e["NewValue"], e["Result"]) for e in imm.events.of(EventKind.Audit)]
        assert ("['S031']", "BadInvalidState") in audited


async def test_a_machine_that_has_started_unannounced_is_not_sent_what_it_asks_for(tmp_path):
    variables = [{"name": "S031", "on_request": "55"}]
    async with bridged(tmp_path, variables=variables, writable=True) as imm:
        imm.machine.wish("fetch", ["S031"])
        await imm.shows("Variables.S031", 55)
        imm.machine.status = 0
        await imm.polled(1)
        imm.machine.wish("fetch", ["S031"])
        await eventually(lambda: len(imm.machine.verdicts) == 2)
        assert [taken.values["variables"] for taken in imm.machine.taken] == [(("S031", " 55.0"),)]


async def test_a_machine_is_not_sent_what_it_asks_for_on_an_old_status(tmp_path):
    variables = [{"name": "S031", "on_request": "55"}]
    async with bridged(tmp_path, variables=variables, writable=True) as imm:
        imm.machine.inject("late", on=30, delay=11)
        imm.machine.wish("fetch", ["S031"])
        await eventually(lambda: imm.machine.verdicts)
        assert not imm.machine.taken
