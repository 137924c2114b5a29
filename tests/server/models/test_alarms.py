"""Alarms and Conditions, through a client on a socket."""

from contextlib import AsyncExitStack
from types import SimpleNamespace

import pytest
from asyncua import ua

from opcua_bridge.model.device import ALARM_LIMIT, KNOWN_ALARM_LIMIT
from opcua_bridge.server.models.alarms import serve_alarms
from tests.server.rig import Ids, nid, serving, target
from tests.support.bridge import connected, node, running_bridge
from tests.support.plant import eventually

ACKNOWLEDGE = Ids.AcknowledgeableConditionType_Acknowledge
OIL = "tcu1.Alarms.17"
FIELDS = {
    "id": "EventId",
    "type": "EventType",
    "source": "SourceNode",
    "message": "Message",
    "severity": "Severity",
    "name": "ConditionName",
    "active": "ActiveState/Id",
    "acked": "AckedState/Id",
    "retain": "Retain",
    "comment": "Comment",
    "user": "ClientUserId",
    "quality": "Quality",
}


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    return tmp_path_factory.mktemp("server")


class Console:
    """An alarm client."""

    def __init__(self, rig, peer):
        self.rig, self.peer = rig, peer
        self.device = rig.device(writable=False)

    async def watch(self, source=Ids.Server):
        selects = [
            ua.SimpleAttributeOperand(
                nid(Ids.BaseEventType), [*map(ua.QualifiedName, path.split("/"))], 13
            )
            for path in FIELDS.values()
        ]
        selects.append(ua.SimpleAttributeOperand(nid(Ids.ConditionType), [], 1))
        of_type = ua.LiteralOperand(ua.Variant(nid(Ids.AlarmConditionType)))
        where = ua.ContentFilter([ua.ContentFilterElement(ua.FilterOperator.OfType, [of_type])])
        self.subscription = getattr(self, "subscription", None) or await self.peer.subscribe()
        what = target(source, ua.AttributeIds.EventNotifier)
        filter_ = ua.EventFilter(selects, where)
        return (await self.peer.monitor(self.subscription, what, filter=filter_)).MonitoredItemId

    async def events(self):
        names = [*FIELDS, "condition"]
        return [
            SimpleNamespace(**{n: v.Value for n, v in zip(names, each.EventFields, strict=True)})
            for each in await self.peer.drain()
        ]

    async def call(self, owner, method, *inputs):
        return (await self.peer.call(owner, method, *inputs)).Results[0].StatusCode.name

    async def acknowledge(self, event, comment="", method=ACKNOWLEDGE):
        return await self.call(event.condition, method, event.id, ua.LocalizedText(comment or None))

    async def raised(self):
        self.device.raise_alarm("17", "Oil is hot", 600)
        return (await self.events())[-1]


@pytest.fixture
async def make_console(certificates):
    async with AsyncExitStack() as stack:

        async def make(role="operator"):
            rig = await stack.enter_async_context(serving(certificates, role))
            await stack.enter_async_context(serve_alarms(rig.server, rig.plant))
            return Console(rig, await rig.connect())

        yield make


@pytest.fixture
async def console(make_console):
    console = await make_console()
    await console.watch()
    return console


def states(events):
    return [(each.active, each.acked, each.retain) for each in events]


@pytest.mark.parametrize("source", [Ids.Server, "Plant", "tcu1"])
async def test_an_alarm_reaches_subscribers_of_its_device_and_of_all_above(make_console, source):
    console = await make_console()
    await console.watch(source)
    event = await console.raised()
    assert (event.source, event.condition, event.name) == (nid("tcu1"), nid(OIL), "17")
    assert (event.message.Text, event.severity) == ("Oil is hot", 600)
    assert states([event]) == [(True, False, True)]
    console.rig.device("tcu2").raise_alarm("1", "Another")
    assert len(await console.events()) == (source != "tcu1")


