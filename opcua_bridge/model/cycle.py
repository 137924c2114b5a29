"""A machine's finished cycle, whatever the protocol that told of it.

An output hears of each through `Watcher.cycle_finished`, whether the companion models are on or
not. A machine's cycles come in order, from one source at a time, and none comes twice:

- A mirror that knows every shot sets `device.reports_cycles` when it is built, and calls
  `device.finish_cycle` for each. It may do so late, with the cycle's true time. It must not
  report a cycle again, after a restart either.
- For any other machine the bridge derives them from SPC samples or from polled counters (see
  `cycle_counting`). Such a mirror only fills the points of `kinds.machine`.
"""

from dataclasses import dataclass
from enum import Enum

from opcua_bridge.model.quality import Quality


class Verdict(Enum):
    """What the machine says of a cycle's parts."""

    good = "good"
    bad = "bad"
    test_sample = "test_sample"
    failed = "failed"
    """The cycle was not completed, and made no part."""


@dataclass(frozen=True, slots=True)
class CycleValue:
    """One number that the machine gave for a cycle."""

    path: str
    """Of the point that shows such values, such as `Spc.MeltCushion` or `Variables.T412`."""
    value: float
    """NaN unless `quality` is Good."""
    meaning: str = ""
    """One of `kinds.machine.Meaning`, or empty. A mean over several cycles has none."""
    unit: str = ""
    quality: Quality = Quality.Good

    @property
    def name(self) -> str:
        """The machine's own name for it: the path without its folder."""
        return self.path.partition(".")[2] or self.path


@dataclass(frozen=True, slots=True)
class Cycle:
    """The cycle ended between `earliest` and `time`. Both are `time.time()`s of the bridge."""

    time: float
    """For a polled counter, when the reply came that showed the step."""
    earliest: float | None
    """For a polled counter, the time of the poll before. It equals `time` if that is exact, and is
    None if it is not known, as for an SPC sample that no polled counter dates."""
    counter: int | None = None
    """The job's cycles, this one included. None if that is not known."""
    count: int = 1
    """How many cycles this stands for: itself, and those since the last `Cycle` that have none of
    their own, because they fell into one poll or an outage. All else is of the last of them. The
    others may have ended before `earliest`."""
    values: tuple[CycleValue, ...] = ()
    verdict: Verdict | None = None
    """None if the machine gives none."""
    job: str | None = None
    """The job's number at that cycle. None if that is not known."""
    machine_counter: int | None = None
    """The cycles of the machine's life, this one included, if it tells them."""
