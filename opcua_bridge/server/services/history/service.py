"""The HistoryRead service: what a node offers, and the sessions' continuation points."""

import logging
import os
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

from asyncua import ua

from opcua_bridge.model import Event, EventKind, LogOnce, Plant, Point
from opcua_bridge.model.event import CONSOLE_KINDS
from opcua_bridge.server.address_space import nodes
from opcua_bridge.server.address_space.events import UaEvent, from_model
from opcua_bridge.server.address_space.sources import Derived
from opcua_bridge.server.address_space.space import PLANT, plant_id
from opcua_bridge.server.application import OpcUaServer
from opcua_bridge.server.models.alarms import condition_event
from opcua_bridge.server.services.event_filter import Selector
from opcua_bridge.server.services.history.aggregates import AggregateCursor
from opcua_bridge.server.services.history.computed import ComputedHistory
from opcua_bridge.server.services.history.configuration import history_configuration
from opcua_bridge.server.services.history.events import EventCursor
from opcua_bridge.server.services.history.paging import Cursor, Domain, Room
from opcua_bridge.server.services.history.values import AtTimeCursor, RawCursor, Series
from opcua_bridge.server.transport.encoding import IndexRange, Refusal, Status, wire
from opcua_bridge.server.transport.sessions import Session
from opcua_bridge.store.history import History

log = logging.getLogger(__name__)

VALUES_A_RESPONSE = 5000
EVENTS_A_RESPONSE = 1000
"""Both are shared among a request's nodes."""

_Ids = ua.ObjectIds
_Stamps = ua.TimestampsToReturn
_CAPABILITIES = {
    "AccessHistoryDataCapability": True,
    "AccessHistoryEventsCapability": True,
    "MaxReturnDataValues": VALUES_A_RESPONSE,
    "MaxReturnEventValues": EVENTS_A_RESPONSE,
    "ServerTimestampSupported": True,
}


