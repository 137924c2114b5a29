"""An MES fills a gap from the history of a view's computed values and events."""

import time
from datetime import UTC, datetime

from asyncua import ua

from opcua_bridge.model import Cycle, CycleValue, Verdict
from tests.server.models.companions.support import select
from tests.server.models.companions.test_machine import VALUES, WITH_PALLET_CHANGER
from tests.support.plant import eventually

START, END = datetime(2020, 1, 1, tzinfo=UTC), datetime(2100, 1, 1, tzinfo=UTC)


async def read(mes, node, details):
    """Every page."""
    asked, found = ua.HistoryReadValueId(node.nodeid), []
    while True:
        request = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Source, False, [asked])
        (result,) = await mes.client.uaclient.history_read(request)
        result.StatusCode.check()
        data = result.HistoryData
        found += data.Events if isinstance(data, ua.HistoryEvent) else data.DataValues
        if not result.ContinuationPoint:
            return found
        asked.ContinuationPoint = result.ContinuationPoint


async def values(mes, path, start=START, end=END, page=0):
    details = ua.ReadRawModifiedDetails(False, start, end, page, False)
    rows = await read(mes, mes.node(path), details)
    return [row.Value.Value for row in rows if row.StatusCode.is_good()]


async def test_a_computed_value_has_the_history_that_a_subscriber_saw(mes):
    machine, good = mes.machine, f"{VALUES}JobGoodPartsCounter"
    machine.set(*WITH_PALLET_CHANGER)
    machine.set("C306", 100)
    await mes.shows("Jobs.ActiveJob.NominalBoxParts", 100)
    since = datetime.now(UTC)
    for lots, parts in ((0, 99), (1, 1), (1, 5), (2, 5), (0, 0)):
        machine.preset(lots, parts, 0)
        await mes.shows(good, lots * 100 + parts)
    machine.change_mode(2)
    machine.stop(reason=12)
    await mes.shows("MachineMESStatus.StandstillReasonId", "12")
    await mes.shows("MachineStatus.MachineMode", 3)
    await mes.bridge.history.flush()
    for page in (0, 2):
        assert await values(mes, good, since, END, page) == [99, 101, 105, 205, 0]
        assert await values(mes, good, END, since, page) == [0, 205, 105, 101, 99]
    assert (await values(mes, "MachineStatus.MachineMode"))[-2:] == [1, 3]
    assert (await values(mes, "MachineMESStatus.StandstillReasonId"))[-1] == "12"
    assert (await values(mes, f"{VALUES}JobStatus"))[-1] == 7
    for path, kept in ((good, True), ("Jobs.ActiveJob.CustomerName", False)):
        assert (
            await mes.node(path).read_attribute(ua.AttributeIds.Historizing)
        ).Value.Value is kept


async def test_the_views_events_are_read_back_as_they_were_sent(mes):
    fields = (
        *("0:EventId", "0:Time", "5:JobCycleCounter", "9:CycleCount", "9:EarliestTime", "9:Values"),
        *("5:CycleQuality", "5:CycleTime", "5:NewMachineMode", "5:IsStandstillMessage"),
        "6:InjectionUnitCycleParameters_1/6:CushionStroke/0:EngineeringUnits",
    )
    await mes.value(f"{VALUES}JobCycleCounter")
    live = await mes.events(*fields)
    mes.machine.cycle()
    mes.machine.cycle()
    polled = await live.first("CycleCount")
    assert (polled["JobCycleCounter"], polled["CycleCount"]) == (2, 2)
    assert polled["EarliestTime"] < polled["Time"]
    assert polled["CycleTime"].name == "BadNotSupported"  # the machine tells only a mean
    cushion, now = CycleValue("Variables.X", 4.5, "MeltCushion", "mm"), time.time()
    mes.model.finish_cycle(Cycle(now, now, 3, values=(cushion,), verdict=Verdict.bad))
    mes.machine.change_mode(2)
    await live.first("NewMachineMode")
    mes.model.raise_alarm("Test", "a fault")
    await eventually(lambda: len(live) == 5)
    assert live[1]["CycleQuality"] == 1
    await mes.bridge.history.flush()

    async def kept(node):
        rows = await read(mes, node, ua.ReadEventDetails(2, START, END, select(fields)[1]))
        return {row.EventFields[2].Value: [it.Value for it in row.EventFields] for row in rows}

    sent = {event["EventId"]: list(event.values()) for event in live}
    assert await kept(mes.node()) == sent
    assert sent.keys() <= (await kept(mes.client.nodes.server)).keys()
    assert len(await kept(mes.node("MachineMESStatus"))) == 2
    assert len(sent.keys() & await kept(mes.client.get_node("ns=2;s=imm1"))) == 1  # the alarm
