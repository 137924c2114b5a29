"""The process that runs a bus: `Master` starts it, and talks to it through pipes.

Beside a busy server a thread cannot hold a cycle of 1 ms, and pysoem or a mapped card can take
their process down. So each link has a process, with four threads: one runs the cycle, one serves
requests, one sends, and the first listens. Only the first two touch the bus, and the cycle never
waits for the parent.

Cycle n is due at n times the period on the monotonic clock. A cycle whose time has passed is left
out, so a gap in the numbers is the count of missed cycles, even across a restart of the worker.
"""

import os
import queue
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress

from euromap.e75 import messages
from euromap.e75.address import EthercatAddress, PowerlinkAddress
from euromap.e75.bus import Bus, Post
from euromap.e75.pipe import Parent
from euromap.errors import BadFrame, EuromapError, LinkDown, NoAnswer

# While the parent does not read, a message of these kinds is dropped once so many wait.
_DROPPED_FROM: dict[type, int] = {
    messages.Tapped: 128,
    messages.Tick: 128,
    messages.Batch: 512,
    messages.Emergency: 768,
}
_OUTBOX_LIMIT = 1024
_SWITCH_SECONDS = 0.0002
_WITHDRAW_SECONDS = 0.3
_CLOSE_SECONDS = 1.5
_WATCH_SECONDS = 0.25


def _make_bus(setup: messages.Setup, post: Post) -> Bus:
    if isinstance(setup.address, EthercatAddress):
        from euromap.e75.ethercat.bus import EthercatBus

        return EthercatBus(setup.address, setup, post)
    if isinstance(setup.address, PowerlinkAddress):
        from euromap.e75.powerlink.bus import PowerlinkBus

        return PowerlinkBus(setup.address, setup, post)
    from euromap.e75.varan.bus import VaranBus

    return VaranBus(setup.address, setup, post)


class _Withdrawable(messages.Request):
    """A request that ends as soon as the parent says anything more: that can only be Abandon.

    It looks at the pipe itself. After a pause of this process, the thread that serves the request
    may run before the thread that reads the pipe.
    """

    parent: Parent

    def remaining(self) -> float:
        return 0.0 if self.parent.has_message() else super().remaining()


class Worker:
    def __init__(self, parent: Parent, setup: messages.Setup) -> None:
        self._parent = parent
        self._setup = setup
        self._outbox: queue.Queue[object] = queue.Queue(_OUTBOX_LIMIT)
        self._requests: queue.Queue[messages.Request] = queue.Queue(1)
        self._request: messages.Request | None = None
        self._serving = threading.Lock()
        self._stopping = False
        self._bus = _make_bus(setup, self._post)

    def run(self) -> None:
        cycle = self._start(self._keep_bus)
        self._start(self._serve)
        self._start(self._send)
        with suppress(EOFError):
            while True:
                self._parent.has_message(timeout=None)
                self._abandon()
                if isinstance(message := self._parent.receive(), messages.Request):
                    request = self._request = _Withdrawable(**vars(message))
                    request.parent = self._parent
                    self._requests.put(request)
        self._stop()
        # A write that waits in a VARAN image must be withdrawn before we go.
        self._serving.acquire(timeout=_WITHDRAW_SECONDS)
        cycle.join(_CLOSE_SECONDS)

    def _abandon(self) -> None:
        if self._request:
            self._request.end = 0

    def _stop(self) -> None:
        self._stopping = True
        self._abandon()

    @staticmethod
    def _start(work: Callable[[], None]) -> threading.Thread:
        def all_or_nothing() -> None:
            try:
                work()
            except BaseException:
                traceback.print_exc()
                os._exit(1)

        thread = threading.Thread(target=all_or_nothing, daemon=True)
        thread.start()
        return thread

    def _post(self, message: object) -> None:
        if self._outbox.qsize() < _DROPPED_FROM.get(type(message), sys.maxsize):
            self._outbox.put(message)

    def _send(self) -> None:
        while True:
            self._parent.send(self._outbox.get())

    def _serve(self) -> None:
        while True:
            with suppress(queue.Empty):
                self._answer(self._requests.get(timeout=_WATCH_SECONDS))
            if not self._stopping:
                self._bus.watch()

    def _answer(self, request: messages.Request) -> None:
        try:
            with self._serving:
                if self._stopping:
                    raise LinkDown("the link has stopped; nothing was sent")
                self._bus.check_request(request)
                result = self._bus.serve(request)
            self._post(messages.Reply(result))
        except EuromapError as error:
            counters = self._bus.counters[request.address]
            counters.timeouts += isinstance(error, NoAnswer)
            counters.bad_frames += isinstance(error, BadFrame)
            self._post(messages.Reply(error))

    def _keep_bus(self) -> None:
        try:
            self._post(messages.Opened(self._bus.open()))
            self._cycle()
        except EuromapError as error:
            self._stop()  # the caller of a request is about to hear that it has failed
            self._bus.report()
            self._post(messages.Failed(str(error)))
        finally:
            self._bus.close()

    def _cycle(self) -> None:
        cyclic = bool(self._setup.writable)
        period = self._setup.cycle if cyclic else self._setup.block
        per_block = max(1, round(self._setup.block / period))
        number = block = 0
        while not self._stopping:
            number += 1
            time.sleep(max(0.0, number * period - time.monotonic()))
            number = max(number, int(time.monotonic() / period))
            if number // per_block != block:
                block = number // per_block
                self._bus.report()
            if cyclic:
                self._bus.exchange(number)


def main() -> None:
    sys.setswitchinterval(_SWITCH_SECONDS)
    parent = Parent()
    try:
        setup = parent.receive()
        assert isinstance(setup, messages.Setup)
        Worker(parent, setup).run()
    except LinkDown as error:
        parent.send(messages.Failed(str(error)))
    except EOFError:
        pass
    # A thread may be inside SOEM, which the interpreter's shutdown would pull away from under it.
    os._exit(0)


if __name__ == "__main__":
    main()
