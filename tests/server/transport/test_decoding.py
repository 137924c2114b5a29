"""What the server takes for granted of asyncua, beyond what the other tests exercise."""

import dataclasses
import struct
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import version

import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_to_binary, variant_to_binary
from hypothesis import given
from hypothesis import strategies as st

from opcua_bridge.server.address_space.standard_nodes import standard_nodes
from opcua_bridge.server.services.dispatch import SERVICES
from opcua_bridge.server.services.read import read
from opcua_bridge.server.transport.decoding import Metered, decode, decode_parameters
from opcua_bridge.server.transport.encoding import value_encoder
from tests.server.rig import Ids, nid, target
from tests.support.plant import ENGINEER

HUGE = struct.pack("<i", 2**31 - 1)


def test_asyncua_is_the_version_whose_insides_were_read():
    assert version("asyncua") == "2.1.0"


def test_the_standard_nodes_are_caught_whole():
    nodes = standard_nodes()
    assert len(nodes.nodes) > 5000
    arguments = nodes.node(nid(Ids.AcknowledgeableConditionType_Acknowledge_InputArguments))
    assert [each.Name for each in arguments.source.value.Value] == ["EventId", "Comment"]
    component = nodes.node(nid(Ids.HasComponent)).attributes
    assert not component[ua.AttributeIds.IsAbstract].Value
    assert not component[ua.AttributeIds.Symmetric].Value
    assert not nodes.node(nid(Ids.PropertyType)).attributes[ua.AttributeIds.IsAbstract].Value
    status = nodes.node(nid(Ids.Server_ServerStatus_State))
    assert (status.variant_type, status.type_definition) == (
        ua.VariantType.Int32,
        nid(Ids.BaseDataVariableType),
    )


async def test_every_attribute_of_every_standard_node_can_be_read(rig):
    for id_, node in standard_nodes().nodes.items():
        for attribute in getattr(node, "attributes", [ua.AttributeIds.Value]):
            data = read(rig.server.space, ENGINEER, target(id_, attribute))
            status = ua.ua_binary.from_binary(ua.DataValue, Buffer(data)).StatusCode.name
            assert status in ("Good", "BadNotSupported", "BadAttributeIdInvalid"), node.name


@pytest.mark.parametrize("service", SERVICES)
async def test_each_service_s_parameters_decode_as_asyncua_encodes_them(service):
    parameters = getattr(ua, f"{service}Parameters")()
    body = Metered(struct_to_binary(parameters))
    decoded = await decode_parameters(type(parameters), body, 10)
    assert not body
    assert struct_to_binary(decoded) == struct_to_binary(parameters)
    fields = dataclasses.fields(getattr(ua, f"{service}Request"))
    assert [field.name for field in fields] == ["TypeId", "RequestHeader", "Parameters"]


@given(st.sampled_from(list(SERVICES)), st.binary(max_size=60))
def test_any_bytes_are_decoded_or_refused(service, data):
    decoding = decode_parameters(getattr(ua, f"{service}Parameters"), Metered(data), 10)
    try:
        with suppress(StopIteration):
            decoding.send(None)
    except ua.UaStatusCodeError as error:
        assert ua.StatusCode(error.code).name in (
            "BadDecodingError",
            "BadEncodingLimitsExceeded",
            "BadTooManyOperations",
        )


@pytest.mark.parametrize(
    "variant",
    [
        pytest.param(b"\x80" + HUGE, id="an array of nothing"),
        pytest.param(b"\x8c" + HUGE + struct.pack("<i", -4), id="a length that goes back"),
        pytest.param(b"\xc3" + struct.pack("<iB3i", 1, 0, 2, 999_999, 1), id="false dimensions"),
    ],
)
def test_a_few_bytes_cannot_stand_for_a_huge_array(variant):
    with pytest.raises(ua.UaError):
        decode(ua.Variant, Metered(variant))


def test_honest_arrays_still_decode():
    matrix = ua.Variant([[1, 2, 3], [4, 5, 6]], ua.VariantType.Byte)
    assert decode(ua.Variant, Metered(variant_to_binary(matrix))) == matrix


def test_numbers_are_encoded_as_the_standard_prints_them():
    # OPC 10000-6 5.2.2.2 and 5.2.2.3, behind the Variant's type.
    assert value_encoder(ua.VariantType.Int32)(1_000_000_000) == bytes.fromhex("06 00ca9a3b")
    assert value_encoder(ua.VariantType.Float)(-6.5) == bytes.fromhex("0a 0000d0c0")
    assert value_encoder(ua.VariantType.Byte)((1, 2)) == bytes.fromhex("83 02000000 0102")


async def test_a_request_that_makes_no_sense_gets_a_fault_and_the_session_goes_on(peer):
    request = ua.CancelRequest(TypeId=ua.FourByteNodeId(Ids.ReadRequest_Encoding_DefaultBinary))
    with pytest.raises(ua.uaerrors.BadDecodingError):
        await peer.protocol.send_request(request)
    with pytest.raises(ua.uaerrors.BadServiceUnsupported):
        await peer.protocol.send_request(ua.QueryFirstRequest())
    assert await peer.value(Ids.Server_ServiceLevel) == 255


def test_an_asyncua_client_in_the_same_process_is_left_as_it_is(rig):
    assert ua.ua_binary.unpack_uatype_array.__module__ == "asyncua.ua.ua_binary"
    assert ua.ua_binary._reshape.__module__ == "asyncua.ua.ua_binary"
    assert Buffer.read.__module__ == "asyncua.common.utils"


SCALARS = st.one_of(
    st.booleans(),
    st.integers(-(2**63), 2**63 - 1),
    st.text(max_size=5),
    st.binary(max_size=5),
    st.builds(ua.Range, st.floats(allow_nan=False), st.just(1.0)),
    st.builds(ua.LiteralOperand, st.builds(ua.Variant, st.integers(0, 9))),
)


@given(SCALARS, st.integers(0, 3), st.booleans())
def test_a_written_value_decodes_as_asyncua_decodes_it(scalar, count, stamped):
    value = ua.Variant([scalar] * count if count else scalar)
    times = {"SourceTimestamp": datetime(2026, 1, 1, tzinfo=UTC)} if stamped else {}
    data = struct_to_binary(ua.WriteValue(nid("a"), 13, None, ua.DataValue(value, **times)))
    assert decode(ua.WriteValue, Metered(data)) == ua.ua_binary.from_binary(
        ua.WriteValue, Buffer(data)
    )
