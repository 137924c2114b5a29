"""The Server object: status, capabilities, namespaces and methods (OPC 10000-5 6.3)."""

import math
import time
from dataclasses import fields, replace
from typing import Any

from asyncua import ua

from opcua_bridge import __version__
from opcua_bridge.model import Outcome, Quality
from opcua_bridge.server.address_space.metadata import add_metadata
from opcua_bridge.server.address_space.nodes import (
    SERVER,
    Invocation,
    StaticNodes,
    VariableNode,
    standard,
)
from opcua_bridge.server.address_space.sources import Sampled
from opcua_bridge.server.address_space.space import AddressSpace
from opcua_bridge.server.services.dispatch import Shared
from opcua_bridge.server.services.event_filter import OPERAND_LIMIT, SELECT_LIMIT
from opcua_bridge.server.services.subscriptions.registry import resend
from opcua_bridge.server.services.subscriptions.subscription import Subscription
from opcua_bridge.server.transport.encoding import Refusal, Status, utc, variant, wire
from opcua_bridge.server.transport.endpoints import PRODUCT_NAME, PRODUCT_URI

_Ids = ua.ObjectIds
_PROFILES = "http://opcfoundation.org/UA-Profile/Server"


def describe_server(shared: Shared) -> None:
    space = shared.space
    _set(space, "Server", _status(space))
    _set(space, "Server_ServerCapabilities", _capabilities(shared))
    _set(space, "Server_ServerCapabilities_OperationLimits", _operation_limits(shared))
    # The standard's optional nodes that this server has no use for are left out.
    space.set_value(_Ids.OPCUANamespaceMetadata_IsNamespaceSubset, True)
    space.set_value(_Ids.OPCUANamespaceMetadata_StaticStringNodeIdPattern, "")
    local = StaticNodes()
    add_metadata(local, 1, space.namespaces[1], __version__)
    space.add_provider(local)
    # Until history is served, and says otherwise.
    for node in space.children(standard(_Ids.HistoryServerCapabilities)):
        if isinstance(node, VariableNode):
            number: Any = node.id.Identifier
            space.set_value(number, 0 if node.variant_type is ua.VariantType.UInt32 else False)
    _bind_methods(shared)


def describe_shutdown(space: AddressSpace, end: float, reason: str) -> None:
    """`end` is the `time.monotonic()` at which the connections will be closed."""
    node = space.node(standard(_Ids.Server_ServerStatus))
    assert isinstance(node, VariableNode)
    state, text = ua.ServerState.Shutdown, ua.LocalizedText(reason)

    def left() -> int:
        return max(0, math.ceil(end - time.monotonic()))

    def status() -> Any:
        running = node.source.value
        return replace(running, State=state, SecondsTillShutdown=left(), ShutdownReason=text)

    values = {
        "ServiceLevel": 0,
        "ServerStatus": Sampled(status),
        "ServerStatus_State": state.value,
        "ServerStatus_SecondsTillShutdown": Sampled(left),
        "ServerStatus_ShutdownReason": text,
    }
    _set(space, "Server", values)


def _set(space: AddressSpace, parent: str, values: dict[str, Any]) -> None:
    for name, value in values.items():
        space.set_value(getattr(_Ids, f"{parent}_{name}"), value)


def _status(space: AddressSpace) -> dict[str, Any]:
    started, running, no_reason = utc(time.time()), ua.ServerState.Running, ua.LocalizedText()
    # A package has no build date: the earliest DateTime stands for none (OPC 10000-6 5.2.2.5).
    never = wire.win_epoch_to_datetime(0)
    build = wire.BuildInfo(PRODUCT_URI, PRODUCT_NAME, PRODUCT_NAME, __version__, __version__, never)
    return {
        "NamespaceArray": Sampled(lambda: space.namespaces),
        "ServerArray": [space.namespaces[1]],
        "ServiceLevel": 255,
        "Auditing": True,
        "ServerRedundancy_RedundancySupport": ua.RedundancySupport.None_.value,
        "ServerStatus": Sampled(
            lambda: wire.ServerStatusDataType(
                started, utc(time.time()), running, build, 0, no_reason
            )
        ),
        "ServerStatus_StartTime": started,
        "ServerStatus_CurrentTime": Sampled(lambda: utc(time.time()), period=0.1),
        "ServerStatus_State": running.value,
        "ServerStatus_SecondsTillShutdown": 0,
        "ServerStatus_ShutdownReason": no_reason,
        "ServerStatus_BuildInfo": build,
        **{f"ServerStatus_BuildInfo_{f.name}": getattr(build, f.name) for f in fields(build)},
    }


