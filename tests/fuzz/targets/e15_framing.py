"""EUROMAP 15's framings, named and described, and its wire monitor."""

from euromap.e15 import telegrams as t
from euromap.e15.assumed import shipped_layouts
from euromap.e15.framing import FRAMINGS, Frame, Splitter, bitbus_error, frame, reset_slave
from euromap.e15.layout import STANDARD
from euromap.e15.monitor import describe
from euromap.e15.own_framing import OwnFraming
from tests.fuzz.support import options, pick, pieces

ALL = (
    *FRAMINGS,
    OwnFraming(header="02 ?? LL LL", reply_header="82 NN LL LL", trailer="03 ??", length_adds=2),
    OwnFraming(header="LL LL LL", length_format="digits"),
    OwnFraming(header="3e", trailer="0d 0a"),
)
GOOD = t.ANSWER.encode(7, request=20)
TELEGRAMS = [
    GOOD,
    t.ALARMS.encode(1, alarms=["12", "7"]),
    t.PRODUCTION.encode(1, status=1, reason=3),
]
SEEDS = [
    bytes([number, 1, 2]) + frame(framing, telegram, reply=True) * 2
    for number, framing in enumerate(ALL)
    for telegram in TELEGRAMS
] + [b"\5\0\0" + reset_slave(3), b"\5\1\0" + bitbus_error(3, 0x90)]
LONGEST = 400


def lookup(address, number):
    return shipped_layouts().by_number.get(number), STANDARD


def split(splitter, chunks):
    found = []
    for chunk in chunks:
        found += splitter.feed(chunk)
        assert splitter.may_end in (True, False)
    return found + splitter.pause()


def run(data):
    kind, side, size, stream = options(data, 3)
    framing, replies = pick(ALL, kind), bool(side & 1)
    splitter = Splitter(
        framing, lookup, replies=replies, addresses=range(1, 100 if side & 2 else 8)
    )
    found = split(splitter, [stream])
    assert not splitter.held
    assert split(splitter, pieces(stream, size)) == found
    assert all(one.telegram in stream for one in found)
    assert splitter.feed(frame(framing, GOOD, reply=replies)) == [Frame(7, GOOD)]
    describe(framing, lookup, not replies, stream)
