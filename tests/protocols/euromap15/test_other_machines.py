"""Machines that keep to the documents, or nearly, but differ from the simulator's defaults."""

import asyncio
import time

import pytest

from euromap.e15 import SimulatedMachine
from euromap.e15 import telegrams as t
from opcua_bridge.model import EventKind, Quality
from opcua_bridge.protocols.euromap15 import question
from tests.protocols.euromap15.support import ASSUMED, bridged, driven, mirrored, padded, wire
from tests.support.plant import eventually

pytestmark = pytest.mark.usefixtures("virtual_clock")

COUNTERS = "01 106 000000000003 000000000120 000007 {} 004"


def with_umlaut(machine):
    machine.encoding = "cp1252"
    machine.set("C312", "J-7")
    machine.set("C313", "Gehäuse")
    return machine


async def test_stars_as_the_cycle_time_cost_only_that_field_and_are_reported_once(tmp_path, caplog):
    answers = {"01 006": COUNTERS.format("******"), "01 097 2": "01 124 1"}
    async with mirrored(tmp_path, answers) as imm:
        await eventually(lambda: imm.heard.count(b"01006") > 4)
        assert imm.quality("Job.CycleTime") is Quality.BadCommunicationError
        await imm.shows("Job.PartsInLot", 120)
        await imm.shows("Job.Cavities", 4)
        assert "cycle_time is not a number" in caplog.text
        assert imm.heard.count(b"010972") == 1
        imm.standing[b"01006"] = wire(COUNTERS.format("001250"))
        await imm.shows("Job.CycleTime", 12.5)


async def test_fields_that_noise_has_moved_are_never_shown(tmp_path):
    async with mirrored(tmp_path, {"01 006": COUNTERS.format("001250")}) as imm:
        seen = []
        imm.device.points["Job.Cavities"].listeners += (lambda point: seen.append(point.value),)
        imm.sequence.append(("01 006", "01 106 0*0000000000 300000000012 000000 700125 000"))
        await eventually(lambda: not imm.sequence and len(seen) > 2)
        assert set(seen) == {4}


async def test_an_umlaut_costs_only_its_field_and_the_error_names_the_key(tmp_path):
    machine = with_umlaut(SimulatedMachine(netstal=False))
    async with bridged(tmp_path, machine) as imm:
        assert (imm["Job.JobNumber"], imm.quality("Job.JobNumber")) == ("J-7", Quality.Good)
        assert imm.quality("Job.PartNumber") is Quality.BadCommunicationError
        assert "`encoding`" in imm["Diagnostics.LastError"]


async def test_an_umlaut_in_a_variable_costs_no_other_and_no_further_telegram(tmp_path):
    machine = with_umlaut(SimulatedMachine(netstal=False))
    async with bridged(tmp_path, machine, variables=["C313", "S031"]) as imm:
        machine.asked.clear()
        await imm.polled(4)
        assert (imm.quality("Variables.C313").is_bad, imm["Variables.S031"]) == (True, 100)
        assert machine.asked.count(31) <= machine.asked.count(0) + 1


@pytest.mark.parametrize(
    ("encoding", "writable"), [("cp1252", False), ("cp1252", True), ("cp850", True)]
)
async def test_the_encoding_can_be_given_for_any_make(tmp_path, encoding, writable):
    machine = with_umlaut(SimulatedMachine(netstal=False))
    machine.encoding = encoding
    async with bridged(tmp_path, machine, encoding=encoding, writable=writable) as imm:
        assert (imm["Job.PartNumber"], imm["Diagnostics.LastError"]) == ("Gehäuse", "")
        if writable:
            await imm.does("LoadJob", "Müller", "", "")
            assert machine.value("C312") == "Müller"
        assert max(machine.asked) < 500


@pytest.mark.parametrize(("name", "path"), [("C313", "Job.PartNumber"), ("C315", "Variables.C315")])
async def test_netstals_encoding_is_queried_again_at_the_first_umlaut(tmp_path, name, path):
    machine = SimulatedMachine()
    machine.lacks = {3} if name == "C315" else set()
    async with bridged(tmp_path, machine, variables=["C315"]) as imm:
        machine.encoding = "cp1252"
        machine.set(name, "Gehäuse")
        await imm.shows(path, "Gehäuse")


async def test_netstals_encoding_is_queried_again_before_an_umlaut_is_sent(tmp_path):
    async with bridged(tmp_path, writable=True) as imm:
        imm.machine.encoding = "cp1252"
        await imm.does("LoadJob", "Müller", "", "")
        assert imm.machine.value("C312") == "Müller"


