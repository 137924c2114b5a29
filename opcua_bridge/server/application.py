"""The OPC UA server, as the rest of the bridge sees it."""

import asyncio
import socket
import time
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from typing import NamedTuple

from opcua_bridge.access.gate import Gate
from opcua_bridge.config.base import Endpoint
from opcua_bridge.config.server import ServerConfig
from opcua_bridge.model import Event, EventKind, Plant, Watcher
from opcua_bridge.server.address_space.events import UaEvent, from_model
from opcua_bridge.server.address_space.nodeset import OWN_NODESET, NodeSets
from opcua_bridge.server.address_space.space import AddressSpace
from opcua_bridge.server.address_space.standard_nodes import standard_nodes
from opcua_bridge.server.models.changes import ModelChanges
from opcua_bridge.server.models.diagnostics import Diagnostics
from opcua_bridge.server.models.plant import PlantNodes
from opcua_bridge.server.models.server_object import describe_server, describe_shutdown
from opcua_bridge.server.services.dispatch import HistoryReader, Services, Shared
from opcua_bridge.server.services.subscriptions.items import EventItem
from opcua_bridge.server.services.subscriptions.monitoring import refresh_conditions
from opcua_bridge.server.services.subscriptions.registry import Subscriptions
from opcua_bridge.server.transport.encoding import Refusal, Status
from opcua_bridge.server.transport.listener import Listener
from opcua_bridge.server.transport.reverse import ReverseConnect
from opcua_bridge.server.transport.sessions import Session, Sessions

_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "127.0.0.1"}
_SHUTDOWN_POLL_SECONDS = 0.02


class Counts(NamedTuple):
    connections: int
    sessions: int
    subscriptions: int
    monitored_items: int


class OpcUaServer(Watcher):
    def __init__(
        self, config: ServerConfig, shared: Shared, sessions: Sessions, listener: Listener
    ) -> None:
        self._config = config
        self._sessions = sessions
        self._listener = listener
        self._shared = shared
        self._subscriptions = shared.subscriptions
        self.space = shared.space
        self.limits = config.limits
        self.port = config.listen.port
        self.model_changes = ModelChanges(
            shared.plant, shared.space, shared.subscriptions.monitoring
        )
        self.reverse = ReverseConnect(config.reverse_connect, listener, shared.plant.heartbeat)
        self.event_decorators: list[Callable[[UaEvent], UaEvent]] = []
        """Each may change an event on its way out, such as by adding a notifier."""
        self.show_view_event: Callable[[Event], UaEvent] | None = None
        """For history, while the companion models are on."""

    async def listen(self) -> None:
        """Raises OSError with the cause."""
        self.port = await self._listener.start(self._config.listen)
        self.model_changes.report()  # What is there by now is no news to any client.
        host = next(iter(self._config.hostnames), socket.gethostname())
        self.reverse.start(self.space.namespaces[1], f"opc.tcp://{Endpoint(host, self.port)}")

    async def shut_down(self) -> None:
        """Show the Shutdown state (OPC 10000-5 12.10) until the clients leave or the delay ends."""
        end = time.monotonic() + self._config.shutdown_delay
        self._shared.shutting_down = True
        describe_shutdown(self.space, end, "The bridge is stopping")
        await self.reverse.close()
        while time.monotonic() < end and any(each.served for each in self._listener.connections):
            await asyncio.sleep(_SHUTDOWN_POLL_SECONDS)

    @property
    def url(self) -> str:
        """For a client on this host."""
        host = self._config.listen.host
        return f"opc.tcp://{Endpoint(_LOOPBACK.get(host, host), self.port)}"

    def counts(self) -> Counts:
        return Counts(
            len(self._listener.connections),
            len(self._sessions.all),
            len(self._subscriptions.all),
            self._subscriptions.monitoring.count,
        )

    @property
    def history_reader(self) -> HistoryReader | None:
        return self._shared.history_reader

    @history_reader.setter
    def history_reader(self, reader: HistoryReader | None) -> None:
        self._shared.history_reader = reader
        self.space.keeps_history = reader is not None

    def event_raised(self, event: Event) -> None:
        if event.kind is not EventKind.Alarm and self._subscriptions.monitoring.has_listeners:
            self.fire(from_model(event, self.space.namespaces[1]))

    def has_event_listeners(self) -> bool:
        return self._subscriptions.monitoring.has_listeners

    def fire(self, event: UaEvent) -> None:
        if self.has_event_listeners():
            self._subscriptions.monitoring.fire(self.decorated(event))

    def decorated(self, event: UaEvent) -> UaEvent:
        for decorate in self.event_decorators:
            event = decorate(event)
        return event

    def refresh(
        self,
        session: Session,
        subscription_id: int,
        events: Iterable[UaEvent],
        item_id: int | None = None,
    ) -> None:
        """Send `events` to a subscription of the session, between RefreshStart and RefreshEnd."""
        items = self._subscriptions.owned(session, subscription_id).items
        if item_id is not None:
            if not isinstance(items.get(item_id), EventItem):
                raise Refusal(Status.BadMonitoredItemIdInvalid)
            items = {item_id: items[item_id]}
        refresh_conditions(items.values(), [self.decorated(event) for event in events])


@asynccontextmanager
async def open_server(config: ServerConfig, plant: Plant, gate: Gate) -> AsyncIterator[OpcUaServer]:
    """No client gets in before `listen`, so that other providers can add their nodes first."""
    space = AddressSpace(await asyncio.to_thread(standard_nodes), gate.identity.application_uri)
    plant_nodes = PlantNodes(plant, space)
    space.add_provider(plant_nodes)
    space.add_provider(await asyncio.to_thread(NodeSets, [OWN_NODESET], space.namespaces))
    subscriptions = Subscriptions(space, config.limits)
    shared = Shared(plant, space, config.limits, subscriptions)
    sessions = Sessions(config.limits.sessions, lambda session: Services(shared, session))
    plant.services["sessions"] = sessions.state
    describe_server(shared)
    space.add_provider(Diagnostics(space, sessions, subscriptions))
    listener = Listener(gate, sessions, plant.heartbeat)
    server = OpcUaServer(config, shared, sessions, listener)
    plant.watch(plant_nodes)
    plant.watch(server.model_changes)
    plant.watch(server)
    if config.reverse_connect:
        plant.services[server.reverse.state.name] = server.reverse.state
    try:
        yield server
    finally:
        plant.unwatch(server)
        plant.unwatch(server.model_changes)
        plant.unwatch(plant_nodes)
        server.model_changes.close()
        await server.reverse.close()
        await listener.close()
        for session in list(sessions.all.values()):
            session.close()
        subscriptions.close()
