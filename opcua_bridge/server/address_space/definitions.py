"""The DataTypeDefinition of the standard's own data types (OPC 10000-3 5.8.3).

asyncua's generated nodes lack it, so it is made when a client asks: of a structure from asyncua's
class, and of an enumeration or option set from its property.
"""

import dataclasses
import re
from typing import Any

from asyncua import ua

from opcua_bridge.server.address_space import nodes
from opcua_bridge.server.address_space.space import AddressSpace
from opcua_bridge.server.transport.encoding import wire

_Ids = ua.ObjectIds
_STRUCTURE = nodes.standard(_Ids.Structure)
_DATA_TYPES = {"Variant": "BaseDataType", "ExtensionObject": "Structure"}
"""Where asyncua names the encoding in place of the data type."""
_WITHOUT_CLASS = {
    "NumberRange": {"Low": "Number", "High": "Number"},
    "PortableNodeId": {"NamespaceUri": "String", "Identifier": "NodeId"},
}


def definition(space: AddressSpace, node: nodes.TypeNode) -> ua.Variant | None:
    """None for a type that has none, such as String or Duration."""
    if node.id.NamespaceIndex or node.id == _STRUCTURE:
        return None
    made = _structure(node) if space.is_subtype(node.id, _STRUCTURE) else _enumeration(space, node)
    return made and ua.Variant(made, ua.VariantType.ExtensionObject)


def _structure(node: nodes.TypeNode) -> Any:
    name = wire.ObjectIdNames[node.id.Identifier]
    class_ = getattr(ua.uaprotocol_auto, name, None) or getattr(ua, name, None)
    annotations = (
        _annotations(class_) if dataclasses.is_dataclass(class_) else _WITHOUT_CLASS.get(name)
    )
    if annotations is None:
        return None
    kind, together = ua.StructureType.Structure, " ".join(annotations.values())
    if "| None" in together:
        kind = ua.StructureType.StructureWithOptionalFields
    elif "type[" in together:
        kind = ua.StructureType.StructureWithSubtypedValues
    return wire.StructureDefinition(
        DefaultEncodingId=nodes.standard(getattr(_Ids, f"{name}_Encoding_DefaultBinary", 0)),
        BaseDataType=node.parent,
        StructureType=kind,
        Fields=[_field(*each) for each in annotations.items()],
    )


def _annotations(class_: Any) -> dict[str, str]:
    """Of the fields that the standard gives the structure."""
    fields = dataclasses.fields(class_)
    if class_ is ua.SessionSecurityDiagnosticsDataType:  # asyncua takes its Encoding for a mask.
        return {each.name: str(each.type) if each.init else "String" for each in fields}
    # The mask of optional fields is no field.
    found = {each.name: str(each.type) for each in fields if each.init}
    # A service's message has its TypeId in front, and may have its parameters in a class.
    if "TypeId" in found and found.keys() & {"RequestHeader", "ResponseHeader"}:
        del found["TypeId"]
        if parameters := found.pop("Parameters", None):
            found |= _annotations(getattr(ua, _type_name(parameters)))
    return found


def _type_name(annotation: str) -> str:
    """An annotation is like `ua.String`, `list[ua.String] | None` or `type[ua.Range]`."""
    return str(re.findall(r"\w+", annotation.partition("|")[0])[-1])


def _field(name: str, annotation: str) -> Any:
    type_name = _type_name(annotation)
    array = "list[" in annotation
    return wire.StructureField(
        Name=name.rstrip("_"),
        DataType=nodes.standard(getattr(_Ids, _DATA_TYPES.get(type_name, type_name))),
        ValueRank=1 if array else -1,
        ArrayDimensions=[0] if array else [],
        # In a structure with subtyped values, this says that the field allows subtypes (8.51).
        IsOptional="type[" in annotation or "| None" in annotation,
    )


def _enumeration(space: AddressSpace, node: nodes.TypeNode) -> Any:
    for child in space.children(node.id):
        if not isinstance(child, nodes.VariableNode):
            continue
        listed = ua.Variant(child.source.value).Value or []
        if child.name.Name == "EnumValues":
            named = [(each.Value, each.DisplayName.Text) for each in listed]
        else:  # EnumStrings by value, or OptionSetValues by bit
            named = [(number, each.Text) for number, each in enumerate(listed)]
        return wire.EnumDefinition(
            [
                wire.EnumField(Value=number, DisplayName=ua.LocalizedText(text), Name=text)
                for number, text in named
                if text and text != "Reserved"
            ]
        )
    return None
