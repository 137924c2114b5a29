"""A child process of ours, from the parent's side."""

import asyncio
import os
import pickle
import signal
import sys
from contextlib import suppress
from typing import Self

from euromap.e75 import pipe

_EXIT_SECONDS = 2.0


class Child:
    def __init__(self, process: asyncio.subprocess.Process) -> None:
        assert process.stdin and process.stdout
        self.pid = process.pid
        self._process = process
        self._input = process.stdin
        self._output = process.stdout

    @classmethod
    async def start(cls, module: str) -> Self:
        # -P keeps the working directory off the path of a process that may have capabilities.
        # In a session of its own it gets no Ctrl-C: it ends when we close its input, or die.
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", module),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            start_new_session=True,
        )
        return cls(process)

    def send(self, message: object) -> None:
        if not self._input.is_closing():
            self._input.write(pipe.encode(message))

    async def receive(self) -> object:
        """Raises EOFError when the child has gone."""
        (size,) = pipe.LENGTH.unpack(await self._output.readexactly(pipe.LENGTH.size))
        return pickle.loads(await self._output.readexactly(size))

    def kill(self) -> None:
        # Process.kill would reap a child that has just died, behind the back of asyncio.
        if self._process.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)

    async def stop(self) -> str:
        """End it, by force if need be, and say how it ended. Nobody may be receiving."""
        self._input.close()
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(_EXIT_SECONDS):
                    await self._output.read()
                    await self._process.wait()
        finally:
            self.kill()
        await self._output.read()
        code = await self._process.wait()
        return f"signal {-code}, {signal.strsignal(-code)}" if code < 0 else f"exit status {code}"
