"""What a subscriber is told beside values: new units, new nodes, lost alarms and the shutdown."""

import asyncio
from dataclasses import replace

import pytest
from asyncua import ua

from opcua_bridge.model import DataType, EventKind, PointSpec, Quality
from opcua_bridge.server.models import changes
from opcua_bridge.server.models.alarms import serve_alarms
from tests.server.rig import Ids, nid, notifications
from tests.server.services.test_events import Op, events, listen
from tests.support.bridge import connected, running_bridge
from tests.support.plant import eventually

CELSIUS = PointSpec(DataType.Double, unit="°C", limits=(0.0, 400.0))
FAHRENHEIT = replace(CELSIUS, unit="°F")
PV = "tcu1.Parameters.PV"
SEMANTICS_CHANGED = 0x4000
Verb = ua.ModelChangeStructureVerbMask


async def flagged(peer):
    values = [each.Value for each in await peer.drain()]
    return [(each.Value.Value, bool(each.StatusCode.value & SEMANTICS_CHANGED)) for each in values]


@pytest.mark.parametrize(("interval", "count"), [(100, 12000), (100, 2**32 - 1), (3_600_000, 0)])
async def test_the_keep_alive_comes_before_the_session_s_timeout(rig, interval, count):
    peer = await rig.connect(session_timeout=600_000)
    revised = await peer.ask(
        "CreateSubscription", RequestedPublishingInterval=interval, RequestedMaxKeepAliveCount=count
    )
    assert 0 < revised.RevisedPublishingInterval * revised.RevisedMaxKeepAliveCount <= 450_000
    assert revised.RevisedLifetimeCount >= 3 * revised.RevisedMaxKeepAliveCount


async def test_a_transferred_subscription_keeps_its_new_session_alive(rig):
    first = await rig.connect(session_timeout=600_000)
    second = await rig.connect(session_timeout=60_000)
    subscription = await first.subscribe(100, 4000)
    await second.ask("TransferSubscriptions", SubscriptionIds=[subscription])
    (shown,) = await second.value(Ids.Server_ServerDiagnostics_SubscriptionDiagnosticsArray)
    assert (shown.MaxKeepAliveCount, shown.TransferredToSameClientCount) == (450, 1)


@pytest.mark.parametrize(
    "settings", [{}, {"sampling": 60_000}, {"filter": ua.DataChangeFilter(1, 1, 500.0)}]
)
async def test_the_first_value_in_a_new_unit_has_semantics_changed(rig, peer, settings):
    point = rig.point(80.0, CELSIUS)
    await peer.monitor(await peer.subscribe(), PV, **settings)
    assert await flagged(peer) == [(80, False)]
    rig.point(176.0, FAHRENHEIT)
    assert await flagged(peer) == [(176, True)]
    assert (await peer.read(PV)).StatusCode.value == 0
    point.set(177.0)
    assert await flagged(peer) == ([] if settings else [(177, False)])


@pytest.mark.parametrize("queue", [1, 2])
@pytest.mark.parametrize("oldest", [True, False])
async def test_semantics_changed_outlives_a_full_queue(rig, peer, queue, oldest):
    point = rig.point(80.0, CELSIUS)
    await peer.monitor(await peer.subscribe(), PV, queue=queue, discard_oldest=oldest)
    rig.point(176.0, FAHRENHEIT)
    for value in (177.0, 178.0, 179.0):
        point.set(value)
    assert [value >= 176 for value, bit in await flagged(peer) if bit] == [True]


async def test_semantics_changed_waits_for_a_value_and_needs_no_new_one(rig, peer):
    point = rig.point(80.0, CELSIUS)
    await peer.monitor(await peer.subscribe(), PV)
    point.fail(Quality.BadWaitingForInitialData)
    point.device.add_point(point.path, FAHRENHEIT)
    assert await flagged(peer) == [(80, False), (None, False)]
    point.set(176.0)
    assert await flagged(peer) == [(176, True)]
    point.device.add_point(point.path, replace(FAHRENHEIT, limits=(32.0, 752.0)))
    assert await flagged(peer) == [(176, True)]
    point.device.add_point(point.path, replace(point.spec, description="Other words"))
    assert await flagged(peer) == []


async def test_a_variable_that_comes_back_with_another_unit_has_semantics_changed(rig, peer):
    point = rig.point(80.0, CELSIUS)
    await peer.monitor(await peer.subscribe(), PV)
    point.device.remove_point(point.path)
    await peer.drain()
    rig.point(176.0, FAHRENHEIT)
    assert await flagged(peer) == [(176, True)]


