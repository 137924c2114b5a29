"""The last shot of each channel of an amplifier."""

import math
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from aiohttp import web

from opcua_bridge.model import Device, Point
from opcua_bridge.web.exchange import Form, answer, find_device, read_query
from opcua_bridge.web.spreadsheet import Rows, send_csv, timestamp
from opcua_bridge.web.views import Json, plain, reading

routes = web.RouteTableDef()

STRETCHES = 600
"""A longer curve is drawn as the lowest and highest sample of each of so many stretches."""
_CURVE = ".Shot.Samples"


@dataclass(frozen=True)
class Shot:
    channel: str
    curve: Point
    peak: Point
    samples: Sequence[float]
    period: float
    start: float | None


class _Curves(Form):
    device: str
    known: str = ""
    """The version that the page has."""


def last_shots(device: Device) -> list[Shot]:
    shots = []
    for path, curve in device.points.items():
        if path.endswith(_CURVE):
            folder = path.rpartition(".")[0]
            peak, period, start = (
                device.points[f"{folder}.{name}"] for name in ("Peak", "Period", "StartTime")
            )
            shots.append(
                Shot(
                    Device.split(path)[1],
                    curve,
                    peak,
                    curve.value if isinstance(curve.value, Sequence) else (),  # type: ignore[arg-type]
                    period.value if isinstance(period.value, float) else 0.0,
                    start.value.timestamp() if isinstance(start.value, datetime) else None,
                )
            )
    return shots


def thin(samples: Sequence[float], stretches: int) -> list[int]:
    """The indexes to draw: no peak is lost, nor a stretch with an invalid sample (NaN)."""
    width = math.ceil(len(samples) / stretches)
    if width <= 2:
        return list(range(len(samples)))
    kept = []
    for first in range(0, len(samples), width):
        part = samples[first : first + width]
        if math.isnan(sum(part)):
            valid = [index for index, sample in enumerate(part) if not math.isnan(sample)]
            gap = next((index for index, sample in enumerate(part) if math.isnan(sample)), 0)
            picked = {gap, max(valid, key=part.__getitem__, default=gap)}
        else:
            picked = {part.index(min(part)), part.index(max(part))}
        kept += [first + index for index in sorted(picked)]
    return kept


def _view(shot: Shot) -> Json:
    kept = thin(shot.samples, STRETCHES)
    return {
        "label": f"Channel {shot.channel}",
        "unit": shot.curve.spec.unit,
        "quality": shot.curve.quality.name,
        "peak": reading(shot.peak),
        "start": shot.start,
        "points": [[round(index * shot.period, 6), plain(shot.samples[index])] for index in kept],
    }


@routes.get("/api/curves")
async def curves(request: web.Request) -> web.Response:
    form = read_query(request, _Curves)
    shots = last_shots(find_device(request, form.device))
    version = f"{hash(tuple((shot.start, shot.curve.quality) for shot in shots)):x}"
    channels = None if version == form.known else list(map(_view, shots))
    return answer({"version": version, "channels": channels})


@routes.get("/api/curves.csv", allow_head=False)
async def export(request: web.Request) -> web.StreamResponse:
    device = find_device(request, read_query(request, _Curves).device)

    async def pages() -> AsyncIterator[Rows]:
        for shot in last_shots(device):
            start, unit = timestamp(shot.start or 0), shot.curve.spec.unit
            yield (
                [shot.channel, start, round(index * shot.period, 6), plain(sample), unit]
                for index, sample in enumerate(shot.samples)
            )

    headings = ["channel", "start", "seconds", "value", "unit"]
    return await send_csv(request, f"{device.name}-shot.csv", headings, pages())
