"""Which session gives way when all are taken: a silent one, of the client that has the most.

A client that leaks sessions, such as a script that never disconnects, must not lock out others.
"""

import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING

from opcua_bridge.model import Caller

if TYPE_CHECKING:
    from opcua_bridge.server.transport.sessions import Session

BRIEF_SECONDS = 0.5
"""This is silence enough for a client that has more sessions than the one that asks would have."""
SILENT_SECONDS = 5.0
"""For any other client that has several sessions."""
LONE_SECONDS = 60.0
"""For a client's only session, which may just be polling slowly."""

Holder = tuple[str, str, object]
"""A user, an address and a client certificate."""
NEWCOMER: Holder = ("", "", None)
"""A client that has no session yet."""


def holder(caller: Caller, session: "Session") -> Holder:
    return caller.name, caller.origin.rpartition(":")[0], session.client_certificate


def find_silent(sessions: Iterable["Session"], asking: Holder | None) -> "Session | None":
    """The session that gives way to `asking`, which is None for a client that has not logged in.

    One that waits for an answer, as to Publish, is not silent.
    """
    owners = {each: holder(each.caller, each) for each in sessions if each.activated}
    held, now = Counter(owners.values()), time.monotonic()
    silent: defaultdict[Holder, list[Session]] = defaultdict(list)
    for session, owner in owners.items():
        if asking and held[owner] > held[asking] + 1:
            needed = BRIEF_SECONDS
        else:
            needed = SILENT_SECONDS if held[owner] > 1 else LONE_SECONDS
        if now - session.last_used >= needed and not session.services.is_waited_for():
            silent[owner].append(session)
    most = max(silent.values(), key=len, default=[])
    return min(most, key=lambda each: each.last_used, default=None)
