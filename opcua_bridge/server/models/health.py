"""The health of the bridge's own parts, below the Server object: `ns=1;s=History.Fault`."""

from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from functools import partial

from asyncua import ua

from opcua_bridge.model import Plant, ServiceState
from opcua_bridge.server.address_space import nodes
from opcua_bridge.server.address_space.sources import Sampled
from opcua_bridge.server.application import OpcUaServer

_LOCAL_INDEX = 1


def _name(key: str) -> str:
    return key.title().replace("_", "")


def _variables(state: ServiceState) -> dict[str, tuple[ua.VariantType, Callable[[], object]]]:
    types = ua.VariantType
    return {
        "Fault": (types.String, lambda: state.fault),
        **{_name(key): (types.UInt64, partial(state.counters.get, key)) for key in state.counters},
        **{_name(key): (types.Double, partial(state.gauges.get, key)) for key in state.gauges},
    }


class HealthNodes(nodes.Provider):
    def __init__(self, plant: Plant) -> None:
        self._services = plant.services

    def references(self, id_: ua.NodeId) -> Iterable[nodes.Ref]:
        names = map(_name, self._services) if id_ == nodes.SERVER else ()
        return [nodes.Ref(nodes.HAS_COMPONENT, nodes.node_id(name, _LOCAL_INDEX)) for name in names]

    def node(self, id_: ua.NodeId) -> nodes.Node | None:
        if id_.NamespaceIndex != _LOCAL_INDEX or not isinstance(id_.Identifier, str):
            return None
        owner, dot, name = id_.Identifier.partition(".")
        state = next((one for key, one in self._services.items() if _name(key) == owner), None)
        if state is None:
            return None
        variables = _variables(state)
        if not dot:
            children = (nodes.node_id(f"{owner}.{child}", _LOCAL_INDEX) for child in variables)
            return nodes.ObjectNode(
                id=id_,
                name=ua.QualifiedName(owner, _LOCAL_INDEX),
                parent=nodes.SERVER,
                type_definition=nodes.standard(ua.ObjectIds.BaseObjectType),
                references=[nodes.Ref(nodes.HAS_COMPONENT, child) for child in children],
            )
        if name not in variables:
            return None
        type_, read = variables[name]
        return nodes.VariableNode(
            id=id_,
            name=ua.QualifiedName(name, _LOCAL_INDEX),
            description="Why it has stopped; empty while it works" if name == "Fault" else "",
            parent=nodes.node_id(owner, _LOCAL_INDEX),
            type_definition=nodes.standard(ua.ObjectIds.BaseDataVariableType),
            source=Sampled(read),
            data_type=nodes.standard(type_.value),
            variant_type=type_,
        )


@asynccontextmanager
async def serve_health(server: OpcUaServer, plant: Plant) -> AsyncIterator[None]:
    provider = HealthNodes(plant)
    server.space.add_provider(provider)
    try:
        yield
    finally:
        server.space.remove_provider(provider)
