"""Subscriptions and their data items, as OPC 10000-4 5.13 and 5.14 have them."""

import asyncio
import math

import pytest
from asyncua import ua

from opcua_bridge.model import DataType, PointSpec, Quality
from opcua_bridge.server.services.subscriptions import publisher
from tests.server.rig import DOUBLE, Ids, codes, monitoring, notifications, target
from tests.support.plant import eventually

RECOVERY = "opcua_bridge.server.services.subscriptions.subscription.RECOVERY_SECONDS"

PV = "tcu1.Parameters.PV"
Mode = ua.MonitoringMode
Trigger = ua.DataChangeTrigger


def change_filter(trigger=Trigger.StatusValue, deadband=0.0, percent=False):
    result = ua.DataChangeFilter()
    result.Trigger, result.DeadbandValue = trigger, deadband
    result.DeadbandType = 2 if percent else 1 if deadband else 0
    return result


def play(point, *values):
    for value in values:
        point.set(float(value))


async def test_the_first_value_and_each_change_reach_every_client(rig, peer):
    point, other = rig.point(), await rig.connect()
    for each in peer, other:
        await each.monitor(await each.subscribe(), PV)
    play(point, 2, 2, 3)
    assert await peer.values() == await other.values() == [1, 2, 3]
    assert len(point.listeners) == 1


async def test_the_stock_client_gets_values_and_the_server_s_time(rig, peer):
    point = rig.point()
    seen = {}

    class Handler:
        def datachange_notification(self, node, value, data):
            seen.setdefault(node.nodeid.Identifier, []).append(value)

    subscription = await peer.client.create_subscription(10, Handler())
    clock = Ids.Server_ServerStatus_CurrentTime
    nodes = [peer.client.get_node(f"ns=2;s={PV}"), peer.client.get_node(clock)]
    await subscription.subscribe_data_change(nodes)
    await eventually(lambda: len(set(seen.get(clock, ()))) > 1)
    point.set(2.0)
    await eventually(lambda: seen[PV] == [1.0, 2.0])
    await subscription.delete()
    assert point.listeners == ()


async def test_a_change_of_status_is_reported_and_nan_only_once(rig, peer):
    point = rig.point()
    await peer.monitor(await peer.subscribe(), PV)
    point.expire()
    point.lose()
    play(point, math.nan, math.nan)
    assert codes(each.Value for each in await peer.drain()) == [
        "Good",
        "UncertainNoCommunicationLastUsableValue",
        "BadNoCommunication",
        "Good",
    ]


async def test_an_absolute_deadband_reports_a_slow_ramp_and_a_change_of_status(rig, peer):
    point = rig.point(0.0)
    await peer.monitor(await peer.subscribe(), PV, filter=change_filter(deadband=1))
    play(point, *(step / 4 for step in range(12)))
    point.expire()
    assert await peer.values() == [0, 1.25, 2.5, 2.75]


async def test_a_percent_deadband_is_a_part_of_the_range(rig, peer):
    point = rig.point(100.0, PointSpec(DataType.Double, limits=(100, 300)))
    await peer.monitor(await peer.subscribe(), PV, filter=change_filter(deadband=5, percent=True))
    play(point, 105, 110, 111, 120, 100)
    assert await peer.values() == [100, 111, 100]


async def test_a_deadband_on_an_array_looks_at_each_element(rig, peer):
    point = rig.point((0.0, 0.0), PointSpec(DataType.Double, array=True))
    await peer.monitor(await peer.subscribe(), PV, filter=change_filter(deadband=1))
    for value in (0.5, 0.5), (0.0, 2.0), (0.0,):
        point.set(value)
    assert await peer.values() == [[0, 0], [0, 2], [0]]


async def test_a_filter_that_cannot_apply_is_refused(rig, peer):
    rig.point()
    subscription = await peer.subscribe()
    tries = [
        (PV, change_filter(deadband=5, percent=True)),
        (PV, change_filter(deadband=-1)),
        ("tcu1.Diagnostics.LastError", change_filter(deadband=1)),
        (PV, ua.EventFilter()),
        (PV, ua.AggregateFilter()),
        ("tcu1", None),
        ("nobody", None),
    ]
    assert codes([await peer.monitor(subscription, p, filter=f) for p, f in tries]) == [
        *["BadDeadbandFilterInvalid"] * 2,
        *["BadFilterNotAllowed"] * 2,
        "BadMonitoredItemFilterUnsupported",
        "BadAttributeIdInvalid",
        "BadNodeIdUnknown",
    ]
    assert rig.server.counts().monitored_items == 0


