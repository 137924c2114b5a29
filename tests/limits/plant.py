"""The simulators, which run in the test's process or beside it, and not under the cap."""

from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from types import SimpleNamespace

import yaml

from euromap import e15, e75
from euromap.e17 import Form
from euromap.e17 import simulator as e17
from euromap.link import serve_tcp
from tests.support.plant import eventually

WITNESS = "tcu1.Parameters.PV"
"""It is Good for as long as the bridge polls and serves."""
MACHINES = [f"imm{number}" for number in range(1, 10)]
ALARMED = [f"hotrunner{number}" for number in range(1, 4)]
"""Each bit of each zone's status word is an alarm."""
ZONES = range(1, 8)
TCP = "tcp://127.0.0.1:1"
LINKS = {
    "e15": {"protocol": "euromap15", "url": TCP, "framing": "length16"},
    "bitbus": {"protocol": "euromap15", "url": TCP, "framing": "bitbus"},
    "e17": {"protocol": "euromap17", "url": TCP},
    "e75": {"protocol": "euromap75", "url": "powerlink://127.0.0.1:1", "cycle": 0.05},
    "fast": {"protocol": "euromap75", "url": "powerlink://127.0.0.1:1", "cycle": 0.001},
}
"""For `check`, which opens none of them."""


class Hall:
    """Machines behind one port, which can hold their answers back."""

    def __init__(self, machines):
        self.machines = machines
        self._held = None

    async def handle(self, reader, writer):
        write = writer.write

        def write_or_hold(data):
            if self._held is None:
                write(data)
            else:
                self._held.append(partial(write, data))

        writer.write = write_or_hold
        await e15.Simulator(self.machines, "length16").handle(reader, writer)

    @asynccontextmanager
    async def busy(self):
        """Every machine owes the bridge the answer to a poll."""
        held = self._held = []
        try:
            await eventually(lambda: len(held) == len(self.machines))
            yield
        finally:
            self._held = None
            for write in held:
                write()


@asynccontextmanager
async def line_and_hall(directory, machines=MACHINES, alarmed=ALARMED):
    """Yields the devices by name, with the config's `links` for them."""
    moulding = {name: e15.SimulatedMachine(at) for at, name in enumerate(machines, 1)}
    hall = Hall(moulding.values())
    line = {"tcu1": e17.TemperatureController(10), "robot1": e17.HandlingDevice(30)}
    for address, name in enumerate(alarmed, 11):
        words = {("SW", zone): e17.Register(0, Form.word) for zone in ZONES}
        line[name] = e17.Slave(address, 101, words, channels=ZONES)
    bits = {number: {"name": f"Fault{number}", "error": True} for number in range(32)}
    profile = {"parameters": {"SW": {"bits": bits}}}
    (directory / "alarms.yaml").write_text(yaml.safe_dump(profile))

    def entries(devices, **settings):
        common = {"writable": True, "poll": 0.25, **settings}
        return {name: {"address": each.address, **common} for name, each in devices.items()}

    async with (
        await serve_tcp(hall.handle) as hall_host,
        await serve_tcp(e17.Simulator(line.values()).handle) as line_host,
    ):
        links = {
            "hall": {"protocol": "euromap15", "url": hall_host.url, "framing": "length16"},
            "line": {"protocol": "euromap17", "url": line_host.url, "timeout": 5},
        }
        links["hall"]["devices"] = entries(moulding, assumed_layouts=True, change_log=True)
        links["line"]["devices"] = entries(line)
        for name in alarmed:
            links["line"]["devices"][name] |= {"profile": "alarms.yaml", "parameters": "SW"}
        yield SimpleNamespace(links=links, hall=hall, **moulding, **line)


@asynccontextmanager
async def whole_plant(directory):
    """The line and the hall, and an amplifier on each bus that needs no privileges."""
    buses = {"powerlink1": "powerlink://127.0.0.1:0", "varan1": f"varan://{directory}/image"}
    async with line_and_hall(directory) as plant, AsyncExitStack() as stack:
        for name, url in buses.items():
            amplifier = await stack.enter_async_context(e75.Simulator(url, e75.Model(channels=1)))
            setattr(plant, name, amplifier)
            link = {"protocol": "euromap75", "url": amplifier.url, "cycle": 0.1, "timeout": 5}
            plant.links[name] = link | {"devices": {name: {"address": 1, "writable": True}}}
        yield plant
