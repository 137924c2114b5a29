"""The OPC UA limits of docs/limits.md, at their default values."""

import asyncio
import signal
import struct

import pytest
from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from tests.limits.bridge import MESSAGE, array, method, request_head, send_encoded, verdict
from tests.limits.caps import GOOD, KIB, MIB, Limit, each_of
from tests.limits.plant import WITNESS
from tests.server.rig import Ids, codes, monitoring, nid, target
from tests.support.plant import eventually

pytestmark = pytest.mark.asyncio(loop_scope="session")

EVENTS = target(Ids.Server, ua.AttributeIds.EventNotifier)
STILL = Ids.Server_ServiceLevel
"""A variable that never changes."""
REPORTING = ua.MonitoringMode.Reporting


def operations(service, operation, before=b""):
    async def attempt(bridge, count):
        encoded = before + array(count, struct_to_binary(operation))
        return await verdict(send_encoded(await bridge.connect(), service, encoded))

    return attempt


async def message(peer, size):
    """A Read of this many bytes, all but a few of them in its NodeId."""

    def read(name):
        return struct_to_binary(ua.ReadParameters(NodesToRead=[target(name)]))

    padding = size - len(request_head(peer, "Read") + read(""))
    return await verdict(send_encoded(peer, "Read", read("x" * padding)))


async def request(bridge, size):
    return await message(await bridge.connect(), size)


async def request_before_login(bridge, size):
    said = await message(await bridge.rig.channel(), size)
    return GOOD if said == "BadSessionIdInvalid" else said


async def discovery(bridge, size):
    empty = len(struct_to_binary(ua.GetEndpointsParameters(ProfileUris=[""])))
    asked = ua.GetEndpointsParameters(ProfileUris=["x" * (size - empty)])
    stranger = await bridge.rig.channel()
    return await verdict(send_encoded(stranger, "GetEndpoints", struct_to_binary(asked)))


async def discovery_fields(bridge, count):
    """Each null text is one field, and the rest of the request is 15."""
    asked = struct_to_binary(ua.GetEndpointsParameters(ProfileUris=[None] * (count - 15)))
    return await verdict(send_encoded(await bridge.rig.channel(), "GetEndpoints", asked))


def hello(buffers, size=32):
    return (b"HELF" + struct.pack("<6Ii", size, 0, buffers, buffers, 0, 0, -1)).ljust(size, b"\0")


async def greet(bridge, data):
    reader, writer = await asyncio.open_connection("127.0.0.1", bridge.server.port)
    bridge.stack.callback(writer.close)
    writer.write(data)
    answer = await reader.readexactly(12)
    return (
        GOOD if answer[:3] == b"ACK" else ua.StatusCode(int.from_bytes(answer[8:], "little")).name
    )


async def sessions(bridge, count):
    await bridge.reset()
    peers = [await bridge.connect() for _ in range(count - 1)]
    await asyncio.gather(*(peer.value(STILL) for peer in peers))  # a silent one would give way
    said = await verdict(bridge.connect())
    assert await peers[0].value(STILL) == 255
    return said


