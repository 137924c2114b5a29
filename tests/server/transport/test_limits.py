"""Each stated limit, just past its edge, and what the capabilities say of it."""

import asyncio
import socket
import struct

import pytest
from asyncua import ua

from opcua_bridge.config.base import Endpoint
from opcua_bridge.model import READ, Argument, DataType, PointSpec
from opcua_bridge.server.services.subscriptions import feeds, monitoring
from opcua_bridge.server.transport import channel, decoding, listener
from tests.server.rig import Ids, Status, codes, nid, notifications, target
from tests.support.plant import eventually

PV = "tcu1.Parameters.PV"
TEXT = PointSpec(DataType.String)


async def last_words(rig, data):
    """The status of the Error message with which the server hangs up on these bytes."""
    reader, writer = await asyncio.open_connection("127.0.0.1", rig.server.port)
    rig.stack.callback(writer.close)
    writer.write(data)
    answer = await asyncio.wait_for(reader.read(), 20)
    assert answer[:4] == b"ERRF"
    return ua.StatusCode(int.from_bytes(answer[8:12], "little")).name


async def test_the_capabilities_are_the_configured_limits_as_uint32(make_rig):
    rig = await make_rig(operations=111, commands=22, sessions=3, monitored_items=44)
    peer = await rig.connect()
    limits = peer.client.get_node(Ids.Server_ServerCapabilities_OperationLimits)
    stated = {
        (await node.read_browse_name()).Name: (await node.read_data_value()).Value
        for node in await limits.get_children()
    }
    assert len(stated) == 12
    assert all(each.VariantType == ua.VariantType.UInt32 and each.Value for each in stated.values())
    assert (stated["MaxNodesPerRead"].Value, stated["MaxNodesPerWrite"].Value) == (111, 22)
    assert await peer.value(Ids.Server_ServerCapabilities_MaxSessions) == 3
    assert await peer.value(Ids.Server_ServerCapabilities_MaxMonitoredItems) == 44
    points = await peer.read(Ids.Server_ServerCapabilities_MaxBrowseContinuationPoints)
    assert points.Value == ua.Variant(100, ua.VariantType.UInt16)


@pytest.mark.parametrize(
    ("service", "name", "operation", "limit"),
    [
        ("Read", "NodesToRead", ua.ReadValueId(), 4),
        ("Browse", "NodesToBrowse", ua.BrowseDescription(), 4),
        ("TranslateBrowsePathsToNodeIds", "BrowsePaths", ua.BrowsePath(), 4),
        ("RegisterNodes", "NodesToRegister", nid(1), 4),
        ("Write", "NodesToWrite", ua.WriteValue(), 3),
        ("Call", "MethodsToCall", ua.CallMethodRequest(), 3),
        ("HistoryRead", "NodesToRead", ua.HistoryReadValueId(), 2),
    ],
)
async def test_one_operation_too_many_refuses_the_request(
    make_rig, service, name, operation, limit
):
    peer = await (await make_rig(operations=4, commands=3, history_nodes=2)).connect()
    await peer.ask(service, **{name: [operation] * limit})
    with pytest.raises(ua.uaerrors.BadTooManyOperations):
        await peer.ask(service, **{name: [operation] * (limit + 1)})


@pytest.mark.parametrize("element", [ua.Variant(), 0], ids=["variants", "numbers"])
async def test_what_is_nested_in_one_operation_is_limited_too(rig, peer, element):
    rig.point()
    assert codes((await peer.write((PV, [element] * 100))).Results) == ["BadNotWritable"]
    with pytest.raises(ua.uaerrors.BadEncodingLimitsExceeded):
        await peer.write((PV, [element] * decoding.OPERATION_FIELDS))
    assert await peer.value(PV) == 1


async def test_the_fields_of_all_operations_count_together(make_rig, monkeypatch):
    monkeypatch.setattr(decoding, "REQUEST_FIELDS", 1000)
    peer = await (await make_rig(commands=10)).connect()
    await peer.write(*[(PV, [0] * 400)] * 2)
    with pytest.raises(ua.uaerrors.BadEncodingLimitsExceeded):
        await peer.write(*[(PV, [0] * 400)] * 3)


async def test_outputs_that_do_not_fit_fail_alone(make_rig):
    rig = await make_rig(message_bytes=200_000)

    async def get(request):
        return (bytes(80_000),)

    device = rig.device()
    device.add_command("Get", get, READ, (), (Argument("Data", DataType.ByteString),))
    device.add_command("Stop", lambda request: asyncio.sleep(0), READ)
    calls = [ua.CallMethodRequest(nid("tcu1"), nid(f"tcu1.{it}")) for it in ["Get"] * 3 + ["Stop"]]
    results = await (await rig.connect()).results("Call", MethodsToCall=calls)
    assert codes(results) == ["Good", "Good", "BadResponseTooLarge", "Good"]