@pytest.mark.parametrize(
    ("trigger", "expected"),
    [(Trigger.Status, [1, None]), (Trigger.StatusValueTimestamp, [1, 1, 2, None])],
)
async def test_the_trigger_says_what_a_change_is(rig, peer, trigger, expected):
    point = rig.point()
    await peer.monitor(await peer.subscribe(), PV, filter=change_filter(trigger))
    play(point, 1, 2)
    point.fail(Quality.BadSensorFailure)
    assert await peer.values() == expected


async def test_a_sampling_interval_thins_the_changes_and_loses_not_the_last(rig, peer):
    point = rig.point()
    created = await peer.monitor(await peer.subscribe(), PV, sampling=200)
    assert created.RevisedSamplingInterval == 200
    play(point, *range(2, 100))
    seen = []

    async def complete():
        seen.extend(await peer.values())
        return seen[-1] == 99

    await eventually(complete)
    assert seen in ([1, 99], [1, 2, 99])


@pytest.mark.parametrize(
    ("queue", "discard_oldest", "expected"),
    [
        (3, True, [(4, 0x480), (5, 0), (6, 0)]),
        (3, False, [(1, 0), (2, 0), (6, 0x480)]),
        (1, False, [(6, 0)]),
        (0, True, [(6, 0)]),
    ],
)
async def test_a_full_queue_discards_as_asked_and_marks_the_gap(
    rig, peer, queue, discard_oldest, expected
):
    point = rig.point()
    subscription = await peer.subscribe()
    created = await peer.monitor(subscription, PV, queue=queue, discard_oldest=discard_oldest)
    assert created.RevisedQueueSize == max(queue, 1)
    play(point, 2, 3, 4, 5, 6)
    values = [each.Value for each in await peer.drain()]
    assert [(value.Value.Value, value.StatusCode.value) for value in values] == expected


async def test_a_modified_item_keeps_its_queue_and_takes_its_new_settings(rig, peer):
    point, subscription = rig.point(), await peer.subscribe()
    item = (await peer.monitor(subscription, PV)).MonitoredItemId
    play(point, 2, 3)
    settings = monitoring(handle=9, sampling=0, queue=2, filter=change_filter(deadband=5))
    asked = [ua.MonitoredItemModifyRequest(id_, settings) for id_ in (item, item + 1)]
    results = await peer.results(
        "ModifyMonitoredItems", SubscriptionId=subscription, ItemsToModify=asked
    )
    assert codes(results) == ["Good", "BadMonitoredItemIdInvalid"]
    assert [(n.ClientHandle, n.Value.Value.Value) for n in await peer.drain()] == [(9, 2), (9, 3)]
    play(point, 7, 9)
    assert await peer.values() == [9]


async def test_an_item_samples_reports_or_rests_as_its_mode_says(rig, peer):
    point, subscription = rig.point(), await peer.subscribe()
    item = (await peer.monitor(subscription, PV, Mode.Sampling)).MonitoredItemId

    async def switch(mode):
        await peer.ask(
            "SetMonitoringMode",
            SubscriptionId=subscription,
            MonitoringMode=mode,
            MonitoredItemIds=[item],
        )
        return await peer.values()

    play(point, 2)
    assert await peer.values() == []
    assert await switch(Mode.Reporting) == [1, 2]
    play(point, 3)
    assert await switch(Mode.Disabled) == []
    play(point, 4, 5)
    assert await switch(Mode.Reporting) == [5]


async def test_a_triggering_item_releases_the_samples_of_its_links(rig, peer):
    counter, pressure = rig.point(1.0, path="Counter"), rig.point(10.0)
    subscription = await peer.subscribe()
    trigger = await peer.monitor(subscription, "tcu1.Counter")
    linked = await peer.monitor(subscription, PV, Mode.Sampling, queue=1)
    result = await peer.ask(
        "SetTriggering",
        SubscriptionId=subscription,
        TriggeringItemId=trigger.MonitoredItemId,
        LinksToAdd=[linked.MonitoredItemId, 999],
    )
    assert codes(result.AddResults) == ["Good", "BadMonitoredItemIdInvalid"]
    play(pressure, 20, 30)
    assert await peer.values() == [1]
    play(counter, 2)
    assert await peer.values() == [2, 30]


