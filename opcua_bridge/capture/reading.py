"""Reads a capture of any kind, from its first byte to its last or to the first damage."""

import gzip
import io
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any, cast

from opcua_bridge.capture import Damaged, console, pcap
from opcua_bridge.capture.links import Channel, Links, NoFindings
from opcua_bridge.capture.network import Network
from opcua_bridge.protocols.base.decode import Chunk, Frame, Route

_HEAD = 256
_BUFFER = 64 * 1024
_RAW_CHUNK = 2048
_GZIP = b"\x1f\x8b\x08"


class _Counted(io.RawIOBase):
    """A file whose first bytes can be looked at, even if it is a pipe."""

    def __init__(self, file: io.BufferedIOBase, progress: Callable[[int], object]) -> None:
        self._file, self._progress = file, progress
        self.head = self._rest = file.read(_HEAD)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, self._rest = self._rest or self._file.read1(len(buffer)), b""
        buffer[: len(data)] = data
        self._progress(len(data))
        return len(data)


def read_capture(
    file: io.BufferedIOBase, links: Links, progress: Callable[[int], object] = lambda size: None
) -> None:
    """Decode the file into `links`. Raises Damaged, once all before the damage is decoded."""
    try:
        source = _Counted(file, progress)
        if source.head.startswith(_GZIP):
            unpacked = gzip.GzipFile(fileobj=io.BufferedReader(source, _BUFFER))
            source = _Counted(unpacked, lambda size: None)
        head, stream = source.head, io.BufferedReader(source, _BUFFER)
        if pcap.is_pcap(head):
            _read_packets(pcap.read_pcap(stream), links)
        elif pcap.is_pcapng(head):
            _read_packets(pcap.read_pcapng(stream), links)
        elif console.is_console_capture(head):
            _read_console(cast(IO[bytes], stream), head, links)
        else:
            _read_raw(stream, links)
    except EOFError:
        raise Damaged("the compressed file is cut short") from None
    except (gzip.BadGzipFile, zlib.error):
        raise Damaged("the compressed file is damaged") from None


def _read_packets(packets: Iterator[pcap.Packet], links: Links) -> None:
    network, count = Network(links), 0
    try:
        for packet in packets:
            network.add(*packet)
            count += 1
    except Damaged as error:
        raise Damaged(f"{error}, after packet {count}") from None
    finally:
        network.end()


def _read_console(file: IO[bytes], head: bytes, links: Links) -> None:
    channel = Channel(links, Route("monitor"))
    try:
        for route, chunk, text in console.read_console(file, head):
            if route is not channel.route:
                channel.end()
                channel = Channel(links, route)
            if links.protocol not in (route.protocol, None) or route.protocol in (
                *links.decoders,
                None,
            ):
                channel.feed(chunk)
            elif chunk.data and (link := links.link(str(route.protocol), route.url, NoFindings())):
                # A protocol without a decoder of captures keeps the monitor's own words.
                frame = Frame(chunk.time, "reply" if chunk.side else "request", chunk.data, text)
                links.emit(link, [frame])
    finally:
        channel.end()


def _read_raw(file: pcap.Source, links: Links) -> None:
    channel = Channel(links, Route("stream"))
    try:
        while data := file.read(_RAW_CHUNK):
            channel.feed(Chunk(None, 0, data))
    finally:
        channel.end()
