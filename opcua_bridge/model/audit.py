"""The record of a command, and what keeps it."""

import time
from dataclasses import dataclass
from typing import Any, Protocol, Self

from opcua_bridge.model.command import Caller

TEXT_LIMIT = 1000
"""Characters of a value or message that a record holds."""


@dataclass(frozen=True, slots=True)
class AuditEntry:
    time: float
    user: str
    role: str
    origin: str
    device: str
    """Empty for what concerns the bridge itself, such as a login or a certificate."""
    action: str
    """`write`, `call`, or another verb."""
    target: str
    old: str = ""
    new: str = ""
    result: str = ""
    """A status code's name. Empty: the bridge stopped while the command was under way."""
    message: str = ""
    id: int = 0
    reads_only: bool = False
    """Kept apart, so that a client that polls a method does not wash out the writes."""

    @classmethod
    def now(cls, caller: Caller, device: str, action: str, target: str, **rest: Any) -> Self:
        who = caller.name, caller.role_on(device).name, caller.origin
        return cls(time.time(), *who, device, action, target, **rest)


class AuditTrail(Protocol):
    """Both methods return when the record is on disk, and raise OSError if it cannot be."""

    async def add(self, entry: AuditEntry) -> int: ...

    async def finish(self, entry_id: int, result: str, message: str) -> None: ...
