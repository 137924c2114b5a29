"""The frames of clauses 2 to 4, and the decoder on any bytes."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from euromap import BadFrame, NumberOutOfRange
from euromap.e17.decoder import Decoder, Item, describe
from euromap.e17.frames import (
    Block,
    BlockEnquiry,
    Control,
    Enquiry,
    Frame,
    Header,
    Receipt,
    Values,
    encode,
)


def framed(checked):
    """With a BCC that owes nothing to the code under test."""
    check = 0
    for byte in checked:
        check ^= byte
    return b"\x02" + checked + bytes([check])


CASES = {
    "2.1": (Enquiry(Header(7, "SA", 1, 16)), framed(b"070116SA\x05\x03")),
    "2.2": (
        Values(Header(7, "PV", 3, 4), ("005.3000", "0001500-")),
        framed(b"070304PV005.30000001500-\x03"),
    ),
    "12.1": (BlockEnquiry(Header(10, "DI")), b"\x02100000DI        \x05\x03\x0a"),
    "12.3": (Values(Header(10, "UN"), ("00000000",)), b"\x02100000UN00000000\x03\x19"),
    "12.4": (Values(Header(10, "SA"), ("00220.00",)), b"\x02100000SA00220.00\x03\x0e"),
    "4 stuffing": (
        Block(Header(30, "DL"), "CAP", 12, b"\x02\x03\x04\x05\x06\x10\x15\x17\xff\0", True),
        framed(
            b"300000DLCAP     012"
            b"\x10\x02\x10\x03\x10\x04\x10\x05\x06\x10\x10\x15\x10\x17\x10\xff\0\x03"
        ),
    ),
    "4 more to come": (
        Block(Header(30, "UL"), "", 0, b"\x10" * 128, False),
        framed(b"300000UL        000" + b"\x10" * 256 + b"\x17"),
    ),
    "4.1.3 a": (Receipt(False, 7), b"\x15007"),
    "4.1.3 b": (Receipt(True, 0), b"\x06000"),
}

headers = st.builds(
    lambda address, first, more: Header(address, "SA", first, first + more),
    st.integers(0, 99),
    st.integers(0, 84),
    st.integers(0, 15),
)
fields = st.text(st.characters(min_codepoint=0x20, max_codepoint=0xFE), min_size=8, max_size=8)
frames = (
    headers.map(Enquiry)
    | st.builds(lambda head, one: Values(head, (one,) * len(head.channels)), headers, fields)
    | st.builds(
        Block,
        st.just(Header(1, "UL")),
        st.just("P"),
        st.integers(0, 999),
        st.binary(max_size=128),
        st.just(True),
    )
)
pieces = st.sampled_from(
    [b"\x02", b"\x03", b"\x04", b"\x05", b"\x06", b"\x10", b"\x17", b"010000UL"]
)
garbage = st.lists(pieces | st.binary(max_size=40) | frames.map(encode), max_size=12).map(b"".join)


def decode(data, size=10**6, **options):
    decoder = Decoder(**options)
    return [item for at in range(0, len(data), size) for item in decoder.feed(data[at : at + size])]


@pytest.mark.parametrize(("message", "wire"), CASES.values(), ids=CASES)
def test_a_message_has_the_bytes_of_its_clause(message, wire):
    assert encode(message) == wire
    assert decode(wire, from_master=True) == [message]
    assert decode(wire + b"\x04", 1, from_master=True) == [message, Control.EOT]


@pytest.mark.parametrize("check", [0x02, 0x03, 0x04, 0x05, 0x06, 0x10, 0x15, 0x17])
def test_the_bcc_may_be_a_control_character(check):
    names = (
        Values(Header(1, "AN"), (f"{a:c}{b:c}      ",)) for a in (32, 64) for b in range(32, 127)
    )
    message = next(one for one in names if encode(one)[-1] == check)
    assert decode(encode(message) * 2) == [message, message]


@pytest.mark.parametrize(
    "checked",
    [
        b"010102SA00000001\x03",  # one value for two channels
        b"010117SA\x05\x03",  # 17 channels
        b"010201SA\x05\x03",
        b"0x0000SA\x05\x03",
        b"010000SA00000001\x17",
        b"010000SA0000\x000001\x03",  # a NUL leaves the BCC as it is
        b"010000UL        000short\x17",
        b"010000UL        000" + bytes(129) + b"\x03",
        b"010000UL        000\x10A\x03",
    ],
)
def test_a_good_bcc_does_not_save_a_malformed_frame(checked):
    assert [type(item) for item in decode(framed(checked))] == [BadFrame]


@pytest.mark.parametrize(
    "message",
    [
        Enquiry(Header(100, "SA")),
        Enquiry(Header(1, "SA", 1, 17)),
        Block(Header(1, "DL"), "", 1000, b"", True),
        Block(Header(1, "DL"), "", 0, bytes(129), True),
    ],
)
def test_what_is_past_a_limit_is_not_encoded(message):
    with pytest.raises(NumberOutOfRange):
        encode(message)


@given(frames, st.integers(1, 40))
def test_any_frame_survives_any_split(frame, size):
    assert decode(encode(frame), size) == [frame]


@given(garbage, st.integers(1, 40), st.booleans())
def test_any_bytes_in_any_split_give_the_same_messages_and_errors(data, size, from_master):
    whole = decode(data, from_master=from_master)
    assert all(isinstance(item, Item) for item in whole)
    assert repr(decode(data, size, from_master=from_master)) == repr(whole)
    assert isinstance(describe(from_master, data), str)


@given(garbage, frames, st.integers(1, 40))
def test_after_any_bytes_the_decoder_recovers(data, frame, size):
    # Garbage may end in DLE or ETX, which take one more byte: a request's EOT, or the first STX.
    assert decode(data + b"\x04" + encode(frame), size, from_master=True)[-1] == frame
    assert decode(data + encode(Enquiry(Header(1, "SA"))) + encode(frame), size)[-1] == frame


def test_no_single_wrong_bit_turns_a_reply_into_another():
    wire = encode(Values(Header(10, "SA", 1, 2), ("00220.00", "005-3000")))
    for bit in range(8 * len(wire)):
        damaged = bytearray(wire)
        damaged[bit // 8] ^= 1 << bit % 8
        assert not [item for item in decode(damaged) if isinstance(item, Frame)]


def test_a_frame_without_an_end_is_given_up():
    decoder = Decoder()
    assert isinstance(decoder.feed(b"\x02" + b"1" * 300)[0], BadFrame)
    assert not decoder.in_frame


@pytest.mark.parametrize(
    ("sent", "wire", "text"),
    [
        (True, b"\x04" + CASES["2.1"][1], "read SA of address 07, channels 01-16"),
        (True, b"\x04" + CASES["12.4"][1], "write SA of address 10 = 00220.00"),
        (True, b"\x15007", "NAK: repeat from block 007"),
        (False, framed(b"100000FF03SW0001\x03"), "address 10 asks for a read of SW of channel 03"),
        (False, b"xyz\x06\x0210", "noise; ACK (accepted); an unfinished frame"),
    ],
)
def test_the_wire_monitor_gets_words(sent, wire, text):
    assert describe(sent, wire) == text
