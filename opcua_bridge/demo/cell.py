"""The whole cell."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from opcua_bridge.demo import e15, e17, e75


@asynccontextmanager
async def cell_links(directory: Path) -> AsyncIterator[dict[str, dict[str, object]]]:
    """Start the simulators, and yield the config's `links` for them."""
    async with AsyncExitStack() as stack:
        links: dict[str, dict[str, object]] = {}
        for protocol in (e15, e17, e75):
            links |= await stack.enter_async_context(protocol.links(directory))
        yield links
