"""Auditing the writes and calls that never reach the model's command path, which audits its own."""

import asyncio
import logging
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from asyncua import ua

from opcua_bridge.model import AuditEntry, Caller, Plant, record
from opcua_bridge.model.audit import TEXT_LIMIT
from opcua_bridge.model.execute import STOP_WAIT, show_inputs, show_value
from opcua_bridge.server.address_space.nodes import device_of
from opcua_bridge.server.address_space.space import PLANT_INDEX
from opcua_bridge.server.transport.encoding import wire

log = logging.getLogger(__name__)

BACKLOG = 10_000
"""Records that wait for the disk while no request waits for them."""


class Refusals:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._backlog: deque[AuditEntry] = deque()
        self._dropped = 0
        self._drained = asyncio.Event()

    def entry(
        self,
        caller: Caller,
        action: str,
        status: int,
        message: str,
        id_: ua.NodeId | None = None,
        inputs: Sequence[object] = (),
    ) -> AuditEntry:
        """Without `id_`, it is about a whole request."""
        entry = AuditEntry.now(
            caller,
            "",
            action,
            "",
            new=show_inputs(inputs),
            result=wire.StatusCode(status).name,
            message=message[:TEXT_LIMIT],
        )
        if id_ is None:
            return entry
        target = str(id_.Identifier) if id_.NamespaceIndex == PLANT_INDEX else id_.to_string()
        point = self._plant.point(target)
        return replace(
            entry,
            role=caller.role_on(device_of(id_)).name,
            device=device_of(id_) if device_of(id_) in self._plant.devices else "",
            target=target.encode(errors="replace").decode()[:TEXT_LIMIT],
            old="" if point is None or point.value is None else show_value(point.value),
        )

    async def record(self, entry: AuditEntry) -> None:
        await record(self._plant, entry)

    async def record_briefly(self, entry: AuditEntry) -> None:
        """Returns when the record is on disk, or goes on writing it in the background."""
        self.record_soon(entry)
        with suppress(TimeoutError):
            async with asyncio.timeout(STOP_WAIT):
                await self._drained.wait()

    def record_soon(self, entry: AuditEntry) -> None:
        """One at a time, so that other clients' commands have their turns at the disk."""
        if len(self._backlog) >= BACKLOG:
            self._dropped += 1
            return
        self._backlog.append(entry)
        if len(self._backlog) == 1:
            self._drained.clear()
            task = asyncio.create_task(self._drain())
            self._plant.running.add(task)
            task.add_done_callback(self._plant.running.discard)

    async def _drain(self) -> None:
        while self._backlog:
            try:
                await self.record(self._backlog[0])
            finally:
                self._backlog.popleft()
            if self._dropped and len(self._backlog) <= BACKLOG // 2:
                log.error("%d refusals came faster than the audit could record", self._dropped)
                self._dropped = 0
        self._drained.set()
