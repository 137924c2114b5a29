"""Write and Call (OPC 10000-4 5.11.4, 5.12.2): finding the handler, and keeping the order."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from asyncua import ua

from opcua_bridge.model import AuditEntry, CommandError, Outcome, Plant
from opcua_bridge.model.command_tags import FOLDER as COMMAND_TAGS
from opcua_bridge.model.execute import DEFAULT_TIMEOUT, STOP_WAIT
from opcua_bridge.server.address_space.nodes import Invocation, MethodNode, VariableNode, device_of
from opcua_bridge.server.address_space.space import AddressSpace
from opcua_bridge.server.services.read import attribute
from opcua_bridge.server.services.refusals import Refusals
from opcua_bridge.server.transport.encoding import Refusal, Status, encode_variant
from opcua_bridge.server.transport.request import Request
from opcua_bridge.server.transport.sessions import Session

log = logging.getLogger(__name__)

LONGEST_WAIT = 600.0
_RESULT_BYTES = 128
"""Kept free in a response for each result, beside its outputs."""


class Result(NamedTuple):
    status: int
    message: str = ""
    outputs: Sequence[bytes] = ()
    """Encoded Variants."""
    input_results: Sequence[int] = ()


def _deadline(request: Request) -> float:
    """When a request must be answered, so that the answer still reaches its client."""
    wait: float = min(request.header.TimeoutHint / 1000 or DEFAULT_TIMEOUT, LONGEST_WAIT)
    return request.sent + wait - min(0.5, 0.06 + wait / 20)


@dataclass(slots=True)
class Step:
    """One write or call of a request."""

    action: str
    call: Invocation
    target: ua.NodeId
    inputs: list[Any]
    asked: Any
    begun: bool = False

    def leave_place(self) -> None:
        if self.call.place:
            self.call.place.leave()


class Commands:
    """One session's writes and calls. Devices are served side by side, and each in order."""

    def __init__(
        self, plant: Plant, space: AddressSpace, refusals: Refusals, session: Session
    ) -> None:
        self._plant = plant
        self._space = space
        self._refusals = refusals
        self._session = session
        self._writing: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    def write_step(self, request: Request, asked: ua.WriteValue) -> Step:
        call = self._invocation(request, asked.NodeId)
        return Step("write", call, asked.NodeId, [_plain(asked.Value.Value)], asked)

    def call_step(self, request: Request, asked: ua.CallMethodRequest) -> Step:
        inputs = [_plain(given) for given in asked.InputArguments or ()]
        return Step(
            "call", self._invocation(request, asked.ObjectId), asked.MethodId, inputs, asked
        )

    def _invocation(self, request: Request, object_id: ua.NodeId) -> Invocation:
        caller, device = self._session.caller, self._plant.devices.get(device_of(object_id))
        place = device.order.take_place(caller.origin, request.sent) if device else None
        return Invocation(self._session, caller, object_id, _deadline(request), place)

    async def run(self, steps: list[Step], room: int) -> list[Result]:
        """Those of one request. A call waits for no other request: it may stop the machine."""
        calling: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        room -= _RESULT_BYTES * len(steps)

        async def in_turn(step: Step) -> Result:
            nonlocal room
            turns = self._writing if step.action == "write" else calling
            turn = turns.setdefault(_queue_of(step.call.object_id), asyncio.Lock())
            async with AsyncExitStack() as stack:
                # With no time left the command path sends nothing, and audits that.
                with suppress(TimeoutError):
                    async with asyncio.timeout(self._seconds_to_wait(step)):
                        await stack.enter_async_context(turn)
                step.begun = True
                result = await self._perform(step)
                step.leave_place()
            # Dropped as they come, so that memory is bounded and the other results still arrive.
            size = sum(map(len, result.outputs))
            if size > max(room, 0):
                return Result(Status.BadResponseTooLarge, "it ran, but its outputs do not fit")
            room -= size
            return result

        return await asyncio.gather(*map(in_turn, steps))

    def _seconds_to_wait(self, step: Step) -> float:
        """A production stop waits only briefly for the calls before it in its request."""
        remaining = step.call.remaining()
        if step.action == "call":
            with suppress(Refusal):
                if self._method(step.call.object_id, step.target).is_stop(step.inputs):
                    return min(STOP_WAIT, remaining / 2)
        return remaining

    def finish(self, steps: list[Step]) -> None:
        """For a request that has ended. What began has its record already."""
        cause = "the request was cancelled, or its session or connection ended; nothing was sent"
        for step in steps:
            step.leave_place()
            if not step.begun:
                result = Result(Status.BadRequestCancelledByClient, cause)
                self._refusals.record_soon(self._entry(step, result))

    async def _perform(self, step: Step) -> Result:
        """A handler that returns has done its own auditing; what one raises is audited here."""
        try:
            outcome = await (self._write(step) if step.action == "write" else self._call(step))
            outputs = [encode_variant(output) for output in outcome.outputs]
        except CommandError as error:
            result = Result(error.quality, str(error))
        except Refusal as refusal:
            result = Result(refusal.code)
        except Exception:
            log.exception("%s failed", step.target.to_string())
            result = Result(Status.BadInternalError, "a fault in the bridge; see its log")
        else:
            return Result(outcome.quality, outcome.message, outputs, outcome.input_results)
        entry = self._entry(step, result)
        if entry.device and _is_command_tag(step.target):
            await self._refusals.record_briefly(entry)  # the next tag may be a stop
        else:
            await self._refusals.record(entry)
        return result

    def _entry(self, step: Step, result: Result) -> AuditEntry:
        return self._refusals.entry(
            step.call.caller, step.action, result.status, result.message, step.target, step.inputs
        )

    async def _write(self, step: Step) -> Outcome:
        asked, node = step.asked, self._space.node(step.target)
        if node is None:
            raise Refusal(Status.BadNodeIdUnknown)
        if asked.AttributeId != ua.AttributeIds.Value or not isinstance(node, VariableNode):
            attribute(self._space, node, asked.AttributeId, step.call.caller.role)
            raise Refusal(Status.BadNotWritable)
        if node.write is None:
            raise Refusal(Status.BadNotWritable)
        # Timestamps are ignored and not refused: common clients send them unasked.
        if asked.IndexRange or (asked.Value.StatusCode and asked.Value.StatusCode.value):
            if node.on_unsupported_write:
                node.on_unsupported_write(step.call.caller)
            raise Refusal(Status.BadWriteNotSupported)
        return await node.write(step.call, step.inputs[0])

    async def _call(self, step: Step) -> Outcome:
        method = self._method(step.call.object_id, step.target)
        if method.run is None:
            raise Refusal(Status.BadNotExecutable)
        return await method.run(step.call, step.inputs)

    def _method(self, object_id: ua.NodeId, method_id: ua.NodeId) -> MethodNode:
        space = self._space
        method = space.node(method_id)
        if isinstance(method, MethodNode) and method_id in space.bound_methods:
            return method
        owner = space.node(object_id)
        if owner is None:
            raise Refusal(Status.BadNodeIdUnknown)
        if isinstance(method, MethodNode):
            if method.parent == object_id:
                return method
            # The method of the object's type stands for the object's own of that name.
            declared = owner.type_definition is not None and method.parent in space.lineage(
                owner.type_definition
            )
            for own in space.children(object_id):
                same = own.id == method_id or (declared and own.name == method.name)
                if same and isinstance(own, MethodNode):
                    return own
        raise Refusal(Status.BadMethodInvalid)


def _queue_of(id_: ua.NodeId) -> str:
    """Like a call, a command tag does not wait for the end of a write: it may stop the machine."""
    return f"{device_of(id_)}.{COMMAND_TAGS}" if _is_command_tag(id_) else device_of(id_)


def _is_command_tag(id_: ua.NodeId) -> bool:
    return str(id_.Identifier).startswith(f"{device_of(id_)}.{COMMAND_TAGS}.")


def _plain(given: ua.Variant | None) -> Any:
    if given is None:
        return None
    # A null array is still an array, which no scalar takes.
    return [] if given.is_array and given.Value is None else given.Value
