"""A namespace's object under `Server/Namespaces` (OPC 10000-5 6.3.13)."""

from datetime import datetime

from asyncua import ua

from opcua_bridge.server.address_space import nodes
from opcua_bridge.server.transport.encoding import wire

NAMESPACES = nodes.standard(ua.ObjectIds.Server_Namespaces)

_Ids = ua.ObjectIds
_Type = ua.VariantType


def add_metadata(
    to: nodes.StaticNodes,
    index: int,
    uri: str,
    version: str,
    published: datetime | None = None,
) -> None:
    """For a namespace whose nodes depend on the plant, so that none is declared static."""
    id_ = nodes.node_id(f"Namespaces.{index}", 1)
    type_ = nodes.standard(_Ids.NamespaceMetadataType)
    to.add(nodes.ObjectNode(id=id_, name=wire.QualifiedName(uri, index), type_definition=type_))
    to.link(NAMESPACES, nodes.HAS_COMPONENT, id_)
    properties: dict[str, tuple[object, ua.VariantType, int | None]] = {
        "NamespaceUri": (uri, _Type.String, None),
        "NamespaceVersion": (version, _Type.String, None),
        "NamespacePublicationDate": (
            published or wire.win_epoch_to_datetime(0),
            _Type.DateTime,
            None,
        ),
        "IsNamespaceSubset": (False, _Type.Boolean, None),
        "StaticNodeIdTypes": ([], _Type.Int32, _Ids.IdType),
        "StaticNumericNodeIdRange": ([], _Type.String, _Ids.NumericRange),
        "StaticStringNodeIdPattern": ("", _Type.String, None),
    }
    for name, (value, encoded_as, data_type) in properties.items():
        child = nodes.node_id(f"{id_.Identifier!s}.{name}", 1)
        declared = nodes.standard(data_type) if data_type else None
        to.add(nodes.property_node(child, id_, name, value, encoded_as, declared))
        to.link(id_, nodes.HAS_PROPERTY, child)