async def test_nodes_that_come_go_or_change_their_type_give_one_event(rig, peer, monkeypatch):
    device = rig.point().device
    rig.server.model_changes.report()
    model_change = [(Op.OfType, nid(Ids.BaseModelChangeEventType))]
    await listen(peer, Ids.Server, "EventType", "Changes", where=model_change)

    async def told():
        found = []
        while not found:
            found = await events(peer)
        ((type_, listed),) = found
        return type_, {each.Affected.Identifier: each.Verb for each in listed or ()}

    rig.point(path="Zones.1")
    rig.point("text", PointSpec(DataType.String))
    assert await told() == (
        nid(Ids.GeneralModelChangeEventType),
        {
            "tcu1": Verb.ReferenceAdded,
            "tcu1.Zones": Verb.NodeAdded | Verb.ReferenceAdded,
            "tcu1.Zones.1": Verb.NodeAdded,
            PV: Verb.DataTypeChanged,
        },
    )
    monkeypatch.setattr(changes, "GATHER_SECONDS", 0)
    device.remove_point("Zones.1")
    assert (await told())[1]["tcu1.Zones.1"] == Verb.NodeDeleted
    async with serve_alarms(rig.server, rig.plant):
        device.raise_alarm("17", "Oil is hot")
        assert (await told())[1]["tcu1.Alarms.17"] == Verb.NodeAdded
    monkeypatch.setattr(changes, "CHANGE_LIMIT", 3)
    rig.device("tcu2")
    assert await told() == (nid(Ids.BaseModelChangeEventType), {})
    rig.point("again", PointSpec(DataType.String, "Other words"))
    rig.server.model_changes.report()
    assert await events(peer) == []


@pytest.mark.parametrize("oldest", [True, False])
async def test_refresh_required_follows_a_lost_alarm_and_no_other_loss(rig, peer, oldest):
    device = rig.device()
    ours = [(Op.InList, ua.SimpleAttributeOperand(*_SOURCE_NAME), "tcu1")]
    async with serve_alarms(rig.server, rig.plant):
        await listen(peer, "tcu1", "EventType", where=ours, queue=100, discard_oldest=oldest)

        async def flood(with_alarm):
            for number in range(300):
                device.emit(EventKind.Emergency, "noise")
                if with_alarm and number == 150:
                    device.raise_alarm("17", "Oil is hot")
            return [type_.Identifier for (type_,) in await events(peer)]

        types = await flood(with_alarm=False)
        assert Ids.EventQueueOverflowEventType in types
        assert Ids.RefreshRequiredEventType not in types
        types = await flood(with_alarm=True)
        assert Ids.AlarmConditionType not in types
        assert types.index(Ids.RefreshRequiredEventType) == len(types) - 1


_SOURCE_NAME = (nid(Ids.BaseEventType), [ua.QualifiedName("SourceName")], 13)


async def test_a_change_of_an_alarm_s_quality_is_an_event_that_can_be_acknowledged(rig, peer):
    device = rig.device()
    async with serve_alarms(rig.server, rig.plant):
        for key in ("17", "18"):
            device.raise_alarm(key, "Oil is hot")
        device.clear_alarm("18")
        await peer.call("tcu1.Alarms.18", *await _acknowledge(peer, "18"))
        await listen(peer, "tcu1", "ConditionName", "Quality", "EventId")
        device.go_offline("no answer")
        device.go_online()
        told = [each for each in await events(peer) if each[0] in ("17", "18")]
        stale = "UncertainNoCommunicationLastUsableValue"
        assert [(name, quality.name) for name, quality, _ in told] == [
            ("17", stale),
            ("17", "Good"),
        ]
        assert told[0][2] != told[1][2]
        method, _, comment = await _acknowledge(peer, "17")
        result = await peer.call("tcu1.Alarms.17", method, told[1][2], comment)
        assert result.Results[0].StatusCode.name == "Good"


async def _acknowledge(peer, key):
    event_id = await peer.value(f"tcu1.Alarms.{key}.EventId")
    return Ids.AcknowledgeableConditionType_Acknowledge, event_id, ua.LocalizedText("seen")


async def test_a_subscriber_sees_the_shutdown_and_commands_are_refused(make_rig):
    rig = await make_rig()
    rig.server._config = rig.server._config.model_copy(update={"shutdown_delay": 30})
    peer = await rig.connect()
    await peer.monitor(await peer.subscribe(), Ids.Server_ServerStatus_State)
    assert await peer.values() == [ua.ServerState.Running]
    stopping = asyncio.create_task(rig.server.shut_down())
    while not (told := notifications((await peer.publish()).NotificationMessage)):
        pass
    assert told[0].Value.Value.Value == ua.ServerState.Shutdown
    status = await peer.value(Ids.Server_ServerStatus)
    assert (status.State, status.ShutdownReason.Text) == (4, "The bridge is stopping")
    assert 0 < status.SecondsTillShutdown <= 30
    with pytest.raises(ua.uaerrors.BadShutdown):
        await peer.write((PV, 1.0))
    assert not stopping.done()
    await peer.client.close_session()
    await eventually(stopping.done)


async def test_the_bridge_shows_the_shutdown_before_it_exits(tmp_path):
    text = (
        "server: {listen: '127.0.0.1:0', security: none, anonymous: observer, shutdown_delay: 30}"
    )

    async def watch(bridge):
        async with connected(bridge) as client:
            state = client.get_node(Ids.Server_ServerStatus_State)
            while (value := await state.read_value()) == ua.ServerState.Running:
                running.set()
                await asyncio.sleep(0.02)
            return value

    running = asyncio.Event()
    async with running_bridge(tmp_path, text) as bridge:
        watching = asyncio.create_task(watch(bridge))
        await running.wait()
    assert await watching == ua.ServerState.Shutdown
