"""What the standard wants a server to say of its data types and namespaces."""

from xml.etree.ElementTree import parse

from asyncua import ua

from opcua_bridge.server.address_space.standard_nodes import standard_nodes
from tests.server.rig import Ids, nid, target
from tests.support.bridge import connected, running_bridge
from tests.support.node import node_command
from tests.support.tools import ROOT

XML = "{http://opcfoundation.org/UA/2011/03/UANodeSet.xsd}"
DEFINITION = ua.AttributeIds.DataTypeDefinition


def official_definitions():
    """From the OPC Foundation's NodeSet, which node-opcua brings: each type's own fields."""
    node_command("")
    root = parse(ROOT / "node_modules/node-opcua-nodesets/nodesets/Opc.Ua.NodeSet2.xml").getroot()
    return {
        int(type_.get("NodeId")[2:]): list(definition)
        for type_ in root.iter(f"{XML}UADataType")
        if (definition := type_.find(f"{XML}Definition")) is not None
    }


async def test_each_standard_data_type_has_the_definition_of_the_official_nodeset(rig, peer):
    space = rig.server.space
    official = {n: own for n, own in official_definitions().items() if space.node(nid(n))}
    types = [
        each.id.Identifier
        for each in standard_nodes().nodes.values()
        if each.kind is ua.NodeClass.DataType
    ]
    for result in await peer.results("Read", NodesToRead=[target(n, DEFINITION) for n in types]):
        assert result.StatusCode.name in ("Good", "BadAttributeIdInvalid")
    read = await peer.results("Read", NodesToRead=[target(n, DEFINITION) for n in official])
    found, expected = {}, {}
    for (number, own), result in zip(official.items(), read, strict=True):
        name, definition = ua.ObjectIdNames[number], result.Value.Value
        if not own and definition is None:
            continue
        if space.is_subtype(nid(number), nid(Ids.Structure)):
            fields, parent = list(own), space.node(nid(number)).parent
            while parent.Identifier in official:
                fields, parent = official[parent.Identifier] + fields, space.node(parent).parent
            expected[name] = [
                (
                    f.get("Name"),
                    f.get("DataType", "i=24"),
                    f.get("ValueRank", "-1") != "-1",
                    "true" in (f.get("IsOptional"), f.get("AllowSubTypes")),
                )
                for f in fields
            ]
            found[name] = definition and [
                (f.Name, f.DataType.to_string(), f.ValueRank > 0, f.IsOptional)
                for f in definition.Fields
            ]
        else:
            expected[name] = [(f.get("Name"), int(f.get("Value"))) for f in own]
            found[name] = definition and [(f.Name, f.Value) for f in definition.Fields]
    assert len(expected) > 150
    assert {name: (found[name], own) for name, own in expected.items() if found[name] != own} == {}
    range_ = await peer.value(Ids.Range, DEFINITION)
    assert range_.DefaultEncodingId == nid(Ids.Range_Encoding_DefaultBinary)
    assert range_.BaseDataType == nid(Ids.Structure)
    assert (await peer.read(Ids.Duration, DEFINITION)).StatusCode.name == "BadAttributeIdInvalid"


async def test_every_namespace_has_its_metadata_once(tmp_path):
    async with running_bridge(tmp_path, "companions: true") as bridge, connected(bridge) as client:
        found = []
        for each in await client.get_node(Ids.Server_Namespaces).get_children():
            assert await each.read_type_definition() == nid(Ids.NamespaceMetadataType)
            properties = await each.get_properties()
            names = [(await one.read_browse_name()).Name for one in properties]
            found.append(dict(zip(names, await client.read_values(properties), strict=True)))
        uris = await client.get_namespace_array()
    assert sorted(each["NamespaceUri"] for each in found) == sorted(uris)
    assert all(len(each) >= 7 for each in found)
    by_uri = {each["NamespaceUri"]: each for each in found}
    assert by_uri[uris[0]]["IsNamespaceSubset"] is True
    assert by_uri["urn:opcua-bridge:types"]["NamespaceVersion"].startswith("1.")
