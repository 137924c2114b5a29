"""The layouts, against the documents' own bytes."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from euromap import BadFrame
from euromap.e75 import Model, monitor, objects, pdo, values
from euromap.e75.address import parse_url
from euromap.e75.ethercat import coe
from euromap.e75.ethercat import frames as ethercat
from euromap.e75.ethercat.server import SdoServer
from euromap.e75.ethercat.slave import Slave
from euromap.e75.pdo import Layout, Mapped
from euromap.e75.powerlink import frames as powerlink
from euromap.e75.powerlink.node import Session
from euromap.e75.simulator.device import SimulatedAmplifier
from euromap.e75.values import SpanGroup
from euromap.e75.varan import image
from euromap.e75.varan.client import respond
from euromap.e75.varan.image import READ, WRITE, Area, Service, Table

H = bytes.fromhex
SPAN_LIST = "01 00021000 02 00000000 88130000 00000000 204e0000"
EDITION = objects.EDITIONS[2010]


def amplifier():
    return SimulatedAmplifier(Model(channels=2))


def test_2_4_5_reads_a_channel_type():
    request, response = H("05 00 01 02 e161 0000"), H("05 04 01 02 e161 0000 02021000")
    assert Service(5, READ, 2, 0x61E1).encode() == request
    assert respond(amplifier(), Service.decode(request)).encode() == response
    assert Service.decode(response + b"rest") == Service(5, READ, 2, 0x61E1, H("02021000"))


def test_2_4_6_reads_a_span_list_of_22_bytes():
    assert Service(63, READ, 1, 0x61E4).encode() == H("3f 00 01 01 e461 0000")
    response = Service.decode(H("3f 16 01 01 e461 0000" + SPAN_LIST))
    groups = values.decode_span_list(response.data)
    assert groups == (SpanGroup(0x00100200, ((0, 5000), (0, 20000))),)
    assert values.encode_span_list(groups) == H(SPAN_LIST)


def test_2_4_7_writes_a_sensor_type():
    device, request = amplifier(), H("00 01 02 01 1061 0000 01")
    assert Service(0, WRITE, 1, 0x6110, b"\1").encode() == request
    assert respond(device, Service.decode(request)).encode() == H("00 00 02 01 1061 0000")
    assert device.read(0x6110, 1) == b"\1"


@pytest.mark.parametrize(
    ("request_", "response", "abort"),
    [
        ("01 01 02 01 ff61 0000 01", "01 02 12 01 ff61 0000 0100", 0x06020000),
        ("01 01 02 09 1061 0000 01", "01 02 12 09 1061 0000 0200", 0x06090011),
        ("01 01 02 01 e161 0000 01", "01 02 12 01 e161 0000 0300", 0x06010002),
        ("01 02 02 01 1061 0000 0100", "01 02 12 01 1061 0000 0400", 0x06070010),
        ("01 00 03 01 1061 0000", "01 02 13 01 1061 0000 0500", 0x05040001),
    ],
)
def test_2_4_7_answers_with_each_error_code_of_2_4_8(request_, response, abort):
    assert respond(amplifier(), Service.decode(H(request_))).encode() == H(response)
    decoded = Service.decode(H(response))
    assert decoded.error
    assert decoded.failure()[0] == abort


def test_the_address_table_of_2_2():
    data = H("1000 0800 1800 0a00 2400 2000 4400 2000")
    table = Table(Area(16, 8), Area(24, 10), Area(36, 32), Area(68, 32))
    assert Table.decode(data, 100) == table
    assert table.encode() == data
    with pytest.raises(BadFrame, match="TSDO"):
        Table.decode(data, 99)
    with pytest.raises(BadFrame, match="TPDO"):
        Table.decode(H("1000 0900") + data[4:], 100)


def test_the_default_mapping_of_2_4():
    outputs = pdo.layout_of(pdo.default_outputs(2, EDITION, alarm_block=True))
    settings = {(0x61E0, 0): 2, (0x6630, 0): 1, (0x6160, 2): 0x1234, (0x61E3, 2): 3, (0x6110, 2): 9}
    assert outputs.pack(lambda key: settings.get(key, 0)) == H("02 02 0000 00 00 3412 03 09")
    inputs = pdo.layout_of(pdo.default_inputs(2, EDITION, alarm_block=True))
    data = H("02 01 0200 d2040000 0000 feffffff")
    assert [inputs.get(data, key) for key in inputs.places] == [2, 1, 0, 2, 1234, 0, -2]
    assert image.pdo_shape(2 + 2 + 8 * 6, 6) == (8, True)
    assert image.pdo_shape(2 + 1 + 8 * 4, 4) == (8, False)


@given(st.data(), st.sampled_from(["little", "big"]))
def test_any_mapping_reads_the_same_by_image_and_by_column(data, order):
    widths = data.draw(st.lists(st.sampled_from([1, 3, 8, 16, 24, 32]), min_size=1, max_size=6))
    index = data.draw(st.sampled_from([0x9130, 0x6150]))
    layout = Layout((Mapped(index, sub, bits) for sub, bits in enumerate(widths)), order)
    one, two = (data.draw(st.binary(min_size=layout.size, max_size=layout.size)) for _ in "12")
    for key in layout.places:
        assert layout.column(one + two, key) == [layout.get(one, key), layout.get(two, key)]
        assert layout.get(layout.put(one, key, layout.get(two, key)), key) == layout.get(two, key)


@pytest.mark.parametrize(
    ("word", "unit"),
    [
        (0xFA010100, "µm/m"),
        (0x004E0000, "bar"),
        (0x002D0000, "°C"),
        (0x06220000, "MPa"),
        (0xF4250000, "pC"),
        (0x05220000, "1e5 Pa"),
        (0x00000300, "1/s"),
        (0x00000000, ""),
        (0x00770000, "unit 00770000h"),
    ],
)
def test_a_unit_word_becomes_a_symbol(word, unit):
    assert values.decode_unit(word) == unit


def test_texts_lose_padding_and_control_characters():
    assert values.decode_text(b"M\xfcller\nAG  \0junk") == "Müller AG"
    assert values.decode_untyped(b"2024-01-15\0\0") == "2024-01-15"
    assert values.decode_untyped(H("d2040000")) == "1234"
    assert values.decode_untyped(H("000000008738")) == "000000008738"


@pytest.mark.parametrize("size", [0, 1, 4, 5, 112, 113, 231, 232, 238, 1000])
def test_coe_segments_carry_an_object_of_any_size(size):
    device, data = amplifier(), bytes(n % 251 for n in range(size))
    device.write(0x2000, 0, data)
    server = SdoServer(device)
    got, announced = coe.initiated(server.answer(coe.bare(coe.UPLOAD, 0x2000, 0))[0].body)
    toggle = 0
    while len(got) < announced:
        got += coe.segment_data(server.answer(coe.bare(coe.UPLOAD_SEGMENT | toggle))[0].body)
        toggle ^= coe.TOGGLE
    assert got == data


@given(st.binary(max_size=600))
def test_powerlink_segments_join_to_what_was_split(data):
    assembly, joined = powerlink.Assembly(), None
    for piece in powerlink.Command(1, powerlink.WRITE, data).split():
        frame = powerlink.Frame(1, powerlink.State.VALID, 2, powerlink.State.VALID, piece)
        joined = assembly.add(powerlink.Frame.decode(frame.encode()).command)
    assert joined == data


PREFIXES = [b"", H("06000005 0206"), H("06000005 06060000 0001"), H("0a000000 0003 0020")]


@given(st.sampled_from(PREFIXES), st.binary(max_size=40), st.booleans())
def test_the_monitor_has_words_for_any_bytes(prefix, data, sent):
    for url in ("ethercat://x", "powerlink://x", "varan:///x"):
        assert monitor.describe(parse_url(url), "little", sent, prefix + data)


@given(st.binary(max_size=60))
def test_decoders_raise_only_bad_frame(data):
    for decode in (
        values.decode_span_list,
        values.decode_number,
        lambda data: Table.decode(data, 4096),
        lambda data: ethercat.decode(bytes(14) + H("0010") + data),
    ):
        with suppress(BadFrame):
            decode(data)
    assert values.decode_text(data).isprintable()
    assert values.decode_untyped(data).isprintable()


@given(st.lists(st.binary(min_size=8, max_size=24), max_size=6))
def test_the_simulators_answer_or_ignore_any_request(requests):
    device = amplifier()
    server, session, slave = SdoServer(device), Session(device), Slave(device)
    for data in requests:
        assert server.answer(data)[0].service in (coe.Service.REQUEST, coe.Service.RESPONSE)
        with suppress(BadFrame):
            session.answer(powerlink.Frame.decode(H("06000005") + data))
        datagram = ethercat.Datagram(data[0] % 13, 0, 0, int.from_bytes(data[1:3]) % 0x1100, data)
        assert len(slave.pass_through(datagram).data) == len(data)