class HistoryReader:
    def __init__(self, server: OpcUaServer, plant: Plant, history: History) -> None:
        self._server = server
        self._plant = plant
        self._history = history
        self._cursors: dict[Session, dict[bytes, tuple[ua.NodeId, Cursor]]] = {}
        self._log_once = LogOnce(log)

    async def __call__(
        self, session: Session, request: ua.HistoryReadParameters
    ) -> list[ua.HistoryReadResult]:
        if session not in self._cursors:
            self._cursors[session] = {}
            session.on_close(partial(self._forget, session))
        cursors, count = self._cursors[session], max(1, len(request.NodesToRead))
        room = Room(
            max(1, VALUES_A_RESPONSE // count),
            max(1, EVENTS_A_RESPONSE // count),
            self._server.limits.message_bytes // 4 // count,
        )
        results: list[ua.HistoryReadResult] = []
        for index, asked in enumerate(request.NodesToRead):
            try:
                cursor = _take(cursors, asked) if asked.ContinuationPoint else None
                if request.ReleaseContinuationPoints:
                    raise Refusal(Status.Good)
                cursor = cursor or self._open(request, index)
                page = await cursor.next_page(room)
                token = self._keep(cursors, asked.NodeId, cursor, results) if page.more else None
            except Refusal as refusal:
                results.append(wire.HistoryReadResult(wire.StatusCode(refusal.code)))
            except OSError as error:
                self._log_once(logging.ERROR, f"cannot read history: {error}")
                results.append(wire.HistoryReadResult(wire.StatusCode(Status.BadDataUnavailable)))
            else:
                status = Status.Good if page.items or page.more else Status.GoodNoData
                results.append(wire.HistoryReadResult(wire.StatusCode(status), token, page.body()))
        return results

    def _forget(self, session: Session) -> None:
        del self._cursors[session]

    def _keep(
        self,
        cursors: dict[bytes, tuple[ua.NodeId, Cursor]],
        id_: ua.NodeId,
        cursor: Cursor,
        so_far: list[ua.HistoryReadResult],
    ) -> bytes:
        """OPC 10000-4 7.9: a new request takes the room of the oldest one before it."""
        if len(cursors) >= self._server.limits.history_continuation_points:
            oldest = next(iter(cursors))
            if any(result.ContinuationPoint == oldest for result in so_far):
                raise Refusal(Status.BadNoContinuationPoints)
            del cursors[oldest]
        token = os.urandom(16)
        cursors[token] = id_, cursor
        return token

    def _open(self, request: Any, index: int) -> Cursor:
        asked, details = request.NodesToRead[index], request.HistoryReadDetails
        node = self._server.space.node(asked.NodeId)
        if node is None:
            raise Refusal(Status.BadNodeIdUnknown)
        if isinstance(details, ua.ReadEventDetails):
            return self._events(node, details)
        now = round(time.time() * 1e6)
        series = self._series(node, asked, request.TimestampsToReturn)
        if isinstance(details, ua.ReadRawModifiedDetails):
            return RawCursor(series, details)
        if isinstance(details, ua.ReadAtTimeDetails):
            return AtTimeCursor(series, details, now)
        if isinstance(details, ua.ReadProcessedDetails):
            if len(details.AggregateType or ()) != len(request.NodesToRead):
                raise Refusal(Status.BadAggregateListMismatch)
            aggregate = details.AggregateType[index]
            return AggregateCursor(series, details, aggregate, now)
        raise Refusal(Status.BadHistoryOperationUnsupported)

    def _series(
        self, node: nodes.Node, asked: ua.HistoryReadValueId, timestamps: ua.TimestampsToReturn
    ) -> Series:
        if not (isinstance(node, nodes.VariableNode) and node.historized) or not isinstance(
            node.source, Point | Derived
        ):
            raise Refusal(Status.BadHistoryOperationUnsupported)
        if timestamps not in (_Stamps.Source, _Stamps.Server, _Stamps.Both):
            raise Refusal(Status.BadTimestampsToReturnInvalid)
        if asked.DataEncoding.Name:
            raise Refusal(Status.BadDataEncodingInvalid)
        part = IndexRange.parse(asked.IndexRange)
        if isinstance(node.source, Derived):
            computed = ComputedHistory(self._history, node.source)
            return Series(computed, "", node.variant_type, part, timestamps)
        return Series(self._history, node.source.id, node.variant_type, part, timestamps)

    def _events(self, node: nodes.Node, details: Any) -> Cursor:
        if not isinstance(node, nodes.ObjectNode) or not node.event_history:
            raise Refusal(Status.BadHistoryOperationUnsupported)
        device = None if node.id in (nodes.SERVER, PLANT) else nodes.device_of(node.id)
        show_view_event = self._server.show_view_event
        is_view = device is not None and node.id != plant_id(device)
        kinds = (
            set(EventKind) - CONSOLE_KINDS if show_view_event and node.id == nodes.SERVER else None
        )
        if is_view:
            kinds = {EventKind.View, EventKind.Alarm}

        def show(event: Event) -> UaEvent | None:
            if not event.device and node.id != nodes.SERVER:
                return None
            if event.kind is EventKind.View and show_view_event:
                shown = show_view_event(event)
            elif event.kind is EventKind.Alarm:
                shown = self._server.decorated(condition_event(event))
            else:
                shown = self._server.decorated(from_model(event, self._server.space.namespaces[1]))
            return None if is_view and node.id not in shown.notifiers else shown

        selector = Selector(self._server.space, details.Filter)
        return EventCursor(self._history, device, kinds, Domain.of(details), selector, show)


def _take(cursors: dict[bytes, tuple[ua.NodeId, Cursor]], asked: ua.HistoryReadValueId) -> Cursor:
    id_, cursor = cursors.pop(asked.ContinuationPoint, (None, None))
    if cursor is None or id_ != asked.NodeId:
        raise Refusal(Status.BadContinuationPointInvalid)
    return cursor


@asynccontextmanager
async def serve_history(server: OpcUaServer, plant: Plant, history: History) -> AsyncIterator[None]:
    for name, value in _CAPABILITIES.items():
        server.space.set_value(getattr(_Ids, f"HistoryServerCapabilities_{name}"), value)
    offered = history_configuration(server.space)
    server.space.add_provider(offered)
    server.history_reader = HistoryReader(server, plant, history)
    try:
        yield
    finally:
        server.history_reader = None
        server.space.remove_provider(offered)
