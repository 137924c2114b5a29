"""What the sensors in a mould feel over a shot."""

import math
from bisect import bisect
from functools import lru_cache

# The share of the cycle, and of the peak: filling, compression, holding, then cooling.
_PRESSURE = (
    (0.00, 0.00),
    (0.05, 0.00),
    (0.14, 0.22),
    (0.17, 1.00),
    (0.21, 0.80),
    (0.42, 0.66),
    (0.52, 0.30),
    (0.66, 0.00),
    (1.00, 0.00),
)
_PHASES = [phase for phase, _ in _PRESSURE]
_PEAK_BAR = 460.0
_MOULD_CELSIUS = 60.0


@lru_cache(256)
def _peak(shot: int, place: int) -> float:
    """It falls along the flow path, and no two shots are alike."""
    return _PEAK_BAR * (1 - 0.07 * place) * (1 + 0.02 * math.sin(shot * 2.4))


def pressure(cycles: float, channel: int) -> float:
    """In bar, after so many machine cycles. The melt reaches each further sensor later."""
    place = (channel - 1) % 8
    shot, phase = divmod(cycles - 0.008 * place, 1.0)
    at = min(bisect(_PHASES, phase), len(_PHASES) - 1)
    (start, low), (end, high) = _PRESSURE[at - 1], _PRESSURE[at]
    along = (phase - start) / (end - start)
    return _peak(int(shot), place) * (low + (high - low) * along * along * (3 - 2 * along))


def temperature(cycles: float) -> float:
    """Of the cavity's wall, in °C."""
    since_contact = (cycles - 0.1) % 1.0
    return _MOULD_CELSIUS + 48 * (math.exp(-6 * since_contact) - math.exp(-60 * since_contact))
