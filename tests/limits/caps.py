"""The caps under which the product runs here, and a limit as the row of a table."""

import asyncio
import re
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import pytest

from tests.support.process import COMMAND

KIB, MIB = 2**10, 2**20
BRIDGE_MEMORY = 512 * MIB
COMMAND_MEMORY = 256 * MIB
CPU_SECONDS = 300
SECONDS = 90
"""For one try. It ends what hangs, and measures no speed."""
GOOD = "Good"


def capped(memory, command=COMMAND):
    """The kernel holds the process, and each child, to this much heap and stacks, and ends it
    after CPU_SECONDS."""
    caps = f"ulimit -d {memory // KIB} && ulimit -t {CPU_SECONDS}"
    return ("sh", "-c", f'{caps} && exec "$@"', "sh", *command)


async def run(*arguments, stdin="", directory=None):
    """GOOD, or the message with which the command refuses."""
    process = await asyncio.create_subprocess_exec(
        *capped(COMMAND_MEMORY),
        *map(str, arguments),
        cwd=directory,
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.DEVNULL,
        stderr=asyncio.subprocess.PIPE,
    )
    try:
        async with asyncio.timeout(SECONDS):
            said = (await process.communicate(stdin.encode()))[1].decode()
    finally:
        with suppress(ProcessLookupError):
            process.kill()
    assert process.returncode in (0, 2), said
    assert "Traceback" not in said, said
    return said if process.returncode else GOOD


class Limit(NamedTuple):
    name: str
    edge: int
    attempt: Callable
    """Takes the test's place and an amount. Gives GOOD, or what the product says against it."""
    refusal: str
    """A pattern."""
    step: int = 1
    """From the edge to what is past it."""

    async def check(self, place, record_property):
        async with asyncio.timeout(SECONDS):
            said = await self.attempt(place, self.edge)
        assert said == GOOD, f"{self.name}, at the edge: {said}"
        began = time.monotonic()
        async with asyncio.timeout(SECONDS):
            said = await self.attempt(place, self.edge + self.step)
        record_property(f"{self.name}: seconds", round(time.monotonic() - began, 3))
        assert re.search(self.refusal, said), f"{self.name}, past the edge: {said}"


def each_of(limits):
    return pytest.mark.parametrize("limit", limits, ids=lambda limit: limit.name)
