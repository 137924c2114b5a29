"""EUROMAP 17's decoder and wire monitor."""

from euromap.e17 import frames
from euromap.e17.decoder import Decoder, Noise, describe
from euromap.e17.frames import Block, BlockEnquiry, Control, Enquiry, Header, Receipt, Values
from euromap.errors import BadFrame
from tests.fuzz.support import options, pieces

GOOD = Values(Header(10, "PV", 1, 2), ("00123.45", "000012-5"))
MESSAGES = [
    GOOD,
    Enquiry(Header(10, "FF")),
    Values(Header(10, "FF"), ("01SL0001",)),
    BlockEnquiry(Header(30, "UL"), "MOULD 7"),
    Block(Header(30, "DL"), "MOULD 7", 0, bytes(range(128)), final=False),
    Block(Header(10, "DM"), "", 1, b"PVSL", final=True),
    Receipt(True, 12),
    Control.NAK,
]
SEEDS = [bytes([side, 3]) + frames.encode(message) for message in MESSAGES for side in (0, 1)]
LONGEST = 400


def comparable(items):
    return [str(item) if isinstance(item, BadFrame) else item for item in items]


def check(stream, sent, size):
    decoder, split = Decoder(from_master=sent), Decoder(from_master=sent)
    items = decoder.feed(stream)
    in_pieces = [item for piece in pieces(stream, size) for item in split.feed(piece)]
    assert comparable(items) == comparable(in_pieces)
    for item in items:
        if not isinstance(item, Noise | BadFrame):
            assert Decoder(from_master=sent).feed(frames.encode(item)) == [item]
    describe(sent, stream)
    # The noise may swallow one frame's STX, as its check character or behind a DLE.
    assert decoder.feed(frames.encode(GOOD) * 2)[-1] == GOOD


def run(data):
    side, size, stream = options(data, 2)
    check(stream, bool(side & 1), size)
    # With the right check character, which a mutation seldom hits.
    check(stream[:-1] + bytes([frames.block_check(stream[1:-1])]), bool(side & 1), size)
