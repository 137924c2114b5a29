"""Read, Browse and the other View services, on the plant's nodes and the standard's."""

from dataclasses import fields
from datetime import UTC, datetime

import pytest
from asyncua import ua
from hypothesis import given
from hypothesis import strategies as st

from opcua_bridge.model import ENGINEER, OPERATE, READ, Argument, DataType, PointSpec, Quality
from opcua_bridge.server.address_space.nodes import VariableNode
from opcua_bridge.server.address_space.units import engineering_units
from opcua_bridge.server.transport.encoding import IndexRange
from tests.server.rig import DOUBLE, Ids, codes, nid, target

Attribute = ua.AttributeIds
Direction = ua.BrowseDirection
TEXTS = PointSpec(DataType.String, array=True)
MODE = PointSpec(DataType.Int32, states=((1, "Manual"), (2, "Automatic")))


async def nothing(request, *inputs):
    pass


def description(path, direction=Direction.Forward, type_=Ids.HierarchicalReferences, classes=0):
    return ua.BrowseDescription(nid(path), direction, nid(type_), True, classes, 63)


async def browse(peer, *arguments, most=0, **options):
    asked = [description(*arguments, **options)]
    return (await peer.results("Browse", RequestedMaxReferencesPerNode=most, NodesToBrowse=asked))[
        0
    ]


async def names(peer, *arguments, **options):
    return [r.BrowseName.Name for r in (await browse(peer, *arguments, **options)).References]


@pytest.mark.parametrize(
    ("type_", "value"),
    [
        (DataType.Boolean, True),
        (DataType.Byte, 255),
        (DataType.UInt16, 65535),
        (DataType.Int32, -5),
        (DataType.UInt32, 2**32 - 1),
        (DataType.UInt64, 2**64 - 1),
        (DataType.Double, 220.5),
        (DataType.String, "Düse"),
        (DataType.DateTime, datetime(2024, 5, 6, 7, 8, 9, tzinfo=UTC)),
        (DataType.ByteString, b"\0\xff"),
    ],
)
async def test_each_type_reads_as_itself_alone_and_in_an_array(rig, peer, type_, value):
    rig.point(value, PointSpec(type_), "One")
    rig.point((value, value), PointSpec(type_, array=True), "Two")
    rig.point((), PointSpec(type_, array=True), "None")
    for path, expected in ("One", value), ("Two", [value, value]), ("None", []):
        read = await peer.read(f"tcu1.{path}")
        assert read.Value == ua.Variant(expected, ua.VariantType[type_.name])
        assert await peer.value(f"tcu1.{path}", Attribute.DataType) == nid(type_.value)
    assert await peer.value("tcu1.Two", Attribute.ValueRank) == 1


async def test_a_value_has_the_time_of_its_reply_and_of_the_server(rig, peer):
    rig.point().set(2.0, at=1_700_000_000.25)
    read = await peer.read("tcu1.Parameters.PV")
    assert read.SourceTimestamp == datetime(2023, 11, 14, 22, 13, 20, 250000, UTC)
    assert abs((read.ServerTimestamp - datetime.now(UTC)).total_seconds()) < 30


async def test_an_uncertain_value_is_kept_and_a_bad_one_is_null(rig, peer):
    point = rig.device().add_point("PV", DOUBLE)

    async def state():
        read = await peer.read("tcu1.PV")
        assert read.SourceTimestamp and read.ServerTimestamp
        return read.StatusCode.name, read.Value.Value

    assert await state() == ("BadWaitingForInitialData", None)
    point.set(3.0)
    point.expire()
    assert await state() == ("UncertainNoCommunicationLastUsableValue", 3.0)
    point.set(3.0, quality=Quality.BadSensorFailure)
    assert await state() == ("BadSensorFailure", None)


async def test_a_wrongly_typed_value_reads_bad_is_logged_once_and_spoils_no_other(
    rig, peer, caplog
):
    rig.point("text", path="Wrong")
    rig.point(1.0, path="Right")
    asked = [target("tcu1.Wrong"), target("tcu1.Wrong"), target("tcu1.Right")]
    results = await peer.results("Read", NodesToRead=asked)
    assert codes(results) == ["BadInternalError", "BadInternalError", "Good"]
    assert caplog.text.count("tcu1.Wrong cannot be encoded") == 1


