"""The packets of a pcap or pcapng file.

dpkt parses the headers and blocks. Its readers are not used: they end a cut file without a word,
read whatever size a damaged header names, and take every interface for the first.
"""

import struct
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

from dpkt import UnpackError, pcap, pcapng

from opcua_bridge.capture import Damaged

BLOCK_LIMIT = 16 * 1024 * 1024
_INTERFACE_LIMIT = 65536
_SECTION = pcapng.PCAPNG_BT_SHB.to_bytes(4)
_BYTE_ORDERS = {b"\x1a\x2b\x3c\x4d": ">", b"\x4d\x3c\x2b\x1a": "<"}
_SMALLEST_BLOCK = 12
_LINK_TYPE = 0xFFFF
"""The other bits describe the frame check sequence."""


class Source(Protocol):
    def read(self, size: int, /) -> bytes: ...


class Interface(NamedTuple):
    link_type: int
    name: str = ""
    ticks_per_second: float = 1e6
    offset: int = 0


Packet = tuple[float | None, Interface, bytes]


def is_pcap(head: bytes) -> bool:
    return len(head) >= 4 and int.from_bytes(head[:4]) in pcap.MAGIC_TO_PKT_HDR


def is_pcapng(head: bytes) -> bool:
    return head.startswith(_SECTION)


def _read(file: Source, size: int, what: str, start: bytes = b"") -> bytes:
    """`size` bytes, of which `start` has been read already."""
    if size > BLOCK_LIMIT:
        raise Damaged(f"the file is damaged: {what} claims to have {size} bytes")
    data = start + file.read(size - len(start)) if size > len(start) else start
    if len(data) < size:
        raise Damaged(f"the file is cut short, in the middle of {what}")
    return data


def read_pcap(file: Source) -> Iterator[Packet]:
    """Raises Damaged after the last good packet."""
    data = _read(file, pcap.FileHdr.__hdr_len__, "its header")
    magic = int.from_bytes(data[:4])
    record = pcap.MAGIC_TO_PKT_HDR[magic]
    header = (pcap.LEFileHdr if record.__hdr_fmt__[0] == "<" else pcap.FileHdr)(data)
    ticks = 1e9 if magic in (pcap.TCPDUMP_MAGIC_NANO, pcap.PMUDPCT_MAGIC_NANO) else 1e6
    interface, fields = Interface(header.linktype & _LINK_TYPE), struct.Struct(record.__hdr_fmt__)
    while data := file.read(fields.size):
        seconds, fraction, size, original, *_ = fields.unpack(
            _read(file, fields.size, "a packet", data)
        )
        if not original or original > BLOCK_LIMIT:
            raise Damaged(f"the file is damaged: a packet claims to have {original} bytes")
        yield seconds + fraction / ticks, interface, _read(file, size, "a packet")


def read_pcapng(file: Source) -> Iterator[Packet]:
    """Raises Damaged after the last good packet."""
    interfaces: list[Interface] = []
    order = "<"
    while data := file.read(_SMALLEST_BLOCK):
        data = _read(file, _SMALLEST_BLOCK, "a block", data)
        if data.startswith(_SECTION):
            if data[8:] not in _BYTE_ORDERS:
                raise Damaged("the file is damaged: a section has no byte order mark")
            order, interfaces = _BYTE_ORDERS[data[8:]], []
        kind, size = struct.unpack_from(order + "II", data)
        if size < _SMALLEST_BLOCK or size % 4:
            raise Damaged(f"the file is damaged: a block claims to have {size} bytes")
        block = _read(file, size, "a block", data)
        if block[-4:] != block[4:8]:
            raise Damaged("the file is damaged: the two lengths of a block differ")
        try:
            if kind == pcapng.PCAPNG_BT_IDB and len(interfaces) < _INTERFACE_LIMIT:
                interfaces.append(_interface(block, order))
            elif kind == pcapng.PCAPNG_BT_SPB:
                (original,) = struct.unpack_from(order + "I", block, 8)
                yield None, interfaces[0], block[_SMALLEST_BLOCK:-4][:original]
            elif fields := _PACKET_FIELDS.get((kind, order)):
                _, _, number, *_, high, low, size, _ = fields.unpack_from(block)
                interface = interfaces[number]
                time = interface.offset + (high << 32 | low) / interface.ticks_per_second
                yield time, interface, block[fields.size : -4][:size]
        except IndexError:
            raise Damaged("the file is damaged: a packet is from an unknown interface") from None
        except (UnpackError, struct.error, UnicodeError):
            raise Damaged("the file is damaged: a block is not as its type says") from None


def _packet_fields(block: Any) -> struct.Struct:
    """The fields before the data. One Struct is several times as fast as an object a packet."""
    return struct.Struct(block.__hdr_fmt__.removesuffix("I"))


_PACKET_FIELDS = {
    (pcapng.PCAPNG_BT_EPB, ">"): _packet_fields(pcapng.EnhancedPacketBlock),
    (pcapng.PCAPNG_BT_EPB, "<"): _packet_fields(pcapng.EnhancedPacketBlockLE),
    (pcapng.PCAPNG_BT_PB, ">"): _packet_fields(pcapng.PacketBlock),
    (pcapng.PCAPNG_BT_PB, "<"): _packet_fields(pcapng.PacketBlockLE),
}


def _interface(block: bytes, order: str) -> Interface:
    parse = pcapng.InterfaceDescriptionBlockLE if order == "<" else pcapng.InterfaceDescriptionBlock
    described = parse(block)
    options = {option.code: option.data for option in described.opts}
    (resolution,) = struct.unpack("B", options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\6"))
    (offset,) = struct.unpack(order + "q", options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8)))
    name = options.get(pcapng.PCAPNG_OPT_IF_NAME, b"")[:64].rstrip(b"\0").decode(errors="replace")
    base = 2.0 if resolution & 0x80 else 10.0
    return Interface(described.linktype, name, base ** (resolution & 0x7F), offset)
