"""The history of a computed value, worked out from its inputs' history when a client asks.

Nothing more is recorded, and the value has a history for as long as its inputs do.
"""

import math

from opcua_bridge.model import Point, Quality
from opcua_bridge.server.address_space.sources import Cell, Derived
from opcua_bridge.store.history import History, Sample

_MICROSECOND = 1e-6


class ComputedHistory:
    """It is read as History is. There is an entry wherever an input has one."""

    def __init__(self, history: History, source: Derived) -> None:
        self._history = history
        self._source = source

    async def read(
        self, point_id: str, start: float, end: float, limit: int = 1000, *, backward: bool = False
    ) -> list[Sample]:
        inputs = self._source.inputs
        points = [each for each in inputs if isinstance(each, Point)]
        changes = {
            point: await self._history.read(point.id, start, end, limit, backward=backward)
            for point in points
        }
        every = {sample.time for samples in changes.values() for sample in samples}
        times = sorted(sorted(every, reverse=backward)[:limit])
        if not times:
            return []
        cells = {point: await self._in_force(point, times[0]) for point in points}
        replay = self._source.over([cells[it] if isinstance(it, Point) else it for it in inputs])
        by_time = {point: {it.time: it for it in samples} for point, samples in changes.items()}
        found = []
        for time in times:
            for point, cell in cells.items():
                if sample := by_time[point].get(time):
                    cell.value, cell.quality = sample.value, sample.status
            found.append(Sample(time, *replay.evaluate()))
        return found[::-1] if backward else found

    async def _in_force(self, point: Point, time: float) -> Cell:
        before = await self._history.read(
            point.id, -math.inf, time - _MICROSECOND, 1, backward=True
        )
        return Cell(before[0].value, before[0].status) if before else Cell(None, Quality.BadNoData)
