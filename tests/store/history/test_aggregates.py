"""The aggregates against the examples of OPC 10000-13 Annex A, through a client on a socket.

The numbers are those of the OPC Foundation's AggregateExamples.csv. Its historians 3 and 4 are
stepped, as ours is. Historian 1 is sloped, so it serves only for aggregates that use no bounds.
"""

from contextlib import AsyncExitStack
from types import SimpleNamespace

import pytest
from asyncua import ua

from opcua_bridge.model import DataType, PointSpec, Quality
from opcua_bridge.server.services.history import aggregates, serve_history, service
from tests.server.rig import Ids, Status, nid, serving
from tests.store.history.support import T0, at
from tests.store.history.test_history_read import Reader, processed

BAD, UNCERTAIN = Quality.BadNoCommunication, Quality.UncertainNoCommunicationLastUsableValue
TIMES = (2, 25, 28, 39, 42, 48, 52, 72, 77, 83, 86, 90)
# For each historian: its values by the second, the statuses that are not Good, and its
# TreatUncertainAsBad, PercentDataBad and PercentDataGood.
HISTORIANS = {
    1: ({n: float(n) for n in range(10, 100, 10)}, {40: BAD, 70: UNCERTAIN}, (False, 100, 100)),
    3: (
        dict(zip(TIMES, map(float, (10, 20, 25, 30, 0, 40, 50, 60, 70, 70, 80, 90)), strict=True)),
        {42: BAD, 77: UNCERTAIN},
        (True, 50, 50),
    ),
    4: (
        dict(zip(TIMES, map(bool, (1, 0, 1, 1, 0, 1, 0, 0, 1, 1, 0, 1)), strict=True)),
        {42: BAD, 77: UNCERTAIN},
        (True, 100, 100),
    ),
}
END_OF_DATA = 90.001

