"""The soak's devices behind device servers: banners, idle timeouts, dial-in, silence, strangers."""

import asyncio
from contextlib import closing

from tests.soak.plant import Line, Machine, outage
from tests.support.device_server import SER2NET, DeviceServer
from tests.support.ports import free_port

PEER, STRANGER = "127.0.0.2", "127.0.0.3"


class BehindServer:
    """Takes the place of a `Port`. Its idle timeout is shorter than the poll interval."""

    def __init__(self, handle, dials):
        self.server = DeviceServer(
            lambda *streams: self.handle(*streams), banner=[SER2NET], idle=0.7
        )
        self.handle, self.dials, self.port = handle, dials, free_port()

    async def open(self):
        server = self.server
        self.serving = server.dialling(self.port, PEER, 0.05) if self.dials else server.listening()
        return await self.serving.__aenter__()

    async def close(self):
        await self.serving.__aexit__(None, None, None)

    async def vanish(self, devices, seconds):
        """Without `seconds`, the connection is cut. With them, the server hangs for so long."""
        self.server.cut()
        if seconds:
            handle, self.handle = self.handle, lambda reader, writer: reader.read()
            await outage(devices, seconds)
            self.handle = handle
            self.server.cut()

    async def wedge(self, random, seconds):
        self.server.wedge()
        await asyncio.sleep(seconds)

    async def dial_as_stranger(self, random, seconds):
        """Returns what the bridge sent to it."""
        reader, writer = await asyncio.open_connection(
            "127.0.0.1", self.port, local_addr=(STRANGER, 0)
        )
        with closing(writer):
            return await reader.read(100)

    @property
    def faults(self):
        return [self.wedge, self.wedge, *[self.dial_as_stranger] * self.dials]


def behind_device_servers(seed):
    """A machine whose server dials in, and a line whose server is dialled."""
    machine, line = Machine("imm-dials", 3, 3_100_000_000), Line("bus3", seed)
    machine.port = BehindServer(machine.simulator.handle, dials=True)
    line.port = BehindServer(line.simulator.handle, dials=False)
    machine.network_faults = machine.port.faults
    for device in line.devices:
        device.network_faults = line.port.faults
    return machine, line


async def open_networks(stack, seed):
    """As `open_plant`."""
    machine, line = behind_device_servers(seed)
    links = {machine.name: await machine.open(stack), "bus3": await line.open(stack)}
    return [machine, *line.devices], links
