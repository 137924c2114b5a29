"""Sorts packets into conversations, with a bound on the memory that they take."""

from dataclasses import dataclass
from ipaddress import ip_address

from opcua_bridge.capture import layers
from opcua_bridge.capture.layers import ACK, FIN, RST, SYN, TCP, Segment
from opcua_bridge.capture.links import Channel, Links
from opcua_bridge.capture.pcap import Interface
from opcua_bridge.capture.tcp import Reassembly
from opcua_bridge.config.base import Endpoint
from opcua_bridge.protocols.base.decode import Chunk, Route

CONVERSATION_LIMIT = 2048
"""With more at a time, the one that has been silent longest is ended."""
_MEMORY_LIMIT = 24 * 1024 * 1024
_CHECK_EVERY = 2 * 1024 * 1024


@dataclass(eq=False)
class _Flow:
    channel: Channel
    first_packet: int
    last_packet: int = 0
    """0 while it is paused."""
    tcp: Reassembly | None = None

    @property
    def held(self) -> int:
        return self.channel.held + (self.tcp.held if self.tcp else 0)

    def flush(self) -> None:
        for chunk in self.tcp.flush() if self.tcp else ():
            self.channel.feed(chunk)


class Network:
    def __init__(self, links: Links) -> None:
        self._links = links
        self._flows: dict[object, _Flow] = {}
        """The most recently used is last."""
        self._ethertypes = {
            ethertype: ends
            for decoder in links.decoders.values()
            for ethertype, ends in decoder.ethertypes.items()
        }
        self._active: dict[Endpoint, dict[_Flow, None]] = {}
        """The TCP flows that may hold something back, oldest first, by each of their ends."""
        self._packets = self._unchecked = 0

    def add(self, time: float | None, interface: Interface, packet: bytes) -> None:
        self._packets += 1
        ethertype, at = layers.network_layer(interface.link_type, packet)
        if ethertype in (layers.IPV4, layers.IPV6):
            if segment := layers.transport_layer(ethertype, packet, at):
                self._add_segment(time, segment)
        elif ethertype in self._ethertypes:
            self._add_frame(time, interface, ethertype, packet[at:])
        elif interface.link_type not in layers.LINK_TYPES:
            self._links.skipped[f"Packets of the unsupported link type {interface.link_type}"] += 1
        self._unchecked += len(packet)
        if self._unchecked > _CHECK_EVERY:
            self._free_memory()

    def end(self) -> None:
        for key in list(self._flows):
            self._close(key)

    def _add_segment(self, time: float | None, segment: Segment) -> None:
        flags, side = segment.flags, int(segment.source > segment.destination)
        if not (segment.size or flags & (SYN | FIN | RST)):
            return
        if len(segment.data) < segment.size:
            self._links.skipped["Packets that were not captured whole"] += 1
        ends = (segment.source, segment.destination)[:: -1 if side else 1]
        key = (segment.protocol, ends)
        flow = self._flows.get(key)
        if flow and flow.tcp and flow.tcp.is_replaced_by(side, segment):
            self._close(key)
        flow = self._flows.pop(key, None)
        if flow is None:
            zero, one = (Endpoint(str(ip_address(host)), port) for host, port in ends)
            is_tcp = segment.protocol == TCP
            flow = self._open(Route("stream" if is_tcp else "udp", (zero, one)))
            flow.tcp = Reassembly() if is_tcp else None
        self._flows[key] = flow
        if flow.tcp is None:
            flow.channel.feed(Chunk(time, side, segment.data))
            return
        if not flow.last_packet:
            for end in flow.channel.route.ends or ():
                self._active.setdefault(end, {})[flow] = None
        flow.last_packet = self._packets
        if flags & SYN:
            flow.channel.route.opener = 1 - side if flags & ACK else side
        for chunk in flow.tcp.add(time, side, segment):
            flow.channel.feed(chunk)
        if flags & RST or (flags & FIN and flow.tcp.close(side)):
            self._pause(flow)  # the flow stays, to know a repeated segment

    def _add_frame(
        self, time: float | None, interface: Interface, ethertype: int, payload: bytes
    ) -> None:
        if names := self._ethertypes[ethertype](payload):
            zero, one = (Endpoint(name, 0) for name in sorted(names))
            key = (ethertype, interface.name, zero, one)
            self._flows[key] = flow = self._flows.pop(key, None) or self._open(
                Route("ethernet", (zero, one), ethertype=ethertype, interface=interface.name)
            )
            flow.channel.feed(Chunk(time, int(names[0] > names[1]), payload))

    def _open(self, route: Route) -> _Flow:
        if len(self._flows) >= CONVERSATION_LIMIT:
            self._close(next(iter(self._flows)))
        flow = _Flow(Channel(self._links, route), self._packets)
        flow.channel.on_recognised = lambda: self._pause_those_before(flow)
        return flow

    def _pause_those_before(self, flow: _Flow) -> None:
        """A link's earlier connections come first, even if the capture lacks their ends."""
        for end in flow.channel.route.ends or ():
            for other in list(self._active.get(end, ())):
                if 0 < other.last_packet < flow.first_packet:
                    self._pause(other)

    def _pause(self, flow: _Flow) -> None:
        if flow.last_packet:
            flow.last_packet = 0
            for end in set(flow.channel.route.ends or ()):
                del self._active[end][flow]
                if not self._active[end]:
                    del self._active[end]
        flow.flush()
        flow.channel.pause()

    def _close(self, key: object) -> None:
        flow = self._flows.pop(key)
        self._pause(flow)
        flow.channel.release()
        flow.channel.on_recognised = lambda: None  # frees the flow at once
        if flow.tcp and flow.tcp.holes:
            self._links.skipped["Pieces of TCP streams that the capture lacks"] += flow.tcp.holes

    def _free_memory(self) -> None:
        self._unchecked = 0
        if sum(flow.held for flow in self._flows.values()) > _MEMORY_LIMIT:
            for flow in self._flows.values():
                flow.flush()
                flow.channel.release()
