"""HistoryRead's details and continuation points, over a few changes that are kept in a list."""

from types import SimpleNamespace

from asyncua import ua

from opcua_bridge.config.limits import Limits
from opcua_bridge.server.services.history.service import HistoryReader
from opcua_bridge.server.transport.encoding import Status, encode, utc
from tests.fuzz.space import NUMBER, TEXTS, Session, decoded, event_filter, plant_and_space
from tests.fuzz.support import finish

T0 = 1_700_000_000.0
CHANGES = [(T0, 1.5, 0), (T0 + 1, None, Status.BadNoCommunication), (T0 + 2.5, 7.0, 0)]
PAGES = 2
LIMITS = Limits()


class History:
    async def read(self, point, start, end, count, *, backward):
        found = [change for change in CHANGES if start <= change[0] <= end]
        return found[:: -1 if backward else 1][:count]

    async def events(self, *_, **__):
        return []


def example(details, node=NUMBER, **more):
    nodes = [ua.HistoryReadValueId(node, **more)]
    return encode(ua.HistoryReadParameters(details, ua.TimestampsToReturn.Both, False, nodes))


START, END = utc(T0 - 1), utc(T0 + 5)
AVERAGE = ua.NodeId(ua.ObjectIds.AggregateFunction_TimeAverage)
OF_TEXTS = [ua.NodeId(getattr(ua.ObjectIds, f"AggregateFunction_{n}")) for n in ("End", "Count")]
SEEDS = [
    example(ua.ReadRawModifiedDetails(False, START, END, 2, True)),
    example(ua.ReadRawModifiedDetails(False, END, START, 0, False), TEXTS, IndexRange="1"),
    example(ua.ReadRawModifiedDetails(False, START, END), ContinuationPoint=bytes(16)),
    example(ua.ReadAtTimeDetails([START, END])),
    example(ua.ReadProcessedDetails(START, END, 2000.0, [AVERAGE])),
    *(example(ua.ReadProcessedDetails(START, END, 2000.0, [each]), TEXTS) for each in OF_TEXTS),
    example(ua.ReadEventDetails(1, START, END, event_filter()), ua.NodeId(ua.ObjectIds.Server)),
]
LONGEST = 300


async def read(data):
    asked = await decoded(ua.HistoryReadParameters, data)
    if asked is None:
        return
    plant, space = plant_and_space()
    reader = HistoryReader(
        SimpleNamespace(space=space, limits=LIMITS, show_view_event=None), plant, History()
    )
    session = Session()
    for _ in range(PAGES):
        results = await reader(session, asked)
        for node, result in zip(asked.NodesToRead, results, strict=True):
            encode(result)
            node.ContinuationPoint = result.ContinuationPoint
        if not any(result.ContinuationPoint for result in results):
            return
    # A point is good once, and in its own session only.
    asked.NodesToRead = [node for node in asked.NodesToRead if node.ContinuationPoint][:1]
    asked.ReleaseContinuationPoints = True
    codes = [
        (await reader(who, asked))[0].StatusCode.value for who in (Session(), session, session)
    ]
    assert codes == [Status.BadContinuationPointInvalid, 0, Status.BadContinuationPointInvalid]


def run(data):
    finish(read(data))
