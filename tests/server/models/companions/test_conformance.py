"""The served types against the official files, and the instances against those types."""

import gzip
import re
from contextlib import AsyncExitStack

import pytest
import pytest_asyncio
import yaml
from asyncua import ua
from asyncua.common.xmlparser import XMLParser

from euromap.e15 import SimulatedMachine
from euromap.e15 import Simulator as Hall
from euromap.e17.simulator import HandlingDevice, Simulator, TemperatureController
from euromap.link import serve_tcp
from opcua_bridge.server.models.companions.models import FILES
from tests.server.models.companions.support import GENERAL, HOT_RUNNER, IMM, TCD, VIEWS
from tests.server.models.companions.test_peripherals import CONFIRMED
from tests.support.bridge import patient_client, running_bridge
from tests.support.plant import eventually

pytestmark = pytest.mark.asyncio(loop_scope="module")
Ids, Attribute = ua.ObjectIds, ua.AttributeIds
TYPES = {
    "imm1": (IMM, "IMM_MES_InterfaceType"),
    "tcu1": (TCD, "TCD_InterfaceType"),
    "hot1": (HOT_RUNNER, "HRD_InterfaceType"),
    "robot1": (VIEWS, "BridgedDeviceType"),
    "absent": (IMM, "IMM_MES_InterfaceType"),
}


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def bridge(tmp_path_factory, certificates):
    directory = tmp_path_factory.mktemp("plant")
    (directory / "profile.yaml").write_text(CONFIRMED)
    units = [TemperatureController(1), TemperatureController(2, channels=[1, 2]), HandlingDevice(3)]
    async with AsyncExitStack() as stack:
        enter = stack.enter_async_context
        bus = await enter(await serve_tcp(Simulator(units).handle))
        hall = await enter(await serve_tcp(Hall([SimulatedMachine()], "length16").handle))
        unplugged = await enter(await serve_tcp(Hall([], "length16").handle))
        e15 = {"protocol": "euromap15", "framing": "length16"}
        ratings = {"max_temperature": 90, "heating_power": 9, "mapping_number": 1}
        devices = {
            "tcu1": {"address": 1, "profile": "profile.yaml", "companion": ratings},
            "hot1": {"address": 2, "profile": "profile.yaml"},
            "robot1": {"address": 3},
        }
        machine = {"address": 1, "variables": ["C325"], "time_zone": "UTC"}
        links = {
            "bus": {"protocol": "euromap17", "url": bus.url, "devices": devices},
            "hall": e15 | {"url": hall.url, "devices": {"imm1": machine}},
            "off": e15 | {"url": unplugged.url, "devices": {"absent": {"address": 1}}},
        }
        config = {"companions": True, "certificates": str(certificates), "links": links}
        bridge = await enter(running_bridge(directory, yaml.safe_dump(config)))
        plant = bridge.core.plant
        last = (
            "tcu1.Parameters.SW",
            "hot1.Channels.02.SW",
            "robot1.Parameters.SW",
            "imm1.Job.Cavities",
        )
        await eventually(
            lambda: all(plant.point(id_) and not plant.point(id_).quality for id_ in last)
        )
        yield bridge


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser(bridge):
    async with patient_client(bridge.server.url) as client:
        yield Browser(client)


