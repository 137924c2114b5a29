"""The fast path of Read answers as the general path does, and never from an old value or node."""

import math
import struct
import time
from types import SimpleNamespace

import pytest
from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary
from hypothesis import given, settings
from hypothesis import strategies as st

from opcua_bridge.config.limits import Limits
from opcua_bridge.model import Caller, DataType, Plant, PointSpec, Quality, Role
from opcua_bridge.server.address_space.sources import Cell, PerUser
from opcua_bridge.server.address_space.space import AddressSpace
from opcua_bridge.server.address_space.standard_nodes import standard_nodes
from opcua_bridge.server.models.plant import PlantNodes
from opcua_bridge.server.services import polling
from opcua_bridge.server.services.dispatch import Services, Shared
from opcua_bridge.server.services.subscriptions.registry import Subscriptions
from opcua_bridge.server.transport.decoding import Metered
from opcua_bridge.server.transport.request import Request
from tests.server.damage import damaged
from tests.server.rig import DOUBLE, Ids, codes, nid, target

LIMITS = Limits(operations=6)
ENDING = struct.pack("<IiHi", 13, -1, 0, -1)
PER_USER = Ids.Server_ServiceLevel
SPECS = [
    DOUBLE,
    PointSpec(DataType.Boolean),
    PointSpec(DataType.Byte, states=((1, "on"),)),
    PointSpec(DataType.String),
    PointSpec(DataType.Int32, array=True),
]
POINTS = st.tuples(st.sampled_from(["d", "d1"]), st.sampled_from(["A", "B"]))
NODES = st.one_of(
    POINTS.map(".".join).map(nid),
    st.sampled_from(["d.A", "d.A.ValueAsText", "d", "nothing", PER_USER]).map(nid),
    st.sampled_from([ua.NodeId(ENDING, 2), ua.ExpandedNodeId("d.A", 2, NamespaceUri="urn:x")]),
)
TEXT = st.sampled_from([None, ""])
ODD_TARGETS = st.builds(
    ua.ReadValueId,
    NODES,
    st.sampled_from([13, 13, 4, 18]),
    st.sampled_from([None, "", "0:1"]),
    st.sampled_from([None, "", "Default Binary"]).map(ua.QualifiedName),
)


@st.composite
def reads(draw):
    part, name = draw(TEXT), ua.QualifiedName(draw(TEXT))
    usual = NODES.map(lambda id_: ua.ReadValueId(id_, 13, part, name))
    targets = draw(st.lists(draw(st.sampled_from([usual, usual, usual | ODD_TARGETS])), max_size=7))
    max_age = draw(st.sampled_from([0.0] * 6 + [500.0, -1.0, math.nan]))
    timestamps = draw(st.sampled_from([2] * 5 + [0, 3, 4]))
    return struct_to_binary(ua.ReadParameters(max_age, timestamps, targets))


CHANGES = st.tuples(
    st.sampled_from(["define", "set", "set", "fail", "expire", "remove", "replace the device"]),
    POINTS,
    st.sampled_from(SPECS),
    st.sampled_from([1, 2.5, 300, "text", (1, 2), True, None]),
)


def change(plant, action, place, spec, value):
    name, path = place
    if action == "replace the device":
        plant.remove_device(name)
    device = plant.add_device(name, "bus", "euromap17") if name not in plant.devices else None
    device = device or plant.devices[name]
    if action == "define" or path not in device.points:
        device.add_point(path, spec)
    point = device.points[path]
    match action:
        case "fail":
            point.fail(Quality.BadSensorFailure)
        case "expire":
            point.expire()
        case "remove":
            device.remove_point(path)
        case _:
            point.set(value, at=999.5)


def small_server():
    plant, space = Plant(None), AddressSpace(standard_nodes(), "urn:test")
    nodes = PlantNodes(plant, space)
    space.add_provider(nodes)
    plant.watch(nodes)
    space.set_value(PER_USER, PerUser(lambda caller: Cell(int(caller.role))))
    for name in "d", "d1":
        change(plant, "set", (name, "A"), SPECS[2], 1)
    return Shared(plant, space, LIMITS, Subscriptions(space, LIMITS))


def serve(shared, data, role=Role.observer, room=1000):
    """The responses, or the status of the fault."""
    sent = []
    channel = SimpleNamespace(response_limit=room, send=lambda _, message: sent.append(message))
    session = SimpleNamespace(channel=channel, caller=Caller("user", role, "test"))
    request = Request(channel, 1, ua.RequestHeader(), 0, 0, 0, "Read", lambda *_: None)
    try:
        Services(shared, session).serve("Read", request, Metered(data)).send(None)
    except ua.UaStatusCodeError as refusal:
        return refusal.code
    except StopIteration:
        return sent
    raise AssertionError("a short request has paused")


async def decline(*_):
    return False


@settings(max_examples=300)
@given(
    st.lists(st.tuples(st.lists(CHANGES, max_size=2), damaged(reads())), min_size=2, max_size=4),
    st.sampled_from([1000, 1000, 80]),
)
def test_any_request_has_the_same_answer_on_both_paths_while_the_plant_changes(steps, room):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(time, "time", lambda: 1000.0)
        shared = small_server()
        for (changes, data), role in zip(steps, [Role.engineer, Role.observer] * 2, strict=False):
            serve(shared, data)
            for each in changes:
                change(shared.plant, *each)
            quick = serve(shared, data, role, room)
            with pytest.MonkeyPatch.context() as without:
                without.setattr(shared.polling, "answer", decline)
                assert quick == serve(shared, data, role, room)


def poll(*paths):
    return struct_to_binary(ua.ReadParameters(NodesToRead=[target(path) for path in paths]))


def test_a_polled_node_is_looked_up_once_until_its_own_device_changes(monkeypatch):
    shared, asked = small_server(), []
    find = shared.space.node
    monkeypatch.setattr(shared.space, "node", lambda id_: asked.append(id_.Identifier) or find(id_))
    serve(shared, poll("d.A", "d1.A"))
    serve(shared, poll("d1.A", "d.A"))
    shared.plant.devices["d"].add_point("B", DOUBLE)
    serve(shared, poll("d.A", "d1.A"))
    assert asked == ["d.A", "d1.A", "d.A"]


def test_the_table_is_bounded(monkeypatch):
    monkeypatch.setattr(polling, "TABLE_LIMIT", 1)
    shared = small_server()
    assert len(serve(shared, poll("nothing", "d.A", "d1.A"))) == 1
    assert len(shared.polling._table) == 1


async def test_a_polled_reading_ages_before_the_request_although_no_timer_ran(rig, peer):
    point = rig.point(max_age=60)
    assert codes([await peer.read(point.id)]) == ["Good"]
    point.due = point.device.first_due = rig.plant._aged = time.monotonic() - 1
    assert codes([await peer.read(point.id)]) == ["UncertainNoCommunicationLastUsableValue"]
