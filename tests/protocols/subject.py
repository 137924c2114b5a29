"""What the contract suite needs of each protocol: `subject` in its folder's `subject.py`.

That is an async context manager. It takes a directory and yields a Subject, whose link has one
writable device named `d` that is polled without a pause.
"""

import asyncio
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass

from euromap.link import serve_tcp

LATENCY = 0.02


@dataclass
class Subject:
    link: dict
    polled: str
    """The path of a value that is polled."""
    setting: str
    """The path of a point that takes the whole numbers 10 to 99."""
    taken: object
    """Async: the values that the device has taken there, in order."""
    network: object
    """With the async methods `unplug`, `plug` and `wedge`."""
    controls: object = None
    """For a machine: the ControlProduction commands that it has taken."""
    polls_take_turns: bool = True
    """False if the device sends its values unasked, so that they need no time on the link."""


class Network:
    """A slow way to a simulator's TCP handler."""

    def __init__(self, port):
        self.port, self.plugged, self.generation = port, True, 0

    async def unplug(self):
        self.plugged = False

    async def plug(self):
        self.plugged = True

    async def wedge(self):
        """The open connections stay, but pass no more bytes. A new one works."""
        self.generation += 1

    async def handle(self, reader, writer):
        generation = self.generation

        async def copy(source, target):
            with closing(target):
                while data := await source.read(65536):
                    await asyncio.sleep(LATENCY / 2)
                    if self.plugged and generation == self.generation:
                        target.write(data)

        answers, requests = await asyncio.open_connection("127.0.0.1", self.port)
        await asyncio.gather(copy(reader, requests), copy(answers, writer))


@asynccontextmanager
async def behind_network(handler):
    """Yields the Network and its URL."""
    async with await serve_tcp(handler) as device:
        network = Network(int(device.url.rpartition(":")[2]))
        async with await serve_tcp(network.handle) as host:
            yield network, host.url
