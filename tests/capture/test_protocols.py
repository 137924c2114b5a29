"""What `decode` learns of each protocol, from literal bytes."""

import struct

import pytest
import yaml

from opcua_bridge.cli import main
from tests.capture.support import (
    FRAMES,
    LINE,
    MACHINE,
    MES,
    TELEGRAMS,
    console,
    decode,
    dialogue,
    messages_of,
    pcap,
    segments,
    udp,
)
from tests.fuzz.targets.captures import ETHERCAT, POWERLINK


def raw(messages):
    return b"".join(data for _, data in messages)


def config_in(directory, result):
    """The end of the text is a config that `check` accepts."""
    text = result.out[result.out.index("\n#") :]
    (directory / "bridge.yaml").write_text(text)
    assert main(["check", str(directory / "bridge.yaml")]) == 0
    return yaml.safe_load(text)["links"]["line1"]


@pytest.mark.parametrize("framing", FRAMES)
def test_each_framing_is_found_wherever_the_capture_starts(tmp_path, framing):
    talk = dialogue(framing) * 2
    for cut in (0, 9, 20, 33):
        joined = [(True, talk[7][1][cut:]), *talk[8:]]
        for data in (pcap(segments(joined)), raw(joined)):
            link = decode(tmp_path, data).link
            assert (link["framing"], link["addresses"]) == (framing, [7])
            assert messages_of(link) == talk[8 if cut else 7 :]


@pytest.mark.parametrize("framing", FRAMES)
def test_a_long_raw_stream_loses_nothing(tmp_path, framing):
    talk = dialogue(framing) * 200
    assert messages_of(decode(tmp_path, raw(talk)).link) == talk


def test_the_text_has_the_frames_and_ends_with_config(tmp_path):
    result = decode(tmp_path, pcap(segments(dialogue("length32"))), as_json=False)
    assert "2023-11-14T22:13:20.000005Z reply   07: 109 machine status: mode=4\n" in result.out
    assert " 00 00 00 06 30 37 31 30 39 34\n" in result.out
    assert config_in(tmp_path, result) == {
        "protocol": "euromap15",
        "url": "tcp://192.0.2.11:5000",
        "framing": "length32",
        "devices": {"imm1": {"address": 7, "serial_number": "2009018101"}},
    }


OTHER_LAYOUTS = [
    *(b"070212      CAP-28", b"071211"),
    *(b"07022001", b"07122001" + b"DATA" * 9),
    *(b"07203", b"07198203"),
    *(b"07450ABC", b"07650x"),
]


@pytest.mark.parametrize(
    ("framing", "is_raw"),
    [("plain", False), ("plain", True), ("length16", False), ("bitbus", True)],
)
def test_each_assumed_layout_gets_a_verdict(tmp_path, framing, is_raw):
    talk = dialogue(framing, TELEGRAMS + OTHER_LAYOUTS)
    data = raw(talk) if is_raw else pcap(segments(talk))
    link = decode(tmp_path, data).link
    verdicts = {each["name"]: each for each in link["assumed_layouts"]}
    assert {name: v["verdict"] for name, v in verdicts.items() if v["verdict"] != "no example"} == {
        "open_transfer": "agrees",
        "open_ack": "agrees",
        "ask_block": "disagrees",
        "block": "disagrees",
        "take_sample": "disagrees",
    }
    assert "30 37 30 32 32 30 30 31 '07022001'" in verdicts["ask_block"]["detail"]
    assert "answered 198 (not implemented)" in verdicts["take_sample"]["detail"]
    assert [each["number"] for each in link["unknown_telegrams"]] == [450, 650]

    (tmp_path / "layouts.yaml").write_text(
        "telegrams:\n  ask_block: {number: 022, fields: {block: N3}}\n"
        "  block: {number: 122, fields: {block: N3, data: B36}}\n"
    )
    text = decode(tmp_path, data, "--layouts", tmp_path / "layouts.yaml", as_json=False).out
    assert "022 ask_block: agrees" in text and "122 block: agrees" in text
    assert "013 preset_counters: no example" in text
    assert "Unknown telegram 450, 1 seen: 30 37 34 35 30 41 42 43" in text


def test_a_length_is_enough_evidence_where_no_telegram_is_known(tmp_path):
    link = decode(tmp_path, raw(dialogue("length32", OTHER_LAYOUTS[-2:]))).link
    assert (link["framing"], len(link["unknown_telegrams"])) == ("length32", 2)


UNKNOWN_FRAMINGS = {
    '{header: "a5 5a LL LL 01", trailer: "03", length_adds: 6}': lambda telegram, reply: (
        b"\xa5\x5a" + struct.pack(">H", len(telegram) + 6) + b"\1" + telegram + b"\3"
    ),
    '{header: "LL LL LL LL", length_format: "digits"}': lambda t, reply: b"%04d" % len(t) + t,
    '{header: "02", trailer: "03"}': lambda telegram, reply: b"\2" + telegram + b"\3",
    '{trailer: "0d 0a"}': lambda telegram, reply: telegram + b"\r\n",
    '{header: "LL LL", trailer: "ff"}': lambda t, reply: FRAMES["length16"](t, reply) + b"\xff",
    '{header: "51 LL", reply_header: "52 LL"}': lambda t, reply: bytes([81 + reply, len(t)]) + t,
}


