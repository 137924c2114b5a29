"""What a device can be asked to do, who may ask, and how it ends."""

import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import TYPE_CHECKING, Any, Self

from opcua_bridge.model.quality import Quality
from opcua_bridge.model.values import DataType, Value

if TYPE_CHECKING:
    from opcua_bridge.model.device import Device
    from opcua_bridge.model.point import Point


class Role(IntEnum):
    observer = 1
    operator = 2
    engineer = 3


@dataclass(frozen=True, slots=True)
class LimitedRole:
    """A role that holds on the named devices only. Elsewhere its user is an observer."""

    role: Role
    devices: frozenset[str]

    def __str__(self) -> str:
        return f"{self.role.name} on {', '.join(sorted(self.devices))}"


@dataclass(frozen=True, slots=True)
class Caller:
    name: str
    role: Role
    """The role for the bridge as a whole. For a device, use `role_on`."""
    origin: str
    """The way in, for the audit: `opc.tcp 192.0.2.7:50312`, `web 192.0.2.7`, `device`."""
    limited: LimitedRole | None = field(default=None, kw_only=True)
    may_move: bool = field(default=True, kw_only=True)
    """False through a command tag, for a mirror that finds out late that a command moves."""

    def role_on(self, device: str) -> Role:
        if self.limited is None:
            return self.role
        return self.limited.role if device in self.limited.devices else Role.observer

    def on(self, device: str) -> Self:
        """The caller as that device's commands see it: `role` is the role on the device."""
        return replace(self, role=self.role_on(device)) if self.limited else self


@dataclass(frozen=True, slots=True)
class Access:
    """What a command needs."""

    role: Role
    changes_device: bool
    """Needs `writable`."""
    starts_movement: bool = False
    """Needs an engineer and `remote_start`."""
    needs_device: bool = True
    """Refused at once while the device is offline."""
    stops_production: bool = False
    """Runs even if the audit cannot record it."""


READ = Access(Role.observer, changes_device=False)
OPERATE = Access(Role.operator, changes_device=True)
ENGINEER = Access(Role.engineer, changes_device=True)


@dataclass(frozen=True, slots=True)
class Choice:
    """One of the few values that an argument takes, in the words of a person at the machine."""

    value: int
    title: str
    description: str = ""


@dataclass(frozen=True, slots=True)
class Argument:
    name: str
    type: DataType
    description: str = ""
    choices: tuple[Choice, ...] = field(default=(), kw_only=True)
    array: bool = False
    max_length: int | None = None
    """Of a text, where the device is known to refuse a longer one."""


class CommandError(Exception):
    """A command failed, for a cause that its caller should read."""

    def __init__(self, quality: Quality, message: str) -> None:
        super().__init__(message)
        self.quality = quality


class Request:
    """One run of a command: who asked, and for how long they wait. It is a driver's Deadline."""

    __slots__ = ("_end", "caller", "handovers", "on_abandon", "on_queued", "withdrawn")

    def __init__(self, caller: Caller, timeout: float, handovers: int | None = None) -> None:
        self.caller = caller
        self.handovers = handovers
        self._end = time.monotonic() + timeout
        self.on_abandon: set[Callable[[], None]] = set()
        self.on_queued: Callable[[], None] | None = None
        self.withdrawn = ""
        """Why the bridge itself has abandoned it, if it has."""

    def remaining(self) -> float:
        return max(0.0, self._end - time.monotonic())

    def check_current(self, device: "Device") -> None:
        """After a reload, the config that admitted this is gone, and so is its link."""
        if self.handovers not in (None, device.handovers):
            raise CommandError(
                Quality.BadResourceUnavailable, "the link's config was reloaded; this was not sent"
            )

    def queued(self) -> None:
        """The command is in its link's queue, so the device's next command may follow it there."""
        if self.on_queued:
            self.on_queued()

    def withdraw(self, cause: str) -> None:
        """Something has happened after which the command must not be sent."""
        self.withdrawn = cause
        self.abandon()

    def abandon(self) -> None:
        """The caller has gone: nothing more may be sent for it."""
        self._end = 0.0
        for notify in tuple(self.on_abandon):
            notify()


Run = Callable[..., Awaitable[Sequence[Value] | None]]
"""Takes the Request and the checked inputs. Returns the outputs, or raises CommandError."""


@dataclass(frozen=True, slots=True, eq=False)
class Command:
    """A method of a device, or the write to one of its points."""

    device: "Device"
    path: str
    run: Run
    access: Access
    """The least that any call needs."""
    inputs: tuple[Argument, ...] = ()
    outputs: tuple[Argument, ...] = ()
    description: str = ""
    title: str = field(default="", kw_only=True)
    """The words on its button. A command without them is one for service."""
    obstacle: Callable[[], str] = field(default=str, kw_only=True)
    """Why the device is not expected to do this at all, or nothing. It is a hint, not a check."""
    access_for: Callable[..., Access] | None = None
    """What a call with these inputs needs, where that depends on them."""
    point: "Point | None" = None
    """The point that this writes."""
    writes: bool = False
    """It writes a value that is no point, and is audited as a write."""

    @property
    def id(self) -> str:
        return f"{self.device.name}.{self.path}"


@dataclass(frozen=True, slots=True)
class Outcome:
    quality: Quality
    message: str = ""
    outputs: tuple[Any, ...] = ()
    input_results: tuple[Quality, ...] = ()
    """One for each input, when some input was refused."""