# By aggregate, historian and interval in seconds. A result is `second:value:status`, with the
# letters Good, Uncertain, Bad, NoData, Calculated, Interpolated, Partial and Multiple values.
EXAMPLES = {
    ("Interpolative", 3, 5): (
        "0::N 5:10:GI 10:10:GI 15:10:GI 20:10:GI 25:20:G 30:25:GI 35:25:GI 40:30:GI 45:30:UI "
        "50:40:GI 55:50:GI 60:50:GI 65:50:GI 70:50:GI 75:60:GI 80:60:UI 85:70:GI 90:90:G "
        "95:90:UI"
    ),
    ("Average", 1, 5): (
        "0::N 5::N 10:10:GC 15::N 20:20:GC 25::N 30:30:GC 35::N 40::N 45::N 50:50:GC 55::N "
        "60:60:GC 65::N 70::N 75::N 80:80:GC 85::N 90:90:GC 95::N"
    ),
    ("Average", 3, 5): (
        "0:10:GC 5::N 10::N 15::N 20::N 25:22.5:GC 30::N 35:30:GC 40::N 45:40:GC 50:50:GC "
        "55::N 60::N 65::N 70:60:GC 75::N 80:70:GC 85:80:GC 90:90:GC 95::N"
    ),
    ("TimeAverage2", 3, 5): (
        "0:10:GCP 5:10:GC 10:10:GC 15:10:GC 20:10:GC 25:22:GC 30:25:GC 35:26:GC 40:30:UC "
        "45:40:UC 50:46:GC 55:50:GC 60:50:GC 65:50:GC 70:56:GC 75:60:UC 80:70:UC 85:78:GC "
        "90:90:GCP 95::N"
    ),
    ("Total", 3, 5): (
        "0:30:UCP 5:50:GC 10:50:GC 15:50:GC 20:50:GC 25:110:GC 30:125:GC 35:130:GC 40:150:UC "
        "45:170:UC 50:230:GC 55:250:GC 60:250:GC 65:250:GC 70:280:GC 75:300:UC 80:320:UC "
        "85:390:GC 90:450:UCP 95::N"
    ),
    ("Total2", 3, 5): (
        "0:30:GCP 5:50:GC 10:50:GC 15:50:GC 20:50:GC 25:110:GC 30:125:GC 35:130:GC 40:60:UC "
        "45:80:UC 50:230:GC 55:250:GC 60:250:GC 65:250:GC 70:280:GC 75:120:UC 80:140:UC "
        "85:390:GC 90:0.09:GCP 95::N"
    ),
    ("Minimum", 1, 16): "0:10:GCP 16:20:GC 32::N 48:50:GC 64::N 80:80:GP 96::N",
    ("Minimum", 3, 16): "0:10:GCP 16:20:GC 32:30:UC 48:40:G 64:60:UC 80:70:GCP 96::N",
    ("Maximum", 1, 16): "0:10:GCP 16:30:GC 32::N 48:60:GC 64::N 80:90:GCP 96::N",
    ("Maximum", 3, 16): "0:10:GCP 16:25:GC 32:30:UC 48:50:GC 64:60:UC 80:90:GCP 96::N",
    ("MinimumActualTime", 1, 16): "10:10:GP 20:20:G 32::N 50:50:G 64::N 80:80:GP 96::N",
    ("MinimumActualTime", 3, 16): "2:10:GP 25:20:G 39:30:U 48:40:G 72:60:U 83:70:GP 96::N",
    ("MaximumActualTime", 1, 16): "10:10:GP 30:30:G 32::N 60:60:G 64::N 90:90:GP 96::N",
    ("MaximumActualTime", 3, 16): "2:10:GP 28:25:G 39:30:U 52:50:G 72:60:U 90:90:GP 96::N",
    ("Range", 1, 16): "0:0:GCP 16:10:GC 32::N 48:10:GC 64::N 80:10:GCP 96::N",
    ("Range", 3, 16): "0:0:GCP 16:5:GC 32:0:UC 48:10:GC 64:0:UC 80:20:GCP 96::N",
    ("Minimum2", 3, 16): "0:10:GCP 16:10:GI 32:25:GI 48:40:G 64:50:GI 80:70:GCP 96::N",
    ("Maximum2", 3, 16): "0:10:GCP 16:25:GC 32:30:GC 48:50:GC 64:60:GC 80:90:GCP 96::N",
    ("Range2", 3, 16): "0:0:GCP 16:15:GC 32:5:GC 48:10:GC 64:10:GC 80:20:GCP 96::N",
    ("Count", 1, 16): "0:1:GCP 16:2:GC 32::B 48:2:GC 64:0:UC 80:2:GCP 96::N",
    ("Count", 3, 16): "0:1:GCP 16:2:GC 32:1:GC 48:2:GC 64:1:GC 80:3:GCP 96::N",
    ("Count", 4, 16): "0:1:GCP 16:2:GC 32:1:UC 48:2:GC 64:1:UC 80:3:GCP 96::N",
    ("DurationInStateZero", 3, 16): "0:0:GCP 16:0:GC 32:0:GC 48:0:GC 64:0:GC 80:0:GCP 96::N",
    (
        "DurationInStateZero",
        4,
        16,
    ): "0:0:UCP 16:3000:GC 32:0:UC 48:12000:GC 64:13000:UC 80:4000:UCP 96::N",
    (
        "DurationInStateNonZero",
        3,
        16,
    ): "0:14000:GCP 16:16000:GC 32:10000:GC 48:16000:GC 64:13000:GC 80:7001:GCP 96::N",
    (
        "DurationInStateNonZero",
        4,
        16,
    ): "0:14000:UCP 16:13000:GC 32:10000:UC 48:4000:GC 64:0:UC 80:3001:UCP 96::N",
    ("NumberOfTransitions", 3, 16): "0:1:GCP 16:2:GC 32:1:GC 48:2:GC 64:1:GC 80:3:GCP 96::N",
    ("NumberOfTransitions", 4, 16): "0:1:GCP 16:2:GC 32:0:UC 48:1:GC 64:0:UC 80:3:GCP 96::N",
    ("Start", 1, 16): "10:10:GP 20:20:G 40::B 50:50:G 70:70:U 80:80:GP 96::N",
    ("Start", 3, 16): "2:10:GP 25:20:G 39:30:G 48:40:G 72:60:G 83:70:GP 96::N",
    ("End", 1, 16): "10:10:GP 30:30:G 40::B 60:60:G 70:70:U 90:90:GP 96::N",
    ("End", 3, 16): "2:10:GP 28:25:G 42::B 52:50:G 77:70:U 90:90:GP 96::N",
    ("Delta", 1, 16): "0:0:GCP 16:10:GC 32::N 48:10:GC 64::N 80:10:GCP 96::N",
    ("Delta", 3, 16): "0:0:GCP 16:5:GC 32:0:UC 48:10:GC 64:0:UC 80:20:GCP 96::N",
    ("StartBound", 3, 16): "0::NP 16:10:GI 32:25:GI 48:40:G 64:50:GI 80::NP 96::N",
    ("EndBound", 3, 16): "0:10:GCP 16:25:GC 32:40:GC 48:50:GC 64::N 80::NP 96::N",
    ("DeltaBounds", 3, 16): "0::NP 16:15:GC 32:15:GC 48:10:GC 64::N 80::NP 96::N",
    (
        "DurationGood",
        3,
        16,
    ): "0:14000:GCP 16:16000:GC 32:10000:GC 48:16000:GC 64:13000:GC 80:7001:GCP 96::N",
    (
        "DurationGood",
        4,
        16,
    ): "0:14000:GCP 16:16000:GC 32:10000:GC 48:16000:GC 64:13000:GC 80:7001:GCP 96::N",
    (
        "PercentGood",
        3,
        16,
    ): "0:87.5:GCP 16:100:GC 32:62.5:GC 48:100:GC 64:81.25:GC 80:70.003:GCP 96::N",
    (
        "PercentGood",
        4,
        16,
    ): "0:87.5:GCP 16:100:GC 32:62.5:GC 48:100:GC 64:81.25:GC 80:70.003:GCP 96::N",
}
# The standard extrapolates past the end of the data. Ours ends now, and we tell no future.
DEVIATIONS = {("Interpolative", "95:90:UI"): "95::N"}


