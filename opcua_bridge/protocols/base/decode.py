"""What `decode` asks of each protocol's `decode` module, and what it gets back."""

from abc import ABC, abstractmethod
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, NamedTuple, TypeVar

from opcua_bridge.config.base import Endpoint
from opcua_bridge.protocols.base.scan import ScanResult

Direction = Literal["request", "reply"]
Medium = Literal["stream", "udp", "ethernet", "monitor"]
"""`stream` is TCP or raw bytes. `monitor` is a capture of the console, in which side 0 is TX."""


class Chunk(NamedTuple):
    """A piece of a stream, a datagram or an Ethernet frame."""

    time: float | None
    side: int
    """Which end of the route sent it: 0 or 1."""
    data: bytes
    """Empty where the capture has missed something."""


@dataclass
class Route:
    """Where a conversation took place, as far as the capture says."""

    medium: Medium
    ends: tuple[Endpoint, Endpoint] | None = None
    opener: int | None = None
    """The side that opened the TCP connection."""
    ethertype: int = 0
    interface: str = ""
    url: str | None = None
    protocol: str | None = None

    def stream_url(self, device_side: int) -> str | None:
        if self.ends is None:
            return self.url
        device, master = self.ends[device_side], self.ends[1 - device_side]
        if self.opener != device_side:
            return f"tcp://{device}"
        anywhere = Endpoint("::" if ":" in master.host else "0.0.0.0", master.port)
        return f"tcp-listen://{anywhere}?peer={device.host}"


class Sample(NamedTuple):
    """The start of a conversation."""

    route: Route
    chunks: Sequence[Chunk]
    expected: bool
    """The user or the capture has named this protocol, so little evidence is enough."""


class Frame(NamedTuple):
    time: float | None
    direction: Direction | None
    """None for noise."""
    data: bytes
    text: str


@dataclass(frozen=True)
class Summary:
    """What was learnt of a link. `config.advice` holds the notes for a person."""

    addresses: Sequence[int] = ()
    config: ScanResult = field(default_factory=ScanResult)
    framing: object = None
    details: Mapping[str, object] = field(default_factory=dict)
    """More keys for the JSON."""


class Findings(ABC):
    """All conversations of a link add to one of these. Its size must be bounded."""

    @abstractmethod
    def summary(self) -> Summary: ...


F = TypeVar("F", bound=Findings)


class Conversation(ABC, Generic[F]):
    """Decodes one connection, from the first chunk of its sample on. It never raises."""

    score: float
    """How well the sample fits, up to 1. The protocol with the best score gets it."""
    url: str | None
    findings: F
    """Replaced, before the first chunk, if the link has had a conversation already."""

    @abstractmethod
    def feed(self, chunk: Chunk) -> Iterable[Frame]: ...

    def end(self) -> Iterable[Frame]:
        """What is still held. More chunks may follow."""
        return ()


EthernetEnds = Callable[[bytes], tuple[str, str] | None]
"""Names the sender and the receiver of an Ethernet frame. None skips the frame."""


@dataclass(frozen=True)
class Decoder:
    recognise: Callable[[Sample, Namespace], Conversation[Any] | None]
    add_options: Callable[[ArgumentParser], None] = lambda parser: None
    ethertypes: Mapping[int, EthernetEnds] = field(default_factory=dict)
    """For traffic without IP."""


class Turns:
    """Joins what one side sends, until the other side speaks or the line is quiet."""

    QUIET_SECONDS = 2.0
    LONGEST = 16384

    def __init__(self, master_side: int | None = None) -> None:
        """With `master_side`, a two-wire line's echo of that side is removed from the other."""
        self._master_side = master_side
        self._sent = b""
        self._first: Chunk | None = None
        self._data = bytearray()
        self._time: float | None = None

    def feed(self, chunk: Chunk) -> list[tuple[Chunk, bool]]:
        """Each turn with whether it has ended. A long turn comes in several pieces."""
        turns = []
        if first := self._first:
            quiet = chunk.time and self._time and chunk.time - self._time > self.QUIET_SECONDS
            if quiet or chunk.side != first.side or not chunk.data:
                turns = self.end()
            elif len(self._data) >= self.LONGEST:
                turns = [(turn, False) for turn, _ in self.end()]
        if chunk.data:
            self._first, self._time = self._first or chunk, chunk.time
            self._data += chunk.data
        return turns

    def end(self) -> list[tuple[Chunk, bool]]:
        first, data = self._first, bytes(self._data)
        self._first, self._data = None, bytearray()
        if first is None:
            return []
        if first.side == self._master_side:
            self._sent = data
        else:
            data, self._sent = data.removeprefix(self._sent), b""
        return [(Chunk(first.time, first.side, data), True)] if data else []


def turns_of(chunks: Iterable[Chunk], master_side: int | None = None) -> list[Chunk]:
    turns = Turns(master_side)
    return [turn for turn, _ in [each for c in chunks for each in turns.feed(c)] + turns.end()]
