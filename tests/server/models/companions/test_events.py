"""EUROMAP 77's logbook, messages and cycle events."""

import asyncio
import time

import pytest
from asyncua import ua

from tests.support.plant import eventually

UNIT = "6:InjectionUnitCycleParameters_1"
NOT_SUPPORTED = ua.StatusCode(ua.StatusCodes.BadNotSupported)
SLOW = {"producing": True, "cycle_time": 90}


async def lineage(mes, event):
    """The names of the event's type and its supertypes. The first must not be abstract."""
    node, names = mes.client.get_node(event["EventType"]), []
    assert not (await node.read_attribute(ua.AttributeIds.IsAbstract)).Value.Value
    while node.nodeid.NamespaceIndex:
        names.append((await node.read_browse_name()).Name)
        (node,) = await node.get_referenced_nodes(
            ua.ObjectIds.HasSubtype, ua.BrowseDirection.Inverse
        )
    return names


async def test_what_polling_shows_to_have_changed_is_logged_once(mes):
    events = await mes.events(
        *("5:OldMachineMode", "5:NewMachineMode", "5:NewProductionStatus", "5:StandstillReasonId"),
        *("5:NewProductionDatasetName", "5:UserChange", "5:User/5:Id", "5:User/5:Name"),
    )
    mes.machine.change_mode(2)
    mode = await events.first("NewMachineMode")
    assert (mode["OldMachineMode"], mode["NewMachineMode"]) == (1, 3)
    assert mode["User/Name"] == NOT_SUPPORTED
    assert (await lineage(mes, mode))[1:] == ["MachineModeChangeLogType", "LogbookEventType"]

    before = await mes.value("MachineStatus.Users.User_1.Id")
    mes.machine.set("C314", "0042")
    await eventually(lambda: any(e["UserChange"] == 0 for e in events))
    changes = [(e["UserChange"], e["User/Id"]) for e in events.named("UserChange")]
    assert changes == [(1, before)] * bool(before) + [(0, "0042")]

    mes.machine.start()
    assert (await events.first("NewProductionStatus"))["NewProductionStatus"] == 4
    mes.machine.stop(reason=12)
    assert (await events.first("StandstillReasonId"))["StandstillReasonId"] == "12"
    mes.machine.set("C315", "SET-2")
    data_set = await events.first("NewProductionDatasetName")
    assert (data_set["NewProductionDatasetName"], data_set["User/Id"]) == ("SET-2", "0042")
    assert len(events.named("NewMachineMode")) == len(events.named("StandstillReasonId")) == 1


async def test_the_change_log_has_numbers_with_units_and_keeps_names_as_text(make_mes):
    mes = await make_mes(change_log=True)
    assert 0 in await mes.value("MachineInformation.SupportedLogbookEvents")
    fields = ("5:ParameterId", "5:NewValue", "5:NewValueUnit", "5:EventOriginator")
    events = await mes.events(*fields, on=mes.client.nodes.server)
    await eventually(lambda: mes.machine.logging)
    mes.machine.set("S031", 91.5)
    mes.machine.set("C312", "0012", originator=1)
    await eventually(lambda: len(events.named("ParameterId")) == 2)
    number, text = events.named("ParameterId")
    assert (number["ParameterId"], number["NewValue"], number["EventOriginator"]) == (
        "S031",
        91.5,
        2,
    )
    assert number["NewValueUnit"].DisplayName.Text == "mm"
    assert (text["NewValue"], text["NewValueUnit"], text["EventOriginator"]) == ("0012", None, 3)
    assert "ParameterChangeLogType" in await lineage(mes, number)


async def test_an_alarm_is_a_message_condition_and_an_entry_in_the_logbook(mes):
    fields = ("5:Id", "5:IsStandstillMessage", "5:EventOriginator", "0:ActiveState/0:Id")
    events = await mes.events(*fields, on=mes.node("MachineMESStatus"))
    mes.machine.stop(alarms=["1204"], reason=3)
    condition, entry = await events.first("ActiveState/Id"), await events.first("EventOriginator")
    assert await lineage(mes, condition) == ["MessageConditionType"]
    assert "MessageLogType" in await lineage(mes, entry)
    for event in (condition, entry):
        assert (event["Id"], event["IsStandstillMessage"]) == ("1204", True)

    events.clear()
    await mes.client.get_node(ua.ObjectIds.ConditionType).call_method(
        ua.NodeId(ua.ObjectIds.ConditionType_ConditionRefresh),
        ua.Variant(events.subscription.subscription_id, ua.VariantType.UInt32),
    )
    assert (await events.first("Id"))["ActiveState/Id"] is True
    mes.machine.start()
    await eventually(lambda: any(event["ActiveState/Id"] is False for event in events))
    assert not events.named("EventOriginator")


