"""Threads for calls that can hang for ever."""

import asyncio
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

T = TypeVar("T")
_Call = tuple[Future[Any], Callable[[], Any]]

_GATHER_SECONDS = 0.001
"""Calls that are asked for within this time form a batch."""
_BATCH_SECONDS = 0.05
"""The longest that a call waits for the others in its batch."""


def _run(*calls: _Call) -> None:
    for future, work in calls:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)


class Worker(Executor):
    """Python waits at its exit for the threads of a ThreadPoolExecutor, but not for this one."""

    def __init__(self) -> None:
        self._calls: queue.SimpleQueue[_Call | None] = queue.SimpleQueue()
        self.thread = threading.Thread(target=self._serve, name="euromap63", daemon=True)
        self.thread.start()

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        future: Future[T] = Future()
        self._calls.put((future, partial(fn, *args, **kwargs)))
        return future

    def shutdown(self, wait: bool = False, *, cancel_futures: bool = False) -> None:
        self._calls.put(None)

    def _serve(self) -> None:
        while call := self._calls.get():
            _run(call)


@dataclass
class _Batch:
    calls: list[_Call]
    over: asyncio.Event = field(default_factory=asyncio.Event)


_gathering: dict[asyncio.AbstractEventLoop, _Batch] = {}
_idle_workers: list[Worker] = []


async def try_in_batch(work: Callable[[], T]) -> Future[T]:
    """Run `work` in one thread with the other calls of this moment, one after the other.

    A thread for each short call costs several times the CPU, because the threads pass the
    interpreter's lock around at each system call. The future is done, or is still running if
    `work` is slow, or is cancelled if `work` was not begun and is left to the caller.
    """
    loop = asyncio.get_running_loop()
    future: Future[T] = Future()
    try:
        if batch := _gathering.get(loop):
            batch.calls.append((future, work))
            await batch.over.wait()
        else:
            await _lead(loop, _Batch([(future, work)]))
    finally:
        future.cancel()
    return future


async def _lead(loop: asyncio.AbstractEventLoop, batch: _Batch) -> None:
    _gathering[loop] = batch
    try:
        try:
            await asyncio.sleep(_GATHER_SECONDS)
        finally:
            del _gathering[loop]
        if len(batch.calls) > 1:
            with suppress(TimeoutError):
                await _run_together(loop, batch.calls)
    finally:
        batch.over.set()


async def _run_together(loop: asyncio.AbstractEventLoop, calls: list[_Call]) -> None:
    worker = _idle_workers.pop() if _idle_workers else Worker()
    try:
        async with asyncio.timeout(_BATCH_SECONDS):
            await loop.run_in_executor(worker, _run, *calls)
    except BaseException:
        worker.shutdown()  # it may hang
        raise
    _idle_workers.append(worker)