async def test_what_does_not_exist_says_so(rig, peer):
    rig.point()
    asked = [target(p) for p in ("nobody", "tcu1.", "tcu1.X", "tcu1.Parameters.PV.EURange")]
    asked += [target("tcu1"), target("tcu1.Parameters.PV", 99)]
    results = await peer.results("Read", NodesToRead=asked)
    assert codes(results) == ["BadNodeIdUnknown"] * 4 + ["BadAttributeIdInvalid"] * 2
    with pytest.raises(ua.uaerrors.BadNothingToDo):
        await peer.ask("Read")


async def test_an_index_range_reads_part_of_an_array_or_text(rig, peer):
    rig.point(("alpha", "beta", "gamma"), TEXTS, "Alarms")
    rig.point(1.0)
    assert await peer.value("tcu1.Alarms", 13, "1") == ["beta"]
    assert await peer.value("tcu1.Alarms", 13, "1:9") == ["beta", "gamma"]
    assert await peer.value("tcu1.Alarms", 13, "0:1,0:1") == ["al", "be"]
    asked = [target("tcu1.Alarms", 13, part) for part in ("3", "2:1", "x")]
    asked.append(target("tcu1.Parameters.PV", 13, "0"))
    assert codes(await peer.results("Read", NodesToRead=asked)) == [
        "BadIndexRangeNoData",
        "BadIndexRangeInvalid",
        "BadIndexRangeInvalid",
        "BadIndexRangeNoData",
    ]


@given(st.text("0123456789:,- x", max_size=12))
def test_any_index_range_is_applied_or_refused(text):
    try:
        part = IndexRange.parse(text)
        assert part is None or part.apply(ua.Variant(["ab", "cd"])).Value
    except ua.UaStatusCodeError as error:
        assert ua.StatusCode(error.code).name.startswith("BadIndexRange")


async def test_units_ranges_and_descriptions_are_shown(rig, peer):
    rig.point(spec=PointSpec(DataType.Double, "Actual value", "°C", (0, 400)))
    node = peer.client.get_node("ns=2;s=tcu1.Parameters.PV")
    units = await (await node.get_child("0:EngineeringUnits")).read_value()
    assert (units.UnitId, units.DisplayName.Text) == (4408652, "°C")
    assert await (await node.get_child("0:EURange")).read_value() == ua.Range(0, 400)
    assert (await node.read_description()).Text == "Actual value"
    assert await node.read_type_definition() == nid(Ids.AnalogItemType)


def test_a_unit_without_a_code_keeps_its_text():
    assert engineering_units("bar").UnitId == 4342098
    unknown = engineering_units("shots")
    assert (unknown.UnitId, unknown.DisplayName.Text) == (-1, "shots")


async def test_an_enumeration_shows_its_texts_with_the_quality_of_its_number(rig, peer):
    point = rig.point(2, MODE, "Mode")
    states = await peer.value("tcu1.Mode.EnumValues")
    assert [(s.Value, s.DisplayName.Text) for s in states] == list(MODE.states)
    assert (await peer.value("tcu1.Mode.ValueAsText")).Text == "Automatic"
    point.set(None)
    assert await peer.value("tcu1.Mode.ValueAsText") is None
    point.lose()
    assert codes([await peer.read("tcu1.Mode.ValueAsText")]) == ["BadNoCommunication"]


@pytest.mark.parametrize(
    ("role", "writable", "levels", "executable"),
    [
        ("observer", True, [3, 1, 3, 1], [True, True, True, False]),
        ("operator", True, [3, 3, 3, 1], [True, True, True, False]),
        ("engineer", True, [3, 3, 3, 3], [True, True, True, True]),
        ("engineer", False, [1, 1, 1, 1], [True, True, False, False]),
    ],
)
async def test_access_attributes_follow_config_and_role(
    make_rig, role, writable, levels, executable
):
    rig = await make_rig(role=role)
    device = rig.device(writable=writable)
    device.add_point("SA", DOUBLE, write=nothing, access=OPERATE)
    device.add_point("Span", DOUBLE, write=nothing, access=ENGINEER)
    device.add_command("Get", nothing, READ)
    device.add_command("Put", nothing, ENGINEER)
    peer = await rig.connect()
    assert [await peer.value(f"tcu1.{p}", a) for p in ("SA", "Span") for a in (17, 18)] == levels
    assert [
        await peer.value(f"tcu1.{m}", a) for m in ("Get", "Put") for a in (21, 22)
    ] == executable


