"""The one path of every command: role, `writable`, validation, deadline, audit, device."""

import asyncio
import hashlib
import logging
from collections.abc import Sequence
from dataclasses import replace

from opcua_bridge.model.audit import TEXT_LIMIT, AuditEntry
from opcua_bridge.model.command import Access, Caller, Command, CommandError, Outcome, Request, Role
from opcua_bridge.model.device import Device
from opcua_bridge.model.event import Event, EventKind
from opcua_bridge.model.order import Place
from opcua_bridge.model.plant import Plant
from opcua_bridge.model.point import Point
from opcua_bridge.model.quality import Quality
from opcua_bridge.model.values import Value, convert

log = logging.getLogger(__name__)

DEFAULT_TIMEOUT = 10.0
"""Seconds that a caller is taken to wait when it does not say."""
RUNNING_LIMIT = 512
# A command that is still queued at its deadline fails by itself, and says better why.
_GRACE = 0.05
STOP_WAIT = 0.25
"""Seconds that a production stop waits for its record, before it goes without."""


def permitted(command: Command, role: Role) -> bool:
    """Whether some call of `command` by this role can pass the config and the role check."""
    return denial(command, command.access, role) is None


def is_stop(command: Command, inputs: Sequence[object]) -> bool:
    """Whether a call with these inputs stops production."""
    if command.access_for is None:
        return command.access.stops_production
    values = _validate(command, inputs)
    return not isinstance(values, Outcome) and command.access_for(*values).stops_production


async def write(
    point: Point,
    value: object,
    caller: Caller,
    timeout: float = DEFAULT_TIMEOUT,
    place: Place | None = None,
) -> Outcome:
    """Write to any point. A read-only one refuses."""
    if point.command is not None:
        return await execute(point.command, (value,), caller, timeout, place)
    if point.discovered and point.device.writable and not point.device.online:
        outcome = Outcome(Quality.BadNoCommunication, f"{point.device.name} is offline")
    else:
        outcome = Outcome(Quality.BadNotWritable, f"{point.id} is read-only")
    entry = _entry(caller, point.device.name, point.id, point, (value,))
    await record(point.device.plant, _with_result(entry, outcome))
    return outcome


async def execute(
    command: Command,
    inputs: Sequence[object],
    caller: Caller,
    timeout: float = DEFAULT_TIMEOUT,
    place: Place | None = None,
) -> Outcome:
    """Run a command for a caller who waits `timeout` seconds. A failure is an Outcome too.

    When the time is up, or this call is cancelled, nothing more is sent. An exchange that is on
    the wire by then runs to its end, and the audit gets its real result. An output that
    holds requests back passes the `place` that it took in the device's order at their arrival.
    """
    plant = command.device.plant
    caller = caller.on(command.device.name)
    request = Request(caller, timeout, command.device.handovers)
    entry = _entry(caller, command.device.name, command.id, command.point, inputs)
    entry = replace(entry, reads_only=command.access.role is Role.observer)
    entry = replace(entry, action="write") if command.writes else entry
    admitted = _admit(command, inputs, caller.role)
    if isinstance(admitted, Outcome):
        if caller.limited and admitted.quality is Quality.BadUserAccessDenied:
            cause = f"{admitted.message}; {caller.name} is {caller.limited}"
            admitted = replace(admitted, message=cause)
        # An outage's own cause says more, and a caller without the role changes nothing.
        if command.device.online and admitted.quality is not Quality.BadUserAccessDenied:
            command.device.report(f"{command.path}: {admitted.message}")
        if place:
            place.leave()
        await record(plant, _with_result(entry, admitted))
        return admitted
    place = place or command.device.order.take_place(caller.origin)
    command.device.order.admit(request, place, admitted[0])
    answer: asyncio.Future[Outcome] = asyncio.get_running_loop().create_future()
    task = asyncio.create_task(_run_audited(command, *admitted, request, entry, answer))
    plant.running.add(task)
    task.add_done_callback(plant.running.discard)
    try:
        await asyncio.wait([answer], timeout=timeout + _GRACE)
    finally:
        request.abandon()
    if answer.done():
        return answer.result()
    return Outcome(Quality.BadTimeout, f"no answer within {timeout:g} s; it may have taken effect")


