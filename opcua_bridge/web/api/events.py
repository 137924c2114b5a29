"""Events from history, by the page and as a CSV file."""

import math
from collections.abc import AsyncIterator
from typing import Annotated

from aiohttp import web
from pydantic import BeforeValidator, Field

from opcua_bridge.model import Event, EventKind
from opcua_bridge.store.history import History
from opcua_bridge.store.history.queries import StoredEvent
from opcua_bridge.web.api.recorded import HISTORY_OFF
from opcua_bridge.web.api.views import event_view, plain
from opcua_bridge.web.http.exchange import PARTS, Form, Refusal, answer, read_query
from opcua_bridge.web.http.spreadsheet import Rows, send_csv, timestamp

routes = web.RouteTableDef()

PAGE = 100
SEARCH_LIMIT = 10_000
"""Events that one request looks through. The next page goes on from there."""
_STEP = 500
# The audit has a page of its own.
_KINDS: list[EventKind] = [
    kind for kind in EventKind if kind not in (EventKind.Audit, EventKind.View)
]
_CYCLES = (EventKind.SpcSample, EventKind.Shot)

_Int64 = Annotated[int, Field(ge=-(2**63), lt=2**63)]
_Cursor = tuple[int, int]


class _Filter(Form):
    device: str | None = None
    kind: str | None = None
    cycles: bool = True
    """Whether all kinds includes those that come with every cycle."""
    start: float = Field(-math.inf, ge=0, lt=2**33)
    end: float = Field(math.inf, ge=0, lt=2**33)
    search: str = Field("", max_length=200)
    before: Annotated[tuple[_Int64, _Int64], BeforeValidator(lambda t: t.split(","))] | None = None

    def kinds(self) -> list[EventKind]:
        if self.kind is None:
            return [kind for kind in _KINDS if self.cycles or kind not in _CYCLES]
        if kinds := [kind for kind in _KINDS if kind.name == self.kind]:
            return kinds
        raise Refusal(400, f"there is no kind of event {self.kind!r}")

    def matches(self, event: Event) -> bool:
        """Every word of the search occurs in the device's name, the message or a text field."""
        texts = (value for value in event.fields.values() if isinstance(value, str))
        whole = "\n".join((event.device, event.message, *texts)).casefold()
        return all(word in whole for word in self.search.casefold().split())

    async def read(self, history: History, after: _Cursor | None, count: int) -> list[StoredEvent]:
        span = self.start, self.end
        return await history.events(self.device, self.kinds(), *span, count, after=after)


@routes.get("/api/events")
async def page(request: web.Request) -> web.Response:
    form, history = read_query(request, _Filter), request.app[PARTS].history
    if history is None:
        return answer({"rows": [], "note": HISTORY_OFF})
    step = _STEP if form.search else PAGE + 1
    found: list[StoredEvent] = []
    cursor, searched = form.before, None
    for _ in range(SEARCH_LIMIT // step):
        read = await form.read(history, cursor, step)
        found += [stored for stored in read if form.matches(stored.event)]
        if len(found) > PAGE or len(read) < step:
            cursor = found[PAGE - 1].cursor if len(found) > PAGE else None
            break
        cursor = read[-1].cursor
    else:
        searched = read[-1].event.time
    rows = [event_view(stored.event) for stored in found[:PAGE]]
    following = cursor and ",".join(map(str, cursor))
    return answer({"rows": rows, "next": following} | ({"searched": searched} if searched else {}))


def _row(event: Event) -> list[object]:
    given = {name: plain(value) for name, value in event.fields.items() if value not in (None, "")}
    details = ", ".join(f"{name}={value}" for name, value in given.items())
    what = event.kind.name, event.severity, event.message, details
    return [timestamp(event.time), event.device, *what]


@routes.get("/api/events.csv", allow_head=False)
async def export(request: web.Request) -> web.StreamResponse:
    form, history = read_query(request, _Filter), request.app[PARTS].history
    if history is None:
        raise Refusal(404, HISTORY_OFF)
    form.kinds()  # a mistake is refused before the file begins

    async def pages() -> AsyncIterator[Rows]:
        cursor = form.before
        while read := await form.read(history, cursor, _STEP):
            yield (_row(stored.event) for stored in read if form.matches(stored.event))
            cursor = read[-1].cursor

    headings = ["time", "device", "kind", "severity", "message", "details"]
    return await send_csv(request, "events.csv", headings, pages())
