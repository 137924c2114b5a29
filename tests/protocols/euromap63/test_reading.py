"""What is read, and when it is Good."""

import asyncio
import math
from dataclasses import fields, replace
from datetime import timedelta
from threading import current_thread

import pytest

from euromap.e63 import Quirks, Token, master
from euromap.e63.description import parse_info
from opcua_bridge.model import DataType, Quality
from tests.support.plant import eventually


async def test_the_machines_nodes_come_from_getid_without_a_tag_list(rig):
    rig.machine.mode = "A"
    rig.shoot(3)
    rig.machine.values["ActTimCyc"] = 12.5
    await rig.start()
    expected = {
        "Identification.Manufacturer": "Simulated",
        "Identification.SerialNumber": "630001",
        "Job.JobNumber": "JOB-2001",
        "Job.PartNumber": "LID-63",
        "Job.Cavities": 4,
        "Job.PartsInLot": 12,
        "Job.RejectParts": 0,
        "Job.CycleTime": 12.5,
        "Status.Mode": 4,
        "Status.Production": 0,
        "Variables.SetTmpBrlZn[1,3]": 215.0,
        "Variables.ActStsMach": "0A000",
    }
    assert {path: rig.point(path).value for path in expected} == expected
    await rig.shows("Status.Alarms", ())
    assert rig.point("Variables.SetTmpBrlZn[1,3]").spec.unit == "°C"
    assert "Variables.@32000" not in rig.device.points


@pytest.mark.parametrize("quirk", [each.name for each in fields(Quirks)])
async def test_a_machine_with_a_quirk_does_all_its_work(rig, quirk):
    setattr(rig.simulator.quirks, quirk, True)
    await rig.start(variables=["SetTmpBrlZn[1,2]", "SetDescJob"])
    rig.shoot(3)
    rig.machine.raise_alarm(17, "Oil, too hot")
    assert await rig.counted(3) == [1, 2, 3]
    await rig.shows("Status.Alarms", ("0017",))
    assert await rig.transfer("Upload") == ""
    assert (await rig.write("SetTmpBrlZn[1,2]", 222.5)).quality is Quality.Good
    assert rig.point("Variables.SetTmpBrlZn[1,2]").value == 222.5
    assert await rig.transfer("Download") == ""
    assert rig.point("Variables.SetTmpBrlZn[1,2]").value == 210
    await rig.stop()
    rig.shoot(2)
    rig.machine.clear_alarm(17)
    await rig.start(variables=["SetTmpBrlZn[1,2]", "SetDescJob"])
    rig.shoot()
    assert await rig.counted(6) == [1, 2, 3, 4, 5, 6]
    await rig.shows("Status.Alarms", ())
    assert not rig.device.alarms["Machine0017"].active
    assert [e.fields["NewValue"] for e in rig.changes()] == ["222.5", ""]
    assert rig.point("Diagnostics.BadFrames").value == 0


async def test_types_and_units_are_the_machines(rig):
    rig.machine.use_fahrenheit()
    rig.machine.add(replace(rig.machine.tokens["ActTimCyc"], unit="1/100 s"), 1250.0)
    rig.machine.add(Token("@010Cyc\\Val.Pde", "N", 4, 1, False, "psi"), math.nan)
    rig.machine.values["SetDescPrt"] = 'Tür "7", links'
    await rig.start(variables=["@*", "ActTmpOil"])
    zone = rig.point("Variables.ActTmpBrlZn[1,1]")
    assert (zone.value, zone.spec.unit) == (401.0, "°F")
    assert rig.point("Job.CycleTime").value == 12.5
    assert rig.point("Job.PartNumber").value == 'Tür "7", links'
    assert rig.point("Variables.@SetLight").spec.type is DataType.Boolean
    assert rig.point("Variables.@010Cyc\\Val.Pde").quality is Quality.BadSensorFailure
    assert rig.point("Variables.ActTmpOil").quality is Quality.BadNotFound
    assert not any("ActTmpOil" in command for command in rig.simulator.commands)
    rig.machine.cycle_time = 1300
    rig.shoot()
    await rig.counted(1)
    (value,) = [each for each in rig.cycles[0].values if each.meaning == "CycleTime"]
    assert (round(value.value), value.unit) == (13, "s")


