"""EUROMAP 15 in a capture: which framing it has, and its frames in words."""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from euromap.e15 import LayoutFile, Layouts, OwnFraming
from euromap.e15 import framing as framings
from euromap.e15.assumed import shipped_layouts
from euromap.e15.framing import FRAMINGS, AnyFraming, has_length
from euromap.e15.framing_guess import Example, guess_framing
from euromap.e15.monitor import describe_frame
from euromap.e15.overheard import (
    LARGE,
    Cutter,
    Piece,
    answering_addresses,
    fault_in,
    is_reply,
    number_of,
)
from opcua_bridge.config.reader import read_once
from opcua_bridge.protocols.base.decode import Chunk, Conversation, Frame, Sample, Turns, turns_of
from opcua_bridge.protocols.euromap15.evidence import Evidence
from opcua_bridge.protocols.euromap15.framing_option import HELP, framing_argument

_HEAD = re.compile(rb"[ \d]\d{4}")
_AROUND = 32
"""The most bytes that are shown on either side of a telegram."""


def _layouts(text: str) -> Layouts:
    try:
        return Layouts(read_once(LayoutFile, Path(text)))
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


def add_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("EUROMAP 15").add_argument
    add("--framing", type=framing_argument, help=f"try only this one: {HELP}")
    add("--layouts", type=_layouts, metavar="FILE", help="corrections to the assumed layouts")


class _Fit(NamedTuple):
    """How a sample looks in one framing."""

    framing: AnyFraming | None
    turns: list[tuple[int, list[Piece]]]
    known: int
    """Frames with a well-formed telegram that we know."""
    share: float
    """Of the bytes, those in frames."""
    fits: bool


def _try(
    framing: AnyFraming | None, turns: list[Chunk], layouts: Layouts, addresses: set[int]
) -> _Fit:
    cutters = [Cutter(framing, layouts, addresses, None) for _ in range(2)]
    pieces = [(turn.side, cutters[turn.side].feed(turn.data, True)) for turn in turns]
    sides = [
        [piece for each, part in pieces if each == side for piece in part] + cutter.end()
        for side, cutter in enumerate(cutters)
    ]
    frames = [(data, found) for own in sides for data, found in own if found]
    telegrams = [found.telegram for _, found in frames if found.telegram]
    known = sum(
        bool((layout := layouts.by_number.get(number_of(each))) and not fault_in(layout, each))
        for each in telegrams
    )
    share = sum(len(data) for data, _ in frames) / max(1, sum(len(turn.data) for turn in turns))
    gaps = sum(_gaps(own, framing) for own in sides)
    # Lengths that lead from frame to frame are evidence even if we know no telegram.
    has_lengths = framing is not None and has_length(framing) and len(telegrams) > 1 and not gaps
    is_familiar = known > 0 and 4 * known >= len(frames)
    return _Fit(
        framing, pieces, known, share, has_lengths or (is_familiar and 3 * gaps < len(frames))
    )


def _gaps(pieces: list[Piece], framing: AnyFraming | None) -> int:
    """How often other bytes stand beside one side's frames."""
    gaps, padding = [b""], b" "
    for data, found in pieces:
        if found:
            gaps.append(b"")
            # The bridge reads a machine's line ends, but would not send any.
            padding = b" \r\n" if is_reply(found) else b" "
        else:
            gaps[-1] += data.strip(padding) if framing == "plain" else data
    # A capture may begin and end within a frame.
    return sum(map(bool, gaps[1:-1] if len(gaps) > 2 else gaps))


def recognise(sample: Sample, options: Namespace) -> "E15Conversation | None":
    if sample.route.medium not in ("stream", "monitor"):
        return None
    layouts, turns = options.layouts or shipped_layouts(), turns_of(sample.chunks)
    data = b"".join(turn.data for turn in turns)
    if not _HEAD.search(data):  # the quick way out, for most other traffic
        return None
    addresses = answering_addresses(data, layouts)
    tried = [options.framing] if options.framing else FRAMINGS
    fits = [_try(framing, turns, layouts, addresses) for framing in tried]
    best = max(fits, key=lambda fit: (fit.fits, fit.share))
    if not best.fits:
        if not (addresses or sample.expected):
            return None
        best = _try(None, turns, layouts, addresses)
    is_plausible = best.share > (0.5 if best.fits and not addresses else 0.1)
    if not (best.fits or best.known) or not (is_plausible or sample.expected):
        return None
    conversation = E15Conversation(sample, best, layouts, addresses)
    if best.framing is None:
        guess = guess_framing(list(_examples(best)))
        conversation.guess = guess if _try(guess, turns, layouts, addresses).fits else None
    return conversation


