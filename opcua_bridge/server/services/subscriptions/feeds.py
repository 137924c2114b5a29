"""Each monitored value, encoded once for all who monitor it. This is the hot path."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable, Hashable
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

from asyncua import ua

from opcua_bridge.model import Caller, CommandError, Point, PointSpec, Quality
from opcua_bridge.server.address_space.nodes import Node, VariableNode, device_of
from opcua_bridge.server.address_space.sources import (
    BAD,
    Cell,
    Derived,
    Listener,
    PerUser,
    Sampled,
    Source,
    listen,
    unlisten,
)
from opcua_bridge.server.address_space.space import PLANT_INDEX, AddressSpace
from opcua_bridge.server.services.read import attribute, encoder, failure
from opcua_bridge.server.transport import encoding
from opcua_bridge.server.transport.encoding import EPOCH, STAMPED, ticks
from opcua_bridge.server.transport.sessions import Session

if TYPE_CHECKING:
    from opcua_bridge.server.services.subscriptions.items import DataItem

PART_LIMIT = 1000
"""Different index ranges that are monitored on one variable."""
QUEUE_BYTES = 8 * 2**20
"""About what the queue of one item holds at most, whatever its size."""
_SMALL_BYTES = 256
_VALUE = ua.AttributeIds.Value
_FEW = 8

_tail = encoding.TAIL.pack

_Items: TypeAlias = "tuple[DataItem, ...] | dict[DataItem, None]"
"""Most feeds have one item, and a tuple takes a fifth of a dict's memory. Many need a dict."""


def _with(items: _Items, item: "DataItem") -> _Items:
    if isinstance(items, dict):
        items[item] = None
        return items
    return (*items, item) if len(items) < _FEW else dict.fromkeys((*items, item))


def _without(items: _Items, item: "DataItem") -> _Items:
    if isinstance(items, dict):
        items.pop(item, None)
        return items
    return tuple(each for each in items if each is not item)


