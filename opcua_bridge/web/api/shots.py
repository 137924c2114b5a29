"""A cell's stored shots: pages of them, and one shot explained."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Sequence
from dataclasses import replace
from typing import Annotated

from aiohttp import web
from pydantic import Field

from opcua_bridge.model import Kind, Quality, permitted
from opcua_bridge.model.kinds import cell
from opcua_bridge.shots import table
from opcua_bridge.shots.band import EARLIER_SHOTS, Tolerances, differences
from opcua_bridge.store.shots import Column, Curve, Record, Reference, Selection, ShotFile
from opcua_bridge.web.api.curves import STRETCHES, thin
from opcua_bridge.web.api.views import Json, plain
from opcua_bridge.web.http.exchange import CALLER, PARTS, Form, Refusal, answer, read_query
from opcua_bridge.web.http.spreadsheet import Rows, send_csv, timestamp

routes = web.RouteTableDef()

PAGE_LIMIT = 1000
_Number = Annotated[int, Field(ge=0, lt=2**40)]


class _Filter(Form):
    cell: str
    job: str | None = None
    start: float | None = None
    end: float | None = None

    @property
    def selection(self) -> Selection:
        start = -math.inf if self.start is None else self.start
        return Selection(self.cell, self.job, start, math.inf if self.end is None else self.end)


class _Page(_Filter):
    before: _Number | None = None
    limit: int = Field(100, ge=1, le=PAGE_LIMIT)
    known: str = ""
    """The version that the page has."""


class _Shot(Form):
    cell: str
    number: _Number


def _file(request: web.Request, name: str) -> ShotFile:
    parts = request.app[PARTS]
    device = parts.plant.devices.get(name)
    if parts.shots is None or device is None or device.kind is not Kind.cell:
        raise Refusal(404, f"there is no cell {name!r}")
    return parts.shots


def _summary(record: Record) -> Json:
    names = ("number", "time", "job", "part", "verdict", "match", "missed", "reference", "outside")
    return {name: getattr(record, name) for name in names} | {"cycle": plain(record.cycle)}


def _page_view(records: Sequence[Record]) -> Json:
    """A value whose unit has changed has a column for each unit."""
    layouts = dict.fromkeys(record.columns for record in records)
    columns: dict[tuple[str, str], Column] = {}
    for column in (column for layout in layouts for column in layout):
        columns.setdefault(column[:2], column)
    rows = []
    for record in records:
        values = {c[:2]: value for c, value in zip(record.columns, record.values, strict=True)}
        rows.append(_summary(record) | {"values": [plain(values.get(key)) for key in columns]})
    return {"columns": [column._asdict() for column in columns.values()], "rows": rows}


@routes.get("/api/shots")
async def page(request: web.Request) -> web.Response:
    """The newest first. `next` is the `before` of the following page."""
    form = read_query(request, _Page)
    file, wanted = _file(request, form.cell), form.selection
    fault = request.app[PARTS].plant.services["shots"].fault
    version = str(await file.last_number(form.cell))
    head = {"version": version, "fault": fault, "now": time.time()}
    if version == form.known:
        return answer(head)
    if form.before is not None:
        wanted = replace(wanted, last=form.before - 1)
    found = await file.page(wanted, form.limit + 1)
    shown = found[: form.limit]
    following = shown[-1].number if len(found) > form.limit else None
    view = await asyncio.to_thread(_page_view, shown)
    return answer(head | view | {"next": following, "jobs": await file.jobs(form.cell)})


def _points(curve: Curve) -> list[list[float | None]]:
    kept = thin(curve.samples, STRETCHES)
    return [[round(index * curve.period, 6), plain(curve.samples[index])] for index in kept]


def _curve_view(curve: Curve, tolerances: Tolerances | None) -> Json:
    view: Json = {
        "channel": curve.channel,
        "unit": curve.unit,
        "quality": Quality(curve.status).name,
        "points": _points(curve),
    }
    if tolerances and (band := tolerances.band(curve)):
        view["reference"] = _points(band.curve)
        view["band"] = {"width": band.width, "limits": band.limits}
        view["outside"] = not band.holds(curve)
    return view


def _explanation(
    record: Record, curves: Sequence[Curve], earlier: Sequence[Record], reference: Reference | None
) -> Json:
    """The comparison is with the part's present reference, which may be newer than the shot."""
    tolerances = Tolerances(reference) if reference else None
    values = []
    for column, value, usual, score in differences(record, earlier):
        limits = tolerances.limits(column) if tolerances else None
        outside = bool(limits and (value < limits[0] or value > limits[1]))
        facts = {"value": plain(value), "usual": plain(usual), "score": plain(score) or 0}
        values.append(column._asdict() | facts | {"limits": plain(limits), "outside": outside})
    values.sort(key=lambda each: -each["score"])
    view: Json = {
        "shot": _summary(record),
        "values": values,
        "earlier": len(earlier),
        "curves": [_curve_view(curve, tolerances) for curve in curves],
        "reference": None,
    }
    if reference:
        facts = {"tolerance": reference.tolerance, "user": reference.user}
        view["reference"] = _summary(reference.record) | facts
    return view


async def _record(file: ShotFile, form: _Shot) -> Record:
    record = await file.record(form.cell, form.number)
    if record is None:
        raise Refusal(404, f"shot {form.number} of {form.cell} is not in the store")
    return record


@routes.get("/api/shot")
async def shot(request: web.Request) -> web.Response:
    form = read_query(request, _Shot)
    file, plant = _file(request, form.cell), request.app[PARTS].plant
    command = plant.devices[form.cell].commands[cell.SET_REFERENCE.path]
    record = await _record(file, form)
    curves = await file.curves(form.cell, form.number)
    earlier = await file.page(Selection(form.cell, record.job, last=form.number - 1), EARLIER_SHOTS)
    reference = None if record.part is None else await file.reference(form.cell, record.part)
    view = await asyncio.to_thread(_explanation, record, curves, earlier, reference)
    return answer(view | {"mayMark": permitted(command, request[CALLER].role_on(form.cell))})


@routes.get("/api/shots.csv", allow_head=False)
async def export(request: web.Request) -> web.StreamResponse:
    form = read_query(request, _Filter)
    names, pages = await _file(request, form.cell).export(form.selection)

    async def rows() -> AsyncIterator[Rows]:
        async for records in pages:
            yield (table.row(record, names, details=True) for record in records)

    headings = table.headings(names, details=True)
    return await send_csv(request, f"{form.cell}-shots.csv", headings, rows())


@routes.get("/api/shot.csv", allow_head=False)
async def export_curves(request: web.Request) -> web.StreamResponse:
    form = read_query(request, _Shot)
    file = _file(request, form.cell)
    await _record(file, form)

    async def rows() -> AsyncIterator[Rows]:
        for curve in await file.curves(form.cell, form.number):
            head, tail = (
                [curve.channel, timestamp(curve.start)],
                [curve.unit, Quality(curve.status).name],
            )
            yield (
                [*head, round(index * curve.period, 6), plain(sample), *tail]
                for index, sample in enumerate(curve.samples)
            )

    headings = ["channel", "start", "seconds", "value", "unit", "status"]
    return await send_csv(request, f"{form.cell}-shot-{form.number}.csv", headings, rows())