async def test_history_bits_show_only_while_history_is_served(rig, peer):
    rig.point()

    async def bits():
        return [
            await peer.value("tcu1.Parameters.PV", Attribute.Historizing),
            await peer.value("tcu1.Parameters.PV", Attribute.AccessLevel),
            await peer.value("tcu1.Diagnostics.Requests", Attribute.AccessLevel),
            await peer.value("tcu1", Attribute.EventNotifier),
        ]

    assert await bits() == [False, 1, 1, 1]
    asked = [ua.HistoryReadValueId(nid("tcu1.Parameters.PV"))]
    results = await peer.results("HistoryRead", NodesToRead=asked)
    assert codes(results) == ["BadHistoryOperationUnsupported"]
    rig.server.history_reader = nothing
    assert await bits() == [True, 5, 1, 5]


async def test_the_tree_follows_the_paths(rig, peer):
    rig.point(1, PointSpec(DataType.UInt32), "Channels.01.SW")
    rig.point(True, PointSpec(DataType.Boolean), "Channels.01.SW.Ready")
    rig.point(1.0, path="Variables.V51")
    rig.point(1.0, PointSpec(DataType.Double, unit="s"), "Variables.V51.1")
    assert (await peer.value(Ids.Server_NamespaceArray))[2:] == [
        "urn:opcua-bridge:plant",
        "urn:opcua-bridge:types",
    ]
    assert await names(peer, Ids.ObjectsFolder) == ["Server", "Plant"]
    assert await names(peer, "Plant", type_=Ids.Organizes) == ["tcu1"]
    assert await names(peer, "tcu1") == [
        "Identification",
        "Diagnostics",
        "AlarmSummary",
        "Channels",
        "Variables",
    ]
    assert await names(peer, "tcu1.Channels.01.SW") == ["Ready"]
    assert await names(peer, "tcu1.Variables") == ["V51", "V51.1"]
    assert await names(peer, "tcu1.Variables.V51") == []
    assert await names(peer, "tcu1.Variables.V51.1", Direction.Inverse) == ["Variables"]
    path = ["2:Plant", "2:tcu1", "2:Variables", "2:V51.1", "0:EngineeringUnits"]
    found = await peer.client.nodes.objects.get_child(path)
    assert found.nodeid == nid("tcu1.Variables.V51.1.EngineeringUnits")


async def test_every_reference_below_objects_has_its_inverse_and_every_value_reads(rig, peer):
    rig.point(1, MODE, "Status.Mode")
    inputs = (Argument("Name", DataType.String),)
    rig.plant.devices["tcu1"].add_command("DataSets.Get", nothing, READ, inputs, inputs)
    waiting, seen, empty = [nid(Ids.ObjectsFolder)], set(), []
    while waiting:
        parent = waiting.pop()
        for ref in (await browse(peer, parent)).References:
            back = await browse(peer, ref.NodeId, Direction.Inverse, ref.ReferenceTypeId)
            assert parent in [each.NodeId for each in back.References]
            if ref.NodeId not in seen:
                seen.add(ref.NodeId)
                waiting.append(ref.NodeId)
                read = await peer.read(ref.NodeId)
                if read.StatusCode.is_good() and read.Value.Value is None:
                    empty.append(ref.BrowseName.Name)
    assert nid("tcu1.DataSets.Get.OutputArguments") in seen
    assert empty == []


async def test_browse_filters_by_class_and_refuses_what_is_no_reference_type(rig, peer):
    rig.device().add_command("Stop", nothing, READ)
    assert await names(peer, "tcu1", classes=ua.NodeClass.Method) == ["Stop"]
    results = [await browse(peer, "tcu1", type_=Ids.Server), await browse(peer, "tcu2")]
    assert codes(results) == ["BadReferenceTypeIdInvalid", "BadNodeIdUnknown"]


