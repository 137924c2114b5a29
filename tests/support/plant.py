"""Running the model and the links in a test, without any output."""

import asyncio
import inspect
import textwrap
import time
from contextlib import asynccontextmanager

from opcua_bridge.model import Caller, Role
from opcua_bridge.runtime.config import load_config
from opcua_bridge.runtime.core import open_core

OBSERVER = Caller("test-observer", Role.observer, "test")
OPERATOR = Caller("test-operator", Role.operator, "test")
ENGINEER = Caller("test-engineer", Role.engineer, "test")


def write_config(directory, text):
    path = directory / "bridge.yaml"
    path.write_text(textwrap.dedent(text), encoding="utf-8")
    return path


@asynccontextmanager
async def running_core(directory, text=""):
    """Yields the Core for this config; without one, an empty plant with a real store."""
    config = load_config(write_config(directory, text or "links: {}"))
    async with open_core(config) as core:
        await core.links.apply(config.links)
        yield core


async def eventually(condition, timeout=20):
    """Wait until `condition` (plain or async) gives something true, and return that."""
    end = time.monotonic() + timeout
    while True:
        result = condition()
        if inspect.isawaitable(result):
            result = await result
        if result:
            return result
        if time.monotonic() > end:
            raise AssertionError(f"never true: {inspect.getsource(condition).strip()}")
        await asyncio.sleep(0.02)
