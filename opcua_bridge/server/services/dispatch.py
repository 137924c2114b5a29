"""The services of an activated session, each from its parameters to its response."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import dataclass
from functools import partial
from typing import Any

from asyncua import ua

from opcua_bridge.config.limits import Limits
from opcua_bridge.model import Plant
from opcua_bridge.server.address_space.space import AddressSpace
from opcua_bridge.server.services import read as attributes
from opcua_bridge.server.services.browse import Browser
from opcua_bridge.server.services.polling import Polling
from opcua_bridge.server.services.refusals import Refusals
from opcua_bridge.server.services.subscriptions.publisher import Publisher
from opcua_bridge.server.services.subscriptions.registry import Subscriptions
from opcua_bridge.server.services.subscriptions.subscription import Subscription
from opcua_bridge.server.services.write_and_call import Commands, Result, Step
from opcua_bridge.server.transport.decoding import Metered, decode_parameters
from opcua_bridge.server.transport.encoding import (
    EMPTY,
    Refusal,
    Status,
    array,
    encode,
    encode_node_id,
    encode_text,
    uint32,
    uint32_array,
)
from opcua_bridge.server.transport.request import Request, paced
from opcua_bridge.server.transport.sessions import Session

log = logging.getLogger(__name__)

HistoryReader = Callable[[Session, ua.HistoryReadParameters], Awaitable[list[ua.HistoryReadResult]]]

_OPERATION_TEXT = 0x40 | 0x80
"""In ReturnDiagnostics: an operation's LocalizedText or AdditionalInfo."""
_HAS_ADDITIONAL_INFO = b"\x10"


@dataclass
class Shared:
    """What all sessions work on."""

    plant: Plant
    space: AddressSpace
    limits: Limits
    subscriptions: Subscriptions
    history_reader: HistoryReader | None = None
    shutting_down: bool = False

    def __post_init__(self) -> None:
        self.refusals = Refusals(self.plant)
        self.polling = Polling(self.space, self.limits.operations)


