"""Finds the protocol of each conversation, and gathers the conversations into links."""

from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from opcua_bridge.protocols.base.decode import (
    Chunk,
    Conversation,
    Decoder,
    Findings,
    Frame,
    Route,
    Sample,
    Summary,
)

LINK_LIMIT = 500
SAMPLE_BYTES = 8192
SAMPLE_CHUNKS = 400
_CHUNK_OVERHEAD = 150


class NoFindings(Findings):
    def summary(self) -> Summary:
        return Summary()


@dataclass(eq=False)
class Link:
    protocol: str
    url: str | None
    findings: Findings
    frames: int = 0
    noise: int = 0
    """Bytes that were part of no frame."""


class Links:
    """`emit` gets every frame, in the order of its link."""

    def __init__(
        self,
        decoders: Mapping[str, Decoder],
        options: Namespace,
        emit: Callable[[Link, Frame], None],
        protocol: str | None = None,
    ) -> None:
        self.decoders = {name: each for name, each in decoders.items() if protocol in (name, None)}
        self.protocol = protocol
        self.found: dict[tuple[str, str | None], Link] = {}
        self.skipped: Counter[str] = Counter()
        """What was left out, and how much of it."""
        self._options = options
        self._emit = emit

    def recognise(self, route: Route, chunks: list[Chunk]) -> tuple[Link, Conversation[Any]] | None:
        named = self.protocol or route.protocol
        sample = Sample(route, chunks, named is not None)
        matches = {
            name: match
            for name, decoder in self.decoders.items()
            if named in (name, None) and (match := decoder.recognise(sample, self._options))
        }
        if not matches:
            return None
        name = max(matches, key=lambda name: matches[name].score)
        link = self.link(name, matches[name].url, matches[name].findings)
        if link is None:
            return None
        matches[name].findings = link.findings
        return link, matches[name]

    def link(self, protocol: str, url: str | None, findings: Findings) -> Link | None:
        if (protocol, url) not in self.found and len(self.found) >= LINK_LIMIT:
            self.skipped[f"Conversations beyond the limit of {LINK_LIMIT} links"] += 1
            return None
        return self.found.setdefault((protocol, url), Link(protocol, url, findings))

    def emit(self, link: Link, frames: Iterable[Frame]) -> None:
        for frame in frames:
            if frame.direction:
                link.frames += 1
            else:
                link.noise += len(frame.data)
            self._emit(link, frame)


class Channel:
    """One conversation. Its chunks are held until there are enough to tell the protocol."""

    def __init__(self, links: Links, route: Route) -> None:
        self.route = route
        self.on_recognised: Callable[[], None] = lambda: None
        """Called before the first frame."""
        self._links = links
        self._decoding: tuple[Link, Conversation[Any]] | None = None
        self._sample: list[Chunk] = []
        self._size = 0
        self._samples = 1

    @property
    def held(self) -> int:
        """The memory that the sample takes."""
        return self._size + _CHUNK_OVERHEAD * len(self._sample)

    def feed(self, chunk: Chunk) -> None:
        if self._decoding:
            link, conversation = self._decoding
            self._links.emit(link, conversation.feed(chunk))
            return
        self._sample.append(chunk)
        self._size += len(chunk.data)
        if self._size >= SAMPLE_BYTES or len(self._sample) >= SAMPLE_CHUNKS:
            # Other traffic can be most of a capture, so it is looked at less and less often.
            is_due = self._samples <= 8 or self._samples.bit_count() == 1 or not self.route.ends
            self._samples += 1
            if not (is_due and self._decide()):
                self._drop_sample()

    def pause(self) -> None:
        """Decode all that is held, if its protocol can be told. More may follow."""
        if self._sample:
            self._decide()
        if self._decoding:
            link, conversation = self._decoding
            self._links.emit(link, conversation.end())

    def end(self) -> None:
        self.pause()
        self._drop_sample()

    def release(self) -> None:
        """Free the sample's memory."""
        if self._sample and not self._decide():
            self._drop_sample()

    def _decide(self) -> bool:
        self._decoding = self._links.recognise(self.route, self._sample)
        if self._decoding is None:
            return False
        sample, self._sample, self._size = self._sample, [], 0
        self.on_recognised()
        for chunk in sample:
            self.feed(chunk)
        return True

    def _drop_sample(self) -> None:
        if self._size:
            self._links.skipped["Bytes in which no protocol was recognised"] += self._size
        self._sample, self._size = [], 0
