"""Kinds of file, network layers, TCP reassembly, and damage."""

import gzip
import random
import tracemalloc
from argparse import Namespace
from io import BytesIO
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from opcua_bridge.capture import network
from opcua_bridge.capture.layers import ACK, TCP, Segment
from opcua_bridge.capture.links import Links
from opcua_bridge.capture.reading import read_capture
from opcua_bridge.capture.tcp import Reassembly
from tests.capture.support import (
    LINE,
    MACHINE,
    MES,
    console,
    decode,
    dialogue,
    handshake,
    messages_of,
    pcap,
    pcapng,
    segments,
    tcp,
)
from tests.fuzz.targets import captures

TALK = dialogue("length16")
PACKETS = list(segments(TALK))
TEXT = console("euromap15", "tcp://192.0.2.11:5000", TALK)
FILES = {
    "pcap": pcap(PACKETS),
    "big-endian pcap": pcap(PACKETS, order=">"),
    "nanosecond pcap": pcap(PACKETS, magic=0xA1B23C4D),
    "pcapng": pcapng(PACKETS),
    "pcapng of two sections": pcapng(PACKETS[:5], ">") + pcapng(PACKETS[5:]),
    "compressed": gzip.compress(pcapng(PACKETS)),
    "VLAN": pcap(p[:12] + b"\x81\0\0\7" + p[12:] for p in PACKETS),
    "raw IP": pcap((p[14:] for p in PACKETS), 101),
    "loopback": pcap((b"\2\0\0\0" + p[14:] for p in PACKETS), 0),
    "Linux any": pcap((b"\0\0" + p for p in PACKETS), 113),
    "Linux any, version 2": pcap((p[12:14] + bytes(18) + p[14:] for p in PACKETS), 276),
    "console": TEXT.encode(),
    "console, saved on Windows": TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
    "console, in UTF-16": TEXT.encode("utf-16"),
}


@pytest.mark.parametrize("kind", FILES)
def test_every_kind_of_file_gives_the_same_link(tmp_path, kind):
    result = decode(tmp_path, FILES[kind])
    link = result.link
    assert (result.status, link["protocol"], link["url"]) == (
        0,
        "euromap15",
        "tcp://192.0.2.11:5000",
    )
    assert (link["framing"], link["addresses"], messages_of(link)) == ("length16", [7], TALK)


def test_the_url_of_ipv6_and_of_a_device_that_connects(tmp_path):
    ends = ((bytes(15) + b"\2", 50000), (bytes(15) + b"\1", 5000))
    assert decode(tmp_path, pcap(segments(TALK, ends=ends))).link["url"] == "tcp://[::1]:5000"
    link = decode(tmp_path, pcap([*handshake(opener=1), *PACKETS])).link
    assert link["url"] == "tcp-listen://0.0.0.0:50000?peer=192.0.2.11"


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("talk", [TALK * 8, dialogue("plain") * 8, LINE * 8], ids=["16", "p", "17"])
def test_split_repeated_and_reordered_segments(tmp_path, talk, seed):
    chance = random.Random(seed)
    packets = list(enumerate(segments(talk, size=chance.choice([1, 3, 7, 100]))))
    packets += chance.sample(packets, len(packets) // 4)
    packets.sort(key=lambda each: each[0] + chance.uniform(0, 8))
    start = list(handshake()) * (seed % 2)
    assert messages_of(decode(tmp_path, pcap(start + [p for _, p in packets])).link) == talk


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.binary(min_size=1, max_size=60), st.integers(0, 2**32 - 1), st.data())
def test_any_overlapping_segments_in_any_order_give_the_stream(stream, first, data):
    places = st.integers(0, len(stream))
    cuts = sorted({0, len(stream), *data.draw(st.lists(places, max_size=12))})
    spans = [*pairwise(cuts)]
    spans += map(sorted, data.draw(st.lists(st.tuples(places, places), max_size=12)))
    reassembly, chunks = Reassembly(), []
    for start, end in data.draw(st.permutations(spans)):
        part, sequence = stream[start:end], (first + start) % 2**32
        chunks += reassembly.add(
            0, 0, Segment(TCP, MES, MACHINE, part, len(part), sequence, 0, ACK)
        )
    chunks += reassembly.flush()
    assert b"".join(chunk.data for chunk in chunks) == stream
    assert all(chunk.data for chunk in chunks)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.sampled_from(captures.SEEDS), st.data())
