"""One amplifier by SDO over UDP. Its cycle is a round of polls.

An object that the device keeps refusing leaves the round, so that the other channels go on, and
joins it again when it can be read.
"""

import math
import socket
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from euromap.deadline import within
from euromap.e75 import objects
from euromap.e75.aborts import SdoAbort, is_absent
from euromap.e75.address import PowerlinkAddress
from euromap.e75.bus import Bus, Post, find_edition, reconnected, try_number
from euromap.e75.messages import Request, Setup, StateChanged
from euromap.e75.objects import Key
from euromap.e75.pdo import Layout, Mapped
from euromap.e75.powerlink.connection import Connection
from euromap.e75.sources import Source, standard_sources
from euromap.errors import BadFrame, LinkDown, NoAnswer

_FAILED_ROUNDS = 3
_TRY_AGAIN_SECONDS = 1.0


class PowerlinkBus(Bus):
    def __init__(self, address: PowerlinkAddress, setup: Setup, post: Post) -> None:
        super().__init__(setup, post)
        self._address = address
        self._node = next(iter(setup.writable), 1)
        self._connection: Connection | None = None
        self._lock = threading.Lock()
        self._next_in_line = threading.Lock()
        self._inputs = Layout(())
        self._wanted: list[Mapped] = []
        self._sizes: dict[Key, int] = {}
        """The bytes of each value whose type is fixed."""
        self._left_out: deque[Key] = deque()
        self._tried_at = 0.0
        self._openings = 0
        self._failed_rounds = 0

    def open(self) -> tuple[str, ...]:
        *others, last = self.setup.hosts or (self._address.host,)
        if not any(map(self._answers, others)):
            self._connect(last)
        if self.setup.writable:
            self._discover()
        return ("",)

    def _answers(self, ip_address: str) -> bool:
        try:
            self._connect(ip_address)
        except LinkDown:
            return False
        return True

    def _connect(self, ip_address: str) -> None:
        host, port = self._address
        try:
            family, kind, *_, peer = socket.getaddrinfo(ip_address, port, type=socket.SOCK_DGRAM)[0]
            udp = socket.socket(family, kind)
            udp.connect(peer)
        except OSError as error:
            raise LinkDown(f"cannot reach {host}: {error.strerror}") from None
        self._connection = Connection(udp, self.setup.timeout, self.counters[self._node])
        try:
            with self._turn(tapped=True) as connection:
                connection.open()
        except LinkDown as error:
            udp.close()
            self.counters[self._node].timeouts += 1
            raise LinkDown(
                f"no SDO connection to {host}, UDP port {port}: {error}; check that the device "
                "offers SDO over UDP, and that its managing node or a gateway routes to it"
            ) from None

    def close(self) -> None:
        if self._connection:
            with self._turn() as connection:
                connection.close()

    def _discover(self) -> None:
        assert self._connection
        own = self.setup.sources.get(self._node)
        sources = own.values() if own else self._find_sources()
        openings = self._connection.openings
        # The status after the value, so that a value that has just turned invalid is marked.
        self._wanted = []
        for source in sources:
            self._wanted.append(Mapped(*source.value, source.bits or 32))
            self._wanted += [Mapped(*key, 16) for key in source.status]
        self._sizes = {source.value: source.bits // 8 for source in sources if source.bits}
        self._arrange()
        self._openings = openings

    def _find_sources(self) -> list[Source]:
        read = partial(self._read, tapped=True)
        arrays = (objects.CHANNEL_COUNT, objects.VALUE, objects.REAL_VALUE)
        counts = (try_number(read, item.key()) for item in arrays)
        count = next((n for n in counts if isinstance(n, int) and n > 0), 0)
        edition = find_edition(read)
        sources = []
        for channel in range(1, min(count, objects.CHANNEL_LIMIT) + 1):
            integer, real = standard_sources(edition, channel)
            absent = (is_absent(try_number(self._read, each.value)) for each in (integer, real))
            sources.append(real if next(absent) and not next(absent) else integer)
        return sources

    def _arrange(self) -> None:
        """Make a round of what can be read now."""
        self._inputs = Layout(entry for entry in self._wanted if self._readable(entry[:2]))
        self._left_out = deque(entry[:2] for entry in self._wanted if entry[:2] not in self._inputs)
        self._failed_rounds, self._tried_at = 0, time.monotonic()
        self.ready(self._node, self._inputs)
        self.post(StateChanged(self._node, "Polled"))

    def _readable(self, key: Key) -> bool:
        try:
            self._poll(key)
        except (SdoAbort, BadFrame):
            return False
        return True

    def exchange(self, number: int) -> None:
        try:
            image = self._poll_round()
            assert self._connection
            if self._connection.openings != self._openings:
                # A request lost the connection: the device may have restarted, or be another.
                self._discover()
            elif self._failed_rounds >= _FAILED_ROUNDS or self._one_is_back():
                self._arrange()
            elif image is not None:
                self.take(self._node, number, image)
        except NoAnswer:
            self.counters[self._node].timeouts += 1
            raise
        with self._turn() as connection:
            connection.acknowledge()

    def _poll_round(self) -> bytes | None:
        if not self._inputs.size:  # an empty round would never notice that the device has gone
            try_number(self._read, objects.DEVICE_TYPE.key())
        try:
            image = self._inputs.pack(self._poll)
        except (SdoAbort, BadFrame):
            self._failed_rounds += 1
            return None
        self._failed_rounds = 0
        return image

    def _poll(self, key: Key) -> int:
        if size := self._sizes.get(key):
            if len(data := self._read(*key)) != size:
                raise BadFrame(f"a value of {len(data)} bytes")
            return int.from_bytes(data, "little")
        if isinstance(reading := try_number(self._read, key), Exception):
            raise reading
        return reading

    def _one_is_back(self) -> bool:
        if not self._left_out or time.monotonic() - self._tried_at < _TRY_AGAIN_SECONDS:
            return False
        self._tried_at = time.monotonic()
        self._left_out.rotate(-1)
        return self._readable(self._left_out[-1])

    def _read(self, index: int, sub: int, *, tapped: bool = False) -> bytes:
        with self._turn(tapped=tapped) as connection:
            return connection.transfer(index, sub, None, within(math.inf))

    def serve(self, request: Request) -> bytes:
        with self._turn(tapped=True) as connection:
            self.check_request(request)
            known = connection.is_open and connection.openings == self._openings
            if request.connection is not None and not known:
                raise reconnected()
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
