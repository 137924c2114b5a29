"""The timed report: the source of every point's value, and the machine's heartbeat.

The machine's clock says nothing about a record's age. A record that was not there at the last look
is no older than that look, so this is the time that its values get.
"""

import asyncio
import math
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC

from euromap import BadFrame
from euromap.e63.directory import Folder
from euromap.e63.records import (
    LINE_LIMIT,
    Row,
    as_header,
    as_row,
    split_fields,
    split_lines,
    time_of,
)
from euromap.e63.syntax import as_count
from euromap.e63.tail import ROTATE_BYTES
from opcua_bridge.model import Device, Quality
from opcua_bridge.model.kinds import machine
from opcua_bridge.protocols.base.jobs import now
from opcua_bridge.protocols.base.mirror import overdue_after
from opcua_bridge.protocols.euromap63.streams import Stream
from opcua_bridge.protocols.euromap63.tokens import Tokens

_SHORTEST_POLL = 0.1
_ANSWER_SECONDS = 5.0
"""Added to the age that a value may have, where each record is asked for."""


class Status:
    def __init__(self, device: Device, tokens: Tokens, stream: Stream, poll: float) -> None:
        self._device = device
        self._tokens = tokens
        self.stream = stream
        self._poll = poll
        self.columns: tuple[str, ...] = ()
        self.listeners: list[Callable[[Row, float], None]] = []
        """Each is called with a record that is shown, and with its `time.time()`."""
        self.on_hold = True
        """The machine is being set up, and no record is shown."""
        self.shown_at = -math.inf
        """The last record that was shown is no older than this, on the loop's clock."""
        self.waiting = 0
        """Commands that wait for the next record."""
        self.clock_offset: float | None = None
        """The bridge's clock minus the machine's, which is taken as UTC."""
        self._shown = asyncio.Event()
        self._mode = machine.MODE.add(device)
        self._production = machine.PRODUCTION.add(device)
        self.reset(())

    @property
    def whole_seconds(self) -> int:
        """The period as a report can have it."""
        return max(round(self._poll), 1)

    @property
    def period(self) -> float:
        return self.whole_seconds if self.stream.job else max(self._poll, _SHORTEST_POLL)

    @property
    def max_age(self) -> float:
        return overdue_after(self.period) + (0.5 if self.stream.job else _ANSWER_SECONDS)

    def reset(self, columns: tuple[str, ...]) -> None:
        """The file has been removed, so all that appears in it is new."""
        self.columns = columns
        self._line = self._header = b""
        self._count: int | None = None
        self._skipped = False
        self._pending: tuple[Row, float] | None = None
        self._looked = -math.inf
        self._mode.max_age = self._production.max_age = self.max_age

    def begin(self) -> None:
        self._looked = now()

    def read(self, folder: Folder) -> bytes:
        """In the directory's thread. The file is removed if it grows despite REWRITE."""
        (name,) = self.stream.files("DAT")
        data = folder.read(name, 0, 2 * ROTATE_BYTES) or b""
        if len(data) > ROTATE_BYTES:
            size = (folder.signature(name) or (0,))[0]
            data = folder.read(name, max(size - 2 * LINE_LIMIT, 0), 2 * LINE_LIMIT) or b""
            with suppress(OSError):
                folder.remove(name)
        return data

    def take(self, data: bytes, looked: float, encoding: str) -> bool:
        """`data` is the file as it was soon after `looked`. Returns whether its record is new."""
        is_new = False
        if not data or (self._line and data.rstrip().endswith(self._line)):
            self._looked = looked
        elif row := self._last_record(data, encoding):
            is_new, since, self._looked = True, self._looked, looked
            self._pending = None if self._came_in_a_burst(row, looked - since) else (row, since)
        if self._pending and not self.on_hold:
            pending, self._pending = self._pending, None
            self.show(*pending)
        return is_new

    def _last_record(self, data: bytes, encoding: str) -> Row | None:
        """None while the record is half written."""
        lines = list(split_lines(data))
        if len(lines) > 2:
            lines = [lines[0], *lines[-2:]]
        parts = [data[start:end].strip() for start, end in lines]
        if parts and parts[0] != self._header:
            with suppress(BadFrame):
                first = split_fields(parts[0], encoding)
                if len(parts) > 1 and (header := as_header(first, self.columns)):
                    self._header, self.columns = parts[0], header
        for line in reversed(parts):
            if line in (self._line, self._header):
                break
            with suppress(BadFrame):
                found = split_fields(line, encoding)
                if not as_header(found):
                    row, self._line = as_row(found, self.columns), line
                    return row
        return None

    def _came_in_a_burst(self, row: Row, seconds: float) -> bool:
        """More records than fit the time were held up somewhere. The next one is shown."""
        before, self._count = self._count, as_count(row.get("COUNT", ""))
        step = 0 if before is None or self._count is None else self._count - before
        self._skipped = step > seconds / self.period + 3 and not self._skipped
        return self._skipped

    def show(self, row: Row, since: float) -> None:
        age = now() - since
        if age > self.max_age:
            return
        at = time.time() - age
        self._device.go_online()
        self._tokens.show(row, at)
        self._show_status(self._tokens.status(row), at)
        if stamp := time_of(row):
            self.clock_offset = at - stamp.replace(tzinfo=UTC).timestamp()
        self.shown_at = max(since, self.shown_at)
        for listener in self.listeners:
            listener(row, at)
        self._shown.set()
        self._shown.clear()

    def _show_status(self, status: str, at: float) -> None:
        profile, letter = self._tokens.profile, status[1:2]
        unknown = Quality.BadNotSupported if status else Quality.BadSensorFailure
        if mode := profile.modes.get(letter):
            self._mode.set(machine.Mode[mode].value, at)
        else:
            self._mode.fail(unknown, at)
        switched_off = status.startswith("1")
        if production := "interrupted" if switched_off else profile.production.get(letter):
            self._production.set(machine.Production[production].value, at)
        else:
            self._production.fail(unknown, at)

    @property
    def danger(self) -> str:
        """Why a change could harm the machine, by the last record. Empty if it stands."""
        if self._production.quality is not Quality.Good:
            return "the machine will not say whether it is producing"
        producing = self._production.value == machine.Production.producing
        return "the machine is producing" if producing else ""

    async def newer_than(self, moment: float, seconds: float) -> bool:
        """Wait that long for a record that was made after `moment`."""
        self.waiting += 1
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    while self.shown_at < moment:
                        await self._shown.wait()
        finally:
            self.waiting -= 1
        return self.shown_at >= moment