async def test_width_lets_a_write_be_longer_than_an_unpadded_reading(tmp_path):
    machine = SimulatedMachine(netstal=False)
    machine.unpadded = True
    machine.set("S031", 9.5)
    machine.set("S032", 9.5)
    variables = [{"name": "S031", "width": 4}, "S032"]
    async with bridged(tmp_path, machine, variables=variables, writable=True) as imm:
        assert (await imm.write("Variables.S031", 12.0)).quality is Quality.Good
        assert (await imm.write("Variables.S031", 120.0)).quality is Quality.BadOutOfRange
        assert "`width`" in (await imm.write("Variables.S032", 12.0)).message
        assert [taken.values["variables"] for taken in machine.taken] == [(("S031", "12.0"),)]


@pytest.mark.parametrize(
    ("shown", "value", "sent"),
    [
        ("+0220.50", 220.5, "+0090.00"),
        ("-0005.30", -5.3, "00090.00"),
        ("00220,50", 220.5, "00090,00"),
    ],
)
async def test_a_sign_or_a_decimal_comma_is_read_and_sent_back(tmp_path, shown, value, sent):
    answers = {
        padded("01 031 _S031"): f"01 131 _S031 8 {shown}",
        padded(f"01 032 _S031 8 {sent}"): "01 134 1 1____",
    }
    variables = [{"name": "S031", "write_while_producing": True}]
    async with mirrored(tmp_path, answers, variables=variables, writable=True) as imm:
        assert imm["Variables.S031"] == value
        assert (await imm.write("Variables.S031", 90)).quality is Quality.Good


async def test_a_clients_comma_is_taken_only_where_the_machine_shows_one(tmp_path):
    async with bridged(tmp_path, writable=True) as imm:
        assert await imm.does("WriteVariables", ["S031"], ["1,000"]) == ([Quality.BadTypeMismatch],)
        imm.machine.decimal_comma = True
        assert await imm.does("WriteVariables", ["S031"], ["1,5"]) == ([Quality.Good],)
        assert imm.machine.value("S031") == 1.5


async def test_a_strict_machine_gets_030_right_after_it_has_asked_for_it(tmp_path):
    machine = SimulatedMachine()
    machine.strict = True
    variables = [{"name": "S031", "on_request": "55.5"}]
    async with bridged(tmp_path, machine, variables=variables, writable=True) as imm:
        machine.wish("fetch", ["S031"])
        await eventually(lambda: machine.verdicts)
        assert machine.sequence_errors == 0
        await imm.shows("Variables.S031", 55.5)


@pytest.mark.parametrize(("wish", "opening"), [(("send", ["S031"]), 30), (("save", "A"), 20)])
async def test_a_stop_neither_interrupts_a_sequence_nor_waits_for_a_transfer(
    tmp_path, wish, opening
):
    machine = SimulatedMachine(producing=True)
    machine.strict = True
    async with bridged(tmp_path, machine, **ASSUMED) as imm:
        machine.inject("late", on=0, delay=1.0)
        machine.wish(*wish)
        await eventually(lambda: not machine.faults)
        await imm.does("ControlProduction", 0)
        asked = list(machine.asked)
        assert (machine.sequence_errors, 21 in asked) == (0, False)
        assert asked.index(opening) < asked.index(7)


async def test_designations_and_data_set_names_go_back_as_they_came(tmp_path):
    variables = [{"name": "S31", "on_request": "90.0", "write_while_producing": True}]
    async with mirrored(tmp_path, {}, variables=variables, **ASSUMED) as imm:
        await imm.plays(
            ("01 000", "01 100 030"),
            ("01 030", padded("01 132 S31__ T1___")),
            (padded("01 032 S31__ 4 90.0 T1___ % _"), "01 134 1 12___"),
        )
        await imm.plays(
            ("01 000", "01 100 020"),
            ("01 020", "01 120 2 CAP_________"),
            ("01 021 2 CAP_________", "01 121 0"),
        )


async def test_the_question_is_asked_between_polls_and_its_requests_are_served(tmp_path):
    async with bridged(tmp_path, poll=86400) as imm:
        imm.machine.asked.clear()
        await asyncio.sleep(60)
        assert imm.machine.asked.count(0) >= 3
        assert set(imm.machine.asked) <= {0, 1}
        imm.machine.inject("garble", on=0)
        imm.machine.change_mode(2)
        await asyncio.sleep(20)
        await imm.shows("Status.Mode", 2)


@pytest.mark.parametrize(
    ("number", "service"), [(2, "LoadJob"), (4, "LoadTarget"), (12, "SetClock")]
)
async def test_a_request_for_a_job_a_target_or_the_time_raises_an_event(tmp_path, number, service):
    exchanges = ("01 000", f"01 100 {number:03}"), (f"01 098 {number:03}", "01 124 1")
    event = {"Service": service, "Subject": "", "Served": False}
    async with mirrored(tmp_path, {}) as imm:
        await imm.plays(*exchanges, *exchanges)
        assert imm.events.of(EventKind.ServiceRequest) == [event]


