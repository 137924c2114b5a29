"""Monitored items: what is sampled, what passes the filter, and what waits to be published."""

import asyncio
import math
import time
from typing import Any, NamedTuple

from asyncua import ua

from opcua_bridge.server.address_space.events import UaEvent
from opcua_bridge.server.address_space.nodes import SERVER, standard
from opcua_bridge.server.services.event_filter import Selector
from opcua_bridge.server.services.subscriptions.feeds import QUEUE_BYTES, Feed
from opcua_bridge.server.transport import encoding

# On Python 3.11, a look at an enumeration's member costs as much as a call.
DISABLED, REPORTING = ua.MonitoringMode.Disabled, ua.MonitoringMode.Reporting
_Trigger = ua.DataChangeTrigger
_OVERFLOW = 0x480
"""A status code's info type DataValue, and its Overflow bit."""
_SEMANTICS_CHANGED = 0x4000


class _Vital(bytes):
    """A notification whose loss needs more than a mark: a condition's, or SemanticsChanged."""

    __slots__ = ()


def _with_bits(data: bytes, bits: int) -> bytes:
    """A DataValue, with these set in its status."""
    status, *times = encoding.TAIL.unpack(data[-encoding.TAIL.size :])
    data = data[: -encoding.TAIL.size] + encoding.TAIL.pack(status | bits, *times)
    return _Vital(data) if (status | bits) & _SEMANTICS_CHANGED else data


class Item:
    __slots__ = (
        "discard_oldest",
        "handle",
        "id",
        "links",
        "mode",
        "overflows",
        "pending",
        "queue",
        "size",
    )

    def __init__(self, id_: int, pending: dict["Item", None]) -> None:
        self.id = id_
        self.pending = pending
        """The items of its subscription that have something to report."""
        self.queue: list[bytes] = []
        """Encoded notifications, without the handle."""
        self.handle = b""
        self.size = self.overflows = 0
        self.discard_oldest = True
        self.mode = DISABLED
        self.links: tuple[Item, ...] = ()
        """The items that it triggers."""

    def configure(self, asked: ua.MonitoringParameters, size: int) -> None:
        self.handle = encoding.uint32(asked.ClientHandle)
        self.size, self.discard_oldest = size, asked.DiscardOldest

    def set_mode(self, mode: ua.MonitoringMode) -> None:
        self.mode = mode
        if mode == DISABLED:
            self.queue.clear()
        if mode == REPORTING and self.queue:
            self.pending[self] = None
        else:
            self.pending.pop(self, None)

    def put(self, data: bytes) -> None:
        self.queue.append(data)
        if len(self.queue) > self.size:
            self.overflow()
        if self.mode == REPORTING:
            self.pending[self] = None
        for linked in self.links:
            if linked.queue:
                self.pending[linked] = None

    def overflow(self) -> None:
        raise NotImplementedError

    def drained(self) -> None:
        """Some of an event item's queue has been published."""


class ChangeFilter(NamedTuple):
    trigger: ua.DataChangeTrigger = _Trigger.StatusValue
    deadband: float = 0.0
    percent: bool = False

    @classmethod
    def parse(cls, given: Any, numeric: bool, has_range: bool) -> "ChangeFilter":
        if given.DeadbandType == ua.DeadbandType.None_:
            return cls(given.Trigger)
        if not numeric:
            raise encoding.Refusal(encoding.Status.BadFilterNotAllowed)
        percent = given.DeadbandType == ua.DeadbandType.Percent
        known = has_range if percent else given.DeadbandType == ua.DeadbandType.Absolute
        if not known or not 0 <= given.DeadbandValue <= (100 if percent else math.inf):
            raise encoding.Refusal(encoding.Status.BadDeadbandFilterInvalid)
        # With a deadband, a new timestamp alone is no change (OPC 10000-4 7.22.2).
        return cls(min(given.Trigger, _Trigger.StatusValue), given.DeadbandValue, percent)


NO_FILTER = ChangeFilter()
_NOTHING_YET: tuple[Any, bytes, int] = (None, b"", -1)
"""In place of the value, encoded value and quality that an item queued last."""


