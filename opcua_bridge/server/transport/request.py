"""One request of a client, and the way to answer it."""

import asyncio
import struct
import time
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TypeVar

from asyncua import ua

from opcua_bridge.server.transport.channel import SecureChannel
from opcua_bridge.server.transport.encoding import EMPTY, NO_OBJECT, Refusal, Status, array, ticks

T = TypeVar("T")

SLICE = 100
"""Operations between two turns of the event loop."""

# A four-byte NodeId, and a ResponseHeader up to its string table.
_HEAD = struct.Struct("<BBHqIIB")


class Request:
    __slots__ = (
        "_faulted",
        "_id",
        "_response_type",
        "channel",
        "header",
        "sent",
        "service",
        "size",
    )

    def __init__(
        self,
        channel: SecureChannel,
        id_: int,
        header: ua.RequestHeader,
        response_type: int,
        size: int,
        sent: float,
        service: str,
        faulted: Callable[["Request", int], None],
    ) -> None:
        self.service = service
        self._faulted = faulted
        self.channel = channel
        self.header = header
        self.size = size
        self._id = id_
        self._response_type = response_type
        self.sent = sent
        """The earliest `time.monotonic()` at which the client can have sent it."""

    @property
    def timed_out(self) -> bool:
        hint: int = self.header.TimeoutHint
        return 0 < hint / 1000 < time.monotonic() - self.sent

    def answer(self, body: bytes) -> None:
        """`body` is what follows the response's header."""
        message = self._head(self._response_type, Status.Good) + body
        if len(message) > self.channel.response_limit:
            self.fault(Status.BadResponseTooLarge)
        else:
            self.channel.send(self._id, message)

    def fault(self, status: int) -> None:
        self._faulted(self, status)
        type_ = ua.ObjectIds.ServiceFault_Encoding_DefaultBinary
        self.channel.send(self._id, self._head(type_, status))

    def _head(self, type_: int, status: int) -> bytes:
        head = _HEAD.pack(1, 0, type_, ticks(time.time()), self.header.RequestHandle, status, 0)
        return head + EMPTY + NO_OBJECT

    async def answer_each(self, operations: Sequence[T], perform: Callable[[T], bytes]) -> None:
        """The usual response: an encoded result for each operation, and no diagnostics."""
        await self.answer_slices(operations, partial(map, perform))

    async def answer_slices(
        self, operations: Sequence[T], perform: Callable[[Sequence[T]], Iterator[bytes]]
    ) -> None:
        """The same, where `perform` takes all the operations of one turn of the event loop."""
        if not operations:
            raise Refusal(Status.BadNothingToDo)
        results, room = [], self.channel.response_limit
        for first in range(0, len(operations), SLICE):
            if first:
                await asyncio.sleep(0)
            for result in perform(operations[first : first + SLICE]):
                results.append(result)
                room -= len(result)
                if room < 0:
                    raise Refusal(Status.BadResponseTooLarge)
        self.answer(array(results) + EMPTY)


async def paced(operations: Iterable[T]) -> AsyncIterator[T]:
    """A long request lets the links and the other clients have their turns."""
    for count, operation in enumerate(operations, 1):
        yield operation
        if count % SLICE == 0:
            await asyncio.sleep(0)
