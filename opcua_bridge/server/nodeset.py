"""Our own types, read from the NodeSet2 file that clients can import (OPC 10000-6 annex F)."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from asyncua import ua

from opcua_bridge.server.nodes import (
    HAS_TYPE_DEFINITION,
    Node,
    ObjectNode,
    StaticNodes,
    TypeNode,
    VariableNode,
    node_id,
)
from opcua_bridge.server.sources import Cell

_PACKAGE = Path(__file__).parent.parent
# In a wheel, and in a checkout.
NODESETS = (_PACKAGE if (_PACKAGE / "nodesets").is_dir() else _PACKAGE.parent) / "nodesets"
OWN_NODESET = NODESETS / "OpcUaBridge.NodeSet2.xml"


class NodeSet(StaticNodes):
    """It reads what our file uses: object types, and their objects and variables."""

    def __init__(self, path: Path, namespaces: list[str]) -> None:
        super().__init__()
        root = ElementTree.parse(path).getroot()
        uris = [uri.text or "" for uri in root.iterfind("{*}NamespaceUris/{*}Uri")]
        self._indexes = [0, *map(namespaces.index, uris)]
        self._aliases = {a.get("Alias"): a.text or "" for a in root.iterfind("{*}Aliases/*")}
        for element in root.iterfind("*[@NodeId]"):
            node = self._node(element)
            self.add(node)
            for reference in element.iterfind("{*}References/*"):
                type_, other = self._id(reference.get("ReferenceType")), self._id(reference.text)
                if type_ == HAS_TYPE_DEFINITION:
                    node.type_definition = other
                elif reference.get("IsForward") == "false":
                    self.link(other, type_, node.id)
                else:
                    self.link(node.id, type_, other)

    def _id(self, text: str | None) -> ua.NodeId:
        given = ua.NodeId.from_string(self._aliases.get(text, text or ""))
        return node_id(given.Identifier, self._indexes[given.NamespaceIndex])

    def _node(self, element: ElementTree.Element) -> Node:
        name = ua.QualifiedName.from_string(element.attrib["BrowseName"])
        common: dict[str, Any] = {
            "id": self._id(element.get("NodeId")),
            "name": ua.QualifiedName(name.Name, self._indexes[name.NamespaceIndex]),
            "description": element.findtext("{*}Description", ""),
        }
        match element.tag.rpartition("}")[2]:
            case "UAObject":
                return ObjectNode(**common)
            case "UAObjectType":
                abstract = ua.Variant(element.get("IsAbstract") == "true")
                attributes = {ua.AttributeIds.IsAbstract: abstract}
                return TypeNode(**common, node_class=ua.NodeClass.ObjectType, attributes=attributes)
            case "UAVariable":
                return VariableNode(
                    **common,
                    source=Cell(None),
                    data_type=self._id(element.get("DataType")),
                    variant_type=ua.VariantType.Null,
                    value_rank=int(element.get("ValueRank", -1)),
                )
        raise ValueError(f"{element.tag} is not supported in our own NodeSet")