async def test_an_alarm_is_retained_until_it_is_acknowledged_and_cleared(console):
    assert await console.acknowledge(await console.raised(), "seen") == "Good"
    console.device.clear_alarm("17")
    events = await console.events()
    assert states(events) == [(True, True, True), (False, True, False)]
    assert [(each.comment.Text, each.user) for each in events] == [("seen", "anonymous")] * 2
    assert console.rig.plant.audit[-1].target == f"{OIL}.Acknowledge"
    assert await console.acknowledge(events[-1]) == "BadConditionBranchAlreadyAcked"


async def test_an_alarm_that_cleared_meanwhile_is_acknowledged_by_the_event_that_was_seen(console):
    seen = await console.raised()
    console.device.clear_alarm("17")
    assert await console.acknowledge(seen, method=f"{OIL}.Acknowledge") == "Good"
    assert states(await console.events()) == [(False, False, True), (False, True, False)]


async def test_a_new_occurrence_is_not_acknowledged_by_the_event_of_an_old_one(console):
    old = await console.raised()
    console.device.clear_alarm("17")
    new = await console.raised()
    assert await console.acknowledge(old) == "BadEventIdUnknown"
    assert not console.device.alarms["17"].acknowledged
    assert await console.acknowledge(new) == "Good"


async def test_an_observer_cannot_acknowledge_and_the_refusal_is_audited(make_console):
    console = await make_console("observer")
    await console.watch()
    assert await console.acknowledge(await console.raised()) == "BadUserAccessDenied"
    assert console.rig.plant.audit[-1].result == "BadUserAccessDenied"
    assert not await console.peer.value(f"{OIL}.Acknowledge", ua.AttributeIds.UserExecutable)


async def test_a_faulty_acknowledge_changes_nothing(console):
    event = await console.raised()
    text = ua.LocalizedText("x")
    assert await console.call("tcu1", ACKNOWLEDGE, event.id, text) == "BadNodeIdInvalid"
    assert await console.call(OIL, ACKNOWLEDGE, event.id) == "BadArgumentsMissing"
    assert await console.call(OIL, ACKNOWLEDGE, 5, text) == "BadInvalidArgument"
    assert await console.acknowledge(event, "x" * 1001) == "BadInvalidArgument"
    assert await console.call(OIL, Ids.ConditionType_Disable) == "BadNotExecutable"
    assert await console.events() == []


async def test_a_comment_is_announced_without_acknowledging(console):
    event = await console.raised()
    assert await console.acknowledge(event, "on my way", Ids.ConditionType_AddComment) == "Good"
    (commented,) = await console.events()
    assert (commented.comment.Text, commented.acked) == ("on my way", False)


async def test_a_refresh_repeats_what_is_retained_between_its_two_marks(console):
    first = await console.raised()
    console.device.raise_alarm("18", "Over")
    console.device.clear_alarm("18")
    assert await console.acknowledge((await console.events())[-1]) == "Good"
    await console.events()
    subscription = ua.UInt32(console.subscription)
    refresh = Ids.ConditionType, Ids.ConditionType_ConditionRefresh
    assert await console.call(*refresh, subscription) == "Good"
    start, again, end = await console.events()
    assert (start.type, end.type) == (nid(Ids.RefreshStartEventType), nid(Ids.RefreshEndEventType))
    assert again == first
    assert await console.call(*refresh, ua.UInt32(999)) == "BadSubscriptionIdInvalid"
    assert await console.call(*refresh, "1") == "BadInvalidArgument"
    assert await console.call(*refresh) == "BadArgumentsMissing"


async def test_the_second_refresh_serves_one_item(console):
    console.rig.device("tcu2").raise_alarm("1", "Another")
    await console.raised()
    item = await console.watch("tcu2")
    refresh = Ids.ConditionType, Ids.ConditionType_ConditionRefresh2, console.subscription
    assert await console.call(*refresh, item) == "Good"
    assert [each.name for each in await console.events()] == [None, "1", None]
    assert await console.call(*refresh, 999) == "BadMonitoredItemIdInvalid"