async def record(plant: Plant, entry: AuditEntry) -> None:
    """Audit something that is over, such as a refusal or a login."""
    try:
        await _add(plant, entry)
    finally:
        announce(plant, entry)


async def _add(plant: Plant, entry: AuditEntry) -> int | OSError:
    try:
        return await plant.audit.add(entry)
    except OSError as error:
        # A schedule tries again for as long as the fault lasts, and its job logs that once.
        level = logging.DEBUG if entry.origin == "schedule" else logging.ERROR
        log.log(level, "cannot audit %s of %s: %s", entry.action, entry.target, error)
        return error


def denial(command: Command, access: Access, role: Role) -> Outcome | None:
    """Why the role or the device's config does not allow this access, if so."""
    device = command.device
    needed = Role.engineer if access.starts_movement else access.role
    if role < needed:
        return Outcome(Quality.BadUserAccessDenied, f"this needs the role {needed.name}")
    locked = Quality.BadNotExecutable if command.point is None else Quality.BadNotWritable
    if device.listen_only and (access.changes_device or access.needs_device):
        return Outcome(locked, f"the link of {device.name} only listens (`mode: listen`)")
    if access.changes_device and not device.writable:
        return Outcome(locked, f"{device.name} is read-only: its config lacks `writable: true`")
    if access.starts_movement and not device.remote_start:
        return Outcome(locked, "this can start a movement, and needs `remote_start: true`")
    return None


def _admit(
    command: Command, inputs: Sequence[object], role: Role
) -> Outcome | tuple[Access, list[Value]]:
    """The refusal, or what the call needs and its inputs in their declared types."""
    if refusal := denial(command, command.access, role):
        return refusal
    values = _validate(command, inputs)
    if isinstance(values, Outcome):
        return values
    access = command.access_for(*values) if command.access_for else command.access
    if refusal := denial(command, access, role):
        return refusal
    device = command.device
    if access.needs_device and not device.online:
        return Outcome(Quality.BadNoCommunication, f"{device.name} is offline")
    if len(device.plant.running) >= RUNNING_LIMIT and not access.stops_production:
        return Outcome(Quality.BadResourceUnavailable, f"{RUNNING_LIMIT} commands are under way")
    return access, values


def _validate(command: Command, inputs: Sequence[object]) -> Outcome | list[Value]:
    if len(inputs) != len(command.inputs):
        few = len(inputs) < len(command.inputs)
        return Outcome(
            Quality.BadArgumentsMissing if few else Quality.BadTooManyArguments,
            f"takes ({', '.join(argument.name for argument in command.inputs)})",
        )
    values: list[Value] = []
    results, causes = [], []
    for argument, given in zip(command.inputs, inputs, strict=True):
        try:
            values.append(convert(given, argument.type, array=argument.array))
            results.append(Quality.Good)
        except (TypeError, OverflowError) as error:
            mistyped = isinstance(error, TypeError)
            results.append(Quality.BadTypeMismatch if mistyped else Quality.BadOutOfRange)
            causes.append(f"{argument.name}: {error}")
    if causes:
        quality = max(results)
        if command.point is None and quality is Quality.BadTypeMismatch:
            quality = Quality.BadInvalidArgument  # OPC 10000-4 5.12.2: the inputs say more
        return Outcome(quality, "; ".join(causes), input_results=tuple(results))
    if command.point and command.point.spec.limits and isinstance(values[0], int | float):
        low, high = command.point.spec.limits
        if not low <= values[0] <= high:
            return Outcome(Quality.BadOutOfRange, f"{values[0]:g} is outside {low:g} to {high:g}")
    return values


async def _run_audited(
    command: Command,
    access: Access,
    values: list[Value],
    request: Request,
    entry: AuditEntry,
    answer: asyncio.Future[Outcome],
) -> None:
    device = command.device
    audit = device.plant.audit
    recording = asyncio.create_task(_add(device.plant, entry))
    try:
        outcome = await _wait_until_due(device, recording, access, request)
        outcome = outcome or await _run(command, values, request)
    finally:
        device.order.finish(request)
    if request.withdrawn and outcome.quality is Quality.BadResourceUnavailable:
        outcome = Outcome(Quality.BadInvalidState, f"{request.withdrawn}; this was not sent")
    if outcome.quality.is_bad and device.name in device.plant.devices:
        device.report(f"{command.path}: {outcome.message}")
    answer.set_result(outcome)
    entry = _with_result(entry, outcome)
    announce(device.plant, entry)
    if isinstance(entry_id := await recording, int):
        try:
            await audit.finish(entry_id, entry.result, entry.message)
        except OSError as error:
            log.error("cannot audit the result of %s: %s", entry.target, error)


