"""The plant's variables for an engineering tool to import: as a table, and as a NodeSet."""

import asyncio
import re
from collections.abc import AsyncIterator, Iterator
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from asyncua import ua

from opcua_bridge.model import Point, Role
from opcua_bridge.server.address_space import nodes
from opcua_bridge.server.address_space.sources import Cell
from opcua_bridge.server.address_space.space import PLANT, PLANT_INDEX, PLANT_URI, AddressSpace
from opcua_bridge.server.models.alarms.condition import FOLDER as ALARMS

_BATCH = 100
"""Nodes between two turns of the event loop."""
_HIERARCHY = (nodes.HAS_COMPONENT, nodes.HAS_PROPERTY, nodes.ORGANIZES)
_ENCODINGS = {
    "Argument": ua.ObjectIds.Argument_Encoding_DefaultXml,
    "EUInformation": ua.ObjectIds.EUInformation_Encoding_DefaultXml,
    "EnumValueType": ua.ObjectIds.EnumValueType_Encoding_DefaultXml,
    "Range": ua.ObjectIds.Range_Encoding_DefaultXml,
}
_FIELDS = {
    "Argument": ("Name", "DataType", "ValueRank", "ArrayDimensions", "Description"),
    "EUInformation": ("NamespaceUri", "UnitId", "DisplayName", "Description"),
    "EnumValueType": ("Value", "DisplayName"),
    "Range": ("Low", "High"),
}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_TYPES = "http://opcfoundation.org/UA/2008/02/Types.xsd"
_HEAD = f"""<?xml version="1.0" encoding="utf-8"?>
<UANodeSet xmlns="http://opcfoundation.org/UA/2011/03/UANodeSet.xsd" xmlns:uax="{_TYPES}">
  <NamespaceUris>
    <Uri>{PLANT_URI}</Uri>
  </NamespaceUris>
  <Models>
    <Model ModelUri="{PLANT_URI}" Version="1.0.0" PublicationDate="2026-12-21T00:00:00Z">
      <RequiredModel ModelUri="http://opcfoundation.org/UA/" Version="1.04" \
PublicationDate="2017-11-22T00:00:00Z"/>
    </Model>
  </Models>
  <Aliases/>
"""


class TagList:
    """Namespace 2 as it is now, without the alarms' conditions, which come and go."""

    headings = ("NodeId", "DataType", "Access", "Unit", "Description", "Low", "High")

    def __init__(self, space: AddressSpace) -> None:
        self._space = space

    async def rows(self) -> AsyncIterator[list[list[object]]]:
        """A row for each variable, some at a time. Properties are no tags."""
        async for batch in self._batches():
            yield [
                _row(node)
                for node in batch
                if isinstance(node, nodes.VariableNode)
                and node.parent_reference != nodes.HAS_PROPERTY
            ]

    async def nodeset(self) -> AsyncIterator[str]:
        """A NodeSet2 document (OPC 10000-6 annex F) that needs no other, piece by piece."""
        yield _HEAD
        async for batch in self._batches():
            yield "".join(map(_xml, batch))
        yield "</UANodeSet>\n"

    async def _batches(self) -> AsyncIterator[list[nodes.Node]]:
        """Each parent comes before its children."""
        waiting = [PLANT]
        while waiting:
            batch: list[nodes.Node] = []
            while waiting and len(batch) < _BATCH:
                if node := self._space.node(waiting.pop()):
                    batch.append(node)
                    waiting += reversed(list(self._children(node)))
            yield batch
            await asyncio.sleep(0)

    def _children(self, node: nodes.Node) -> Iterator[ua.NodeId]:
        for ref in self._space.references(node):
            below = ref.forward and ref.type in _HIERARCHY
            path = str(ref.target.Identifier).partition(".")[2]
            if below and ref.target.NamespaceIndex == PLANT_INDEX and path != ALARMS:
                yield ref.target


def _writable(node: nodes.VariableNode) -> bool:
    return node.write is not None and node.allows(Role.engineer)


def _row(node: nodes.VariableNode) -> list[object]:
    return [
        node.id.to_string(),
        node.variant_type.name + "[]" * (node.value_rank > 0),
        "ReadWrite" if _writable(node) else "Read",
        node.source.spec.unit if isinstance(node.source, Point) else "",
        node.description,
        *(node.eu_range or ("", "")),
    ]


def _id(id_: ua.NodeId) -> str:
    """The plant's namespace is the file's first, and an importer maps it by its URI."""
    return f"ns=1;s={id_.Identifier!s}" if id_.NamespaceIndex else id_.to_string()


def _xml(node: nodes.Node) -> str:
    assert node.parent is not None
    name = f"1:{node.name.Name}" if node.name.NamespaceIndex else node.name.Name
    element = Element(
        f"UA{node.kind.name}", NodeId=_id(node.id), BrowseName=name, ParentNodeId=_id(node.parent)
    )
    SubElement(element, "DisplayName").text = node.name.Name
    if node.description:
        SubElement(element, "Description").text = node.description
    references = SubElement(element, "References")
    SubElement(
        references, "Reference", ReferenceType=_id(node.parent_reference), IsForward="false"
    ).text = _id(node.parent)
    if type_ := node.type_definition:
        # A device's own type is in another file.
        standard = nodes.standard(ua.ObjectIds.BaseObjectType) if type_.NamespaceIndex else type_
        SubElement(
            references, "Reference", ReferenceType=_id(nodes.HAS_TYPE_DEFINITION)
        ).text = _id(standard)
    if isinstance(node, nodes.VariableNode):
        _describe_variable(element, node)
    indent(element, level=1)
    return _NOT_XML.sub("\ufffd", f"  {tostring(element, encoding='unicode')}\n")


def _describe_variable(element: Element, node: nodes.VariableNode) -> None:
    level = "3" if _writable(node) else "1"
    element.attrib.update(DataType=_id(node.data_type), AccessLevel=level, UserAccessLevel=level)
    if node.value_rank > 0:
        element.attrib.update(ValueRank="1", ArrayDimensions="0")
    # Only the constants have a value here: units, ranges, states and arguments.
    if isinstance(node.source, Cell) and node.variant_type is ua.VariantType.ExtensionObject:
        parent, value = SubElement(element, "Value"), node.source.value
        if isinstance(value, list):
            parent = SubElement(parent, "uax:ListOfExtensionObject")
        for structure in value if isinstance(value, list) else [value]:
            _add_structure(parent, structure)


def _add_structure(parent: Element, structure: Any) -> None:
    name = type(structure).__name__
    wrapper = SubElement(parent, "uax:ExtensionObject")
    _add_field(wrapper, "TypeId", nodes.standard(_ENCODINGS[name]))
    body = SubElement(SubElement(wrapper, "uax:Body"), f"uax:{name}")
    for field in _FIELDS[name]:
        _add_field(body, field, getattr(structure, field))


def _add_field(parent: Element, name: str, value: object) -> None:
    element = SubElement(parent, f"uax:{name}")
    if isinstance(value, ua.NodeId):
        _add_field(element, "Identifier", _id(value))
    elif isinstance(value, ua.LocalizedText):
        _add_field(element, "Text", value.Text or "")
    elif isinstance(value, list):
        for size in value:
            _add_field(element, "UInt32", size)
    else:
        element.text = str(value)