async def test_a_change_of_units_is_noticed_though_no_setpoint_shows_it(rig):
    for name in [name for name in rig.machine.tokens if name.startswith("SetTmp")]:
        del rig.machine.tokens[name]
    await rig.start(poll=10)
    rig.machine.use_fahrenheit()
    await eventually(lambda: rig.point("Variables.ActTmpBrlZn[1,1]").spec.unit == "°F", 700)


@pytest.mark.parametrize("writable", [True, False])
async def test_setpoints_that_all_move_at_once_have_the_units_checked_early(rig, writable):
    for name, token in rig.machine.tokens.items():
        rig.machine.tokens[name] = replace(token, writable=token.writable and writable)
    await rig.start()
    rig.machine.change("SetTmpBrlZn[1,3]", 220.0)
    await rig.shows("Variables.SetTmpBrlZn[1,3]", 220.0)
    await asyncio.sleep(5)
    assert len(rig.sent("GETID")) == 1
    rig.machine.use_fahrenheit()
    await eventually(lambda: rig.point("Variables.SetTmpBrlZn[1,1]").spec.unit == "°F", 40)
    await rig.shows("Variables.SetTmpBrlZn[1,1]", 401.0)


async def test_a_check_of_the_units_that_finds_no_free_session_is_soon_repeated(rig):
    await rig.start()
    await asyncio.sleep(5)
    rig.simulator.answers_sessions = False
    others = [rig.share / f"SESS{number:04}.REQ" for number in range(4)]
    for request in others:
        request.write_text("11000001 CONNECT;\r\n")
    rig.machine.use_fahrenheit()
    await asyncio.sleep(8)
    for request in others:
        request.unlink()
    rig.simulator.answers_sessions = True
    await eventually(lambda: rig.point("Variables.SetTmpBrlZn[1,1]").spec.unit == "°F", 60)


@pytest.mark.parametrize("jobs", [{"B63CHNG"}, {"B63CHNG", "B63ALRM", "B63CURR"}])
async def test_a_log_whose_job_has_died_silently_is_started_again(rig, jobs):
    await rig.start(poll=10)
    for job in jobs:
        del rig.simulator.outputs[job]
    await eventually(lambda: jobs - {"B63CURR"} <= rig.simulator.outputs.keys(), 700)
    assert "no longer lists its job" in rig.error


async def test_a_machine_that_lists_no_jobs_keeps_its_logs(rig):
    rig.simulator.quirks.no_active_lists = True
    await rig.start(poll=10)
    await eventually(lambda: len(rig.sent("GETID")) == 2, 700)
    await asyncio.sleep(10)
    assert len(rig.sent("EVENT")) == 3


async def test_a_log_that_the_machine_never_lists_is_started_again_only_once(rig, monkeypatch):
    info = rig.simulator._info
    monkeypatch.setattr(rig.simulator, "_info", lambda: [x for x in info() if "CHNG" not in x])
    await rig.start(poll=10)
    await eventually(lambda: len(rig.sent("GETID")) == 3, 1300)
    await asyncio.sleep(10)
    assert [command[1] for command in rig.sent("EVENT")].count("B63CHNG") == 2


async def test_without_getid_the_config_says_what_to_read(rig):
    rig.simulator.quirks.no_getid = True
    del rig.machine.tokens["ActTimPlst[1]"]
    await rig.start(variables=[{"name": "@32000", "unit": "kWh"}, "SetDescJob", "@Nothing"])
    assert rig.point("Job.JobNumber").value == "JOB-2001"
    energy = rig.point("Variables.@32000")
    assert (energy.value, energy.spec.unit) == (17.5, "kWh")
    assert rig.point("Variables.ActTimCyc").spec.unit == ""
    assert rig.point("Variables.@Nothing").quality is Quality.BadNotFound


