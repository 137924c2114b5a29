"""A client's requests: decoded within bounds, then served as far as no device is involved."""

import math
from datetime import UTC, datetime

from asyncua import ua

from opcua_bridge.config.limits import Limits
from opcua_bridge.server.services.dispatch import SERVICES, Services, Shared
from opcua_bridge.server.services.subscriptions.registry import Subscriptions
from opcua_bridge.server.transport.encoding import Refusal, encode
from opcua_bridge.server.transport.request import Request
from tests.fuzz.space import NUMBER, TEXTS, Session, decoded, event_filter, plant_and_space
from tests.fuzz.support import finish, options, pick

NAMES = list(SERVICES)
# These run on beside the connection, for a device or the store.
ONLY_DECODED = ("Write", "Call", "HistoryRead")
VALUE = ua.AttributeIds.Value
LIMITS = Limits()


def item(target, filter_):
    asked = ua.MonitoringParameters(1, 100.0, filter_, 2, True)
    return ua.MonitoredItemCreateRequest(target, ua.MonitoringMode.Reporting, asked)


ITEMS = [
    item(ua.ReadValueId(NUMBER, VALUE), ua.DataChangeFilter(DeadbandType=1, DeadbandValue=0.5)),
    item(ua.ReadValueId(ua.NodeId(2253), ua.AttributeIds.EventNotifier), event_filter()),
]
VALUES = [
    ua.Variant([[1, 2], [3, 4]], ua.VariantType.Int16),
    ua.Variant([ua.Variant("text"), ua.Variant(datetime(2026, 1, 1, tzinfo=UTC))]),
    ua.Variant(ua.Range(0.0, 1.0)),
]
STEP = ua.RelativePathElement(ua.NodeId(33), False, True, ua.QualifiedName("Server"))
EXAMPLES = {
    "Read": {"NodesToRead": [ua.ReadValueId(TEXTS, VALUE, "0:1,1"), ua.ReadValueId(NUMBER, 4)]},
    "Write": {"NodesToWrite": [ua.WriteValue(NUMBER, VALUE, None, ua.DataValue(VALUES[0]))]},
    "Call": {"MethodsToCall": [ua.CallMethodRequest(NUMBER, TEXTS, VALUES[1:])]},
    "Browse": {"NodesToBrowse": [ua.BrowseDescription(NUMBER, ResultMask=63)]},
    "BrowseNext": {"ContinuationPoints": [b"point"]},
    "TranslateBrowsePathsToNodeIds": {
        "BrowsePaths": [ua.BrowsePath(ua.NodeId(85), ua.RelativePath([STEP]))]
    },
    "RegisterNodes": {"NodesToRegister": [NUMBER]},
    "SetPublishingMode": {"SubscriptionIds": [0]},
    "TransferSubscriptions": {"SubscriptionIds": [0]},
    "Publish": {"SubscriptionAcknowledgements": [ua.SubscriptionAcknowledgement(0, 1)]},
    "CreateMonitoredItems": {"ItemsToCreate": ITEMS},
    "ModifyMonitoredItems": {
        "ItemsToModify": [ua.MonitoredItemModifyRequest(1, ITEMS[0].RequestedParameters)]
    },
    "SetMonitoringMode": {"MonitoredItemIds": [1, 2]},
    "SetTriggering": {"TriggeringItemId": 1, "LinksToAdd": [2]},
    "DeleteMonitoredItems": {"MonitoredItemIds": [1]},
}


def parameters(name):
    return getattr(ua, f"{name}Parameters")


SEEDS = [
    bytes([number]) + encode(parameters(name)(**EXAMPLES.get(name, {})))
    for number, name in enumerate(NAMES)
]
LONGEST = 400


class Channel:
    response_limit = 1 << 20
    congested = False

    def __init__(self):
        self.answers = 0

    def send(self, request_id, message):
        self.answers += 1


async def serve(services, name, asked):
    """The channel that has the answer."""
    request = Request(Channel(), 1, ua.RequestHeader(), 0, 0, math.inf, name, lambda *_: None)
    try:
        await SERVICES[name][0](services, request, asked)
    except Refusal as refusal:
        request.fault(refusal.code)
    return request.channel


async def decode_and_serve(name, body):
    asked = await decoded(parameters(name), body)
    if asked is None or name in ONLY_DECODED:
        return
    plant, space = plant_and_space()
    subscriptions = Subscriptions(space, LIMITS)
    services = Services(Shared(plant, space, LIMITS, subscriptions), Session())
    try:
        if hasattr(asked, "SubscriptionId"):  # no mutation would hit on the right one
            await serve(services, "CreateSubscription", ua.CreateSubscriptionParameters())
            (asked.SubscriptionId,) = subscriptions.all
            items = ua.CreateMonitoredItemsParameters(asked.SubscriptionId, ItemsToCreate=ITEMS)
            await serve(services, "CreateMonitoredItems", items)
            assert subscriptions.monitoring.count == len(ITEMS)
        channel = await serve(services, name, asked)
    finally:
        services.close(delete_subscriptions=True)
        subscriptions.close()
    assert channel.answers == 1


def run(data):
    number, body = options(data, 1)
    finish(decode_and_serve(pick(NAMES, number), body))
