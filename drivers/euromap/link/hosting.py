"""The device's end of a link: a TCP port or a pty on which a simulator speaks."""

import asyncio
import os
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

Handler = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]]


class Host:
    """A running simulator's port. `url` is what a Link opens to reach it."""

    url: str

    def __init__(self, handler: Handler) -> None:
        self._handler = handler
        self._tasks: set[asyncio.Task[None]] = set()
        self._cleanup = ExitStack()

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        async def converse() -> None:
            with suppress(ConnectionError, asyncio.IncompleteReadError):
                await self._handler(reader, writer)

        task = asyncio.create_task(converse())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        task.add_done_callback(lambda _: writer.close())

    async def cut(self) -> None:
        """Drop every connection, and keep listening."""
        tasks = list(self._tasks)
        for task in tasks:
            task.cancel()
        if tasks:
            await asyncio.wait(tasks)

    async def close(self) -> None:
        """Drop every connection, and stop listening."""
        self._cleanup.close()
        await self.cut()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


async def serve_tcp(handler: Handler, host: str = "127.0.0.1", port: int = 0) -> Host:
    """Run `handler` for each connection. Port 0 takes a free one."""
    served = Host(handler)
    server = await asyncio.start_server(served._accept, host, port)
    served._cleanup.callback(server.close)
    name = f"[{host}]" if ":" in host else host
    served.url = f"tcp://{name}:{server.sockets[0].getsockname()[1]}"
    return served


async def serve_pty(handler: Handler, path: Path | None = None) -> Host:
    """Run `handler` on a new pty, which needs `parity: none`.

    `path` becomes a symbolic link to it, as in /dev/serial/by-id: closing the host and serving
    the same path again is an adapter replugged.
    """
    import tty  # not on every platform

    served = Host(handler)
    ours, theirs = os.openpty()
    # Held open, so that our end does not read as hung up while no master has the port.
    served._cleanup.callback(os.close, theirs)
    tty.setraw(theirs)
    served.url = os.ttyname(theirs)
    loop = asyncio.get_running_loop()
    reader = asyncio.StreamReader()
    reading, _ = await loop.connect_read_pipe(
        lambda: asyncio.StreamReaderProtocol(reader), os.fdopen(ours, "rb", 0)
    )
    served._cleanup.callback(reading.close)
    writing, protocol = await loop.connect_write_pipe(
        lambda: asyncio.StreamReaderProtocol(asyncio.StreamReader()),
        os.fdopen(os.dup(ours), "wb", 0),
    )
    served._accept(reader, asyncio.StreamWriter(writing, protocol, None, loop))
    if path is not None:
        if path.is_symlink():
            path.unlink()
        path.symlink_to(served.url)
        served._cleanup.callback(path.unlink, missing_ok=True)
        served.url = str(path.absolute())
    return served
