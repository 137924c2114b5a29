"""Each quick way through the transport gives what the general one gives, for any bytes."""

import struct
import uuid
from types import SimpleNamespace

import pytest
from asyncua import ua
from asyncua.common.connection import SecureConnection, TransportLimits
from asyncua.common.utils import Buffer
from asyncua.crypto import security_policies as policies
from asyncua.ua.ua_binary import header_from_binary, nodeid_to_binary, struct_to_binary
from hypothesis import given, settings
from hypothesis import strategies as st

from opcua_bridge.server.transport import decoding
from opcua_bridge.server.transport.chunks import QuickConnection
from opcua_bridge.server.transport.decoding import Metered, decode
from opcua_bridge.server.transport.encoding import encode_node_id, ticks, utc
from opcua_bridge.server.transport.shortcuts import SHORTCUTS
from tests.server.damage import damaged

UINT32 = st.integers(0, 2**32 - 1)
TEXT = st.sampled_from([None, None, None, "", "", "1:2"])
NODE_IDS = st.one_of(
    st.builds(ua.NodeId, st.integers(0, 300)),
    st.builds(ua.NodeId, UINT32, st.integers(0, 300)),
    st.builds(ua.NodeId, st.text(max_size=6) | st.binary(max_size=6), st.integers(0, 65535)),
    st.sampled_from([ua.NodeId(uuid.UUID(int=7)), ua.ExpandedNodeId("a", 2, NamespaceUri="urn:x")]),
)
OBJECTS = st.sampled_from([None, None, None, ua.DataChangeFilter()])
TARGETS = st.builds(
    ua.ReadValueId, NODE_IDS, UINT32, TEXT, st.builds(ua.QualifiedName, TEXT, st.integers(0, 1))
)
VALUES = {
    ua.NodeId: NODE_IDS,
    ua.RequestHeader: st.builds(
        ua.RequestHeader, NODE_IDS, st.datetimes(), UINT32, UINT32, TEXT, UINT32, OBJECTS
    ),
    ua.ReadValueId: TARGETS,
    ua.ViewDescription: st.builds(ua.ViewDescription, NODE_IDS, st.datetimes(), UINT32),
    ua.MonitoredItemCreateRequest: st.builds(
        ua.MonitoredItemCreateRequest,
        TARGETS,
        st.sampled_from(ua.MonitoringMode),
        st.builds(ua.MonitoringParameters, UINT32, st.floats(), OBJECTS, UINT32, st.booleans()),
    ),
    ua.BrowseDescription: st.builds(
        ua.BrowseDescription,
        NODE_IDS,
        st.sampled_from(ua.BrowseDirection),
        NODE_IDS,
        st.booleans(),
        UINT32,
        UINT32,
    ),
}


def encoded(value):
    return nodeid_to_binary(value) if isinstance(value, ua.NodeId) else struct_to_binary(value)


def outcome(type_, data, fields):
    """The text of a value shows its types too, which `==` would not."""
    body = Metered(b"before" + data, fields + 1)
    body.read(6)
    try:
        return repr(decode(type_, body)), bytes(body), len(body), body.left
    except ua.UaStatusCodeError as refusal:
        return refusal.code


@pytest.mark.parametrize("type_", SHORTCUTS, ids=lambda type_: type_.__name__)
@settings(max_examples=200)
@given(st.data(), st.sampled_from([100, 100, 100, 3, 8, 16]))
def test_a_shortcut_decodes_or_refuses_as_the_general_decoder_does(type_, draws, fields):
    data = draws.draw(damaged(VALUES[type_].map(encoded)))
    quick = outcome(type_, data, fields)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(decoding, "_decoder", decoding.general_decoder)
        assert quick == outcome(type_, data, fields)


@pytest.mark.parametrize("type_", SHORTCUTS, ids=lambda type_: type_.__name__)
def test_a_shortcut_takes_the_usual_form(type_):
    data = encoded(type_())
    assert SHORTCUTS[type_](data, 0)[1] == len(data)