async def test_nodes_come_and_go_with_the_model(rig, peer):
    point = rig.point()
    assert await names(peer, "tcu1.Parameters") == ["PV"]
    rig.point(path="Parameters.SA")
    point.device.remove_point("Parameters.PV")
    assert await names(peer, "tcu1.Parameters") == ["SA"]
    rig.plant.remove_device("tcu1")
    assert await names(peer, "Plant") == []


async def test_browse_next_pages_through_many_children(rig, peer):
    for number in range(2500):
        rig.point(path=f"Many.P{number}")
    page = await browse(peer, "tcu1.Many")
    found = list(page.References)
    assert len(found) == 1000
    while point := page.ContinuationPoint:
        (page,) = await peer.results(
            "BrowseNext", ReleaseContinuationPoints=False, ContinuationPoints=[point]
        )
        found += page.References
        used = await peer.results("BrowseNext", ContinuationPoints=[point])
        assert codes(used) == ["BadContinuationPointInvalid"]
    assert [ref.BrowseName.Name for ref in found] == [f"P{number}" for number in range(2500)]


async def test_continuation_points_are_bounded_private_and_released(make_rig):
    rig = await make_rig(browse_continuation_points=2)
    peer, other = await rig.connect(), await rig.connect()
    pages = await peer.results(
        "Browse", RequestedMaxReferencesPerNode=1, NodesToBrowse=[description(Ids.Server)] * 3
    )
    assert codes(pages) == ["Good", "Good", "BadNoContinuationPoints"]
    oldest, kept = (page.ContinuationPoint for page in pages[:2])
    assert (await browse(peer, Ids.Server, most=1)).ContinuationPoint
    invalid = ["BadContinuationPointInvalid"]
    assert codes(await other.results("BrowseNext", ContinuationPoints=[kept])) == invalid
    released = await peer.results(
        "BrowseNext", ReleaseContinuationPoints=True, ContinuationPoints=[kept, kept, oldest]
    )
    assert codes(released) == ["Good", *invalid * 2]


async def test_a_browse_path_goes_up_and_down_and_says_why_it_fails(rig, peer):
    rig.point()

    def path(start, *steps):
        elements = [
            ua.RelativePathElement(
                nid(Ids.HierarchicalReferences), up, True, ua.QualifiedName(n, 2)
            )
            for n, up in steps
        ]
        return ua.BrowsePath(nid(start), ua.RelativePath(elements))

    results = await peer.results(
        "TranslateBrowsePathsToNodeIds",
        BrowsePaths=[
            path("tcu1.Parameters", ("tcu1", True), ("Diagnostics", False)),
            path("tcu1", ("Nothing", False)),
            path("tcu1", ("", False)),
            path("tcu1"),
        ],
    )
    assert codes(results) == ["Good", "BadNoMatch", "BadBrowseNameInvalid", "BadNothingToDo"]
    assert [each.TargetId for each in results[0].Targets] == [nid("tcu1.Diagnostics")]


async def test_a_registered_node_reads_like_any(rig, peer):
    rig.point(7.0)
    (node,) = await peer.client.register_nodes([peer.client.get_node(nid("tcu1.Parameters.PV"))])
    assert await node.read_value() == 7.0
    await peer.client.unregister_nodes([node])


async def test_the_server_object_tells_its_state_and_counts(rig, peer):
    await peer.subscribe()
    status = await peer.value(Ids.Server_ServerStatus)
    assert (status.State, status.BuildInfo.ProductName) == (ua.ServerState.Running, "opcua-bridge")
    assert status.StartTime <= status.CurrentTime
    summary = "Server_ServerDiagnostics_ServerDiagnosticsSummary"
    assert await peer.value(getattr(Ids, f"{summary}_CurrentSessionCount")) == 1
    assert rig.server.counts() == (1, 1, 1, 0)


async def test_a_point_s_node_has_every_field_of_a_variable(rig):
    """It fills them in by itself, to be quick."""
    node = rig.server.space.node(nid(rig.point().id))
    assert [each.name for each in fields(VariableNode) if not hasattr(node, each.name)] == []