class Browser:
    def __init__(self, client):
        self.client = client
        self._seen = {}

    async def references(self, id_):
        if id_ not in self._seen:
            self._seen[id_] = await self.client.get_node(id_).get_references()
        return self._seen[id_]

    async def follow(self, id_, *types, forward=True):
        return [
            reference
            for reference in await self.references(id_)
            if reference.IsForward == forward and reference.ReferenceTypeId.Identifier in types
        ]

    async def members(self, id_):
        return await self.follow(id_, Ids.HasComponent, Ids.HasProperty, Ids.HasAddIn)

    async def lineage(self, id_):
        above = await self.follow(id_, Ids.HasSubtype, forward=False)
        return [id_, *(await self.lineage(above[0].NodeId) if above else [])]

    async def attribute(self, id_, attribute):
        return (await self.client.get_node(id_).read_attribute(attribute)).Value.Value

    async def conforms(self, instance, declaration):
        """Checks all that `declaration` asks of `instance`. Returns how many nodes that were."""
        own = {member.BrowseName.to_string(): member for member in await self.members(instance)}
        count = 0
        for declared in await self.members(declaration):
            rules = await self.follow(declared.NodeId, Ids.HasModellingRule)
            rule = rules[0].BrowseName.Name if rules else ""
            pattern = re.escape(declared.BrowseName.to_string()).replace("<Nr>", r"\d+")
            found = [member for name, member in own.items() if re.fullmatch(pattern, name)]
            where = f"{instance.Identifier}: {declared.BrowseName.Name}"
            assert found or not rule.startswith("Mandatory"), f"{where} is missing"
            for member in found:
                assert member.NodeClass == declared.NodeClass, where
                assert member.ReferenceTypeId == declared.ReferenceTypeId, where
                if member.NodeClass != ua.NodeClass.Method:
                    assert declared.TypeDefinition in await self.lineage(member.TypeDefinition), (
                        where
                    )
                if member.NodeClass == ua.NodeClass.Variable:
                    await self.same_data_type(member.NodeId, declared.NodeId)
                count += 1 + await self.conforms(member.NodeId, declared.NodeId)
        return count

    async def same_data_type(self, variable, declared):
        ours, theirs = [
            await self.attribute(id_, Attribute.DataType) for id_ in (variable, declared)
        ]
        assert theirs in await self.lineage(ours), variable
        ours, theirs = [
            await self.attribute(id_, Attribute.ValueRank) for id_ in (variable, declared)
        ]
        assert ours == theirs or theirs < -1, variable

    async def walk(self, reference):
        yield reference
        for member in await self.members(reference.NodeId):
            async for below in self.walk(member):
                yield below

    async def view(self, name):
        device_set = await self.client.nodes.objects.get_child("4:DeviceSet")
        (view,) = [
            r for r in await device_set.get_children_descriptions() if r.BrowseName.Name == name
        ]
        return view


async def test_the_namespaces_have_a_fixed_order(browser):
    plastics = "http://opcfoundation.org/UA/PlasticsRubber"
    assert (await browser.client.get_namespace_array())[2:] == [
        "urn:opcua-bridge:plant",
        "urn:opcua-bridge:types",
        "http://opcfoundation.org/UA/DI/",
        *(f"{plastics}/{name}/" for name in ("GeneralTypes", "IMM2MES", "TCD", "HotRunner")),
        "urn:opcua-bridge:companions",
        "http://opcfoundation.org/UA/Machinery/",
        "http://opcfoundation.org/UA/IA/",
    ]


@pytest.mark.parametrize("path", FILES.values(), ids=lambda path: path.name)
async def test_every_node_and_reference_is_served_as_asyncuas_parser_reads_it(bridge, path):
    space, parser = bridge.server.space, XMLParser()
    text = path.read_bytes()
    await parser.parse(xmlstring=gzip.decompress(text) if path.suffix == ".gz" else text)
    indices = [0, *map(space.namespaces.index, parser.get_used_namespaces())]
    aliases = parser.get_aliases()

    def translated(text):
        id_ = ua.NodeId.from_string(aliases.get(text, text))
        return ua.NodeId(id_.Identifier, indices[id_.NamespaceIndex])

    nodes = parser.get_node_datas()
    assert len(nodes) > 10
    for data in nodes:
        node = space.node(translated(data.nodeid))
        name = ua.QualifiedName.from_string(data.browsename)
        assert node.name == ua.QualifiedName(name.Name, indices[name.NamespaceIndex])
        assert f"UA{node.kind.name}" == data.nodetype
        if data.nodetype == "UAVariable":
            assert node.data_type == translated(data.datatype or "i=24")
            assert node.value_rank == data.rank
        written = {(translated(r.reftype), translated(r.target), r.forward) for r in data.refs}
        assert written <= set(space.references(node))
        assert all(space.node(target) for _, target, _ in written), node.id


