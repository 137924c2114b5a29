"""Events: who gets them, their types and fields, filters, overflow and refresh."""

from datetime import UTC, datetime

import pytest
from asyncua import ua
from hypothesis import given
from hypothesis import strategies as st

from opcua_bridge.model import OPERATE, DataType, EventKind, Outcome, Quality
from opcua_bridge.model.event import CONSOLE_KINDS
from opcua_bridge.server.address_space.events import UaEvent, device_notifiers
from opcua_bridge.server.services.event_filter import _like
from opcua_bridge.server.services.subscriptions import items
from tests.server.rig import Ids, Status, codes, monitoring, nid, target
from tests.support.plant import eventually

Op = ua.FilterOperator
SAMPLES = {
    DataType.Boolean: True,
    DataType.String: "text",
    DataType.ByteString: b"\1",
    DataType.DateTime: datetime(2024, 1, 2, tzinfo=UTC),
    DataType.Double: 1.5,
    DataType.StatusCode: Status.BadSensorFailure,
}


def field(name, type_=Ids.BaseEventType):
    path = [ua.QualifiedName(part) for part in name.split("/")]
    return ua.SimpleAttributeOperand(nid(type_), path, ua.AttributeIds.Value)


def event_filter(*selected, where=()):
    def operand(given):
        known = ua.SimpleAttributeOperand | ua.ElementOperand
        return given if isinstance(given, known) else ua.LiteralOperand(ua.Variant(given))

    elements = [ua.ContentFilterElement(op, [*map(operand, given)]) for op, *given in where]
    clauses = [field(each) if isinstance(each, str) else each for each in selected]
    return ua.EventFilter(clauses, ua.ContentFilter(elements))


async def listen(peer, notifier, *selected, where=(), subscription=None, **settings):
    return await peer.monitor(
        subscription or await peer.subscribe(),
        target(notifier, ua.AttributeIds.EventNotifier),
        filter=event_filter(*selected, where=where),
        **settings,
    )


async def events(peer):
    return [[each.Value for each in event.EventFields] for event in await peer.drain()]


async def messages(peer):
    return [message.Text for message, *_ in await events(peer)]


def own_type(name):
    return ua.NodeId(f"{name}EventType", 3)


def simple(message, device="tcu1"):
    source = nid(device)
    return UaEvent(
        nid(Ids.BaseEventType), source, device, message, notifiers=device_notifiers(device)
    )


async def test_a_device_s_event_reaches_its_subscribers_and_those_above_it(rig):
    device, _ = rig.device(), rig.device("tcu2")
    peers = [await rig.connect() for _ in range(4)]
    for peer, notifier in zip(peers, ("tcu1", "Plant", Ids.Server, "tcu2"), strict=True):
        await listen(peer, notifier, "SourceNode", "SourceName", "Severity")
    device.emit(EventKind.Emergency, "overload", 800)
    expected = [[nid("tcu1"), "tcu1", 800]]
    assert [await events(peer) for peer in peers] == [expected, expected, expected, []]


WITHOUT_OWN_TYPE = {EventKind.Alarm, EventKind.Audit, EventKind.View, *CONSOLE_KINDS}


@pytest.mark.parametrize("kind", [kind for kind in EventKind if kind not in WITHOUT_OWN_TYPE])
async def test_the_stock_client_gets_each_kind_with_the_fields_that_its_type_declares(
    rig, peer, kind
):
    device, seen = rig.device(), []

    class Handler:
        def event_notification(self, event):
            seen.append(event)

    subscription = await peer.client.create_subscription(10, Handler())
    await subscription.subscribe_events(nid("tcu1"), own_type(kind.name))
    values = {f.name: SAMPLES.get(f.type, 7) for f in kind.fields}
    arrays = {f.name: [values[f.name]] for f in kind.fields if f.array}
    device.emit(kind, "something", **values | arrays)
    device.emit(kind, "nothing known")
    await eventually(lambda: len(seen) == 2)
    await subscription.delete()
    for each in kind.fields:
        declared = rig.server.space.child(own_type(kind.name), each.name)
        assert (declared.data_type, declared.value_rank > 0) == (nid(each.type.value), each.array)
        value = getattr(seen[0], each.name)
        value = value[0] if each.array else value
        assert getattr(value, "value", value) == values[each.name]
        assert getattr(seen[1], each.name) is None