async def test_a_lost_device_is_an_alarm_and_makes_its_others_uncertain(console):
    offline = "tcu1.Alarms.Offline.ActiveState.Id"
    assert await console.peer.value(offline) is False
    await console.raised()
    console.device.go_offline("no answer")
    event, other = await console.events()
    assert (event.name, event.active, event.quality.name) == ("Offline", True, "Good")
    stale = "UncertainNoCommunicationLastUsableValue"
    assert (other.name, other.active, other.quality.name) == ("17", True, stale)
    assert (await console.peer.read(f"{OIL}.ActiveState.Id")).StatusCode.name == stale
    assert await console.acknowledge(event) == "Good"
    console.device.go_online()
    assert await console.peer.value(offline) is False
    assert await console.peer.value(f"{OIL}.ActiveState.Id") is True


async def test_a_conditions_nodes_can_be_subscribed_across_occurrences(make_console):
    console = await make_console()
    console.device.raise_alarm("Status.Bit.3", "Flow")
    await console.peer.monitor(
        await console.peer.subscribe(), "tcu1.Alarms.Status.Bit.3.ActiveState.Id"
    )
    console.device.clear_alarm("Status.Bit.3")
    console.device.raise_alarm("Status.Bit.3", "Flow")
    assert await console.peer.values() == [True, False, True]


async def test_a_condition_has_every_member_that_its_type_demands(console):
    await console.raised()
    client = console.peer.client

    async def demanded(declaration):
        found = {}
        for child in await declaration.get_children(refs=Ids.Aggregates):
            rules = await child.get_referenced_nodes(Ids.HasModellingRule)
            if [rule.nodeid for rule in rules] == [nid(Ids.ModellingRule_Mandatory)]:
                found[(await child.read_browse_name()).Name] = child
        return found

    async def compare(declaration, instance):
        for name, declared in (await demanded(declaration)).items():
            own = await instance.get_child(f"0:{name}")
            if await own.read_node_class() is ua.NodeClass.Variable:
                assert await own.read_data_type() == await declared.read_data_type(), name
                assert await own.read_value() is not None, name
            await compare(declared, own)

    conditions = await node(client, "tcu1").get_referenced_nodes(Ids.HasCondition)
    assert [each.nodeid for each in conditions] == [nid("tcu1.Alarms.Offline"), nid(OIL)]
    condition = await node(client, "tcu1").get_child(["2:Alarms", "2:17"])
    types = "BaseEventType ConditionType AcknowledgeableConditionType AlarmConditionType"
    for name in types.split():
        await compare(client.get_node(getattr(Ids, name)), condition)


async def test_a_flood_of_alarms_takes_bounded_room(make_console):
    console = await make_console()
    for number in range(3 * ALARM_LIMIT):
        console.device.raise_alarm(str(number), "Flood")
    folder = node(console.peer.client, "tcu1.Alarms")
    assert len(await folder.get_children()) == KNOWN_ALARM_LIMIT


async def test_the_alarms_of_a_removed_device_end(console):
    await console.raised()
    console.rig.plant.remove_device("tcu1")
    assert states(await console.events()) == [(False, True, False)]
    assert (await console.peer.read(f"{OIL}.Retain")).StatusCode.name == "BadNodeIdUnknown"


async def test_a_stock_client_hears_and_acknowledges_an_alarm_of_the_bridge(tmp_path):
    heard = []
    async with running_bridge(tmp_path) as bridge, connected(bridge) as client:
        handler = SimpleNamespace(event_notification=heard.append)
        subscription = await client.create_subscription(20, handler)
        await subscription.subscribe_alarms_and_conditions(evtypes=Ids.AlarmConditionType)
        device = bridge.core.plant.add_device("imm1", "hall", "euromap15")
        device.raise_alarm("0042", "Door open")
        (event,) = await eventually(lambda: heard)
        method = nid(ACKNOWLEDGE)
        await client.get_node(event.NodeId).call_method(method, event.EventId, ua.LocalizedText())
        assert device.alarms["0042"].acknowledged