def test_any_damage_to_any_file_is_survived(seed, data):
    at = data.draw(st.integers(0, len(seed)))
    captures.run(
        seed[:at] + data.draw(st.binary(max_size=8)) + seed[at + data.draw(st.integers(0, 8)) :]
    )


def test_a_lost_segment_costs_only_its_own_frame(tmp_path):
    packets = list(segments(TALK, size=20))
    del packets[2]
    result = decode(tmp_path, pcap(packets))
    assert messages_of(result.link) == TALK[:1] + TALK[2:]
    assert "Pieces of TCP streams that the capture lacks: 1" in result.err


def test_a_short_snap_length_is_named(tmp_path):
    result = decode(tmp_path, pcap(packet[:70] for packet in PACKETS))
    assert messages_of(result.link) == [each for each in TALK if len(each[1]) <= 16]
    assert "Packets that were not captured whole: 3" in result.err


def test_connections_to_one_device_are_one_link_in_their_order(tmp_path):
    other, web = (MES[0], 50001), (MACHINE[0], 80)
    packets = [
        *segments(TALK[:2]),
        *segments(
            [(0, b"GET /01000 HTTP/1.1\r\n\r\n"), (1, b"HTTP/1.1 200 OK\r\n")], ends=(MES, web)
        ),
        *segments(TALK[2:] * 50, ends=(other, MACHINE)),
        *segments(LINE, ends=(MES, (MACHINE[0], 4001))),
        *handshake(ends=(other, MACHINE), starts=(5, 6)),
        *segments(TALK[:2], ends=(other, MACHINE), starts=(5, 6)),
    ]
    result = decode(tmp_path, pcap(packets))
    assert [(link["protocol"], link["url"], messages_of(link)) for link in result.links] == [
        ("euromap15", "tcp://192.0.2.11:5000", TALK[:2] + TALK[2:] * 50 + TALK[:2]),
        ("euromap17", "tcp://192.0.2.11:4001", LINE),
    ]
    assert "no protocol was recognised: 40" in result.err
    assert (
        decode(tmp_path, pcap(packets), "--protocol", "EUROMAP 17").link["protocol"] == "euromap17"
    )


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (FILES["pcap"][:-10], "cut short, in the middle of a packet, after packet 11"),
        (FILES["pcapng"][:-10], "cut short, in the middle of a block, after packet 11"),
        (pcap(PACKETS[:-1]) + b"\xff" * 99, "damaged: a packet claims to have 4294967295 bytes"),
        (FILES["pcapng"][:-1] + b"\1", "damaged: the two lengths of a block differ"),
        (TEXT.encode()[:-30], "cut short, in line 15"),
    ],
    ids=range(5),
)
def test_a_damaged_file_gives_what_came_before(tmp_path, data, cause):
    result = decode(tmp_path, data)
    assert (result.status, messages_of(result.link)) == (1, TALK[:-1])
    assert cause in result.err


@pytest.mark.parametrize(
    "data", [b"", pcap([]), random.Random(1).randbytes(50000), b"12345678" * 999], ids=range(4)
)
def test_a_file_without_our_protocols_says_so(tmp_path, data):
    result = decode(tmp_path, data)
    assert (result.status, result.links) == (1, [])
    assert "found no traffic of EUROMAP 15" in result.err


def test_a_capture_of_a_protocol_without_a_decoder_keeps_its_words(tmp_path):
    text = console("euromap63", "file:///mnt/a b", [(True, b"x")]) + "2026-01-02\tTX\t41\n"
    for options in ((), ("--protocol", "euromap63")):
        link = decode(tmp_path, text.encode(), *options).link
        assert link["url"] == "file:///mnt/a b"
        assert [frame["text"] for frame in link["frames"]] == ["as recorded", "not decoded"]


def test_many_connections_with_holes_take_bounded_memory(monkeypatch):
    monkeypatch.setattr(network, "_MEMORY_LIMIT", 500_000)
    monkeypatch.setattr(network, "_CHECK_EVERY", 100_000)
    file = BytesIO(
        pcap(
            tcp((MES[0], port), MACHINE, 3000 * n, 0, b"x" * 1400)
            for n in range(25)
            for port in range(100)
        )
    )
    tracemalloc.start()
    try:
        read_capture(file, Links({}, Namespace(), print))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1_500_000 < len(file.getvalue()) / 2
