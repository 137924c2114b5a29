"""A history on a plant that the test fills by hand, under a clock that the test turns."""

import math
from datetime import UTC, datetime

from opcua_bridge.config.history import HistoryConfig
from opcua_bridge.model import DataType, Plant, PointSpec
from opcua_bridge.store.history import History
from tests.server.rig import Trail

T0 = 1_700_000_000.0
DOUBLE = PointSpec(DataType.Double)


def at(seconds):
    return datetime.fromtimestamp(T0 + seconds, UTC)


class Clock:
    def __init__(self):
        self.uptime = 0.0
        self.offset = T0

    def time(self):
        return self.uptime + self.offset

    def monotonic(self):
        return self.uptime


class Recording:
    """Nothing is written until `flush`. Times are seconds after T0."""

    def __init__(self, directory, clock, plant=None, **config):
        self.clock = clock
        self.plant = plant or Plant(Trail())
        self.device = self.plant.add_device("tcu1", "bus", "euromap17")
        self.history = History(HistoryConfig(**config), directory, self.plant)
        self.plant.watch(self.history)
        self.flush = self.history.flush

    def set(self, value, path="PV", spec=DOUBLE, **more):
        point = self.device.points.get(path) or self.device.add_point(path, spec)
        point.set(value, self.clock.time(), **more)
        return point

    async def play(self, changes, path="PV"):
        """`changes` maps the clock's uptime to a value."""
        for self.clock.uptime, value in changes.items():
            self.set(value, path)
            await self.flush()

    async def wait(self, seconds):
        self.clock.uptime += seconds
        await self.flush()

    async def rows(self, path="PV", **options):
        samples = await self.history.read(f"tcu1.{path}", -math.inf, math.inf, 10_000, **options)
        return [(round(time - T0, 3), value, status) for time, value, status in samples]

    async def values(self, path="PV"):
        return [value for _, value, _ in await self.rows(path)]