@pytest.mark.parametrize("described", UNKNOWN_FRAMINGS)
def test_an_unknown_framing_is_shown_guessed_and_then_read(tmp_path, described):
    talk = dialogue(UNKNOWN_FRAMINGS[described])
    data = pcap(segments(talk))
    link = decode(tmp_path, data).link
    assert (link["framing"], link["addresses"], link["assumed_layouts"]) == (None, [7], [])
    assert messages_of(link) == dialogue("plain")
    before, after = (part.hex(" ") or "nothing" for part in talk[0][1].split(b"07001"))
    assert link["frames"][0]["text"].endswith(f"[before: {before}; after: {after}]")
    assert config_in(tmp_path, decode(tmp_path, data, as_json=False))["framing"] == yaml.safe_load(
        described
    )
    for each in (data, raw(talk)):
        link = decode(tmp_path, each, "--framing", described).link
        assert (link["framing"], messages_of(link)) == (yaml.safe_load(described), talk)


ECHOED = [m for reply, data in LINE for m in [(reply, data), *[(True, data)] * (not reply)]]


@pytest.mark.parametrize(
    ("data", "listens"),
    [
        (pcap(segments(LINE)), False),
        (pcap(segments(ECHOED)), False),
        (console("euromap17", "/dev/ttyS1", LINE).encode(), False),
        (pcap(segments((True, data) for _, data in LINE)), True),
        (console("euromap17", "/dev/ttyS1", [(True, raw(LINE))]).encode(), True),
        (b"0.00\x03\x11" + raw(LINE), True),
    ],
    ids=["tcp", "echo", "console", "tapped", "listening console", "raw"],
)
def test_a_line_of_peripherals(tmp_path, data, listens):
    link = decode(tmp_path, data).link
    assert (link["protocol"], link["addresses"], messages_of(link)) == ("euromap17", [10, 12], LINE)
    assert [frame["text"] for frame in link["frames"][:4]] == [
        "read PV of address 10",
        "PV of address 10 = 00180.00",
        "write SA of address 12 = 00220.00",
        "ACK (accepted)",
    ]
    assert "No answer was seen from the addresses 13." in link["notes"]
    config = config_in(tmp_path, decode(tmp_path, data, as_json=False))
    tcu = {"address": 10} | ({"type": 101} if listens else {})
    assert config["devices"] == {"tcu1": tcu, "device1": {"address": 12}}
    assert ("mode" in config) == listens


@pytest.mark.parametrize("is_raw", [False, True])
@pytest.mark.parametrize(
    ("tail", "answer"),
    [
        (b"000PV\x05\x03\x01", LINE[1][1]),
        (b"V\x05\x03\x05", b"\x15"),
        (b"20.00\x03\x06", b"\x15"),
        (b"20.00\x03\x15", b"\x06"),
        (b"20.00\x03A", b"\x05"),
    ],
)
def test_a_control_character_in_a_cut_request_is_no_answer(tmp_path, tail, answer, is_raw):
    talk = [(False, tail), (True, answer), *LINE]
    link = decode(tmp_path, raw(talk) if is_raw else pcap(segments(talk))).link
    assert (messages_of(link), link["noise"]) == (talk[1:], len(tail))


def test_an_ethercat_message_counts_once_and_has_its_slaves_position(tmp_path):
    link = decode(tmp_path, pcap(ETHERCAT)).link
    assert (link["protocol"], link["url"], link["addresses"]) == (
        "euromap75",
        "ethercat://eth0",
        [2],
    )
    assert [(frame["direction"], frame["text"]) for frame in link["frames"]] == [
        ("request", "slave 2: read 1008h/0 (device name)"),
        ("reply", "slave 2: 1008h/0 (device name) is 9 bytes, in segments"),
        ("request", "slave 2: read the next segment"),
        (
            "reply",
            "slave 2: the last segment of 7 bytes,"
            " which completes 1008h/0 (device name): 'AMPLIFIER'",
        ),
    ]


def test_powerlink_over_udp_and_ethernet(tmp_path):
    ends = (MES, (MACHINE[0], 3819))
    over_udp = [udp(ends[reply], ends[1 - reply], data) for reply, data in POWERLINK]
    nodes = (b"\x05\xf0", b"\xf0\x05")
    bare = [bytes(12) + b"\x88\xab\6" + nodes[reply] + data[3:] for reply, data in POWERLINK]
    for packets, url in ((over_udp, "192.0.2.11"), (bare, "192.168.100.5")):
        link = decode(tmp_path, pcap(packets)).link
        assert link["url"] == f"powerlink://{url}:3819"
        assert [(f["direction"], f["text"].partition(" [")[0]) for f in link["frames"]] == [
            ("request", "open"),
            ("request", "read 9130h/1 (process value)"),
            ("reply", "9130h/1 (process value) is d2 04 00 00 = 1234"),
        ]
        config = config_in(tmp_path, decode(tmp_path, pcap(packets), as_json=False))
        assert config["url"] == link["url"]
