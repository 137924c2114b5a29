"""Which curve belongs to which cycle. No I/O and no clock: all times are monotonic seconds.

The end of a cycle is known only as a window, such as the time between two polls of a counter. A
curve is known by the time in which its trigger was on. It belongs to a cycle if it lies after the
window of the cycle before and before this cycle's window, and no other curve of its channel does.
"""

from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Generic, NamedTuple, TypeVar

C = TypeVar("C")
E = TypeVar("E")

WAITING_LIMIT = 2000
"""Curves, and cycles, that may wait for a partner."""


@dataclass(frozen=True, eq=False)
class Trace(Generic[C]):
    """One channel's curve."""

    channel: str
    begin: float
    end: float
    curve: C
    single: bool = True
    """False if it may hold more than one shot. Then it is no cycle's."""

    @property
    def middle(self) -> float:
        return (self.begin + self.end) / 2


@dataclass(frozen=True, eq=False)
class Ending(Generic[E]):
    """The end of a cycle."""

    earliest: float
    latest: float
    count: int
    """The cycles that it stands for. With several, the last one's beginning is not known."""
    began_after: float
    """An earlier curve is not this cycle's, though no cycle was counted in between."""
    cycle: E


class Pairing(NamedTuple, Generic[C, E]):
    """One shot. Without an ending, it is curves for which no cycle was counted."""

    ending: Ending[E] | None
    traces: list[Trace[C]]
    ambiguous: bool = False
    """Some channel has a curve that may be this cycle's, and is left out."""
    strays: int = 0
    """Shots without a cycle since the ending before."""


class Side(Enum):
    before = auto()
    unknown = auto()
    after = auto()


def side_of(trace: Trace[C], ending: Ending[E]) -> Side:
    """The curve's middle decides. If that is in the window, the one end that is outside does."""
    if trace.middle < ending.earliest:
        return Side.before
    if trace.middle > ending.latest:
        return Side.after
    begins_before, ends_after = trace.begin < ending.earliest, trace.end > ending.latest
    if begins_before == ends_after:
        return Side.unknown
    return Side.before if begins_before else Side.after


def _shots_of(traces: Iterable[Trace[C]]) -> list[list[Trace[C]]]:
    """Curves of different channels that overlap in time are of one shot."""
    shots: list[list[Trace[C]]] = []
    for trace in sorted(traces, key=lambda trace: trace.begin):
        last = shots[-1] if shots else []
        overlaps = any(trace.begin <= other.end for other in last)
        if overlaps and all(trace.channel != other.channel for other in last):
            last.append(trace)
        else:
            shots.append([trace])
    return shots


class Matcher(Generic[C, E]):
    def __init__(self) -> None:
        self.endings: deque[Ending[E]] = deque()
        """The cycles that wait for their curves, oldest first."""
        self._traces: deque[Trace[C]] = deque(maxlen=WAITING_LIMIT)
        self._previous: Ending[E] | None = None
        self._strays = 0

    def add(self, trace: Trace[C]) -> None:
        self._traces.append(trace)

    def _since_previous(self, trace: Trace[C]) -> Side:
        return side_of(trace, self._previous) if self._previous else Side.after

    def channels_heard(self) -> set[str]:
        """Those that have a curve which may be the oldest waiting cycle's, or a later one's."""
        return {each.channel for each in self._traces if self._since_previous(each) is Side.after}

    def close(self) -> list[Pairing[C, E]]:
        """Pair the oldest waiting cycle. Earlier shots without a cycle come first."""
        ending = self.endings.popleft()
        candidates = [
            trace
            for trace in self._traces
            if self._since_previous(trace) is not Side.before
            and side_of(trace, ending) is not Side.after
        ]
        fresh = [trace for trace in candidates if self._since_previous(trace) is Side.after]
        if ending.count > 1:
            # The cycles that have no record of their own keep at least their curves.
            strays = _shots_of(fresh)[: max(0, ending.count - 1 - self._strays)]
            certain = []
        else:
            inside = [trace for trace in fresh if side_of(trace, ending) is Side.before]
            strays = _shots_of(trace for trace in inside if trace.middle < ending.began_after)
            certain = [trace for trace in inside if trace.middle >= ending.began_after]
        pairings = self._give_up(strays)
        # A later curve that may be this cycle's is a rival: the earlier one may be of a purge.
        rivals = [trace for trace in fresh if side_of(trace, ending) is Side.unknown]
        counts = Counter(trace.channel for trace in (*certain, *rivals))
        matched = [trace for trace in certain if trace.single and counts[trace.channel] == 1]
        offered = {trace.channel for trace in candidates if trace in self._traces}
        ambiguous = bool(offered - {trace.channel for trace in matched})
        pairings.append(Pairing(ending, matched, ambiguous, self._strays))
        self._previous, self._strays = ending, 0
        self._drop([trace for trace in self._traces if side_of(trace, ending) is Side.before])
        return pairings

    def expire(self, before: float) -> list[Pairing[C, E]]:
        """No cycle will come for the curves that ended before this time."""
        if self.endings or not any(trace.end < before for trace in self._traces):
            return []
        # One that may be the last cycle's gets no record: that shot has one.
        doubtful = [each for each in self._traces if self._since_previous(each) is not Side.after]
        self._drop([trace for trace in doubtful if trace.end < before])
        shots = _shots_of(trace for trace in self._traces if trace not in doubtful)
        return self._give_up([shot for shot in shots if all(each.end < before for each in shot)])

    def _give_up(self, shots: list[list[Trace[C]]]) -> list[Pairing[C, E]]:
        self._strays += len(shots)
        self._drop([trace for shot in shots for trace in shot])
        return [Pairing(None, shot) for shot in shots]

    def _drop(self, traces: list[Trace[C]]) -> None:
        for trace in traces:
            self._traces.remove(trace)
