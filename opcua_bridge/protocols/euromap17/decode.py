"""EUROMAP 17 in a capture: the two sides of a connection, or one stream with both directions."""

import re
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache

from euromap import BadFrame
from euromap.e17 import frames
from euromap.e17.decoder import Noise, describe_item
from euromap.e17.follower import Event, Follower, Heard
from euromap.e17.records import UNITS, Identification
from opcua_bridge.protocols.base.decode import (
    Chunk,
    Conversation,
    Direction,
    Findings,
    Frame,
    Sample,
    Summary,
    Turns,
    turns_of,
)
from opcua_bridge.protocols.base.scan import Found, ScanResult
from opcua_bridge.protocols.euromap17.listening.scan import comment_on, kind_of

_FRAME_START = re.compile(rb"\x02[ \d]{6}")
_BEFORE_CHECK = re.compile(rb"(?<![\x03\x17])[\x03\x17]\Z")
_BEFORE_ENQ = re.compile(rb"(?<![\x03\x17])[ -~]\Z")
_MNEMONICS_SHOWN = 40
_CACHED_TURN = 512


def _heard(events: Iterable[Event]) -> list[Heard]:
    return [event for event in events if isinstance(event, Heard)]


def _follow(data: bytes, blocks: frozenset[str] = frames.BLOCK_MNEMONICS) -> list[Heard]:
    follower = Follower(blocks=blocks)
    return _heard(follower.feed(data) + follower.finish())


_follow_again = lru_cache(maxsize=2048)(_follow)
"""A master asks the same things for ever, and most answers stay the same."""


def _continues(noise: bytes, control: frames.Control) -> bool:
    """Whether it is the ENQ or the check character of a frame whose start is missing."""
    is_enquiry = control is frames.Control.ENQ and _BEFORE_ENQ.search(noise)
    return bool(is_enquiry or _BEFORE_CHECK.search(noise))


class Line(Findings):
    def __init__(self) -> None:
        self.overheard = False
        """One stream held both directions, as on a port that only listens."""
        self._asked: set[int] = set()
        self._mnemonics: dict[int, set[str]] = {}
        """By the address of each device that answered."""
        self._said: dict[int, Identification] = {}
        self._imperial: set[int] = set()
        self._request: frames.Frame | None = None

    def add(self, heard: Heard, direction: Direction) -> None:
        item, request = heard.item, self._request
        self._request = None
        if not isinstance(item, frames.Frame):
            if request and direction == "reply" and isinstance(item, frames.Control):
                self._mnemonics.setdefault(request.header.address, set())
            return
        header = item.header
        if direction == "request":
            self._asked.add(header.address)
            self._request = item
            return
        mnemonics = self._mnemonics.setdefault(header.address, set())
        if len(mnemonics) < _MNEMONICS_SHOWN:
            mnemonics.add(header.mnemonic)
        is_units = header.mnemonic == UNITS
        if isinstance(item, frames.Values) and is_units and item.fields[0].strip(" 0.") == "1":
            self._imperial.add(header.address)
        if isinstance(item, frames.Block) and header.mnemonic == "DI":
            with suppress(BadFrame):
                self._said[header.address] = Identification.parse(item.data)

    def summary(self) -> Summary:
        addresses = sorted(self._mnemonics or self._asked)
        notes = [
            f"Address {address} gave {' '.join(sorted(mnemonics))}."
            for address, mnemonics in sorted(self._mnemonics.items())
            if mnemonics
        ]
        if silent := sorted(self._asked - self._mnemonics.keys()):
            notes.append(f"No answer was seen from the addresses {', '.join(map(str, silent))}.")
        if self.overheard:
            notes.append("This line has a master, so the config only listens.")
        else:
            notes.append(
                "A line has one master. If this one stays, the bridge needs `mode: listen`."
            )
        settings = {"mode": "listen"} if self.overheard else {}
        devices = tuple(map(self._device, addresses))
        return Summary(addresses, ScanResult(settings, devices, "\n".join(notes)))

    def _device(self, address: int) -> Found:
        said, settings = self._said.get(address), dict[str, str | int]()
        if self.overheard:  # the master may never ask for DI and UN again
            settings |= {"type": said.device_type} if said and said.device_type else {}
            settings |= {"units": "imperial"} if address in self._imperial else {}
        if said:
            return Found(address, kind_of(said), comment_on(said), settings=settings)
        comment = "its identification is not in the capture" + ": add `type`" * self.overheard
        return Found(address, "device", comment, settings=settings)