class Services:
    """One session's. A service answers its request, now or later, or raises its fault."""

    def __init__(self, shared: Shared, session: Session) -> None:
        self._shared = shared
        self._session = session
        self._subscriptions = shared.subscriptions
        self._monitoring = shared.subscriptions.monitoring
        self._browser = Browser(shared.space, shared.limits)
        self._commands = Commands(shared.plant, shared.space, shared.refusals, session)
        self._publisher = Publisher(session)
        self._running: dict[asyncio.Task[None], tuple[Request, int]] = {}

    def enter_channel(self) -> None:
        for subscription in self._publisher.subscriptions.values():
            subscription.touch()
            subscription.hold_for_recovery()

    def leave_channel(self) -> None:
        """No answer can reach the client, so nothing more is sent to a device for it."""
        self._publisher.refuse_requests(Status.BadSecureChannelClosed)
        for task in self._running:
            task.cancel()

    def is_waited_for(self) -> bool:
        return bool(self._publisher.requests or self._running)

    def close(self, delete_subscriptions: bool) -> None:
        self._subscriptions.end_session(self._publisher, delete_subscriptions)
        self.leave_channel()

    async def read(self, request: Request, asked: ua.ReadParameters) -> None:
        _check_timestamps(asked.TimestampsToReturn)
        if not asked.MaxAge >= 0:
            raise Refusal(Status.BadMaxAgeInvalid)
        read = partial(attributes.read, self._shared.space, self._session.caller)
        await request.answer_each(asked.NodesToRead, read)

    async def browse(self, request: Request, asked: ua.BrowseParameters) -> None:
        if not asked.View.ViewId.is_null():
            raise Refusal(Status.BadViewIdUnknown)
        self._browser.begin_request()
        browse = partial(self._browser.browse, per_node=asked.RequestedMaxReferencesPerNode)
        await request.answer_each(asked.NodesToBrowse, browse)

    async def browse_next(self, request: Request, asked: ua.BrowseNextParameters) -> None:
        self._browser.begin_request()
        go_on = partial(self._browser.browse_next, release=asked.ReleaseContinuationPoints)
        await request.answer_each(asked.ContinuationPoints, go_on)

    async def translate(
        self, request: Request, asked: ua.TranslateBrowsePathsToNodeIdsParameters
    ) -> None:
        await request.answer_each(asked.BrowsePaths, self._browser.translate)

    async def register_nodes(self, request: Request, asked: ua.RegisterNodesParameters) -> None:
        """A NodeId is as quick as an alias would be."""
        request.answer(array([encode_node_id(id_) for id_ in _some(asked.NodesToRegister)]))

    async def unregister_nodes(self, request: Request, asked: ua.UnregisterNodesParameters) -> None:
        _some(asked.NodesToUnregister)
        request.answer(b"")

    async def write(self, request: Request, asked: ua.WriteParameters) -> None:
        self._command(request, asked.NodesToWrite, self._commands.write_step, _write_result)

    async def call(self, request: Request, asked: ua.CallParameters) -> None:
        self._command(request, asked.MethodsToCall, self._commands.call_step, _call_result)

    def _command(
        self,
        request: Request,
        operations: list[Any],
        step: Callable[[Request, Any], Step],
        encoded: Callable[[Result], bytes],
    ) -> None:
        async def run() -> None:
            results = await self._commands.run(steps, request.channel.response_limit)
            _answer_commands(request, results, encoded)

        if self._shared.shutting_down:
            raise Refusal(Status.BadShutdown)
        task = self._start(request, operations, run)
        steps = [step(request, each) for each in operations]
        task.add_done_callback(lambda _: self._commands.finish(steps))

    async def serve(self, service: str, request: Request, body: Metered) -> None:
        if service not in SERVICES:
            raise Refusal(Status.BadServiceUnsupported)
        if service == "Read":
            self._shared.plant.age_readings()
            if await self._shared.polling.answer(request, self._session.caller, bytes(body)):
                return
        handler, limit = SERVICES[service]
        try:
            parameters = getattr(ua, f"{service}Parameters")
            asked = await decode_parameters(parameters, body, getattr(self._shared.limits, limit))
            if self._session.channel is not request.channel:
                raise Refusal(Status.BadSessionClosed)
            self._shared.plant.age_readings()
            await handler(self, request, asked)
        except Refusal as refusal:
            if service in ("Write", "Call") and refusal.code != Status.BadNothingToDo:
                refusals, cause = self._shared.refusals, "the whole request was refused"
                refusals.record_soon(
                    refusals.entry(self._session.caller, service.lower(), refusal.code, cause)
                )
            raise

    async def history_read(self, request: Request, asked: ua.HistoryReadParameters) -> None:
        reader = self._shared.history_reader
        if reader is None:
            unsupported = uint32(Status.BadHistoryOperationUnsupported) + EMPTY + b"\0\0\0"
            await request.answer_each(asked.NodesToRead, lambda _: unsupported)
            return

        async def read() -> None:
            await request.answer_each(await reader(self._session, asked), encode)

        self._start(request, asked.NodesToRead, read)

    async def cancel(self, request: Request, asked: ua.CancelParameters) -> None:
        cancelled = [
            task.cancel()
            for task, (other, _) in self._running.items()
            if other.header.RequestHandle == asked.RequestHandle
        ]
        request.answer(uint32(sum(cancelled)))

    def _start(
        self, request: Request, operations: list[Any], work: Callable[[], Coroutine[Any, Any, None]]
    ) -> asyncio.Task[None]:
        """Run beside the connection, which goes on to its next request."""
        limits = self._shared.limits
        running = [*self._running.values(), (request, len(_some(operations)))]
        if (
            sum(count for _, count in running) > limits.commands
            or sum(each.size for each, _ in running) > 2 * limits.message_bytes
        ):
            raise Refusal(Status.BadTooManyOperations)
        task = asyncio.create_task(work())
        self._running[task] = running[-1]
        task.add_done_callback(self._finish)
        return task

    def _finish(self, task: asyncio.Task[None]) -> None:
        request, _ = self._running.pop(task)
        if task.cancelled():
            request.fault(Status.BadRequestCancelledByClient)
        elif isinstance(error := task.exception(), Refusal):
            request.fault(error.code)
        elif error:
            log.error("a request of %s failed", self._session.caller.name, exc_info=error)
            request.fault(Status.BadInternalError)

    async def create_subscription(
        self, request: Request, asked: ua.CreateSubscriptionParameters
    ) -> None:
        request.answer(self._subscriptions.create(self._publisher, asked))

    async def modify_subscription(
        self, request: Request, asked: ua.ModifySubscriptionParameters
    ) -> None:
        request.answer(self._subscriptions.modify(self._publisher, asked))

    async def set_publishing_mode(
        self, request: Request, asked: ua.SetPublishingModeParameters
    ) -> None:
        def set_mode(subscription: Subscription) -> None:
            subscription.enabled = asked.PublishingEnabled
            subscription.counts["EnableCount" if subscription.enabled else "DisableCount"] += 1

        await self._each_subscription(request, asked.SubscriptionIds, set_mode)

    async def delete_subscriptions(
        self, request: Request, asked: ua.DeleteSubscriptionsParameters
    ) -> None:
        await self._each_subscription(request, asked.SubscriptionIds, self._subscriptions.delete)

    async def _each_subscription(
        self, request: Request, ids: list[int], act: Callable[[Subscription], None]
    ) -> None:
        def perform(id_: int) -> bytes:
            if id_ not in self._publisher.subscriptions:
                return uint32(Status.BadSubscriptionIdInvalid)
            act(self._publisher.subscription(id_))
            return uint32(Status.Good)

        await request.answer_each(ids, perform)

    async def transfer_subscriptions(
        self, request: Request, asked: ua.TransferSubscriptionsParameters
    ) -> None:
        await request.answer_each(
            asked.SubscriptionIds,
            lambda id_: self._subscriptions.transfer(self._publisher, id_, asked.SendInitialValues),
        )

    async def publish(self, request: Request, asked: ua.PublishParameters) -> None:
        self._publisher.publish(request, asked.SubscriptionAcknowledgements)

    async def republish(self, request: Request, asked: ua.RepublishParameters) -> None:
        subscription = self._publisher.subscription(asked.SubscriptionId)
        request.answer(subscription.republish(asked.RetransmitSequenceNumber))

    async def create_monitored_items(
        self, request: Request, asked: ua.CreateMonitoredItemsParameters
    ) -> None:
        _check_timestamps(asked.TimestampsToReturn)
        subscription = self._publisher.subscription(asked.SubscriptionId)
        create = partial(self._subscriptions.create_item, subscription)
        await request.answer_each(asked.ItemsToCreate, create)

    async def modify_monitored_items(
        self, request: Request, asked: ua.ModifyMonitoredItemsParameters
    ) -> None:
        _check_timestamps(asked.TimestampsToReturn)
        subscription = self._publisher.subscription(asked.SubscriptionId)
        modify = partial(self._monitoring.modify, subscription)
        await request.answer_each(asked.ItemsToModify, modify)

    async def set_monitoring_mode(
        self, request: Request, asked: ua.SetMonitoringModeParameters
    ) -> None:
        subscription = self._publisher.subscription(asked.SubscriptionId)
        await request.answer_each(
            asked.MonitoredItemIds,
            lambda id_: uint32(self._monitoring.set_mode(subscription, id_, asked.MonitoringMode)),
        )

    async def delete_monitored_items(
        self, request: Request, asked: ua.DeleteMonitoredItemsParameters
    ) -> None:
        subscription = self._publisher.subscription(asked.SubscriptionId)
        await request.answer_each(
            asked.MonitoredItemIds, lambda id_: uint32(self._monitoring.delete(subscription, id_))
        )

    async def set_triggering(self, request: Request, asked: ua.SetTriggeringParameters) -> None:
        subscription = self._publisher.subscription(asked.SubscriptionId)
        adding, removing = asked.LinksToAdd or [], asked.LinksToRemove or []
        _some(adding + removing)
        trigger = subscription.items.get(asked.TriggeringItemId)
        if trigger is None:
            raise Refusal(Status.BadMonitoredItemIdInvalid)
        link = partial(self._monitoring.link, subscription, trigger)
        removed = [link(id_, linked=False) async for id_ in paced(removing)]
        added = [link(id_, linked=True) async for id_ in paced(adding)]
        request.answer(uint32_array(added) + EMPTY + uint32_array(removed) + EMPTY)


