"""Auditing logins without making them wait: the command after one may be a production stop."""

import asyncio
import logging

from opcua_bridge.model import AuditEntry, LogOnce, Plant, record

log = logging.getLogger(__name__)

WAIT_SECONDS = 0.25
BACKLOG = 1000
"""Records that may wait for a slow or locked store. Further ones are only logged."""


class LoginAudit:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._waiting: set[asyncio.Task[None]] = set()
        self._log_once = LogOnce(log, limit=100)

    async def record(self, entry: AuditEntry) -> None:
        """Returns when the record is on disk, or goes on writing it in the background."""
        if len(self._waiting) >= BACKLOG:
            what = f"{entry.action} of {entry.user or '?'}: {entry.result}"
            self._log_once(logging.ERROR, f"the audit's disk is too slow to record the {what}")
            return
        self._log_once.reset()
        task = asyncio.create_task(record(self._plant, entry))
        self._waiting.add(task)
        task.add_done_callback(self._waiting.discard)
        await asyncio.wait([task], timeout=WAIT_SECONDS)
