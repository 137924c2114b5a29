"""Following both directions of an EUROMAP 17 line."""

from euromap.e17.follower import Exchange, Follower, Heard
from euromap.e17.frames import Values, encode
from tests.euromap.e17.test_follower import ACK, DOWNLOAD, EOT, READ, REPLY, UPLOAD, WRITE
from tests.fuzz.support import options, pieces

SEEDS = [b"\x03" + stream for stream in (READ + REPLY + EOT + WRITE + ACK, UPLOAD, DOWNLOAD)]
LONGEST = 800


def run(data):
    size, stream = options(data, 1)
    whole, split = Follower(), Follower()
    events = whole.feed(stream) + whole.finish()
    in_pieces = [event for piece in pieces(stream, size) for event in split.feed(piece)]
    assert repr(events) == repr(in_pieces + split.finish())
    heard = [event for event in events if isinstance(event, Heard)]
    assert b"".join(each.data for each in heard) == stream
    assert all(each.text for each in heard)
    for event in events:
        if isinstance(event, Exchange) and isinstance(event.reply, Values):
            assert encode(event.request) in stream and encode(event.reply) in stream
    assert whole.feed(READ + REPLY)[-1].reply.fields == ("00080.00",)
