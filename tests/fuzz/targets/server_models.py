"""The values in a NodeSet's XML, and the companion models' structures as clients send them."""

from functools import cache
from xml.etree import ElementTree

from asyncua import ua

from opcua_bridge.server.address_space.nodeset import NodeSets
from opcua_bridge.server.address_space.space import AddressSpace
from opcua_bridge.server.address_space.standard_nodes import standard_nodes
from opcua_bridge.server.address_space.xmlvalues import Numbering, parse_value
from opcua_bridge.server.models.companions.datatypes import DataTypes
from opcua_bridge.server.models.companions.models import FILES
from tests.fuzz.support import attempt, options, pick

# Only the files that we ship are read, so a faulty value may raise what its conversion raises.
FAULTY_XML = (ValueError, LookupError, ua.UaError)

SEEDS = [
    b"\0<ListOfInt32><Int32>1</Int32><Int32>-2</Int32></ListOfInt32>",
    b"\0<DateTime>2026-01-01T00:00:00Z</DateTime>",
    b"\0<ByteString>AAEC</ByteString>",
    b"\0<LocalizedText><Locale>en</Locale><Text>a</Text></LocalizedText>",
    b"\0<QualifiedName><NamespaceIndex>0</NamespaceIndex><Name>a</Name></QualifiedName>",
    b"\0<ExtensionObject><Body><Argument><Name>a</Name><DataType><Identifier>i=12</Identifier>"
    b"</DataType><ValueRank>-1</ValueRank></Argument></Body></ExtensionObject>",
    b"\0<ExtensionObject><Body><EnumValueType><Value>1</Value></EnumValueType></Body>"
    b"</ExtensionObject>",
    *(bytes([1, number]) + bytes(size) for number in range(24) for size in (12, 60)),
]
LONGEST = 400


@cache
def structures():
    space = AddressSpace(standard_nodes(), "urn:fuzz")
    for uri in FILES:
        space.namespace(uri)
    node_sets = NodeSets(FILES.values(), space.namespaces)
    space.add_provider(node_sets)
    types = DataTypes(space, node_sets)
    return types, [id_ for id_ in node_sets.fields if types.is_structure(id_)]


def xml_value(data):
    element = attempt(ElementTree.ParseError, ElementTree.fromstring, data.decode(errors="replace"))
    if element is not None:
        attempt(FAULTY_XML, parse_value, element, Numbering(["http://opcfoundation.org/UA/"]))


def structure(data):
    number, body = options(data, 1)
    types, ids = structures()
    id_ = pick(ids, number)
    attempt(TypeError, types.unpack, id_, ua.ExtensionObject(types._encoding(id_), body))


def run(data):
    kind, data = options(data, 1)
    pick((xml_value, structure), kind)(data)