def recognise(sample: Sample, options: Namespace) -> "E17Conversation | None":
    if sample.route.medium not in ("stream", "monitor"):
        return None
    turns = turns_of(sample.chunks)
    counts: Counter[tuple[int, str | None]] = Counter()
    framed = 0
    for turn in turns:
        for heard in _follow(turn.data) if _FRAME_START.search(turn.data) else ():
            if isinstance(heard.item, frames.Frame):
                counts[turn.side, heard.direction] += 1
                framed += len(heard.data)
    share = framed / max(1, sum(len(turn.data) for turn in turns))
    if not framed or (share < 0.1 and not sample.expected):
        return None
    surplus = [counts[side, "request"] - counts[side, "reply"] for side in (0, 1)]
    speakers = {turn.side for turn in turns}
    if len(speakers) == 2:
        device_side = int(surplus[0] > surplus[1])
        return E17Conversation(share, sample.route.stream_url(device_side), device_side)
    side = speakers.pop()
    device_side = side if counts[side, "reply"] else 1 - side
    return E17Conversation(share, sample.route.stream_url(device_side), None)


class E17Conversation(Conversation[Line]):
    def __init__(self, score: float, url: str | None, device_side: int | None) -> None:
        """Without `device_side`, only their order tells requests from replies."""
        self.score, self.url, self.findings = score, url, Line()
        self._device_side = device_side
        self._turns = Turns(None if device_side is None else 1 - device_side)
        self._follower = Follower()
        self._following = device_side is None
        self._blocks = frames.BLOCK_MNEMONICS
        self._last = Chunk(None, 0, b"")
        self._directions: tuple[set[str], set[str]] = (set(), set())
        """By side."""
        self._noise: dict[int, bytes] = {}
        """The last two bytes, by their side, if they were noise."""

    def feed(self, chunk: Chunk) -> Iterator[Frame]:
        if self._device_side is None:
            self._last = chunk
            events = self._follower.feed(chunk.data) if chunk.data else self._follower.finish()
            yield from self._frames(_heard(events))
        else:
            for turn, ended in self._turns.feed(chunk):
                yield from self._turn(turn, ended)

    def end(self) -> Iterator[Frame]:
        for turn, ended in self._turns.end():
            yield from self._turn(turn, ended)
        yield from self._frames(_heard(self._follower.finish()))

    def _turn(self, turn: Chunk, ended: bool) -> Iterator[Frame]:
        self._last = turn
        if ended and not self._following and len(turn.data) <= _CACHED_TURN:
            return self._frames(_follow_again(turn.data, self._blocks))
        if not self._following:
            self._follower = Follower(blocks=self._blocks)
        self._following = not ended
        events = self._follower.feed(turn.data) + (self._follower.finish() if ended else [])
        return self._frames(_heard(events))

    def _frames(self, messages: list[Heard]) -> Iterator[Frame]:
        for heard in messages:
            item, direction, side = heard.item, heard.direction, self._last.side
            noise = self._noise.get(side, b"")
            if isinstance(item, frames.Control) and _continues(noise, item):
                item, direction = Noise(item), None
            self._noise = {side: (noise + heard.data)[-2:]} if isinstance(item, Noise) else {}
            if self._device_side is not None and not isinstance(item, Noise):
                direction = "reply" if side == self._device_side else "request"
            if isinstance(item, frames.BlockEnquiry):
                self._blocks = frames.BLOCK_MNEMONICS | {item.header.mnemonic}
            if direction:
                self.findings.add(heard, direction)
                directions = self._directions[side]
                if isinstance(item, frames.Frame):
                    directions.add(direction)
                self.findings.overheard |= len(directions) == 2
            text = describe_item(direction == "request", item)
            yield Frame(self._last.time, direction, heard.data, text)
