"""Simulated machines behind one port: framing, dispatch, and the faults that a test injects."""

import asyncio
import math
import time
from collections.abc import Iterable
from functools import lru_cache

from euromap.e15 import telegrams as t
from euromap.e15.assumed import Layouts
from euromap.e15.fields import HEAD, Dialect, Number
from euromap.e15.framing import AnyFraming, Frame, Splitter, bitbus_error, frame, largest_telegram
from euromap.e15.layout import STANDARD, Layout
from euromap.e15.master import PAUSE
from euromap.e15.simulator import netstal, production, transfers
from euromap.e15.simulator.conversation import BAD_PARAMETER, Conversation, Handler, Reply, reply
from euromap.e15.simulator.machine import SimulatedMachine, Taken
from euromap.errors import BadFrame, TextNotEncodable

_MANUFACTURERS_OWN = 500
_NO_SUCH_DEVICE = 0x93
_QUERIES = ({"encoding": 2}, {"logging": 2, "size": 0})
_INSTEAD = {
    "unable": reply(t.UNABLE),
    "out_of_sequence": reply(t.OUT_OF_SEQUENCE),
    "incorrect": BAD_PARAMETER,
    "cancel": reply(t.CANCELLED),
}
_CHANGING = (
    *(t.LOAD_JOB, t.LOAD_TARGET, t.CONTROL, t.SET_CLOCK, t.LOAD_VARIABLES, t.LOAD_INDEXED),
    *(t.CONTROL_SAMPLING, t.REGISTER_LOG, t.SET_ENCODING, t.REGISTER_DATA_SETS, t.ACTIVATE),
    *("preset_counters", "open_transfer", "close_transfer", "set_mode", "select_parameters"),
)


@lru_cache(maxsize=16)
def _handlers(layouts: Layouts) -> dict[int, tuple[Handler, bool]]:
    """By telegram number, each with whether its command is recorded."""
    declared = production.HANDLERS | transfers.HANDLERS | netstal.HANDLERS
    return {
        (layouts[key] if isinstance(key, str) else key).number: (handler, key in _CHANGING)
        for key, handler in declared.items()
    }