@pytest.mark.parametrize("filter_", [None, ua.DataChangeFilter(2)], ids=["plain", "filtered"])
async def test_large_values_overflow_before_the_queue_is_full(rig, peer, monkeypatch, filter_):
    monkeypatch.setattr(feeds, "QUEUE_BYTES", 35_000)
    point = rig.point("", TEXT)
    await peer.monitor(await peer.subscribe(), PV, filter=filter_)
    for number in range(10):
        point.set(f"{number:10000}")
    seen = [
        (int(it.Value.Value.Value or -1), it.Value.StatusCode.value) for it in await peer.drain()
    ]
    assert seen == [(7, 0x480), (8, 0), (9, 0)]


async def test_a_long_request_lets_others_have_their_turn(rig, peer):
    point, other = rig.point(0.0), asyncio.Event()

    async def count():
        while not other.is_set():
            point.set(point.value + 1)
            await asyncio.sleep(0)

    counting = asyncio.create_task(count())
    results = await peer.results("Read", NodesToRead=[target(PV)] * 1000)
    other.set()
    await counting
    assert len({result.Value.Value for result in results}) >= 10


async def test_subscriptions_items_and_queues_are_limited(make_rig):
    rig = await make_rig(
        subscriptions=3,
        subscriptions_per_session=2,
        monitored_items=3,
        queue_size=6,
        queued_values=10,
    )
    rig.point()
    peer, other = await rig.connect(), await rig.connect()
    subscription, _ = await peer.subscribe(), await peer.subscribe()
    with pytest.raises(ua.uaerrors.BadTooManySubscriptions):
        await peer.subscribe()
    last = await other.subscribe()
    with pytest.raises(ua.uaerrors.BadTooManySubscriptions):
        await other.subscribe()
    items = [await peer.monitor(subscription, PV, queue=100) for _ in range(4)]
    assert [item.RevisedQueueSize for item in items] == [6, 4, 1, 0]
    assert codes(items[3:]) == ["BadTooManyMonitoredItems"]
    await peer.ask("DeleteSubscriptions", SubscriptionIds=[subscription])
    assert (await other.monitor(last, PV, queue=100)).RevisedQueueSize == 6


async def test_a_subscription_without_a_session_gives_way(make_rig):
    rig = await make_rig(subscriptions=1)
    gone = await rig.connect()
    await gone.subscribe()
    await gone.client.uaclient.close_session(False)
    assert rig.server.counts().subscriptions == 1
    assert await (await rig.connect()).subscribe()


async def test_sessions_are_limited_and_one_without_a_connection_gives_way(make_rig):
    rig = await make_rig(sessions=2)
    first, second = await rig.connect(), await rig.connect()
    with pytest.raises(ua.uaerrors.BadTooManySessions):
        await rig.connect()
    assert [(it.action, it.result) for it in rig.plant.audit] == [("connect", "BadTooManySessions")]
    first.cut()
    await eventually(lambda: rig.server.counts().connections == 2)
    await rig.connect()
    assert await second.value(Ids.Server_ServiceLevel) == 255
    assert rig.server.counts().sessions == 2


async def test_connections_are_limited_and_one_without_a_session_gives_way(make_rig):
    rig = await make_rig(connections=2)
    await rig.connect()
    idle = await rig.channel()
    await rig.connect()
    await eventually(lambda: idle.protocol.is_closed)
    assert await last_words(rig, b"") == "BadTcpServerTooBusy"


async def test_a_connection_that_does_not_log_in_is_closed(make_rig, monkeypatch):
    monkeypatch.setattr(listener, "_SWEEP_SECONDS", 0.02)
    rig = await make_rig()
    peer, idle = await rig.connect(), await rig.channel()
    monkeypatch.setattr(listener, "LOGIN_SECONDS", 0.1)
    await eventually(lambda: idle.protocol.is_closed)
    assert await peer.value(Ids.Server_ServiceLevel) == 255


async def test_a_chunk_is_judged_by_its_header(rig):
    assert await last_words(rig, b"MSGF" + struct.pack("<I", 65536)) == "BadTcpMessageTooLarge"
    assert await last_words(rig, b"GET / HT") == "BadTcpMessageTypeInvalid"
    hello = b"HELF" + struct.pack("<6Ii", 32, 0, 100, 100, 0, 0, -1)
    assert await last_words(rig, hello) == "BadTcpNotEnoughResources"


async def test_a_message_past_the_limit_is_refused(make_rig):
    rig = await make_rig(message_bytes=200_000)
    rig.point("x" * 150_000, TEXT)
    peer = await rig.connect()
    assert codes((await peer.write((PV, "x" * 199_000))).Results) == ["BadNotWritable"]
    assert len(await peer.value(PV)) == 150_000
    with pytest.raises(ua.uaerrors.BadResponseTooLarge):
        await peer.ask("Read", NodesToRead=[target(PV)] * 2)
    with pytest.raises((ua.uaerrors.BadRequestTooLarge, ConnectionError)):
        await peer.write((PV, "x" * 200_000))
    await eventually(lambda: rig.server.counts().connections == 0)


