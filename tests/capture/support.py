"""Captures made byte by byte, with no code of the product, and `decode` on them."""

import io
import json
import struct
from contextlib import redirect_stderr, redirect_stdout
from functools import reduce
from operator import xor
from typing import NamedTuple

from opcua_bridge.cli import main

MES, MACHINE = (bytes([192, 0, 2, 1]), 50000), (bytes([192, 0, 2, 11]), 5000)
SYN, ACK, FIN = 0x02, 0x10, 0x01

IDENTIFICATION = b"0710113011    2009018101       ELION-1750-530"
TELEGRAMS = [
    *(b"07001", IDENTIFICATION, b"07000", b"07100000", b"07009", b"071094", b"07006"),
    b"07106" + b"000000000000" + b"000000001234" + b"000007" + b"001250" + b"004",
    *(b"07008", b"071083", b"07010", b"07110" + b" " * 36),
]
FRAMES = {
    "plain": lambda telegram, reply: telegram,
    "length16": lambda telegram, reply: struct.pack(">H", len(telegram)) + telegram,
    "length16le": lambda telegram, reply: struct.pack("<H", len(telegram)) + telegram,
    "length32": lambda telegram, reply: struct.pack(">I", len(telegram)) + telegram,
    "length32le": lambda telegram, reply: struct.pack("<I", len(telegram)) + telegram,
    "bitbus": lambda telegram, reply: (
        bytes([7 + len(telegram), 0x80 if reply else 0x40, int(telegram[:2]), 0x11, 0]) + telegram
    ),
}


def dialogue(wrap, telegrams=TELEGRAMS):
    """Requests and replies in turn, each as (is a reply, bytes)."""
    wrap = FRAMES.get(wrap, wrap)
    return [(bool(n % 2), wrap(each, n % 2)) for n, each in enumerate(telegrams)]


def e17(text):
    return b"\x02" + text + b"\x03" + bytes([reduce(xor, text + b"\x03")])


LINE = [
    (False, b"\x04" + e17(b"100000PV\x05")),
    (True, e17(b"100000PV00180.00")),
    (False, b"\x04" + e17(b"120000SA00220.00")),
    (True, b"\x06"),
    (False, b"\x04" + e17(b"130000PV\x05")),
    (False, b"\x04" + e17(b"100000DI        \x05")),
    (True, e17(b"100000DI        000" + b"101059000011" + b"00011000000000000")),
    (False, b"\x06000"),
]


def ip(protocol, source, destination, payload):
    if len(source) == 16:
        header = struct.pack(">IHBB", 6 << 28, len(payload), protocol, 64) + source + destination
        return bytes(12) + b"\x86\xdd" + header + payload
    header = struct.pack(">BBH4xBBH", 0x45, 0, 20 + len(payload), 64, protocol, 0)
    return (bytes(12) + b"\x08\0" + header + source + destination + payload).ljust(60, b"\0")


def tcp(source, destination, sequence, acknowledged, data=b"", flags=ACK):
    numbers = (sequence % 2**32, acknowledged % 2**32)
    header = struct.pack(">HHIIBBH4x", source[1], destination[1], *numbers, 0x50, flags, 9999)
    return ip(6, source[0], destination[0], header + data)


def udp(source, destination, data):
    header = struct.pack(">4H", source[1], destination[1], 8 + len(data), 0)
    return ip(17, source[0], destination[0], header + data)


def segments(messages, size=1460, ends=(MES, MACHINE), starts=(1000, 2**32 - 20)):
    """Without the handshake. The machine's sequence numbers wrap."""
    sent = list(starts)
    for side, data in messages:
        for at in range(0, len(data), size):
            part = data[at : at + size]
            yield tcp(ends[side], ends[1 - side], sent[side], sent[1 - side], part)
            sent[side] += len(part)


def handshake(opener=0, ends=(MES, MACHINE), starts=(1000, 2**32 - 20)):
    other = 1 - opener
    yield tcp(ends[opener], ends[other], starts[opener] - 1, 0, flags=SYN)
    yield tcp(ends[other], ends[opener], starts[other] - 1, starts[opener], flags=SYN | ACK)


def pcap(packets, link_type=1, order="<", magic=0xA1B2C3D4):
    header = struct.pack(order + "IHH4I", magic, 2, 4, 0, 0, 65535, link_type)
    records = (
        struct.pack(order + "4I", 1_700_000_000, n, len(packet), len(packet)) + packet
        for n, packet in enumerate(packets)
    )
    return header + b"".join(records)


def pcapng(packets, order="<"):
    """Its packets are on the second interface."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        size = struct.pack(order + "I", len(body) + 12)
        return struct.pack(order + "I", kind) + size + body + size

    blocks = [block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1))]
    blocks += [block(1, struct.pack(order + "HHI", kind, 0, 0)) for kind in (147, 1)]
    for n, packet in enumerate(packets):
        blocks.append(block(6, struct.pack(order + "5I", 1, 0, n, *[len(packet)] * 2) + packet))
    return b"".join(blocks)


def console(protocol, url, messages):
    lines = ["# opcua-bridge capture, format 1", "# version 0.1.0", f"# link a {protocol} {url}"]
    for reply, data in messages:
        side = "RX" if reply else "TX"
        lines.append(f"2026-01-02T03:04:05.678Z\t{side}\t{data.hex(' ')}\tas recorded")
    return "".join(f"{line}\n" for line in lines)


class Decoded(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def links(self):
        return json.loads(self.out)["links"]

    @property
    def link(self):
        (link,) = self.links
        return link


def decode(directory, data, *options, as_json=True):
    path, out, err = directory / "capture", io.StringIO(), io.StringIO()
    path.write_bytes(data)
    with redirect_stdout(out), redirect_stderr(err):
        status = main(["decode", str(path), *map(str, options), *["--json"] * as_json])
    return Decoded(status, out.getvalue(), err.getvalue())


def messages_of(link):
    return [(f["direction"] == "reply", bytes.fromhex(f["hex"])) for f in link["frames"]]
