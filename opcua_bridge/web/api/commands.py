"""Writes, calls and acknowledgements, all through the model's one command path.

A handler is cancelled when its browser goes, and the model then sends nothing more.
"""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime

from aiohttp import web
from pydantic import Field

from opcua_bridge import model
from opcua_bridge.model import Argument, Command, DataType, Device, Place, Quality
from opcua_bridge.model.execute import DEFAULT_TIMEOUT
from opcua_bridge.model.values import convert
from opcua_bridge.web.api.views import BAD, outcome_view, reading
from opcua_bridge.web.http import exchange

routes = web.RouteTableDef()

Typed = str | list[str]
"""An input as a person typed it: JavaScript's numbers cannot hold a UInt64."""

_STATUS_NAMES = {quality.value: quality.name for quality in Quality}


class _Write(exchange.Form):
    point: str
    value: Typed


class _Call(exchange.Form):
    command: str
    inputs: list[Typed] = Field([], max_length=32)


class _Acknowledge(exchange.Form):
    device: str
    key: str
    event: str
    comment: str = ""


def _whole(text: str) -> int:
    return int(text, 16 if text.lower().startswith("0x") else 10)


def _decimal(text: str) -> float:
    """A comma is a decimal comma. `1,000` could mean two numbers, so it is none."""
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        raise ValueError(text)
    return float(text.replace(",", "."))


_PARSERS: dict[DataType, Callable[[str], object]] = {
    DataType.Boolean: {"true": True, "false": False}.__getitem__,
    DataType.Double: _decimal,
    DataType.DateTime: datetime.fromisoformat,
    DataType.ByteString: bytes.fromhex,
}


def parse(typed: Typed, type_: DataType) -> object:
    """What does not parse stays text, for the model to refuse and to audit."""
    if isinstance(typed, list):
        return [parse(item, type_) for item in typed]
    if type_ is DataType.String:
        return typed
    try:
        return _PARSERS.get(type_, _whole)(typed.strip())
    except (KeyError, ValueError):
        return typed


def find_command(request: web.Request, id_: str) -> Command:
    command = request.app[exchange.PARTS].plant.command(id_)
    if command is None:
        raise exchange.Refusal(404, f"there is no method {id_!r}")
    return command


def _named(output: object, argument: Argument) -> object:
    if isinstance(output, list):
        return [_named(item, argument) for item in output]
    if argument.type is DataType.StatusCode and isinstance(output, int):
        return _STATUS_NAMES.get(output, f"0x{output:08X}")
    return output


def _inputs(command: Command, typed: list[Typed]) -> list[object]:
    types = [argument.type for argument in command.inputs]
    return [*map(parse, typed, types), *typed[len(types) :]]


@contextmanager
def _turn(request: web.Request, device: Device) -> Iterator[tuple[float, Place]]:
    """The seconds left for a command and its place in the order, both from its arrival."""
    place = device.order.take_place(request[exchange.CALLER].origin, request[exchange.ARRIVED])
    try:
        yield max(0.0, request[exchange.ARRIVED] + DEFAULT_TIMEOUT - time.monotonic()), place
    finally:
        place.leave()


@routes.post("/api/preview")
async def preview(request: web.Request) -> web.Response:
    """For the confirmation: whether these inputs, to a method or a point, start a movement."""
    form = await exchange.read_json(request, _Call)
    point = request.app[exchange.PARTS].plant.point(form.command)
    command = (point and point.command) or find_command(request, form.command)
    access = command.access
    if command.access_for:
        with suppress(TypeError, OverflowError, ValueError):  # the command itself will say why
            given = zip(_inputs(command, form.inputs), command.inputs, strict=True)
            access = command.access_for(*(convert(v, to.type, array=to.array) for v, to in given))
    return exchange.answer({"moves": access.starts_movement})


@routes.post("/api/write")
async def write(request: web.Request) -> web.Response:
    form = await exchange.read_json(request, _Write)
    point = exchange.find_point(request, form.point)
    value = parse(form.value, point.spec.type)
    with _turn(request, point.device) as (timeout, place):
        outcome = await model.write(point, value, request[exchange.CALLER], timeout, place)
    return exchange.answer(outcome_view(outcome) | {"reading": reading(point)})


@routes.post("/api/call")
async def call(request: web.Request) -> web.Response:
    form = await exchange.read_json(request, _Call)
    command = find_command(request, form.command)
    inputs = _inputs(command, form.inputs)
    with _turn(request, command.device) as (timeout, place):
        outcome = await model.execute(command, inputs, request[exchange.CALLER], timeout, place)
    view = outcome_view(outcome)
    # A call can be Good as a whole, as WriteVariables is, while some of its items fail.
    view["failedItems"] = sum(
        code >= BAD
        for codes, argument in zip(outcome.outputs, command.outputs, strict=False)
        if argument.type is DataType.StatusCode and argument.array
        for code in codes
    )
    return exchange.answer(view | {"outputs": list(map(_named, view["outputs"], command.outputs))})


@routes.post("/api/acknowledge")
async def acknowledge(request: web.Request) -> web.Response:
    form = await exchange.read_json(request, _Acknowledge)
    bridge = request.app[exchange.PARTS].plant.bridge
    device = bridge if form.device == bridge.name else exchange.find_device(request, form.device)
    alarm = device.alarms.get(form.key)
    # No one acknowledges what they have not seen, such as an alarm that went and came again.
    if alarm is None or alarm.event.id.hex() != form.event:
        raise exchange.Refusal(409, "the alarm has changed meanwhile; look at it again")
    outcome = await model.execute(alarm.acknowledge, (form.comment,), request[exchange.CALLER])
    return exchange.answer(outcome_view(outcome))
