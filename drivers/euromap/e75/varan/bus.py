"""The manager's side of one client's image."""

import fcntl
import math
import mmap
import os
import threading
import time
from pathlib import Path

from euromap.deadline import Deadline, within
from euromap.e75 import objects, pdo
from euromap.e75.aborts import Abort, SdoAbort
from euromap.e75.address import VaranAddress
from euromap.e75.bus import NOT_THE_PINNED_DEVICE, Bus, Post, find_edition, present_outputs
from euromap.e75.messages import Request, Setup, StateChanged
from euromap.e75.objects import Edition
from euromap.e75.values import decode_number
from euromap.e75.varan import image
from euromap.e75.varan.image import COUNTER, PDO_HEADER_SIZE, Service, Table
from euromap.errors import BadFrame, Busy, LinkDown, NoAnswer, NumberOutOfRange

_LARGEST_IMAGE = 0x20000  # a 16-bit start plus a 16-bit length
_SERVICE_POLL = 0.0005
_STALE_CYCLES = 3
_PAUSE_SECONDS = 0.1
# 2.4: the bytes of one channel
_INPUT_BYTES, _OUTPUT_BYTES = 6, 4
_OF_THE_DEVICE = {item.key() for item in objects.OBJECTS if item.sub == 0}


class VaranBus(Bus):
    _memory: mmap.mmap
    _table: Table

    def __init__(self, address: VaranAddress, setup: Setup, post: Post) -> None:
        super().__init__(setup, post)
        self._path = address.path
        self._client = next(iter(setup.writable), 1)
        self._outputs = pdo.Layout(())
        self._image: bytes | None = None
        """The RPDO's data area. None: the RPDO is left alone."""
        self._output_lock = threading.Lock()
        self._last_input = b""
        self._fresh_at = 0.0
        self._stale_cycles = 0
        self._looked_at = 0.0

    def open(self) -> tuple[str, ...]:
        try:
            self._map()
            if self.setup.writable:
                self._start()
        except OSError as error:
            held = isinstance(error, BlockingIOError)
            cause = "another manager is using it" if held else error.strerror
            raise LinkDown(f"cannot map {self._path}: {cause}") from None
        except BadFrame as error:
            raise LinkDown(
                f"{self._path} is no EUROMAP 75 client image: {error}; check the path and the "
                "byte order"
            ) from None
        except NoAnswer:
            self.counters[self._client].timeouts += 1
            raise self._silent() from None
        return ("",)

    def close(self) -> None:
        """The map and its lock go with the process."""

    def _silent(self) -> LinkDown:
        return LinkDown(
            f"the client behind {self._path} does not answer; check its cable, its power and "
            "the manager card"
        )

    def _map(self) -> None:
        file = os.open(self._path, os.O_RDWR | os.O_NONBLOCK)
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # A card's device file has no size, so the table tells how much to map.
        size = os.fstat(file).st_size if Path(self._path).is_file() else _LARGEST_IMAGE
        if size < image.TABLE_SIZE:
            raise BadFrame(f"it has {size} bytes")
        with mmap.mmap(file, image.TABLE_SIZE) as head:
            self._table = Table.decode(head[:], size, self.setup.order)
        self._memory = mmap.mmap(file, max(area.start + area.size for area in self._table))

    def _start(self) -> None:
        order, edition = self.setup.order, find_edition(self._read)
        channels, alarms = image.pdo_shape(self._table.tpdo.size, _INPUT_BYTES)
        inputs = pdo.layout_of(pdo.default_inputs(channels, edition, alarms), order)
        self._channels = channels
        cause = self._prepare_outputs(edition) if self.setup.writable[self._client] else ""
        self._last_input = self._table.tpdo.read(self._memory)
        self._fresh_at = self._looked_at = time.monotonic()
        self._inputs = inputs
        self._announced = False
        self._state = StateChanged(self._client, "Operational", cause)

    def _prepare_outputs(self, edition: Edition) -> str:
        """Why there will be no RPDO, if so."""
        if not self.is_the_pinned_device(self._client, self._read):
            return f"it gets no RPDO, since {NOT_THE_PINNED_DEVICE}"
        channels, alarms = image.pdo_shape(self._table.rpdo.size, _OUTPUT_BYTES)
        try:
            count = decode_number(self._read(*objects.CHANNEL_COUNT.key()), self.setup.order)
            if count > channels:
                return f"it gets no RPDO, which has room for {channels} of its {count} channels"
            pdos = pdo.default_outputs(count, edition, alarms)
            self._outputs = pdo.layout_of(pdos, self.setup.order)
            self._image = present_outputs(self._read, self._outputs)
        except SdoAbort as abort:
            return f"it gets no RPDO, since that would overwrite a setting: {abort}"
        return ""

    def exchange(self, number: int) -> None:
        if self._image is not None and self._output_lock.acquire(blocking=False):
            counter = self._table.rpdo.counter(self._memory) + 1 & COUNTER
            header = bytes([counter, image.DEFAULT_MAPPING])
            self._table.rpdo.write(self._memory, header + self._image)
            self._output_lock.release()
        paused = number * self.setup.cycle - self._looked_at > self.setup.cycle + _PAUSE_SECONDS
        self._looked_at = time.monotonic()
        data = self._table.tpdo.read(self._memory)
        if paused:  # the TPDO may be from any time since the last look
            self._last_input = data
        # Twice, in case the card does not do 2.3.1's alternating buffer for us.
        whole = data == self._table.tpdo.read(self._memory)
        if whole and (data[0] ^ self._last_input[0]) & COUNTER:
            self._last_input = data
            if data[0] & image.OPERATIONAL and data[1] == image.DEFAULT_MAPPING:
                self._take_input(number, data)
                return
        self._stale_cycles += 1
        overdue = time.monotonic() - self._fresh_at > self.setup.timeout
        if overdue and self._stale_cycles >= _STALE_CYCLES:
            self.counters[self._client].timeouts += 1
            if data[1] != image.DEFAULT_MAPPING:
                raise LinkDown(f"the client sends PDO mapping {data[1]}; only 0 is known")
            if not data[0] & image.OPERATIONAL:
                raise LinkDown("the client says that it is not operational")
            raise self._silent()

    def _take_input(self, number: int, data: bytes) -> None:
        if data[PDO_HEADER_SIZE] > self._channels:
            raise LinkDown(
                f"the client does not use the default mapping: its TPDO announces "
                f"{data[PDO_HEADER_SIZE]} channels, but has room for {self._channels}"
            )
        if not self._announced:
            self._announced = True
            self.ready(self._client, self._inputs)
            self.post(self._state)
        self._fresh_at, self._stale_cycles = time.monotonic(), 0
        self.take(self._client, number, data[PDO_HEADER_SIZE:])

    def serve(self, request: Request) -> bytes:
        key = (request.index, request.sub)
        if request.data is None:
            try:
                return self._transfer(*key, None, request)
            except SdoAbort as abort:
                if not (abort.absent and key == objects.ERROR_REGISTER.key() and self._last_input):
                    raise
                return bytes([bool(self._last_input[0] & image.DEVICE_ERROR)])  # 2.3.2
        if self._image is None or key not in self._outputs or key[0] in objects.TRIGGERS:
            return self._transfer(*key, request.data, request)
        # Nothing acknowledges an RPDO. So the service channel writes, and the RPDO waits and
        # then follows, lest it undo the write.
        with self._output_lock:
            self._transfer(*key, request.data, request)
            value = int.from_bytes(request.data, self.setup.order)
            self._image = self._outputs.put(self._image, key, value)
        return b""

    def _read(self, index: int, sub: int) -> bytes:
        return self._transfer(index, sub, None, within(math.inf))

    def _transfer(self, index: int, sub: int, data: bytes | None, deadline: Deadline) -> bytes:
        """2.2 has channels from 1 only, and does not say which the device's own objects take."""
        try:
            return self._ask(index, sub, data, deadline)
        except SdoAbort as abort:
            if abort.code != Abort.NO_SUCH_SUB_INDEX or (index, sub) not in _OF_THE_DEVICE:
                raise
        return self._ask(index, 1, data, deadline)

    def _ask(self, index: int, sub: int, data: bytes | None, deadline: Deadline) -> bytes:
        rsdo, tsdo, order = self._table.rsdo, self._table.tsdo, self.setup.order
        room = min(rsdo.size - image.SERVICE_HEADER_SIZE, image.SERVICE_DATA_LIMIT)
        if data and len(data) > room:
            raise NumberOutOfRange(f"the service channel takes {room} bytes, not {len(data)}")
        if not deadline.remaining():
            raise Busy("the bus stayed busy; nothing was sent")
        self.counters[self._client].requests += 1
        opcode = image.READ if data is None else image.WRITE
        request = self._command(opcode, sub, index, data or b"")
        patience = within(self.setup.timeout)
        while True:
            over = not patience.remaining() or not deadline.remaining()
            if tsdo.counter(self._memory) == request.counter:
                break
            if over:
                # It would stay in the image, and run whenever the client returns. 2.4.1: a new
                # command cancels it.
                if data is not None:
                    self._command(image.READ, 0, objects.CHANNEL_COUNT.index)
                raise NoAnswer(f"no answer for {objects.label(index, sub)}")
            time.sleep(_SERVICE_POLL)
        response = Service.decode(tsdo.read(self._memory), order)
        self.tap(False, response.encode(order))
        if response[:4] != request[:4]:
            raise BadFrame(f"{objects.label(index, sub)}: the response is to another request")
        if response.error:
            raise SdoAbort(index, sub, *response.failure(order))
        return response.data

    def _command(self, opcode: int, channel: int, index: int, data: bytes = b"") -> Service:
        counter = self._table.rsdo.counter(self._memory) + 1 & COUNTER
        if counter == self._table.tsdo.counter(self._memory):  # an old response would match
            counter = counter + 1 & COUNTER
        request = Service(counter, opcode, channel, index, data)
        self.tap(True, encoded := request.encode(self.setup.order))
        self._table.rsdo.write(self._memory, encoded)
        return request
