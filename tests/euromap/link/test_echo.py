from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from euromap.link.echo import EchoFilter

WRITE = b"\x04\x02100000SA00220.00\x03\x0e"
ACK = b"\x06"


def feed(echo, data, cuts=()):
    edges = [0, *sorted(cut % (len(data) + 1) for cut in cuts), len(data)]
    return b"".join(echo.received(data[a:b]) for a, b in pairwise(edges))


@given(st.sampled_from([True, "auto"]), st.binary(max_size=40), st.lists(st.integers(0, 99)))
def test_exactly_the_bytes_sent_are_removed_in_any_split(mode, reply, cuts):
    echo = EchoFilter(mode)
    echo.sent(b"\x04")
    echo.sent(WRITE)
    assert feed(echo, b"\x04" + WRITE + reply, cuts) == reply
    assert not echo.take_damage()


@given(st.lists(st.integers(0, 99)))
def test_a_reply_that_starts_like_the_request_passes_on_a_line_without_echo(cuts):
    echo = EchoFilter("auto")
    echo.sent(b"01000")
    assert feed(echo, b"01100000", cuts) == b"01100000"
    assert not echo.echoes


def test_a_damaged_echo_is_dropped_whole_once_the_line_is_known_to_echo():
    echo = EchoFilter("auto")
    echo.sent(WRITE)
    echo.received(WRITE)
    echo.sent(WRITE)
    assert echo.received(ACK + WRITE[1:]) == b""
    assert echo.take_damage()


def test_auto_stops_expecting_an_echo_that_no_longer_comes():
    echo = EchoFilter("auto")
    echo.sent(WRITE)
    echo.received(WRITE)
    seen = []
    for _ in range(5):
        echo.sent(WRITE)
        seen.append(echo.received(ACK))
        echo.forget()
    assert seen == [b"", b"", b"", b"", ACK]


def test_nothing_is_removed_when_echo_is_off():
    echo = EchoFilter(False)
    echo.sent(WRITE)
    assert echo.received(WRITE) == WRITE
