"""HistoryRead, through a client on a socket."""

from contextlib import AsyncExitStack

import pytest
from asyncua import ua

from opcua_bridge.model import DataType, Event, EventKind, PointSpec, Quality
from opcua_bridge.server.models.health import serve_health
from opcua_bridge.server.services.history import serve_history, service
from opcua_bridge.store import disk
from tests.server.rig import Ids, Status, nid, serving
from tests.store.history.support import T0, at
from tests.support.bridge import connected, node, running_bridge
from tests.support.plant import eventually

NEVER = ua.get_win_epoch()
CHANGES = {0: 0.0, 2: 2.0, 3: 3.0, 5: 5.0, 6: 6.0}


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    return tmp_path_factory.mktemp("server")


class Reader:
    def __init__(self, rig, run, peer):
        self.rig, self.run, self.peer = rig, run, peer

    async def ask(self, details, *paths, token=None, part=None, peer=None, **more):
        nodes = [
            ua.HistoryReadValueId(nid(path), part, ContinuationPoint=token)
            for path in paths or ["tcu1.PV"]
        ]
        more.setdefault("TimestampsToReturn", ua.TimestampsToReturn.Source)
        more.setdefault("ReleaseContinuationPoints", False)
        peer = peer or self.peer
        return await peer.results(
            "HistoryRead", HistoryReadDetails=details, NodesToRead=nodes, **more
        )

    async def pages(self, details, path="tcu1.PV"):
        pages, token = [], None
        while token or not pages:
            (result,) = await self.ask(details, path, token=token)
            result.StatusCode.check()
            data, token = result.HistoryData, result.ContinuationPoint
            pages.append(data.Events if isinstance(data, ua.HistoryEvent) else data.DataValues)
        return pages

    async def rows(self, details, path="tcu1.PV"):
        return [
            (
                round(each.SourceTimestamp.timestamp() - T0, 3),
                each.Value.Value,
                each.StatusCode.name,
            )
            for page in await self.pages(details, path)
            for each in page
        ]

    async def status(self, details, *paths, **more):
        return (await self.ask(details, *paths, **more))[0].StatusCode.name


@pytest.fixture
async def reader(certificates, start):
    async with AsyncExitStack() as stack:
        rig = await stack.enter_async_context(serving(certificates, history_continuation_points=2))
        run = await start(rig.plant)
        await stack.enter_async_context(serve_history(rig.server, rig.plant, run.history))
        await run.play(CHANGES)
        yield Reader(rig, run, await rig.connect())


def raw(start=None, end=None, count=0, bounds=False):
    times = (NEVER if time is None else at(time) for time in (start, end))
    return ua.ReadRawModifiedDetails(False, *times, count, bounds)


# After the cases of OPC 10000-11 4.6. A text is a bound that was not found, at that time.
DOMAINS = [
    (0, 5, False, [0, 2, 3]),
    (0, 5, True, [0, 2, 3, 5]),
    (1, 4, False, [2, 3]),
    (1, 4, True, [0, 2, 3, 5]),
    (5, 0, False, [5, 3, 2]),
    (5, 0, True, [5, 3, 2, 0]),
    (4, 1, True, [5, 3, 2, 0]),
    (-1, 5, True, ["-1", 0, 2, 3, 5]),
    (1, 7, True, [0, 2, 3, 5, 6, "7"]),
    (7, -1, True, ["7", 6, 5, 3, 2, 0, "-1"]),
    (0, 0, False, [0]),
    (0, 0, True, [0, 2]),
    (1, 1, False, []),
    (1, 1, True, [0, 2]),
    (8, 9, True, [6, "9"]),
]


def shown(rows):
    return [f"{time:g}" if status == "BadBoundNotFound" else value for time, value, status in rows]


async def test_raw_reads_give_the_standards_ranges_and_bounds_in_pages_of_any_size(reader):
    for first, last, bounds, expected in DOMAINS:
        for count in (0, 1, 2, 3):
            rows = await reader.rows(raw(first, last, count, bounds))
            assert shown(rows) == expected, (first, last, count, bounds)


async def test_with_one_time_the_count_ends_the_range(reader):
    assert shown(await reader.rows(raw(2, None, 2))) == [2, 3]
    assert shown(await reader.rows(raw(None, 5, 3))) == [5, 3, 2]
    assert shown(await reader.rows(raw(0, None, 6, True))) == [0, 2, 3, 5, 6, "7"]
    assert shown(await reader.rows(raw(None, 6, 6, True))) == [6, 5, 3, 2, 0, "-1"]
    assert shown(await reader.rows(raw())) == [6, 5, 3, 2, 0]


async def test_a_long_history_is_paged_and_never_cut(reader):
    for number in range(12_000):
        reader.run.clock.uptime += 0.001
        reader.run.set(number, "Count", PointSpec(DataType.UInt64))
    await reader.run.flush()
    pages = await reader.pages(raw(0, 100), "tcu1.Count")
    assert [len(page) for page in pages] == [5000, 5000, 2000]
    assert [each.Value.Value for page in pages for each in page] == list(range(12_000))
    assert pages[0][0].Value.VariantType is ua.VariantType.UInt64
    assert await reader.peer.value(Ids.HistoryServerCapabilities_MaxReturnDataValues) == 5000


