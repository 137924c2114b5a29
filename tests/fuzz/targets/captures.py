"""`decode`: capture files, network layers, TCP reassembly and each protocol's decoder."""

import gzip
import io
import json
import struct
from argparse import Namespace

from opcua_bridge.capture import Damaged
from opcua_bridge.capture.links import Links
from opcua_bridge.capture.reading import read_capture
from opcua_bridge.cli.scan import config_lines
from opcua_bridge.protocols import PACKAGES, load
from tests.capture import support as made
from tests.fuzz.support import attempt


def ethercat(command, slave, offset, data, counter):
    datagram = struct.pack("<BBHHHH", command, 1, slave, offset, len(data), 0) + data
    header = bytes(12) + b"\x88\xa4" + struct.pack("<H", 0x1000 | len(datagram) + 2)
    return header + datagram + struct.pack("<H", counter)


def mail(sent, text, counters):
    body = bytes.fromhex(text)
    data = (struct.pack("<HHBB", len(body), 0, 0, 0x13) + body).ljust(32, b"\0")
    return [ethercat(4 + sent, 0x77, 0x1080 - 0x80 * sent, data, each) for each in counters]


ETHERCAT = [
    ethercat(2, 0xFFFF, 0x10, b"\x77\0", 0),
    ethercat(2, 0x0002, 0x10, b"\x77\0", 1),
    *mail(True, "0020 40 0810 00 00000000", [0, 0, 0, 1]),  # the mailbox is full at first
    *mail(False, "0030 41 0810 00 09000000" + b"AM".hex(), [0, 1]),
    *mail(True, "0020 60 0000 00 00000000", [0, 1]),
    *mail(False, "0030 01" + b"PLIFIER".hex(), [0, 1]),
]
POWERLINK = [
    (False, bytes.fromhex("06000005 00010000")),
    (False, bytes.fromhex("06000005 02060000 00010002 04000000 30910100")),
    (True, bytes.fromhex("06000005 06060000 00018002 04000000 d2040000")),
]
_ENDS = (made.MES, made.MACHINE)
_TELEGRAMS = [*made.TELEGRAMS[:6], b"070220001", b"071220001DATA", b"07582", b"076820102401024"]
_TALKS = [
    *(made.dialogue(framing, _TELEGRAMS) for framing in ("plain", "length16", "bitbus")),
    made.dialogue(lambda each, reply: bytes([2, len(each)]) + each + b"\3", _TELEGRAMS),
    made.LINE,
]
SEEDS = [
    *(made.pcap([*made.handshake(), *made.segments(talk)]) for talk in _TALKS),
    *(b"".join(data for _, data in talk) for talk in _TALKS),
    made.pcapng(ETHERCAT),
    made.pcap(made.udp(_ENDS[reply], _ENDS[1 - reply], data) for reply, data in POWERLINK),
    made.pcap(bytes(12) + b"\x88\xab" + data for _, data in POWERLINK),
    made.console("euromap17", "/dev/ttyS0", made.LINE).encode(),
    made.console("euromap75", "powerlink://a", POWERLINK).encode(),
    made.console("euromap75", "varan:///a", POWERLINK).encode(),
    gzip.compress(made.pcapng(made.segments(made.LINE)), mtime=0),
]
LONGEST = 2000
_DECODERS = {name: decoder for name in PACKAGES if (decoder := load(name).decode)}


def run(data):
    frames = []
    links = Links(_DECODERS, Namespace(framing=None, layouts=None), lambda _, f: frames.append(f))
    attempt(Damaged, read_capture, io.BytesIO(data), links)
    assert all(frame.data and frame.text for frame in frames)
    for link in links.found.values():
        summary = link.findings.summary()
        json.dumps([summary.framing, summary.addresses, summary.details])
        lines = config_lines([(link.protocol, link.url or "", summary.config)])
        assert not any("\n" in line for line in lines)