async def test_a_comment_on_an_alarm_is_no_second_entry_in_the_logbook(mes):
    events = await mes.events("0:EventId", "5:EventOriginator", "0:Retain", "5:NewMachineMode")
    mes.model.raise_alarm("Test", "a fault")
    condition = mes.client.get_node("ns=2;s=imm1.Alarms.Test")
    event_id = (await events.first("Retain"))["EventId"]
    await condition.call_method("0:AddComment", event_id, ua.LocalizedText("looking"))
    mes.machine.change_mode(2)
    await events.first("NewMachineMode")
    assert [e["Message"].Text for e in events.named("EventOriginator")].count("a fault") == 1


async def test_each_spc_sample_is_a_cycle_event_and_a_missing_value_is_no_zero(make_mes):
    mes = await make_mes(spc=True, variables=["C325"], simulated=SLOW)
    events = await mes.events(
        *("5:JobName", "5:JobCycleCounter", "5:CycleTime", "5:CycleQuality", "9:Names"),
        *(f"{UNIT}/6:DosingTime", f"{UNIT}/6:CushionStroke"),
        f"{UNIT}/6:CushionStroke/0:EngineeringUnits",
    )
    await eventually(lambda: mes.machine.sampler.running)
    mes.machine.missing = {5}
    for count in (1, 2):
        mes.machine.cycle()
        await eventually(lambda count=count: len(events.named("CycleTime")) == count)
    first, second = events.named("CycleTime")
    unit = UNIT[2:]
    assert (first["JobCycleCounter"], second["JobCycleCounter"]) == (1, 2)
    assert first["JobName"] == mes.machine.value("C312")
    assert first["CycleTime"] == pytest.approx(90_000, rel=0.05)
    assert first["CycleQuality"] == NOT_SUPPORTED
    assert first[f"{unit}/DosingTime"].name == "BadSensorFailure"
    assert first[f"{unit}/CushionStroke"] > 0
    assert first[f"{unit}/CushionStroke/EngineeringUnits"].DisplayName.Text == "mm"
    assert "MeltCushion" in first["Names"]
    assert await lineage(mes, first) == ["CycleEventType", "CycleParametersEventType"]
    assert await mes.value("Jobs.ActiveJobValues.LastCycleTime") == second["CycleTime"]


async def test_without_spc_a_step_of_the_polled_counter_is_a_cycle_with_its_own_counts(make_mes):
    variables = ["C325", {"name": "T412", "meaning": "CycleTime"}]
    mes = await make_mes(variables=variables, simulated=SLOW)
    machine, cavities = mes.machine, mes.machine.count("C303")
    await mes.shows("Jobs.ActiveJobValues.JobCycleCounter", 0)
    events = await mes.events("5:JobCycleCounter", "5:JobPartsCounter", "5:CycleTime", "9:Values")
    for count in (1, 2, 3):
        machine.cycle()
        await eventually(lambda count=count: len(events.named("CycleTime")) == count)
    machine.begin_job()
    await mes.shows("Jobs.ActiveJobValues.JobCycleCounter", 0)
    machine.cycle()
    await eventually(lambda: len(events.named("CycleTime")) == 4)
    cycles = events.named("CycleTime")
    counts = [(event["JobCycleCounter"], event["JobPartsCounter"]) for event in cycles]
    assert counts == [(n, n * cavities) for n in (1, 2, 3, 1)]
    assert (cycles[0]["CycleTime"], cycles[0]["Values"]) == (90_000, [1, 90])


async def test_a_count_of_parts_from_just_before_a_cycle_is_not_that_cycles(make_mes):
    mes = await make_mes(variables=["C325"], poll=600)
    await mes.shows("Jobs.ActiveJobValues.JobCycleCounter", 0)
    events = await mes.events("5:JobCycleCounter", "5:BoxGoodPartsCounter")
    parts, now = mes.model.points["Job.PartsInLot"], time.time()
    parts.set(0, now - 0.002)
    mes.model.points["Variables.C325"].set(1.0, now)
    await asyncio.sleep(0)
    parts.set(4, now + 0.002)
    assert (await events.first("JobCycleCounter"))["BoxGoodPartsCounter"] == 4
