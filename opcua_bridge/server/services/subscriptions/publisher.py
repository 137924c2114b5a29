"""One session's Publish requests, and which of its subscriptions gets the next."""

from collections import deque
from typing import NamedTuple

from asyncua import ua

from opcua_bridge.server.services.subscriptions.subscription import KEPT_MESSAGES, Subscription
from opcua_bridge.server.transport.encoding import EMPTY, Refusal, Status, uint32, uint32_array
from opcua_bridge.server.transport.request import Request
from opcua_bridge.server.transport.sessions import Session

SPARE_REQUESTS = 20
"""Publish requests that may wait, beyond one for each subscription."""
MESSAGE_BYTES = 256 * 1024
KEPT_BYTES = 8 * 2**20
"""Of unacknowledged messages, in a session."""
_NOTICES = 100
_OVERHEAD = 256 + 4 * KEPT_MESSAGES


class _Waiting(NamedTuple):
    request: Request
    acknowledged: bytes


class Publisher:
    def __init__(self, session: Session) -> None:
        self.session = session
        self.closed = False
        self.subscriptions: dict[int, Subscription] = {}
        self.requests: deque[_Waiting] = deque()
        self._due: dict[Subscription, None] = {}
        self._notices: deque[bytes] = deque(maxlen=_NOTICES)

    def subscription(self, id_: int) -> Subscription:
        subscription = self.subscriptions.get(id_)
        if subscription is None:
            raise Refusal(Status.BadSubscriptionIdInvalid)
        subscription.touch()
        return subscription

    def publish(
        self, request: Request, acknowledgements: list[ua.SubscriptionAcknowledgement]
    ) -> None:
        if not self.subscriptions and not self._notices:
            raise Refusal(Status.BadNoSubscription)
        results = [
            subscription.acknowledge(each.SequenceNumber)
            if (subscription := self.subscriptions.get(each.SubscriptionId))
            else Status.BadSubscriptionIdInvalid
            for each in acknowledgements
        ]
        for subscription in self.subscriptions.values():
            subscription.touch()
        if len(self.requests) >= len(self.subscriptions) + SPARE_REQUESTS:
            self.requests.popleft().request.fault(Status.BadTooManyPublishRequests)
        self.requests.append(_Waiting(request, uint32_array(results)))
        self._serve()

    def wake(self, subscription: Subscription) -> None:
        self._due[subscription] = None
        self._serve()

    def put_off(self, subscription: Subscription) -> None:
        self._due.pop(subscription, None)

    def remove(self, subscription: Subscription, status: int | None = None) -> None:
        """With a status, the client is told why."""
        del self.subscriptions[subscription.id]
        self.put_off(subscription)
        if status is not None:
            message = subscription.status_message(status)
            self._notices.append(uint32(subscription.id) + EMPTY + b"\0" + message)
            self._serve()
        if not self.subscriptions and not self._notices:
            self.refuse_requests(Status.BadNoSubscription)

    def refuse_requests(self, status: int) -> None:
        while self.requests:
            self.requests.popleft().request.fault(status)

    def _serve(self) -> None:
        while self.requests and (self._notices or self._due):
            request, acknowledged = self.requests[0]
            # For a client that does not read, values stay in their bounded queues.
            if request.channel.congested:
                return
            self.requests.popleft()
            if request.timed_out:
                request.fault(Status.BadTimeout)
            elif self._notices:
                request.answer(self._notices.popleft() + acknowledged + EMPTY)
            else:
                room = request.channel.response_limit - len(acknowledged) - _OVERHEAD
                request.answer(self._next(min(room, MESSAGE_BYTES)) + acknowledged + EMPTY)

    def _next(self, room: int) -> bytes:
        """A Publish response up to its results. Equal priorities take turns."""
        subscription = max(self._due, key=lambda each: each.priority)
        del self._due[subscription]
        message = subscription.next_message(room)
        more = subscription.has_notifications
        if more:
            self._due[subscription] = None
        everyone = self.subscriptions.values()
        while sum(each.kept_bytes for each in everyone) > KEPT_BYTES:
            max(everyone, key=lambda each: each.kept_bytes).forget_oldest()
        available = uint32_array(list(subscription.kept))
        return uint32(subscription.id) + available + bytes([more]) + message
