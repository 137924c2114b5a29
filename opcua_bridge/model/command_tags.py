"""A method as variables, for a client that can only read and write. It runs through `execute`."""

import asyncio
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import UTC, datetime

from opcua_bridge.model.command import Argument, Caller, Command, CommandError, Outcome, Role
from opcua_bridge.model.execute import denial, execute
from opcua_bridge.model.order import Place
from opcua_bridge.model.point import Point, PointSpec
from opcua_bridge.model.quality import Quality
from opcua_bridge.model.values import DataType, Value, convert

FOLDER = "Commands"
EXECUTE = "Execute"
INPUTS = "Inputs."
OUTPUTS = "Outputs."
INPUT_LIMIT = 65536
"""Characters and array items of one input. The bridge holds it until the next write."""
_LOGIN_CHECK_SECONDS = 0.5

_STATE: dict[str, tuple[DataType, Value, str]] = {
    "Busy": (DataType.Boolean, False, "The method is running"),
    "Done": (DataType.Boolean, False, "The last run succeeded"),
    "Error": (DataType.Boolean, False, "The last run failed"),
    "Status": (DataType.UInt32, 0, "The last run's OPC UA status code; 0 is Good"),
    "Message": (DataType.String, "", "Why the last run failed"),
}
_EMPTY: dict[DataType, Value] = {
    DataType.Boolean: False,
    DataType.Double: 0.0,
    DataType.String: "",
    DataType.ByteString: b"",
    DataType.DateTime: datetime(1970, 1, 1, tzinfo=UTC),
}


def tag_names(command: Command) -> Iterator[str]:
    """The paths of a method's tags, below `<device>.Commands.<path>`."""
    yield from (INPUTS + argument.name for argument in command.inputs)
    yield EXECUTE
    yield from _STATE
    yield from (OUTPUTS + argument.name for argument in command.outputs)


