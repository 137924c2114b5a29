"""Cutting shots from a stream of samples."""

import math

from hypothesis import given
from hypothesis import strategies as st

from euromap.e75.samples import Shot, ShotCutter


def cut(*runs, before=2, after=2, limit=100):
    cutter = ShotCutter(1.0, before, after, limit)
    return [
        shot
        for first, values in runs
        for shot in cutter.feed(first, values, [value > 0 for value in values])
    ]


def test_a_shot_has_its_lead_and_its_tail():
    assert cut((10, [0, 0, -1, 0, 5, 9, 4, 0, -2, 0])) == [Shot(12, (-1, 0, 5, 9, 4, 0, -2))]


def test_a_dip_shorter_than_the_tail_does_not_end_a_shot():
    assert cut((0, [0, 5, 0, 5, 0, 0])) == [Shot(0, (0, 5, 0, 5, 0, 0))]


def test_a_shot_that_was_under_way_at_the_start_is_left_out():
    assert cut((0, [7, 7, 0, 0, 3, 0, 0])) == [Shot(2, (0, 0, 3, 0, 0))]


def test_a_trigger_that_stays_on_gives_one_curve_of_the_limit():
    assert cut((0, [0] + [1] * 50), limit=5) == [Shot(0, (0, 1, 1, 1, 1))]


def test_missed_cycles_keep_their_place_in_the_curve():
    (shot,) = cut((0, [0, 5]), (4, [6, 0, 0]))
    assert [None if math.isnan(v) else v for v in shot.curve] == [0, 5, None, None, 6, 0, 0]


def test_an_outage_discards_the_shot_under_way():
    assert cut((0, [0, 5]), (500, [6, 0, 0, 0])) == []


@given(st.lists(st.integers(0, 2), max_size=40), st.integers(1, 9))
def test_where_blocks_end_changes_no_shot(values, size):
    blocks = [(at, values[at : at + size]) for at in range(0, len(values), size)]
    assert cut(*blocks, limit=9) == cut((0, values), limit=9)
