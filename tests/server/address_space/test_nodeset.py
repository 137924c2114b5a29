"""Our own types: the file in nodesets/, and the devices and events that have them."""

import subprocess

import asyncua
import pytest
from asyncua import ua

from opcua_bridge.model import EventKind
from opcua_bridge.server.address_space.nodeset import OWN_NODESET
from tests.server.rig import Ids, nid
from tests.support.bridge import running_bridge
from tests.support.node import node_command

MANDATORY = nid(Ids.ModellingRule_Mandatory)
UNREACHABLE = """
    links:
      bus: {protocol: euromap17, url: /dev/none, devices: {tcu1: {address: 10}}}
      hall: {protocol: euromap15, url: /dev/none2, framing: plain, devices: {imm1: {address: 1}}}
      cavity: {protocol: euromap75, url: "varan:///none", devices: {amp1: {address: 1}}}
"""


async def test_another_server_can_import_the_file():
    server = asyncua.Server()
    await server.init()
    imported = await server.import_xml(OWN_NODESET)
    assert len(imported) == OWN_NODESET.read_text().count(" NodeId=")
    index = await server.get_namespace_index("urn:opcua-bridge:types")
    subtypes = await server.get_node(ua.NodeId("BridgeDeviceType", index)).get_children(
        Ids.HasSubtype
    )
    assert len(subtypes) == 3


def test_node_opcua_can_import_the_file_and_instantiate_a_type(tmp_path):
    script = tmp_path / "import.js"
    script.write_text("""
        const { AddressSpace, generateAddressSpace, nodesets } = require("node-opcua");
        const space = AddressSpace.create();
        space.registerNamespace("urn:test");
        generateAddressSpace(space, [nodesets.standard, process.argv[2]]).then(() => {
            const type = space.getNamespace("urn:opcua-bridge:types")
                .findObjectType("Euromap15DeviceType");
            const parts = type.instantiate({ browseName: "imm1" }).getComponents();
            console.log(parts.map((part) => part.browseName.name).sort().join());
            space.dispose();
        });
    """)
    command, environment = node_command(script)
    printed = subprocess.check_output([*command, OWN_NODESET], env=environment, text=True)
    assert "Diagnostics,Identification,Job,Status" in printed.splitlines()


@pytest.mark.parametrize(
    ("name", "base"),
    [
        ("Write", Ids.AuditWriteUpdateEventType),
        ("Call", Ids.AuditUpdateMethodEventType),
        ("Security", Ids.AuditSecurityEventType),
    ],
)
async def test_an_audit_type_has_each_field_of_the_model_once(rig, name, base):
    space, type_ = rig.server.space, ua.NodeId(f"{name}AuditEventType", 3)
    assert space.is_subtype(type_, nid(base))
    declared = [node.name.Name for id_ in space.lineage(type_) for node in space.children(id_)]
    assert [declared.count(field.name) for field in EventKind.Audit.fields] == [1] * 8


async def test_each_device_has_what_its_type_makes_mandatory_even_while_it_is_off(tmp_path):
    async with running_bridge(tmp_path, UNREACHABLE) as bridge:
        space, checked = bridge.server.space, []

        def compare(declaration, instance):
            own = {node.name.to_string(): node for node in space.children(instance)}
            for part in space.children(declaration):
                if MANDATORY in [ref.target for ref in space.references(part)]:
                    found = own[part.name.to_string()]
                    for attribute in "kind", "data_type", "value_rank":
                        assert getattr(found, attribute, None) == getattr(part, attribute, None)
                    checked.append(found.id.Identifier)
                    compare(part.id, found.id)

        for name, number in ("tcu1", 17), ("imm1", 15), ("amp1", 75):
            type_ = space.node(nid(name)).type_definition
            assert type_ == ua.NodeId(f"Euromap{number}DeviceType", 3)
            for each in space.lineage(type_):
                compare(each, nid(name))
        expected = {"tcu1.Identification.Channels", "imm1.Job.CycleTime", "amp1.Diagnostics.Online"}
        assert expected <= set(checked)
