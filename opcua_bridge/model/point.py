"""One value of a device."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from opcua_bridge.model.quality import Quality
from opcua_bridge.model.values import DataType, Value

if TYPE_CHECKING:
    from opcua_bridge.model.command import Command
    from opcua_bridge.model.device import Device


@dataclass(frozen=True, slots=True)
class PointSpec:
    """What a point is, apart from its value. Devices of a kind share their specs."""

    type: DataType
    description: str = ""
    unit: str = ""
    """As people write it: `°C`, `bar`, `s`."""
    limits: tuple[float, float] | None = None
    """Enforced on writes, and the range of a percent deadband."""
    array: bool = False
    states: tuple[tuple[int, str], ...] = ()
    """The text for each number of an enumeration."""
    history: bool = True
    meaning: str = ""
    """What a profile says this is, in the words that the companion models map."""
    assumed: bool = False
    """The meaning is our guess, not a document's or the user's word."""


class Point:
    """A value with its quality and age. A Bad point has no value.

    A mirror calls `set` and `fail`. An output reads the fields, and hears of changes through the
    plant's watchers, or of every refresh, changed or not, through `listeners`.
    """

    __slots__ = (
        "command",
        "device",
        "discovered",
        "due",
        "id",
        "listeners",
        "max_age",
        "overdue",
        "path",
        "quality",
        "source_time",
        "spec",
        "value",
    )

    def __init__(self, device: "Device", path: str, spec: PointSpec) -> None:
        self.device = device
        self.path = path
        """The browse path below the device, joined with dots; see `Device.split`."""
        self.id = f"{device.name}.{path}"
        self.spec = spec
        self.value: Value = None
        self.quality = Quality.BadWaitingForInitialData
        self.source_time = time.time()
        self.max_age: float | None = None
        """Seconds that a reading stays Good. None: the bridge's own value, which never ages."""
        self.due = math.inf
        """When the reading is overdue. It must not be before its device's `first_due`."""
        self.overdue = Quality.UncertainNoCommunicationLastUsableValue
        """The quality of a reading that is older than `max_age`."""
        self.discovered = False
        self.command: Command | None = None
        """What a write runs."""
        self.listeners: tuple[Callable[[Point], None], ...] = ()

    def set(self, value: Value, at: float | None = None, quality: Quality = Quality.Good) -> None:
        """Take a reading, which ages from `at`, a `time.time()` (default: now).

        Pass the time at which the device was asked. The reply may have waited for the bridge, so
        the time at which it is handled can be much later than the reading.
        """
        now = time.time()
        at = now if at is None or at > now else at
        if self.max_age is not None:
            left = self.max_age - (now - at)
            self.due = due = time.monotonic() + left
            if due < self.device.first_due:
                self.device.first_due = due
            if left < 0 and not quality.is_bad:
                quality = self.overdue
        self._change(value, quality, at)

    def fail(self, quality: Quality, at: float | None = None) -> None:
        """The device answered, but not with a value."""
        self.set(None, at, quality)

    def expire(self) -> None:
        """The reading is overdue: it stays, as Uncertain, with the time that it was taken."""
        self.due = math.inf
        usable = self.max_age is not None and not self.quality.is_bad
        if usable and self.quality is not self.overdue:
            self._change(self.value, self.overdue, self.source_time)

    def lose(self) -> None:
        """The device is gone: what it last said of this point holds no longer."""
        kept = (Quality.BadWaitingForInitialData, Quality.BadNoCommunication)
        if self.max_age is not None and self.quality not in kept:
            self.due = math.inf
            self._change(None, Quality.BadNoCommunication, time.time())

    def _change(self, value: Value, quality: Quality, at: float) -> None:
        changed = quality is not self.quality or value != self.value
        self.value = value
        self.quality = quality
        self.source_time = at
        for listener in self.listeners:
            try:
                listener(self)
            except Exception as error:
                self.device.plant.output_failed(listener, error)
        if changed:
            for notify in self.device.plant.on_change:
                try:
                    notify(self)
                except Exception as error:
                    self.device.plant.output_failed(notify, error)