class CommandTags:
    """The tags of one method. Its points are not the device's: no other output shows them.

    A write that is refused raises CommandError, which the output audits.
    """

    def __init__(self, command: Command) -> None:
        self.command = command
        """A reload replaces it with one of the same arguments."""
        self.points: dict[str, Point] = {}
        self._writers: dict[str, str] = {}
        """The user who last wrote each input."""
        for argument in command.inputs:
            empty = () if argument.array else _EMPTY.get(argument.type, 0)
            self._add_argument(INPUTS, argument).set(empty)
        text = f"Write true to run the method. {command.description}".strip()
        self._add(EXECUTE, PointSpec(DataType.Boolean, text)).set(False)
        for name, (type_, value, text) in _STATE.items():
            self._add(name, PointSpec(type_, text)).set(value)
        for argument in command.outputs:
            self._add_argument(OUTPUTS, argument)

    def _add(self, name: str, spec: PointSpec) -> Point:
        path = f"{FOLDER}.{self.command.path}.{name}"
        point = self.points[name] = Point(self.command.device, path, replace(spec, history=False))
        return point

    def _add_argument(self, folder: str, argument: Argument) -> Point:
        spec = PointSpec(argument.type, argument.description, array=argument.array)
        return self._add(folder + argument.name, spec)

    def fits(self, command: Command) -> bool:
        return (command.inputs, command.outputs) == (self.command.inputs, self.command.outputs)

    def may_write(self, name: str, role: Role) -> bool:
        access = self.command.access
        if name == EXECUTE:
            return not access.starts_movement and not denial(self.command, access, role)
        return name.startswith(INPUTS) and role >= access.role

    def set_input(self, name: str, value: object, caller: Caller, timeout: float) -> None:
        self._check_role(caller)
        # If this write fails, an Execute that follows must not run with the value of before.
        self._writers.pop(name, None)
        if not timeout:
            raise CommandError(Quality.BadTimeout, "the write came after its caller gave up")
        converted = _converted(value, self.points[name].spec)
        if _size(converted) > INPUT_LIMIT:
            raise CommandError(Quality.BadOutOfRange, f"at most {INPUT_LIMIT} characters or items")
        self._writers[name] = caller.name
        self.points[name].set(converted)

    def forget_input(self, name: str, caller: Caller) -> None:
        """For a write that the output refuses itself. Another user's input stays."""
        if self._writers.get(name) == caller.name:
            del self._writers[name]

    def set_execute(
        self,
        value: object,
        caller: Caller,
        timeout: float,
        place: Place | None = None,
        login_is_valid: Callable[[], bool] = lambda: True,
    ) -> None:
        """For true, start the method and return. It is sent within `timeout` seconds, or never."""
        self._check_role(caller)
        if not _converted(value, self.points[EXECUTE].spec):
            return
        if self.points["Busy"].value:
            raise CommandError(Quality.BadInvalidState, f"{self.command.path} is still running")
        inputs = self._checked_inputs(caller)
        self._show(Done=False, Error=False, Status=0, Message="", Busy=True, Execute=True)
        self._show_outputs(())
        plant = self.command.device.plant
        caller = replace(caller, may_move=False)
        # The write ends now, but its command keeps the write's place in the order.
        place = place and place.hand_over()
        run = asyncio.create_task(execute(self.command, inputs, caller, timeout, place))
        task: asyncio.Task[object] = asyncio.create_task(self._follow(run, place, login_is_valid))
        plant.running.add(task)
        task.add_done_callback(plant.running.discard)

    def _check_role(self, caller: Caller) -> None:
        needed = self.command.access.role
        if caller.role_on(self.command.device.name) < needed:
            raise CommandError(Quality.BadUserAccessDenied, f"this needs the role {needed.name}")

    def _checked_inputs(self, caller: Caller) -> list[Value]:
        command = self.command
        names = [INPUTS + argument.name for argument in command.inputs]
        missing = [name for name in names if self._writers.get(name) != caller.name]
        inputs = [self.points[name].value for name in names]
        access = command.access
        if command.access_for and not missing:
            access = command.access_for(*inputs)
        refusal = denial(command, access, caller.role_on(command.device.name))
        if access.starts_movement:
            cause = "this can start a movement, so it does not run through a tag; call the method"
            refusal = Outcome(Quality.BadNotExecutable, cause)
        if refusal:
            self._show_outputs(())
            self._end(refusal)  # many HMIs do not show the result of a write
            raise CommandError(refusal.quality, refusal.message)
        if missing:
            cause = f"{caller.name} must first write {', '.join(missing)}"
            command.device.report(f"{command.path}: {cause}")
            raise CommandError(Quality.BadArgumentsMissing, cause)
        return inputs

    async def _follow(
        self, run: asyncio.Task[Outcome], place: Place | None, login_is_valid: Callable[[], bool]
    ) -> None:
        cause = "the user was changed or removed meanwhile; it may have taken effect"
        outcome = Outcome(Quality.BadRequestCancelledByClient, cause)
        try:
            while not run.done() and login_is_valid():
                await asyncio.wait([run], timeout=_LOGIN_CHECK_SECONDS)
            if run.done():
                outcome = run.result()
        finally:
            run.cancel()
            if place:
                place.leave()
            self._show_outputs(outcome.outputs)
            self._end(outcome)

    def _show_outputs(self, outputs: tuple[Value, ...]) -> None:
        for index, argument in enumerate(self.command.outputs):
            point = self.points[OUTPUTS + argument.name]
            if outputs:
                point.set(outputs[index])
            else:
                point.fail(Quality.BadWaitingForInitialData)

    def _end(self, outcome: Outcome) -> None:
        """The result comes first: a client that sees Done or Error reads it next."""
        failed = outcome.quality.is_bad
        message = outcome.message or (outcome.quality.name if failed else self._failed_items())
        self._show(Status=int(outcome.quality), Message=message, Done=not failed, Error=failed)
        self._show(Busy=False, Execute=False)

    def _failed_items(self) -> str:
        """A method can be Good as a whole, as WriteVariables is, while some of its items fail."""
        for argument in self.command.outputs:
            codes = self.points[OUTPUTS + argument.name].value
            if argument.type is not DataType.StatusCode or not isinstance(codes, list | tuple):
                continue
            if count := sum(code >> 31 for code in codes):
                return f"{count} of {len(codes)} items failed; see {OUTPUTS}{argument.name}"
        return ""

    def _show(self, **values: Value) -> None:
        for name, value in values.items():
            self.points[name].set(value)


def _converted(value: object, spec: PointSpec) -> Value:
    try:
        return convert(value, spec.type, array=spec.array)
    except TypeError as error:
        raise CommandError(Quality.BadTypeMismatch, str(error)) from None
    except OverflowError as error:
        raise CommandError(Quality.BadOutOfRange, str(error)) from None


def _size(value: Value) -> int:
    """A data set is not counted: its own limit is larger, and only an engineer writes one."""
    if isinstance(value, tuple):
        return len(value) + sum(map(_size, value))
    return len(value) if isinstance(value, str) else 0
