"""A software EtherCAT slave: the controller's registers, state machine, mailbox and FMMUs."""

import math
import time
from collections import deque

from euromap.e75 import objects
from euromap.e75.ethercat import coe, frames, sii
from euromap.e75.ethercat.server import SdoServer
from euromap.e75.pdo import layout_of
from euromap.e75.simulator.device import Device
from euromap.errors import BadFrame

# AL status codes
_INVALID_CHANGE, _INVALID_MAILBOX, _NO_VALID_OUTPUTS, _WATCHDOG = 0x11, 0x16, 0x19, 0x1B
_INVALID_OUTPUTS, _INVALID_INPUTS = 0x1D, 0x1E

_NEXT_STATE = {frames.INIT: frames.PRE_OP, frames.PRE_OP: frames.SAFE_OP, frames.SAFE_OP: frames.OP}
_MEMORY = 0x2000
_FMMUS = 4
_READS, _WRITES = 1, 2
_SII_READ = 0x0100
_REPEAT = 0x02
_IN_STATUS, _IN_ACTIVATE, _IN_PDI_CONTROL = (
    frames.Register.SYNC_MANAGER + 8 + n for n in (5, 6, 7)
)
_OUT_STATUS, _OUT_ACTIVATE = (frames.Register.SYNC_MANAGER + n for n in (5, 6))
_WAITING_LIMIT = 32

_BY_POSITION = (frames.Command.APRD, frames.Command.APWR)
_BY_ADDRESS = (frames.Command.FPRD, frames.Command.FPWR)
_BROADCAST = (frames.Command.BRD, frames.Command.BWR)
_WRITING = (frames.Command.APWR, frames.Command.FPWR, frames.Command.BWR)
_LOGICAL: dict[int, int] = {
    frames.Command.LRD: _READS,
    frames.Command.LWR: _WRITES,
    frames.Command.LRW: _READS | _WRITES,
}


