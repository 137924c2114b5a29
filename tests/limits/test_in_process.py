"""Limits at their real figures, whose edges cannot be held from outside: no cap applies here."""

import asyncio
import socket
from types import SimpleNamespace

import pytest
from asyncua import ua

from opcua_bridge.access.throttle import Throttle, TooManyTriesError
from opcua_bridge.model import CommandError, Event, EventKind
from opcua_bridge.server.address_space.nodes import ObjectNode, Ref
from opcua_bridge.server.models.alarms import serve_alarms
from opcua_bridge.store import disk
from opcua_bridge.store.datasets import DataSetStore
from opcua_bridge.store.history import recorder
from tests.limits.bridge import verdict
from tests.limits.caps import GOOD, KIB, MIB
from tests.server.models.test_alarms import Console
from tests.server.rig import DOUBLE, Ids, codes, nid, notifications, serving
from tests.server.services.test_events import listen, messages, simple
from tests.server.transport.test_limits import PV, TEXT, stop_reading
from tests.store.history.support import Clock, Recording
from tests.support.plant import eventually, running_core
from tests.uplink.test_uplink import uplink

DAY = 86400
RESERVE = 200_000_000
EIGHTH = MIB - 100
"""A text of which eight fit into 8 MiB, each with its status and times."""


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    return tmp_path_factory.mktemp("server")


@pytest.fixture
async def rig(certificates):
    async with serving(certificates) as rig, serve_alarms(rig.server, rig.plant):
        yield rig


@pytest.fixture
async def run(tmp_path, monkeypatch):
    clock = Clock()
    monkeypatch.setattr(recorder, "time", clock)
    run = Recording(tmp_path, clock)
    await run.flush()
    yield run
    await run.history.close()


@pytest.fixture
def leave_free(monkeypatch):
    return lambda free: monkeypatch.setattr(disk, "measure", lambda _: disk.Space(free, 10**11))


def emergency(run):
    run.plant.publish(Event(EventKind.Emergency, "tcu1", "hot", {}, time=run.clock.time()))


async def test_an_hour_of_history_goes_30_days_after_its_end(run):
    emergency(run)
    for seconds in 3600, 1, 30 * DAY - 1:
        await run.wait(seconds)
    assert len(await run.history.events()) == 1
    await run.wait(1)
    assert await run.history.events() == []


@pytest.mark.parametrize(
    ("edge", "counter", "add"),
    [
        (200_000, "values", lambda run, number: run.set(float(number))),
        (20_000, "events", lambda run, _: emergency(run)),
    ],
    ids=["changes", "events"],
)
async def test_the_backlog_of_history_is_written_and_one_more_is_dropped(run, edge, counter, add):
    counters = run.history.state.counters
    for number in range(edge):
        add(run, number)
    assert counters["dropped"] == 0
    add(run, edge)
    await run.flush()
    assert counters["dropped"] == 1
    assert counters[counter] >= edge


async def test_history_stops_a_byte_into_the_reserve(run, leave_free):
    leave_free(RESERVE)
    await run.play({1: 1.0})
    assert not run.history.state.fault
    leave_free(RESERVE - 1)
    await run.play({2: 2.0})
    assert "its last 200 MB are kept for the audit" in run.history.state.fault
    assert await run.values() == [1, None]


