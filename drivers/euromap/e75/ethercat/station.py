"""One amplifier on a segment: its state and its outputs."""

import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import pysoem

from euromap.deadline import Deadline
from euromap.e75 import objects
from euromap.e75.aborts import SdoAbort, is_absent
from euromap.e75.bus import NOT_THE_PINNED_DEVICE, Bus, present_outputs, try_number
from euromap.e75.ethercat import frames
from euromap.e75.ethercat.mailbox import Mailbox
from euromap.e75.ethercat.mapping import read_mapping
from euromap.e75.messages import StateChanged
from euromap.e75.pdo import Layout
from euromap.errors import BadFrame, Busy, EuromapError, LinkDown, NoAnswer, Unsupported

STATE_SECONDS = 10.0
"""How long a slave may take to change its state."""
_OLD_ERROR_SECONDS = 1.0
"""How long a slave may still show an error from before the request."""
_ASK_AGAIN_SECONDS = 1.0
_LOOK_SECONDS = 0.05
_WATCHDOG_CYCLES = 5
_WATCHDOG_TICK = 40e-9


class Stalled(BadFrame):
    """A slave has neither reached a state nor refused it."""


@dataclass
class Change:
    """New outputs on their way. They hold only once they were acknowledged."""

    image: bytes
    deadline: Deadline
    sent: bool = False
    error: EuromapError | None = None
    over: threading.Event = field(default_factory=threading.Event)


def status_text(slave: Any) -> str:
    text = pysoem.al_status_code_to_string(slave.al_status)
    return f"{text} (AL status {slave.al_status:04X}h)"


def await_state(slaves: Iterable[Any], wanted: int, keep_alive: Callable[[], None]) -> None:
    """Wait until each slave has reached the state or refused it, or the time is up."""
    began, waiting = time.monotonic(), list(slaves)
    while True:
        waited = time.monotonic() - began
        waiting = [
            slave
            for slave in waiting
            if slave.state_check(wanted, 0) != wanted
            and not (slave.state & frames.ERROR and waited > _OLD_ERROR_SECONDS)
        ]
        if not waiting or waited > STATE_SECONDS:
            return
        keep_alive()
        time.sleep(min(waited, _LOOK_SECONDS))


def check_state(slave: Any, wanted: int) -> None:
    """After `await_state`. Raises BadFrame."""
    if slave.state & frames.STATE != wanted:
        name = frames.STATE_NAMES[wanted]
        if slave.state & frames.ERROR:
            raise BadFrame(f"it refuses {name}: {status_text(slave)}")
        raise Stalled(f"it does not reach {name} within {STATE_SECONDS:g} s")


