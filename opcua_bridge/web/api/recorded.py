"""Trends, from history."""

import math
import time
from collections.abc import AsyncIterator, Iterator
from typing import Annotated, Any

from aiohttp import web
from pydantic import BeforeValidator, Field

from opcua_bridge.model import Point
from opcua_bridge.store.history import Bucket, History, status_name
from opcua_bridge.web.api import states
from opcua_bridge.web.api.highlights import worth_a_trend
from opcua_bridge.web.api.views import BAD, Json, plain, reading
from opcua_bridge.web.http.exchange import PARTS, Form, Refusal, answer, read_query
from opcua_bridge.web.http.spreadsheet import Rows, send_csv, timestamp

routes = web.RouteTableDef()

SERIES_LIMIT = 8
SPAN_LIMIT = 366 * 86400
BUCKETS = 600
_CSV_PAGE = 2000
HISTORY_OFF = "History is off. Turn it on with `history: {enabled: true}`"

_Commas = BeforeValidator(lambda text: text.split(","))


class _Points(Form):
    points: Annotated[list[str], _Commas] = Field([], max_length=SERIES_LIMIT)


class _Trend(_Points):
    span: float = Field(ge=1, le=SPAN_LIMIT)
    end: float = Field(default_factory=lambda: time.time(), ge=0, lt=2**33)


def _history(request: web.Request) -> History:
    history = request.app[PARTS].history
    if history is None:
        raise Refusal(404, HISTORY_OFF)
    return history


def _steps(buckets: list[Bucket], width: float) -> Iterator[list[Any]]:
    """Time, value, low, high and status. A value of None is a gap."""
    previous = -math.inf
    for at, low, high, last, status, worst, _ in buckets:
        value = float(last) if isinstance(last, int | float) and math.isfinite(last) else None
        # A fault that was over within the bucket still breaks the line.
        if worst >= BAD > status:
            yield [max(previous, at - width), None, None, None, status_name(worst)]
        yield [at, value, low, high, status_name(status)]
        previous = at


def _described(point: Point | None) -> Json:
    """History outlives a device that was taken out of the config."""
    if point is None:
        return {"unit": ""}
    spec = point.spec
    return {"unit": spec.unit, "description": spec.description, "states": dict(spec.states)}


@routes.get("/api/trend")
async def trend(request: web.Request) -> web.Response:
    form, history = read_query(request, _Trend), _history(request)
    plant, start = request.app[PARTS].plant, form.end - form.span
    fault = plant.services["history"].fault
    series = []
    for id_ in form.points:
        buckets = await history.trend(id_, start, form.end, BUCKETS)
        rows = list(_steps(buckets, form.span / BUCKETS))
        # The last value holds until now: not into the future, nor while history misses changes.
        if rows and (fault or form.end > time.time()):
            rows.append([rows[-1][0] if fault else time.time(), None, None, None, "Good"])
        series.append({"id": id_, "rows": rows} | _described(point := plant.point(id_)))
        if point and states.is_state(point):
            until = min(form.end, time.time())
            series[-1] |= await states.bands_view(history, point, start, until, open_end=not fault)
    times = {"start": start, "end": form.end, "now": time.time()}
    return answer({"series": series, "fault": fault} | times)


@routes.get("/api/trend/now")
async def present(request: web.Request) -> web.Response:
    """For the legend, which stays live while the chart shows the past."""
    points = map(request.app[PARTS].plant.point, read_query(request, _Points).points)
    return answer({point.id: reading(point) for point in points if point})


@routes.get("/api/trend/suggestions")
async def suggestions(request: web.Request) -> web.Response:
    _history(request)
    first: dict[str, list[Point]] = {}
    for device in request.app[PARTS].plant.devices.values():
        first[device.protocol] = first.get(device.protocol) or worth_a_trend(device)
    return answer([point.id for points in first.values() for point in points][:SERIES_LIMIT])


@routes.get("/api/trend.csv", allow_head=False)
async def export(request: web.Request) -> web.StreamResponse:
    form, history = read_query(request, _Trend), _history(request)

    plant, start = request.app[PARTS].plant, form.end - form.span
    worded = {id_: p for id_ in form.points if (p := plant.point(id_)) and states.is_state(p)}
    more = ["state", "reason", "seconds"] if worded else []

    async def state_pages(point: Point) -> AsyncIterator[Rows]:
        rows: list[list[object]] = []
        async for band in states.bands(history, point, start, min(form.end, time.time())):
            seconds = round(band.end - band.start, 3)
            when, words = timestamp(band.start), (band.text, band.reason, seconds)
            rows.append([point.id, when, plain(band.value), "", band.status, *words])
            if len(rows) == _CSV_PAGE:
                yield rows
                rows = []
        yield rows

    async def pages() -> AsyncIterator[Rows]:
        for id_ in form.points:
            if id_ in worded:
                async for rows in state_pages(worded[id_]):
                    yield rows
                continue
            unit = _described(request.app[PARTS].plant.point(id_))["unit"]
            since, blanks = start, [""] * len(more)
            while samples := await history.read(id_, since, form.end, _CSV_PAGE):
                yield (
                    [id_, timestamp(at), plain(value), unit, status_name(status), *blanks]
                    for at, value, status in samples
                )
                since = samples[-1].time + 1e-6

    headings = ["point", "time", "value", "unit", "status", *more]
    return await send_csv(request, "trend.csv", headings, pages())
