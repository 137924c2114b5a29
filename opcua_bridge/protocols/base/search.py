"""Finding devices on a link that is in use, with the questions that `scan` asks."""

import asyncio
import logging
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Sequence
from contextlib import aclosing, asynccontextmanager

from euromap import EuromapError
from opcua_bridge.model import CommandError, LinkState, Plant, Quality
from opcua_bridge.protocols.base.jobs import now
from opcua_bridge.protocols.base.scan import Found, device_lines

log = logging.getLogger(__name__)

SEARCH_SHARE = 1 / 3
"""The most of the link's time that a search takes."""

Steps = AsyncGenerator[Found | str | None, None]
"""A device, a remark for the user, or None when one more address has been asked."""


@asynccontextmanager
async def then_rest() -> AsyncIterator[None]:
    """After this use of the link, leave it to the polls for their share of the time."""
    began = now()
    yield
    await asyncio.sleep((now() - began) * (1 - SEARCH_SHARE) / SEARCH_SHARE)


class Search:
    """A link's `DeviceSearch`. It keeps its last result until the next start."""

    def __init__(
        self,
        plant: Plant,
        link: LinkState,
        addresses: Callable[[], Sequence[int]],
        ask: Callable[[Sequence[int]], Steps],
        remark: str = "",
    ) -> None:
        """`addresses` gives all that the link can have. The `remark` ends every search."""
        self._plant, self._link = plant, link
        self._addresses, self._ask, self._remark = addresses, ask, remark
        self._found: list[Found] = []
        self._task: asyncio.Task[None] | None = None
        self.running = self._stopping = False
        self.done = self.total = 0
        self.advice = ""

    @property
    def obstacle(self) -> str:
        return "" if self._link.connected else f"the link is down: {self._link.fault}".rstrip(": ")

    @property
    def found(self) -> int:
        return len(self._found)

    @property
    def config(self) -> str:
        return "".join(f"{line}\n" for line in device_lines(self._found, set(self._plant.devices)))

    def start(self, first: int, last: int) -> None:
        if cause := self.obstacle or "a search is running on this link" * self.running:
            raise CommandError(Quality.BadInvalidState, cause)
        devices = self._plant.devices.values()
        known = {device.address for device in devices if device.link == self._link.name}
        wanted = [at for at in self._addresses() if first <= at <= last and at not in known]
        self._found, self.advice, self._stopping = [], "", False
        self.running, self.done, self.total = True, 0, len(wanted)
        self._task = asyncio.create_task(self._run(wanted), name=f"search {self._link.name}")

    def stop(self, cause: str) -> None:
        """After the address that is being asked: its answer must not meet another request."""
        if self.running and not self._stopping:
            self._stopping = True
            self._note(f"The search ended early: {cause}.")

    async def close(self) -> None:
        """Return when nothing more will be sent."""
        self.stop("the link was closed")
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
        self.running = False

    async def _run(self, addresses: Sequence[int]) -> None:
        try:
            async with aclosing(self._ask(addresses)) as steps:
                async for step in steps:
                    if step is None:
                        self.done += 1
                        if self._stopping:
                            break
                    elif isinstance(step, str):
                        self._note(step)
                    else:
                        self._found.append(step)
        except EuromapError as error:
            self._note(f"The search ended early: {error}.")
        except Exception:
            log.exception("the search on link %s failed", self._link.name)
            self._note("The search ended early: a fault in the bridge; see its log.")
        self._note("" if addresses else "The config names every address in this range already.")
        self._note(self._remark)
        self.running = False

    def _note(self, text: str) -> None:
        self.advice = f"{self.advice}\n{text}".strip()
