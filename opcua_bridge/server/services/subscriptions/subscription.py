"""One subscription: its cycle, its messages, and those kept for Republish (OPC 10000-4 5.14.1)."""

import asyncio
import math
import struct
import time
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from asyncua import ua

from opcua_bridge.server.services.subscriptions.items import DISABLED, DataItem, Item
from opcua_bridge.server.transport.encoding import (
    EMPTY,
    Refusal,
    Status,
    array,
    ticks,
    uint32,
    wire,
)

if TYPE_CHECKING:
    from opcua_bridge.server.services.subscriptions.publisher import Publisher

KEEP_ALIVE_SHARE = 0.75
"""A subscription is silent for at most this share of its session's timeout. Some clients send only
Publish requests, each when the one before is answered, and those must keep the session alive."""
LONGEST_LIFETIME = 3600.0
KEPT_MESSAGES = 256
RECOVERY_SECONDS = 2.0

_Ids = ua.ObjectIds
_MESSAGE_HEAD = struct.Struct("<Iq").pack
# An ExtensionObject up to its body: a four-byte NodeId, the encoding and the length.
_OBJECT_HEAD = struct.Struct("<BBHBI").pack


def _extension_object(type_: int, body: bytes) -> bytes:
    return _OBJECT_HEAD(1, 0, type_, 1, len(body)) + body