def _capabilities(shared: Shared) -> dict[str, Any]:
    limits = shared.limits
    facets = ("EmbeddedDataChangeSubscription", "Methods", "StandardEventSubscription")
    return {
        "ServerProfileArray": [f"{_PROFILES}/{facet}" for facet in facets],
        "LocaleIdArray": ["en"],
        "SoftwareCertificates": [],
        "ConformanceUnits": [],
        "MinSupportedSampleRate": 0.0,
        "MaxBrowseContinuationPoints": limits.browse_continuation_points,
        "MaxQueryContinuationPoints": 0,
        "MaxHistoryContinuationPoints": limits.history_continuation_points,
        # The size of a message is what bounds these.
        "MaxArrayLength": limits.message_bytes,
        "MaxStringLength": limits.message_bytes,
        "MaxByteStringLength": limits.message_bytes,
        "MaxSessions": limits.sessions,
        "MaxSubscriptions": limits.subscriptions,
        "MaxSubscriptionsPerSession": limits.subscriptions_per_session,
        "MaxMonitoredItems": limits.monitored_items,
        "MaxMonitoredItemsPerSubscription": limits.monitored_items,
        "MaxMonitoredItemsQueueSize": limits.queue_size,
        "MaxSelectClauseParameters": SELECT_LIMIT,
        "MaxWhereClauseParameters": OPERAND_LIMIT,
    }


def _operation_limits(shared: Shared) -> dict[str, Any]:
    limits = shared.limits
    return {
        "MaxNodesPerRead": limits.operations,
        "MaxNodesPerBrowse": limits.operations,
        "MaxNodesPerRegisterNodes": limits.operations,
        "MaxNodesPerTranslateBrowsePathsToNodeIds": limits.operations,
        "MaxMonitoredItemsPerCall": limits.operations,
        "MaxNodesPerWrite": limits.commands,
        "MaxNodesPerMethodCall": limits.commands,
        "MaxNodesPerHistoryReadData": limits.history_nodes,
        "MaxNodesPerHistoryReadEvents": limits.history_nodes,
        # Those services are refused, but some clients do not go on without a number.
        "MaxNodesPerHistoryUpdateData": 1,
        "MaxNodesPerHistoryUpdateEvents": 1,
        "MaxNodesPerNodeManagement": 1,
    }


def _bind_methods(shared: Shared) -> None:
    def named(call: Invocation, inputs: list[Any]) -> Subscription:
        if call.object_id != SERVER:
            raise Refusal(Status.BadMethodInvalid)
        if len(inputs) != 1:
            raise Refusal(Status.BadTooManyArguments if inputs else Status.BadArgumentsMissing)
        return shared.subscriptions.owned(call.session, inputs[0])

    async def get_monitored_items(call: Invocation, inputs: list[Any]) -> Outcome:
        items = named(call, inputs).items
        handles = [int.from_bytes(item.handle, "little") for item in items.values()]
        outputs = (variant(each, ua.VariantType.UInt32) for each in (list(items), handles))
        return Outcome(Quality.Good, outputs=tuple(outputs))

    async def resend_data(call: Invocation, inputs: list[Any]) -> Outcome:
        resend(named(call, inputs))
        return Outcome(Quality.Good)

    shared.space.bind_method(_Ids.Server_GetMonitoredItems, get_monitored_items)
    shared.space.bind_method(_Ids.Server_ResendData, resend_data)
