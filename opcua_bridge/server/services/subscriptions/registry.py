"""The Subscription services (OPC 10000-4 5.14): all subscriptions, and who owns each."""

import itertools
import secrets

from asyncua import ua

from opcua_bridge.config.limits import Limits
from opcua_bridge.server.address_space.space import AddressSpace
from opcua_bridge.server.services.subscriptions.items import REPORTING, DataItem
from opcua_bridge.server.services.subscriptions.monitoring import Monitoring
from opcua_bridge.server.services.subscriptions.publisher import Publisher
from opcua_bridge.server.services.subscriptions.subscription import Subscription
from opcua_bridge.server.transport.encoding import EMPTY, Refusal, Status, uint32, uint32_array
from opcua_bridge.server.transport.sessions import Session


class Subscriptions:
    """Results in bytes are encoded."""

    def __init__(self, space: AddressSpace, limits: Limits) -> None:
        self.all: dict[int, Subscription] = {}
        self.created = 0
        self.monitoring = Monitoring(space, limits)
        self._limits = limits
        self._shortest = limits.publishing_interval_ms / 1000
        # After a restart, a client must not take another's subscription for its old one.
        self._ids = itertools.count(secrets.randbelow(2**30) + 1)

    def create(self, owner: Publisher, asked: ua.CreateSubscriptionParameters) -> bytes:
        if owner.closed:
            raise Refusal(Status.BadSessionClosed)
        if len(owner.subscriptions) >= self._limits.subscriptions_per_session:
            raise Refusal(Status.BadTooManySubscriptions)
        if len(self.all) >= self._limits.subscriptions and not self.drop_an_orphan():
            raise Refusal(Status.BadTooManySubscriptions)
        subscription = Subscription(next(self._ids), owner, self._expire)
        subscription.enabled = asked.PublishingEnabled
        self.all[subscription.id] = owner.subscriptions[subscription.id] = subscription
        self.created += 1
        return uint32(subscription.id) + subscription.configure(asked, self._shortest)

    def create_item(
        self, subscription: Subscription, asked: ua.MonitoredItemCreateRequest
    ) -> bytes:
        if subscription.id not in self.all:
            raise Refusal(Status.BadSubscriptionIdInvalid)
        while self.monitoring.count >= self._limits.monitored_items and self.drop_an_orphan():
            pass
        return self.monitoring.create(subscription, asked)

    def drop_an_orphan(self) -> bool:
        """One whose session has ended gives way to a client that is here."""
        orphan = next((each for each in self.all.values() if each.owner.closed), None)
        if orphan:
            self.delete(orphan)
        return orphan is not None

    def modify(self, owner: Publisher, asked: ua.ModifySubscriptionParameters) -> bytes:
        subscription = owner.subscription(asked.SubscriptionId)
        subscription.counts["ModifyCount"] += 1
        revised = subscription.configure(asked, self._shortest)
        for item in subscription.items.values():
            if isinstance(item, DataItem):
                item.attach(subscription.interval)
        return revised

    def delete(self, subscription: Subscription, status: int | None = None) -> None:
        subscription.stop()
        for id_ in list(subscription.items):
            self.monitoring.delete(subscription, id_)
        del self.all[subscription.id]
        subscription.owner.remove(subscription, status)

    def _expire(self, subscription: Subscription) -> None:
        self.delete(subscription, Status.BadTimeout)

    def transfer(self, to: Publisher, id_: int, send_values: bool) -> bytes:
        subscription = self.all.get(id_)
        if subscription is None:
            return uint32(Status.BadSubscriptionIdInvalid) + EMPTY
        subscription.counts["TransferRequestCount"] += 1
        if subscription.owner is not to:
            if not to.session.same_user(subscription.owner.session):
                return uint32(Status.BadUserAccessDenied) + EMPTY
            if len(to.subscriptions) >= self._limits.subscriptions_per_session:
                return uint32(Status.BadTooManySubscriptions) + EMPTY
            same = to.session.usage.client == subscription.owner.session.usage.client
            subscription.counts[f"TransferredTo{'Same' if same else 'Alt'}ClientCount"] += 1
            subscription.owner.remove(subscription, Status.GoodSubscriptionTransferred)
            subscription.owner, to.subscriptions[id_] = to, subscription
            subscription.fit_session()
        subscription.touch()
        subscription.hold_for_recovery()
        if send_values:
            resend(subscription)
        return uint32(Status.Good) + uint32_array(list(subscription.kept))

    def owned(self, session: Session, id_: object) -> Subscription:
        """For the methods that name a subscription."""
        subscription = self.all.get(id_) if type(id_) is int else None
        if subscription is None:
            raise Refusal(Status.BadSubscriptionIdInvalid)
        if subscription.owner.session is not session:
            raise Refusal(Status.BadUserAccessDenied)
        return subscription

    def end_session(self, owner: Publisher, delete: bool) -> None:
        """Those that stay can be transferred, until their lifetime ends."""
        owner.closed = True
        owner.refuse_requests(Status.BadSessionClosed)
        if delete:
            for subscription in list(owner.subscriptions.values()):
                self.delete(subscription)

    def close(self) -> None:
        for subscription in list(self.all.values()):
            self.delete(subscription)


def resend(subscription: Subscription) -> None:
    """The next message holds a value of every reporting item."""
    for item in subscription.items.values():
        if isinstance(item, DataItem) and item.mode == REPORTING and not item.queue:
            item.report_current()