async def test_commands_are_audit_events_of_the_standard_s_types(rig, peer):
    async def take(request, *inputs):
        pass

    rig.point(200.0, path="SA", write=take).device.add_command("Stop", take, OPERATE)
    selected = [
        field("ClientUserId", Ids.AuditEventType),
        field("Status", Ids.AuditEventType),
        field("OldValue", Ids.AuditWriteUpdateEventType),
        field("NewValue", Ids.AuditWriteUpdateEventType),
        field("MethodId", Ids.AuditUpdateMethodEventType),
        "Result",
    ]
    await listen(peer, Ids.Server, *selected, where=[(Op.OfType, nid(Ids.AuditEventType))])
    await peer.write(("tcu1.SA", 220.0))
    await peer.call("tcu1", "tcu1.Stop", 1)
    assert await events(peer) == [
        ["anonymous", True, "200.0", "220.0", None, "Good"],
        ["anonymous", False, None, None, nid("tcu1.Stop"), "BadTooManyArguments"],
    ]


SEVERITY = field("Severity")


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ([(Op.GreaterThanOrEqual, SEVERITY, 500)], "bc"),
        ([(Op.Between, SEVERITY, 100, 500.0)], "ab"),
        ([(Op.InList, SEVERITY, 100, 900)], "ac"),
        ([(Op.Equals, field("EventType"), own_type("Emergency"))], "c"),
        ([(Op.OfType, own_type("ServiceRequest"))], "ab"),
        ([(Op.Like, field("Message"), "[^b]%")], "ac"),
        ([(Op.IsNull, field("ErrorCode"))], "ab"),
        ([(Op.LessThan, SEVERITY, "text")], ""),
        ([(Op.Not, ua.ElementOperand(1)), (Op.Equals, field("ErrorCode"), 1)], "c"),
        ([(Op.Equals, ua.ElementOperand(1), 4), (Op.BitwiseAnd, field("ErrorCode"), 4)], "c"),
        (
            [
                (Op.Or, ua.ElementOperand(1), ua.ElementOperand(2)),
                (Op.Equals, field("ErrorCode"), 6),
                (Op.And, ua.ElementOperand(3), True),
                (Op.LessThan, SEVERITY, 200),
            ],
            "ac",
        ),
    ],
)
async def test_a_where_clause_chooses_the_events(rig, peer, where, expected):
    device = rig.device()
    assert codes([await listen(peer, "tcu1", "Message", where=where)]) == ["Good"]
    device.emit(EventKind.ServiceRequest, "a", 100)
    device.emit(EventKind.ServiceRequest, "b", 500)
    device.emit(EventKind.Emergency, "c", 900, ErrorCode=6)
    assert await messages(peer) == list(expected)


def test_like_knows_the_standard_s_wildcards_and_no_others():
    assert _like("main", "m_i%") and _like("5%", r"5\%") and _like("a*?", "a*?")
    assert not _like("abc", "a*") and not _like("55", r"5\%")
    assert not _like("a" * 200, "%a" * 100 + "b")


@given(st.text("a-z%_[]^\\*?!", max_size=8), st.text("ab", max_size=4))
@pytest.mark.filterwarnings("error")
def test_like_takes_any_pattern(pattern, text):
    assert _like(text, pattern) in (True, False)
    assert _like(text, text)


@pytest.mark.parametrize("path", [[], None])
async def test_a_clause_without_a_path_selects_the_condition_s_id(rig, peer, path):
    clause = ua.SimpleAttributeOperand(nid(Ids.ConditionType), path, ua.AttributeIds.NodeId)
    await listen(peer, Ids.Server, clause)
    fields = {"": ua.Variant(nid("the condition"))}
    rig.server.fire(UaEvent(nid(Ids.AlarmConditionType), nid("tcu1"), "", "", fields=fields))
    assert await events(peer) == [[nid("the condition")]]