async def _wait_until_due(
    device: Device, recording: asyncio.Task[int | OSError], access: Access, request: Request
) -> Outcome | None:
    """Wait for the command's turn and its audit record. Returns the refusal, if there is one."""
    if not request.remaining():
        return _unsent("the caller's time ran out before the request's turn")
    if access.stops_production:
        await asyncio.wait([recording], timeout=min(STOP_WAIT, request.remaining() / 2))
        return None
    try:
        async with asyncio.timeout(request.remaining()):
            await device.order.wait_for_turn(request)
            recorded = await asyncio.shield(recording)
    except TimeoutError:
        slow = "the device's earlier commands are" if recording.done() else "the audit's disk is"
        return _unsent(f"{slow} too slow")
    if isinstance(recorded, OSError):
        return Outcome(Quality.BadResourceUnavailable, f"the audit cannot record: {recorded}")
    return None


def _unsent(cause: str) -> Outcome:
    return Outcome(Quality.BadResourceUnavailable, f"{cause}; nothing was sent")


async def _run(command: Command, values: list[Value], request: Request) -> Outcome:
    if not request.remaining():
        return _unsent("the caller's time ran out")
    try:
        request.check_current(command.device)
        outputs = await command.run(request, *values)
    except CommandError as error:
        return Outcome(error.quality, explain(error, command.device, command.path, values))
    except Exception:
        log.exception("%s failed", command.id)
        return Outcome(Quality.BadInternalError, "a fault in the bridge; see its log")
    return Outcome(Quality.Good, outputs=tuple(outputs or ()))


def explain(error: CommandError, device: Device, path: str, values: Sequence[Value]) -> str:
    """The error's message. A device that only says no gets its mirror's guess put in front."""
    refused = error.quality is Quality.BadRequestNotAllowed
    cause = device.likely_cause(path, values) if refused and device.likely_cause else ""
    return f"likely cause: {cause} ({error})" if cause else str(error)


def _entry(
    caller: Caller, device: str, target: str, point: Point | None, inputs: Sequence[object]
) -> AuditEntry:
    return AuditEntry.now(
        caller,
        device,
        "call" if point is None else "write",
        target,
        old="" if point is None or point.value is None else show_value(point.value),
        new=show_inputs(inputs),
    )


def show_inputs(inputs: Sequence[object]) -> str:
    return ", ".join(map(show_value, inputs[:16]))[:TEXT_LIMIT]


def show_value(value: object) -> str:
    if isinstance(value, bytes):
        if len(value) <= 32:
            return f"0x{value.hex()}"
        return f"{len(value)} bytes, SHA-256 {hashlib.sha256(value).hexdigest()}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(show_value, value[: TEXT_LIMIT // 3]))}]"[:TEXT_LIMIT]
    return repr(value[:TEXT_LIMIT]) if isinstance(value, str) else str(value)[:TEXT_LIMIT]


def _with_result(entry: AuditEntry, outcome: Outcome) -> AuditEntry:
    return replace(entry, result=outcome.quality.name, message=outcome.message[:TEXT_LIMIT])


def announce(plant: Plant, entry: AuditEntry) -> None:
    """Raise the audit event of a finished entry."""
    message = f"{entry.user}: {entry.action} {entry.target}: {entry.result}"
    fields = {
        "User": entry.user,
        "Role": entry.role,
        "Origin": entry.origin,
        "Action": entry.action,
        "Target": entry.target,
        "OldValue": entry.old,
        "NewValue": entry.new,
        "Result": entry.result,
    }
    if entry.message:
        message += f" ({entry.message})"
    severity = 100 if entry.result == Quality.Good.name else 400
    plant.publish(Event(EventKind.Audit, entry.device, message, fields, severity, entry.time))
