"""The format of `shots.db`. A released script never changes: add the next one.

A shot's id is its cell's id and its number, so a page of shots is one range of the table. There
is no index of times or jobs, which every shot would have to write to. In its place, a run is a
stretch of a cell's shots with one job and with times that never fall.
"""

import json
import math
import struct
import sys
import zlib
from array import array
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from opcua_bridge.store.shots.record import Column, Curve, Match, Record

FILE_NAME = "shots.db"
NUMBER_BITS = 40
LAST_NUMBER = 2**NUMBER_BITS - 1

MIGRATIONS = (
    """
    CREATE TABLE cells (
        id INTEGER PRIMARY KEY,
        name TEXT NOT NULL UNIQUE,
        last_number INTEGER NOT NULL DEFAULT 0   -- of the shots that are not in `shots`
    );
    CREATE TABLE layouts (
        id INTEGER PRIMARY KEY,
        columns TEXT NOT NULL UNIQUE   -- JSON: the fields of each Column
    );
    CREATE TABLE runs (
        first INTEGER PRIMARY KEY,   -- a shot's id
        last INTEGER,                -- NULL while the run goes on
        first_time REAL NOT NULL,
        last_time REAL,
        job TEXT,
        layout INTEGER NOT NULL,
        renames TEXT NOT NULL DEFAULT '{}'   -- JSON: the present name of each renamed device
    );
    CREATE INDEX runs_by_job ON runs (job, first);
    CREATE TABLE shots (
        id INTEGER PRIMARY KEY,
        time REAL NOT NULL,
        clock REAL NOT NULL,   -- seconds of recording, by which a shot ages
        data BLOB NOT NULL     -- see pack_record
    );
    CREATE TABLE curves (id INTEGER PRIMARY KEY, data BLOB NOT NULL);   -- see pack_curves
    CREATE TABLE reference_shots (
        cell INTEGER NOT NULL,
        part TEXT NOT NULL,
        tolerance REAL NOT NULL,
        user TEXT NOT NULL,
        number INTEGER NOT NULL,
        time REAL NOT NULL,
        job TEXT,
        columns TEXT NOT NULL,
        data BLOB NOT NULL,
        curves BLOB NOT NULL,
        UNIQUE (cell, part)
    );
    """,
)

_DIGITS = range(7)
_LENGTH = struct.Struct("<I")
_to_json = json.JSONEncoder(separators=(",", ":")).encode


def ids_of(cell: int) -> tuple[int, int]:
    """The lowest and the highest id that this cell's shots can have."""
    return cell << NUMBER_BITS, cell << NUMBER_BITS | LAST_NUMBER


def pack_columns(columns: Sequence[Column]) -> str:
    return _to_json(columns)


def unpack_columns(text: str) -> tuple[Column, ...]:
    return tuple(Column(*fields) for fields in json.loads(text))


def pack_record(record: Record) -> bytes:
    """What neither the shot's row nor its run holds, as compressed JSON."""
    values = [value if math.isfinite(value) else None for value in record.values]
    facts = record.part, record.match, record.cycle, record.verdict, record.missed
    return zlib.compress(_to_json([*facts, record.reference, record.outside, values]).encode())


def unpack_record(
    number: int, time: float, job: str | None, columns: tuple[Column, ...], data: bytes
) -> Record:
    *facts, reference, outside, stored = json.loads(zlib.decompress(data).decode())
    part, match, cycle, verdict, missed = facts
    values = [math.nan if value is None else value for value in stored]
    return Record(
        *(number, time, job, part, Match(match), columns, values),
        *(cycle, verdict, missed, reference, tuple(outside)),
    )


def pack_curves(curves: Sequence[Curve]) -> bytes:
    """Without loss: the length of a JSON head, the head, and each curve's samples; compressed."""
    heads, bodies = [], []
    for curve in curves:
        digits, body = _pack_samples(curve.samples)
        facts = curve.channel, curve.unit, curve.start, curve.period, curve.status
        heads.append([*facts, digits, len(body)])
        bodies.append(body)
    head = _to_json(heads).encode()
    return zlib.compress(b"".join([_LENGTH.pack(len(head)), head, *bodies]))


def unpack_curves(data: bytes, only: str | None = None) -> list[Curve]:
    """Every curve, or `only` that channel's."""
    raw = zlib.decompress(data)
    offset = _LENGTH.size + _LENGTH.unpack_from(raw)[0]
    curves = []
    for channel, unit, start, period, status, digits, size in json.loads(
        raw[_LENGTH.size : offset]
    ):
        if only in (None, channel):
            samples = _unpack_samples(digits, raw[offset : offset + size])
            curves.append(Curve(channel, unit, start, period, samples, status))
        offset += size
    return curves


def _pack_samples(samples: Sequence[float]) -> tuple[int | None, bytes]:
    """An amplifier's samples are whole numbers over a power of ten, and each is near the last.

    So they are stored as steps: 0 is a missing sample, and 1, 2, 3, 4 are 0, -1, +1, -2 and so on.
    Other samples are stored as they are, with None for their digits.
    """
    taken = [sample for sample in samples if not math.isnan(sample)]
    for digits in _DIGITS:
        scale = 10**digits
        if all(abs(x) * scale < 2**29 and round(x * scale) / scale == x for x in taken):
            codes, last = array("I"), 0
            for sample in samples:
                if math.isnan(sample):
                    codes.append(0)
                else:
                    step = round(sample * scale) - last
                    last += step
                    codes.append(2 * step + 1 if step >= 0 else -2 * step)
            return digits, _to_planes(codes)
    return None, _to_planes(array("d", samples))


def _unpack_samples(digits: int | None, body: bytes) -> Sequence[float]:
    if digits is None:
        return tuple(_from_planes("d", body))
    codes, scale = _from_planes("I", body), 10**digits
    sums = accumulate(code >> 1 if code & 1 else -(code >> 1) for code in codes)
    return tuple(
        whole / scale if code else math.nan for code, whole in zip(codes, sums, strict=True)
    )


def _to_planes(numbers: "array[Any]") -> bytes:
    """Every number's lowest byte, then every number's next: the high bytes compress to nothing."""
    if sys.byteorder == "big":
        numbers.byteswap()
    raw = numbers.tobytes()
    return b"".join(raw[plane :: numbers.itemsize] for plane in range(numbers.itemsize))


def _from_planes(type_code: str, body: bytes) -> "array[Any]":
    numbers: array[Any] = array(type_code)
    raw, count = bytearray(len(body)), len(body) // numbers.itemsize
    for plane in range(numbers.itemsize):
        raw[plane :: numbers.itemsize] = body[plane * count : (plane + 1) * count]
    numbers.frombytes(raw)
    if sys.byteorder == "big":
        numbers.byteswap()
    return numbers
