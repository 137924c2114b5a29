"""A simulated machine's running reports and event logs, and the files that they write."""

import time
from collections import deque
from dataclasses import dataclass, field
from datetime import datetime

from euromap.e63.simulator.machine import Happening, SimulatedMachine, Value, quoted
from euromap.e63.simulator.quirks import Quirks
from euromap.e63.simulator.storage import Storage
from euromap.e63.syntax import find_encoding

_WRAP_AT = 100


@dataclass
class Output:
    name: str
    kind: str
    """REPORT, or the event's type."""
    job: str
    job_file: str
    file: str
    mode: str
    columns: tuple[str, ...] = ()
    period: int | None = None
    """In seconds. 0 is each shot, and None is once."""
    count: int = 0
    due: float = 0.0
    lines: list[str] = field(default_factory=list)


class Writer:
    def __init__(self, machine: SimulatedMachine, storage: Storage, quirks: Quirks) -> None:
        self._machine = machine
        self._storage = storage
        self._quirks = quirks
        self.present: dict[str, str] = {}
        """The files in the directory, by their names in upper case."""
        self._rests: deque[tuple[str, bytes]] = deque()

    @property
    def encoding(self) -> str:
        return find_encoding(str(self._machine.info.get("CharDef", ""))) or "cp850"

    def list_files(self) -> None:
        self.present = {name.upper(): name for name in self._storage.names()}

    def finish_writes(self) -> None:
        while self._rests:
            self._storage.write(*self._rests.popleft(), append=True)

    def spelling(self, name: str) -> str:
        return self.present.get(name.upper(), name.lower() if self._quirks.lower_case else name)

    def write(self, name: str, lines: list[str], *, append: bool = False) -> None:
        end = "\n" if self._quirks.line_feeds else "\r\n"
        data = "".join(line + end for line in lines).encode(self.encoding, "replace")
        name = self.present[name.upper()] = self.spelling(name)
        if any(waiting == name for waiting, _ in self._rests):
            self.finish_writes()
        cut = max(len(data) - 5, 0) if self._quirks.slow_writes else len(data)
        self._storage.write(name, data[:cut], append=append)
        if data[cut:]:
            self._rests.append((name, data[cut:]))

    def _wrapped(self, line: str) -> list[str]:
        if not self._quirks.wrap_lines:
            return [line]
        lines = [""]
        for part in line.split(","):
            if len(lines[-1]) > _WRAP_AT and lines[-1].count('"') % 2 == 0:
                lines.append("  ")
            lines[-1] += part + ","
        return [*lines[:-1], lines[-1][:-1]]

    def _add(self, output: Output, lines: list[str]) -> None:
        header = self._wrapped(",".join(output.columns)) if output.columns else []
        if output.mode == "REWRITE":
            self.write(output.file, header + lines)
        elif self._quirks.rewrite_whole:
            output.lines += lines
            self.write(output.file, header + output.lines)
        else:
            is_new = output.file.upper() not in self.present
            headed = output.count == 1 if self._quirks.header_once else is_new
            self.write(output.file, header * headed + lines, append=True)

    def record(self, report: Output, clock: datetime, values: dict[str, Value]) -> None:
        report.count += 1
        report.due = max(report.due + (report.period or 0), time.monotonic())
        own = {"DATE": f"{clock:%Y%m%d}", "TIME": f"{clock:%H:%M:%S}", "COUNT": str(report.count)}
        if self._quirks.bare_status:
            own["ActStsMach"] = str(values["ActStsMach"])
        line = ",".join(own.get(c) or self._machine.field(c, values[c]) for c in report.columns)
        self._add(report, self._wrapped(line))

    def _event(self, log: Output, clock: datetime, values: dict[str, Value], text: str) -> str:
        log.count = log.count % 65535 + 1
        return f"{log.count},{clock:%Y%m%d,%H:%M:%S},{float(values.get('ActCntCyc', 0)):.0f},{text}"

    def current_alarms(self, log: Output) -> None:
        machine, state = self._machine, "" if self._quirks.alarms_once else "1,"
        log.count = 0
        entries = [f"{state}{n:04},{quoted(text)}" for n, text in list(machine.alarms.items())]
        self.write(
            log.file, [self._event(log, machine.clock(), machine.values, e) for e in entries]
        )

    def tell(self, output: Output, happening: Happening) -> None:
        if output.kind == "REPORT":
            if happening.kind == "SHOT" and output.period == 0:
                self.record(output, happening.time, happening.values)
        elif output.kind == happening.kind:
            self._add(
                output, [self._event(output, happening.time, happening.values, happening.text)]
            )
        elif (output.kind, happening.kind) == ("CURRENT_ALARMS", "ALARMS"):
            self.current_alarms(output)
