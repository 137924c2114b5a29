"""One amplifier by SDO over UDP. Its cycle is a round of polls."""

import math
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from euromap.deadline import within
from euromap.e75 import objects
from euromap.e75.aborts import SdoAbort
from euromap.e75.address import PowerlinkAddress
from euromap.e75.bus import Bus, Post, find_edition, has
from euromap.e75.messages import Request, Setup, StateChanged
from euromap.e75.objects import Key
from euromap.e75.pdo import Layout, Mapped
from euromap.e75.powerlink.connection import Connection
from euromap.e75.values import decode_number
from euromap.errors import BadFrame, LinkDown, NoAnswer

_FAILED_ROUNDS = 3


class PowerlinkBus(Bus):
    def __init__(self, address: PowerlinkAddress, setup: Setup, post: Post) -> None:
        super().__init__(setup, post)
        self._address = address
        self._node = next(iter(setup.writable), 1)
        self._connection: Connection | None = None
        self._lock = threading.Lock()
        self._next_in_line = threading.Lock()
        self._inputs = Layout(())
        self._good_at = 0.0
        self._failed_rounds = 0

    def open(self) -> tuple[str, ...]:
        host, port = self._address
        try:
            family, kind, _, _, peer = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
            udp = socket.socket(family, kind)
            udp.connect(peer)
        except OSError as error:
            raise LinkDown(f"cannot reach {host}: {error.strerror}") from None
        self._connection = Connection(udp, self.setup.timeout, self.counters[self._node])
        try:
            with self._turn(tapped=True) as connection:
                connection.open()
        except LinkDown as error:
            self.counters[self._node].timeouts += 1
            raise LinkDown(
                f"no SDO connection to {host}, UDP port {port}: {error}; check that the device "
                "offers SDO over UDP, and that its managing node or a gateway routes to it"
            ) from None
        if self.setup.writable:
            self._inputs = self._find_inputs()
            self._good_at = time.monotonic()
            self.ready(self._node, self._inputs)
            self.post(StateChanged(self._node, "Polled"))
        return ("",)

    def close(self) -> None:
        if self._connection:
            with self._turn() as connection:
                connection.close()

    def _find_inputs(self) -> Layout:
        read = partial(self._read, tapped=True)
        counts = (objects.CHANNEL_COUNT.key(), objects.VALUE.key())
        count = next((decode_number(read(*key)) for key in counts if has(read, key)), 0)
        status = find_edition(read).status
        # The status after the value, so that a value that has just turned invalid is marked.
        inputs = Layout(
            Mapped.of(item, channel)
            for channel in range(1, min(count, objects.CHANNEL_LIMIT) + 1)
            for item in (objects.VALUE, status)
            if has(read, item.key(channel))
        )
        if not inputs.subs(objects.VALUE):
            raise LinkDown("the device is no EUROMAP 75 amplifier: it has no 61E0h and 9130h")
        return inputs

    def exchange(self, number: int) -> None:
        try:
            image = self._inputs.pack(self._poll)
        except NoAnswer:
            self.counters[self._node].timeouts += 1
            raise
        except (SdoAbort, BadFrame):
            self._failed_rounds += 1
            overdue = time.monotonic() - self._good_at > self.setup.timeout
            if overdue and self._failed_rounds >= _FAILED_ROUNDS:
                raise
        else:
            self._good_at, self._failed_rounds = time.monotonic(), 0
            self.take(self._node, number, image)
        with self._turn() as connection:
            connection.acknowledge()

    def _poll(self, key: Key) -> int:
        return decode_number(self._read(*key), signed=key[0] == objects.VALUE.index)

    def _read(self, index: int, sub: int, *, tapped: bool = False) -> bytes:
        with self._turn(tapped=tapped) as connection:
            return connection.transfer(index, sub, None, within(math.inf))

    def serve(self, request: Request) -> bytes:
        with self._turn(tapped=True) as connection:
            try:
                return connection.transfer(request.index, request.sub, request.data, request)
            finally:
                connection.acknowledge()

    @contextmanager
    def _turn(self, *, tapped: bool = False) -> Iterator[Connection]:
        """Polls and requests take turns: a plain lock would let one of them starve the other."""
        assert self._connection
        with self._next_in_line:
            self._lock.acquire()
        try:
            self._connection.tap = self.tap if tapped else None
            yield self._connection
        finally:
            self._lock.release()
