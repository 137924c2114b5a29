"""`opcua-bridge` as a process of its own."""

import asyncio
import re
import sys
from contextlib import asynccontextmanager, suppress

from tests.support.plant import eventually

COMMAND = (sys.executable, "-m", "opcua_bridge")


class Started:
    def __init__(self, process):
        self.process = process
        self.output = ""
        """Both stdout and stderr."""
        self.reading = asyncio.create_task(self._read())

    async def _read(self):
        while data := await self.process.stdout.read(65536):
            self.output += data.decode(errors="replace")

    async def says(self, pattern, timeout=90):
        with suppress(AssertionError):
            await eventually(
                lambda: re.search(pattern, self.output) or self.reading.done(), timeout
            )
        match = re.search(pattern, self.output)
        assert match, f"never said {pattern!r}:\n{self.output}"
        return match

    async def server_url(self):
        return (await self.says(r"(opc\.tcp://\S+)\s"))[1]

    async def stop(self):
        """The exit status after SIGTERM."""
        with suppress(ProcessLookupError):
            self.process.terminate()
        return await asyncio.wait_for(self.process.wait(), 30)


@asynccontextmanager
async def started(*arguments, command=COMMAND, **options):
    process = await asyncio.create_subprocess_exec(
        *command,
        *map(str, arguments),
        stdin=asyncio.subprocess.DEVNULL,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
        **options,
    )
    running = Started(process)
    try:
        yield running
    finally:
        try:
            await running.stop()
        finally:
            with suppress(ProcessLookupError):
                process.kill()
            running.reading.cancel()


async def finished(*arguments, command=COMMAND, **options):
    """The exit status, stdout and stderr of a command that ends by itself."""
    process = await asyncio.create_subprocess_exec(
        *command,
        *map(str, arguments),
        stdin=asyncio.subprocess.DEVNULL,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        **options,
    )
    out, err = await process.communicate()
    return process.returncode, out.decode(), err.decode()