def _examples(fit: _Fit) -> Iterator[Example]:
    """The turns that hold one telegram, so that it is clear whose the other bytes are."""
    for _, pieces in fit.turns:
        places = [(at, piece.found) for at, piece in enumerate(pieces) if piece.found]
        if len(places) == 1:
            at, found = places[0]
            before, after = (b"".join(p.data for p in ps) for ps in (pieces[:at], pieces[at + 1 :]))
            yield Example(before, found.telegram, after, is_reply(found))


@lru_cache(maxsize=1024)
def _describe(found: framings.Frame, layouts: Layouts) -> str:
    return describe_frame(found, lambda address, number: (layouts.by_number.get(number), LARGE))


class E15Conversation(Conversation[Evidence]):
    def __init__(self, sample: Sample, fit: _Fit, layouts: Layouts, addresses: set[int]) -> None:
        self.guess: OwnFraming | None = None
        self.findings = Evidence(layouts)
        self.score = fit.share if fit.framing else fit.share / 2
        self._framing = fit.framing
        self._layouts = layouts
        seen = [(side, piece.found) for side, part in fit.turns for piece in part if piece.found]
        counts = Counter((side, is_reply(found)) for side, found in seen)
        surplus = [counts[side, True] - counts[side, False] for side in (0, 1)]
        speakers = {side for side, _ in counts}
        self._two_sided = len(speakers) == 2
        self._device_side = int(surplus[1] > surplus[0])
        if not self._two_sided and any(reply for _, reply in counts):
            self._device_side = speakers.pop()  # a device server may pass on both directions
        self.url = sample.route.stream_url(self._device_side)
        self._turns = Turns(1 - self._device_side if self._two_sided else None)
        addresses = addresses or {found.address for _, found in seen}
        replies = [side == self._device_side if self._two_sided else None for side in (0, 1)]
        self._cutters = [Cutter(fit.framing, layouts, addresses, each) for each in replies]
        self._time: float | None = None

    def feed(self, chunk: Chunk) -> Iterator[Frame]:
        for turn, ended in self._turns.feed(chunk):
            yield from self._cut(turn, ended)
        if not chunk.data:
            yield from self._frames(chunk.side, self._cutters[chunk.side].end())

    def end(self) -> Iterator[Frame]:
        for turn, ended in self._turns.end():
            yield from self._cut(turn, ended)
        for side, cutter in enumerate(self._cutters):
            yield from self._frames(side, cutter.end())

    def _cut(self, turn: Chunk, ended: bool) -> Iterator[Frame]:
        self._time = turn.time
        return self._frames(turn.side, self._cutters[turn.side].feed(turn.data, ended))

    def _frames(self, side: int, pieces: list[Piece]) -> Iterator[Frame]:
        for at, (data, found) in enumerate(pieces):
            if found is None:
                is_shown = self._framing is None and len(pieces) > 1 and len(data) <= _AROUND
                if data.strip(b" \r\n") and not is_shown:
                    yield Frame(self._time, None, data, f"{len(data)} bytes that are in no frame")
                continue
            reply = side == self._device_side if self._two_sided else is_reply(found)
            text = _describe(found, self._layouts)
            if self._framing is None:
                before = _unframed(pieces[:at][-1:])[-_AROUND:].hex(" ") or "nothing"
                after = _unframed(pieces[at + 1 : at + 2])[:_AROUND].hex(" ") or "nothing"
                text += f" [before: {before}; after: {after}]"
                self.findings.guess = self.findings.guess or self.guess
            self.findings.framings[self._framing] += reply
            self.findings.add(found, reply)
            yield Frame(self._time, "reply" if reply else "request", data, text)


def _unframed(pieces: list[Piece]) -> bytes:
    return b"".join(data for data, found in pieces if found is None)