def subscriptions(each):
    async def attempt(bridge, count):
        await bridge.reset()
        peers = [await bridge.connect() for _ in range(-(-count // each))]
        await asyncio.gather(*(peers[n // each].subscribe(1000) for n in range(count - 1)))
        return await verdict(peers[-1].subscribe(1000))

    return attempt


def browse(peer, count):
    folder = ua.BrowseDescription(nid("Plant"), ReferenceTypeId=ua.NodeId())
    return peer.send("Browse", RequestedMaxReferencesPerNode=1, NodesToBrowse=[folder] * count)


async def browse_points(bridge, count):
    return await verdict(browse(await bridge.connect(), count))


async def browse_path(bridge, count):
    up, down = (
        ua.RelativePathElement(nid(Ids.Organizes), name == "Plant", True, ua.QualifiedName(name, 2))
        for name in ("Plant", "tcu1")
    )
    path = ua.BrowsePath(nid("tcu1"), ua.RelativePath(([up, down] * count)[:count]))
    peer = await bridge.connect()
    return await verdict(peer.send("TranslateBrowsePathsToNodeIds", BrowsePaths=[path]))


def event_filter(selects=1, operator=ua.FilterOperator.IsNull, operands=(MESSAGE,)):
    where = ua.ContentFilter([ua.ContentFilterElement(operator, list(operands))])
    return ua.EventFilter([MESSAGE] * selects, where)


def events(make_filter):
    async def attempt(bridge, amount):
        peer = await bridge.connect()
        subscription = await peer.subscribe(1000)
        return await verdict(peer.monitor(subscription, EVENTS, filter=make_filter(amount)))

    return attempt


def among(count):
    return event_filter(1, ua.FilterOperator.InList, [MESSAGE] * count)


def like(length):
    pattern = ua.LiteralOperand(ua.Variant("%" * length))
    return event_filter(1, ua.FilterOperator.Like, [MESSAGE, pattern])


async def create_items(peer, targets, **settings):
    items = [ua.MonitoredItemCreateRequest(each, REPORTING, monitoring()) for each in targets]
    subscription = await peer.subscribe(50, keep_alive=1000, **settings)
    created = peer.results("CreateMonitoredItems", SubscriptionId=subscription, ItemsToCreate=items)
    return subscription, await created


async def index_ranges(bridge, count):
    await bridge.reset()
    parts = [target("imm1.Identification.MachineCode", 13, f"0:{n + 1}") for n in range(count)]
    _, created = await create_items(await bridge.connect(), parts)
    return next((code for code in codes(created) if code != GOOD), GOOD)


async def triggered_items(bridge, count):
    peer = await bridge.connect()
    subscription, created = await create_items(peer, [target(STILL)] * (count + 1))
    first, *others = (item.MonitoredItemId for item in created)
    linked = await peer.ask(
        "SetTriggering", SubscriptionId=subscription, TriggeringItemId=first, LinksToAdd=others
    )
    return codes(linked.AddResults)[-1]


async def waiting_publishes(bridge, count):
    peer = await bridge.connect()
    subscription = await peer.subscribe(600_000)
    oldest, *others = (verdict(peer.send("Publish", timeout=0)) for _ in range(count))
    await peer.ask("DeleteSubscriptions", SubscriptionIds=[subscription])
    assert set(await asyncio.gather(*others)) == {"BadNoSubscription"}
    said = await oldest
    return GOOD if said == "BadNoSubscription" else said


TOO_MANY, TOO_LARGE = "BadTooManyOperations", "BadRequestTooLarge"
BAD_FILTER = "BadEventFilterInvalid"
READ = operations("Read", target(STILL), before=bytes(12))
BROWSE = operations("Browse", ua.BrowseDescription(), before=bytes(18))
TRANSLATE = operations("TranslateBrowsePathsToNodeIds", ua.BrowsePath())
WRITE = operations("Write", ua.WriteValue(nid(WITNESS), 13))
CALL = operations("Call", method("imm1.DataSets.List"))

LIMITS = [
    Limit("largest chunk", 65535, lambda b, n: greet(b, hello(8192, n)), "BadTcpMessageTooLarge"),
    Limit("least chunk", 8192, lambda b, n: greet(b, hello(n)), "BadTcpNotEnoughResources", -1),
    Limit("request", 8 * MIB, request, TOO_LARGE),
    Limit("request before the login", 128 * KIB, request_before_login, TOO_LARGE),
    Limit("discovery request", 64 * KIB, discovery, TOO_LARGE),
    Limit("fields before the login", 2000, discovery_fields, "BadEncodingLimitsExceeded"),
    Limit("sessions", 50, sessions, "BadTooManySessions"),
    Limit("nodes to read", 10_000, READ, TOO_MANY),
    Limit("nodes to browse", 10_000, BROWSE, TOO_MANY),
    Limit("paths to translate", 10_000, TRANSLATE, TOO_MANY),
    Limit("writes in a request", 500, WRITE, TOO_MANY),
    Limit("calls in a request", 500, CALL, TOO_MANY),
    Limit("subscriptions of a session", 100, subscriptions(1000), "BadTooManySubscriptions"),
    Limit("subscriptions", 500, subscriptions(100), "BadTooManySubscriptions"),
    Limit("waiting publishes", 21, waiting_publishes, "BadTooManyPublishRequests"),
    Limit("browse continuation points", 100, browse_points, "BadNoContinuationPoints"),
    Limit("browse path", 32, browse_path, "BadQueryTooComplex"),
    Limit("select clauses", 500, events(event_filter), BAD_FILTER),
    Limit("filter operands", 1000, events(among), BAD_FILTER),
    Limit("like pattern", 256, events(like), BAD_FILTER),
    Limit("index ranges of a variable", 1000, index_ranges, "BadTooManyMonitoredItems"),
    Limit("triggered items", 1000, triggered_items, TOO_MANY),
]


@each_of(LIMITS)
async def test_the_edge_is_served_and_one_more_is_refused(bridge, limit, record_property):
    await limit.check(bridge, record_property)


async def subscription_with(peer, interval=1000, keep_alive=1, lifetime=100):
    return await peer.ask(
        "CreateSubscription",
        RequestedPublishingInterval=interval,
        RequestedMaxKeepAliveCount=keep_alive,
        RequestedLifetimeCount=lifetime,
    )


async def item_with(peer, **settings):
    return await peer.monitor(await peer.subscribe(1000), STILL, **settings)


async def event_item_with(peer, **settings):
    return await peer.monitor(await peer.subscribe(1000), EVENTS, filter=event_filter(), **settings)


async def session_with(peer, timeout):
    return await peer.ask("CreateSession", RequestedSessionTimeout=timeout)


@pytest.mark.parametrize(
    ("create", "setting", "revised", "edge", "step"),
    [
        (subscription_with, "interval", "RevisedPublishingInterval", 50, -1),
        (subscription_with, "interval", "RevisedPublishingInterval", 450_000, 1),
        (subscription_with, "keep_alive", "RevisedMaxKeepAliveCount", 450, 1),
        (subscription_with, "lifetime", "RevisedLifetimeCount", 3600, 1),
        (item_with, "queue", "RevisedQueueSize", 1000, 1),
        (item_with, "sampling", "RevisedSamplingInterval", 3_600_000, 1),
        (event_item_with, "queue", "RevisedQueueSize", 100, -1),
        (event_item_with, "queue", "RevisedQueueSize", 10_000, 1),
        (session_with, "timeout", "RevisedSessionTimeout", 5000, -1),
        (session_with, "timeout", "RevisedSessionTimeout", 600_000, 1),
    ],
)
async def test_a_setting_past_its_edge_is_revised(bridge, create, setting, revised, edge, step):
    peer = await bridge.connect()
    for asked, granted in (edge - step, edge - step), (edge, edge), (edge + step, edge):
        assert getattr(await create(peer, **{setting: asked}), revised) == granted


async def test_connections_without_a_session_give_way_at_100(bridge):
    peer = await bridge.connect()
    oldest, *others = [await bridge.rig.channel() for _ in range(99)]
    assert await verdict(oldest.send("FindServers")) == GOOD
    await bridge.connect()
    await eventually(lambda: oldest.protocol.is_closed)
    assert await verdict(others[0].send("FindServers")) == GOOD
    assert await peer.value(STILL) == 255
    await bridge.running.says("there are 100 OPC UA connections: server.limits.connections")


async def test_the_oldest_of_101_browse_continuation_points_is_dropped(bridge):
    peer = await bridge.connect()
    points = [result.ContinuationPoint for result in (await browse(peer, 100)).Results]
    await browse(peer, 1)
    results = await peer.results(
        "BrowseNext", ReleaseContinuationPoints=True, ContinuationPoints=points
    )
    assert codes(results) == ["BadContinuationPointInvalid"] + [GOOD] * 99


async def test_256_messages_are_kept_to_publish_again(bridge):
    peer = await bridge.connect()
    subscription, _ = await create_items(peer, [target(STILL)] * 257, MaxNotificationsPerPublish=1)
    kept = [(await peer.publish()).AvailableSequenceNumbers for _ in range(257)]
    assert kept[-2:] == [list(range(1, 257)), list(range(2, 258))]
    again = peer.send("Republish", SubscriptionId=subscription, RetransmitSequenceNumber=1)
    assert await verdict(again) == "BadMessageNotAvailable"


async def test_a_reload_past_a_limit_changes_nothing(bridge):
    path = bridge.directory / "bridge.yaml"
    path.write_text("links: {}\n#".ljust(MIB + 1))
    bridge.running.process.send_signal(signal.SIGHUP)
    await bridge.running.says(r"larger than 1048576 bytes\s.*not reloaded")
