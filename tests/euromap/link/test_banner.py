import pytest
from hypothesis import given
from hypothesis import strategies as st

from euromap.link.banner import BannerFilter
from tests.support.device_server import SER2NET


@given(st.lists(st.binary(min_size=1, max_size=40)), st.booleans())
def test_only_a_start_of_the_stream_is_removed(pieces, asked):
    banner = BannerFilter(True)
    rest = b"".join(banner.received(piece, 0, asked=asked) for piece in pieces)
    assert banner.text + rest == b"".join(pieces)


@pytest.mark.parametrize("greeting", [b"", SER2NET])
@pytest.mark.parametrize("answer", [b"01100000\r\n", b"\0\x0801100000", b"\x021001PV", b"\x06"])
def test_an_answer_survives_with_or_without_a_late_banner(greeting, answer):
    assert BannerFilter(True).received(greeting + answer, 0, asked=True) == answer


def test_a_length_that_looks_like_a_line_end_is_no_banner():
    assert BannerFilter(True).received(b"\n", 0, asked=True) == b"\n"
