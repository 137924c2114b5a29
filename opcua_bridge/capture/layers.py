"""From a captured packet to its TCP segment, UDP datagram or Ethernet frame. No I/O."""

import struct
from typing import NamedTuple

IPV4, IPV6 = 0x0800, 0x86DD
TCP, UDP = 6, 17
FIN, SYN, RST, ACK = 0x01, 0x02, 0x04, 0x10

_VLANS = (0x8100, 0x88A8, 0x9100)
# By link type (tcpdump.org/linktypes): where the EtherType is, and where the header ends.
_HEADERS = {1: (12, 14), 113: (14, 16), 276: (0, 20)}  # Ethernet, and Linux's `any` twice
_BARE_IP = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}  # BSD's loopback, and raw IP
LINK_TYPES = _HEADERS.keys() | _BARE_IP.keys()

_IPV4 = struct.Struct(">BxHxxHxBxx4s4s")  # version and size, length, fragment, protocol, addresses
_IPV6 = struct.Struct(">4xHBx16s16s")  # length, next header, addresses
_IPV6_OPTIONS = (0, 43, 60)
_FRAGMENT_OFFSET = 0x1FFF
_TCP = struct.Struct(">HHIIBB")  # ports, sequence, acknowledgement, size, flags
_UDP = struct.Struct(">HHHxx")  # ports, length


class Segment(NamedTuple):
    """Of TCP. A UDP datagram has zeros in the last three fields."""

    protocol: int
    source: tuple[bytes, int]
    destination: tuple[bytes, int]
    data: bytes
    size: int
    """Of the data as it was sent. The capture may hold less."""
    sequence: int = 0
    acknowledged: int = 0
    flags: int = 0


def network_layer(link_type: int, packet: bytes) -> tuple[int, int]:
    """The EtherType, and the offset of what it names. The type is 0 if it is not known."""
    if link_type in _HEADERS:
        at, start = _HEADERS[link_type]
        ethertype = int.from_bytes(packet[at : at + 2])
        while ethertype in _VLANS:
            ethertype, start = int.from_bytes(packet[start + 2 : start + 4]), start + 4
        return ethertype, start
    start = _BARE_IP.get(link_type, len(packet))
    version = packet[start] >> 4 if start < len(packet) else 0
    return {4: IPV4, 6: IPV6}.get(version, 0), start


def transport_layer(ethertype: int, packet: bytes, at: int) -> Segment | None:
    """None for all but TCP and UDP, and for a packet that ends within its headers."""
    try:
        if ethertype == IPV4:
            first, length, fragment, protocol, source, destination = _IPV4.unpack_from(packet, at)
            if fragment & _FRAGMENT_OFFSET:
                return None
            # A sender that leaves the splitting to its network card writes no length.
            at, end = at + 4 * (first & 15), at + length if length else len(packet)
        else:
            length, protocol, source, destination = _IPV6.unpack_from(packet, at)
            at += _IPV6.size
            end = at + length if length else len(packet)
            while protocol in _IPV6_OPTIONS:
                protocol, at = packet[at], at + 8 * (packet[at + 1] + 1)
        if protocol == TCP:
            sender, receiver, sequence, acknowledged, words, flags = _TCP.unpack_from(packet, at)
            at += 4 * (words >> 4)
        elif protocol == UDP:
            sender, receiver, length = _UDP.unpack_from(packet, at)
            at, end, sequence, acknowledged, flags = at + _UDP.size, at + length, 0, 0, 0
        else:
            return None
    except (struct.error, IndexError):
        return None
    ends = (source, sender), (destination, receiver)
    return Segment(protocol, *ends, packet[at:end], max(0, end - at), sequence, acknowledged, flags)