async def test_parts_of_arrays_derived_texts_and_attributes_can_be_monitored(rig, peer):
    array = rig.point((1.0, 2.0), PointSpec(DataType.Double, array=True), "Array")
    mode = rig.point(1, PointSpec(DataType.Int32, states=((1, "Off"), (2, "On"))), "Mode")
    subscription = await peer.subscribe()
    await peer.monitor(subscription, target("tcu1.Array", 13, "1"))
    await peer.monitor(subscription, "tcu1.Mode.ValueAsText")
    await peer.monitor(subscription, target("tcu1.Mode", ua.AttributeIds.UserAccessLevel))
    assert await peer.values() == [[2], ua.LocalizedText("Off"), 1]
    array.set((5.0, 2.0))
    mode.set(2)
    mode.device.add_point("Mode", mode.spec, write=asyncio.sleep)
    assert await peer.values() == [ua.LocalizedText("On"), 3]


async def test_an_item_resumes_when_its_device_is_back(rig, peer):
    old = rig.point()
    await peer.monitor(await peer.subscribe(), PV)
    rig.plant.remove_device("tcu1")
    assert codes(n.Value for n in await peer.drain()) == ["Good", "BadNotFound", "BadNodeIdUnknown"]
    rig.point("now a text", PointSpec(DataType.String))
    assert await peer.values() == ["now a text"]
    assert old.listeners == ()


async def test_a_message_holds_no_more_notifications_than_asked_and_items_take_turns(rig, peer):
    busy, _ = rig.point(), rig.point(100.0, path="Quiet")
    subscription = await peer.subscribe(MaxNotificationsPerPublish=2)
    await peer.monitor(subscription, PV)
    await peer.monitor(subscription, "tcu1.Quiet")
    play(busy, 2, 3, 4)
    results = [await peer.publish() for _ in range(3)]
    assert [
        ([n.Value.Value.Value for n in notifications(r.NotificationMessage)], r.MoreNotifications)
        for r in results
    ] == [([1, 2], True), ([100, 3], True), ([4], False)]


async def test_a_subscription_is_revised_modified_and_paused(rig, peer):
    point = rig.point()
    subscription = await peer.subscribe(interval=600_000)
    await peer.monitor(subscription, PV)
    revised = await peer.ask(
        "ModifySubscription",
        SubscriptionId=subscription,
        RequestedPublishingInterval=math.nan,
        RequestedLifetimeCount=2**31,
    )
    assert revised == ua.ModifySubscriptionResult(5, 720_000, 3)
    assert await peer.values() == [1]
    for enabled, expected in (False, []), (True, [2]):
        point.set(2.0)
        await peer.ask(
            "SetPublishingMode", PublishingEnabled=enabled, SubscriptionIds=[subscription]
        )
        assert await peer.values() == expected


async def test_the_higher_priority_is_served_first(rig, peer):
    rig.point()
    low, high = await peer.subscribe(Priority=1), await peer.subscribe(Priority=2)
    await eventually(lambda: len(rig.server._subscriptions.all[low].owner._due) == 2)
    assert (await peer.publish()).SubscriptionId == high


async def test_a_message_can_be_republished_until_it_is_acknowledged(rig, peer):
    rig.point()
    subscription = await peer.subscribe()
    await peer.monitor(subscription, PV)
    first = await peer.publish()
    assert first.AvailableSequenceNumbers == [1]
    for _ in range(2):
        again = await peer.ask("Republish", SubscriptionId=subscription, RetransmitSequenceNumber=1)
        assert again.NotificationMessage == first.NotificationMessage
    keep_alive = await peer.publish((subscription, 1), (subscription, 7), (1, 1))
    assert codes(keep_alive.Results) == [
        "Good",
        "BadSequenceNumberUnknown",
        "BadSubscriptionIdInvalid",
    ]
    assert keep_alive.NotificationMessage.SequenceNumber == 2
    with pytest.raises(ua.uaerrors.BadMessageNotAvailable):
        await peer.ask("Republish", SubscriptionId=subscription, RetransmitSequenceNumber=1)