async def test_data_sets_stop_a_byte_into_the_last_half_of_the_reserve(tmp_path, leave_free):
    async with running_core(tmp_path) as core:
        store = DataSetStore(core.state.database)
        leave_free(RESERVE // 2 + 10)
        await store.put("imm1", "a", bytes(10), "test")
        with pytest.raises(CommandError, match="the disk is nearly full"):
            await store.put("imm1", "a", bytes(11), "test")
        assert (await store.get("imm1", "a"))[1] == bytes(10)


async def test_100_000_changes_wait_for_the_outbox_and_one_more_is_dropped(tmp_path):
    with socket.socket() as no_broker:
        no_broker.bind(("127.0.0.1", 0))
        async with uplink(tmp_path, f"mqtt://127.0.0.1:{no_broker.getsockname()[1]}") as (
            state,
            pv,
        ):
            points = [pv.device.add_point(f"P{number}", DOUBLE) for number in range(100)]
            for number in range(100_000):  # The new device's Diagnostics.Online waits already.
                points[number % 100].set(float(number))
            assert await eventually(lambda: state.counters["dropped"], 90) == 1


@pytest.mark.parametrize("known", [False, True], ids=["strangers", "known users"])
@pytest.mark.parametrize(("edge", "addresses"), [(32, 1), (64, 4)])
async def test_one_login_too_many_is_refused_while_the_others_wait(edge, addresses, known):
    throttle, checked = Throttle(), asyncio.Event()

    def logins():
        count = edge * (1 + known) + 1
        return [throttle.attempt(str(n % addresses), str(n), checked.wait) for n in range(count)]

    if known:
        checked.set()
        for login in logins():
            await login
        checked.clear()
    *waiting, last = map(asyncio.create_task, logins())
    with pytest.raises(TooManyTriesError):
        await asyncio.wait_for(last, 20)
    checked.set()
    assert all(await asyncio.gather(*waiting))


async def test_a_browse_gives_1000_references_and_then_a_continuation_point(rig):
    peer = await rig.connect()
    folder = ua.BrowseDescription(
        nid("tcu1.Parameters"), ua.BrowseDirection.Forward, nid(Ids.HierarchicalReferences), True
    )
    for numbers, more in (range(1000), False), ([1000], True):
        for number in numbers:
            rig.point(path=f"Parameters.P{number}")
        (page,) = await peer.results("Browse", NodesToBrowse=[folder])
        assert (len(page.References), bool(page.ContinuationPoint)) == (1000, more)
    (rest,) = await peer.results(
        "BrowseNext", ReleaseContinuationPoints=False, ContinuationPoints=[page.ContinuationPoint]
    )
    assert len(rest.References) == 1


@pytest.mark.parametrize(("count", "expected"), [(1000, GOOD), (1001, "BadTooManyMatches")])
async def test_an_element_of_a_browse_path_matches_up_to_1000_nodes(rig, count, expected):
    name = ua.QualifiedName("Twin", 2)
    twins = [ObjectNode(id=nid(f"twin{number}"), name=name) for number in range(count)]
    references = [Ref(nid(Ids.Organizes), twin.id) for twin in twins]
    parent = ObjectNode(id=nid("twins"), name=name, references=references)
    nodes = {node.id: node for node in (parent, *twins)}
    rig.server.space.add_provider(SimpleNamespace(node=nodes.get, references=lambda _: ()))
    step = ua.RelativePathElement(nid(Ids.Organizes), False, True, name)
    path = ua.BrowsePath(parent.id, ua.RelativePath([step]))
    peer = await rig.connect()
    (found,) = await peer.results("TranslateBrowsePathsToNodeIds", BrowsePaths=[path])
    assert found.StatusCode.name == expected
    assert len(found.Targets) == (count if expected == GOOD else 0)


@pytest.mark.parametrize(("count", "first"), [(8, 0), (9, 1)])
async def test_a_queue_holds_8_mib_of_values(rig, count, first):
    point, peer = rig.point("", TEXT), await rig.connect()
    await peer.monitor(await peer.subscribe(), PV)
    await peer.drain()
    for number in range(count):
        point.set(f"{number:{EIGHTH}}")
    assert [int(text) for text in await peer.values()] == list(range(first, count))


@pytest.mark.parametrize("count", [8, 9])
async def test_a_queue_holds_8_mib_of_events(rig, count):
    peer = await rig.connect()
    await listen(peer, Ids.Server, "Message")
    for number in range(count):
        rig.server.fire(simple(str(number) * EIGHTH))
    assert (
        "".join(text[0] for text in await messages(peer)) == {8: "01234567", 9: "E12345678"}[count]
    )


async def test_8_mib_of_messages_are_kept_to_publish_again(rig):
    point, peer, kept = rig.point("", TEXT), await rig.connect(), []
    subscription = await peer.subscribe(keep_alive=10_000)
    for number in range(9):
        point.set(f"{number:{EIGHTH}}")
        if not number:
            await peer.monitor(subscription, PV)
        while not (result := await peer.publish()).NotificationMessage.NotificationData:
            pass
        kept.append(result.AvailableSequenceNumbers)
    assert kept[-2:] == [list(range(1, 9)), list(range(2, 10))]
    for number, expected in (1, "BadMessageNotAvailable"), (2, GOOD):
        again = peer.send("Republish", SubscriptionId=subscription, RetransmitSequenceNumber=number)
        assert await verdict(again) == expected


async def test_publishing_pauses_with_the_message_that_passes_512_kib_unread(rig):
    point, peer, size = rig.point("", TEXT), await rig.connect(), 50 * KIB
    await peer.monitor(await peer.subscribe(keep_alive=10_000, MaxNotificationsPerPublish=1), PV)
    while not (await peer.publish()).NotificationMessage.NotificationData:
        pass
    waiting = [peer.send("Publish", timeout=0) for _ in range(20)]
    await peer.read(PV)  # The server has them then.
    transport = stop_reading(rig, peer)
    for number in range(20):
        point.set(f"{number:{size}}")
    await eventually(lambda: transport.get_write_buffer_size() > 512 * KIB)
    assert transport.get_write_buffer_size() < 513 * KIB + size
    transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, MIB)
    peer.protocol.transport.resume_reading()
    sent = [each.Parameters.NotificationMessage for each in await asyncio.gather(*waiting)]
    assert [int(notifications(each)[0].Value.Value.Value) for each in sent] == list(range(20))


async def test_an_event_id_serves_until_32_newer_events_have_followed(rig):
    console = Console(rig, await rig.connect())
    await console.watch()
    event = await console.raised()
    said = [
        await console.acknowledge(event, "seen", Ids.ConditionType_AddComment) for _ in range(33)
    ]
    assert said == [GOOD] * 32 + ["BadEventIdUnknown"]


async def test_the_nodes_of_250_alarms_are_kept_and_one_more_displaces_the_oldest(rig):
    device, peer = rig.device(), await rig.connect()
    # The 250th is the device's own, for when it is offline.
    for numbers, expected in (range(249), GOOD), ([249], "BadNodeIdUnknown"):
        for number in numbers:
            device.raise_alarm(str(number), "Flood")
        found = [await peer.read(f"tcu1.Alarms.{key}", ua.AttributeIds.NodeId) for key in (0, 1)]
        assert codes(found) == [expected, GOOD]