async def test_a_message_before_the_login_is_small(rig):
    stranger = await rig.channel()
    with pytest.raises(ua.uaerrors.BadSessionIdInvalid):
        await stranger.write((PV, "x" * (channel.BEFORE_LOGIN_BYTES - 1000)))
    with pytest.raises((ua.uaerrors.BadRequestTooLarge, ConnectionError)):
        await stranger.write((PV, "x" * channel.BEFORE_LOGIN_BYTES))


async def test_a_browse_path_has_a_longest(rig, peer):
    rig.device()
    up, down = (
        ua.RelativePathElement(nid(Ids.Organizes), name == "Plant", True, ua.QualifiedName(name, 2))
        for name in ("Plant", "tcu1")
    )
    paths = [ua.RelativePath(steps) for steps in ([up, down] * 16, [up, down] * 16 + [up])]
    results = await peer.results(
        "TranslateBrowsePathsToNodeIds", BrowsePaths=[ua.BrowsePath(nid("tcu1"), p) for p in paths]
    )
    assert codes(results) == ["Good", "BadQueryTooComplex"]


async def test_an_event_filter_has_a_largest(peer):
    subscription = await peer.subscribe()
    clause = ua.SimpleAttributeOperand(nid(Ids.BaseEventType), [ua.QualifiedName("Message")], 13)
    results = []
    for selects, operands in (500, 1000), (501, 2), (1, 1001):
        among = ua.ContentFilterElement(ua.FilterOperator.InList, [clause] * operands)
        filter_ = ua.EventFilter([clause] * selects, ua.ContentFilter([among]))
        results.append(await peer.monitor(subscription, target(Ids.Server, 12), filter=filter_))
    assert codes(results) == ["Good", "BadEventFilterInvalid", "BadEventFilterInvalid"]


async def test_index_ranges_on_a_variable_and_links_of_an_item_are_limited(rig, peer, monkeypatch):
    monkeypatch.setattr(feeds, "PART_LIMIT", 2)
    monkeypatch.setattr(monitoring, "LINK_LIMIT", 1)
    rig.point("text", TEXT)
    subscription = await peer.subscribe()
    items = [await peer.monitor(subscription, target(PV, 13, part)) for part in "012"]
    assert codes(items) == ["Good", "Good", "BadTooManyMonitoredItems"]
    ids = [item.MonitoredItemId for item in items[:2]]
    linked = await peer.ask(
        "SetTriggering", SubscriptionId=subscription, TriggeringItemId=ids[0], LinksToAdd=ids[::-1]
    )
    assert codes(linked.AddResults) == ["Good", "BadTooManyOperations"]


async def test_responses_fit_the_client_s_own_limit(rig):
    peer = await rig.connect(max_messagesize=20_000)
    subscription = await peer.subscribe()
    point = rig.point("", TEXT)
    await peer.monitor(subscription, PV)
    for letter in "abcde":
        point.set(letter * 8000)
    sizes = [len(notifications((await peer.publish()).NotificationMessage)) for _ in range(3)]
    assert sizes == [3, 2, 1]
    with pytest.raises(ua.uaerrors.BadResponseTooLarge):
        await peer.ask("Read", NodesToRead=[target(PV)] * 3)


def stop_reading(rig, peer):
    """Returns the server's end of the connection."""
    (connection,) = rig.server._listener.connections
    connection.transport.get_extra_info("socket").setsockopt(
        socket.SOL_SOCKET, socket.SO_SNDBUF, 4096
    )
    peer.protocol.transport.pause_reading()
    return connection.transport


async def test_a_subscriber_that_stops_reading_costs_bounded_memory_and_catches_up(rig, peer):
    point = rig.point("", TEXT)
    await peer.monitor(await peer.subscribe(interval=5), PV, queue=2)
    transport = stop_reading(rig, peer)
    waiting = [peer.send("Publish", timeout=0) for _ in range(20)]
    for number in range(30):
        point.set(f"{number:200000}")
        await asyncio.sleep(0.01)
        assert transport.get_write_buffer_size() < channel.CONGESTED_BYTES + 300_000
    transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**20)
    peer.protocol.transport.resume_reading()
    messages = [r.Parameters.NotificationMessage for r in await asyncio.gather(*waiting)]
    seen = [each for message in messages for each in notifications(message)] + await peer.drain()
    assert int(seen[-1].Value.Value.Value) == 29
    assert any(each.Value.StatusCode.value == Status.Good | 0x480 for each in seen)


async def test_a_client_that_asks_and_never_reads_is_dropped(make_rig):
    rig = await make_rig(message_bytes=200_000)
    rig.point("x" * 150_000, TEXT)
    peer = await rig.connect()
    stop_reading(rig, peer)
    asked = [peer.send("Read", NodesToRead=[target(PV)]) for _ in range(100)]
    await eventually(lambda: rig.server.counts().connections == 0)
    peer.cut()
    await asyncio.gather(*asked, return_exceptions=True)
    assert len(await (await rig.connect()).value(PV)) == 150_000


async def test_a_port_in_use_is_named(rig, make_rig):
    other = await make_rig()
    with pytest.raises(OSError, match=f"127.0.0.1:{rig.server.port}: Address already in use"):
        await other.server._listener.start(Endpoint("127.0.0.1", rig.server.port))
