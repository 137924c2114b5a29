"""The MonitoredItem services (OPC 10000-4 5.13), and the way of events to their items."""

import itertools
import struct
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from asyncua import ua

from opcua_bridge.config.limits import Limits
from opcua_bridge.server.address_space.events import UaEvent
from opcua_bridge.server.address_space.nodes import SERVER, Node, ObjectNode, VariableNode, standard
from opcua_bridge.server.address_space.sources import Sampled
from opcua_bridge.server.address_space.space import AddressSpace
from opcua_bridge.server.services.event_filter import FilterRefusal, Selector
from opcua_bridge.server.services.read import check_data_encoding
from opcua_bridge.server.services.subscriptions.feeds import Feeds
from opcua_bridge.server.services.subscriptions.items import (
    DISABLED,
    NO_FILTER,
    ChangeFilter,
    DataItem,
    EventItem,
    Item,
)
from opcua_bridge.server.services.subscriptions.subscription import Subscription, overflow_counter
from opcua_bridge.server.transport.encoding import (
    NO_OBJECT,
    IndexRange,
    Refusal,
    Status,
    encode_extension_object,
    uint32,
)

LONGEST_SAMPLING = 3600.0
LEAST_EVENT_QUEUE = 100
USUAL_EVENT_QUEUE = 1000
LINK_LIMIT = 1000
"""Items that one item triggers."""

_NUMBER = standard(ua.ObjectIds.Number)
_VALUE, _EVENT_NOTIFIER = ua.AttributeIds.Value, ua.AttributeIds.EventNotifier
_GOOD = uint32(Status.Good)
_REVISED = struct.Struct("<dI").pack
# A decoded filter is of the generated class, of which `ua.DataChangeFilter` is a subclass.
_DataChangeFilter = ua.uaprotocol_auto.DataChangeFilter


