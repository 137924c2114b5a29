"""1.2.3, and the records of clauses 5 to 10."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from euromap import BadFrame, NumberOutOfRange, TextNotEncodable
from euromap.e17 import (
    Extension,
    Form,
    Identification,
    Service,
    StandardAnswer,
    decode_value,
    encode_value,
    parse_channels,
    parse_extensions,
    parse_mnemonics,
)


@pytest.mark.parametrize(
    ("number", "fields"),
    [
        (5.3, ["5.300000", "05.30000", "005.3000"]),
        (-5.3, ["5-300000", "05-30000", "005-3000"]),
        (1500, ["00001500"]),
        (-1500, ["0001500-"]),
        (0.5, [".5000000"]),
    ],
)
def test_every_spelling_of_a_number_is_read(number, fields):
    assert {decode_value(field) for field in fields} == {number}


@pytest.mark.parametrize(
    ("number", "field"),
    [
        (220, "00220.00"),
        (-5.3, "00005-30"),
        (0.125, "0000.125"),
        (1 / 3, "0.333333"),
        (123456.78, "123456.8"),
        (99999.999, "100000.0"),
        (1234567.5, "01234568"),
        (99999999, "99999999"),
        (-9999999.4, "9999999-"),
        (-1e-9, "0.000000"),
    ],
)
def test_a_number_is_rounded_to_its_eight_characters(number, field):
    assert encode_value(number) == field


@pytest.mark.parametrize(
    "number", [1e8, 99999999.5, -1e7, -9999999.5, 1e300, 10**400, float("nan"), float("-inf")]
)
def test_a_number_whose_whole_part_does_not_fit_is_refused(number):
    with pytest.raises(NumberOutOfRange):
        encode_value(number)


@given(st.floats(-9999999, 99999999))
def test_a_number_comes_back_within_half_its_last_digit(number):
    field = encode_value(number)
    decimals = max(0, 7 - len(str(int(abs(number)))))
    assert abs(decode_value(field) - number) <= 0.5001 * 10**-decimals


def test_integers_words_and_names_have_their_own_forms():
    assert encode_value(0, Form.integer) == "00000000"
    assert encode_value(-1500, Form.integer) == "0001500-"
    assert encode_value(1, Form.word) == "00000001"
    assert encode_value(0xA000000F, Form.word) == "A000000F"
    assert decode_value("80000020", Form.word) == 1 << 31 | 1 << 5
    assert encode_value("Düse", Form.text) == "Düse    "
    assert decode_value("A B     ", Form.text) == "A B"


@pytest.mark.parametrize(
    ("value", "form", "error"),
    [
        (0.5, Form.integer, NumberOutOfRange),
        (-1, Form.word, NumberOutOfRange),
        (2**32, Form.word, NumberOutOfRange),
        ("NINECHARS", Form.text, TextNotEncodable),
        ("A\x03", Form.text, TextNotEncodable),
        ("ÿ", Form.text, TextNotEncodable),
        ("€", Form.text, TextNotEncodable),
    ],
)
def test_what_does_not_fit_its_form_is_refused(value, form, error):
    with pytest.raises(error):
        encode_value(value, form)


@pytest.mark.parametrize(
    "field",
    [
        "   5 300",
        "1,234.50",
        "-005.30-",
        "+05-3000",
        "       -",
        "       .",
        " " * 8,
        "1e000005",
        "1_000000",
        "0000000²",
        "--------",
        "1",
    ],
)
def test_what_is_no_number_is_never_read_as_one(field):
    with pytest.raises(BadFrame):
        decode_value(field)


@pytest.mark.parametrize(
    ("field", "number"),
    [
        ("   220.5", 220.5),
        ("+0220.50", 220.5),
        ("-0005.30", -5.3),
        ("00220,50", 220.5),
        ("220.5   ", 220.5),
        ("-    5.3", -5.3),
        ("0005.30-", -5.3),
        ("   5-300", -5.3),
        ("     -12", -12),
        ("-0000012", -0.0000012),
    ],
)
def test_an_ordinary_spelling_of_a_number_is_read_too(field, number):
    assert decode_value(field) == number


def test_a_sign_leads_only_when_asked_for():
    assert decode_value("-0000012", sign_leads=True) == -12
    fields = [encode_value(number, sign_leads=True) for number in (-5.3, -9999999, -1e-9, 220)]
    assert fields == ["-0005.30", "-9999999", "0.000000", "00220.00"]


def test_the_identification_of_12_1():
    data = b"101" + b"059" + b"00" + b"00" + b"11" + b"00011000000000000"
    assert Identification.parse(data) == Identification(101, 59, 0, 0, 11, "00011000000000000")
    assert Identification.parse(data).pack() == data
    assert Identification.parse(data[:12]).version == ""


def test_the_standard_answer_names_channel_mnemonic_and_service():
    assert StandardAnswer.parse("03SW0001") == StandardAnswer(Service.read, "SW", 3)
    assert StandardAnswer.parse("00SA0002").service is Service.write
    assert StandardAnswer.parse("00000003").service is Service.reinitialise
    assert StandardAnswer.parse("    0000").service is Service.none
    with pytest.raises(BadFrame):
        StandardAnswer.parse("00SA0004")


def test_the_count_in_di_tells_short_records_of_de_from_long_ones():
    long = b"XPbar 0Pump pressure".ljust(32)
    assert parse_extensions(long, 1) == (Extension("XP", "bar", "read", "Pump pressure"),)
    short = b"".join(b"X%c" % letter for letter in b"ABCDEFGHIJKLMNOP")
    assert len(short) == len(long)
    assert [one.mnemonic for one in parse_extensions(short, 16)][-2:] == ["XO", "XP"]
    blank = parse_extensions(b"XA".ljust(32) + b"XB    1", 2)
    assert blank == (Extension("XA"), Extension("XB", access="write"))
    with pytest.raises(BadFrame, match="DI names 2"):
        parse_extensions(long, 2)


def test_without_di_sixteen_short_records_are_not_taken_for_a_long_one():
    assert len(parse_extensions(b"XAXBXCXDXEXFXGXHXIXJXKXLXMXNXOXP")) == 16


def test_lists_of_mnemonics_and_channels_lose_padding_and_repeats():
    assert parse_mnemonics(b"SASBSA  ") == ("SA", "SB")
    assert parse_channels(b"170102 ") == (1, 2, 17)
    assert parse_channels(b"") == ()


@given(st.binary(max_size=100) | st.text("012 XA", max_size=70).map(str.encode), st.integers(0, 3))
def test_any_record_parses_or_is_a_bad_frame(data, count):
    parsers = {
        Identification.parse: Identification,
        parse_mnemonics: tuple,
        parse_channels: tuple,
        lambda data: parse_extensions(data, count): tuple,
        lambda data: StandardAnswer.parse(data[:8].decode("latin-1")): StandardAnswer,
        lambda data: decode_value(data[:8].decode("latin-1")): float,
    }
    for parse, kind in parsers.items():
        with suppress(BadFrame):
            assert isinstance(parse(data), kind)
