"""A simulated line with a master or a mirror on it."""

from contextlib import asynccontextmanager
from dataclasses import dataclass

import yaml

from euromap.e17 import Master, Timing
from euromap.e17.frames import Block, BlockEnquiry, Enquiry, Values
from euromap.link import LineSettings, Link, serve_pty, serve_tcp
from opcua_bridge.model import Quality, Watcher, execute, write
from tests.support.plant import ENGINEER, OPERATOR, eventually, running_core

SHORT = 0.08
"""A time-out for the tests that wait for some."""


async def serve(handler, transport="tcp", directory=None):
    if transport == "pty":
        return await serve_pty(handler, directory and directory / "adapter")
    return await serve_tcp(handler)


@asynccontextmanager
async def mastering(handler, transport="tcp", timeout=0.4, echo="auto", baud=9600, **timing):
    async with (
        await serve(handler, transport) as host,
        Link(host.url, LineSettings(baud, "none", echo)) as link,
    ):
        yield Master(link, Timing(timeout, **{"busy_delay": 0.01} | timing))


def config(url, devices, **link):
    """A device is `writable` and polled often, unless it says otherwise."""
    devices = {name: {"writable": True, "poll": 0.05} | keys for name, keys in devices.items()}
    keys = {"protocol": "euromap17", "url": url, "parity": "none", "probe": 0.1, "devices": devices}
    return yaml.safe_dump({"links": {"bus": keys | link}}, sort_keys=False)


class Events(Watcher):
    def __init__(self):
        self.all = []

    def event_raised(self, event):
        self.all.append(event)

    def of(self, kind):
        return [event for event in self.all if event.kind is kind]


@dataclass
class Rig:
    core: object
    host: object = None
    line: object = None

    def __post_init__(self):
        self.plant = self.core.plant
        self.events = Events()
        self.plant.watch(self.events)

    def __getitem__(self, id_):
        return self.plant.point(id_)

    def paths(self, device, prefix):
        return {path for path in self.plant.devices[device].points if path.startswith(prefix)}

    async def good(self, id_, *value):
        """Wait until the point is Good, with the value if one is given."""
        await self.turns(id_, Quality.Good, *value)
        return self[id_]

    async def turns(self, id_, quality, *value):
        def reached():
            point = self[id_]
            return point and point.quality is quality and value in ((), (point.value,))

        try:
            await eventually(reached)
        except AssertionError:
            point = self[id_]
            raise AssertionError(f"{id_} is {point and (point.quality, point.value)}") from None

    async def write(self, id_, value, caller=OPERATOR, **options):
        return (await write(self[id_], value, caller, **options)).quality

    async def call(self, id_, *inputs, caller=ENGINEER):
        return await execute(self.plant.command(id_), inputs, caller)

    async def transfer(self, id_, *inputs):
        """Start a transfer and wait for its end. Returns its error."""
        outcome = await self.call(id_, *inputs)
        assert outcome.quality is Quality.Good, outcome
        return await self.transferred(id_.partition(".")[0])

    async def transferred(self, device):
        await eventually(lambda: self[f"{device}.DataSets.State"].value != "Running")
        return self[f"{device}.DataSets.Error"].value


@asynccontextmanager
async def mirroring(directory, simulator, devices, transport="tcp", **link):
    async with (
        await serve(simulator.handle, transport, directory) as host,
        running_core(directory, config(host.url, devices, **link)) as core,
    ):
        yield Rig(core, host, simulator)


def heard(simulator, kind, mnemonic=None):
    return [
        message
        for _, message in simulator.heard
        if isinstance(message, kind) and mnemonic in (None, message.header.mnemonic)
    ]


def reads(simulator, mnemonic=None):
    return heard(simulator, Enquiry, mnemonic)


def uploads(simulator, mnemonic=None):
    return heard(simulator, BlockEnquiry, mnemonic)


def writes(simulator, mnemonic=None):
    """The fields of each write that was on the wire."""
    return ["".join(message.fields) for message in heard(simulator, Values, mnemonic)]


def blocks(simulator):
    return heard(simulator, Block)
