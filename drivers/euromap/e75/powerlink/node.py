"""A simulated POWERLINK node: an SDO server on a UDP port."""

import socket
import time
from collections import deque
from contextlib import suppress

from euromap.e75.aborts import Abort, SdoAbort
from euromap.e75.address import PowerlinkAddress
from euromap.e75.powerlink import frames
from euromap.e75.simulator.device import Device
from euromap.e75.simulator.rig import Rig
from euromap.errors import BadFrame

_SESSION_LIMIT = 8


class Session:
    """The server's end of one connection. It does no I/O."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._state = frames.State.CLOSED
        self._own = self._received = 0
        self._assembly = frames.Assembly()
        self._unsent: deque[frames.Command] = deque()
        self._unacknowledged: frames.Command | None = None
        self._ready_at = 0.0

    def answer(self, frame: frames.Frame) -> frames.Frame | None:
        if frame.own_state == frames.State.CLOSED:
            self._state = frames.State.CLOSED
            return None
        if frame.own_state == frames.State.OPENING:
            self._state, self._own, self._received = frames.State.OPENING, 0, frame.own
            self._unsent.clear()
            self._unacknowledged, self._ready_at = None, 0.0
            return self._frame()
        if self._state == frames.State.CLOSED:
            return self._frame()
        self._state = frames.State.VALID
        if frame.received_state == frames.State.OPENING:
            return self._frame()
        if frame.received == self._own:
            self._unacknowledged = None
        if frame.command and frame.own == (self._received + 1) % frames.NUMBERS:
            self._received = frame.own
            self._take(frame.command)
        if self._unsent and not self._unacknowledged and time.monotonic() >= self._ready_at:
            self._own = (self._own + 1) % frames.NUMBERS
            self._unacknowledged = self._unsent.popleft()
        if self._unacknowledged or frame.command:
            return self._frame(self._unacknowledged)
        return None

    def _frame(self, command: frames.Command | None = None) -> frames.Frame:
        return frames.Frame(self._received, self._state, self._own, self._state, command)

    def _take(self, command: frames.Command) -> None:
        reply = frames.Command(command.transaction, command.command, b"", reply=True)
        try:
            if (data := self._assembly.add(command)) is None:
                return
            reply = reply._replace(data=self._run(command.command, data))
        except (SdoAbort, BadFrame) as error:
            code = error.code if isinstance(error, SdoAbort) else Abort.GENERAL_ERROR
            reply = reply._replace(data=code.to_bytes(4, "little"), abort=True)
        self._unsent = deque(reply.split())

    def _run(self, command: int, data: bytes) -> bytes:
        if command not in (frames.READ, frames.WRITE) or len(data) < frames.OBJECT.size:
            raise SdoAbort(0, 0, Abort.UNKNOWN_COMMAND)
        index, sub = frames.OBJECT.unpack_from(data)
        self._ready_at = time.monotonic() + self._device.delays.get((index, sub), 0.0)
        if command == frames.READ:
            return self._device.read(index, sub)
        self._device.write(index, sub, data[frames.OBJECT.size :])
        return b""


class Node(Rig):
    def __init__(self, address: PowerlinkAddress, device: Device) -> None:
        super().__init__([device])
        family, kind, _, _, local = socket.getaddrinfo(*address, type=socket.SOCK_DGRAM)[0]
        self.port = self._port = socket.socket(family, kind)
        self._port.bind(local)
        host = f"[{address.host}]" if ":" in address.host else address.host
        self.url = f"powerlink://{host}:{self._port.getsockname()[1]}"
        self._sessions: dict[object, Session] = {}

    def serve(self) -> None:
        with suppress(OSError, BadFrame):
            data, peer = self._port.recvfrom(2048)
            frame = frames.Frame.decode(data)
            if not self.reachable:
                return
            # The one that has been silent longest makes room.
            session = self._sessions.pop(peer, None) or Session(self.devices[0])
            self._sessions[peer] = session
            if len(self._sessions) > _SESSION_LIMIT:
                del self._sessions[next(iter(self._sessions))]
            if answer := session.answer(frame):
                self._port.sendto(answer.encode(), peer)

    def power_cycle(self, position: int) -> None:
        super().power_cycle(position)
        self._sessions.clear()
