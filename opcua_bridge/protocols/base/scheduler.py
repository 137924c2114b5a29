"""The queue through which commands reach the task that owns a line."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from opcua_bridge.model import CommandError, Device, Quality, Request
from opcua_bridge.protocols.base.errors import as_command_error

T = TypeVar("T")

QUEUE_LIMIT = 64


@dataclass(eq=False)
class _Job:
    device: Device
    request: Request
    work: Callable[[], Awaitable[Any]]
    result: asyncio.Future[Any]

    def fail(self, quality: Quality, message: str) -> None:
        if not self.result.done():
            self.result.set_exception(CommandError(quality, message))


class CommandQueue:
    """Commands `submit`; the owning task calls `serve` between exchanges, and `idle` to wait."""

    def __init__(self) -> None:
        self._jobs: deque[_Job] = deque()
        self._waiter: asyncio.Future[None] | None = None

    def __len__(self) -> int:
        return len(self._jobs)

    async def submit(
        self,
        device: Device,
        request: Request,
        work: Callable[[], Awaitable[T]],
        *,
        urgent: bool = False,
    ) -> T:
        """Have `work` run in its turn, or never if its caller's time is up by then.

        Every failure is a CommandError. An `urgent` job goes first and always finds room.
        """
        if not device.online:
            raise CommandError(Quality.BadNoCommunication, f"{device.name} is offline")
        request.check_current(device)
        if len(self._jobs) >= QUEUE_LIMIT * (2 if urgent else 1):
            raise CommandError(
                Quality.BadResourceUnavailable, f"{QUEUE_LIMIT} commands are waiting"
            )
        loop = asyncio.get_running_loop()
        job = _Job(device, request, work, loop.create_future())
        self._jobs.insert(0 if urgent else len(self._jobs), job)
        request.queued()
        self.wake()
        expire = partial(self._expire, job)
        timer = loop.call_later(request.remaining(), expire)
        request.on_abandon.add(expire)
        try:
            result: T = await job.result
        finally:
            timer.cancel()
            request.on_abandon.discard(expire)
        return result

    def _expire(self, job: _Job) -> None:
        if job in self._jobs:
            self._jobs.remove(job)
            job.fail(Quality.BadResourceUnavailable, "the line stayed busy; nothing was sent")

    async def serve(self) -> bool:
        """Run the first job that is waiting. False if there is none."""
        if not self._jobs:
            return False
        job = self._jobs[0]
        if job.result.done() or not job.request.remaining():
            self._expire(job)
            return True
        self._jobs.popleft()
        if not job.device.online:
            job.fail(Quality.BadNoCommunication, f"{job.device.name} is offline")
            return True
        try:
            with as_command_error():
                result = await job.work()
        except Exception as error:
            if not job.result.done():
                job.result.set_exception(error)
        except BaseException:
            job.fail(Quality.BadTimeout, "the link stopped; the command may have taken effect")
            raise
        else:
            if not job.result.done():
                job.result.set_result(result)
        return True

    def drop(self, device: Device | None = None) -> None:
        """Fail what waits for a device that went offline, or for any."""
        for job in [job for job in self._jobs if device in (None, job.device)]:
            self._jobs.remove(job)
            job.fail(Quality.BadNoCommunication, f"{job.device.name} is offline")

    async def idle(self, seconds: float) -> None:
        """Wait until a job comes, `wake` is called or the time is up."""
        if self._jobs:
            return
        loop = asyncio.get_running_loop()
        self._waiter = loop.create_future()
        timer = loop.call_later(seconds, self.wake)
        try:
            await self._waiter
        finally:
            timer.cancel()

    def wake(self) -> None:
        if self._waiter is not None and not self._waiter.done():
            self._waiter.set_result(None)
