"""The client's end of an SDO connection over UDP."""

import socket
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

from euromap.counters import Counters
from euromap.deadline import Deadline
from euromap.e75.aborts import SdoAbort
from euromap.e75.objects import label
from euromap.e75.powerlink.frames import (
    NUMBERS,
    OBJECT,
    READ,
    WRITE,
    Assembly,
    Command,
    Frame,
    State,
)
from euromap.errors import BadFrame, Busy, LinkDown, NoAnswer

TRIES = 4
"""How often a frame is sent within the time-out."""
_ASKING_TRY = 2
"""This one asks for an acknowledgement, which tells a lost reply from a lost request. The others
repeat the frame as it was, which any server understands."""

Tap = Callable[[bool, bytes], None]


class Connection:
    """Opens itself when needed. A frame that is sent again keeps its sequence number, so the
    device acts on it once."""

    def __init__(self, port: socket.socket, timeout: float, counters: Counters) -> None:
        self.tap: Tap | None = None
        self.openings = 0
        self._port = port
        self._timeout = timeout
        self._counters = counters
        self._open = False
        self._own = self._received = self._transaction = 0
        self._owes_acknowledgement = False

    @property
    def is_open(self) -> bool:
        return self._open

    def open(self) -> None:
        """Raises LinkDown."""
        self._own = self._received = 0
        try:
            first = Frame(0, State.CLOSED, 0, State.OPENING)
            answer = self._shake(first, State.OPENING)
            second = Frame(answer.own, State.OPENING, 0, State.VALID)
            self._received = self._shake(second, State.VALID).own
        except NoAnswer as error:
            raise LinkDown(str(error)) from None
        self._open = True
        self.openings += 1

    def close(self) -> None:
        if self._open:
            self._open = self._owes_acknowledgement = False
            with suppress(NoAnswer):
                self._send(Frame(self._received, State.CLOSED, self._own, State.CLOSED))

    def acknowledge(self) -> None:
        """Before a pause; else the next request does it."""
        if self._open and self._owes_acknowledgement:
            with suppress(NoAnswer):
                self._send(self._frame())

    def transfer(self, index: int, sub: int, data: bytes | None, deadline: Deadline) -> bytes:
        """Read the object, or with `data` write it."""
        if not self._open:
            self.open()
        if not deadline.remaining():
            raise Busy("the bus stayed busy; nothing was sent")
        self._counters.requests += 1
        self._transaction = (self._transaction + 1) % 256
        body = OBJECT.pack(index, sub) + (data or b"")
        request = Command(self._transaction, READ if data is None else WRITE, body)
        try:
            reply = self._converse(request, deadline)
        except (NoAnswer, BadFrame) as error:
            # A new connection knows nothing of a late reply, or of half a transfer.
            self.close()
            raise type(error)(f"{label(index, sub)}: {error}") from None
        if reply.abort:
            raise SdoAbort(index, sub, int.from_bytes(reply.data[:4], "little"))
        return reply.data

    def _converse(self, request: Command, deadline: Deadline) -> Command:
        *leading, last = request.split()
        for segment in leading:
            if early := self._step(segment, deadline, needs_reply=False):
                if not early.abort:
                    raise BadFrame("a reply before the request's end")
                return early
        assembly = Assembly()
        reply = self._step(last, deadline, needs_reply=True)
        while True:
            assert reply
            if reply.abort:
                return reply
            if (data := assembly.add(reply)) is not None:
                return reply._replace(data=data)
            reply = self._step(None, deadline, needs_reply=True)

    def _step(
        self, command: Command | None, deadline: Deadline, *, needs_reply: bool
    ) -> Command | None:
        """Send a command or an acknowledgement, until the device has taken or answered it."""
        if command:
            self._own = (self._own + 1) % NUMBERS
        taken = command is None
        for attempt in range(TRIES):
            if attempt and taken:
                self._counters.retries += 1
                self._send(self._frame()._replace(received_state=State.ASKING))
            elif not taken and not deadline.remaining():
                raise NoAnswer("no answer in the caller's time")
            else:
                self._counters.retries += bool(attempt)
                state = State.ASKING if attempt == _ASKING_TRY or not needs_reply else State.VALID
                self._send(self._frame(command)._replace(own_state=state))
            for frame in self._frames():
                if State.CLOSED in (frame.own_state, frame.received_state):
                    self._open = False
                    raise NoAnswer("the device closed the connection")
                if State.OPENING in (frame.own_state, frame.received_state):
                    continue
                taken = taken or frame.received == self._own
                if reply := self._accept(frame):
                    return reply
                if taken and not needs_reply:
                    return None
        raise NoAnswer(f"no answer within {self._timeout:g} s")

    def _accept(self, frame: Frame) -> Command | None:
        """The frame's command, if it is the next in sequence and answers ours."""
        if frame.command and frame.own == (self._received + 1) % NUMBERS:
            self._received = frame.own
            self._owes_acknowledgement = True
            if frame.command.reply and frame.command.transaction == self._transaction:
                return frame.command
            self._counters.bad_frames += 1
        elif frame.own_state == State.ASKING:
            self._send(self._frame())
        return None

    def _shake(self, frame: Frame, awaited: State) -> Frame:
        for attempt in range(TRIES):
            self._counters.retries += bool(attempt)
            self._send(frame)
            for answer in self._frames():
                if answer.received_state == answer.own_state == awaited and not answer.command:
                    return answer
        raise NoAnswer(f"no answer within {self._timeout:g} s")

    def _frame(self, command: Command | None = None) -> Frame:
        return Frame(self._received, State.VALID, self._own, State.VALID, command)

    def _send(self, frame: Frame) -> None:
        data = frame.encode()
        self._owes_acknowledgement = False
        if self.tap:
            self.tap(True, data)
        try:
            self._port.send(data)
        except OSError as error:
            raise NoAnswer(str(error.strerror or error)) from None

    def _frames(self) -> Iterator[Frame]:
        """What arrives until it is time to send again."""
        end = time.monotonic() + self._timeout / TRIES
        while (left := end - time.monotonic()) > 0:
            self._port.settimeout(left)
            try:
                data = self._port.recv(2048)
            except TimeoutError:
                return
            except OSError as error:
                raise NoAnswer(str(error.strerror or error)) from None
            if self.tap:
                self.tap(False, data)
            try:
                frame = Frame.decode(data)
            except BadFrame:
                self._counters.bad_frames += 1
            else:
                yield frame
