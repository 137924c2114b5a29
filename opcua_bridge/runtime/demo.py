"""The simulated cell of the demo."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from opcua_bridge.protocols import PACKAGES, load
from opcua_bridge.protocols.base.protocol import DemoLinks


@asynccontextmanager
async def cell_links(directory: Path) -> AsyncIterator[DemoLinks]:
    """Start the simulators, and yield the config's `links` for them."""
    async with AsyncExitStack() as stack:
        links: DemoLinks = {}
        for name in PACKAGES:
            if demo := load(name).demo:
                links |= await stack.enter_async_context(demo(directory))
        yield links
