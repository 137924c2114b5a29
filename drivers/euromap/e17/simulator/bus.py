"""The line between the master and the simulated devices: its pace, and its faults."""

import asyncio
import random
import time
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, get_args

from euromap.e17.decoder import Decoder
from euromap.e17.frames import Control, Frame, Message, Receipt, encode
from euromap.e17.simulator.slave import RECORDS_KEPT, Slave

Fault = Literal["noise", "bit_errors", "late", "lost", "lost_reply", "busy"]

_BITS_PER_CHARACTER = 11
_PACED_PIECE = 16
# Half of the noise is what would do most harm.
_NOISE = bytes(range(256)) + bytes([2, 3, 4, 5, 6, 6, 0x10, 0x15]) * 32


@dataclass
class Faults:
    """A number is the chance that the fault hits an exchange."""

    echo: bool = False
    """A two-wire adapter: the master hears itself."""
    split: bool = False
    """Replies come in pieces."""
    merge: bool = False
    """The echo comes in one piece with the reply."""
    noise: float = 0.0
    """Stray bytes before or after a reply."""
    bit_errors: float = 0.0
    """One wrong bit in a request or its reply."""
    late: float = 0.0
    lost: float = 0.0
    """No device hears the request."""
    lost_reply: float = 0.0
    """The device acts on the request, and the master hears nothing."""
    busy: float = 0.0
    late_by: float = 0.7


class Simulator:
    """A line with these `devices`. Give `handle` to `serve_tcp` or `serve_pty`.

    With a `baud` rate, every character takes its time, at 11 bits each. `faults` are drawn at
    random, repeatably with a `seed`.
    """

    def __init__(
        self,
        devices: Iterable[Slave],
        *,
        baud: int | None = None,
        faults: Faults | None = None,
        seed: int | None = None,
    ) -> None:
        self.devices = list(devices)
        self.baud = baud
        self.faults = faults or Faults()
        self.heard: deque[tuple[float, Message]] = deque(maxlen=RECORDS_KEPT)
        """The master's messages but EOT, each with the `time.monotonic()` of its arrival."""
        self.injected: Counter[Fault] = Counter()
        self.characters = 0
        """How many the line has carried."""
        self._character_time = _BITS_PER_CHARACTER / baud if baud else 0.0
        self._random = random.Random(seed)
        self._scripted: list[tuple[Fault | None, str | None]] = []
        self._mnemonic = ""
        self._free_at = 0.0
        self._listeners: set[asyncio.StreamWriter] = set()
        self.sent_by_listeners = 0
        """Bytes that came from connections to `overhear`. On a real line they would collide."""

    def inject(self, *faults: Fault | None, mnemonic: str | None = None) -> None:
        """One fault for each of the next exchanges (of that mnemonic); None lets one pass."""
        self._scripted += [(fault, mnemonic) for fault in faults]

    async def handle(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Answer the requests of one connection until it closes."""
        decoder = Decoder(from_master=True)
        while data := await reader.read(4096):
            arrived = time.monotonic()
            messages = [item for item in decoder.feed(data) if isinstance(item, Message)]
            self.heard.extend((arrived, one) for one in messages if one is not Control.EOT)
            self._free_at = max(self._free_at, arrived)
            await self._carry(len(data))
            self._spread(data)
            echo = data if self.faults.echo else b""
            if not self.faults.merge:
                writer.write(echo)
                echo = b""
            await self._send(writer, echo, b"".join(self._answer(one, writer) for one in messages))
            await writer.drain()

    async def overhear(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Give one connection all that the line carries, in both directions, until it closes."""
        self._listeners.add(writer)
        try:
            while data := await reader.read(4096):
                self.sent_by_listeners += len(data)
        finally:
            self._listeners.discard(writer)

    def _spread(self, data: bytes) -> None:
        for writer in self._listeners:
            # A pty that nobody has opened takes nothing.
            if not writer.is_closing() and not writer.transport.get_write_buffer_size():
                writer.write(data)

    async def _carry(self, characters: int) -> None:
        self.characters += characters
        self._free_at += characters * self._character_time
        if (wait := self._free_at - time.monotonic()) > 0:
            await asyncio.sleep(wait)

    async def _send(self, writer: asyncio.StreamWriter, echo: bytes, reply: bytes) -> None:
        while reply:
            size = _PACED_PIECE if self._character_time else len(reply)
            if self.faults.split:
                size = self._random.randint(1, 12)
                await asyncio.sleep(0.001)
            piece, reply = reply[:size], reply[size:]
            await self._carry(len(piece))
            self._spread(piece)
            writer.write(echo + piece)
            echo = b""
        writer.write(echo)

    def _fault(self, message: Message) -> Fault | None:
        if isinstance(message, Frame):
            self._mnemonic = message.header.mnemonic
        elif not isinstance(message, Receipt):
            return None
        for entry in self._scripted:
            if entry[1] in (None, self._mnemonic):
                self._scripted.remove(entry)
                return entry[0]
        kinds: tuple[Fault, ...] = get_args(Fault)
        return next((k for k in kinds if self._random.random() < getattr(self.faults, k)), None)

    def _answer(self, message: Message, writer: asyncio.StreamWriter) -> bytes:
        fault = self._fault(message)
        if fault:
            self.injected[fault] += 1
        heard = [] if fault == "lost" else [message]
        if fault == "bit_errors" and self._random.random() < 0.5:
            items = Decoder(from_master=True).feed(self._flip(encode(message)))
            heard, fault = [item for item in items if isinstance(item, Message)], None
        if fault == "busy" and isinstance(message, Frame):
            there = any(d.powered and d.address == message.header.address for d in self.devices)
            return encode(Control.ENQ) if there else b""
        answers = [device.hear(one) for one in heard for device in self.devices]
        reply = b"".join(encode(answer) for answer in answers if answer is not None)
        match fault:
            case "noise":
                noise = bytes(self._random.choices(_NOISE, k=self._random.randint(3, 8)))
                return noise + reply if self._random.random() < 0.5 else reply + noise
            case "bit_errors":
                return self._flip(reply)
            case "late":
                asyncio.get_running_loop().call_later(
                    self.faults.late_by, self._deliver, writer, reply
                )
                return b""
            case "lost_reply":
                return b""
        return reply

    def _flip(self, data: bytes) -> bytes:
        damaged = bytearray(data)
        if damaged:
            damaged[self._random.randrange(len(data))] ^= 1 << self._random.randrange(8)
        return bytes(damaged)

    def _deliver(self, writer: asyncio.StreamWriter, reply: bytes) -> None:
        self._spread(reply)
        if not writer.is_closing():
            writer.write(reply)
