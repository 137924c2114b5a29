"""A simulated VARAN client, whose image is a file."""

import mmap
import os
import time
from contextlib import suppress

from euromap.e75 import objects, pdo
from euromap.e75.aborts import Abort, SdoAbort
from euromap.e75.address import VaranAddress
from euromap.e75.simulator.device import SimulatedAmplifier
from euromap.e75.simulator.rig import Rig
from euromap.e75.varan import image
from euromap.e75.varan.image import COUNTER, PDO_HEADER_SIZE, Area, Service, Table
from euromap.errors import BadFrame

_CODES: dict[int, int] = {abort: code for code, (_, abort) in image.ERRORS.items()}
_COMMAND_ERROR = 5
_WRONG_LENGTH = 4


class Client(Rig):
    interval = 0.0008

    def __init__(self, address: VaranAddress, device: SimulatedAmplifier) -> None:
        super().__init__([device])
        self.url = f"varan://{address.path}"
        self._device = device
        self._order = device.order
        shape = (device.model.channels, device.edition, device.model.optional_objects)
        self._outputs = pdo.layout_of(pdo.default_outputs(*shape), self._order)
        self._inputs = pdo.layout_of(pdo.default_inputs(*shape), self._order)
        service = image.SERVICE_HEADER_SIZE + image.SERVICE_DATA_LIMIT
        sizes = [PDO_HEADER_SIZE + layout.size for layout in (self._outputs, self._inputs)]
        areas, end = [], image.TABLE_SIZE
        for size in (*sizes, service, service):
            areas.append(Area(end, size))
            end += size + -size % 4
        self._table = Table(*areas)
        self._memory = self._create(address.path, end)
        self._power_on()

    def _create(self, path: str, size: int) -> mmap.mmap:
        """It takes over an image like its own, but overwrites no other file."""
        table = self._table.encode(self._order)
        with os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT, 0o600), "r+b") as file:
            if file.read(len(table)) not in (b"", table):
                raise FileExistsError(f"{path} exists, and is not this simulator's image")
            file.truncate(size)
            memory = mmap.mmap(file.fileno(), size)
        memory[: len(table)] = table
        return memory

    def _power_on(self) -> None:
        self._output_counter = self._table.rpdo.counter(self._memory)
        self._service_counter = self._table.rsdo.counter(self._memory)
        self._response: tuple[float, Service] | None = None

    def power_cycle(self, position: int) -> None:
        super().power_cycle(position)
        self._power_on()

    def serve(self) -> None:
        if self.reachable:
            self._take_outputs()
            self._take_command()
            self._give_inputs()

    def _take_outputs(self) -> None:
        counter = self._table.rpdo.counter(self._memory)
        if counter != self._output_counter:
            self._output_counter = counter
            data = self._table.rpdo.read(self._memory)
            if data[1] == image.DEFAULT_MAPPING:  # 2.3.2
                self._device.apply(self._outputs, data[PDO_HEADER_SIZE:])

    def _give_inputs(self) -> None:
        info = self._table.tpdo.counter(self._memory) + 1 & COUNTER | image.OPERATIONAL
        if self._device.number(objects.ERROR_REGISTER.key()) & 1:
            info |= image.DEVICE_ERROR
        header = bytes([info, image.DEFAULT_MAPPING])
        self._table.tpdo.write(self._memory, header + self._device.sample(self._inputs))

    def _take_command(self) -> None:
        """2.4.1: the counter, the data, then the counter again."""
        counter = self._table.rsdo.counter(self._memory)
        if counter != self._service_counter:
            with suppress(BadFrame):
                request = Service.decode(self._table.rsdo.read(self._memory), self._order)
                if self._table.rsdo.counter(self._memory) == counter:
                    self._service_counter = counter
                    delay = self._device.delays.get((request.id, request.channel), 0.0)
                    self._response = (time.monotonic() + delay, respond(self._device, request))
        if self._response and self._response[0] <= time.monotonic():
            self._table.tsdo.write(self._memory, self._response[1].encode(self._order))
            self._response = None


def respond(device: SimulatedAmplifier, request: Service) -> Service:
    code = _COMMAND_ERROR
    try:
        if request.opcode == image.WRITE:
            device.write(request.id, request.channel, request.data)
            return request._replace(data=b"")
        if request.id == objects.ERROR_REGISTER.index and not device.model.optional_objects:
            raise SdoAbort(request.id, 0, Abort.NO_SUCH_OBJECT)  # clause 2 has only the flag
        if request.opcode == image.READ:
            data = device.read(request.id, request.channel)
            if len(data) <= image.SERVICE_DATA_LIMIT:
                return request._replace(data=data)
            code = _WRONG_LENGTH
    except SdoAbort as abort:
        code = _CODES.get(abort.code, _COMMAND_ERROR)
    return request._replace(data=code.to_bytes(2, device.order), error=True)
