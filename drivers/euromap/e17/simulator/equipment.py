"""Devices that behave: a temperature controller and a handling device."""

import math
import time
import zlib
from collections.abc import Iterable

from euromap.e17 import handling
from euromap.e17.records import UNITS, Direction, Extension
from euromap.e17.simulator.slave import Register, Slave
from euromap.e17.values import ENCODING, Form, Value

# The simulator's own bits: the document names none for a temperature controller.
SWITCHED_ON, SECOND_SETPOINT = 1, 2
RUNNING, TOO_HOT = 1, 2

_FIRST_PROGRAM = "CAP28"
_AMBIENT = 22.0
_HOTTEST = 450.0
_TOO_HOT_BY = 50.0
_TEMPERATURES = ("SA", "SB", "PV")


class TemperatureController(Slave):
    """A temperature control unit; with `channels`, a hot runner controller; or a dryer."""

    def __init__(
        self,
        address: int,
        *,
        channels: Iterable[int] = (),
        device_type: int = 101,
        setpoint: float = 80.0,
        time_constant: float = 8.0,
    ) -> None:
        hours = Extension("XH", "h", Direction.read, "Operating hours")
        super().__init__(address, device_type, channels=channels, extensions=[hours])
        self.time_constant = time_constant
        self._zones = self.channels or (0,)
        for zone in self._zones:
            registers = {
                "SA": Register(setpoint),
                "SB": Register(setpoint / 2),
                "PV": Register(_AMBIENT, access=Direction.read),
                "CO": Register(0.0, access=Direction.read),
                "HP": Register(12.0, limits=(0, 999)),
                "HI": Register(90.0, limits=(0, 9999)),
                "HD": Register(15.0, limits=(0, 9999)),
                "SW": Register(RUNNING, Form.word, Direction.read),
                "MW": Register(SWITCHED_ON, Form.word),
            }
            self.registers.update({(key, zone): one for key, one in registers.items()})
        self.registers["XH", 0] = Register(1200.0, access=Direction.read)
        self._actual = dict.fromkeys(self._zones, _AMBIENT)
        self._started = self._time = time.monotonic()

    def preheat(self) -> None:
        """Bring every zone to its setpoint at once, as in a plant that is producing."""
        self._actual = {zone: self._celsius(self.get("SA", zone)) for zone in self._zones}

    def _celsius(self, shown: Value) -> float:
        return (float(shown) - 32) / 1.8 if self.get(UNITS) else float(shown)

    def _shown(self, celsius: float) -> float:
        return round(celsius * 1.8 + 32 if self.get(UNITS) else celsius, 1)

    def accepts(self, mnemonic: str, channel: int, value: Value) -> bool:
        if mnemonic in _TEMPERATURES:
            return -50 <= self._celsius(value) <= _HOTTEST
        return super().accepts(mnemonic, channel, value)

    def take(self, mnemonic: str, channel: int, value: Value) -> None:
        if mnemonic != UNITS:
            super().take(mnemonic, channel, value)
            return
        converted = [one for (key, _), one in self.registers.items() if key in _TEMPERATURES]
        celsius = [self._celsius(register.value) for register in converted]
        super().take(mnemonic, channel, value)
        for register, degrees in zip(converted, celsius, strict=True):
            register.value = self._shown(degrees)

    def advance(self) -> None:
        now = time.monotonic()
        approach = 1 - math.exp((self._time - now) / self.time_constant)
        self._time = now
        self.take("XH", 0, round(1200 + (now - self._started) / 3600, 2))
        for zone in self._zones:
            mode = int(self.get("MW", zone))
            on = bool(mode & SWITCHED_ON)
            setpoint = self._celsius(self.get("SB" if mode & SECOND_SETPOINT else "SA", zone))
            target = setpoint if on else _AMBIENT
            actual = self._actual[zone] = self._actual[zone] + approach * (
                target - self._actual[zone]
            )
            ripple = 0.2 * math.sin(now / 2 + zone) if on else 0.0
            output = (target - _AMBIENT) / 6 + 4 * (target - actual - ripple) if on else 0.0
            self.take("PV", zone, self._shown(actual + ripple))
            self.take("CO", zone, round(min(max(output, 0.0), 100.0), 1))
            too_hot = on and actual > max(setpoint, _AMBIENT) + _TOO_HOT_BY
            self.set("SW", RUNNING * on | TOO_HOT * too_hot, zone)