class Monitoring:
    """Results are encoded."""

    def __init__(self, space: AddressSpace, limits: Limits) -> None:
        self.count = 0
        self._space = space
        self._limits = limits
        self._feeds = Feeds(space)
        self._ids = itertools.count()
        self._queued = 0
        self._listening: dict[ua.NodeId, dict[EventItem, None]] = {}

    @property
    def has_listeners(self) -> bool:
        return bool(self._listening)

    def fire(self, event: UaEvent) -> None:
        for notifier in {SERVER, *event.notifiers}:
            for item in self._listening.get(notifier, ()):
                item.offer(event)

    def create(self, subscription: Subscription, asked: ua.MonitoredItemCreateRequest) -> bytes:
        try:
            item, revised = self._create(subscription, asked)
        except Refusal as refusal:
            return uint32(refusal.code) + uint32(0) + _unrevised(refusal)
        return _GOOD + uint32(item.id) + revised

    def _create(
        self, subscription: Subscription, asked: ua.MonitoredItemCreateRequest
    ) -> tuple[Item, bytes]:
        target, parameters = asked.ItemToMonitor, asked.RequestedParameters
        if self.count >= self._limits.monitored_items:
            raise Refusal(Status.BadTooManyMonitoredItems)
        node = self._space.node(target.NodeId)
        if node is None:
            raise Refusal(Status.BadNodeIdUnknown)
        part = IndexRange.parse(target.IndexRange) if target.IndexRange else None
        check_data_encoding(node, target)
        id_, pending = next(self._ids) % 0xFFFFFFFF + 1, subscription.pending
        item: Item
        if target.AttributeId == _EVENT_NOTIFIER and isinstance(node, ObjectNode):
            if not node.notifier:
                raise Refusal(Status.BadNotReadable)
            item = EventItem(id_, pending, node.id, self._selector(parameters.Filter))
            self._listening.setdefault(node.id, {})[item] = None
            revised = self._configure_events(item, parameters)
            item.set_mode(asked.MonitoringMode)
        else:
            is_value = target.AttributeId == _VALUE
            change = self._change_filter(node, is_value, parameters.Filter)
            feed = self._feeds.open(node, target.AttributeId, part, subscription.owner.session)
            item = DataItem(id_, pending, feed, is_value)
            revised = self._configure_data(subscription, item, node, parameters, change)
            item.start(asked.MonitoringMode, subscription.interval)
        subscription.items[id_] = item
        self.count += 1
        return item, revised

    def modify(self, subscription: Subscription, asked: ua.MonitoredItemModifyRequest) -> bytes:
        item, parameters = subscription.items.get(asked.MonitoredItemId), asked.RequestedParameters
        try:
            if isinstance(item, EventItem):
                item.selector = self._selector(parameters.Filter)
                return _GOOD + self._configure_events(item, parameters)
            if not isinstance(item, DataItem):
                raise Refusal(Status.BadMonitoredItemIdInvalid)
            node = self._space.node(item.feed.id)
            change = self._change_filter(node, item.is_value, parameters.Filter)
        except Refusal as refusal:
            return uint32(refusal.code) + _unrevised(refusal)
        revised = self._configure_data(subscription, item, node, parameters, change)
        item.attach(subscription.interval)
        return _GOOD + revised

    def set_mode(self, subscription: Subscription, id_: int, mode: ua.MonitoringMode) -> int:
        item = subscription.items.get(id_)
        if item is None:
            return Status.BadMonitoredItemIdInvalid
        starts = item.mode == DISABLED != mode
        item.set_mode(mode)
        if isinstance(item, DataItem):
            item.attach(subscription.interval)
            if starts:
                item.report_current()
        return Status.Good

    def link(self, subscription: Subscription, trigger: Item, id_: int, linked: bool) -> int:
        item = subscription.items.get(id_)
        if item is None or not (linked or item in trigger.links):
            return Status.BadMonitoredItemIdInvalid
        others = [each for each in trigger.links if each is not item and each.size]
        if linked and len(others) >= LINK_LIMIT:
            return Status.BadTooManyOperations
        trigger.links = (*others, item) if linked else tuple(others)
        if isinstance(trigger, DataItem):
            trigger.attach(subscription.interval)
        return Status.Good

    def delete(self, subscription: Subscription, id_: int) -> int:
        item = subscription.items.pop(id_, None)
        if item is None:
            return Status.BadMonitoredItemIdInvalid
        item.set_mode(DISABLED)
        subscription.counts[overflow_counter(item)] += item.overflows
        self.count -= 1
        self._queued -= item.size
        item.size = 0
        if isinstance(item, DataItem):
            item.detach()
            self._feeds.release(item.feed)
        elif isinstance(item, EventItem):
            del self._listening[item.notifier][item]
            if not self._listening[item.notifier]:
                del self._listening[item.notifier]
        return Status.Good

    def _selector(self, given: Any) -> Selector:
        if isinstance(given, ua.EventFilter):
            return Selector(self._space, given)
        raise Refusal(Status.BadFilterNotAllowed if given else Status.BadMonitoredItemFilterInvalid)

    def _change_filter(self, node: Node | None, is_value: bool, given: Any) -> ChangeFilter:
        if not given:
            return NO_FILTER
        if not is_value or not isinstance(node, VariableNode) or isinstance(given, ua.EventFilter):
            raise Refusal(Status.BadFilterNotAllowed)
        if not isinstance(given, _DataChangeFilter):
            raise Refusal(Status.BadMonitoredItemFilterUnsupported)
        numeric = self._space.is_subtype(node.data_type, _NUMBER)
        return ChangeFilter.parse(given, numeric, node.eu_range is not None)

    def _configure_data(
        self,
        subscription: Subscription,
        item: DataItem,
        node: Node | None,
        asked: ua.MonitoringParameters,
        change: ChangeFilter,
    ) -> bytes:
        source = node.source if isinstance(node, VariableNode) else None
        fastest = source.period if isinstance(source, Sampled) else 0.0
        item.filter = change
        self._queued -= item.size
        room, most = self._limits.queued_values - self._queued, self._limits.queue_size
        item.interval, size, revised = _revise_data(
            asked.SamplingInterval,
            fastest,
            subscription.interval,
            asked.QueueSize,
            most if most < room else room,
        )
        item.configure(asked, size)
        self._queued += size
        return revised

    def _configure_events(self, item: EventItem, asked: ua.MonitoringParameters) -> bytes:
        size = max(asked.QueueSize or USUAL_EVENT_QUEUE, LEAST_EVENT_QUEUE)
        self._queued -= item.size
        room = self._limits.queued_values - self._queued
        item.configure(asked, max(1, min(size, self._limits.event_queue_size, room)))
        self._queued += item.size
        return _REVISED(0, item.size) + encode_extension_object(item.selector.result)


def refresh_conditions(items: Iterable[Item], events: list[UaEvent]) -> None:
    """ConditionRefresh (OPC 10000-9 5.5.7)."""
    listening = [item for item in items if isinstance(item, EventItem)]
    if any(item.refreshing for item in listening):
        raise Refusal(Status.BadRefreshInProgress)
    start = UaEvent(standard(ua.ObjectIds.RefreshStartEventType), SERVER, "Server", "Refresh start")
    end = UaEvent(standard(ua.ObjectIds.RefreshEndEventType), SERVER, "Server", "Refresh end")
    for item in listening:
        item.refresh(start, events, end)


@lru_cache(64)
def _revise_data(
    asked_ms: float, fastest: float, publishing: float, asked_size: int, most: int
) -> tuple[float, int, bytes]:
    """The sampling interval, the queue size, and both encoded. A request's items are alike."""
    interval = min(max(asked_ms / 1000 if asked_ms >= 0 else publishing, fastest), LONGEST_SAMPLING)
    size = max(1, min(asked_size, most))
    return interval, size, _REVISED(round(interval * 1000, 6), size) + NO_OBJECT


def _unrevised(refusal: ua.UaStatusCodeError) -> bytes:
    result = refusal.result if isinstance(refusal, FilterRefusal) else None
    return _REVISED(0, 0) + encode_extension_object(result)
