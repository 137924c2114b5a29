from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from euromap import BadFrame, NumberOutOfRange, TextNotEncodable
from euromap.e15 import Dialect, Layouts, Master, Variable, Variables
from euromap.e15 import telegrams as t
from euromap.e15.framing import FRAMINGS, Frame, Splitter, frame, reset_slave
from euromap.e15.monitor import describe
from euromap.link import Link

LAYOUTS = Layouts().by_number
STREAM = [b"01100008", b"021083 7", b"01131 S0315100.0".ljust(45), b"011094"]


def lookup(address, number):
    return LAYOUTS.get(number), Dialect()


def variables(**dialect):
    machine = Master(Link("tcp://127.0.0.1:1"), "plain").machine(1)
    machine.dialect = Dialect(**dialect)
    return Variables(machine, indexed=True)


@pytest.mark.parametrize(
    ("framing", "prefix"),
    [
        ("plain", ""),
        ("length16", "0005"),
        ("length16le", "0500"),
        ("length32", "00000005"),
        ("length32le", "05000000"),
        ("bitbus", "0c400c1100"),
    ],
)
def test_each_framing_has_its_prefix(framing, prefix):
    assert frame(framing, b"12001") == bytes.fromhex(prefix) + b"12001"


def test_reset_slave_is_command_0_to_task_0():
    assert reset_slave(12) == bytes.fromhex("07400c1000")


@pytest.mark.parametrize("framing", FRAMINGS)
@pytest.mark.parametrize("piece", [1, 7, 1000])
@pytest.mark.parametrize("noise", [b"", b"\xff\xfe\xfd"])
def test_frames_are_found_however_they_are_split_and_after_noise(framing, piece, noise):
    data = noise + b"".join(frame(framing, telegram, reply=True) for telegram in STREAM)
    splitter = Splitter(framing, lookup)
    found = [f for at in range(0, len(data), piece) for f in splitter.feed(data[at : at + piece])]
    assert [(f.address, f.telegram) for f in found] == list(zip([1, 2, 1, 1], STREAM, strict=True))
    assert (splitter.noise, splitter.held) == (len(noise), b"")


@pytest.mark.parametrize(
    ("held", "may_end"),
    [
        (b"011080", True),
        (b"011080 ", False),
        (b"01106000", False),
        (b"01131 S0315100.0", True),
        (b"01131 S031510", False),
        (b"01999abc", True),
    ],
)
def test_a_short_pause_ends_a_plain_telegram_only_where_one_can_end(held, may_end):
    splitter = Splitter("plain", lookup)
    assert (splitter.feed(held), splitter.may_end) == ([], may_end)
    assert splitter.pause() == [Frame(1, held)]


def test_a_bitbus_reply_from_another_node_than_its_telegram_names_is_noise():
    assert Splitter("bitbus", lookup).feed(bytes.fromhex("0d80021100") + b"011094") == []


@given(st.sampled_from(FRAMINGS), st.binary(max_size=80), st.booleans())
def test_any_bytes_are_described_and_leave_the_splitter_working(framing, data, sent):
    assert isinstance(describe(framing, lookup, sent, data), str)
    splitter = Splitter(framing, lookup)
    splitter.feed(data)
    splitter.pause()
    assert splitter.feed(frame(framing, b"011094", reply=True)) == [Frame(1, b"011094")]


@given(
    st.sampled_from(list(LAYOUTS.values())),
    st.binary(max_size=45) | st.text("019 #%:.A", max_size=45).map(str.encode),
)
def test_a_decoder_gives_a_telegram_or_bad_frame(layout, contents):
    with suppress(BadFrame):
        assert str(layout.decode(b"01000" + contents)).startswith(f"{layout.number:03}")


NAMES = st.text("ABC019.", min_size=1, max_size=5)
TEXTS = st.none() | st.text(" #%019.äx€", min_size=1, max_size=34)


@given(st.lists(st.builds(Variable, NAMES, TEXTS), max_size=20))
def test_variables_survive_encoding_and_decoding(records):
    dialect = Dialect(encoding="cp1252", variable_size=1024)
    data = t.VARIABLES.encode(1, dialect, variables=records)
    assert t.VARIABLES.decode(data, dialect)["variables"] == tuple(records)


def test_no_telegram_is_longer_than_45_bytes_but_netstals_two():
    assert [n for n, layout in LAYOUTS.items() if layout.size() > 45] == [671, 583]
    assert t.CHANGE.size() == 239


@pytest.mark.parametrize("text", ["thirteen char", "Müller", "a\nb", "\x7f"])
def test_text_that_does_not_fit_is_refused(text):
    with pytest.raises(TextNotEncodable):
        t.OPERATOR.encode(1, operator=text)


def test_a_profile_can_pad_numbers_with_blanks():
    assert t.TARGET.encode(1, Dialect("blanks"), lots=1, parts_per_lot=20) == (
        b"01105           1          20"
    )
    with pytest.raises(NumberOutOfRange):
        t.TARGET.encode(1, lots=10**12, parts_per_lot=1)


@pytest.mark.parametrize(
    ("name", "shown", "value", "sent"),
    [
        ("S031", "100.0", 90, " 90.0"),
        ("S031", "100.0", 80.0999984741211, " 80.1"),
        ("S031", "100.0", -0.0, "  0.0"),
        ("S031", "100.0", -5.5, " -5.5"),
        ("C302", "    50000", 999999999.0, "999999999"),
        ("T021", "002.12", 3.5, "003.50"),
        ("T021", "  0.12", 3.5, "  3.50"),
        ("S031", "#####", 12.5, " 12.5"),
        ("C312", "        fish", "cod", "         cod"),
        ("P115.1", "940", 1000.0, "1000"),
        ("S031", "100.0", 1000.0, NumberOutOfRange),
        ("S031", "100.0", 90.25, NumberOutOfRange),
        ("C302", "    50000", 99999999.5, NumberOutOfRange),
        ("P115.1", "940", 1e300, NumberOutOfRange),
        ("C312", "        fish", "thirteen char", TextNotEncodable),
    ],
)
def test_a_value_takes_the_format_that_the_machine_shows(name, shown, value, sent):
    if isinstance(sent, str):
        assert variables().format(Variable(name, shown), value).text == sent
    else:
        with pytest.raises(sent):
            variables().format(Variable(name, shown), value)


def test_names_are_packed_five_or_three_to_a_telegram_or_all_in_a_large_one():
    names = [f"S{n:03}" for n in range(11)] + [f"V51.{n}" for n in range(4)]
    assert list(map(len, variables().pack(names))) == [5, 5, 1, 3, 1]
    assert list(map(len, variables(variable_size=1024).pack(names))) == [11, 4]


def test_the_monitor_names_telegram_and_fields():
    assert describe("length16", lookup, False, b"\0\x08011083 7") == (
        "01: 108 production status: status=3, reason=7"
    )
    assert describe("bitbus", lookup, False, bytes.fromhex("0780051193")) == (
        "05: BITBUS no such device (93h)"
    )
    assert describe("bitbus", lookup, True, reset_slave(5)) == "05: Reset Slave"
