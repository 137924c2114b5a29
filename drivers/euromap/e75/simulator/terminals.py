"""Simulated terminals, which know nothing of EUROMAP 75."""

import time

from euromap.e75 import objects
from euromap.e75.objects import Object
from euromap.e75.pdo import Layout, Mapped
from euromap.e75.simulator import signals
from euromap.e75.simulator.device import Device, Model, Terminal

# The modular device profile: each channel's objects lie 10h after those of the one before.
_INPUTS, _OUTPUTS, _STEP = 0x6000, 0x7000, 0x10
_UNDER_RANGE, _OVER_RANGE, _ERROR, _VALUE = 0x01, 0x02, 0x07, 0x11


class DigitalTerminal(Device):
    name = b"Simulated terminal"
    has_mailbox = False

    def __init__(self, model: Terminal, serial: int) -> None:
        super().__init__(serial)
        self.input_pdos = [[Mapped(_INPUTS + _STEP * n, 1, 1)] for n in range(model.input_bits)]
        self.output_pdos = [[Mapped(_OUTPUTS + _STEP * n, 1, 1)] for n in range(model.output_bits)]
        # SOEM takes the name and the mapping from an earlier slave with the same product code.
        self._add(objects.PRODUCT_CODE, 1 << 16 | model.input_bits << 8 | model.output_bits)


class TemperatureInput(Device):
    """Each channel has three status bits, and its value in tenths of a degree Celsius."""

    name = b"Simulated temperature input"

    def __init__(self, model: Model, serial: int) -> None:
        super().__init__(serial)
        self.absent, self.safe_op_seconds = model.absent, model.safe_op_seconds
        self._shot_seconds = model.shot_seconds
        self._indexes = [_INPUTS + _STEP * n for n in range(model.channels)]
        self._add(objects.DEVICE_TYPE, 5001)
        self._add(objects.PRODUCT_CODE, 5001)
        self.output_pdos, self.input_pdos = [], []
        for index in self._indexes:
            under, over, error = (Mapped(index, n, 1) for n in (_UNDER_RANGE, _OVER_RANGE, _ERROR))
            value = Mapped(index, _VALUE, 16)
            self.input_pdos.append([under, over, Mapped(0, 0, 4), error, Mapped(0, 0, 9), value])
            for entry in (under, over, error, value):
                self._add(Object("input", index, entry.sub, (entry.bits + 7) // 8), 0)

    def read(self, index: int, sub: int) -> bytes:
        self._measure()
        return super().read(index, sub)

    def sample(self, layout: Layout) -> bytes:
        self._measure()
        return super().sample(layout)

    def _measure(self) -> None:
        raw = round(10 * signals.temperature(time.monotonic() / self._shot_seconds))
        for index in self._indexes:
            self._values[index, _VALUE] = raw
