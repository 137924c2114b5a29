"""The models' data types: their definitions for clients, and their structures as plain dicts.

No class is registered with asyncua: its table of structures is one for the whole process.
"""

import struct
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from opcua_bridge.server.address_space.nodes import HAS_SUBTYPE, TypeNode, standard
from opcua_bridge.server.address_space.nodeset import Field, NodeSets
from opcua_bridge.server.address_space.space import AddressSpace
from opcua_bridge.server.transport.decoding import Metered, decode_built_in
from opcua_bridge.server.transport.encoding import encode_built_in, encode_built_in_array, wire

_HAS_ENCODING = standard(ua.ObjectIds.HasEncoding)
_BUILT_IN = {standard(kind.value): kind for kind in ua.VariantType if kind.value} | {
    standard(ua.ObjectIds.Enumeration): ua.VariantType.Int32
}
# What OPC 10000-6 5.2.2 has for "no value", where that is not None.
_NOTHING: dict[ua.VariantType, Any] = {
    ua.VariantType.DateTime: datetime(1601, 1, 1, tzinfo=UTC),
    ua.VariantType.LocalizedText: ua.LocalizedText(),
    ua.VariantType.String: None,
}


class DataTypes:
    def __init__(self, space: AddressSpace, node_sets: NodeSets) -> None:
        self._space = space
        self._sets = node_sets
        self._built_in = dict(_BUILT_IN)
        for id_ in node_sets.fields:
            node = node_sets.nodes[id_]
            assert isinstance(node, TypeNode)
            definition = ua.Variant(self._definition(id_), ua.VariantType.ExtensionObject)
            node.attributes = {**node.attributes, ua.AttributeIds.DataTypeDefinition: definition}

    def _supertype(self, id_: ua.NodeId) -> ua.NodeId:
        node = self._space.node(id_)
        assert node is not None, id_
        references = self._space.references(node)
        return next(ref.target for ref in references if ref.type == HAS_SUBTYPE and not ref.forward)

    def variant_type(self, id_: ua.NodeId) -> ua.VariantType:
        if id_ not in self._built_in:
            self._built_in[id_] = self.variant_type(self._supertype(id_))
        return self._built_in[id_]

    def is_structure(self, id_: ua.NodeId) -> bool:
        """One of these models'. asyncua has classes for the standard's own."""
        return id_ in self._sets.fields and self.variant_type(id_) is ua.VariantType.ExtensionObject

    def fields(self, id_: ua.NodeId) -> list[Field]:
        """A NodeSet lists a structure's own fields; on the wire the inherited ones come first."""
        if id_ not in self._sets.fields:
            return []
        return self.fields(self._supertype(id_)) + self._sets.fields[id_]

    def _encoding(self, id_: ua.NodeId) -> ua.NodeId:
        for ref in self._sets.references(id_):
            node = self._sets.nodes.get(ref.target)
            if ref.type == _HAS_ENCODING and node and node.name.Name == "Default Binary":
                return node.id
        return ua.NodeId()

    def _definition(self, id_: ua.NodeId) -> ua.StructureDefinition | ua.EnumDefinition:
        if not self.is_structure(id_):
            return ua.EnumDefinition(
                [
                    ua.EnumField(
                        Value=ua.Int64(field.value),
                        DisplayName=ua.LocalizedText(field.name),
                        Description=ua.LocalizedText(field.description),
                        Name=field.name,
                    )
                    for field in self.fields(id_)
                ]
            )
        return ua.StructureDefinition(
            DefaultEncodingId=self._encoding(id_),
            BaseDataType=self._supertype(id_),
            StructureType=ua.StructureType.Structure,
            Fields=[
                ua.StructureField(
                    Name=field.name,
                    Description=ua.LocalizedText(field.description),
                    DataType=field.data_type,
                    ValueRank=ua.Int32(1 if field.array else -1),
                    ArrayDimensions=[ua.UInt32(0)] if field.array else [],
                    IsOptional=False,
                )
                for field in self.fields(id_)
            ],
        )

    def pack(self, id_: ua.NodeId, value: Any) -> Any:
        """`value` as asyncua encodes it: a dict becomes the structure, and a list of them too.

        A field that the dict lacks is null, or zero.
        """
        if isinstance(value, list):
            return [self.pack(id_, item) for item in value]
        if not isinstance(value, Mapping):
            return value
        body = b""
        for field in self.fields(id_):
            kind = self.variant_type(field.data_type)
            if field.array:
                body += encode_built_in_array(kind, value.get(field.name, []))
                continue
            item = value.get(field.name, _NOTHING.get(kind, 0))
            if kind is ua.VariantType.LocalizedText and isinstance(item, str):
                item = ua.LocalizedText(item)
            body += encode_built_in(kind, item)
        return wire.ExtensionObject(TypeId=self._encoding(id_), Body=body)

    def unpack(self, id_: ua.NodeId, value: object) -> Any:
        """Raises TypeError unless `value` is that structure, whole."""
        if not self.is_structure(id_):
            name = wire.ObjectIdNames[id_.Identifier]
            if type(value).__name__ != name:
                raise TypeError(f"needs a {name}")
            return value
        name = self._sets.nodes[id_].name.Name
        if not isinstance(value, ua.ExtensionObject) or value.TypeId != self._encoding(id_):
            raise TypeError(f"needs a {name} in binary encoding")
        body = Metered(value.Body or b"")
        try:
            fields = {field.name: self._unpack_field(field, body) for field in self.fields(id_)}
        except (ua.UaError, ValueError, struct.error) as error:
            raise TypeError(f"the {name} is damaged: {error}") from None
        if len(body):
            raise TypeError(f"the {name} has {len(body)} bytes too many")
        return fields

    def _unpack_field(self, field: Field, body: Metered) -> Any:
        return decode_built_in(self.variant_type(field.data_type), body, array=field.array)
