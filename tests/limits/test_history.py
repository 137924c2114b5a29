"""The limits of a HistoryRead (docs/limits.md)."""

from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua

from tests.limits.bridge import MESSAGE, verdict
from tests.limits.caps import GOOD, SECONDS, Limit, each_of
from tests.limits.plant import WITNESS
from tests.server.rig import Ids, codes, nid
from tests.support.plant import eventually

pytestmark = pytest.mark.asyncio(loop_scope="session")

NOW = datetime.now(UTC).replace(microsecond=0)
NEVER = ua.get_win_epoch()


def read(peer, details, nodes=(WITNESS,), points=None):
    """With `points` it releases them."""
    asked = [
        ua.HistoryReadValueId(nid(node), ContinuationPoint=point)
        for node, point in zip(nodes, points or [None] * len(nodes), strict=True)
    ]
    return peer.results(
        "HistoryRead",
        HistoryReadDetails=details,
        ReleaseContinuationPoints=bool(points),
        NodesToRead=asked,
    )


def averages(seconds, nodes=1):
    """One for each second."""
    aggregates = [nid(Ids.AggregateFunction_Average)] * nodes
    return ua.ReadProcessedDetails(NOW - timedelta(seconds=seconds), NOW, 1000, aggregates)


async def nodes(bridge, count):
    return await verdict(read(await bridge.connect(), averages(1, count), [WITNESS] * count))


async def times(bridge, count):
    return await verdict(read(await bridge.connect(), ua.ReadAtTimeDetails([NOW] * count)))


def values(nodes, most):
    async def attempt(bridge, count):
        details = averages(count // nodes, nodes)
        pages = await read(await bridge.connect(), details, [WITNESS] * nodes)
        assert sum(len(page.HistoryData.DataValues) for page in pages) == most
        return "a continuation point" if pages[0].ContinuationPoint else GOOD

    return attempt


async def events(bridge, count):
    peer = await bridge.connect()

    async def newest(number):
        details = ua.ReadEventDetails(number, NEVER, datetime.now(UTC), ua.EventFilter([MESSAGE]))
        return (await read(peer, details, ["imm9"]))[0]

    async def full():
        return len((await newest(1000)).HistoryData.Events) == 1000

    if not await full():
        for _ in range(3):  # Each refusal is an audit event.
            await peer.write(*[("imm9.Job.JobNumber", "read-only")] * 400)
        await eventually(full, SECONDS)
    page = await newest(count)
    assert len(page.HistoryData.Events) == 1000
    return "a continuation point" if page.ContinuationPoint else GOOD


async def continuation_points(bridge, count):
    peer, hundred = await bridge.connect(), [WITNESS] * 100
    pages = await read(peer, averages(10**9, 100), hundred)
    for _ in range(count - 100):
        await read(peer, averages(10**9))
    points = [page.ContinuationPoint for page in pages]
    oldest, *others = codes(await read(peer, averages(1), hundred, points))
    assert set(others) == {GOOD}
    return oldest


LIMITS = [
    Limit("nodes", 100, nodes, "BadTooManyOperations"),
    Limit("times", 1000, times, "BadTooManyOperations"),
    Limit("values in a response", 5000, values(10, 5000), "a continuation point", step=10),
    Limit("intervals of a node", 1000, values(1, 1000), "a continuation point"),
    Limit("events in a response", 1000, events, "a continuation point"),
    Limit("continuation points", 100, continuation_points, "BadContinuationPointInvalid"),
]


@each_of(LIMITS)
async def test_the_edge_is_read_whole_and_one_more_is_not(bridge, limit, record_property):
    await limit.check(bridge, record_property)
