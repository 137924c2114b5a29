"""The running mirrors, brought in line with a config."""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from opcua_bridge import protocols
from opcua_bridge.model import Kind, Plant
from opcua_bridge.protocols.base.config import LinkConfig, previous_names
from opcua_bridge.protocols.base.mirror import Mirror
from opcua_bridge.protocols.base.unbuilt import UnbuiltMirror
from opcua_bridge.store.state import State

log = logging.getLogger(__name__)


class Links:
    def __init__(self, plant: Plant, state: State) -> None:
        self._plant = plant
        self._state = state
        self._running: dict[str, tuple[Mirror[Any], asyncio.Task[None]]] = {}

    async def apply(self, configs: Mapping[str, LinkConfig]) -> list[str]:
        """Restart the links that differ, or that could not be built. Returns their names."""
        before = {name: mirror.config for name, (mirror, _) in self._running.items()}
        changed = [
            name
            for name in before | dict(configs)
            if before.get(name) != configs.get(name) or name in self._unbuilt
        ]
        await self._stop([name for name in changed if name in before])
        wanted = {name for config in configs.values() for name in config.devices}
        wanted |= {name for name, each in self._plant.devices.items() if each.kind is Kind.cell}
        for name in self._plant.devices.keys() - wanted:
            self._plant.remove_device(name)
        await self._state.rename(previous_names(configs))
        for name in changed:
            if name in configs:
                mirror = self._build(name, configs[name])
                task = asyncio.create_task(mirror.run(), name=f"link {name}")
                self._running[name] = (mirror, task)
        return changed

    @property
    def _unbuilt(self) -> dict[str, UnbuiltMirror]:
        mirrors = (mirror for mirror, _ in self._running.values())
        return {mirror.name: mirror for mirror in mirrors if isinstance(mirror, UnbuiltMirror)}

    @property
    def failures(self) -> list[str]:
        """Why each link that could not be built is down."""
        return [mirror.cause for mirror in self._unbuilt.values()]

    async def close(self) -> None:
        await self._stop(list(self._running))

    async def _stop(self, names: list[str]) -> None:
        tasks = []
        for mirror, task in map(self._running.pop, names):
            mirror.stopping = True
            task.cancel()
            tasks.append(task)
        results = await asyncio.gather(*tasks, return_exceptions=True)
        for name, result in zip(names, results, strict=True):
            del self._plant.links[name]
            if isinstance(result, Exception):
                log.error("link %s did not stop cleanly", name, exc_info=result)

    def _build(self, name: str, config: LinkConfig) -> Mirror[Any]:
        """A link that cannot be built stays down, and stops neither the others nor the bridge."""
        try:
            return self._build_mirror(name, config)
        except Exception as error:
            cause = f"the link {name} cannot be set up: {error!r}"
            log.exception("%s", cause)
            return UnbuiltMirror(name, config, self._plant, self._state, cause)

    def _build_mirror(self, name: str, config: LinkConfig) -> Mirror[Any]:
        protocol = protocols.load(config.protocol)
        kept = [self._plant.devices[key] for key in config.devices if key in self._plant.devices]
        with ExitStack() as stack:
            for device in kept:
                stack.enter_context(device.handover())
            mirror = protocol.mirror(name, config, self._plant, self._state)
        mirror.link_state.title = protocol.title
        return mirror