class Slave:
    _our_counter: int
    _their_counter: int

    def __init__(self, device: Device) -> None:
        self.device = device
        self.highest_state = frames.INIT
        self._outputs = layout_of(device.output_pdos)
        self._inputs = layout_of(device.input_pdos)
        identity = [device.number((objects.VENDOR_ID.index, sub)) for sub in (1, 2, 3, 4)]
        self._sii = sii.build(
            device.name, identity, device.output_pdos, device.input_pdos, coe=device.has_mailbox
        )
        self.power_on()

    def power_on(self) -> None:
        self._memory = bytearray(_MEMORY)
        self._put(frames.Register.TYPE, 0x11)
        self._put(frames.Register.DL_STATUS, 0x5A31)
        self._put(frames.Register.WATCHDOG_DIVIDER, 2498)
        self._put(frames.Register.WATCHDOG_TIME, 1000)
        self._fmmus: list[tuple[int, int, int, int]] = []
        self._fed_at = 0.0
        self._hung = False
        self._unfetched: bytes | None = None
        self._requested: tuple[float, int] | None = None
        """When the firmware will act on the state that was asked for, and that request."""
        self._enter(frames.INIT)

    def hang(self, hung: bool) -> None:
        """Stop or resume the firmware. The chip goes on answering, with the last inputs."""
        self._hung = hung
        if not hung and self._unfetched:
            mail, self._unfetched = self._unfetched, None
            self._take_mail(mail)

    def trip_watchdog(self) -> None:
        if self.state == frames.OP:
            self._enter(frames.SAFE_OP, _WATCHDOG)

    def send_emergency(self, code: int, register: int, data: bytes) -> None:
        if self.state != frames.INIT:
            self._queue(
                coe.Message(coe.Service.EMERGENCY, coe.EMERGENCY.pack(code, register, data))
            )

    def pass_through(self, datagram: frames.Datagram) -> frames.Datagram:
        command, number, slave, offset, data, counter = datagram
        if command in _LOGICAL:
            data, more = self._exchange(datagram.logical, data, _LOGICAL[command])
            return frames.Datagram(command, number, slave, offset, data, counter + more)
        meant = command in _BROADCAST or (command in _BY_POSITION and slave == 0)
        if command in _BY_ADDRESS:
            meant = slave == self._get(frames.Register.STATION_ADDRESS)
        else:
            slave = (slave + 1) & 0xFFFF
        if meant and offset + len(data) <= _MEMORY:
            if command in _WRITING:
                counter += self._write(offset, data)
            elif (read := self._read(offset, len(data))) is not None:
                if command == frames.Command.BRD:
                    read = bytes(ours | theirs for ours, theirs in zip(read, data, strict=True))
                data, counter = read, counter + 1
        return frames.Datagram(command, number, slave, offset, data, counter)

    def _get(self, register: int) -> int:
        return int.from_bytes(self._memory[register : register + 2], "little")

    def _put(self, register: int, value: int) -> None:
        self._memory[register : register + 2] = value.to_bytes(2, "little")

    def _read(self, offset: int, size: int) -> bytes | None:
        self._watch()
        full = bool(self._waiting) and self._waiting[0][0] <= time.monotonic()
        if offset == sii.MAILBOX_IN:
            if not full:
                return None
            self._last_read = self._waiting.popleft()[1]
            return self._last_read.ljust(size, b"\0")[:size]
        self._memory[_OUT_STATUS] = frames.MAILBOX_FULL * bool(self._unfetched)
        self._memory[_IN_STATUS] = frames.MAILBOX_FULL * full
        return bytes(self._memory[offset : offset + size])

    def _write(self, offset: int, data: bytes) -> bool:
        if offset == sii.MAILBOX_OUT:
            if self.state == frames.INIT or self._unfetched:
                return False
            if self._hung:
                self._unfetched = data
                return True
            return self._take_mail(data)
        self._memory[offset : offset + len(data)] = data
        if offset == frames.Register.AL_CONTROL:
            control = self._get(offset)
            slow = (self.state, control & frames.STATE) == (
                frames.PRE_OP,
                frames.SAFE_OP,
            ) and not self._refusal(frames.SAFE_OP)
            self._requested = (
                time.monotonic() + (self.device.safe_op_seconds if slow else 0),
                control,
            )
            self._watch()
        elif offset == _OUT_ACTIVATE and not any(data):
            self._unfetched = None
        elif offset == frames.Register.SII_CONTROL:
            if self._get(offset) & _SII_READ:
                at = 2 * self._get(frames.Register.SII_ADDRESS)
                words = self._sii[at : at + 4].ljust(4, b"\xff")
                self._memory[frames.Register.SII_DATA : frames.Register.SII_DATA + 4] = words
            self._put(offset, 0)
        elif frames.Register.FMMU <= offset < frames.Register.SYNC_MANAGER:
            table = self._memory[
                frames.Register.FMMU : frames.Register.FMMU + _FMMUS * frames.FMMU.size
            ]
            self._fmmus = [
                (logical, length, physical, kind)
                for logical, length, _, _, physical, _, kind, active in frames.FMMU.iter_unpack(
                    table
                )
                if active
            ]
        elif (self._memory[_IN_ACTIVATE] ^ self._memory[_IN_PDI_CONTROL]) & _REPEAT:
            self._memory[_IN_PDI_CONTROL] ^= _REPEAT
            if self._last_read:
                self._waiting.appendleft((0.0, self._last_read))
        return True

    def _take_mail(self, data: bytes) -> bool:
        try:
            message = coe.Message.decode(data)
        except BadFrame:
            return True
        # The same counter again is a frame that the master sent twice.
        fresh = not message.counter or message.counter != self._their_counter
        self._their_counter = message.counter
        if fresh and message.service == coe.Service.REQUEST and message.body[0] != coe.ABORT:
            self._queue(*self._server.answer(message.body))
        return True

    def _queue(self, message: coe.Message, delay: float = 0.0) -> None:
        self._our_counter = self._our_counter % 7 + 1
        data = message._replace(counter=self._our_counter).encode()
        self._waiting.append((time.monotonic() + delay, data))

    def _change_state(self, control: int) -> None:
        wanted = control & frames.STATE
        failed = self._get(frames.Register.AL_STATUS) & frames.ERROR
        if failed and not control & frames.ACKNOWLEDGE and wanted >= self.state:
            return
        refusal = self._refusal(wanted)
        self._enter(self.state if refusal else wanted, refusal)

    def _refusal(self, wanted: int) -> int:
        if wanted in frames.STATE_NAMES and (wanted <= self.state or not self.device.has_mailbox):
            return 0
        if wanted != _NEXT_STATE.get(self.state):
            return _INVALID_CHANGE
        if wanted == frames.OP:
            return _NO_VALID_OUTPUTS if self._starved() else 0
        if wanted == frames.SAFE_OP and self.device.safe_op_seconds == math.inf:
            return _INVALID_INPUTS
        needs = {
            frames.PRE_OP: [
                (0, sii.MAILBOX_OUT, sii.MAILBOX_SIZE, _INVALID_MAILBOX),
                (1, sii.MAILBOX_IN, sii.MAILBOX_SIZE, _INVALID_MAILBOX),
            ],
            frames.SAFE_OP: [
                (2, sii.OUTPUTS_AT, self._outputs.size, _INVALID_OUTPUTS),
                (3, sii.INPUTS_AT, self._inputs.size, _INVALID_INPUTS),
            ],
        }
        for manager, start, size, code in needs[wanted]:
            at = frames.Register.SYNC_MANAGER + manager * frames.SYNC_MANAGER.size
            if frames.SYNC_MANAGER.unpack_from(self._memory, at)[:2] != (start, size):
                return code
        return 0

    def _enter(self, state: int, code: int = 0) -> None:
        self.state = state
        self.highest_state = max(self.highest_state, state)
        self._put(frames.Register.AL_STATUS, state | frames.ERROR * bool(code))
        self._put(frames.Register.AL_STATUS_CODE, code)
        if state == frames.INIT:
            self._server = SdoServer(self.device)
            self._waiting: deque[tuple[float, bytes]] = deque(maxlen=_WAITING_LIMIT)
            self._last_read = b""
            self._our_counter = self._their_counter = 0

    def _starved(self) -> bool:
        ticks = self._get(frames.Register.WATCHDOG_TIME) * (
            self._get(frames.Register.WATCHDOG_DIVIDER) + 2
        )
        return (
            bool(ticks and self._outputs.size) and time.monotonic() - self._fed_at > ticks * 40e-9
        )

    def _watch(self) -> None:
        """What the firmware does by itself."""
        if self._hung:
            return
        if self._requested and self._requested[0] <= time.monotonic():
            (_, control), self._requested = self._requested, None
            self._change_state(control)
        if self.state == frames.OP and self._starved():
            self.trip_watchdog()

    def _exchange(self, address: int, data: bytes, kinds: int) -> tuple[bytes, int]:
        """In SAFE-OP the outputs are not acted on. A chip without firmware counts in any state."""
        if self.state < frames.SAFE_OP and self.device.has_mailbox:
            return data, 0
        self._watch()
        counter = 0
        for logical, length, physical, kind in self._fmmus:
            start, end = max(logical, address), min(logical + length, address + len(data))
            if start >= end or not kind & kinds or physical + length > _MEMORY:
                continue
            whole = slice(physical, physical + length)
            part = slice(physical + start - logical, physical + end - logical)
            if kind == _WRITES:
                self._memory[part] = data[start - address : end - address]
                self._fed_at = time.monotonic()
                if self.state == frames.OP and end == logical + length and not self._hung:
                    self.device.apply(self._outputs, bytes(self._memory[whole]))
                if self.state == frames.OP or self.device.counts_in_safe_op:
                    counter += 2 if kinds & _READS else 1
            else:
                if start == logical and not self._hung:
                    self._memory[whole] = self.device.sample(self._inputs).ljust(length)[:length]
                data = data[: start - address] + self._memory[part] + data[end - address :]
                counter += 1
        return data, counter
