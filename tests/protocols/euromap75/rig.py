"""Simulated amplifiers behind the real worker and mirror."""

import math
from contextlib import AsyncExitStack, asynccontextmanager

import psutil
import yaml

from euromap.e75 import Model, Simulator
from opcua_bridge.model import Quality, Watcher, execute, write
from tests.support.plant import ENGINEER, eventually, running_core
from tests.support.tools import missing

BUSES = ("ethercat", "powerlink", "varan")
PLAIN = Model(channels=2, shot_seconds=3600)
"""At rest for as long as any test takes."""
COUNTING = Model(channels=2, counting=True)


@asynccontextmanager
async def simulated(directory, bus, *models, **options):
    url = {"powerlink": "powerlink://127.0.0.1:0", "varan": f"varan://{directory}/image"}
    async with AsyncExitStack() as stack:
        try:
            simulator = Simulator(url.get(bus, "ethercat://"), *(models or [PLAIN]), **options)
            await stack.enter_async_context(simulator)
        except OSError as error:
            if bus != "ethercat":
                raise
            missing(f"user namespaces and veth pairs ({error})")
        yield simulator


def config(url, devices=None, link=None, **device):
    """A slow cycle and a long time-out, so that a loaded machine changes nothing."""
    devices = devices or {"amp1": {"address": 1, "writable": True} | device}
    settings = {"protocol": "euromap75", "url": url, "cycle": 0.01, "block": 0.05, "timeout": 3}
    settings |= {"devices": {name: {"poll": 0.1} | keys for name, keys in devices.items()}}
    return yaml.safe_dump({"links": {"cavity": settings | (link or {})}})


def worker():
    """The process that runs the test's one link."""
    children = psutil.Process().children()
    (found,) = [child for child in children if child.cmdline()[-1:] == ["euromap.e75.worker"]]
    return found


class Cell(Watcher):
    """Paths are below amp1, unless they begin with another amplifier's name."""

    def __init__(self, simulator, plant):
        self.simulator = simulator
        self.plant = plant
        self.events = []
        self.changes = {}
        plant.watch(self)

    def event_raised(self, event):
        self.events.append(event)

    def point_changed(self, point):
        self.changes.setdefault(point.id, []).append((point.value, point.quality))

    def _id(self, path):
        return path if path.startswith("amp") else f"amp1.{path}"

    def point(self, path):
        return self.plant.point(self._id(path))

    def history(self, path):
        return self.changes.get(self._id(path), [])

    def blocks(self, path):
        return [value for value, quality in self.history(path) if quality is Quality.Good]

    def samples(self, path):
        return [v for block in self.blocks(path) for v in block[3:] if not math.isnan(v)]

    def good(self, path):
        point = self.point(path)
        assert point.quality is Quality.Good, f"{path} is {point.quality.name}"
        return point.value

    async def shows(self, path, value, quality=Quality.Good):
        def state():
            point = self.point(path)
            return point and (point.value, point.quality)

        try:
            await eventually(lambda: state() == (value, quality))
        except AssertionError:
            error = self.point("Diagnostics.LastError").value
            raise AssertionError(f"{path} is {state()}; last error: {error}") from None

    async def flowing(self, name="amp1"):
        """Wait for two more blocks."""
        path = f"{name}.Channels.01.Samples"
        seen = len(self.blocks(path))
        await eventually(lambda: len(self.blocks(path)) >= seen + 2)

    async def fails_with(self, words, name="amp1"):
        path = f"{name}.Diagnostics.LastError"
        await eventually(lambda: any(words in text for text, _ in self.history(path)))

    async def write(self, path, value, caller=ENGINEER, **options):
        return await write(self.point(path), value, caller, **options)

    async def call(self, path, *inputs, caller=ENGINEER, **options):
        return await execute(self.plant.command(self._id(path)), inputs, caller, **options)


@asynccontextmanager
async def mirrored(directory, simulator, url=None, *, wait=True, **settings):
    async with running_core(directory, config(url or simulator.url, **settings)) as core:
        cell = Cell(simulator, core.plant)
        for name in core.plant.devices if wait else ():
            await cell.flowing(name)
        yield cell


@asynccontextmanager
async def running(directory, bus, *models, **settings):
    async with (
        simulated(directory, bus, *models) as simulator,
        mirrored(directory, simulator, **settings) as cell,
    ):
        yield cell
