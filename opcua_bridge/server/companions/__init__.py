"""The standard views of the plant: EUROMAP 77, 82.1 and 82.2, and DI.

    datatypes, templates, models                       the types, read from their NodeSets
    bindings, instance, views                          a type's instance for each device
    machine, jobs, datasets, temporary                 EUROMAP 77's nodes
    logbook, cycles, emitter                           EUROMAP 77's events
    peripherals, nameplate                             EUROMAP 82 and DI

No instance node is stored. A view is a table from browse paths to the device's points and
commands; the rest of a node comes from its type's template, which all devices share.
"""

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager

from opcua_bridge.config.companions import CompanionConfig
from opcua_bridge.model import Plant
from opcua_bridge.server.companions.models import Models
from opcua_bridge.server.companions.views import Views
from opcua_bridge.server.service import OpcUaServer


@asynccontextmanager
async def serve_companions(
    server: OpcUaServer, plant: Plant, settings: Mapping[str, CompanionConfig]
) -> AsyncIterator[None]:
    """`settings` are by device name, and are read anew whenever a device is defined."""
    models = await Models.load(server.space)
    views = Views(models, settings, server.fire)
    server.space.add_provider(views)
    server.event_decorators.append(views.decorate)
    plant.watch(views)
    try:
        yield
    finally:
        plant.unwatch(views)
        views.temporaries.close(lambda temporary: True)
        server.event_decorators.remove(views.decorate)
        server.space.remove_provider(views)
        server.space.remove_provider(models.node_sets)
