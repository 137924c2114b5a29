"""One cell: it numbers the records, compares them with the reference, stores and shows them."""

import asyncio
import logging
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime

from opcua_bridge.model import CommandError, Device, Kind, Quality, Request, Value
from opcua_bridge.model.kinds import cell
from opcua_bridge.shots.band import Tolerances
from opcua_bridge.shots.nodes import CellNodes
from opcua_bridge.shots.saving import Saver
from opcua_bridge.store.shots import Curve, Record, Reference, Selection

log = logging.getLogger(__name__)

QUEUE_LIMIT = 10_000
"""Records that may wait for their turn, as when a machine reports many at once."""
DISK_SECONDS = 2.0
"""A slower disk does not hold up the live record."""
NUMBER_BLOCK = 10_000
_NUMBERS_USED = "numbers_used_below"
"""A fact, kept apart from the shots: if their file is lost, still no number is given twice."""
TOLERANCE_LIMITS = (0.1, 100.0)


class Cell:
    def __init__(self, device: Device, saver: Saver) -> None:
        self.device = device
        self.nodes = CellNodes(device)
        self._saver = saver
        self._file = saver.file
        self._number = 0
        self._queue: deque[tuple[Record, Sequence[Curve]]] = deque()
        self._skipped = 0
        self._working: asyncio.Task[None] | None = None
        self._references: dict[str, Tolerances | None] = {}
        """That of the part which is being made."""
        self._comparing = asyncio.Lock()
        device.set_kind(Kind.cell)
        cell.GET_CURVE.add(device, self._get_curve)
        cell.SET_REFERENCE.add(device, self._set_reference)
        cell.CLEAR_REFERENCE.add(device, self._clear_reference)

    async def load(self) -> Record | None:
        """Go on from the stored shots. Returns the last of them."""
        name, last = self.device.name, []
        try:
            self._number = await self._file.last_number(name)
            last = await self._file.page(Selection(name), 1)
        except OSError as error:
            self._saver.note_fault(error)
        used = int(self.device.facts.get(_NUMBERS_USED, 0))
        if used and self._number <= used - NUMBER_BLOCK - (self._number > 0):
            self._number = used
        if last and last[0].number == self._number:
            self.nodes.show(last[0])
        else:
            last = []
            self.nodes.show_number(self._number)
        self.device.go_online()
        return last[0] if last else None

    def take(self, record: Record, curves: Sequence[Curve]) -> None:
        if len(self._queue) >= QUEUE_LIMIT:
            self._skipped += 1 + record.missed
            self._saver.state.counters["dropped"] += 1
            return
        missed, self._skipped = min(record.missed + self._skipped, 2**32 - 1), 0
        self._queue.append((replace(record, missed=missed), curves))
        if self._working is None or self._working.done():
            self._working = asyncio.create_task(self._work(), name=f"cell {self.device.name}")

    async def forget_reference(self) -> None:
        """The stored one has changed."""
        async with self._comparing:
            self._references = {}

    async def drain(self) -> None:
        if self._working:
            await self._working

    async def _work(self) -> None:
        while self._queue:
            try:
                await self._commit(*self._queue.popleft())
            except Exception as error:
                self.device.plant.output_failed(self._commit, error)

    async def _commit(self, record: Record, curves: Sequence[Curve]) -> None:
        """It is stored before it is shown, so a kill loses no record that a client has seen."""
        self._number += 1
        record = replace(record, number=self._number)
        async with self._comparing:
            with suppress(OSError):  # with TimeoutError: the record then says it was not compared
                record = await self._compared(record, curves)
        await self._saver.save(self.device.name, record, curves, DISK_SECONDS)
        self.device.remember(**{_NUMBERS_USED: (self._number // NUMBER_BLOCK + 1) * NUMBER_BLOCK})
        self.nodes.show(record)
        self.nodes.announce(record)

    async def _compared(self, record: Record, curves: Sequence[Curve]) -> Record:
        part = record.part
        if part is None:
            return record
        if part not in self._references:
            async with asyncio.timeout(DISK_SECONDS):
                stored = await self._file.reference(self.device.name, part)
            self._references = {
                part: await asyncio.to_thread(Tolerances, stored) if stored else None
            }
        tolerances = self._references[part]
        if tolerances is None:
            self.device.clear_alarm(cell.BAND_ALARM)
            return record
        inside = await asyncio.to_thread(tolerances.check, record, curves)
        if not inside:
            return record
        outside = tuple(name for name, holds in inside.items() if not holds)
        return replace(record, reference=tolerances.reference.record.number, outside=outside)

    # The methods.

    async def _stored(self, number: int) -> Record:
        record = await self._file.record(self.device.name, number)
        if record is None:
            raise CommandError(Quality.BadNotFound, f"shot {number} is not in the store")
        return record

    async def _get_curve(self, request: Request, number: int, channel: str) -> Sequence[Value]:
        # The NodeId of the channel's curve or of its peak names the channel as well.
        channel = channel.partition(".LastShot.")[0]
        with self._saver.as_command():
            await self._stored(number)
            found = await self._file.curves(self.device.name, number, channel)
        if not found:
            raise CommandError(Quality.BadNotFound, f"shot {number} has no curve of {channel!r}")
        curve = found[0]
        start = datetime.fromtimestamp(curve.start, UTC)
        return curve.samples, curve.period, start, curve.unit, curve.status

    async def _set_reference(self, request: Request, number: int, tolerance: float) -> None:
        low, high = TOLERANCE_LIMITS
        if not low <= tolerance <= high:
            message = f"the tolerance is {low:g} to {high:g} percent, not {tolerance:g}"
            raise CommandError(Quality.BadOutOfRange, message)
        with self._saver.as_command():
            record = await self._stored(number)
            curves = await self._file.curves(self.device.name, number)
            reference = Reference(record, curves, tolerance, request.caller.name)
            if cause := await asyncio.to_thread(_objection, reference):
                raise CommandError(Quality.BadInvalidState, f"shot {number} {cause}")
            try:
                await self._file.set_reference(self.device.name, reference)
            except ValueError as error:
                raise CommandError(Quality.BadTooManyOperations, str(error)) from None
        await self.forget_reference()

    async def _clear_reference(self, request: Request, part: str) -> None:
        with self._saver.as_command():
            if not await self._file.clear_reference(self.device.name, part):
                raise CommandError(Quality.BadNotFound, f"the part {part!r} has no reference")
        async with self._comparing:
            if part in self._references:
                self._references = {}
                self.device.clear_alarm(cell.BAND_ALARM)


def _objection(reference: Reference) -> str:
    """Why this shot cannot be a reference. Empty if it can."""
    if reference.record.part is None:
        return "has no part number: the machine did not answer at that time"
    if beyond := [curve.channel for curve in reference.curves if curve.status]:
        return f"left the measuring range of {beyond[0]}"
    if not Tolerances(reference).check(reference.record, reference.curves):
        return "has no curve and no process value that a band could apply to"
    return ""
