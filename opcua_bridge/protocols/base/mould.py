"""The demo's mould, through which a simulated machine and a simulated amplifier shoot together."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from weakref import WeakValueDictionary

LEAK_PRESSURE = 0.7
"""The share of the cavity pressure that is left when the non-return valve leaks."""
FIRST_LEAK, LEAK_EVERY = 8, 25

Sensor = Callable[[float, float, float], Awaitable[None]]
"""Takes a cycle's start as `time.monotonic()`, its seconds, and the share of the usual pressure."""


class Mould:
    def __init__(self) -> None:
        self._shots = 0
        self._cycle: tuple[float, float, float] | None = None
        self._sensors: list[Sensor] = []

    @asynccontextmanager
    async def sensed_by(self, sensor: Sensor) -> AsyncIterator[None]:
        """The sensor joins the cycle that is running."""
        self._sensors.append(sensor)
        try:
            if self._cycle:
                await sensor(*self._cycle)
            yield
        finally:
            self._sensors.remove(sensor)

    async def inject(self, start: float, seconds: float) -> bool:
        """A cycle begins. Returns whether the valve leaks in it."""
        self._shots += 1
        leaks = self._shots % LEAK_EVERY == FIRST_LEAK
        cycle = self._cycle = start, seconds, LEAK_PRESSURE if leaks else 1.0
        for sensor in list(self._sensors):
            with suppress(OSError):  # the amplifier's process has ended; the machine goes on
                await sensor(*cycle)
        return leaks


_moulds: WeakValueDictionary[Path, Mould] = WeakValueDictionary()


def demo_mould(directory: Path) -> Mould:
    """The one that all simulators of the demo in this directory share."""
    return _moulds.setdefault(directory, Mould())
