"""The shot report: one cycle for each record, and a count of the shots that have none."""

import json
import math
import time
from datetime import UTC

from euromap.e63 import as_number
from euromap.e63.records import Row, time_of
from euromap.e63.syntax import as_count
from euromap.e63.tail import Batch
from opcua_bridge.model import Cycle, CycleValue, DataType, Device, PointSpec, Quality, Verdict
from opcua_bridge.model.kinds import PointDeclaration, machine
from opcua_bridge.protocols.base.jobs import now
from opcua_bridge.protocols.euromap63.bookmark import Bookmark
from opcua_bridge.protocols.euromap63.status import Status
from opcua_bridge.protocols.euromap63.streams import Stream
from opcua_bridge.protocols.euromap63.tokens import DURATIONS, Tokens, text_of

MISSED = PointDeclaration(
    "Diagnostics.MissedShots",
    PointSpec(DataType.UInt64, "Shots that have no cycle event of their own"),
)
_VERDICTS = {"0": Verdict.good, "1": Verdict.bad}
_LIVE_SECONDS = 3.0
"""A record that appeared within so long is timed by the bridge's clock alone."""
_SILENT_SHOTS, _SILENT_SECONDS = 3, 10.0
"""The report is dead if the counter shows so many shots, for so long, without a record."""
_UNITS = "shot_units"
"""The device's fact that has each token's unit, as it was when the report was last read."""


class Shots:
    def __init__(
        self, device: Device, tokens: Tokens, status: Status, stream: Stream, bookmark: Bookmark
    ) -> None:
        self._device = device
        self._tokens = tokens
        self._status = status
        self.stream = stream
        self._bookmark = bookmark
        self.wanted = device.cycle_source != "none"
        self._numbers: list[tuple[str, str, str, str]] = []
        self._units: dict[str, str] = {}
        self._changed_units: set[str] = set()
        """The tokens whose unit has changed since the report was last read to its end."""
        self._polled_at: float | None = None
        self._silence: tuple[int, float] | None = None
        """The counter and the time, at the first status after the last record."""
        self.is_silent = False
        self._missed = MISSED.add(device, max_age=None)
        device.reports_cycles = True
        status.listeners.append(self._follow_counter)

    def adopt(self) -> None:
        """The tokens are known."""
        tokens = self._tokens
        self._numbers = [
            (name, machine.VARIABLES + name, tokens.meaning(name), token.unit)
            for name, token in tokens.read.items()
            if token.type == "N"
        ]
        listed = tokens.listed or {}
        self._units = {n: tokens.profile.unit(listed[n].unit) for n in tokens.read if n in listed}
        before = json.loads(str(self._device.facts.get(_UNITS, "{}")))
        self._changed_units = {n for n, unit in self._units.items() if before.get(n, unit) != unit}
        if not self._changed_units:
            self._accept_units()
        self._missed.set(self._bookmark.missed)
        self.expect_records()

    def _accept_units(self) -> None:
        self._changed_units = set()
        self._device.remember(**{_UNITS: json.dumps(self._units)})

    def expect_records(self) -> None:
        self._silence, self.is_silent = None, False

    def take(self, batch: Batch[Row], waited: float) -> None:
        """The records have appeared within the last `waited` seconds."""
        bookmark = self._bookmark
        for index, (row, position) in enumerate(batch.records, 1):
            present = time.time()
            is_live = waited < _LIVE_SECONDS and index == len(batch.records) and not batch.more
            record = as_count(row.get("COUNT", ""))
            count = self._count(record, as_count(self._tokens.field(row, "cycle_counter")))
            bookmark.shots.position, bookmark.record = position, record
            if self._changed_units:  # a record does not say in which of the two units it is
                row = {name: row[name] for name in row if name not in self._changed_units}
            if is_live:
                self._report(row, count, present, present - waited)
            else:
                self._report(row, count, self._estimate_time(row, present, waited), None)
        if self._changed_units and not batch.more:
            self._accept_units()
        if batch.records:
            self.stream.failures = 0
            self.expect_records()

    def _count(self, record: int | None, cycle: int | None) -> int:
        """The shots since the last record. COUNT is first: operators reset the cycle counter."""
        last_record, last_cycle = self._bookmark.record, self._bookmark.cycle
        if record is not None and last_record is not None and record > last_record:
            return record - last_record
        if cycle is not None and last_cycle is not None and cycle > last_cycle:
            return cycle - last_cycle
        return record or 1 if last_cycle is not None or last_record is not None else 1

    def _estimate_time(self, row: Row, present: float, waited: float) -> float:
        """By the machine's clock, corrected by how far that is off now."""
        stamp, offset = time_of(row), self._status.clock_offset
        if stamp is None or offset is None:
            return present
        estimate = stamp.replace(tzinfo=UTC).timestamp() + offset
        return min(max(estimate, self._bookmark.time, present - waited), present)

    def _follow_counter(self, row: Row, at: float) -> None:
        """Without the shot report, each step of the counter is a cycle."""
        cycle, bookmark = as_count(self._tokens.field(row, "cycle_counter")), self._bookmark
        before, self._polled_at = self._polled_at, at
        if cycle is None or not self.wanted:
            return
        if self.stream.running:
            if self._silence is None or cycle <= self._silence[0]:
                self._silence = cycle, now()
            first, since = self._silence
            self.is_silent = cycle - first >= _SILENT_SHOTS and now() - since > _SILENT_SECONDS
        elif bookmark.cycle is not None and cycle > bookmark.cycle:
            bookmark.record = None
            self._report(row, cycle - bookmark.cycle, time.time(), before)
        elif cycle != bookmark.cycle and now() - self._status.period > self.stream.stopped:
            bookmark.cycle = cycle
            bookmark.save()

    def _report(self, row: Row, count: int, at: float, earliest: float | None) -> None:
        tokens, bookmark = self._tokens, self._bookmark
        cycle = Cycle(
            at,
            earliest,
            as_count(tokens.field(row, "cycle_counter")),
            count,
            tuple(self._value(row, *number) for number in self._numbers if number[0] in row),
            _VERDICTS.get(tokens.status(row)[3:4]),
            text_of(tokens.field(row, "job_number")),
        )
        bookmark.cycle, bookmark.time = cycle.counter, at
        bookmark.missed = min(bookmark.missed + count - 1, 2**63)
        bookmark.save()
        if self.wanted:
            self._device.finish_cycle(cycle)
        if count > 1:
            self._missed.set(bookmark.missed)

    def _value(self, row: Row, name: str, path: str, meaning: str, unit: str) -> CycleValue:
        number = as_number(row[name])
        if meaning and meaning in DURATIONS and unit not in ("s", "ms"):
            number, unit = self._tokens.seconds(name, row[name]), "s"
        if number is None:
            return CycleValue(path, math.nan, meaning, unit, Quality.BadSensorFailure)
        return CycleValue(path, number, meaning, unit)