async def test_a_faulty_filter_says_which_clause_is_at_fault(rig, peer):
    rig.device()
    partly = await listen(peer, "tcu1", "Message", field("X", Ids.FolderType))
    assert codes([partly]) == ["Good"]
    assert codes(partly.FilterResult.SelectClauseResults) == ["Good", "BadTypeDefinitionInvalid"]
    where = [(Op.Not, ua.ElementOperand(0)), (Op.Equals, 1), (Op.RelatedTo, 1)]
    refused = await listen(peer, "tcu1", "Message", where=where)
    assert codes([refused, *refused.FilterResult.WhereClauseResult.ElementResults]) == [
        "BadEventFilterInvalid",
        "BadFilterOperandInvalid",
        "BadFilterOperandCountMismatch",
        "BadFilterOperatorUnsupported",
    ]
    others = [await listen(peer, "tcu1"), await listen(peer, "tcu1.Diagnostics", "Message")]
    assert codes(others) == ["BadEventFilterInvalid", "BadNotReadable"]


async def test_an_event_item_takes_a_new_filter_and_outlives_its_device(rig, peer):
    rig.device()
    subscription = await peer.subscribe()
    item = await listen(peer, "tcu1", "Message", subscription=subscription)
    settings = monitoring(filter=event_filter("Severity"))
    await peer.ask(
        "ModifyMonitoredItems",
        SubscriptionId=subscription,
        ItemsToModify=[ua.MonitoredItemModifyRequest(item.MonitoredItemId, settings)],
    )
    rig.plant.remove_device("tcu1")
    rig.device().emit(EventKind.Emergency, "back", 321)
    assert await events(peer) == [[321]]


@pytest.mark.parametrize(
    ("discard_oldest", "expected"),
    [(True, ["Events were lost", "4", "5", "6"]), (False, ["0", "1", "2", "Events were lost"])],
)
async def test_one_overflow_event_stands_where_events_were_lost(make_rig, discard_oldest, expected):
    rig = await make_rig(event_queue_size=3)
    peer = await rig.connect()
    await listen(peer, Ids.Server, "Message", discard_oldest=discard_oldest)
    for _ in range(2):
        for number in range(7):
            rig.server.fire(simple(str(number)))
        assert await messages(peer) == expected


async def test_large_events_overflow_before_the_queue_is_full(rig, peer, monkeypatch):
    monkeypatch.setattr(items, "QUEUE_BYTES", 3500)
    await listen(peer, Ids.Server, "Message")
    for letter in "abcdefg":
        rig.server.fire(simple(letter * 1000))
    assert [text[0] for text in await messages(peer)] == ["E", "e", "f", "g"]


async def test_a_refresh_reaches_one_subscription_whole_and_between_its_marks(make_rig):
    rig = await make_rig(event_queue_size=2)
    rig.device()
    peer, other = await rig.connect(), await rig.connect()
    subscription = await peer.subscribe()
    where = [(Op.Like, field("Message"), "kept%")]
    await listen(peer, "tcu1", "Message", where=where, subscription=subscription)
    await listen(other, Ids.Server, "Message", where=[(Op.Like, field("Message"), "kept%")])
    retained = [simple("kept 1"), simple("filtered"), simple("kept 2"), simple("kept", "tcu2")]

    async def refresh(call, inputs):
        rig.server.refresh(call.session, inputs[0], retained)
        return Outcome(Quality.Good)

    rig.server.space.bind_method(Ids.ConditionType_ConditionRefresh, refresh)
    results = [
        (await who.call(Ids.ConditionType, Ids.ConditionType_ConditionRefresh, id_)).Results[0]
        for who, id_ in [
            (peer, subscription),
            (peer, subscription),
            (other, subscription),
            (peer, 1),
        ]
    ]
    assert codes(results) == [
        "Good",
        "BadRefreshInProgress",
        "BadUserAccessDenied",
        "BadSubscriptionIdInvalid",
    ]
    rig.server.fire(simple("kept 3"))
    assert await messages(peer) == ["Refresh start", "kept 1", "kept 2", "Refresh end", "kept 3"]
    assert await messages(other) == ["kept 3"]


async def test_a_pattern_past_the_limit_is_refused_and_not_left_to_match_nothing(peer):
    subscription, results = await peer.subscribe(), []
    for length in 256, 257:
        like = ua.ContentFilterElement(
            Op.Like, [field("Message"), ua.LiteralOperand(ua.Variant("%" * length))]
        )
        filter_ = ua.EventFilter([field("Message")], ua.ContentFilter([like]))
        results.append(await peer.monitor(subscription, target(Ids.Server, 12), filter=filter_))
    assert codes(results) == ["Good", "BadEventFilterInvalid"]
