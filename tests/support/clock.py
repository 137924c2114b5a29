"""A clock that jumps to the next timer whenever the event loop has nothing to do.

It suits tests whose devices run in the same process. While a thread works or a pty is open,
time passes as usual.
"""

import asyncio
import math
import os
import time
from contextlib import contextmanager

import pytest

TICK = 20e-6
"""Each turn of the loop takes this long, so that timers fire even if it is never idle."""
KERNEL_SECONDS = 0.001
"""Really waited before a jump, while sockets are open: bytes may be on their way."""


@pytest.fixture
async def virtual_clock():
    with virtual_time():
        yield


@contextmanager
def virtual_time():
    loop = asyncio.get_running_loop()
    selector, real_clock, run_in_executor = loop._selector, time.monotonic, loop.run_in_executor
    real_select, own_files = selector.select, len(selector.get_map())
    # Polls have fixed places in their periods, so chance must not choose where a test begins.
    now = math.ceil(real_clock() / 60) * 60.0
    epoch, threads = time.time() - now, set()

    def select(timeout):
        nonlocal now
        if threads or timeout is None or any(map(os.isatty, selector.get_map())):
            began = real_clock()
            events = real_select(timeout)
            now += real_clock() - began
            return events
        in_flight = timeout and len(selector.get_map()) > own_files
        events = real_select(KERNEL_SECONDS if in_flight else 0)
        now += TICK if events else max(timeout, TICK)
        return events

    def in_thread(*arguments):
        future = run_in_executor(*arguments)
        threads.add(future)
        future.add_done_callback(threads.discard)
        return future

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: now)
        patch.setattr(time, "time", lambda: now + epoch)
        patch.setattr(selector, "select", select)
        patch.setattr(loop, "run_in_executor", in_thread)
        yield
