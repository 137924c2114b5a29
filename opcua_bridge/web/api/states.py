"""What history holds of a state, such as a machine's status, as spans of time in words."""

import math
from collections.abc import AsyncIterator
from typing import NamedTuple

from opcua_bridge.model import DataType, Point, Value
from opcua_bridge.model.kinds import machine
from opcua_bridge.store.history import History, status_name
from opcua_bridge.web.api.views import BAD, Json

BANDS_SHOWN = 2000
_PAGE = 2000
_TONES: dict[object, str] = {
    machine.Production.producing: "good",
    machine.Production.preparation: "uncertain",
    machine.Production.target_reached: "busy",
    machine.Production.interrupted: "bad",
    machine.Production.waiting_for_job: "plain",
    machine.Production.waiting_for_production: "uncertain",
}

_Change = tuple[float, Value, int]


class Band(NamedTuple):
    start: float
    end: float
    value: Value
    status: str
    text: str
    """Empty where the state is not known."""
    reason: str


def is_state(point: Point) -> bool:
    spec = point.spec
    return not spec.array and (
        bool(spec.states) or spec.type in (DataType.Boolean, DataType.String)
    )


def _words(point: Point, value: Value, status: int) -> str:
    if status >= BAD or value is None:
        return ""
    if isinstance(value, bool):
        return "On" if value else "Off"
    states: dict[object, str] = dict(point.spec.states)
    return states.get(value, str(value)) or "(empty)"


async def _changes(history: History, id_: str, start: float, end: float) -> AsyncIterator[_Change]:
    """Led by what was in force at the start."""
    for held in await history.read(id_, -math.inf, start - 1e-6, 1, backward=True):
        yield start, held.value, held.status
    while samples := await history.read(id_, start, end, _PAGE):
        for sample in samples:
            yield sample
        start = samples[-1].time + 1e-6


async def _with_reasons(
    history: History, point: Point, start: float, end: float
) -> AsyncIterator[tuple[float, Value, int, str]]:
    """Each change of the point or of its reason, with both as they are from then on."""
    why = machine.REASON.of(point.device) if point.path == machine.PRODUCTION.path else None
    states = _changes(history, point.id, start, end)
    reasons = _changes(history, why.id, start, end) if why else None
    state, reason = await anext(states, None), await anext(reasons, None) if reasons else None
    now: _Change | None = None
    text = ""
    while state or reason:
        at = min(each[0] for each in (state, reason) if each)
        if reason and reasons and why and reason[0] == at:
            text, reason = _words(why, *reason[1:]), await anext(reasons, None)
        if state and state[0] == at:
            now, state = state, await anext(states, None)
        if now:
            stands = now[2] < BAD and now[1] != machine.Production.producing
            yield at, now[1], now[2], text * stands


async def bands(history: History, point: Point, start: float, end: float) -> AsyncIterator[Band]:
    """In order. `end` must not lie in the future."""
    if start >= end:
        return
    last: Band | None = None
    async for at, value, status, reason in _with_reasons(history, point, start, end):
        band = Band(at, end, value, status_name(status), _words(point, value, status), reason)
        if last is None or last[2:] != band[2:]:
            if last and at > last.start:
                yield last._replace(end=at)
            last = band
    if last:
        yield last


async def bands_view(
    history: History, point: Point, start: float, end: float, *, open_end: bool
) -> Json:
    """Unless the end is `open_end`, nothing is known after the last change."""
    tones = _TONES if point.path == machine.PRODUCTION.path else {}
    shown: list[Json] = []
    async for band in bands(history, point, start, end):
        if len(shown) == BANDS_SHOWN:
            return {"bands": shown, "cut": True}
        tone = ("good" if band.value else "plain") if isinstance(band.value, bool) else None
        view = band._asdict() | {"tone": tones.get(band.value, tone)}
        shown.append(view | {"value": None if band.value is None else str(band.value)})
    return {"bands": shown if open_end else shown[:-1], "cut": False}