async def test_large_values_end_a_page_before_the_message_is_too_large(reader):
    for number in range(30):
        reader.run.set(f"{number:100000}", "Text", PointSpec(DataType.String))
    await reader.run.flush()
    assert [len(page) for page in await reader.pages(raw(0, 100), "tcu1.Text")] == [20, 10]


async def test_statuses_and_gaps_reach_the_client(reader, monkeypatch):
    reader.run.device.points["PV"].expire()
    await reader.run.wait(1)
    monkeypatch.setattr(disk, "measure", lambda _: disk.Space(0, 10**8))
    await reader.run.wait(1)
    assert await reader.rows(raw(6, 9)) == [
        (6, 6, "Good"),
        (6, 6, "UncertainNoCommunicationLastUsableValue"),
        (7, None, "BadDataLost"),
    ]


async def test_values_from_before_a_change_of_type_keep_theirs(reader):
    reader.run.device.add_point("PV", PointSpec(DataType.String))
    reader.run.device.points["PV"].set("hot", T0 + 8)
    await reader.run.wait(2)
    values = [value for _, value, _ in await reader.rows(raw(6, 9))]
    assert (values[0], values[-1]) == (6.0, "hot")


async def test_an_index_range_cuts_each_array(reader):
    reader.run.set(("a", "b", "c"), "Alarms_", PointSpec(DataType.String, array=True))
    reader.run.set((), "Alarms_")
    await reader.run.flush()
    (result,) = await reader.ask(raw(0, 9), "tcu1.Alarms_", part="1:2")
    found = [(each.Value.Value, each.StatusCode.name) for each in result.HistoryData.DataValues]
    assert found == [(["b", "c"], "Good"), (None, "BadIndexRangeNoData")]


async def test_a_continuation_point_serves_once_and_only_its_session_and_node(reader):
    async def token():
        return (await reader.ask(raw(0, 9, 1)))[0].ContinuationPoint

    invalid, details = "BadContinuationPointInvalid", raw(0, 9, 1)
    used = await token()
    assert await reader.status(details, token=used, peer=await reader.rig.connect()) == invalid
    assert await reader.status(details, token=used) == "Good"
    assert await reader.status(details, token=used) == invalid
    assert await reader.status(details, "tcu1.Other", token=await token()) == invalid
    released = await token()
    (result,) = await reader.ask(details, token=released, ReleaseContinuationPoints=True)
    assert (result.StatusCode.name, result.ContinuationPoint) == ("Good", None)
    assert await reader.status(details, token=released) == invalid


async def test_continuation_points_are_bounded_and_go_with_their_session(reader):
    details = raw(0, 9, 1)
    results = await reader.ask(details, *["tcu1.PV"] * 3)
    assert [each.StatusCode.name for each in results] == ["Good", "Good", "BadNoContinuationPoints"]
    assert await reader.status(details) == "Good"
    oldest = results[0].ContinuationPoint
    assert await reader.status(details, token=oldest) == "BadContinuationPointInvalid"
    await reader.peer.client.close_session()
    assert reader.rig.server.history_reader._cursors == {}


async def test_what_cannot_be_read_is_refused_for_its_own_node(reader):
    results = await reader.ask(raw(0, 9), "nothing", "tcu1.Diagnostics.Requests", "tcu1", "tcu1.PV")
    unsupported = "BadHistoryOperationUnsupported"
    expected = ["BadNodeIdUnknown", unsupported, unsupported, "Good"]
    assert [each.StatusCode.name for each in results] == expected
    assert await reader.status(raw(20, 30)) == "GoodNoData"
    assert await reader.status(ua.ReadRawModifiedDetails(True, at(0), at(9))) == unsupported
    assert await reader.status(events(0, 9), "tcu1.PV") == unsupported
    assert await reader.status(ua.ReadEventDetails(), "tcu1") == "BadEventFilterInvalid"
    neither = ua.TimestampsToReturn.Neither
    status = await reader.status(raw(0, 9), TimestampsToReturn=neither)
    assert status == "BadTimestampsToReturnInvalid"


async def test_at_a_time_a_value_is_the_one_in_force(reader):
    (page,) = await reader.pages(ua.ReadAtTimeDetails([at(4), at(2), at(-1), at(1e10)]))
    found = [(each.Value.Value, each.StatusCode.value) for each in page]
    assert found == [(3, 0x402), (2, 0), (None, Status.BadNoData), (None, Status.BadNoData)]


def processed(name, start, end, seconds):
    aggregate = nid(getattr(Ids, f"AggregateFunction_{name}"))
    return ua.ReadProcessedDetails(at(start), at(end), seconds * 1000, [aggregate])


