"""The last shot of each channel of an amplifier."""

import asyncio
import math
import zlib
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from typing import cast

from aiohttp import web

from opcua_bridge.model import Device, Kind, Point, Quality
from opcua_bridge.model.kinds.amplifier import CURVE, PEAK, PERIOD, by_channel
from opcua_bridge.web.api.views import Json, plain, reading
from opcua_bridge.web.http.exchange import Form, answer, find_device, read_query
from opcua_bridge.web.http.spreadsheet import Rows, send_csv, timestamp

routes = web.RouteTableDef()

STRETCHES = 800
"""A longer curve is drawn as the lowest and highest sample of each of so many stretches."""


@dataclass(frozen=True)
class Shot:
    channel: str
    unit: str
    quality: Quality
    peak: Point
    samples: Sequence[float]
    period: float
    start: float | None


class _Curves(Form):
    device: str
    known: str = ""
    """The version that the page has."""


def last_shots(device: Device) -> list[Shot]:
    curves = by_channel(device, CURVE) if device.kind is Kind.amplifier else {}
    peaks, periods = (by_channel(device, each) if curves else {} for each in (PEAK, PERIOD))
    return [_shot(n, curve, peaks[n], periods[n].value) for n, curve in curves.items()]


def _shot(channel: int, curve: Point, peak: Point, period: object) -> Shot:
    return Shot(
        f"{channel:02}",
        curve.spec.unit,
        curve.quality,
        peak,
        cast("Sequence[float]", curve.value or ()),
        period if isinstance(period, float) else 0.0,
        curve.source_time if curve.value else None,
    )


def thin(samples: Sequence[float], stretches: int) -> list[int]:
    """The indexes to draw: no peak is lost, nor a stretch with an invalid sample (NaN)."""
    width = math.ceil(len(samples) / stretches)
    if width <= 2:
        return list(range(len(samples)))
    kept = []
    for first in range(0, len(samples), width):
        part = samples[first : first + width]
        valid = [index for index, sample in enumerate(part) if not math.isnan(sample)]
        picked = {min(set(range(len(part))).difference(valid))} if len(valid) < len(part) else set()
        if valid:
            picked |= {min(valid, key=part.__getitem__), max(valid, key=part.__getitem__)}
        kept += [first + index for index in sorted(picked)]
    return kept


def _line(shot: Shot) -> list[list[float | None]]:
    kept = thin(shot.samples, STRETCHES)
    return [[round(index * shot.period, 6), plain(shot.samples[index])] for index in kept]


def _view(shot: Shot) -> Json:
    return {
        "label": f"Channel {shot.channel}",
        "unit": shot.unit,
        "quality": shot.quality.name,
        "peak": reading(shot.peak),
        "start": shot.start,
    }


@routes.get("/api/curves")
async def curves(request: web.Request) -> web.Response:
    form = read_query(request, _Curves)
    shots = last_shots(find_device(request, form.device))
    version = f"{zlib.crc32(repr([(shot.start, shot.quality) for shot in shots]).encode()):x}"
    if version == form.known:
        return answer({"version": version})
    channels = list(map(_view, shots))
    for channel, shot in zip(channels, shots, strict=True):
        channel["points"] = await asyncio.to_thread(_line, shot)
    return answer({"version": version, "channels": channels})


@routes.get("/api/curves.csv", allow_head=False)
async def export(request: web.Request) -> web.StreamResponse:
    device = find_device(request, read_query(request, _Curves).device)

    async def pages() -> AsyncIterator[Rows]:
        for shot in last_shots(device):
            start, tail = timestamp(shot.start or 0), [shot.unit, shot.quality.name]
            yield (
                [shot.channel, start, round(index * shot.period, 6), plain(sample), *tail]
                for index, sample in enumerate(shot.samples)
            )

    headings = ["channel", "start", "seconds", "value", "unit", "status"]
    return await send_csv(request, f"{device.name}-shot.csv", headings, pages())
