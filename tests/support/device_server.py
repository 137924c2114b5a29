"""A serial device server in front of a simulator, with the habits of real ones."""

import asyncio
import socket
import time
from contextlib import asynccontextmanager, closing, suppress

from euromap.link import serve_tcp

# As /etc/ser2net.yaml of Debian's ser2net 4.3 has it, with its escapes filled in.
SER2NET = b"\r\nser2net port tcp,20001 device serialdev, /dev/ttyS0 [,19200N81] (Debian GNU/Linux)\r\n\r\n"  # noqa: E501


class DeviceServer:
    def __init__(self, handler, *, banner=(), banner_delay=0.0, idle=None):
        """`banner` is a list of pieces, and each comes after `banner_delay`."""
        self.handler, self.banner, self.banner_delay, self.idle = (
            handler,
            banner,
            banner_delay,
            idle,
        )
        self.connections = self.generation = 0
        self._open = set()
        self.closes_at_request = False
        """Once: the idle time runs out just as the next request comes."""

    def cut(self):
        for writer in self._open:
            writer.close()

    def wedge(self):
        """The open connections stay, but pass no more bytes. A new one works."""
        self.generation += 1

    async def handle(self, reader, writer):
        self.connections += 1
        self._open = {each for each in self._open if not each.is_closing()} | {writer}
        generation, used = self.generation, time.monotonic()
        for piece in self.banner:
            await asyncio.sleep(self.banner_delay)
            writer.write(piece)

        async def copy(source, target):
            nonlocal used
            while data := await source.read(65536):
                if self.closes_at_request and time.monotonic() > used + 1:
                    self.closes_at_request = False
                    return
                used = time.monotonic()
                if generation == self.generation:
                    target.write(data)

        async def until_idle():
            while self.idle is None or time.monotonic() < used + self.idle:
                await asyncio.sleep(0.1)

        ours, theirs = socket.socketpair()
        answers, requests = await asyncio.open_connection(sock=ours)
        line = await asyncio.open_connection(sock=theirs)
        work = self.handler(*line), copy(reader, requests), copy(answers, writer), until_idle()
        tasks = [asyncio.create_task(each) for each in work]
        with closing(writer), closing(requests), closing(line[1]):
            try:
                await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)

    @asynccontextmanager
    async def listening(self):
        """Yields the URL."""
        async with await serve_tcp(self.handle) as host:
            yield host.url

    @asynccontextmanager
    async def dialling(self, port, source="127.0.0.1", pause=0.5):
        """Connects to the bridge again and again. Yields the URL that lets it in."""

        async def dial():
            while True:
                with suppress(OSError):
                    streams = await asyncio.open_connection(
                        "127.0.0.1", port, local_addr=(source, 0)
                    )
                    await self.handle(*streams)
                await asyncio.sleep(pause)

        task = asyncio.create_task(dial())
        try:
            yield f"tcp-listen://127.0.0.1:{port}?peer={source}"
        finally:
            task.cancel()
            await asyncio.wait([task])


@asynccontextmanager
async def one_line(handler):
    """Yields a handler whose connections all lead to the same serial line, as in a real server.

    A simulator takes each connection of its own for a new master.
    """
    ours, theirs = socket.socketpair()
    answers, requests = await asyncio.open_connection(sock=ours)
    line = await asyncio.open_connection(sock=theirs)
    connected = []

    async def answer():
        while data := await answers.read(65536):
            if not connected[0].is_closing():
                connected[0].write(data)

    async def handle(reader, writer):
        connected[:] = [writer]
        while data := await reader.read(65536):
            requests.write(data)

    tasks = [asyncio.create_task(each) for each in (handler(*line), answer())]
    with closing(requests), closing(line[1]):
        try:
            yield handle
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
