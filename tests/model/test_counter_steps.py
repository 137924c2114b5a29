"""Counters that reset, wrap, roll into the next lot or are preset give no false cycle."""

import random

import pytest

from opcua_bridge.model.counter_steps import Pace, PartCounting, Parts, cycles_between

POLL = Pace(seconds=1, cycle_time=10)


@pytest.mark.parametrize(
    ("old", "new", "cycles"),
    [
        (7, 7, 0),
        (7, 8, 1),
        (7, 10, 3),
        (57, 0, 0),
        (57, 1, 1),
        (57, 30, 0),
        (57, 56, 0),
        (7, 5000, 0),
        (999_999, 0, 1),
        (65_535, 1, 2),
        (999_999_999, 1, 2),
        (999_000, 0, 0),
    ],
)
def test_a_cycle_counter(old, new, cycles):
    assert cycles_between(old, new, POLL) == cycles


def test_a_long_outage_allows_a_long_step():
    assert cycles_between(7, 367, Pace(3600, 10)) == 360


def parts(lots, in_lot, rejects=0, size=10, cavities=4):
    return Parts(lots, size, in_lot, rejects, cavities)


@pytest.mark.parametrize(
    ("old", "new", "cycles"),
    [
        pytest.param(parts(0, 4), parts(0, 8), 1, id="a good shot"),
        pytest.param(parts(0, 4), parts(0, 4, 4), 1, id="a rejected shot"),
        pytest.param(parts(0, 4), parts(0, 7, 1), 1, id="one bad cavity"),
        pytest.param(parts(0, 8), parts(0, 4, 4), 0, id="parts declared bad later"),
        pytest.param(parts(0, 8), parts(1, 2), 1, id="a full lot, with the rest carried"),
        pytest.param(parts(0, 8), parts(1, 0), 1, id="a full lot, with the rest dropped"),
        pytest.param(parts(0, 12), parts(1, 0), 0, id="a lot that is closed a poll later"),
        pytest.param(parts(3, 8, 4), parts(0, 0), 0, id="a reset"),
        pytest.param(parts(3, 8, 4), parts(0, 4), 1, id="a reset and a shot"),
        pytest.param(parts(0, 400, 4), parts(0, 0, 4), 0, id="a box emptied by hand"),
        pytest.param(parts(0, 8, 400), parts(0, 8, 0), 0, id="only the rejects reset"),
        pytest.param(parts(0, 8, 999_996), parts(0, 8, 0), 1, id="the rejects wrap"),
        pytest.param(parts(0, 8), parts(70, 8), 0, id="a preset"),
        pytest.param(parts(3, 8), parts(3, 8, size=20), 0, id="another lot size"),
        pytest.param(parts(0, 8), parts(0, 8, cavities=2), 0, id="other cavities"),
        pytest.param(parts(0, 4, None), parts(0, 8, 40), 1, id="rejects that were unreadable"),
    ],
)
def test_part_counters(old, new, cycles):
    assert PartCounting(old).advance(new, POLL) == cycles


@pytest.mark.parametrize("seed", range(20))
def test_every_shot_is_counted_once_whatever_the_lots_and_polls(seed):
    rng = random.Random(seed)
    cavities, size = rng.randint(1, 8), rng.randint(30, 90)
    good, rejects = 0, 10**6 - 20 * cavities
    counting = PartCounting(Parts(0, size, 0, rejects, cavities))
    first = counting.counter
    for _ in range(300):
        shots = rng.randint(0, 3)
        bad = sum(rng.randint(0, cavities) for _ in range(shots) if rng.random() < 0.2)
        good, rejects = good + shots * cavities - bad, rejects + bad
        now = Parts(good // size, size, good % size, rejects % 10**6, cavities)
        assert counting.advance(now, POLL) == shots
    assert counting.counter > first
