"""Slowing those who guess passwords, without locking anybody out.

Tries for one name from one address form a lane, and pass one at a time. Each failure closes the
lane for a little longer. Once an address has failed often, all names that never came in from it
share one lane, so that going through a list of names is as slow.
"""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

PAUSES = (0.25, 0.5, 1.0, 2.0, 3.0)
"""Seconds after the first failure, the second, and so on. Clients give up after about four."""
FORGET_SECONDS = 600.0
ADDRESS_FAILURES = 20
WAITING_LIMIT = 64
"""Logins under way; twice as many for those who came in before."""
ADDRESS_WAITING_LIMIT = 32
FAILED_LANE_WAITING_LIMIT = 4
LANE_LIMIT = 4096


class TooManyTriesError(Exception):
    pass


@dataclass
class _Lane:
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    waiting: int = 0
    failures: int = 0
    last_failure: float = 0.0
    proven: bool = False

    def closed_for(self) -> float:
        if not self.failures:
            return 0.0
        return self.last_failure + PAUSES[min(self.failures, len(PAUSES)) - 1] - time.monotonic()

    def fail(self) -> None:
        self.failures += 1
        self.last_failure = time.monotonic()


class Throttle:
    def __init__(self) -> None:
        self._lanes: OrderedDict[tuple[str, str | None], _Lane] = OrderedDict()
        self._waiting = 0

    async def attempt(self, address: str, name: str, check: Callable[[], Awaitable[bool]]) -> bool:
        """Run `check` when it is this try's turn. Raises TooManyTriesError."""
        shared, own = self._lane(address, None), self._lane(address, name)
        lane = own if own.proven or shared.failures < ADDRESS_FAILURES else shared
        share = 2 if own.proven else 1
        if (
            self._waiting >= WAITING_LIMIT * share
            or shared.waiting >= ADDRESS_WAITING_LIMIT * share
            or (lane.failures and lane.waiting >= FAILED_LANE_WAITING_LIMIT)
        ):
            raise TooManyTriesError
        self._count(1, shared, own)
        try:
            async with lane.turn:
                await asyncio.sleep(lane.closed_for())
                if await check():
                    own.failures, own.proven = 0, True
                    return True
                own.fail()
                shared.fail()
        finally:
            self._count(-1, shared, own)
        return False

    def _count(self, step: int, shared: _Lane, own: _Lane) -> None:
        self._waiting += step
        shared.waiting += step
        own.waiting += step

    def _lane(self, address: str, name: str | None) -> _Lane:
        lane = self._lanes.pop((address, name), None) or _Lane()
        self._lanes[address, name] = lane
        if len(self._lanes) > LANE_LIMIT:
            self._lanes.popitem(last=False)
        if time.monotonic() - lane.last_failure > FORGET_SECONDS:
            lane.failures = 0
        return lane