def shown(result):
    code, value = result.StatusCode.value, result.Value.Value
    status = "N" if code >> 16 == Status.BadNoData >> 16 else "GUB"[code >> 30]
    status += "".join(bit for bit, mask in zip("CIPM", (1, 2, 4, 16), strict=True) if code & mask)
    number = "" if value is None else f"{round(value, 3):g}"
    return f"{result.SourceTimestamp.timestamp() - T0:g}:{number}:{status}"


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    return tmp_path_factory.mktemp("server")


@pytest.fixture
async def reader(certificates, start, monkeypatch):
    monkeypatch.setattr(service, "time", SimpleNamespace(time=lambda: T0 + END_OF_DATA))
    async with AsyncExitStack() as stack:
        rig = await stack.enter_async_context(serving(certificates))
        run = await start(rig.plant)
        await stack.enter_async_context(serve_history(rig.server, rig.plant, run.history))
        for run.clock.uptime in range(91):
            for number, (values, statuses, _) in HISTORIANS.items():
                if (value := values.get(run.clock.uptime)) is not None:
                    quality = statuses.get(run.clock.uptime, Quality.Good)
                    spec = PointSpec(DataType.Boolean if number == 4 else DataType.Double)
                    given, path = None if quality is BAD else value, f"H{number}"
                    point = run.device.points.get(path)
                    repeated = point and (point.value, point.quality) == (given, quality)
                    point = run.set(given, path, spec, quality=quality)
                    if repeated:  # The examples have entries that are no change.
                        run.history.point_changed(point)
        await run.flush()
        yield Reader(rig, run, await rig.connect())


async def results(reader, details, historian=3):
    pages = await reader.pages(details, f"tcu1.H{historian}")
    return [shown(each) for page in pages for each in page]


@pytest.mark.parametrize(("page", "step"), [(5000, 2000), (3, 2)])
async def test_every_aggregate_gives_the_standard_s_examples(reader, monkeypatch, page, step):
    monkeypatch.setattr(service, "VALUES_A_RESPONSE", page)
    monkeypatch.setattr(aggregates, "_STEP", step)
    found, expected = {}, {}
    for key, rows in EXAMPLES.items():
        name, historian, seconds = key
        details = processed(name, 0, 100, seconds)
        details.AggregateConfiguration = ua.AggregateConfiguration(False, *HISTORIANS[historian][2])
        found[key] = await results(reader, details, historian)
        expected[key] = [DEVIATIONS.get((name, row), row) for row in rows.split()]
    assert found == expected
    assert set(aggregates.AGGREGATES.values()) - {name for name, *_ in EXAMPLES} == {"TimeAverage"}


async def test_a_value_at_a_time_in_a_gap_is_uncertain_or_with_simple_bounds_bad(reader):
    times = [at(second) for second in (1, 40, 45, 48)]
    bridged = await results(reader, ua.ReadAtTimeDetails(times, False))
    assert bridged == ["1::N", "40:30:GI", "45:30:UI", "48:40:G"]
    assert (await results(reader, ua.ReadAtTimeDetails(times, True)))[2] == "45::B"


async def test_a_configuration_of_zeros_is_the_default_and_a_senseless_one_is_refused(reader):
    details = processed("TimeAverage2", 35, 50, 15)
    details.AggregateConfiguration = ua.AggregateConfiguration(False, False, 0, 0)
    assert await results(reader, details) == ["35:30:UC"]
    details.AggregateConfiguration = ua.AggregateConfiguration(False, True, 80, 0)
    assert await reader.status(details, "tcu1.H3") == "BadAggregateInvalidInputs"
    assert (
        await reader.status(processed("Delta", 0, 9, 3), "tcu1.H4") == "BadAggregateInvalidInputs"
    )


async def test_an_unsigned_counter_that_is_reset_has_a_negative_delta(reader):
    for reader.run.clock.uptime, count in {90.0001: 500, 90.0002: 3}.items():
        reader.run.set(count, "H9", PointSpec(DataType.UInt32))
    await reader.run.flush()
    assert await results(reader, processed("Delta", 90, 91, 1), 9) == ["90:-497:GCP"]


async def test_the_server_object_has_the_default_configurations(reader):
    server = reader.peer.client.nodes.server
    data = await server.get_child("0:DefaultHAConfiguration")
    assert await data.read_type_definition() == nid(Ids.HistoricalDataConfigurationType)
    assert await (await data.get_child("0:Stepped")).read_value() is True
    rules = await (await data.get_child("0:AggregateConfiguration")).get_children()
    assert [await each.read_value() for each in rules] == [True, 100, 100, False]
    offered = await (await data.get_child("0:AggregateFunctions")).get_children()
    assert {each.nodeid for each in offered} == set(aggregates.AGGREGATES)
    types = await server.get_child(["0:DefaultHEConfiguration", "0:EventTypes"])
    kept = {each.nodeid.Identifier for each in await types.get_children()}
    assert {Ids.AlarmConditionType, "EmergencyEventType", "WriteAuditEventType"} <= kept