class DataItem(Item):
    __slots__ = ("_last", "_next", "_spacing", "_timer", "feed", "filter", "interval", "is_value")

    def __init__(self, id_: int, pending: dict[Item, None], feed: Feed, is_value: bool) -> None:
        super().__init__(id_, pending)
        self.feed = feed
        self.is_value = is_value
        self.filter = NO_FILTER
        self.interval = 0.0
        """The sampling interval, in seconds."""
        self._spacing = self._next = 0.0
        self._timer: asyncio.TimerHandle | None = None
        self._last = _NOTHING_YET

    def start(self, mode: ua.MonitoringMode, publishing_interval: float) -> None:
        """A new item joins its feed, and takes its first value."""
        self.mode = mode
        self._join(publishing_interval)
        if mode != DISABLED:
            self.report_current()

    def attach(self, publishing_interval: float) -> None:
        """Join the feed in the way that the present settings need."""
        feed = self.feed
        if self in feed.plain:
            self._last = (feed.value, feed.body, feed.quality)
        feed.remove(self)
        while len(self.queue) > self.size:
            self.overflow()
        self._join(publishing_interval)
        if self._timer:
            self._timer.cancel()
            self._take()

    def _join(self, publishing_interval: float) -> None:
        # A queue of one holds only the newest anyway, and publishing spaces those enough.
        spaced = self.size > 1 or self.interval > publishing_interval
        self._spacing = self.interval if spaced else 0.0
        decides = self._spacing or self.filter != NO_FILTER or self.links or self.mode != REPORTING
        self.feed.add(self, filtered=bool(decides))

    def detach(self) -> None:
        if self._timer:
            self._timer.cancel()
        self.feed.remove(self)

    def report_current(self) -> None:
        """Queue the value as it is, changed or not."""
        feed, queued = self.feed, len(self.queue)
        feed.refresh()
        if len(self.queue) == queued:
            self._queue_sample()

    def report_redefined(self) -> None:
        """Queue the value with SemanticsChanged, whatever the filter and the interval say."""
        if self.mode != DISABLED:
            feed = self.feed
            self._last = (feed.value, feed.body, feed.quality)
            self.put(_with_bits(feed.data, _SEMANTICS_CHANGED))

    def sample(self, changed: bool) -> None:
        wanted = changed or self.filter.trigger == _Trigger.StatusValueTimestamp
        if wanted and self._timer is None and self.mode != DISABLED:
            wait = self._next - time.monotonic() if self._spacing else 0.0
            if wait > 0:
                self._timer = asyncio.get_running_loop().call_later(wait, self._take)
            else:
                self._take()

    def _take(self) -> None:
        self._timer = None
        if self.mode != DISABLED and self._passes():
            self._queue_sample()

    def _queue_sample(self) -> None:
        feed = self.feed
        self._last = (feed.value, feed.body, feed.quality)
        self._next = time.monotonic() + self._spacing
        self.put(feed.data)

    def _passes(self) -> bool:
        """Compares with what was last queued, so that a slow ramp is reported too."""
        feed, (value, body, quality) = self.feed, self._last
        trigger, deadband, percent = self.filter
        if feed.quality != quality or trigger == _Trigger.StatusValueTimestamp:
            return True
        if feed.body == body or trigger == _Trigger.Status:
            return False
        if percent:
            low, high = feed.eu_range or (0, 0)
            deadband *= (high - low) / 100
        return not deadband or _exceeds(value, feed.value, deadband)

    def overflow(self) -> None:
        queue = self.queue
        vital = type(queue.pop(0 if self.discard_oldest else -2)) is _Vital
        if vital or self.size > 1:
            # SemanticsChanged moves on to the next notification (OPC 10000-4 7.38.1).
            bits = _SEMANTICS_CHANGED * vital | _OVERFLOW * (self.size > 1)
            index = 0 if self.discard_oldest else -1
            queue[index] = _with_bits(queue[index], bits)
            self.overflows += self.size > 1


def _exceeds(old: Any, new: Any, deadband: float) -> bool:
    if isinstance(old, list | tuple) and isinstance(new, list | tuple):
        pairs = zip(old, new, strict=False)
        return len(old) != len(new) or any(_exceeds(a, b, deadband) for a, b in pairs)
    if isinstance(old, int | float) and isinstance(new, int | float):
        return not abs(new - old) <= deadband  # true for NaN
    return True


class EventItem(Item):
    __slots__ = ("_lost", "_needs_refresh", "_refreshed", "notifier", "selector")

    def __init__(
        self, id_: int, pending: dict[Item, None], notifier: ua.NodeId, selector: Selector
    ) -> None:
        super().__init__(id_, pending)
        self.notifier = notifier
        self.selector = selector
        self._needs_refresh = False
        self._lost: bytes | None = None
        self._refreshed: bytes | None = None

    def offer(self, event: UaEvent) -> None:
        if self.mode != DISABLED and self.selector.matches(event):
            data = self._encode(event)
            self.put(_Vital(data) if "" in event.fields else data)
            if 1 < len(self.queue) <= self.size and len(self.queue) * len(data) > QUEUE_BYTES:
                self.overflow()

    @property
    def refreshing(self) -> bool:
        if self._refreshed and not any(data is self._refreshed for data in self.queue):
            self._refreshed = None
        return self._refreshed is not None

    def refresh(self, start: UaEvent, events: list[UaEvent], end: UaEvent) -> None:
        """The marks pass any filter (OPC 10000-9 4.5), and the whole passes the queue's size."""
        if self.mode == DISABLED:
            return
        own = (e for e in events if self.notifier == SERVER or self.notifier in e.notifiers)
        events = [start, *filter(self.selector.matches, own), end]
        self.queue.extend(_Vital(self._encode(event)) for event in events)
        self._refreshed, self._needs_refresh = self.queue[-1], False
        self.set_mode(self.mode)

    def drained(self) -> None:
        """RefreshRequired follows a lost alarm, once the queue has room (OPC 10000-9 5.11.4)."""
        if self._needs_refresh and len(self.queue) < self.size:
            self._needs_refresh = False
            type_ = standard(ua.ObjectIds.RefreshRequiredEventType)
            self.put(_Vital(self._encode(UaEvent(type_, SERVER, "Server", "Refresh required"))))

    def overflow(self) -> None:
        """One overflow event stands where events were lost, beyond the size (5.13.1.5)."""
        queue = self.queue
        if self.refreshing:
            refresh = next(n for n, data in enumerate(queue, 1) if data is self._refreshed)
            if len(queue) - refresh <= self.size:
                return
        marked, lost = (0, 0) if self.discard_oldest else (-2, -1)
        if queue[marked] is self._lost:
            dropped = queue.pop(marked + 1)
        else:
            dropped = queue[lost]
            self.overflows += 1
            type_ = standard(ua.ObjectIds.EventQueueOverflowEventType)
            mark = UaEvent(type_, SERVER, "Internal/EventQueueOverflow", "Events were lost", 500)
            self._lost = queue[lost] = self._encode(mark)
        self._needs_refresh |= type(dropped) is _Vital

    def _encode(self, event: UaEvent) -> bytes:
        return encoding.array([_field(value) for value in self.selector.select(event)])


def _field(value: ua.Variant) -> bytes:
    try:
        return encoding.encode_variant(value)
    except (ua.UaError, AttributeError, ValueError):
        return encoding.NULL
