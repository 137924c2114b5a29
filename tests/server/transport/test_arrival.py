"""What the timestamps of a connection's requests tell about the network."""

from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from opcua_bridge.server.transport import arrival

NOON = datetime(2026, 1, 1, 12, 0, 0, 1, UTC).timestamp()


@pytest.fixture
def delays(monkeypatch):
    """Takes (the client's time, the time of arrival) for each request."""

    def measure(*requests, zero=NOON):
        clock, found = arrival.ClientClock(), []
        for stamp, now in requests:
            monkeypatch.setattr(arrival, "time", SimpleNamespace(monotonic=lambda now=now: now))
            found.append(round(clock.delay(datetime.fromtimestamp(zero + stamp, UTC))))
        return found

    return measure


def test_all_requests_of_a_burst_that_was_held_back_are_late(delays):
    held = [(11, 71), (11, 71), (15, 71), (68, 71)]
    assert delays((0, 0), (10, 10), *held, (72, 72)) == [0, 0, 60, 60, 56, 3, 0]


@pytest.mark.parametrize("step", [-3600, -20, 20, 3600])
def test_a_step_of_the_clients_clock_is_no_delay(delays, step):
    assert delays((0, 0), (5, 5), (10 + step, 10), (11 + step, 11)) == [0] * 4


def test_a_step_back_that_looks_like_a_delay_is_learnt_when_it_stays(delays):
    assert delays((0, 0), (7, 10), (9, 12), (10, 13)) == [0, 3, 0, 0]


def test_a_timestamp_that_never_changes_is_no_delay(delays):
    assert delays((0, 0), (0, 0.05), (0, 30), (0, 30.01), (0, 90)) == [0] * 5


def test_a_slow_clock_is_no_delay(delays):
    assert not any(delays(*((hour * 3599.0, hour * 3600.0) for hour in range(100))))


def test_a_clock_of_whole_seconds_is_no_delay(delays):
    assert delays((0, 0), (1, 1.99), (5, 5.7), zero=int(NOON)) == [0] * 3