async def test_a_token_that_getid_lists_but_reports_refuse_costs_only_itself(rig, monkeypatch):
    listed = rig.simulator._ids()
    monkeypatch.setattr(rig.simulator, "_ids", lambda: listed)
    del rig.machine.tokens["SetDescOp"]
    await rig.start()
    assert rig.good("Job.JobNumber") and "Status.Operator" not in rig.device.points
    rig.shoot()
    assert await rig.counted(1) == [1]


async def test_getid_may_give_only_the_highest_index(rig, monkeypatch):
    highest = "@Valve[3]", "@Other[2]"
    listed = [line for line in rig.simulator._ids() if "Zn[" not in line or "[1,4]" in line]
    monkeypatch.setattr(rig.simulator, "_ids", lambda: listed)
    for name in ("@Valve[1]", "@Valve[2]", "@Valve[3]", "@Other[1]", "@Other[2]"):
        rig.machine.add(Token(name, "N", 4, 0, False, "bar"), 7.0)
    listed += [line for line in type(rig.simulator)._ids(rig.simulator) if line.startswith(highest)]
    await rig.start(variables=["SetTmpBrlZn[1,5]", "@Valve[1]", "@O*"])
    assert rig.point("Variables.SetTmpBrlZn[1,2]").value == 210
    assert rig.point("Variables.@Valve[1]").spec.unit == "bar"
    assert rig.good("Variables.@Other[2]") and "Variables.@Other[1]" not in rig.device.points
    assert rig.point("Variables.SetTmpBrlZn[1,5]").quality is Quality.BadNotFound


async def test_a_profile_maps_another_token(rig):
    (rig.directory / "mine.yaml").write_text("roles: {job_number: SetDescMld}\nmodes: {H: manual}")
    rig.machine.mode = "H"
    await rig.start(profile="mine.yaml")
    assert rig.point("Job.JobNumber").value == "M-4711"
    assert rig.point("Status.Mode").value == 2


async def test_a_mode_without_a_number_is_not_good(rig):
    rig.machine.mode = "C"
    await rig.start()
    assert rig.point("Status.Mode").quality is Quality.BadNotSupported


async def test_files_that_were_left_show_nothing(rig):
    await rig.start()
    rig.shoot()
    await rig.counted(1)
    await rig.stop()
    rig.paused = True
    await rig.start(online=False)
    await eventually(lambda: "Offline" in rig.device.alarms)
    assert "did not answer SESS0000.REQ within 3 s" in rig.error
    assert not rig.good("Job.JobNumber") and not rig.good("Status.Mode")


async def test_the_machines_clock_does_not_decide_on_freshness(rig):
    rig.machine.clock_offset = timedelta(days=-4000)
    await rig.start()
    rig.machine.clock_offset = timedelta(days=4000)
    await asyncio.sleep(10)
    assert rig.good("Job.JobNumber")
    rig.paused = True
    await asyncio.sleep(4)
    assert rig.point("Job.JobNumber").quality is Quality.UncertainNoCommunicationLastUsableValue


async def test_another_machine_stays_offline_and_gets_no_job(rig):
    await rig.start(online=False, serial_number="1234")
    await eventually(lambda: "630001" in rig.error)
    assert {command[0] for command in rig.simulator.commands} == {"GETINFO"}


@pytest.mark.parametrize(
    ("limits", "kinds"),
    [
        ({"MaxReports": 1}, ["ALARMS", "CHANGES", "CURRENT_ALARMS", "REPORT"]),
        ({"MaxJobs": 3, "MaxSessions": 1}, ["REPORT", "REPORT"]),
        ({"MaxJobs": 1}, []),
    ],
)
async def test_it_stays_within_the_limits(rig, limits, kinds):
    rig.machine.info |= limits
    await rig.start(variables=["SetStrPlst[1]"])
    await asyncio.sleep(3)
    assert sorted(output.kind for output in rig.simulator.outputs.values()) == kinds
    rig.shoot()
    await rig.counted(1)
    rig.shoot(2)
    await rig.counted(3)
    assert sum(cycle.count for cycle in rig.cycles) == 3
    assert (await rig.write("SetStrPlst[1]", 40)).quality is Quality.Good
    assert b"ERROR" not in b"".join(r.data for r in rig.core.plant.links["l"].wire).replace(
        b"ERROR 05 00000004", b""
    )


