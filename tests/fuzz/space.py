"""The server's address space over a small plant, and a session in it, without a listener."""

from functools import cache

from asyncua import ua

from opcua_bridge.model import Caller, DataType, Plant, PointSpec, Role
from opcua_bridge.server.address_space.nodeset import OWN_NODESET, NodeSets
from opcua_bridge.server.address_space.space import AddressSpace, plant_id
from opcua_bridge.server.address_space.standard_nodes import standard_nodes
from opcua_bridge.server.models.plant import PlantNodes
from opcua_bridge.server.transport.decoding import Metered, decode_parameters
from opcua_bridge.server.transport.encoding import Refusal

NUMBER, TEXTS = plant_id("d.PV"), plant_id("d.Texts")
OPERATIONS = 20


class Session:
    session_id = ua.NodeId(1, 1)
    caller = Caller("fuzz", Role.engineer, "fuzz")
    timeout = 60.0

    def on_close(self, callback):
        pass

    def same_user(self, other):
        return True


@cache
def plant_and_space():
    plant = Plant(None)
    space = AddressSpace(standard_nodes(), "urn:fuzz")
    space.keeps_history = True
    nodes = PlantNodes(plant, space)
    space.add_provider(nodes)
    space.add_provider(NodeSets([OWN_NODESET], space.namespaces))
    plant.watch(nodes)
    device = plant.add_device("d", "line", "euromap17")
    device.add_point("PV", PointSpec(DataType.Double)).set(1.5, 1.0)
    device.add_point("Texts", PointSpec(DataType.String, array=True)).set(("one", "two"), 1.0)
    return plant, space


async def decoded(type_, data):
    """None if it is refused."""
    try:
        return await decode_parameters(type_, Metered(data), OPERATIONS)
    except Refusal:
        return None


def field(name, index_range=None):
    path = [ua.QualifiedName(name)]
    return ua.SimpleAttributeOperand(ua.NodeId(), path, ua.AttributeIds.Value, index_range)


def event_filter(*elements):
    """Each element is an operator's name, then its operands."""
    where = [ua.ContentFilterElement(ua.FilterOperator[name], given) for name, *given in elements]
    return ua.EventFilter([field("Message"), field("SourceName", "0:1")], ua.ContentFilter(where))
