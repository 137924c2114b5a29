"""The master of a link, on any of the three buses."""

import asyncio
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields
from typing import Self

from euromap import network
from euromap.counters import Counters
from euromap.deadline import Deadline, within
from euromap.e75 import messages
from euromap.e75.address import DEFAULT_CYCLE, EthercatAddress, PowerlinkAddress, parse_url
from euromap.e75.child import Child
from euromap.e75.objects import DATA_LIMIT, ByteOrder
from euromap.e75.pdo import Layout
from euromap.e75.samples import Cycles
from euromap.e75.sources import Source
from euromap.errors import Busy, EuromapError, LinkDown, NoAnswer, NumberOutOfRange, Refused

Notice = messages.Ready | messages.Lost | messages.StateChanged | Cycles | messages.Emergency

HANG_SECONDS = 20.0
"""A worker that says nothing for so long is killed."""
_DEFAULT_WAIT = 10.0
_DEADLINE_CHECK = 0.02


class Master:
    """Runs the bus in a process of its own. It can be opened again after a failure.

    `listener` hears of every cycle and change of the amplifiers at `addresses`, in the event loop.
    Only the `writable` ones take writes and get outputs. Without addresses there is no cycle, and
    objects can only be read.

    By address, `serial_numbers` keeps the outputs from any other device, and `sources` says where
    the channels of a device with objects of its own are.
    """

    def __init__(
        self,
        url: str,
        addresses: Collection[int] = (),
        *,
        writable: Collection[int] = (),
        listener: Callable[[Notice], None] = lambda notice: None,
        cycle: float | None = None,
        block: float = 0.25,
        timeout: float = 1.0,
        byte_order: ByteOrder = "little",
        tap: Callable[[bool, bytes], None] = lambda sent, data: None,
        serial_numbers: Mapping[int, str] | None = None,
        sources: Mapping[int, Mapping[int, Source]] | None = None,
    ) -> None:
        self.address = parse_url(url)
        if len(addresses) > 1 and not isinstance(self.address, EthercatAddress):
            raise ValueError(f"{url} leads to one amplifier only")
        self.cycle = cycle or DEFAULT_CYCLE[type(self.address)]
        self.byte_order = byte_order
        self.names: tuple[str, ...] = ()
        """Of all that was on the bus when it opened, by position."""
        self.inputs: dict[int, Layout] = {}
        """The process data of each amplifier that is ready."""
        self.states: dict[int, str] = {}
        """The last state that each amplifier reported."""
        self.sources = {address: dict(each) for address, each in (sources or {}).items() if each}
        self.counters: dict[int, Counters] = defaultdict(Counters)
        self.fault = "the link is not open"
        """Empty while the link works."""
        stations = {address: address in writable for address in addresses}
        self._setup = messages.Setup(
            self.address,
            stations,
            self.cycle,
            block,
            timeout,
            byte_order,
            dict(serial_numbers or {}),
            self.sources,
        )
        self._listener = listener
        self._tap = tap
        self._child: Child | None = None
        self._listening: asyncio.Task[None] | None = None
        self._counted: dict[int, Counters] = {}
        self._connections: Counter[int] = Counter()
        self._bound: dict[int, int] = {}
        self._turn = asyncio.Lock()
        self._reply: asyncio.Future[bytes | EuromapError] | None = None

    @property
    def pid(self) -> int | None:
        """The worker's, for who wants to give it a priority or a core."""
        return self._child.pid if self._child else None

    async def open(self) -> None:
        """Start the bus. Raises LinkDown, with the cause and how to fix it."""
        await self.close()
        if isinstance(self.address, PowerlinkAddress):
            self._setup = self._setup._replace(hosts=await self._look_up(self.address))
        try:
            child = self._child = await Child.start("euromap.e75.worker")
        except OSError as error:
            raise LinkDown(f"cannot start the worker process: {error}") from error
        child.send(self._setup)
        self._counted = {}
        self._connections.clear()
        self._bound = dict.fromkeys(self._bound, -1)
        opened = asyncio.get_running_loop().create_future()
        self._listening = asyncio.create_task(self._listen(child, opened))
        try:
            await asyncio.wait([opened, self._listening], return_when=asyncio.FIRST_COMPLETED)
            self.check()
        except BaseException:
            await self.close()
            raise

    async def close(self) -> None:
        """Stop the bus and its process. It does nothing if they have stopped already."""
        listening, self._listening = self._listening, None
        child, self._child = self._child, None
        try:
            if listening:
                listening.cancel()
                await asyncio.wait([listening])
        finally:
            if child:
                await child.stop()

    async def __aenter__(self) -> Self:
        await self.open()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def check(self) -> None:
        """Raises LinkDown if the link has failed, or what the listener raised."""
        if self._listening and self._listening.done():
            self._listening.result()
        if self.fault:
            raise LinkDown(self.fault)

    def bind_writes(self, address: int) -> None:
        """Let writes reach only the device that is connected now, until this is called again.

        Call it before checking the device's identity. Once it is connected anew, they raise Busy.
        """
        self._bound[address] = self._connections[address]

    async def read(
        self, address: int, index: int, sub: int, deadline: Deadline | None = None
    ) -> bytes:
        """Read an object by SDO, and return its bytes. Nothing is sent after the `deadline`.

        Raises SdoAbort if the device refuses, NoAnswer on a timeout, and Busy or LinkDown if
        nothing was sent.
        """
        return await self._ask(address, index, sub, None, deadline)

    async def write(
        self, address: int, index: int, sub: int, data: bytes, deadline: Deadline | None = None
    ) -> None:
        """Write an object, and return when the device has taken it. Raises as `read` does.

        An output is changed in the cyclic image.
        """
        if not self._setup.writable.get(address):
            raise Refused(f"the amplifier at {address} was not opened as writable")
        # SOEM would send no bytes as four zeros.
        if not 1 <= len(data) <= DATA_LIMIT:
            raise NumberOutOfRange(f"an object holds 1 to {DATA_LIMIT} bytes, not {len(data)}")
        await self._ask(address, index, sub, bytes(data), deadline)

    async def _ask(
        self, address: int, index: int, sub: int, data: bytes | None, deadline: Deadline | None
    ) -> bytes:
        if not (0 <= index <= 0xFFFF and 0 <= sub <= 0xFF):
            raise NumberOutOfRange("an index is 0 to FFFFh, and a sub-index 0 to 255")
        deadline = deadline or within(_DEFAULT_WAIT)
        async with self._turn:
            if self._reply and not self._reply.done():  # its caller was cancelled
                await self._await_reply(self._reply, within(0))
            if self.fault or not self._child:
                raise LinkDown(self.fault or "the link was closed")
            now = time.monotonic()
            if not (left := deadline.remaining()):
                raise Busy("the bus stayed busy; nothing was sent")
            self._reply = asyncio.get_running_loop().create_future()
            connection = None if data is None else self._bound.get(address)
            self._child.send(messages.Request(address, index, sub, data, now + left, connection))
            result = await self._await_reply(self._reply, deadline)
        if isinstance(result, EuromapError):
            raise result
        return result

    async def _await_reply(
        self, reply: asyncio.Future[bytes | EuromapError], deadline: Deadline
    ) -> bytes | EuromapError:
        child = self._child
        try:
            while not reply.done() and deadline.remaining():
                await asyncio.wait([reply], timeout=_DEADLINE_CHECK)
        finally:
            if child and not reply.done():
                child.send(messages.Abandon())
        if not reply.done():
            await asyncio.wait([reply], timeout=HANG_SECONDS)
        if child and not reply.done():
            child.kill()
        return await asyncio.shield(reply)

    async def _look_up(self, address: PowerlinkAddress) -> tuple[str, ...]:
        """Here, because a worker that waits for a slow name service would count as hung."""
        try:
            return tuple(found[0] for *_, found in await network.resolve(*address))
        except OSError as error:
            raise LinkDown(f"cannot reach {address.host}: {network.cause_of(error)}") from None

    async def _listen(self, child: Child, opened: asyncio.Future[None]) -> None:
        fault = "the link was closed"
        try:
            while True:
                async with asyncio.timeout(HANG_SECONDS):
                    message = await child.receive()
                if isinstance(message, messages.Failed):
                    fault = message.cause
                    break
                if isinstance(message, messages.Opened):
                    self.names, self.fault = message.names, ""
                    opened.set_result(None)
                else:
                    self._take(message)
        except TimeoutError:
            child.kill()
            fault = f"the worker process hung for {HANG_SECONDS:g} s"
        except EOFError:
            fault = f"the worker process died ({await child.stop()})"
        finally:
            self.fault = fault
            self.inputs.clear()
            if self._reply and not self._reply.done():
                self._reply.set_result(NoAnswer(f"no answer: {fault}"))

    def _take(self, message: object) -> None:
        match message:
            case messages.Reply(result) if self._reply:
                self._reply.set_result(result)
            case messages.Tapped(sent, data):
                self._tap(sent, data)
            case messages.Batch(address, numbers, images):
                self._listener(Cycles(address, self.cycle, numbers, self.inputs[address], images))
            case messages.Tick(counters):
                self._count(counters)
            case messages.Ready(address, inputs):
                self.inputs[address] = inputs
                self._connections[address] += 1
                self._listener(message)
            case messages.Lost(address):
                self.inputs.pop(address, None)
                self._listener(message)
            case messages.StateChanged(address, state):
                self.states[address] = state
                self._listener(message)
            case messages.Emergency():
                self._listener(message)

    def _count(self, counters: dict[int, Counters]) -> None:
        """Each worker counts from 0."""
        for address, counts in counters.items():
            total, before = self.counters[address], self._counted.get(address, Counters())
            for name in (field.name for field in fields(Counters)):
                more = getattr(counts, name) - getattr(before, name)
                setattr(total, name, getattr(total, name) + more)
        self._counted = counters