@given(NODE_IDS)
def test_a_node_id_is_encoded_as_asyncua_encodes_it(id_):
    assert encode_node_id(id_) == nodeid_to_binary(id_)


CHUNK_BYTES, MESSAGE_BYTES = 300, 400


def open_end(kind, key_bytes, sequence):
    """One end of an open channel. Both directions have the same keys."""
    policy = policies.SecurityPolicyNone()
    if key_bytes:
        crypto = policies.Cryptography(ua.MessageSecurityMode.SignAndEncrypt)
        keys = b"k" * key_bytes, b"v" * 16
        crypto.Signer, crypto.Verifier = (
            policies.SignerHMac256(b"s"),
            policies.VerifierHMac256(b"s"),
        )
        crypto.Encryptor = policies.EncryptorAesCbc(*keys)
        crypto.Decryptor = policies.DecryptorAesCbc(*keys)
        policy.symmetric_cryptography = crypto
    end = kind(policy, TransportLimits(CHUNK_BYTES, CHUNK_BYTES, 10, MESSAGE_BYTES))
    end.open(ua.OpenSecureChannelParameters(), SimpleNamespace(get_new_channel_id=lambda: 6))
    end._sequence_number = end._peer_sequence_number = sequence
    return end


def split(data):
    while data:
        (size,) = struct.unpack_from("<I", data, 4)
        yield data[:size]
        data = data[size:]


def receive(end, chunk):
    data = Buffer(chunk)
    try:
        message = end.receive_from_header_and_body(header_from_binary(data), data)
    except Exception as error:
        return type(error)
    return (
        (message.request_id(), bytes(message.body())) if isinstance(message, ua.Message) else None
    )


KEY_BYTES = st.sampled_from([0, 16, 32])
SEQUENCES = st.sampled_from([1, 2**32 - 3])
MESSAGES = st.lists(st.integers(0, 450).map(lambda size: bytes(range(10, 60)).ljust(size)[:size]))


@given(KEY_BYTES, SEQUENCES, MESSAGES)
def test_responses_are_wrapped_as_asyncua_wraps_them(key_bytes, sequence, messages):
    quick, general = (open_end(each, key_bytes, sequence) for each in (QuickConnection,) * 2)
    for number, message in enumerate(messages):
        assert quick.wrap(number, message) == general.message_to_binary(message, request_id=number)


@settings(max_examples=300)
@given(st.data(), KEY_BYTES, SEQUENCES, MESSAGES, st.sampled_from([100, MESSAGE_BYTES]))
def test_chunks_are_taken_or_refused_as_by_asyncua(draws, key_bytes, sequence, messages, limit):
    client, general = (open_end(SecureConnection, key_bytes, sequence) for _ in range(2))
    quick = open_end(QuickConnection, key_bytes, sequence)
    general._limits.max_message_size = quick._limits.max_message_size = limit
    client._limits.max_send_buffer = draws.draw(st.sampled_from([CHUNK_BYTES, 2 * CHUNK_BYTES]))
    sent = b"".join(client.message_to_binary(each, request_id=n) for n, each in enumerate(messages))
    for whole in split(sent):
        for chunk in draws.draw(st.lists(damaged(st.just(whole)), min_size=1, max_size=2)):
            expected = receive(general, chunk)
            assert (quick.unwrap(chunk) or receive(quick, chunk)) == expected
            assert quick._peer_sequence_number == general._peer_sequence_number


@pytest.mark.parametrize("key_bytes", [0, 16, 32])
def test_a_usual_chunk_takes_the_quick_way_once(key_bytes):
    chunk = open_end(SecureConnection, key_bytes, 1).message_to_binary(b"request", request_id=9)
    server = open_end(QuickConnection, key_bytes, 1)
    assert [server.unwrap(chunk), server.unwrap(chunk)] == [(9, b"request"), None]


def test_a_time_is_rounded_alike_as_a_field_and_as_a_timestamp():
    """History keeps the timestamp's microsecond, and clients match events by their time."""
    for step in range(100):
        moment = 1_798_152_412.5 + step * 2**-22
        assert ua.datetime_to_win_epoch(utc(moment)) == ticks(moment)