async def test_unacknowledged_messages_are_bounded(rig, peer, monkeypatch):
    monkeypatch.setattr(publisher, "KEPT_BYTES", 2500)
    point = rig.point("", PointSpec(DataType.String))
    await peer.monitor(await peer.subscribe(), PV, queue=1)
    for letter in "abcd":
        point.set(letter * 1000)
        result = await peer.publish()
    assert result.AvailableSequenceNumbers == [3, 4]


async def test_an_expired_subscription_tells_its_client(rig, peer):
    subscription = await peer.subscribe(keep_alive=1, lifetime=3)
    await eventually(lambda: rig.server.counts().subscriptions == 0)
    result = await peer.publish()
    assert result.SubscriptionId == subscription
    assert result.NotificationMessage.NotificationData[0].Status.name == "BadTimeout"
    with pytest.raises(ua.uaerrors.BadNoSubscription):
        await peer.publish()


async def test_waiting_publish_requests_are_bounded_and_end_with_the_last_subscription(rig, peer):
    subscription = await peer.subscribe(interval=600_000)
    waiting = [peer.send("Publish") for _ in range(publisher.SPARE_REQUESTS + 2)]
    await peer.ask("DeleteSubscriptions", SubscriptionIds=[subscription])
    oldest, *others = await asyncio.gather(*waiting, return_exceptions=True)
    assert isinstance(oldest, ua.uaerrors.BadTooManyPublishRequests)
    assert {type(error) for error in others} == {ua.uaerrors.BadNoSubscription}


async def test_a_cut_connection_loses_no_value(rig, peer, monkeypatch):
    monkeypatch.setattr(
        "opcua_bridge.server.services.subscriptions.subscription.RECOVERY_SECONDS", 600
    )
    point, subscription = rig.point(), await peer.subscribe()
    await peer.monitor(subscription, PV)
    await peer.publish()
    peer.cut()
    await eventually(lambda: rig.server.counts().connections == 0)
    play(point, 2, 3)
    again = await rig.channel()
    again.protocol.authentication_token = peer.protocol.authentication_token
    await again.ask("ActivateSession", UserIdentityToken=ua.AnonymousIdentityToken("anonymous"))
    # As node-opcua does it: Publish first, then Republish until there is nothing.
    newer = asyncio.create_task(again.values())
    await asyncio.wait([newer], timeout=0.1)
    lost = await again.ask("Republish", SubscriptionId=subscription, RetransmitSequenceNumber=1)
    assert notifications(lost.NotificationMessage)[0].Value.Value.Value == 1
    with pytest.raises(ua.uaerrors.BadMessageNotAvailable):
        await again.ask("Republish", SubscriptionId=subscription, RetransmitSequenceNumber=2)
    assert await newer == [2, 3]


async def test_no_session_touches_the_subscription_of_another(rig, peer):
    rig.point()
    subscription, other = await peer.subscribe(), await rig.connect()
    deleted = await other.results("DeleteSubscriptions", SubscriptionIds=[subscription])
    assert codes(deleted) == ["BadSubscriptionIdInvalid"]
    with pytest.raises(ua.uaerrors.BadSubscriptionIdInvalid):
        await other.monitor(subscription, PV)
    listing = await other.call(Ids.Server, Ids.Server_GetMonitoredItems, subscription)
    assert codes(listing.Results) == ["BadUserAccessDenied"]
    assert rig.server.counts().subscriptions == 1


async def test_the_server_lists_items_and_resends_their_values(rig, peer):
    rig.point()
    subscription = await peer.subscribe()
    item = await peer.monitor(subscription, PV, handle=77)
    (listing,) = (await peer.call(Ids.Server, Ids.Server_GetMonitoredItems, subscription)).Results
    assert [each.Value for each in listing.OutputArguments] == [[item.MonitoredItemId], [77]]
    assert await peer.values() == [1]
    await peer.call(Ids.Server, Ids.Server_ResendData, subscription)
    assert await peer.values() == [1]


async def test_closing_a_session_frees_all_that_it_monitored(rig, peer):
    point = rig.point(spec=DOUBLE)
    await peer.monitor(await peer.subscribe(), PV, sampling=60_000)
    point.set(2.0)
    await peer.client.uaclient.close_session(True)
    assert rig.server.counts()[1:] == (0, 0, 0)
    assert point.listeners == ()
