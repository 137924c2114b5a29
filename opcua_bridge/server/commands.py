"""Write and Call (OPC 10000-4 5.11.4, 5.12.2): finding the handler, and keeping the order."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AsyncExitStack, suppress
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from asyncua import ua

from opcua_bridge.model import AuditEntry, Caller, CommandError, Plant, record
from opcua_bridge.model.audit import TEXT_LIMIT
from opcua_bridge.model.execute import DEFAULT_TIMEOUT
from opcua_bridge.server.attributes import attribute
from opcua_bridge.server.encoding import Refusal, Status, wire
from opcua_bridge.server.nodes import Invocation, MethodNode, Session, VariableNode, device_of
from opcua_bridge.server.space import PLANT_INDEX, AddressSpace

log = logging.getLogger(__name__)

LONGEST_WAIT = 600.0


class Result(NamedTuple):
    status: int
    message: str = ""
    outputs: Sequence[ua.Variant] = ()
    input_results: Sequence[int] = ()


def deadline(timeout_hint_ms: int) -> float:
    """When a request must be answered, so that the answer still reaches its client."""
    wait = min(timeout_hint_ms / 1000 or DEFAULT_TIMEOUT, LONGEST_WAIT)
    return time.monotonic() + wait - min(0.5, 0.06 + wait / 20)


class Commands:
    """One session's writes and calls. Devices are served side by side, and each in order."""

    def __init__(self, space: AddressSpace, plant: Plant, session: Session) -> None:
        self._space = space
        self._plant = plant
        self._session = session
        self._writing: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def write(self, values: list[Any], end: float) -> list[Result]:
        caller = self._session.caller
        steps = [(Invocation(self._session, caller, each.NodeId, end), each) for each in values]
        return await self._by_device(steps, self._write, self._writing)

    async def call(self, methods: list[Any], end: float) -> list[Result]:
        """A call waits for no other request: it may be what stops the machine."""
        caller = self._session.caller
        steps = [(Invocation(self._session, caller, each.ObjectId, end), each) for each in methods]
        return await self._by_device(steps, self._call, WeakValueDictionary())

    async def _by_device(
        self,
        steps: list[tuple[Invocation, Any]],
        perform: Callable[[Invocation, Any], Awaitable[Result]],
        turns: WeakValueDictionary[str, asyncio.Lock],
    ) -> list[Result]:
        async def in_turn(call: Invocation, asked: Any) -> Result:
            turn = turns.setdefault(device_of(call.object_id), asyncio.Lock())
            async with AsyncExitStack() as stack:
                # With no time left the command path sends nothing, and audits that.
                with suppress(TimeoutError):
                    async with asyncio.timeout(call.remaining()):
                        await stack.enter_async_context(turn)
                return await perform(call, asked)

        return await asyncio.gather(*(in_turn(*step) for step in steps))

    async def _write(self, call: Invocation, asked: Any) -> Result:
        try:
            node = self._space.node(asked.NodeId)
            if node is None:
                raise Refusal(Status.BadNodeIdUnknown)
            if asked.AttributeId != ua.AttributeIds.Value or not isinstance(node, VariableNode):
                attribute(self._space, node, asked.AttributeId, call.caller.role)
                raise Refusal(Status.BadNotWritable)
            if node.write is None:
                raise Refusal(Status.BadNotWritable)
            # Timestamps are ignored and not refused: common clients send them unasked.
            if asked.IndexRange or (asked.Value.StatusCode and asked.Value.StatusCode.value):
                raise Refusal(Status.BadWriteNotSupported)
        except Refusal as refusal:
            return await self._refuse(call.caller, "write", asked.NodeId, refusal.code)
        return await _run(partial(node.write, call, _plain(asked.Value.Value)), node.id)

    async def _call(self, call: Invocation, asked: Any) -> Result:
        try:
            method = self._method(asked.ObjectId, asked.MethodId)
            if method.run is None:
                raise Refusal(Status.BadNotExecutable)
        except Refusal as refusal:
            return await self._refuse(call.caller, "call", asked.MethodId, refusal.code)
        inputs = [_plain(given) for given in asked.InputArguments or ()]
        return await _run(partial(method.run, call, inputs), method.id)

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

    async def _refuse(self, caller: Caller, action: str, id_: ua.NodeId, status: int) -> Result:
        """What reaches no handler is audited here."""
        ours = id_.NamespaceIndex == PLANT_INDEX
        target = str(id_.Identifier) if ours else id_.to_string()
        device = device_of(id_) if device_of(id_) in self._plant.devices else ""
        entry = AuditEntry(
            time.time(),
            caller.name,
            caller.role.name,
            caller.origin,
            device,
            action,
            target.encode(errors="replace").decode()[:TEXT_LIMIT],
            result=wire.StatusCode(status).name,
        )
        await record(self._plant, entry)
        return Result(status)


async def _run(handler: Callable[[], Awaitable[Any]], id_: ua.NodeId) -> Result:
    try:
        outcome = await handler()
    except CommandError as error:
        return Result(error.quality, str(error))
    except Refusal as refusal:
        return Result(refusal.code)
    except Exception:
        log.exception("%s failed", id_.to_string())
        return Result(Status.BadInternalError, "a fault in the bridge; see its log")
    return Result(outcome.quality, outcome.message, outcome.outputs, outcome.input_results)


def _plain(given: ua.Variant | None) -> Any:
    if given is None:
        return None
    # A null array is still an array, which no scalar takes.
    return [] if given.is_array and given.Value is None else given.Value