class Feed:
    __slots__ = (
        "_encode",
        "_part",
        "_redefined",
        "_source",
        "_spec",
        "_view",
        "body",
        "data",
        "eu_range",
        "filtered",
        "id",
        "key",
        "plain",
        "quality",
        "value",
    )

    def __init__(
        self,
        key: Hashable,
        id_: ua.NodeId,
        part: encoding.IndexRange | None,
        view: Callable[[Node], Source | None],
    ) -> None:
        self.key = key
        self.id = id_
        self._part = part
        self._view = view
        self._source: Source | None = None
        self._redefined = False
        self._spec: PointSpec | None = None
        self.eu_range: tuple[float, float] | None = None
        self.value: Any = None
        self.quality = -1
        self.body = encoding.NULL
        """The value, as an encoded Variant."""
        self.data = b""
        """The whole DataValue."""
        self.plain: _Items = ()
        """The items that report every change at once."""
        self.filtered: _Items = ()
        """Those that decide for themselves."""

    @property
    def _listener(self) -> Listener:
        """Not stored: a feed that refers to itself would wait for the garbage collector."""
        return self._report_redefined if self._redefined else self

    def bind(self, node: Node | None) -> None:
        """Follow this node, which has the feed's id; None while there is none."""
        source = self._view(node) if node else None
        if isinstance(node, VariableNode):
            self.eu_range, self._encode = node.eu_range, encoder(node.variant_type, self._part)
        else:
            self.eu_range, self._encode = None, encoder(ua.VariantType.Variant, self._part)
        self.close()
        self._source = source or Cell(None, encoding.Status.BadNodeIdUnknown)
        listen(self._source, self._listener)
        self.check_meaning()
        if self.plain or self.filtered:  # A new feed is read when its first item starts.
            self._listener(self._source)

    def close(self) -> None:
        if self._source is not None:
            unlisten(self._source, self._listener)

    def check_meaning(self) -> None:
        """After a change of unit, range or states, the next value has SemanticsChanged."""
        if isinstance(self._source, Point):
            before, self._spec = self._spec, self._source.spec
            if before is not None and _meaning(before) != _meaning(self._spec):
                self._set_redefined(True)

    def _set_redefined(self, redefined: bool) -> None:
        assert self._source is not None
        self.close()
        self._redefined = redefined
        listen(self._source, self._listener)

    def _report_redefined(self, source: Source) -> None:
        """Stands in for `__call__` until there is a value, so that the usual way has no test."""
        if not isinstance(source, Point) or source.quality >= BAD:
            self(source)
            return
        self._set_redefined(False)
        items, self.plain, self.filtered = (self.plain, self.filtered), (), ()
        self.refresh()
        self.plain, self.filtered = items
        for item in (*self.plain, *self.filtered):
            item.report_redefined()

    def refresh(self) -> None:
        """Bring the timestamps up to date, for an item's first value."""
        assert self._source is not None
        before = self.data
        self._listener(self._source)
        if self.data is before:
            times = ticks(self._source.source_time), time.time_ns() // 100 + EPOCH
            self.data = STAMPED + self.body + _tail(self.quality, *times)

    def add(self, item: "DataItem", filtered: bool) -> None:
        if filtered:
            self.filtered = _with(self.filtered, item)
        else:
            self.plain = _with(self.plain, item)

    def remove(self, item: "DataItem") -> None:
        self.plain, self.filtered = _without(self.plain, item), _without(self.filtered, item)

    def __call__(self, source: Source) -> None:
        try:
            quality = source.quality
            value = source.value if quality < BAD else None
            body = self._encode(value) if quality < BAD else encoding.NULL
        except Exception as error:
            value, body, quality = None, encoding.NULL, failure(self.id, error)
        changed = body != self.body or quality != self.quality
        if not changed and not self.filtered:
            return
        self.value, self.body, self.quality = value, body, quality
        now = time.time_ns() // 100 + EPOCH
        self.data = data = STAMPED + body + _tail(quality, ticks(source.source_time), now)
        if changed:
            # DataItem.put, without the call.
            for item in self.plain:
                queue = item.queue
                if not queue:
                    item.pending[item] = None
                queue.append(data)
                if len(queue) > item.size:
                    item.overflow()
        for item in self.filtered:
            item.sample(changed)
        if len(data) > _SMALL_BYTES:
            most = max(1, QUEUE_BYTES // len(data))
            for item in (*self.plain, *self.filtered):
                while len(item.queue) > most:
                    item.overflow()


def _meaning(spec: PointSpec) -> object:
    return spec.unit, spec.limits, spec.states


def follow_redefinition(point: Point) -> None:
    """At once, and not with the next binding: a value in the new unit may come before that."""
    for listener in point.listeners:
        if isinstance(listener, Feed):
            listener.check_meaning()


class Feeds:
    """They go by NodeId, so that an item outlives its node and resumes when that is back."""

    def __init__(self, space: AddressSpace) -> None:
        self._space = space
        self._feeds: defaultdict[str, dict[Hashable, Feed]] = defaultdict(dict)
        """By device, so that a change of one does not visit the feeds of all."""
        self._changed: set[str] = set()
        space.on_change.append(self._note_change)

    def open(
        self, node: Node, attribute_id: int, part: encoding.IndexRange | None, session: Session
    ) -> Feed:
        """Hand it to `release` when done."""
        key: Hashable
        view: Callable[[Node], Source | None]
        if attribute_id == _VALUE and isinstance(node, VariableNode):
            # A NodeId's own hash is slow, and the usual key should take no memory.
            key, view = node.id.Identifier, _value_source
            if part or node.id.NamespaceIndex != PLANT_INDEX:
                key = (node.id.NamespaceIndex, key, part)
            if isinstance(node.source, PerUser):
                # The item belongs to this login: no other shares its feed.
                key, view = object(), partial(_source_for, session, session.caller)
            if part and len(node.source.listeners) >= PART_LIMIT:
                raise encoding.Refusal(encoding.Status.BadTooManyMonitoredItems)
        else:
            role = session.caller.role_on(device_of(node.id))
            attribute(self._space, node, attribute_id, role)
            key = (node.id, part, attribute_id, role)

            def view(node: Node) -> Source:
                return Sampled(lambda: attribute(self._space, node, attribute_id, role))

        feeds = self._feeds[device_of(node.id)]
        if (feed := feeds.get(key)) is None:
            feed = feeds[key] = Feed(key, node.id, part, view)
            feed.bind(node)
        return feed

    def release(self, feed: Feed) -> None:
        """Close the feed if it has no item."""
        if not feed.plain and not feed.filtered:
            feed.close()
            device = device_of(feed.id)
            del self._feeds[device][feed.key]
            if not self._feeds[device]:
                del self._feeds[device]

    def _note_change(self, prefix: str) -> None:
        if self._feeds:
            if not self._changed:
                asyncio.get_running_loop().call_soon(self._rebind)
            self._changed.add(prefix.partition(".")[0])

    def _rebind(self) -> None:
        prefixes = tuple(self._changed)
        self._changed.clear()
        for device, feeds in self._feeds.items():
            if device.startswith(prefixes):
                for feed in feeds.values():
                    feed.bind(self._space.node(feed.id))


def _source_for(session: Session, caller: Caller, node: Node) -> Source | None:
    def while_same_user(value: Any) -> Any:
        if session.caller.name != caller.name:
            raise CommandError(Quality.BadUserAccessDenied, "the session has another user now")
        return value

    source = _value_source(node)
    if not isinstance(source, PerUser):
        return source
    return Derived([source.source_for(caller)], while_same_user)


def _value_source(node: Node) -> Source | None:
    return node.source if isinstance(node, VariableNode) else None
