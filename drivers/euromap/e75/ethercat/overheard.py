"""The mailbox messages in another master's EtherCAT frames. No I/O.

A capture at the master has each frame twice: as it left, and as it came back with its working
counters. A master also repeats a write until the slave has taken it. Each message counts once.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from euromap.e75.ethercat import coe, frames
from euromap.e75.ethercat.frames import Command, Datagram, Register
from euromap.errors import BadFrame

_HEADER = struct.Struct("<HxxxB")  # length; type and counter
_PROCESS_MEMORY = 0x1000
"""Mailboxes lie beyond the registers."""
_SYNC_MANAGERS = range(Register.SYNC_MANAGER, Register.SYNC_MANAGER + 16, frames.SYNC_MANAGER.size)
_MAILBOX_MODE = 0x02
_SLAVE_LIMIT = 1024
_OTHER_TYPES = {0: "a mailbox error", 1: "AoE", 2: "EoE", 4: "FoE", 5: "SoE", 15: "VoE"}
_WRITES = (Command.FPWR, Command.APWR)
_READS = (Command.FPRD, Command.APRD)
# The station address that SOEM and TwinCAT give to the first slave.
_FIRST_STATIONS = (0x1001, 1001)


class Mail(NamedTuple):
    position: int
    """From 1, as the config counts."""
    sent: bool
    data: bytes

    @property
    def message(self) -> coe.Message | None:
        try:
            return coe.Message.decode(self.data)._replace(station=self.position)
        except BadFrame:
            return None

    def describe(self) -> str:
        if message := self.message:
            return coe.describe(message.encode())
        kind = _OTHER_TYPES.get(self.data[5] & 0x0F, "a short CoE message")
        return f"slave {self.position}: {kind}, {len(self.data) - _HEADER.size} bytes"


class MailReader:
    def __init__(self) -> None:
        self.slave_count = 0
        """How many slaves answered the last broadcast."""
        self.guessed = False
        """A position was taken from a station address, which was set before the capture began."""
        self._positions: dict[int, int] = {}
        self._left: dict[int, int] = {}
        """By datagram number, the position that it was sent to."""
        self._mailboxes: dict[int, dict[int, int]] = {}
        self._unconfirmed: dict[int, bytes] = {}

    def read(self, payload: bytes) -> Iterator[Mail]:
        """`payload` is what follows the Ethernet header."""
        try:
            datagrams = frames.decode(bytes(frames.ETHERNET_HEADER) + payload)
        except BadFrame:
            return
        for datagram in datagrams:
            if datagram.command == Command.BRD and datagram.counter:
                self.slave_count = datagram.slave
            elif datagram.command in _WRITES + _READS and (mail := self._take(datagram)):
                yield mail

    def _take(self, datagram: Datagram) -> Mail | None:
        sent, offset, data = datagram.command in _WRITES, datagram.offset, datagram.data
        by_position = datagram.command in (Command.APWR, Command.APRD)
        if by_position and not datagram.counter:
            self._left[datagram.number] = -datagram.slave % 0x10000 + 1
        if offset < _PROCESS_MEMORY:
            if sent and datagram.counter:
                self._note_setup(datagram, by_position)
            return None
        if len(data) < _HEADER.size or not (sent or datagram.counter):
            return None
        length, kind = _HEADER.unpack_from(data)
        is_mail = kind & 0x0F in _OTHER_TYPES or kind & 0x0F == coe.TYPE_COE
        if not is_mail or not 0 < length <= len(data) - _HEADER.size:
            return None
        position, data = self._position(datagram, by_position), data[: _HEADER.size + length]
        if position in self._mailboxes and offset not in self._mailboxes[position].values():
            return None
        if sent:
            is_repeat = self._unconfirmed.pop(position, None) == data
            if not datagram.counter and len(self._unconfirmed) < _SLAVE_LIMIT:
                self._unconfirmed[position] = data
            if is_repeat:
                return None
        else:
            self._unconfirmed.pop(position, None)
        self.guessed |= not by_position and datagram.slave not in self._positions
        return Mail(position, sent, data)

    def _note_setup(self, datagram: Datagram, by_position: bool) -> None:
        position, data = self._position(datagram, by_position), datagram.data
        if datagram.offset == Register.STATION_ADDRESS and len(self._positions) < _SLAVE_LIMIT:
            self._positions[int.from_bytes(data[:2], "little")] = position
        for register in _SYNC_MANAGERS:
            at = register - datagram.offset
            if 0 <= at <= len(data) - frames.SYNC_MANAGER.size and position < _SLAVE_LIMIT:
                start, _, control, *_ = frames.SYNC_MANAGER.unpack_from(data, at)
                if start:
                    is_mailbox = control & 0x03 == _MAILBOX_MODE
                    self._mailboxes.setdefault(position, {})[register] = start * is_mailbox

    def _position(self, datagram: Datagram, by_position: bool) -> int:
        if by_position:  # each slave on the way adds one to the address
            return self._left.get(
                datagram.number, (self.slave_count - datagram.slave) % 0x10000 + 1
            )
        station = datagram.slave
        guesses = (station - first + 1 for first in _FIRST_STATIONS if station >= first)
        return self._positions.get(station) or next(guesses, station)
