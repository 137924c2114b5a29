"""The bridge as a process: signals, the health socket, and one bridge a state directory."""

import asyncio
import gc
import logging
import signal
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, closing

from opcua_bridge.model.faults import current_faults, current_warnings
from opcua_bridge.model.text import printable
from opcua_bridge.runtime import early, health
from opcua_bridge.runtime.bridge import Bridge, open_bridge
from opcua_bridge.runtime.capacity import allow_many_files, file_warnings
from opcua_bridge.runtime.claim import Claim
from opcua_bridge.runtime.config import Config
from opcua_bridge.runtime.core import background

log = logging.getLogger(__name__)

_COLLECT_AFTER = 10_000
"""More objects than a group of polls holds at once. With Python's 700, those would set off
collections that find nothing, and each hundredth would stall the loop to visit every object."""


@asynccontextmanager
async def bridge_process(config: Config) -> AsyncIterator[Bridge]:
    allow_many_files()
    for shortage in file_warnings(config):
        log.warning("%s", shortage)
    with closing(Claim(config.state)) as claim:
        # The start allocates much and frees little: collecting meanwhile, or ever again among
        # what it made, would only cost time.
        gc.disable()
        async with open_bridge(config) as bridge:
            gc.collect()
            gc.freeze()
            gc.set_threshold(_COLLECT_AFTER)
            gc.enable()

            def answer(_: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
                stalled = [link.name for link in bridge.core.plant.links.values() if link.stalled]
                verdict = f"stalled: {', '.join(stalled)}" if stalled else health.HEALTHY
                plant = bridge.core.plant
                faults = [*current_faults(plant).items(), *current_warnings(plant).items()]
                detail = [printable(f"{part}: {cause}") for part, cause in faults]
                writer.write("\n".join([verdict, *detail]).encode())
                writer.close()

            await claim.listen(answer)
            try:
                async with background(claim.follow(answer)):
                    yield bridge
            finally:
                claim.stop_listening()


async def serve(
    opening: AbstractAsyncContextManager[Bridge],
    reload: Callable[[Bridge], Awaitable[object]] | None = None,
) -> None:
    """Run the bridge until SIGINT or SIGTERM. SIGHUP calls `reload`, or stops if there is none."""
    loop = asyncio.get_running_loop()
    signalled = asyncio.Event()
    stopping = False

    def on_signal(stop: bool) -> None:
        nonlocal stopping
        stopping |= stop
        signalled.set()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        loop.add_signal_handler(number, on_signal, number != signal.SIGHUP or reload is None)
    if early.hung_up():
        on_signal(reload is None)
    async with opening as bridge:
        while await signalled.wait() and not stopping and reload:
            signalled.clear()
            await reload(bridge)
        log.info("stopping")
