"""One amplifier on a segment: its state and its outputs."""

import threading
import time
from dataclasses import dataclass, field
from typing import Any

import pysoem

from euromap.deadline import Deadline
from euromap.e75 import objects
from euromap.e75.aborts import SdoAbort
from euromap.e75.bus import Bus, present_outputs
from euromap.e75.ethercat.frames import (
    ACKNOWLEDGE,
    ERROR,
    OP,
    SAFE_OP,
    STATE,
    STATE_NAMES,
    Register,
)
from euromap.e75.ethercat.mailbox import Mailbox
from euromap.e75.messages import StateChanged
from euromap.errors import BadFrame, Busy, EuromapError, LinkDown, NoAnswer, Unsupported

_ASK_AGAIN_SECONDS = 1.0
_LOOK_SECONDS = 0.05
_WATCHDOG_CYCLES = 5
_WATCHDOG_TICK = 40e-9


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


class Station:
    """Made in PRE-OP. Raises Unsupported for a slave that is no amplifier."""

    def __init__(self, bus: Bus, slave: Any, mailbox: Mailbox, position: int) -> None:
        self.slave = slave
        self.mailbox = mailbox
        self.position = position
        self.state = 0
        self.change: Change | None = None
        self.gone = False
        self._bus = bus
        self._asked = 0.0
        self._shown: StateChanged | None = None
        self._held = ""
        try:
            self.inputs, self.outputs = mailbox.read_mapping()
        except SdoAbort as abort:
            raise BadFrame(f"its PDO mapping cannot be read: {abort}") from None
        if not self.inputs.subs(objects.VALUE):
            raise Unsupported("it is no EUROMAP 75 amplifier: its inputs hold no 9130h")
        self.wanted = OP if bus.setup.writable[position] else SAFE_OP
        try:
            self.image = present_outputs(mailbox.read, self.outputs)
        except SdoAbort as abort:
            self.image = bytes(self.outputs.size)
            if self.wanted == OP:
                self.wanted = SAFE_OP
                self._held = f"it stays in SAFE-OP, since OP would overwrite a setting: {abort}"

    def start(self) -> None:
        """After the master has mapped it: go to SAFE-OP."""
        slave, setup = self.slave, self._bus.setup
        sizes = (len(slave.input), len(slave.output))
        if sizes != (self.inputs.size, self.outputs.size):
            raise BadFrame(
                f"its process image has {sizes[0]} + {sizes[1]} bytes, but its mapping says "
                f"{self.inputs.size} + {self.outputs.size}"
            )
        self._load(self.image)
        # The usual 100 ms is too short for a master without a real-time kernel.
        seconds = max(setup.timeout, _WATCHDOG_CYCLES * setup.cycle)
        patience = pysoem.settings.timeouts.safe
        try:
            divider = int.from_bytes(slave._fprd(Register.WATCHDOG_DIVIDER, 2, patience), "little")
            ticks = min(round(seconds / ((divider + 2) * _WATCHDOG_TICK)), 0xFFFF)
            slave._fpwr(Register.WATCHDOG_TIME, ticks.to_bytes(2, "little"), patience)
        except pysoem.WkcError:
            raise NoAnswer("it stopped answering while it was set up") from None
        self._request(SAFE_OP)
        if slave.state_check(SAFE_OP, pysoem.settings.timeouts.state) != SAFE_OP:
            raise BadFrame(f"it refuses SAFE-OP: {status_text(slave)}")
        self.state = SAFE_OP

    def steer(self) -> None:
        """Act on the state just read, which is SAFE-OP or OP. Process data must be flowing."""
        self.state = self.slave.state
        name, cause = STATE_NAMES[self.state & STATE], self._held
        if self.state & ERROR:
            cause = f"it fell to {name}: {status_text(self.slave)}"
            self._request(self.state & STATE | ACKNOWLEDGE)
        elif self.state != self.wanted:
            cause = self._shown.cause if self._shown else ""
            if time.monotonic() - self._asked > _ASK_AGAIN_SECONDS:
                self._asked = time.monotonic()
                self._request(self.wanted)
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
        elif self.state == OP:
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
