"""Shot records as the rows of a CSV file."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime

from opcua_bridge.store.shots import Record

_DETAILS = ("PartNumber", "Cycle", "Verdict", "Match", "Missed", "Reference", "Outside")


def headings(names: Sequence[str], *, details: bool) -> list[str]:
    return ["Number", "Time", "JobNumber", *names, *(_DETAILS if details else ())]


def row(record: Record, names: Sequence[str], *, details: bool) -> list[object]:
    """None is an empty cell."""
    moment = datetime.fromtimestamp(record.time, UTC).isoformat(timespec="milliseconds")
    values = {name: value for name, value in record.by_name.items() if not math.isnan(value)}
    cells: list[object] = [record.number, moment, record.job, *map(values.get, names)]
    if details:
        cells += [record.part, record.cycle, record.verdict, record.match, record.missed]
        cells += [record.reference, " ".join(record.outside)]
    return cells
