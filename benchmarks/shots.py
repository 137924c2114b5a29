"""Shot records: the bytes of a shot, and what reading costs as the store grows."""

import asyncio
import math
import sqlite3
import statistics
import sys
import tempfile
import time
import zlib
from array import array
from collections.abc import Awaitable, Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from random import Random

from euromap.e75.simulator import signals
from opcua_bridge.config.cells import ShotsConfig
from opcua_bridge.store.shots import FILE_NAME, Column, Curve, Match, Record, Selection, ShotFile
from opcua_bridge.store.shots.archive import Archive
from opcua_bridge.store.shots.format import ids_of, pack_curves

CHANNELS, PERIOD, CURVE_SECONDS, CYCLE_SECONDS = 8, 0.001, 5.0, 8.0
COLUMNS = tuple(Column(f"device.Parameters.V{n:02}", "°C") for n in range(40))
SIZES = (100_000, 1_000_000)
JOB_SHOTS = 2000
CURVE_EVERY = 250
"""Only these shots get whole curves, or the file would take 15 GB. The rest get a short one."""
CONFIG = ShotsConfig(megabytes=1_000_000)


def make_record(number: int, random: Random) -> Record:
    values = [round(random.gauss(50 + 7 * n, 1), 1) for n in range(len(COLUMNS))]
    job = f"JOB-{number // JOB_SHOTS}"
    return Record(
        number, number * CYCLE_SECONDS, job, "CAP", Match.matched, COLUMNS, values, number
    )


def make_curves(shot: int, noise: float, random: Random) -> list[Curve]:
    """The simulator's pressures, at its resolution of 0.1 bar."""
    phases = [shot + n * PERIOD / CYCLE_SECONDS for n in range(round(CURVE_SECONDS / PERIOD))]
    return [
        Curve(
            *(f"amp.Channels.{channel:02}", "bar", 0.0, PERIOD),
            [round(10 * random.gauss(signals.pressure(at, channel), noise)) / 10 for at in phases],
        )
        for channel in range(1, CHANNELS + 1)
    ]


def written_bytes() -> int:
    """What this process has handed to the kernel. The kernel may merge some of it."""
    lines = Path("/proc/self/io").read_text(encoding="ascii").splitlines()
    return int(dict(line.split(": ") for line in lines)["wchar"])


async def bytes_a_shot(title: str, noise: float | None, count: int) -> None:
    random = Random(1)
    sets = [[] if noise is None else make_curves(shot, noise, random) for shot in range(5)]
    raw = b"".join(array("d", curve.samples).tobytes() for curve in sets[0])
    with tempfile.TemporaryDirectory() as directory:
        file = ShotFile(CONFIG, Path(directory))
        await file.prune()
        size, written, began = file.size, written_bytes(), time.process_time()
        for number in range(1, count + 1):
            await file.add("cell", make_record(number, random), sets[number % len(sets)])
        cpu = (time.process_time() - began) / count
        await file.close()
        stored, written = (file.size - size) / count, (written_bytes() - written) // count
    baseline = f"; as doubles {len(raw):,}, with zlib {len(zlib.compress(raw)):,}" if raw else ""
    print(
        f"{title}: {stored:,.0f} bytes stored, {written:,} written, {cpu * 1000:.1f} ms{baseline}"
    )


async def filled(directory: Path, count: int) -> ShotFile:
    random, file = Random(2), ShotFile(CONFIG, directory)
    await file.add("cell", make_record(1, random))
    await file.close()
    curves = make_curves(0, 0.2, random)
    whole, short = pack_curves(curves), pack_curves([replace(curves[0], samples=[0.0])])
    values = [make_record(0, random).values for _ in range(100)]
    with closing(sqlite3.connect(directory / FILE_NAME)) as connection:
        archive = Archive(connection, directory, CONFIG)
        for number in range(2, count + 1):
            facts = number, number * CYCLE_SECONDS, f"JOB-{number // JOB_SHOTS}", "CAP"
            record = Record(*facts, Match.matched, COLUMNS, values[number % 100], number)
            packed = short if number % CURVE_EVERY else whole
            archive.insert(connection, ids_of(1)[0] + number, record, packed)
            if number % 10_000 == 0:
                connection.commit()
        connection.commit()
    return ShotFile(CONFIG, directory)


async def reading_costs() -> bool:
    def curve(file: ShotFile, at: int) -> Awaitable[object]:
        return file.curves("cell", at - at % CURVE_EVERY, "amp.Channels.03")

    def page(choose: Callable[[int], Selection]) -> Callable[[ShotFile, int], Awaitable[object]]:
        return lambda file, at: file.page(choose(at), 100)

    reads = {
        "the newest 100 shots": page(lambda at: Selection("cell")),
        "100 shots before a time": page(lambda at: Selection("cell", end=at * CYCLE_SECONDS)),
        "100 shots of a job": page(lambda at: Selection("cell", f"JOB-{at // JOB_SHOTS}")),
        "one curve": curve,
    }
    random, worst = Random(3), -math.inf
    with tempfile.TemporaryDirectory() as directory:
        files = {size: await filled(Path(directory, str(size)), size) for size in SIZES}
        for title, read in reads.items():
            costs: dict[int, list[float]] = {size: [] for size in SIZES}
            for _ in range(200):
                for size, file in files.items():
                    at, began = random.randrange(1000, size - 1000), time.process_time()
                    found = await read(file, at)
                    costs[size].append(time.process_time() - began)
                    assert found
            small, large = (1000 * statistics.median(costs[size]) for size in SIZES)
            worst = max(worst, large / small)
            print(f"{title}: {small:.2f} ms of CPU among {SIZES[0]:,} records,", end=" ")
            print(f"{large:.2f} ms among {SIZES[1]:,} ({large / small:.2f} times)")
        for file in files.values():
            await file.close()
    return worst <= 2


async def main() -> int:
    print(
        f"A shot with {len(COLUMNS)} values, and {CHANNELS} curves of {CURVE_SECONDS:g} s at 1 ms"
    )
    await bytes_a_shot("without curves", None, 2000)
    await bytes_a_shot("clean curves", 0.0, 50)
    await bytes_a_shot("curves with 0.2 bar of noise", 0.2, 50)
    return 0 if await reading_costs() else 1


if __name__ == "__main__":
    sys.exit(asyncio.run(main()))
