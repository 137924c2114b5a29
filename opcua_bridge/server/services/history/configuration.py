"""The Server object's DefaultHAConfiguration and DefaultHEConfiguration (OPC 10000-11 5.7.3)."""

from asyncua import ua

from opcua_bridge.server.address_space import nodes
from opcua_bridge.server.address_space.space import TYPES_INDEX, AddressSpace
from opcua_bridge.server.services.history.aggregates import AGGREGATES
from opcua_bridge.server.services.history.intervals import Rules
from opcua_bridge.store.history.recorder import RESTATE_SECONDS

_Ids = ua.ObjectIds
_Type = ua.VariantType
_DATA, _EVENTS = "DefaultHAConfiguration", "DefaultHEConfiguration"
_RULES = f"{_DATA}_AggregateConfiguration"
_OBJECTS = {
    _DATA: _Ids.HistoricalDataConfigurationType,
    _RULES: _Ids.AggregateConfigurationType,
    f"{_DATA}_AggregateFunctions": _Ids.FolderType,
    _EVENTS: _Ids.HistoricalEventConfigurationType,
    f"{_EVENTS}_EventTypes": _Ids.FolderType,
}
_PROPERTIES: dict[str, tuple[object, ua.VariantType]] = {
    f"{_DATA}_Stepped": (True, _Type.Boolean),
    f"{_DATA}_MinTimeInterval": (0.0, _Type.Double),
    f"{_DATA}_MaxTimeInterval": (RESTATE_SECONDS * 1000, _Type.Double),
    f"{_DATA}_ServerTimestampSupported": (True, _Type.Boolean),
    f"{_RULES}_TreatUncertainAsBad": (Rules().uncertain_is_bad, _Type.Boolean),
    f"{_RULES}_PercentDataBad": (Rules().percent_bad, _Type.Byte),
    f"{_RULES}_PercentDataGood": (Rules().percent_good, _Type.Byte),
    f"{_RULES}_UseSlopedExtrapolation": (False, _Type.Boolean),
}


def _id(symbol: str) -> ua.NodeId:
    return nodes.standard(getattr(_Ids, symbol))


def history_configuration(space: AddressSpace) -> nodes.StaticNodes:
    """These nodes, and the lists of the aggregates, exist only while history is on."""
    made = nodes.StaticNodes()
    for symbol, type_ in _OBJECTS.items():
        parent, _, name = symbol.rpartition("_")
        id_, type_id = _id(symbol), nodes.standard(type_)
        made.add(nodes.ObjectNode(id=id_, name=ua.QualifiedName(name), type_definition=type_id))
        made.link(_id(parent or "Server"), nodes.HAS_COMPONENT if parent else nodes.ORGANIZES, id_)
    for symbol, (value, encoded_as) in _PROPERTIES.items():
        parent, _, name = symbol.rpartition("_")
        duration = _id("Duration") if encoded_as is _Type.Double else None
        made.add(nodes.property_node(_id(symbol), _id(parent), name, value, encoded_as, duration))
        made.link(_id(parent), nodes.HAS_PROPERTY, _id(symbol))
    for folder in ("HistoryServerCapabilities", _DATA):
        for aggregate in AGGREGATES:
            made.link(_id(f"{folder}_AggregateFunctions"), nodes.ORGANIZES, aggregate)
    bases = ("BaseEventType", "AuditWriteUpdateEventType", "AuditUpdateMethodEventType")
    below = (space.children(_id(base)) for base in (*bases, "AuditSecurityEventType"))
    ours = [each.id for types in below for each in types if each.id.NamespaceIndex == TYPES_INDEX]
    for event_type in (_id("AlarmConditionType"), *ours):
        made.link(_id(f"{_EVENTS}_EventTypes"), nodes.ORGANIZES, event_type)
    return made
