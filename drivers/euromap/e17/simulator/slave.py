"""A device's side of the protocol: a message in, a message out."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from euromap.e17 import frames, records
from euromap.e17.records import Direction, Extension, Identification, Service, StandardAnswer
from euromap.e17.values import ENCODING, WIDTH, Form, Value, decode_value, encode_value
from euromap.errors import BadFrame

RECORDS_KEPT = 10_000
_REQUESTS_KEPT = 100
_PROGRAMS_KEPT = 100


@dataclass
class Register:
    """One parameter of a simulated device: its value, form, direction and limits."""

    value: Value
    form: Form = Form.number
    access: Direction = Direction.read_write
    limits: tuple[float, float] | None = None
    """A write outside them gets NAK."""


class Record(NamedTuple):
    time: float
    """Of `time.monotonic()`."""
    mnemonic: str
    channel: int
    value: Value


class Slave:
    """A device of any type that keeps what is written to it. Subclasses give it behaviour."""

    def __init__(
        self,
        address: int,
        device_type: int,
        registers: Mapping[tuple[str, int], Register] | None = None,
        *,
        channels: Iterable[int] = (),
        extensions: Iterable[Extension] = (),
    ) -> None:
        self.address = address
        self.device_type = device_type
        self.registers = {(records.UNITS, 0): Register(0, Form.integer, limits=(0, 1))}
        """By mnemonic and channel."""
        self.registers.update(registers or {})
        self.channels = tuple(channels)
        self.extensions = tuple(extensions)
        self.programs: dict[str, bytes] = {}
        self.powered = True
        self.refuses: set[str] = set()
        """Mnemonics that get NAK."""
        self.ignores: set[str] = set()
        """Mnemonics that get no answer."""
        self.busy: set[str] = set()
        """Mnemonics that get ENQ."""
        self.preparation_time = 0.0
        """It has one buffer (2.2 c): ENQ, until the same request is repeated this much later."""
        self.overwritten = 0
        """How often another request has taken that buffer."""
        self.deaf_time = 0.0
        """For so long after a reply it hears nothing."""
        self.format_number: Callable[[float], str] | None = None
        """Its own way to write a number in eight characters."""
        self.names_right_justified = False
        self.self_clearing: dict[str, int] = {}
        """By mnemonic, the bits that it clears as soon as it has taken them."""
        self.existing_channels: int | None = None
        """The count in DI, if more channels exist than are active."""
        self.requests: deque[StandardAnswer] = deque(maxlen=_REQUESTS_KEPT)
        self.writes: deque[Record] = deque(maxlen=RECORDS_KEPT)
        """The values that it took."""
        self.sent: deque[Record] = deque(maxlen=RECORDS_KEPT)
        """The values that it answered with, as their eight characters read."""
        self._buffer: frames.Frame | None = None
        self._prepared_at = self._started_at = self._deaf_until = -math.inf
        self._sending: list[frames.Block] = []
        self._sent_block = 0
        self._receiving: list[frames.Block] = []

    def get(self, mnemonic: str, channel: int = 0) -> Value:
        """The parameter's present value."""
        return self.registers[mnemonic, channel].value

    def set(self, mnemonic: str, value: Value, channel: int = 0) -> None:
        """Change a value as on the device's own panel: the standard answer tells of it."""
        if self.get(mnemonic, channel) != value:
            self.take(mnemonic, channel, value)
            self.ask(Service.read, mnemonic, channel)

    def ask(self, service: Service, mnemonic: str = "00", channel: int = 0) -> None:
        """Put a request into the standard answer."""
        if (request := StandardAnswer(service, mnemonic, channel)) not in self.requests:
            self.requests.append(request)

    def restart(self, busy_time: float = 0.0) -> None:
        """Power is back: the settings are kept, a transfer and what it meant to ask are not.

        For `busy_time` seconds it answers ENQ.
        """
        self._started_at = time.monotonic() + busy_time
        self.powered = True
        self.requests.clear()
        self.hear(frames.Control.EOT)

    def advance(self) -> None:
        """Catch up with the time that has passed."""

    def take(self, mnemonic: str, channel: int, value: Value) -> None:
        """Keep a value that the master has written."""
        self.registers[mnemonic, channel].value = value

    def accepts(self, mnemonic: str, channel: int, value: Value) -> bool:
        """Whether a write of this value gets ACK rather than NAK."""
        limits = self.registers[mnemonic, channel].limits
        return not limits or isinstance(value, str) or limits[0] <= value <= limits[1]

    def is_busy(self, mnemonic: str) -> bool:
        """Whether a request for this parameter gets ENQ now."""
        return mnemonic in self.busy or time.monotonic() < self._started_at

    def content(self, mnemonic: str, program: str) -> bytes | None:
        """What an upload gets."""
        own = {extension.mnemonic for extension in self.extensions}
        match mnemonic:
            case "DI":
                count = self.existing_channels or len(self.channels)
                return Identification(self.device_type, 0, count, len(own), 11, "SIMULATED").pack()
            case "DM":
                standard = dict.fromkeys(key for key, _ in self.registers if key not in own)
                return "".join(standard).encode(ENCODING)
            case "DE":
                return b"".join(extension.pack() for extension in self.extensions)
            case "CN":
                return b"".join(b"%02d" % channel for channel in self.channels)
            case "UL":
                return self.programs.get(program)
        return None

    def hear(self, message: frames.Message) -> frames.Message | None:
        """Every device on the line hears every message."""
        if time.monotonic() < self._deaf_until:
            return None
        reply = self._reply(message)
        if reply is not None and self.deaf_time:
            self._deaf_until = time.monotonic() + self.deaf_time
        return reply

    def _is_prepared(self, request: frames.Frame) -> bool:
        if request != self._buffer:
            self.overwritten += self._buffer is not None
            self._buffer, self._prepared_at = request, time.monotonic() + self.preparation_time
        if time.monotonic() >= self._prepared_at:
            self._buffer = None
        return self._buffer is None

    def _reply(self, message: frames.Message) -> frames.Message | None:
        if message is frames.Control.EOT:
            self._sending, self._receiving = [], []
        if not self.powered:
            return None
        if isinstance(message, frames.Receipt):
            return self._continue_upload(message)
        if not isinstance(message, frames.Frame) or message.header.address != self.address:
            return None
        self.advance()
        mnemonic = message.header.mnemonic
        if mnemonic in self.ignores:
            return None
        if mnemonic in self.refuses:
            return frames.Control.NAK
        if self.is_busy(mnemonic) or not self._is_prepared(message):
            return frames.Control.ENQ
        match message:
            case frames.Enquiry(header):
                return self._read(header)
            case frames.Values():
                return self._write(message)
            case frames.BlockEnquiry(header, program):
                return self._start_upload(header, program)
            case frames.Block():
                return self._take_block(message)

    def _registers(self, header: frames.Header, barred: Direction) -> dict[int, Register]:
        """Empty unless every channel has one."""
        found = {at: self.registers.get((header.mnemonic, at)) for at in header.channels}
        usable = {at: one for at, one in found.items() if one and one.access is not barred}
        return usable if len(usable) == len(found) else {}

    def _read(self, header: frames.Header) -> frames.Message:
        if header == frames.Header(self.address, records.STANDARD_QUESTION):
            answer = self.requests.popleft() if self.requests else StandardAnswer()
            return frames.Values(header, (answer.pack(),))
        fields = []
        for channel, register in self._registers(header, Direction.write).items():
            fields.append(self._field(register))
            value = decode_value(fields[-1], register.form)
            self.sent.append(Record(time.monotonic(), header.mnemonic, channel, value))
        return frames.Values(header, tuple(fields)) if fields else frames.Control.NAK

    def _field(self, register: Register) -> str:
        value = register.value
        if isinstance(value, str):
            if self.names_right_justified:
                value = value.rjust(WIDTH)
        elif self.format_number and register.form is Form.number:
            return self.format_number(value)
        return encode_value(value, register.form)

    def _knows_name(self, name: str) -> bool:
        """A device compares all eight characters of a name."""
        bare = name.strip(" ")
        padded = bare.rjust(WIDTH) if self.names_right_justified else bare.ljust(WIDTH)
        return name.ljust(WIDTH) == padded

    def _write(self, message: frames.Values) -> frames.Message:
        mnemonic = message.header.mnemonic
        registers = self._registers(message.header, Direction.read)
        try:
            values = {
                channel: decode_value(field, register.form)
                for (channel, register), field in zip(
                    registers.items(), message.fields, strict=False
                )
            }
        except BadFrame:
            return frames.Control.NAK
        named = any(register.form is Form.text for register in registers.values())
        if named and not all(map(self._knows_name, message.fields)):
            return frames.Control.NAK
        if not values or not all(self.accepts(mnemonic, *item) for item in values.items()):
            return frames.Control.NAK
        for channel, value in values.items():
            self.take(mnemonic, channel, value)
            self.writes.append(Record(time.monotonic(), mnemonic, channel, value))
            if bits := self.self_clearing.get(mnemonic):
                registers[channel].value = int(value) & ~bits
        return frames.Control.ACK

    def _start_upload(self, header: frames.Header, program: str) -> frames.Message:
        data = self.content(header.mnemonic, program.strip(" "))
        if data is None or not self._knows_name(program):
            return frames.Control.NAK
        self._sending = [
            frames.Block(
                header,
                program,
                number,
                data[at : at + frames.BLOCK_SIZE],
                at + frames.BLOCK_SIZE >= len(data),
            )
            for number, at in enumerate(range(0, len(data) or 1, frames.BLOCK_SIZE))
        ]
        self._sent_block = 0
        return self._sending[0]

    def _continue_upload(self, receipt: frames.Receipt) -> frames.Message | None:
        wanted = receipt.number + receipt.accepted
        if wanted >= len(self._sending) or wanted > self._sent_block + 1:
            return None
        self._sent_block = wanted
        return self._sending[wanted]

    def _take_block(self, block: frames.Block) -> frames.Message:
        if self._receiving[-1:] == [block]:  # its ACK was lost
            return frames.Control.ACK
        full = len(self.programs) >= _PROGRAMS_KEPT and block.program not in self.programs
        if block.header.mnemonic != "DL" or block.number != len(self._receiving) or full:
            return frames.Control.NAK
        self._receiving.append(block)
        if block.final:
            name = block.program.strip(" ")
            self.programs[name] = b"".join(part.data for part in self._receiving)
            self.writes.append(Record(time.monotonic(), "DL", block.header.first, name))
        return frames.Control.ACK