class HandlingDevice(Slave):
    """Clause 13. It starts at home, and `produce` is its push button."""

    def __init__(self, address: int, *, homing_time: float = 2.0) -> None:
        registers = {
            handling.STATUS_WORD: Register(handling.HOME_POSITION, Form.word, Direction.read),
            handling.MODE_WORD: Register(0, Form.word),
            handling.ACTIVE_PROGRAM: Register(_FIRST_PROGRAM, Form.text),
            handling.CHECKSUM: Register("00000000", Form.text, Direction.read),
            handling.SOUGHT_PROGRAM: Register("", Form.text, Direction.write),
            handling.SOUGHT_CHECKSUM: Register("00000000", Form.text, Direction.read),
        }
        super().__init__(
            address, handling.DEVICE_TYPE, {(key, 0): one for key, one in registers.items()}
        )
        self.programs = {name: _program(name) for name in (_FIRST_PROGRAM, "LID90")}
        self.homing_time = homing_time
        self.downloads_while_producing = False
        self.starts = 0
        """How often MW has started it."""
        self.error_text = ""
        self._home_at = math.inf

    def _status(self, on: int = 0, off: int = 0) -> None:
        self.set(handling.STATUS_WORD, int(self.get(handling.STATUS_WORD)) & ~off | on)

    def produce(self) -> None:
        """Start to produce, as the push button does."""
        self._status(handling.PRODUCING, handling.HOME_POSITION)

    def reboot(self, busy_time: float = 0.0) -> None:
        """It comes up at home, with the program that it had at first."""
        self.take(handling.ACTIVE_PROGRAM, 0, _FIRST_PROGRAM)
        self.take(handling.MODE_WORD, 0, 0)
        self.take(handling.STATUS_WORD, 0, handling.HOME_POSITION)
        self.restart(busy_time)

    def fail(self, text: str) -> None:
        """Stop with an error; without a text, the error is mended."""
        self.error_text = text
        self._status(1 << 1 if text else 0, handling.ERRORS | handling.PRODUCING)

    def checksum(self, program: str) -> str:
        """The checksum that the device gives for that program."""
        data = self.programs.get(program)
        return f"{0 if data is None else zlib.crc32(data):08X}"

    def advance(self) -> None:
        if time.monotonic() >= self._home_at:
            self._home_at = math.inf
            self._status(handling.HOME_POSITION, handling.PRODUCING)

    def is_busy(self, mnemonic: str) -> bool:
        producing = int(self.get(handling.STATUS_WORD)) & handling.PRODUCING
        if mnemonic == "DL" and producing and not self.downloads_while_producing:
            return True
        return super().is_busy(mnemonic)

    def accepts(self, mnemonic: str, channel: int, value: Value) -> bool:
        return mnemonic != handling.ACTIVE_PROGRAM or value in self.programs

    def take(self, mnemonic: str, channel: int, value: Value) -> None:
        super().take(mnemonic, channel, value)
        if mnemonic == handling.SOUGHT_PROGRAM:
            self.take(handling.SOUGHT_CHECKSUM, 0, self.checksum(str(value)))
        elif mnemonic == handling.MODE_WORD and int(value) & handling.START_CYCLE:
            self.starts += 1
            self._home_at = math.inf
            self.produce()
        elif mnemonic == handling.MODE_WORD and int(value) & handling.MOULD_CHANGE_STARTED:
            self._home_at = time.monotonic() + self.homing_time

    def content(self, mnemonic: str, program: str) -> bytes | None:
        if mnemonic == handling.ERROR_TEXT:
            return self.error_text.encode(ENCODING, "replace")
        if mnemonic == "UL":
            self.take(handling.CHECKSUM, 0, self.checksum(program))
        return super().content(mnemonic, program)


def _program(name: str) -> bytes:
    """Text, and then every byte, as a stand-in for a table of positions."""
    steps = "".join(f"N{step:03} MOVE P{step} ; simulated {name}\r\n" for step in range(20))
    return steps.encode() + bytes(range(256))
