"""What stands behind the nodes of a view: a device's points and commands, or its config."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any

from asyncua import ua

from opcua_bridge.model import AuditEntry, DataType, Device, Point, Quality
from opcua_bridge.model.audit import TEXT_LIMIT
from opcua_bridge.model.command import CommandError, Outcome, Role
from opcua_bridge.model.execute import execute, permitted, record, show_inputs, write
from opcua_bridge.model.kinds import CommandDeclaration, PointDeclaration
from opcua_bridge.model.values import convert
from opcua_bridge.server.address_space.nodes import Allows, Invocation, anyone
from opcua_bridge.server.address_space.sources import Cell, Derived, Source
from opcua_bridge.server.address_space.units import engineering_units

NOT_SUPPORTED = "Not supported: neither the device nor its config gives this."

Handler = Callable[..., Awaitable[Sequence[Any] | None]]
"""Takes the Invocation and checked inputs. Returns plain outputs, or raises CommandError."""


@dataclass(frozen=True, slots=True)
class Variable:
    source: Source
    write: Handler | None = None
    allows: Allows = anyone
    note: str = ""
    """Follows the standard's description."""
    limits: tuple[float, float] | None = None
    replayable: bool = True
    """False for a computed value that depends on more than its inputs' values."""

    @property
    def has_history(self) -> bool:
        """A computed value's is worked out from that of its inputs."""
        computed = self.replayable and isinstance(self.source, Derived)
        inputs = getattr(self.source, "inputs", ()) if computed else [self.source]
        points = [each for each in inputs if not isinstance(each, Cell)]
        return bool(points) and all(isinstance(it, Point) and it.spec.history for it in points)


@dataclass(frozen=True, slots=True)
class Method:
    run: Handler
    allows: Allows = anyone
    note: str = ""
    is_stop: bool = False


Bindings = dict[str, Variable | Method]
"""By browse path, joined with dots. An optional node exists only if it is here."""


class Failed(CommandError):
    """A command of the model failed, and is in the audit already."""


class Combined(Derived):
    """Tells its listeners only when a reply is applied whole, so that none sees half of it."""

    __slots__ = ("_due",)

    def __init__(self, inputs: Sequence[Source], compute: Callable[..., Any]) -> None:
        super().__init__(inputs, compute)
        self._due = False

    def _notify(self, _: object = None) -> None:
        if not self._due:
            self._due = True
            asyncio.get_running_loop().call_soon(self._settle)

    def _settle(self) -> None:
        self._due = False
        super()._notify()


def no_source() -> Variable:
    return Variable(Cell(None, Quality.BadNotSupported), note=NOT_SUPPORTED)


def source(device: Device, declared: PointDeclaration) -> Source:
    return declared.of(device) or no_source().source


def constants(prefix: str, **values: object) -> Bindings:
    """Those that are not None."""
    return {
        f"{prefix}{name}": Variable(Cell(value))
        for name, value in values.items()
        if value is not None
    }


def assumption(*points: Source) -> str:
    """The note on a node whose meaning rests on a guess."""
    paths = [point.path for point in points if isinstance(point, Point) and point.spec.assumed]
    if not paths:
        return ""
    return f"Assumed: no document or user has confirmed this meaning of {', '.join(paths[:8])}."


def derived(
    points: Sequence[Source], compute: Callable[..., Any], *, replayable: bool = True
) -> Variable:
    return Variable(Combined(points, compute), note=assumption(*points), replayable=replayable)


def shown(point: Point) -> Variable:
    return Variable(point, note=assumption(point), limits=point.spec.limits)


def setting(point: Point) -> Variable:
    async def set_value(call: Invocation, value: object) -> None:
        await write_through(call, point, value, Quality.BadNotWritable)

    return Variable(point, set_value, may_write(point), assumption(point), point.spec.limits)


def switch(point: Point, value: bool) -> Method:
    async def run(call: Invocation) -> None:
        await write_through(call, point, value, Quality.BadNotExecutable)

    return Method(run, may_write(point), assumption(point))


def analog(path: str, point: Point | None, bind: Callable[[Point], Variable] = shown) -> Bindings:
    if point is None:
        return {}
    unit, limits = point.spec.unit, point.spec.limits
    return {path: bind(point)} | constants(
        f"{path}.",
        EngineeringUnits=engineering_units(unit) if unit else None,
        EURange=ua.Range(*map(ua.Double, limits)) if limits else None,
    )


def may_write(point: Point) -> Allows:
    def allows(role: Role) -> bool:
        return not point.spec.assumed and bool(point.command and permitted(point.command, role))

    return allows


def may_run(device: Device, *declared: CommandDeclaration) -> Allows:
    return lambda role: all((found := d.of(device)) and permitted(found, role) for d in declared)


def converted(value: object, to: DataType) -> Any:
    """A written value, in the type of its node."""
    try:
        return convert(value, to)
    except TypeError as error:
        raise CommandError(Quality.BadTypeMismatch, str(error)) from None
    except OverflowError as error:
        raise CommandError(Quality.BadOutOfRange, str(error)) from None


def checked(outcome: Outcome) -> tuple[Any, ...]:
    if outcome.quality.is_bad:
        raise Failed(outcome.quality, outcome.message)
    return outcome.outputs


async def write_through(call: Invocation, point: Point, value: object, locked: Quality) -> None:
    if point.spec.assumed:
        raise CommandError(
            locked, f"the meaning of {point.id} is assumed: confirm it in a profile of your own"
        )
    outcome = await write(point, value, call.caller, call.remaining(), call.place)
    if outcome.quality is Quality.BadNotWritable:
        raise Failed(locked, outcome.message)
    checked(outcome)


async def run(
    call: Invocation, device: Device, declared: CommandDeclaration, *inputs: object
) -> tuple[Any, ...]:
    """The outputs of the device's command."""
    if (command := declared.of(device)) is None:
        raise CommandError(Quality.BadNotSupported, f"{device.name} has no {declared.path}")
    return checked(await execute(command, inputs, call.caller, call.remaining(), call.place))


async def require(call: Invocation, device: Device, *steps: CommandDeclaration) -> None:
    """Before the first of several steps: fail as the one that the caller may not run would."""
    for step in steps:
        if not may_run(device, step)(call.caller.role_on(device.name)):
            await run(call, device, step)


async def audit_refusal(
    call: Invocation, device: Device, target: str, inputs: Sequence[object], error: CommandError
) -> None:
    """For what never got as far as a command of the model."""
    caller = call.caller
    entry = AuditEntry.now(
        caller,
        device.name,
        "write" if call.object_id.Identifier == target else "call",
        target,
        new=show_inputs(inputs),
        result=error.quality.name,
        message=str(error)[:TEXT_LIMIT],
    )
    await record(device.plant, entry)