async def test_aggregates_know_that_a_value_holds_until_it_changes(reader, monkeypatch):
    expected = {
        "Count": [3, 2, 0],
        "Average": [5 / 3, 5.5, None],
        "Minimum": [0, 5, None],
        "Maximum": [3, 6, None],
        "Minimum2": [0, 3, 6],
        "Maximum2": [3, 6, 6],
        "TimeAverage": [1.25, 5, 6],
        "Interpolative": [0, 3, 6],
    }
    for size in (5000, 1):
        monkeypatch.setattr(service, "VALUES_A_RESPONSE", size)
        for name, values in expected.items():
            rows = await reader.rows(processed(name, 0, 12, 4))
            assert [row[:2] for row in rows] == list(zip((0, 4, 8), values, strict=True)), name
    assert await reader.status(processed("VarianceSample", 0, 12, 4)) == "BadAggregateNotSupported"
    assert await reader.status(processed("Count", 0, 12, -1)) == "BadAggregateInvalidInputs"


async def test_an_aggregate_over_bad_time_is_not_good(reader):
    reader.run.clock.uptime = 10
    reader.run.set(None, quality=Quality.BadNoCommunication)
    await reader.run.flush()
    (page,) = await reader.pages(processed("TimeAverage", 8, 16, 4))
    found = [(each.Value.Value, each.StatusCode.value) for each in page]
    assert found == [(6, Status.UncertainDataSubNormal | 0x401), (None, Status.BadNoData)]


def field(name, type_=Ids.BaseEventType):
    path = [ua.QualifiedName(part) for part in name.split("/")]
    return ua.SimpleAttributeOperand(nid(type_), path, ua.AttributeIds.Value)


def events(start, end, count=0, of_type=None, select=("Message",)):
    where = ua.ContentFilter()
    if of_type:
        operand = ua.LiteralOperand(ua.Variant(nid(of_type)))
        where.Elements = [ua.ContentFilterElement(ua.FilterOperator.OfType, [operand])]
    times = (NEVER if time is None else at(time) for time in (start, end))
    return ua.ReadEventDetails(count, *times, ua.EventFilter([*map(field, select)], where))


async def test_events_are_read_by_source_time_and_filter(reader):
    plant = reader.rig.plant
    plant.add_device("tcu2", "bus", "euromap17")
    for number, device in enumerate(["tcu1", "tcu2", "", "tcu1", "tcu1"]):
        plant.publish(Event(EventKind.Emergency, device, str(number), {}, time=T0 + number // 2))
    await reader.run.flush()

    async def numbers(details, source):
        pages = await reader.pages(details, source)
        return ["".join(each.EventFields[0].Value.Text for each in page) for page in pages]

    assert await numbers(events(0, 9), Ids.Server) == ["01234"]
    assert await numbers(events(0, 9), "Plant") == ["0134"]
    assert await numbers(events(0, 2), "tcu1") == ["03"]
    assert await numbers(events(9, -1, 2), Ids.Server) == ["43", "21", "0"]
    assert await numbers(events(None, 9, 2), "tcu1") == ["43"]
    assert await numbers(events(0, 9, of_type=Ids.ConditionType), Ids.Server) == [""]


async def test_an_alarm_is_found_behind_many_other_events(reader, monkeypatch):
    monkeypatch.setattr(service, "EVENTS_A_RESPONSE", 5)
    device = reader.run.device
    for _ in range(500):
        device.emit(EventKind.Emergency, "noise")
    device.raise_alarm("17", "Oil is hot")
    device.clear_alarm("17")
    await reader.run.flush()
    details = events(0, 1e9, of_type=Ids.ConditionType, select=("ConditionName", "ActiveState/Id"))
    pages = await reader.pages(details, "tcu1")
    found = [[value.Value for value in each.EventFields] for page in pages for each in page]
    assert found == [["17", True], ["17", False]]
    assert len(pages) == 3


async def test_a_full_disk_shows_below_the_server_object(reader, monkeypatch):
    reader.rig.plant.services["history"] = reader.run.history.state
    async with serve_health(reader.rig.server, reader.rig.plant):
        fault = await reader.peer.client.nodes.server.get_child(["1:History", "1:Fault"])
        assert await fault.read_value() == ""
        monkeypatch.setattr(disk, "measure", lambda _: disk.Space(0, 10**8))
        await reader.run.play({7: 7.0})
        assert "is full" in await fault.read_value()
        assert await reader.peer.value(ua.NodeId("History.Dropped", 1)) == 1
        assert await reader.peer.value("tcu1.PV") == 7


async def test_the_bridge_keeps_history_by_default_and_a_stock_client_reads_it(tmp_path):
    async with running_bridge(tmp_path) as bridge, connected(bridge) as client:
        device = bridge.core.plant.add_device("imm1", "hall", "euromap15")
        point = device.add_point("Variables.V51.1", PointSpec(DataType.Double))
        variable = node(client, point.id)
        point.set(1.5)
        device.raise_alarm("1", "Door open")
        (stored,) = await eventually(lambda: variable.read_raw_history())
        live = await variable.read_data_value()
        assert (stored.Value, stored.SourceTimestamp) == (live.Value, live.SourceTimestamp)
        assert (await variable.read_attribute(ua.AttributeIds.Historizing)).Value.Value
        (event,) = await node(client, "imm1").read_event_history(at(0), at(1e9))
        assert event.Message.Text == "Door open"
