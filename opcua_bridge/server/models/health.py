"""The health of the bridge's own parts, below the Server object: `ns=1;s=History.Fault`."""

from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from functools import partial

from asyncua import ua

from opcua_bridge.model import Plant, ServiceState
from opcua_bridge.server.address_space.nodes import (
    HAS_COMPONENT,
    SERVER,
    Node,
    ObjectNode,
    Provider,
    Ref,
    VariableNode,
    node_id,
    standard,
)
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


class HealthNodes(Provider):
    def __init__(self, plant: Plant) -> None:
        self._services = plant.services

    def references(self, id_: ua.NodeId) -> Iterable[Ref]:
        names = map(_name, self._services) if id_ == SERVER else ()
        return [Ref(HAS_COMPONENT, node_id(name, _LOCAL_INDEX)) for name in names]

    def node(self, id_: ua.NodeId) -> Node | None:
        if id_.NamespaceIndex != _LOCAL_INDEX or not isinstance(id_.Identifier, str):
            return None
        owner, dot, name = id_.Identifier.partition(".")
        state = next((one for key, one in self._services.items() if _name(key) == owner), None)
        if state is None:
            return None
        variables = _variables(state)
        if not dot:
            children = (node_id(f"{owner}.{child}", _LOCAL_INDEX) for child in variables)
            return ObjectNode(
                id=id_,
                name=ua.QualifiedName(owner, _LOCAL_INDEX),
                parent=SERVER,
                type_definition=standard(ua.ObjectIds.BaseObjectType),
                references=[Ref(HAS_COMPONENT, child) for child in children],
            )
        if name not in variables:
            return None
        type_, read = variables[name]
        return VariableNode(
            id=id_,
            name=ua.QualifiedName(name, _LOCAL_INDEX),
            description="Why it has stopped; empty while it works" if name == "Fault" else "",
            parent=node_id(owner, _LOCAL_INDEX),
            type_definition=standard(ua.ObjectIds.BaseDataVariableType),
            source=Sampled(read),
            data_type=standard(type_.value),
            variant_type=type_,
        )


@asynccontextmanager
async def serve_health(server: OpcUaServer, plant: Plant) -> AsyncIterator[None]:
    nodes = HealthNodes(plant)
    server.space.add_provider(nodes)
    try:
        yield
    finally:
        server.space.remove_provider(nodes)