# By the standard's name for each: its handler, and the limit on its operations.
SERVICES: dict[str, tuple[Callable[[Services, Request, Any], Awaitable[None]], str]] = {
    "Read": (Services.read, "operations"),
    "Write": (Services.write, "commands"),
    "Call": (Services.call, "commands"),
    "Cancel": (Services.cancel, "operations"),
    "HistoryRead": (Services.history_read, "history_nodes"),
    "Browse": (Services.browse, "operations"),
    "BrowseNext": (Services.browse_next, "operations"),
    "TranslateBrowsePathsToNodeIds": (Services.translate, "operations"),
    "RegisterNodes": (Services.register_nodes, "operations"),
    "UnregisterNodes": (Services.unregister_nodes, "operations"),
    "CreateSubscription": (Services.create_subscription, "operations"),
    "ModifySubscription": (Services.modify_subscription, "operations"),
    "SetPublishingMode": (Services.set_publishing_mode, "operations"),
    "DeleteSubscriptions": (Services.delete_subscriptions, "operations"),
    "TransferSubscriptions": (Services.transfer_subscriptions, "operations"),
    "Publish": (Services.publish, "operations"),
    "Republish": (Services.republish, "operations"),
    "CreateMonitoredItems": (Services.create_monitored_items, "operations"),
    "ModifyMonitoredItems": (Services.modify_monitored_items, "operations"),
    "SetMonitoringMode": (Services.set_monitoring_mode, "operations"),
    "SetTriggering": (Services.set_triggering, "operations"),
    "DeleteMonitoredItems": (Services.delete_monitored_items, "operations"),
}


def _some(operations: list[Any]) -> list[Any]:
    if not operations:
        raise Refusal(Status.BadNothingToDo)
    return operations


def _check_timestamps(asked: ua.TimestampsToReturn) -> None:
    """A value always carries both, whichever are asked for."""
    if asked == ua.TimestampsToReturn.Invalid:
        raise Refusal(Status.BadTimestampsToReturnInvalid)


def _write_result(result: Result) -> bytes:
    return uint32(result.status)


def _call_result(result: Result) -> bytes:
    return (
        uint32(result.status) + uint32_array(result.input_results) + EMPTY + array(result.outputs)
    )


def _answer_commands(
    request: Request, results: list[Result], encoded: Callable[[Result], bytes]
) -> None:
    """A client that asks for diagnostics reads why a command failed."""
    messages = [result.message for result in results]
    if not any(messages) or not request.header.ReturnDiagnostics & _OPERATION_TEXT:
        messages = []
    diagnostics = [_HAS_ADDITIONAL_INFO + encode_text(text) for text in messages]
    request.answer(array([encoded(result) for result in results]) + array(diagnostics))
