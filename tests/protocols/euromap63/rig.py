"""A simulated machine in a directory, and a bridge without outputs that can be restarted."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import yaml

from euromap.e63 import Quirks, SimulatedMachine, Simulator
from opcua_bridge.model import EventKind, Quality, Watcher, execute, write
from opcua_bridge.runtime.config import load_config
from opcua_bridge.runtime.core import open_core
from tests.support.plant import ENGINEER, eventually, write_config


class Rig(Watcher):
    """The machine makes a shot only when the test calls `machine.shoot()`."""

    def __init__(self, directory, producing=False, **quirks):
        self.directory = directory
        self.share = directory / "share"
        self.share.mkdir()
        self.machine = SimulatedMachine(producing=producing, cycle_time=1e9)
        self.simulator = Simulator(self.machine, self.share, Quirks(**quirks))
        self.paused = False
        self.cycles, self.events = [], []
        self.link = {"protocol": "euromap63", "url": self.share.as_uri(), "timeout": 3}
        self._stack = AsyncExitStack()

    def cycle_finished(self, device, cycle):
        self.cycles.append(cycle)

    def event_raised(self, event):
        self.events.append(event)

    async def run_machine(self):
        while True:
            with suppress(OSError):
                if not self.paused:
                    self.simulator.step()
            await asyncio.sleep(0.05)

    async def start(self, online=True, name="imm", **settings):
        link = self.link | {"devices": {name: {"poll": 1, "writable": True} | settings}}
        config = load_config(write_config(self.directory, yaml.safe_dump({"links": {"l": link}})))
        self.core = await self._stack.enter_async_context(open_core(config))
        self.core.plant.watch(self)
        await self.core.links.apply(config.links)
        self.device = self.core.plant.devices[name]
        if online:
            await self.online()

    async def stop(self):
        await self._stack.aclose()

    async def online(self):
        await eventually(lambda: self.device.online and self.good("Status.Production"), 60)

    def point(self, path):
        return self.device.points[path]

    def good(self, path):
        return path in self.device.points and self.point(path).quality is Quality.Good

    async def shows(self, path, value):
        await eventually(lambda: self.good(path) and self.point(path).value == value, 40)

    @property
    def error(self):
        return self.point("Diagnostics.LastError").value

    def write(self, token, value, timeout=10):
        return write(self.point(f"Variables.{token}"), value, ENGINEER, timeout)

    def call(self, path, *inputs, timeout=10):
        return execute(self.device.commands[path], inputs, ENGINEER, timeout)

    async def transfer(self, direction, name="set"):
        """The transfer's error, which is empty if it worked."""
        outcome = await self.call(f"DataSets.Start{direction}", name)
        if outcome.quality.is_bad:
            return outcome.message
        await eventually(lambda: self.point("DataSets.State").value != "Running", 60)
        return self.point("DataSets.Error").value

    def shoot(self, shots=1):
        for _ in range(shots):
            self.machine.shoot()

    async def counted(self, last):
        """Wait for the shot with this counter. Returns the counter of each cycle."""
        await eventually(lambda: self.cycles and self.cycles[-1].counter == last, 60)
        await asyncio.sleep(2)
        return [cycle.counter for cycle in self.cycles]

    def sent(self, word):
        return [command for command in self.simulator.commands if command[0] == word]

    def files(self, pattern="*"):
        return sorted(path.name for path in self.share.glob(pattern))

    def changes(self):
        return [event for event in self.events if event.kind is EventKind.ParameterChange]


@asynccontextmanager
async def running_rig(directory, **options):
    rig = Rig(directory, **options)
    task = asyncio.create_task(rig.run_machine())
    try:
        yield rig
    finally:
        await rig.stop()
        task.cancel()