class Subscription:
    def __init__(
        self, id_: int, owner: "Publisher", expire: Callable[["Subscription"], None]
    ) -> None:
        self.id = id_
        self.owner = owner
        self.items: dict[int, Item] = {}
        self.pending: dict[Item, None] = {}
        self.enabled = True
        self.kept: dict[int, bytes] = {}
        """The messages that are not acknowledged yet."""
        self.kept_bytes = 0
        self.counts: Counter[str] = Counter()
        """By their names in the SubscriptionDiagnostics."""
        self._expire = expire
        self._sequence = 1
        self._unserved = 0
        self._held_until = 0.0
        # The first cycle ends with a message, to say that the subscription lives.
        self._quiet = math.inf
        self._timer: asyncio.TimerHandle | None = None

    def configure(
        self,
        asked: ua.CreateSubscriptionParameters | ua.ModifySubscriptionParameters,
        shortest: float,
    ) -> bytes:
        """Returns the revised interval, lifetime and keep-alive count, encoded."""
        interval = asked.RequestedPublishingInterval / 1000
        self.interval: float = interval if interval > shortest else shortest
        self._keep_alive: int = asked.RequestedMaxKeepAliveCount or 3
        self.fit_session()
        lifetime = min(asked.RequestedLifetimeCount, int(LONGEST_LIFETIME / self.interval))
        self._lifetime = max(lifetime, 3 * self._keep_alive)
        self._batch: int = asked.MaxNotificationsPerPublish or 2**32
        self.priority: int = asked.Priority
        return struct.pack("<dII", round(self.interval * 1000, 6), self._lifetime, self._keep_alive)

    def fit_session(self) -> None:
        """Shorten the cycle and the keep-alive to what the session needs, and start the cycle."""
        longest = self.owner.session.timeout * KEEP_ALIVE_SHARE
        self.interval = min(self.interval, longest)
        self._keep_alive = min(self._keep_alive, int(longest / self.interval))
        self.stop()
        self._due_at = asyncio.get_running_loop().time()
        self._schedule()

    def diagnostics(self) -> Any:
        """OPC 10000-5 12.15."""
        counts = self.counts.copy()
        for item in self.items.values():
            counts["DisabledMonitoredItemCount"] += item.mode == DISABLED
            counts[overflow_counter(item)] += item.overflows
        counts["RepublishMessageRequestCount"] = counts["RepublishRequestCount"]
        counts["NotificationsCount"] = (
            counts["DataChangeNotificationsCount"] + counts["EventNotificationsCount"]
        )
        return wire.SubscriptionDiagnosticsDataType(
            SessionId=self.owner.session.session_id,
            SubscriptionId=self.id,
            Priority=self.priority,
            PublishingInterval=self.interval * 1000,
            MaxKeepAliveCount=self._keep_alive,
            MaxLifetimeCount=self._lifetime,
            MaxNotificationsPerPublish=self._batch % 2**32,
            PublishingEnabled=self.enabled,
            CurrentLifetimeCount=self._unserved,
            UnacknowledgedMessageCount=len(self.kept),
            MonitoredItemCount=len(self.items),
            NextSequenceNumber=self._sequence,
            **{name: count % 2**32 for name, count in counts.items()},
        )

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()

    def touch(self) -> None:
        """Its client is there."""
        self._unserved = 0

    def _schedule(self) -> None:
        loop = asyncio.get_running_loop()
        self._due_at = max(self._due_at + self.interval, loop.time())
        self._timer = loop.call_at(self._due_at, self._cycle)

    def _cycle(self) -> None:
        self._unserved = 0 if self.owner.requests else self._unserved + 1
        if self._unserved >= self._lifetime:
            self._expire(self)
            return
        self._schedule()
        self._quiet += 1
        due = self.has_notifications or self._quiet >= self._keep_alive
        if due and time.monotonic() >= self._held_until:
            if not self.owner.requests:
                self.counts["LatePublishRequestCount"] += 1
            self.owner.wake(self)

    def hold_for_recovery(self) -> None:
        """Its client is back, and may have missed messages: let it ask for those first.

        node-opcua sends Publish before Republish, and then asks only for what follows the newest
        message that it has. A new one would make it skip those that were lost.
        """
        if self.kept:
            self._held_until = time.monotonic() + RECOVERY_SECONDS
            self.owner.put_off(self)

    def republish(self, sequence: int) -> bytes:
        self.counts["RepublishRequestCount"] += 1
        if sequence not in self.kept:
            self._held_until = 0.0  # That ends a recovery (OPC 10000-4 6.7).
            raise Refusal(Status.BadMessageNotAvailable)
        self.counts["RepublishMessageCount"] += 1
        return self.kept[sequence]

    @property
    def has_notifications(self) -> bool:
        return self.enabled and bool(self.pending)

    def next_message(self, room: int) -> bytes:
        """A NotificationMessage of about `room` bytes at most; a keep-alive if nothing waits."""
        self._quiet = 0
        self.counts["PublishRequestCount"] += 1
        if not self.has_notifications:
            self.counts["CurrentKeepAliveCount"] += 1
            return self._message([])
        message = self.kept[self._sequence] = self._message(self._drain(room))
        self.kept_bytes += len(message)
        self._sequence = self._sequence % 0xFFFFFFFF + 1
        if len(self.kept) > KEPT_MESSAGES:
            self.forget_oldest()
        return message

    def status_message(self, status: int) -> bytes:
        type_ = _Ids.StatusChangeNotification_Encoding_DefaultBinary
        return self._message([_extension_object(type_, uint32(status) + b"\0")])

    def acknowledge(self, sequence: int) -> int:
        message = self.kept.pop(sequence, None)
        if message is None:
            return Status.BadSequenceNumberUnknown
        self.kept_bytes -= len(message)
        return Status.Good

    def forget_oldest(self) -> None:
        self.counts["DiscardedMessageCount"] += 1
        self.acknowledge(next(iter(self.kept)))

    def _message(self, notifications: list[bytes]) -> bytes:
        return _MESSAGE_HEAD(self._sequence, ticks(time.time())) + array(notifications)

    def _drain(self, room: int) -> list[bytes]:
        values: list[bytes] = []
        events: list[bytes] = []
        value_count = event_count = 0
        left = self._batch
        waiting = list(self.pending)
        self.pending.clear()
        for index, item in enumerate(waiting):
            queue, handle = item.queue, item.handle
            count = len(queue)
            data = handle + handle.join(queue)
            whole = count <= left and len(data) <= room
            if whole:
                queue.clear()
            else:
                count = max(_fitting(queue, left, room), 0 if index else 1)
                data = b"".join(handle + each for each in queue[:count])
                del queue[:count]
            if type(item) is DataItem:
                values.append(data)
                value_count += count
            else:
                events.append(data)
                event_count += count
                item.drained()
            if not whole:
                # It goes to the back, so that a busy item starves no other.
                self.pending.update(dict.fromkeys(waiting[index + 1 :]))
                if queue:
                    self.pending[item] = None
                break
            left -= count
            room -= len(data)
        notifications = []
        if value_count:
            self.counts["DataChangeNotificationsCount"] += value_count
            body = uint32(value_count) + b"".join(values) + EMPTY
            type_ = _Ids.DataChangeNotification_Encoding_DefaultBinary
            notifications.append(_extension_object(type_, body))
        if event_count:
            self.counts["EventNotificationsCount"] += event_count
            body = uint32(event_count) + b"".join(events)
            type_ = _Ids.EventNotificationList_Encoding_DefaultBinary
            notifications.append(_extension_object(type_, body))
        return notifications


def overflow_counter(item: Item) -> str:
    return "MonitoringQueueOverflowCount" if type(item) is DataItem else "EventQueueOverflowCount"


def _fitting(queue: list[bytes], most: int, room: int) -> int:
    for count, data in enumerate(queue):
        room -= 4 + len(data)
        if room < 0 or count == most:
            return count
    return len(queue)