class Simulator:
    """Give `handle` to `serve_tcp` or `serve_pty`. Each connection is a central computer."""

    def __init__(
        self, machines: Iterable[SimulatedMachine], framing: AnyFraming = "length16"
    ) -> None:
        self.machines = {machine.address: machine for machine in machines}
        self.framing = framing

    async def handle(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Answer the telegrams of one connection until it closes."""
        port = _Port(self, writer)
        splitter = Splitter(self.framing, port.lookup, replies=False, limit=HEAD + t.LICENCE_LIMIT)
        try:
            while not writer.is_closing():
                try:
                    quiet = (PAUSE if splitter.may_end else 1.0) if splitter.held else None
                    async with asyncio.timeout(quiet):
                        data = await reader.read(4096)
                except TimeoutError:
                    frames = splitter.pause()
                else:
                    if not data:
                        return
                    frames = splitter.feed(data)
                for found in frames:
                    port.take(found)
                await writer.drain()
        finally:
            for talk in port.talks.values():
                talk.close()


class _Port:
    def __init__(self, simulator: Simulator, writer: asyncio.StreamWriter) -> None:
        self._framing = simulator.framing
        self._writer = writer
        largest = largest_telegram(self._framing)
        self.talks = {at: Conversation(m, largest) for at, m in simulator.machines.items()}
        self._busy_until: dict[int, float] = {}
        self._answered_at = -math.inf
        self._asked_at: dict[int, float] = {}

    def lookup(self, address: int, number: int) -> tuple[Layout | None, Dialect]:
        talk = self.talks.get(address)
        if talk is None:
            return t.DOCUMENTED.get(number), STANDARD
        return talk.machine.layouts.by_number.get(number), talk.dialect

    def take(self, found: Frame) -> None:
        talk = self.talks.get(found.address)
        if talk is None:
            if self._framing == "bitbus" and found.telegram:
                self._write(bitbus_error(found.address, _NO_SUCH_DEVICE))
            return
        machine = talk.machine
        if not found.telegram:
            machine.resets += 1
            talk.finish(False)
        now = time.monotonic()
        if not found.telegram or machine.silent or now < self._answered_at + machine.deaf_for:
            return
        if now > self._asked_at.get(found.address, now) + machine.reset_after:
            machine.resets += 1
            talk.finish(False)
        self._asked_at[found.address] = now
        number = int(found.telegram[2:HEAD])
        machine.asked.append(number)
        injected = machine.take_fault(number)
        fault = injected.fault if injected else ""
        if fault == "cancel":
            talk.finish(False)
        answer = _INSTEAD.get(fault) or _answer(talk, number, found.telegram)
        if fault == "wrong":
            answer = reply(t.OPERATOR, operator="") if number == 9 else reply(t.MODE, mode=1)
        data = _encode(talk, answer)
        if fault == "garble":
            data = data[:-1] + b"\x07"
        if fault == "cut":
            self._writer.transport.abort()
        elif fault != "drop":
            delay = injected.delay if injected and fault == "late" else machine.delay
            self._send(found.address, frame(self._framing, data, reply=True), delay)

    def _send(self, address: int, data: bytes, delay: float) -> None:
        """A machine answers in order, however late."""
        loop = asyncio.get_running_loop()
        now, busy_until = loop.time(), self._busy_until.get(address, 0.0)
        if not delay and busy_until + 0.1 < now:
            self._write(data)
            return
        self._busy_until[address] = max(now + delay, busy_until + 0.001)
        loop.call_at(self._busy_until[address], self._write, data)

    def _write(self, data: bytes) -> None:
        if not self._writer.is_closing():
            self._writer.write(data)
            self._answered_at = time.monotonic()


def _answer(talk: Conversation, number: int, data: bytes) -> Reply:
    machine = talk.machine
    handler, recorded = _handlers(machine.layouts).get(number, (None, False))
    inactive = machine.licence is not None and number != t.ACTIVATE.number
    foreign = number >= _MANUFACTURERS_OWN and not machine.netstal
    requested, talk.requested = talk.requested, 0
    if machine.strict and requested and number not in (requested, t.REPORT_UNKNOWN.number):
        machine.sequence_errors += 1
        talk.finish(False)
        return reply(t.OUT_OF_SEQUENCE)
    busy = time.monotonic() < machine.busy_until and number > t.IDENTIFY.number
    if handler is None or inactive or foreign or busy or number in machine.lacks:
        return reply(t.NOT_IMPLEMENTED, telegram=number)
    layout = machine.layouts.by_number[number]
    try:
        command = layout.decode(data, talk.dialect)
    except BadFrame:
        return reply(t.INCORRECT, reason=layout.objection(data, talk.dialect))
    if None in command.values.values():
        return BAD_PARAMETER
    machine.advance()
    answer = handler(talk, command)
    if recorded and command.values not in _QUERIES:
        refused = answer.layout in (t.INCORRECT, t.OUT_OF_SEQUENCE)
        accepted = not refused and answer.values.get("accepted", 1) == 1
        machine.taken.append(Taken(time.monotonic(), number, command.values, accepted))
    return answer


def _encode(talk: Conversation, answer: Reply) -> bytes:
    layout, values = answer
    if layout.assumed:  # a corrected layout may have fields of which the simulator knows nothing
        values = {f.name: 0 if isinstance(f, Number) else "" for f in layout.fields} | values
    try:
        data = layout.encode(talk.machine.address, talk.dialect, **values)
    except TextNotEncodable:  # text from when the encoding was wider
        return t.INCORRECT.encode(talk.machine.address, reason=0)
    at = HEAD
    for item in layout.fields if talk.machine.overflowing else ():
        if item.name in talk.machine.overflowing:
            data = data[:at] + b"*" * item.size + data[at + item.size :]
        at += item.size
    return data.rstrip() if layout is t.PRODUCTION and talk.machine.short_status else data