@pytest.mark.parametrize("name", TYPES)
async def test_an_instance_has_every_mandatory_node_and_no_placeholder(browser, name):
    view = await browser.view(name)
    assert view.NodeId == ua.NodeId(name, VIEWS)
    type_name = await browser.attribute(view.TypeDefinition, Attribute.BrowseName)
    assert (type_name.NamespaceIndex, type_name.Name) == TYPES[name]
    checked = 0
    async for node in browser.walk(view):
        assert not re.search("[<>]", node.BrowseName.Name + node.DisplayName.Text)
        assert not await browser.follow(node.NodeId, Ids.HasModellingRule)
        if node.NodeClass == ua.NodeClass.Object:
            assert not await browser.attribute(node.TypeDefinition, Attribute.IsAbstract)
        if node.NodeClass != ua.NodeClass.Method:
            for type_ in await browser.lineage(node.TypeDefinition):
                checked += await browser.conforms(node.NodeId, type_)
    assert checked >= (8 if name == "robot1" else 60)


@pytest.mark.parametrize("name", TYPES)
async def test_a_value_is_encoded_as_its_data_type_says(browser, name):
    async for node in browser.walk(await browser.view(name)):
        if node.NodeClass == ua.NodeClass.Variable:
            read = await browser.client.get_node(node.NodeId).read_data_value(False)
            if read.StatusCode.is_good():
                types = await browser.lineage(
                    await browser.attribute(node.NodeId, Attribute.DataType)
                )
                numbers = [id_.Identifier for id_ in types if not id_.NamespaceIndex]
                built_in = 6 if Ids.Enumeration in numbers else next(n for n in numbers if n < 26)
                assert read.Value.VariantType.value == built_in, node.NodeId
                rank = await browser.attribute(node.NodeId, Attribute.ValueRank)
                assert isinstance(read.Value.Value, list) == (rank == 1), node.NodeId


async def test_of_a_machine_that_never_answered_only_the_bridges_own_facts_are_good(browser):
    good = set()
    async for node in browser.walk(await browser.view("absent")):
        if node.NodeClass == ua.NodeClass.Variable:
            read = await browser.client.get_node(node.NodeId).read_data_value(False)
            if not read.StatusCode.is_bad():
                good.add(node.BrowseName.Name)
    assert good == {
        *("InputArguments", "OutputArguments", "NodeVersion", "ClientProcessingTimeout"),
        *("DeviceClass", "SupportedLogbookEvents", "UserMachineName", "IsPresent"),
        *("LocationName", "StandstillReasons", "Location", "ComponentName", "ProductInstanceUri"),
        *("CurrentState", "Id"),  # NotAvailable
    }


async def test_a_structures_definition_has_its_inherited_fields_first(browser):
    structure = browser.client.get_node(Ids.Structure)
    path = [f"{GENERAL}:JobListElementType", f"{GENERAL}:CyclicJobListElementType"]
    definition = await (await structure.get_child(path)).read_data_type_definition()
    names = [field.Name for field in definition.Fields]
    assert (len(names), names[0], names[-1]) == (18, "JobName", "NumCavities")
    encoding = await browser.attribute(definition.DefaultEncodingId, Attribute.BrowseName)
    assert encoding.Name == "Default Binary"


@pytest.mark.parametrize(
    "identifier",
    [
        "imm1.",
        "imm1.Nothing",
        "imm1.Jobs.JobInPreparation",
        "hot1.Zones.Zone_<Nr>",
        "hot1.Zones.Zone_3",
    ],
)
async def test_what_is_not_browsable_cannot_be_read_by_its_id(browser, identifier):
    with pytest.raises(ua.uaerrors.BadNodeIdUnknown):
        await browser.attribute(ua.NodeId(identifier, VIEWS), Attribute.BrowseName)
