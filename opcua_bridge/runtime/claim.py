"""A bridge's hold on its state directory: the lock, and the health socket that is named after it.

Both belong to the directory's inode, so they are taken again when another one takes its place.
"""

import asyncio
import logging
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import NoReturn

from opcua_bridge.model import LogOnce
from opcua_bridge.runtime import health
from opcua_bridge.runtime.lock import locked
from opcua_bridge.store import files, watch

log = logging.getLogger(__name__)

Answer = Callable[[asyncio.StreamReader, asyncio.StreamWriter], None]


class Claim:
    def __init__(self, state: Path) -> None:
        """Takes the lock, and blocks. Raises OSError."""
        self._state = state
        self._lock = ExitStack()
        self._locked: tuple[int, int] | None = None
        self._name = ""
        self._server: asyncio.Server | None = None
        self._take_lock()

    def _take_lock(self) -> None:
        path = self._state / files.LOCK_FILE
        if self._locked != files.identity(path) or self._locked == files.MISSING:
            self._lock.close()
            self._locked = None
            self._lock.enter_context(locked(self._state))
            self._locked = files.identity(path)

    async def listen(self, answer: Answer) -> None:
        """Raises OSError."""
        name = await asyncio.to_thread(health.socket_name, self._state)
        if name != self._name:
            server = await asyncio.start_unix_server(answer, f"\0{name}")
            self.stop_listening()
            self._name, self._server = name, server

    async def follow(self, answer: Answer) -> NoReturn:
        log_once = LogOnce(log)
        while True:
            await asyncio.sleep(watch.WATCH_SECONDS)
            try:
                await asyncio.to_thread(self._take_lock)
                await self.listen(answer)
            except OSError as error:
                log_once(logging.ERROR, str(error))
            else:
                log_once.reset()

    def stop_listening(self) -> None:
        if self._server:
            self._server.close()

    def close(self) -> None:
        self._lock.close()
