import random

import pytest

from euromap.e17.follower import Exchange, Follower, Heard, Result, Transfer
from euromap.e17.frames import Block, BlockEnquiry, Enquiry, Header, Receipt, Values, encode

EOT, ENQ, ACK, NAK = b"\x04", b"\x05", b"\x06", b"\x15"
SA, UL, DL = Header(10, "SA"), Header(30, "UL"), Header(30, "DL")
# 12.4
WRITE = b"\x04\x02100000SA00220.00\x03\x0e"
READ = EOT + encode(Enquiry(SA))
REPLY = encode(Values(SA, ("00080.00",)))
OTHER_WRITE = EOT + encode(Values(Header(11, "SA"), ("00230.00",)))
PROGRAM = bytes(range(256)) + b"\x06123"


def block(header, number):
    data = PROGRAM[number * 128 : number * 128 + 128]
    return encode(Block(header, "CAP28", number, data, number == 2))


def receipt(number, accepted=True):
    return encode(Receipt(accepted, number))


ASK_UPLOAD = EOT + encode(BlockEnquiry(UL, "CAP28"))
UPLOAD = ASK_UPLOAD + b"".join(block(UL, n) + receipt(n) for n in range(3)) + EOT
DOWNLOAD = EOT + b"".join(block(DL, n) + ACK for n in range(3)) + EOT


def follow(*pieces, kind=object):
    """A number among the pieces is a pause."""
    follower, events, now = Follower(), [], 0.0
    for piece in pieces:
        if isinstance(piece, bytes):
            events += follower.feed(piece, now)
        else:
            now += piece
    return [event for event in events + follower.finish() if isinstance(event, kind)]


def results(*pieces):
    return [(each.result.name, each.certain) for each in follow(*pieces, kind=Exchange)]


def test_requests_and_replies_are_told_apart():
    assert [(h.direction, h.text) for h in follow(READ, REPLY, EOT, WRITE, ACK, kind=Heard)] == [
        ("request", "read SA of address 10"),
        ("reply", "SA of address 10 = 00080.00"),
        ("request", "EOT (end)"),
        ("request", "write SA of address 10 = 00220.00"),
        ("reply", "ACK (accepted)"),
    ]


def test_a_write_after_an_unanswered_read_is_not_its_reply():
    read, write = follow(READ, WRITE, NAK, kind=Exchange)
    assert (read.result, read.reply, write.result) == (Result.silence, None, Result.refused)
    damaged_eot = b"\x44" + WRITE[1:]
    assert results(READ, damaged_eot, NAK, EOT) == [("damaged", False)]


@pytest.mark.parametrize(
    ("after", "expected"),
    [
        ([ACK], ("answered", True)),
        ([b"\x00", ACK, b"\xff", EOT], ("answered", True)),
        ([ACK, EOT, 0.2, b"noise"], ("answered", True)),
        ([NAK], ("refused", True)),
        ([ENQ], ("busy", True)),
        ([EOT], ("silence", True)),
        ([EOT, ACK], ("silence", False)),
        ([READ, ACK], ("silence", True)),
        ([b"x", ACK], ("damaged", False)),
        ([ACK, b"x"], ("damaged", False)),
        ([ACK, NAK], ("damaged", True)),
        ([ACK, EOT, NAK], ("answered", False)),
        ([0.45, ACK], ("answered", False)),
    ],
)
def test_a_write_counts_only_with_its_own_ack(after, expected):
    assert results(WRITE, *after)[0] == expected


def test_an_ack_may_be_the_late_answer_to_another_write():
    assert results(WRITE, 0.5, OTHER_WRITE, ACK)[1] == ("answered", False)
    assert results(WRITE, 0.5, WRITE, ACK)[1] == ("answered", True)
    assert results(WRITE, 2.5, OTHER_WRITE, ACK)[1] == ("answered", True)
    assert results(*[WRITE, 0.5] * 14, OTHER_WRITE, ACK)[-1] == ("answered", True)


def test_the_reply_to_a_repeat_has_the_time_of_the_first_request():
    _, second = follow(1.0, READ, 0.5, READ, REPLY, kind=Exchange)
    assert (second.time, second.repeated) == (1.0, True)


def test_a_late_reply_is_no_write():
    assert results(READ, 0.5, EOT, 0.2, REPLY, EOT) == [("silence", True)]


@pytest.mark.parametrize(
    ("stream", "whole"),
    [
        (UPLOAD, True),
        (DOWNLOAD, True),
        (DOWNLOAD.replace(ACK + b"\x02", ACK + EOT + b"\x02"), True),
        (UPLOAD.replace(block(UL, 1), b"lost" + receipt(1, False) + block(UL, 1)), True),
        (DOWNLOAD.replace(block(DL, 1), block(DL, 1) + ENQ + block(DL, 1)), True),
        (UPLOAD.replace(block(UL, 1), b"lost"), False),
        (DOWNLOAD.replace(block(DL, 1), b"lost"), False),
        (DOWNLOAD[:-2] + NAK, False),
        (DOWNLOAD[:-2], False),
        (UPLOAD[50:], False),
    ],
    ids=range(10),
)
def test_a_transfer_is_given_only_if_it_was_heard_whole(stream, whole):
    heard = [(each.program, each.data) for each in follow(stream, kind=Transfer)]
    assert heard == [("CAP28", PROGRAM)] * whole


def test_it_joins_at_any_byte():
    stream = READ + REPLY + WRITE + ACK + UPLOAD + DOWNLOAD
    for start in range(len(stream)):
        exchanges = follow(stream[start:], READ, REPLY, kind=Exchange)
        assert exchanges[-1].reply.fields == ("00080.00",)
        assert {e.reply.fields for e in exchanges if isinstance(e.reply, Values)} == {("00080.00",)}


def test_any_bytes_in_any_split_give_the_same_events():
    chance = random.Random(17)
    parts = [READ, REPLY, WRITE, OTHER_WRITE, ACK, NAK, ENQ, EOT, UPLOAD, DOWNLOAD, receipt(1)]
    for _ in range(150):
        stream = b""
        for part in chance.choices(parts, k=8):
            cut = part[chance.randrange(len(part)) :][: chance.randrange(40)]
            stream += chance.choice([part, part, cut, chance.randbytes(chance.randrange(6))])
        cuts = sorted(chance.choices(range(len(stream) + 1), k=chance.randrange(40)))
        pieces = [stream[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True)]
        assert repr(follow(*pieces)) == repr(follow(stream))
        paused = [each for piece in pieces for each in (piece, chance.choice([0, 0.2, 3]))]
        assert b"".join(heard.data for heard in follow(*paused, kind=Heard)) == stream