class Station:
    """A configured slave whose mailbox works. It is made in PRE-OP, and stays there if it cannot
    be started: its objects can then still be read and written."""

    def __init__(self, bus: Bus, slave: Any, mailbox: Mailbox, position: int) -> None:
        self.slave = slave
        self.mailbox = mailbox
        self.position = position
        self.state = self.wanted = frames.PRE_OP
        self.inputs = self.outputs = Layout(())
        self.image = b""
        self.weight = 0
        """What it adds to the working counter."""
        self.change: Change | None = None
        self.gone = False
        self.hung = False
        """It was reported as lost, since its firmware does not answer."""
        self._bus = bus
        self._asked = 0.0
        self._shown: StateChanged | None = None
        self._held = ""

    @property
    def runs(self) -> bool:
        return self.wanted != frames.PRE_OP

    def prepare(self) -> None:
        """Read its mapping and its outputs. Raises Unsupported for a slave that is no amplifier."""
        self._mapping = read_mapping(self.mailbox.read, self._read_eeprom)
        self.inputs, self.outputs = self._mapping.inputs, self._mapping.outputs
        if not self._has_values():
            raise Unsupported(
                "it is no EUROMAP 75 amplifier: it has neither 9130h nor 6130h; a profile can say "
                "where its values are"
            )
        self.wanted = frames.SAFE_OP
        obstacle = self._prepare_outputs()
        if self._bus.setup.writable[self.position]:
            if obstacle:
                self._held = f"it stays in SAFE-OP, since {obstacle}"
            else:
                self.wanted = frames.OP

    def _read_eeprom(self, word: int) -> bytes:
        if not word % 64:
            self._bus.report()
        return bytes(self.slave.eeprom_read(word, pysoem.settings.timeouts.eeprom))

    def _has_values(self) -> bool:
        if self.position in self._bus.setup.sources or self.inputs.subs(objects.VALUE):
            return True
        if not is_absent(try_number(self.mailbox.read, objects.VALUE.key(1))):
            return True
        # Devices of other profiles use 6130h too, for entries of other sizes.
        real = objects.REAL_VALUE
        if real.key(1) in self.inputs:
            return self.inputs.places[real.key(1)][1] == 8 * real.size
        try:
            return len(self.mailbox.read(*real.key(1))) == real.size
        except SdoAbort:
            return False

    def _prepare_outputs(self) -> str:
        """Why it must not get outputs, if so."""
        self.image = bytes(self.outputs.size)
        if not self._bus.is_the_pinned_device(self.position, self.mailbox.read):
            return NOT_THE_PINNED_DEVICE
        if any(assigned.outputs for assigned in self._mapping.left_out.values()):
            return "only its EEPROM lists its outputs"
        if 0 < self.outputs.bits < 8:
            return "its outputs may share a byte with another slave's"
        try:
            self.image = present_outputs(self.mailbox.read, self.outputs)
        except SdoAbort as abort:
            return f"OP would overwrite a setting: {abort}"
        return ""

    def start(self) -> None:
        """After the master has mapped it: ask for SAFE-OP."""
        slave, setup = self.slave, self._bus.setup
        sizes = (len(slave.input), len(slave.output))
        if sizes != (self.inputs.size, self.outputs.size):
            raise BadFrame(
                f"its process image has {sizes[0]} + {sizes[1]} bytes, but its mapping says "
                f"{self.inputs.size} + {self.outputs.size}"
            )
        self.weight = bool(sizes[0]) + 2 * bool(sizes[1])
        if self.inputs.bits < 8:  # pysoem does not tell where in their byte they begin
            self.inputs = Layout(())
        self._load(self.image)
        # The usual 100 ms is too short for a master without a real-time kernel.
        seconds = max(setup.timeout, _WATCHDOG_CYCLES * setup.cycle)
        patience = pysoem.settings.timeouts.safe
        try:
            divider = int.from_bytes(
                slave._fprd(frames.Register.WATCHDOG_DIVIDER, 2, patience), "little"
            )
            ticks = min(round(seconds / ((divider + 2) * _WATCHDOG_TICK)), 0xFFFF)
            slave._fpwr(frames.Register.WATCHDOG_TIME, ticks.to_bytes(2, "little"), patience)
            for manager, assigned in self._mapping.left_out.items():
                self._size_manager(manager, Layout(assigned.entries).size)
        except pysoem.WkcError:
            raise NoAnswer("it stopped answering while it was set up") from None
        self._request(frames.SAFE_OP)

    def _size_manager(self, manager: int, size: int) -> None:
        """A slave checks the size of every sync manager, even of one that the cycle leaves out."""
        at, patience = (
            frames.Register.SYNC_MANAGER + manager * frames.SYNC_MANAGER.size,
            pysoem.settings.timeouts.safe,
        )
        start, _, control, *_ = frames.SYNC_MANAGER.unpack(
            self.slave._fprd(at, frames.SYNC_MANAGER.size, patience)
        )
        self.slave._fpwr(
            at, frames.SYNC_MANAGER.pack(start, size, control, 0, bool(size), 0), patience
        )

    def keep_in_pre_op(self, cause: str) -> None:
        self.wanted, self.weight, self._held = frames.PRE_OP, 0, cause
        self.inputs = self.outputs = Layout(())
        self.image = b""
        self._request(frames.PRE_OP | frames.ACKNOWLEDGE)

    def announce(self) -> None:
        """Tell the parent that it is ready, and its state before any request is answered."""
        self.hung = False
        self._bus.ready(self.position, self.inputs)
        self._shown = None
        state = (
            self.state & frames.STATE
            if self.state > frames.PRE_OP
            else min(self.wanted, frames.SAFE_OP)
        )
        self._show(frames.STATE_NAMES[state], self._held)

    def sample(self) -> bytes:
        return bytes(self.slave.input) if self.inputs.size else b""

    def steer(self) -> None:
        """Act on the state just read. Process data must be flowing."""
        self.state = self.slave.state
        name, cause = frames.STATE_NAMES[self.state & frames.STATE], self._held
        if self.state & frames.ERROR:
            cause = f"it fell to {name}: {status_text(self.slave)}"
            self._request(self.state & frames.STATE | frames.ACKNOWLEDGE)
        elif self.state != self.wanted:
            cause = self._shown.cause if self._shown else ""
            if time.monotonic() - self._asked > _ASK_AGAIN_SECONDS:
                self._asked = time.monotonic()
                self._request(self.wanted)
        self._show(name, cause)

    def _show(self, name: str, cause: str) -> None:
        if (shown := StateChanged(self.position, name, cause)) != self._shown:
            self._shown = shown
            self._bus.post(shown)

    def send(self, image: bytes, deadline: Deadline) -> None:
        """From another thread: have the cycle send these outputs, and wait for the outcome."""
        change = self.change = Change(image, deadline)
        while not change.over.wait(_LOOK_SECONDS):
            if self.gone and self.change is change:
                raise LinkDown("the amplifier went offline; nothing was sent")
        if change.error:
            raise change.error

    def offer(self, change: Change) -> None:
        """Before a cycle: put the change in the outputs, as long as it may be sent."""
        if not change.deadline.remaining():
            self.finish("the device did not confirm its outputs in OP")
        elif self.state == frames.OP:
            change.sent = True
            self._load(change.image)
        else:
            self._load(self.image)

    def finish(self, failure: str = "") -> None:
        change, self.change = self.change, None
        if change is None:
            return
        if not failure:
            self.image = change.image
        elif change.sent:
            change.error = NoAnswer(failure)
        else:
            change.error = Busy(f"{failure}; nothing was sent")
        self._load(self.image)
        change.over.set()

    def _load(self, image: bytes) -> None:
        # pysoem copies without a check, to a null pointer if there are no outputs.
        if image:
            self.slave.output = image

    def _request(self, state: int) -> None:
        self.slave.state = state
        self.slave.write_state()