async def test_an_alarm_that_comes_and_goes_between_two_looks_is_raised(rig):
    await rig.start()
    rig.machine.raise_alarm(3, "Value out of range")
    rig.machine.clear_alarm(3)
    await eventually(lambda: "Machine0003" in rig.device.alarms)
    alarm = rig.device.alarms["Machine0003"]
    assert (alarm.message, alarm.active) == ("Value out of range (0003)", False)


@pytest.mark.parametrize("once", [False, True])
async def test_alarms_without_a_log(rig, once):
    rig.machine.max_events["ALARMS"] = 0
    rig.simulator.quirks.alarms_once = once
    rig.machine.raise_alarm(1, "First")
    await rig.start()
    await rig.shows("Status.Alarms", ("0001",))
    rig.machine.raise_alarm(2, "Second")
    await rig.shows("Status.Alarms", ("0002", "0001"))
    rig.machine.clear_alarm(1)
    rig.machine.clear_alarm(2)
    await rig.shows("Status.Alarms", ())
    raised = [e.fields["Key"] for e in rig.events if e.fields.get("Active")]
    assert raised == ["Machine0001", "Machine0002"]


async def test_a_machine_without_events_has_one_alarm_by_its_status(rig):
    rig.machine.max_events = dict.fromkeys(rig.machine.max_events, 0)
    await rig.start()
    rig.machine.raise_alarm(1, "Unseen")
    await eventually(lambda: "MachineAlarm" in rig.device.alarms)
    assert not rig.good("Status.Alarms") and not rig.sent("EVENT")
    rig.machine.clear_alarm(1)
    await rig.shows("Status.Alarms", ())
    assert not rig.device.alarms["MachineAlarm"].active


async def test_each_change_is_one_event_also_across_a_restart(rig):
    await rig.start(time_zone="UTC")
    rig.machine.change("SetTmpBrlZn[1,3]", 220.0, "Müller, A.")
    await eventually(rig.changes)
    await rig.stop()
    rig.machine.change("SetDescJob", "J,2")
    await rig.start(time_zone="UTC")
    await asyncio.sleep(3)
    first, second = rig.changes()
    assert first.message == "SetTmpBrlZn[1,3] changed from 215.0 to 220.0 °C"
    assert (first.fields["User"], second.fields["NewValue"]) == ("Müller, A.", "J,2")


async def test_an_acknowledged_alarm_and_the_data_sets_follow_a_restart_and_a_new_name(rig):
    rig.machine.raise_alarm(5, "Door")
    await rig.start()
    await rig.shows("Status.Alarms", ("0005",))
    assert (await rig.call("AlarmSummary.AcknowledgeAll")).quality is Quality.Good
    assert await rig.transfer("Upload") == ""
    await rig.stop()
    await rig.start(online=False, name="press", previous_names=["imm"])
    assert rig.point("Variables.SetTimCyc").command and not rig.point("Variables.ActTimCyc").command
    await rig.shows("Status.Alarms", ("0005",))
    alarm = rig.device.alarms["Machine0005"]
    assert alarm.active and alarm.acknowledged and alarm.confirmed
    assert (await rig.call("DataSets.List")).outputs == (["set"],)


async def test_getinfo_is_parsed_outside_the_event_loop(rig, monkeypatch):
    """The file may have 4 MiB."""
    threads = set()
    monkeypatch.setattr(
        master, "parse_info", lambda text: threads.add(current_thread()) or parse_info(text)
    )
    await rig.start()
    assert threads and current_thread() not in threads
