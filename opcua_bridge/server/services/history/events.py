"""Reading the history of events (OPC 10000-11 6.5.2)."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from asyncua import ua

from opcua_bridge.model import Event, EventKind
from opcua_bridge.server.address_space.events import UaEvent
from opcua_bridge.server.services.event_filter import Selector
from opcua_bridge.server.services.history.paging import Domain, Page, Room
from opcua_bridge.server.transport.encoding import array, encode_variant
from opcua_bridge.store.history import History

SEARCH_FACTOR = 20
"""A page ends, however empty, when this many times its size has been searched."""

_HISTORY_EVENT = ua.ObjectIds.HistoryEvent_Encoding_DefaultBinary
_STEP = 100
"""Events that are filtered and encoded before the loop gets its turn."""


@dataclass(eq=False, repr=False)
class EventCursor:
    _history: History
    _device: str | None
    _kinds: Collection[EventKind] | None
    _domain: Domain
    _selector: Selector
    _show: Callable[[Event], UaEvent | None]
    """It gives None for an event that is not this reader's."""

    def __post_init__(self) -> None:
        self._left = self._domain.in_all
        self._after: tuple[int, int] | None = None

    async def next_page(self, room: Room) -> Page:
        domain = self._domain
        start, end = (domain.first / 1e6, domain.last / 1e6)[:: domain.step]
        count = min(room.events, domain.per_page)
        items: list[bytes] = []
        size = 0
        for _ in range(room.events * SEARCH_FACTOR // _STEP + 1):
            stored = await self._history.events(
                self._device,
                self._kinds,
                start,
                end,
                _STEP,
                backward=domain.step < 0,
                after=self._after,
            )
            for event, cursor in stored:
                shown = self._show(event)
                if shown and self._selector.matches(shown):
                    if len(items) >= count or size > room.bytes:
                        return Page(_HISTORY_EVENT, items, more=True)
                    items.append(array([*map(encode_variant, self._selector.select(shown))]))
                    size += len(items[-1])
                    self._left -= 1
                    if not self._left:
                        return Page(_HISTORY_EVENT, items, more=False)
                self._after = cursor
            if len(stored) < _STEP:
                return Page(_HISTORY_EVENT, items, more=False)
        return Page(_HISTORY_EVENT, items, more=True)
