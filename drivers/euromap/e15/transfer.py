"""Data in numbered blocks: Part 3's data sets (assumed), and Netstal's quality data."""

import re
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

from euromap.deadline import Deadline
from euromap.e15 import telegrams as t
from euromap.e15.errors import Cancelled, Unable
from euromap.e15.fields import HEAD, Dialect
from euromap.e15.framing import has_length
from euromap.e15.layout import Layout, Telegram
from euromap.e15.machine import Machine
from euromap.errors import BadFrame, Busy, EuromapError, NumberOutOfRange, Refused, Unsupported

__all__ = ["cancel", "download", "read_quality_data", "upload"]

DATA_SET_LIMIT = 2 * 1024 * 1024
_QUALITY_BLOCKS = 500
_QUALITY_LINE = re.compile(rb"([A-Z]\d+) *=([ -~\x80-\xff]*)")

Progress = Callable[[int], None]
"""Takes the number of bytes so far."""


async def cancel(machine: Machine) -> None:
    """Part 1, 8.3.1. A machine that has nothing to cancel may say so."""
    with suppress(BadFrame, Refused, Unsupported):
        await machine.ask(t.CANCEL)


@asynccontextmanager
async def _cancelling(machine: Machine) -> AsyncIterator[None]:
    """A transfer that fails is cancelled, so that the machine does not wait for it."""
    try:
        yield
    except Cancelled:
        raise
    except (BadFrame, Busy, Refused, Unable, Unsupported, NumberOutOfRange):
        with suppress(EuromapError):
            await cancel(machine)
        raise


async def _ask_block(
    machine: Machine, command: Layout, number: int, deadline: Deadline | None
) -> Telegram:
    noise = machine.counters.bad_frames
    answer = await machine.ask(command, deadline, block=number)
    if answer.values.get("block", number) != number:
        await machine.reject(f"block {answer['block']} came, where {number} was asked for")
    # A gap ends a plain block early, and its rest then comes as noise before the next answer.
    if not has_length(machine.master.framing) and machine.counters.bad_frames != noise:
        raise BadFrame(f"stray bytes came before block {number}: the last one was cut short")
    return answer


def block_size(layout: Layout, dialect: Dialect) -> int:
    return layout.size(dialect) - HEAD - sum(field.size for field in layout.fields[:-1])


def check_download(machine: Machine, name: str, data: bytes) -> None:
    """Raises what would stop `download` halfway, or before it begins."""
    layouts = machine.layouts
    machine.encode(layouts["open_transfer"], operation=layouts.codes["load"], name=name)
    size = block_size(layouts["load_block"], machine.dialect)
    try:
        end = layouts.codes["first_block"] + -(-len(data) // size)
        machine.encode(layouts["close_transfer"], block=end)
        machine.encode(layouts["load_block"], block=max(end - 1, 0), data=b"")
    except NumberOutOfRange:
        raise NumberOutOfRange(f"{len(data)} bytes are too many blocks of {size}") from None
    if not data:
        raise NumberOutOfRange("the data set is empty")


async def download(
    machine: Machine,
    name: str,
    data: bytes,
    deadline: Deadline | None = None,
    progress: Progress = lambda _: None,
) -> None:
    """Load a data set into the machine."""
    check_download(machine, name, data)
    layouts = machine.layouts
    size, number = block_size(layouts["load_block"], machine.dialect), layouts.codes["first_block"]
    await machine.order(
        layouts["open_transfer"], deadline, operation=layouts.codes["load"], name=name
    )
    async with _cancelling(machine):
        for start in range(0, len(data), size):
            block = data[start : start + size]
            await machine.order(layouts["load_block"], deadline, block=number, data=block)
            number += 1
            progress(start + len(block))
        await machine.order(layouts["close_transfer"], deadline, block=number)


async def upload(
    machine: Machine,
    name: str,
    deadline: Deadline | None = None,
    progress: Progress = lambda _: None,
) -> bytes:
    """The machine's present settings, which it is told to save as `name`."""
    layouts = machine.layouts
    data, number, short = bytearray(), layouts.codes["first_block"], False
    await machine.order(
        layouts["open_transfer"], deadline, operation=layouts.codes["save"], name=name
    )
    async with _cancelling(machine):
        while True:
            answer = await _ask_block(machine, layouts["ask_block"], number, deadline)
            if answer.layout is layouts["last_block"]:
                break
            if short and not has_length(machine.master.framing):  # a rest of blanks is no noise
                raise BadFrame(f"block {number - 1} was cut short")
            short = len(answer["data"]) < block_size(answer.layout, machine.dialect)
            data += answer["data"]
            if len(data) > DATA_SET_LIMIT:
                raise BadFrame(f"the data set has more than {DATA_SET_LIMIT} bytes")
            number += 1
            progress(len(data))
    if not data:
        raise BadFrame("the machine sent an empty data set")
    return bytes(data)


async def read_quality_data(
    machine: Machine, selection: int, deadline: Deadline | None = None
) -> dict[str, str]:
    """Netstal 8: 0 is set values and tolerances, 1 the running lot, 2 the completed lot."""
    await machine.order(t.ASK_QUALITY, deadline, selection=selection)
    values: dict[str, str] = {}
    async with _cancelling(machine):
        for number in range(_QUALITY_BLOCKS):
            answer = await _ask_block(machine, t.ASK_QUALITY_BLOCK, number, deadline)
            if answer.layout is t.QUALITY_END:
                return values
            for line in filter(bytes.strip, answer["data"].splitlines()):
                match = _QUALITY_LINE.fullmatch(line.lstrip())
                if match is None:
                    await machine.reject(f"quality block {number} holds {line!r}")
                values[match[1].decode()] = match[2].decode("cp1252", "replace").strip()
        raise BadFrame(f"the quality data has more than {_QUALITY_BLOCKS} blocks")
