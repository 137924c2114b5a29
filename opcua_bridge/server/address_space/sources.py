"""Where a variable's value comes from. A model Point is a source as it stands."""

import asyncio
import time
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from opcua_bridge.model import Caller, CommandError, Quality

Listener = Callable[[Any], None]
"""Takes the source, after each refresh."""

BAD = 0x80000000


class Source(Protocol):
    listeners: tuple[Listener, ...]

    @property
    def value(self) -> Any: ...

    @property
    def quality(self) -> int: ...

    @property
    def source_time(self) -> float: ...


def listen(source: Source, listener: Listener) -> None:
    source.listeners = (*source.listeners, listener)


def unlisten(source: Source, listener: Listener) -> None:
    source.listeners = tuple(other for other in source.listeners if other != listener)


class Cell:
    """A value of the server's own."""

    __slots__ = ("listeners", "quality", "source_time", "value")

    def __init__(self, value: Any, quality: int = Quality.Good) -> None:
        self.value = value
        self.quality = quality
        self.source_time = time.time()
        self.listeners: tuple[Listener, ...] = ()

    def set(self, value: Any, at: float | None = None, quality: int = Quality.Good) -> None:
        self.value, self.quality = value, quality
        self.source_time = time.time() if at is None else at
        for listener in self.listeners:
            listener(self)


class PerUser(Cell):
    """A value that depends on who asks. Whoever does not go through `source_for` is denied it."""

    __slots__ = ("source_for",)

    def __init__(self, source_for: Callable[[Caller], Source]) -> None:
        super().__init__(None, Quality.BadUserAccessDenied)
        self.source_for = source_for


class _OnDemand:
    """A source that costs nothing while nobody listens."""

    __slots__ = ("_listeners",)

    def __init__(self) -> None:
        self._listeners: tuple[Listener, ...] = ()

    @property
    def listeners(self) -> tuple[Listener, ...]:
        return self._listeners

    @listeners.setter
    def listeners(self, listeners: tuple[Listener, ...]) -> None:
        before, self._listeners = self._listeners, listeners
        if listeners and not before:
            self._start()
        elif before and not listeners:
            self._stop()

    def _notify(self, _: object = None) -> None:
        for listener in self._listeners:
            listener(self)

    def _start(self) -> None:
        raise NotImplementedError

    def _stop(self) -> None:
        raise NotImplementedError


class Derived(_OnDemand):
    """`compute(*values)`, with the worst quality and the newest time of the inputs.

    It is not called while an input is Bad, and may raise CommandError for a status of its own.
    """

    __slots__ = ("_compute", "inputs")

    def __init__(self, inputs: Sequence[Source], compute: Callable[..., Any]) -> None:
        super().__init__()
        self.inputs = inputs
        self._compute = compute

    def over(self, inputs: Sequence[Source]) -> "Derived":
        """The same computation of other inputs, such as past values."""
        return type(self)(inputs, self._compute)

    def evaluate(self) -> tuple[Any, int]:
        """The value and its quality."""
        quality = max((source.quality for source in self.inputs), default=0)
        if quality >= BAD:
            return None, quality
        try:
            return self._compute(*(source.value for source in self.inputs)), quality
        except CommandError as error:
            return None, error.quality

    @property
    def value(self) -> Any:
        return self.evaluate()[0]

    @property
    def quality(self) -> int:
        return self.evaluate()[1]

    @property
    def source_time(self) -> float:
        return max((source.source_time for source in self.inputs), default=time.time())

    def _start(self) -> None:
        for source in self.inputs:
            listen(source, self._notify)

    def _stop(self) -> None:
        for source in self.inputs:
            unlisten(source, self._notify)


class Sampled(_OnDemand):
    """A value that tells nobody when it changes, such as the time."""

    __slots__ = ("_read", "_timer", "period")
    quality = Quality.Good

    def __init__(self, read: Callable[[], Any], period: float = 1.0) -> None:
        super().__init__()
        self._read = read
        self.period = period

    @property
    def value(self) -> Any:
        return self._read()

    @property
    def source_time(self) -> float:
        return time.time()

    def _start(self) -> None:
        self._timer = asyncio.get_running_loop().call_later(self.period, self._tick)

    def _stop(self) -> None:
        self._timer.cancel()

    def _tick(self) -> None:
        self._start()
        self._notify()