async def test_a_request_for_the_time_that_is_served_raises_an_event_too(tmp_path):
    async with bridged(tmp_path, writable=True, set_clock_every=3600) as imm:
        imm.machine.announce(12)
        (event,) = await eventually(lambda: imm.events.of(EventKind.ServiceRequest))
        assert (event["Service"], event["Served"], len(imm.machine.taken)) == ("SetClock", True, 2)


async def test_a_machine_that_is_deaf_after_its_answer_needs_the_gap_that_is_suggested(tmp_path):
    machine = SimulatedMachine()
    machine.deaf_for = 0.04
    async with bridged(tmp_path, machine, link={"timeout": 0.5}, settled=False) as imm:
        await eventually(lambda: "try `gap: 0.05`" in imm["Diagnostics.LastError"])
    async with bridged(tmp_path, machine, link={"gap": 0.05}, writable=True, poll=1) as imm:
        await imm.does("LoadJob", "J", "", "")
        assert (imm["Job.JobNumber"], imm["Diagnostics.Timeouts"]) == ("J", 0)


async def test_a_machine_that_falls_silent_gets_no_such_advice(tmp_path):
    async with bridged(tmp_path, link={"timeout": 1}) as imm:
        await imm.polled(10)
        imm.machine.inject("drop", on=6)
        error = await eventually(lambda: imm["Diagnostics.LastError"])
        assert "gap" not in error


async def test_what_a_machine_lacks_while_it_starts_up_is_soon_asked_again(tmp_path):
    async with bridged(tmp_path, variables=["S031"]) as imm:
        imm.machine.power_cycle(busy_for=600)
        await imm.turns("Variables.S031", Quality.BadNotSupported)
        assert imm.quality("Job.Cavities") is Quality.BadNotSupported
        imm.machine.busy_until = 0
        await imm.shows("Job.Cavities", 1)
        await imm.shows("Variables.S031", 100)


async def test_no_value_from_before_a_power_on_stays_good(tmp_path):
    async with bridged(tmp_path) as imm:
        imm.machine.inject("late", on=1, delay=0.5)
        imm.machine.power_cycle()
        await imm.turns("Job.JobNumber", Quality.UncertainNoCommunicationLastUsableValue)
        await imm.shows("Job.JobNumber", "")


@pytest.mark.parametrize(("number", "path"), [(6, "Job.Cavities"), (31, "Variables.S031")])
async def test_a_late_answer_has_the_time_at_which_it_was_asked_for(tmp_path, number, path):
    async with bridged(tmp_path, variables=["S031", "C325"]) as imm:
        ages = asyncio.Queue()
        imm.machine.inject("late", on=number, delay=0.4)
        await eventually(lambda: not imm.machine.faults)
        imm.device.points[path].listeners += (
            lambda point: ages.put_nowait(time.time() - point.source_time),
        )
        assert await ages.get() > 0.35


@pytest.mark.parametrize(("wish", "opening"), [(("fetch", ["S031"]), 30), (("load", "A"), 20)])
async def test_a_machine_that_has_stopped_waiting_is_not_sent_what_it_asked_for(
    tmp_path, monkeypatch, wish, opening
):
    monkeypatch.setattr(question, "TIMEOUT", 0.1)
    variables = [{"name": "S031", "on_request": "55.5"}]
    async with bridged(tmp_path, variables=variables, **ASSUMED) as imm:
        await imm.does("DataSets.Put", "A", b"S031=1")
        imm.machine.inject("late", on=opening, delay=0.2)
        imm.machine.wish(*wish)
        (event,) = await eventually(lambda: imm.events.of(EventKind.ServiceRequest))
        assert (event["Served"], list(imm.machine.taken)) == (False, [])


@pytest.mark.parametrize("shown", ["***.*", "###,#"])
async def test_an_overflow_is_no_value_and_does_not_make_a_variable_a_text(tmp_path, shown):
    ask = padded("01 031 _X001")
    async with mirrored(tmp_path, {ask: f"01 131 _X001 5 {shown}"}, variables=["X001"]) as imm:
        assert imm.quality("Variables.X001") is Quality.BadSensorFailure
        imm.standing[wire(ask)] = wire("01 131 _X001 5 _12.5")
        await imm.shows("Variables.X001", 12.5)


async def test_the_other_fields_are_shown_by_a_machine_that_ignores_097(tmp_path):
    machine = SimulatedMachine()
    machine.overflowing = {"cycle_time"}
    for _ in range(5):
        machine.inject("drop", on=97)
    async with bridged(tmp_path, machine, link={"timeout": 1}, settled=False) as imm:
        await imm.shows("Job.Cavities", 1)
        assert machine.asked.count(97) == 1


async def test_a_simulated_machine_resets_when_it_is_not_asked_for_too_long():
    simulated = SimulatedMachine()
    simulated.reset_after = 0.01
    async with driven(simulated) as machine:
        await machine.ask(t.QUESTION)
        await asyncio.sleep(0.05)
        await machine.ask(t.QUESTION)
    assert simulated.resets == 1
