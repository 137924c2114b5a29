"""The whole bridge: the core, and the outputs that its config asks for."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field

from opcua_bridge.access.gate import Gate
from opcua_bridge.config.companions import CompanionConfig
from opcua_bridge.model import ServiceState
from opcua_bridge.protocols.base.config import previous_names
from opcua_bridge.runtime.config import Config
from opcua_bridge.runtime.core import Core, background, open_core, supervised
from opcua_bridge.server.application import OpcUaServer, open_server
from opcua_bridge.server.models.alarms import serve_alarms
from opcua_bridge.server.models.command_tags import CommandTagNodes, serve_command_tags
from opcua_bridge.server.models.health import serve_health
from opcua_bridge.server.services.history import serve_history
from opcua_bridge.shots.service import Cells
from opcua_bridge.store.history import History, open_history
from opcua_bridge.store.watch import StoreWatch


@dataclass
class Bridge:
    config: Config
    core: Core
    gate: Gate
    history: History | None
    server: OpcUaServer
    command_tags: CommandTagNodes
    cells: Cells
    companions: dict[str, CompanionConfig] = field(default_factory=dict)
    web_url: str | None = None
    reloading: asyncio.Lock = field(default_factory=asyncio.Lock)
    reload_state: ServiceState = field(
        default_factory=lambda: ServiceState(
            "reload",
            counters={"attempts": 0, "failures": 0},
            # The mistakes quote the file.
            public_fault="the last reload failed; the console and the log say why",
        )
    )

    async def apply_links(self, config: Config) -> list[str]:
        """Run the links and cells of `config`. Returns the names of the links that changed."""
        self.config = self.config.model_copy(
            update={
                "links": config.links,
                "cells": config.cells,
                "command_tags": config.command_tags,
            }
        )
        self.command_tags.enable(config.devices_with_command_tags())
        self.companions.clear()
        for link in config.links.values():
            self.companions.update({name: d.companion for name, d in link.devices.items()})
        await self.cells.remove_others(config.cells)
        if renames := {old: name for name, c in config.cells.items() for old in c.previous_names}:
            await self.core.state.rename(renames)
        with suppress(OSError):  # the links have it tried again
            await self.cells.rename(previous_names(config.links))
        # Before the links, or a cell would miss the shots that a machine has kept for the start.
        await self.cells.apply(config.cells)
        changed = await self.core.links.apply(config.links)
        await self.cells.apply(config.cells)  # those whose names were still a device's
        return changed


@asynccontextmanager
async def open_bridge(config: Config) -> AsyncIterator[Bridge]:
    async with AsyncExitStack() as stack:
        enter = stack.enter_async_context
        core = await enter(open_core(config))
        plant = core.plant
        plant.services["clock"] = plant.clock.state
        gate = await Gate.open(config.server, config.state, config.certificates, plant)
        stack.callback(gate.close)
        plant.services["access"] = gate.state
        core.state.renamers.append(gate.rename_devices)
        await enter(background(supervised("the watch on users and certificates", gate.run)))
        history = None
        if config.history.enabled:
            history = await enter(open_history(config.history, config.state, plant))
            core.state.renamers.append(history.rename)
        server = await enter(open_server(config.server, plant, gate))
        await enter(serve_alarms(server, plant))
        await enter(serve_health(server, plant))
        if history:
            await enter(serve_history(server, plant, history))
        command_tags = await enter(serve_command_tags(server.space, plant, gate.stamp))
        cells = Cells(config.shots, config.state, plant, core.state.catalog)
        core.state.renamers.append(cells.rename)
        bridge = Bridge(config, core, gate, history, server, command_tags, cells)
        plant.services["reload"] = bridge.reload_state
        # The optional outputs are imported only when they are on: each costs time and memory.
        if config.companions:
            from opcua_bridge.server.models.views import serve_companions

            await enter(
                serve_companions(server, plant, bridge.companions, history, core.state.held)
            )
        if config.uplink:
            from opcua_bridge.uplink.service import serve_uplink

            await enter(serve_uplink(config.uplink, config.state, plant))
        # After the outputs, which pass its alarm on, and before any link can set a machine.
        plant.clock.check()
        await enter(background(supervised("the clock guard", plant.clock.run)))
        stack.push_async_callback(cells.close)
        await enter(background(supervised("the shot records", cells.run)))
        await enter(background(supervised("the pruning of shots", cells.keep_bounds)))
        await bridge.apply_links(config)
        core.alarms.end_orphans()
        store = StoreWatch(core.state, plant)
        plant.services["store"] = store.service
        await store.check()
        await enter(background(supervised("the watch on the store", store.run)))
        # Before the outputs, so that they see the devices go.
        stack.push_async_callback(core.links.close)
        if config.web:
            from opcua_bridge.server.tag_list import TagList
            from opcua_bridge.web.application import serve_web

            bridge.web_url = await enter(
                serve_web(
                    config.web,
                    plant,
                    core.state,
                    gate,
                    history,
                    TagList(server.space),
                    cells.file,
                    lambda: server.port,
                )
            )
        # Last: a client never meets a plant whose nodes are not there yet.
        await server.listen()
        stack.push_async_callback(server.shut_down)
        yield bridge
