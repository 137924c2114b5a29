"""NodeSet2 XML as the server's light nodes: a small part of what asyncua's importer costs."""

import gzip
import sys
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, iterparse

from asyncua import ua

from opcua_bridge.server.address_space import nodes
from opcua_bridge.server.address_space.metadata import add_metadata
from opcua_bridge.server.address_space.sources import Cell
from opcua_bridge.server.address_space.xmlvalues import Numbering, parse_value

_PACKAGE = Path(__file__).parents[2]
# In a wheel, and in a checkout.
NODESETS = (_PACKAGE if (_PACKAGE / "nodesets").is_dir() else _PACKAGE.parent) / "nodesets"
OWN_NODESET = NODESETS / "OpcUaBridge.NodeSet2.xml"

_XML = "{http://opcfoundation.org/UA/2011/03/UANodeSet.xsd}"
_CLASSES = {f"{_XML}UA{node_class.name}": node_class for node_class in ua.NodeClass}
_NO_VALUE = Cell(ua.Variant())


class Field(NamedTuple):
    """Of a structure, or of an enumeration, whose fields have a value."""

    name: str
    description: str
    data_type: ua.NodeId
    array: bool
    value: int


class NodeSets(nodes.StaticNodes):
    """The nodes of these files, for a server with these namespaces."""

    def __init__(self, paths: Iterable[Path], namespaces: Sequence[str]) -> None:
        super().__init__()
        self.fields: dict[ua.NodeId, list[Field]] = {}
        """Of each data type, without those that it inherits."""
        self.types: dict[tuple[int, str], ua.NodeId] = {}
        """By namespace and browse name."""
        for path in paths:
            self._read(path, Numbering(namespaces), namespaces)

    def _read(self, path: Path, numbering: Numbering, namespaces: Sequence[str]) -> None:
        # Most references are written twice, once at each end.
        links: dict[tuple[ua.NodeId, ua.NodeId, ua.NodeId], None] = {}
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
            for _, element in iterparse(file):
                if element.tag in _CLASSES:
                    node = _node(element, numbering)
                    self.add(node)
                    if isinstance(node, nodes.TypeNode):
                        self.types[node.id.NamespaceIndex, node.name.Name] = node.id
                    if node.kind is ua.NodeClass.DataType:
                        self.fields[node.id] = _fields(element, numbering)
                    for link in element.iter(f"{_XML}Reference"):
                        type_ = numbering.node_id(link.attrib["ReferenceType"])
                        ends = (node.id, type_, numbering.node_id(link.text or ""))
                        if type_ == nodes.HAS_TYPE_DEFINITION and link.get("IsForward") != "false":
                            node.type_definition = ends[2]
                        links[ends[::-1] if link.get("IsForward") == "false" else ends] = None
                    element.clear()
                elif element.tag == f"{_XML}Uri":
                    numbering.add_namespace(element.text or "")
                elif element.tag == f"{_XML}Model":
                    self._describe_model(element.attrib, namespaces)
                elif element.tag == f"{_XML}Alias":
                    numbering.add_alias(element.attrib["Alias"], element.text or "")
        for ends in links:
            self.link(*ends)

    def _describe_model(self, model: dict[str, str], namespaces: Sequence[str]) -> None:
        """The official NodeSets bring their own metadata."""
        uri = model["ModelUri"]
        if uri.startswith("urn:opcua-bridge:"):
            published = datetime.fromisoformat(model["PublicationDate"])
            add_metadata(self, namespaces.index(uri), uri, model["Version"], published)


def _node(element: Element, numbering: Numbering) -> nodes.Node:
    index, colon, name = element.attrib["BrowseName"].partition(":")
    if not colon or not index.isdigit():
        index, name = "", element.attrib["BrowseName"]
    common: dict[str, Any] = {
        "id": numbering.node_id(element.attrib["NodeId"]),
        "name": ua.QualifiedName(sys.intern(name), numbering.index(index)),
        "description": _description(element),
    }
    data_type = numbering.node_id(element.get("DataType", "i=24"))
    rank = int(element.get("ValueRank", -1))
    match node_class := _CLASSES[element.tag]:
        case ua.NodeClass.Object:
            return nodes.ObjectNode(**common)
        case ua.NodeClass.Method:
            # With its parent known, a client may call it in place of an instance's own.
            parent = element.get("ParentNodeId")
            return nodes.MethodNode(**common, parent=numbering.node_id(parent) if parent else None)
        case ua.NodeClass.Variable:
            value, sizes = element.find(f"{_XML}Value/*"), element.get("ArrayDimensions")
            return nodes.VariableNode(
                **common,
                source=_NO_VALUE if value is None else Cell(parse_value(value, numbering)),
                data_type=data_type,
                variant_type=ua.VariantType.Variant,
                value_rank=rank,
                dimensions=[int(size) for size in sizes.split(",")] if sizes else None,
            )
    ids = ua.AttributeIds
    attributes = {ids.IsAbstract: ua.Variant(element.get("IsAbstract") == "true")}
    if node_class is ua.NodeClass.VariableType:
        attributes[ids.DataType] = ua.Variant(data_type)
        attributes[ids.ValueRank] = ua.Variant(rank, ua.VariantType.Int32)
    elif node_class is ua.NodeClass.ReferenceType:
        inverse = ua.LocalizedText(element.findtext(f"{_XML}InverseName"))
        attributes[ids.InverseName] = ua.Variant(inverse)
        attributes[ids.Symmetric] = ua.Variant(element.get("Symmetric") == "true")
    return nodes.TypeNode(**common, node_class=node_class, attributes=attributes)


def _fields(element: Element, numbering: Numbering) -> list[Field]:
    return [
        Field(
            entry.attrib["Name"],
            _description(entry),
            numbering.node_id(entry.get("DataType", "i=24")),
            entry.get("ValueRank", "-1") != "-1",
            int(entry.get("Value", -1)),
        )
        for entry in element.iter(f"{_XML}Field")
    ]


def _description(element: Element) -> str:
    return sys.intern(element.findtext(f"{_XML}Description") or "")
