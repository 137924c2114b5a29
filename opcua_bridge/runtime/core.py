"""The bridge without its outputs: the store, the plant model and the links."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from typing import Any, NoReturn

from opcua_bridge.access.identity import COPY_FOR_CLIENTS
from opcua_bridge.model import LogOnce, Plant
from opcua_bridge.model.cycle_counting import CycleCounting
from opcua_bridge.protocols.base.config import previous_names
from opcua_bridge.runtime.config import Config
from opcua_bridge.runtime.links import Links
from opcua_bridge.store.alarms import AlarmStore
from opcua_bridge.store.clock import ClockStore
from opcua_bridge.store.files import size_of
from opcua_bridge.store.state import State

log = logging.getLogger(__name__)

_FINISH_SECONDS = 3.0
_RESTART_SECONDS = 0.25


@dataclass(frozen=True)
class Core:
    state: State
    plant: Plant
    links: Links
    alarms: AlarmStore


@asynccontextmanager
async def background(work: Coroutine[Any, Any, Any]) -> AsyncIterator[asyncio.Task[Any]]:
    task = asyncio.create_task(work)
    try:
        yield task
    finally:
        task.cancel()
        await asyncio.wait([task])


async def supervised(name: str, work: Callable[[], Awaitable[NoReturn]]) -> NoReturn:
    """Start `work` again whenever it crashes. The same crash is logged once."""
    log_once = LogOnce(log)
    while True:
        try:
            await work()
        except Exception as error:
            log_once(logging.ERROR, f"a fault in the bridge: {name} restarts", error)
        await asyncio.sleep(_RESTART_SECONDS)


@asynccontextmanager
async def open_core(config: Config) -> AsyncIterator[Core]:
    """No link runs until `links.apply`, so that the outputs can listen first."""
    async with AsyncExitStack() as stack:
        has_run = await asyncio.to_thread(size_of, config.certificates / "own" / COPY_FOR_CLIENTS)
        state = await State.open(config.state, previous_names(config.links), has_run=has_run > 0)
        stack.push_async_callback(state.close)
        plant = Plant(state.audit)
        plant.watch(state.catalog)
        plant.watch(CycleCounting())
        await stack.enter_async_context(background(supervised("the catalog", state.catalog.run)))
        await stack.enter_async_context(background(supervised("the ageing", plant.keep_time)))
        alarms = AlarmStore(state.database, plant)
        plant.watch(alarms)
        state.renamers.insert(0, alarms.rename)
        await stack.enter_async_context(_kept("the alarm store", alarms))
        await stack.enter_async_context(
            _kept("the clock store", ClockStore(state.database, plant.clock))
        )
        stack.push_async_callback(_finish_commands, plant)
        links = Links(plant, state)
        stack.push_async_callback(links.close)
        yield Core(state, plant, links, alarms)


@asynccontextmanager
async def _kept(name: str, store: AlarmStore | ClockStore) -> AsyncIterator[None]:
    await store.load()
    try:
        async with background(supervised(name, store.run)):
            yield
    finally:
        await store.save()


async def _finish_commands(plant: Plant) -> None:
    """Their links have stopped, so they fail at once; the audit still gets their results."""
    if plant.running:
        _, late = await asyncio.wait(plant.running, timeout=_FINISH_SECONDS)
        for task in late:
            task.cancel()
