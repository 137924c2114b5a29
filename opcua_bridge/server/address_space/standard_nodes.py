"""Namespace 0 as light nodes, caught from the generated code that fills asyncua's address space.

That takes a fraction of asyncua's time and memory, and is done once in a process.
"""

from functools import cache
from typing import Any

from asyncua import ua

from opcua_bridge.server.address_space import nodes
from opcua_bridge.server.address_space.sources import Cell
from opcua_bridge.server.transport import standard_model

_Ids = ua.ObjectIds
_Type = ua.VariantType
_TYPE_ATTRIBUTES = {
    "IsAbstract": _Type.Boolean,
    "Symmetric": _Type.Boolean,
    "InverseName": _Type.LocalizedText,
    "DataType": _Type.NodeId,
    "ValueRank": _Type.Int32,
}
# Optional parts of the Server object that this server does not have. History adds its own.
_ABSENT = {
    _Ids.Aliases,
    _Ids.DefaultHAConfiguration,
    _Ids.DefaultHEConfiguration,
    _Ids.Locations,
    _Ids.OPCUANamespaceMetadata_DefaultAccessRestrictions,
    _Ids.OPCUANamespaceMetadata_DefaultRolePermissions,
    _Ids.OPCUANamespaceMetadata_DefaultUserRolePermissions,
    _Ids.PublishSubscribe,
    _Ids.Quantities,
    _Ids.Resources,
    _Ids.ServerConfiguration,
    _Ids.ServerLog,
    _Ids.Server_EstimatedReturnTime,
    _Ids.Server_LocalTime,
    _Ids.Server_RequestServerStateChange,
    _Ids.Server_ServerCapabilities_RoleSet,
    _Ids.Server_ServerDiagnostics_SamplingIntervalDiagnosticsArray,
    _Ids.Server_ServerRedundancy_RedundantServerArray,
    _Ids.Server_SetSubscriptionDurable,
    _Ids.Server_UrisVersion,
}
# The standard has BaseDataType for these, and asyncua String. A state's Id may be a NodeId.
_ANY_TYPE = {
    _Ids.StateVariableType_Id,
    _Ids.StateMachineType_CurrentState_Id,
    _Ids.TransitionVariableType_Id,
    _Ids.StateMachineType_LastTransition_Id,
}
# Among the reference types and the variable types.
_ABSTRACT = {
    "References",
    "HierarchicalReferences",
    "NonHierarchicalReferences",
    "HasChild",
    "Aggregates",
    "BaseVariableType",
    "DiscreteItemType",
    "ArrayItemType",
    "VectorType",
    "CartesianCoordinatesType",
    "OrientationType",
    "FrameType",
    "BitFieldType",
    "ServerVendorCapabilityType",
}


class _Collector(nodes.StaticNodes):
    """Stands in for asyncua's NodeManagementService."""

    def __init__(self) -> None:
        super().__init__()
        self.links: dict[tuple[int, int, int], None] = {}
        self.no_value = Cell(None)

    def add_nodes(self, items: list[Any]) -> None:
        for item in items:
            node = self._node(item)
            self.add(node)
            number: Any = node.id.Identifier
            if parent := item.ParentNodeId.Identifier:
                self.links[parent, item.ReferenceTypeId.Identifier, number] = None
                node.parent = nodes.standard(parent)
                node.parent_reference = nodes.standard(item.ReferenceTypeId.Identifier)
            if item.TypeDefinition.Identifier:
                node.type_definition = nodes.standard(item.TypeDefinition.Identifier)

    def add_references(self, items: list[Any]) -> None:
        for item in items:
            ends = (item.SourceNodeId.Identifier, item.TargetNodeId.Identifier)
            source, target = ends if item.IsForward else reversed(ends)
            self.links[source, item.ReferenceTypeId.Identifier, target] = None

    def _node(self, item: Any) -> nodes.Node:
        given = item.NodeAttributes
        shown = given.DisplayName.Text
        common = {
            "id": nodes.standard(item.RequestedNewNodeId.Identifier),
            "name": item.BrowseName,
            "description": given.Description.Text or "",
            "display_name": "" if shown == item.BrowseName.Name else shown or "",
        }
        match item.NodeClass:
            case ua.NodeClass.Object:
                return nodes.ObjectNode(
                    **common, notifier=common["id"] == nodes.standard(_Ids.Server)
                )
            case ua.NodeClass.Method:
                return nodes.MethodNode(**common)
            case ua.NodeClass.Variable:
                value = ua.Variant(given.Value)
                if item.RequestedNewNodeId.Identifier in _ANY_TYPE:
                    given.DataType = nodes.standard(_Ids.BaseDataType)
                return nodes.VariableNode(
                    **common,
                    source=self.no_value if value.Value is None else Cell(given.Value),
                    data_type=nodes.standard(given.DataType.Identifier or _Ids.BaseDataType),
                    variant_type=value.VariantType,
                    value_rank=given.ValueRank,
                    dimensions=given.ArrayDimensions or None,
                )
            # The generated code leaves these at defaults that are not the standard's.
            case ua.NodeClass.ReferenceType:
                given.IsAbstract = item.BrowseName.Name in _ABSTRACT
                given.Symmetric = not given.InverseName.Text
            case ua.NodeClass.VariableType:
                given.IsAbstract = item.BrowseName.Name in _ABSTRACT
                text = item.BrowseName.Name == "DataTypeDescriptionType"
                if given.DataType == nodes.standard(_Ids.String) and not text:
                    given.DataType = nodes.standard(_Ids.BaseDataType)
        attributes = {
            ua.AttributeIds[name]: ua.Variant(getattr(given, name), type_)
            for name, type_ in _TYPE_ATTRIBUTES.items()
            if hasattr(given, name)
        }
        return nodes.TypeNode(**common, node_class=item.NodeClass, attributes=attributes)

    def finish(self) -> nodes.StaticNodes:
        result = nodes.StaticNodes()
        result.nodes = {id_: node for id_, node in self.nodes.items() if self._present(node)}
        for numbers in self.links:
            source, type_, target = map(nodes.standard, numbers)
            if source not in result.nodes or target not in result.nodes:
                continue
            if type_ == nodes.HAS_TYPE_DEFINITION:
                result.nodes[source].type_definition = target
            else:
                result.link(source, type_, target)
        for node in result.nodes.values():
            if isinstance(node, nodes.VariableNode) and node.source is self.no_value:
                node.variant_type = self._built_in(node.data_type)
        return result

    def _present(self, node: nodes.Node) -> bool:
        if node.id.Identifier in _ABSENT:
            return False
        return node.parent is None or self._present(self.nodes[node.parent])

    def _built_in(self, data_type: ua.NodeId) -> ua.VariantType:
        number = data_type.Identifier
        if number == _Ids.Enumeration:
            return _Type.Int32
        if isinstance(number, int) and number <= _Type.DiagnosticInfo:
            return _Type(number)
        node = self.nodes[data_type]
        assert node.parent is not None and node.parent_reference == nodes.HAS_SUBTYPE
        return self._built_in(node.parent)


@cache
def standard_nodes() -> nodes.StaticNodes:
    collector = _Collector()
    standard_model.generate(collector)
    return collector.finish()
