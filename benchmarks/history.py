"""What history costs: `python -m benchmarks.history [--series N]`.

First, a plant of 200 machines changes 1,000 values a second, in batches of half a second, under a
clock that runs as fast as the work allows. The baseline is the usual table, one row a change with
an index by point and time, committed as often.

Then a store is filled to 1 day and to 10, and the same work is timed in both. Its segments are as
many as that plant makes (one in 5 minutes), but only `--series` points change in them each second.
"""

import argparse
import asyncio
import math
import random
import sqlite3
import statistics
import tempfile
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import closing
from pathlib import Path
from unittest import mock

import psutil

from opcua_bridge.config.history import HistoryConfig
from opcua_bridge.model import DataType, Event, EventKind, Plant, Point, PointSpec
from opcua_bridge.store.history import History, archive, recorder

MACHINES, CHANGING = 200, 5
SECONDS = 700
DAY = 86400
CONFIG = HistoryConfig(megabytes=100_000)

Work = Callable[[], Awaitable[object]]
Tasks = dict[str, Work]


class Clock:
    now = 1_700_000_000.0

    def time(self) -> float:
        return self.now

    monotonic = time


def make_plant(machines: int) -> tuple[Plant, list[Point]]:
    plant, spec = Plant(mock.Mock()), PointSpec(DataType.Double)
    devices = [plant.add_device(f"imm{n}", "hall", "euromap15") for n in range(machines)]
    return plant, [d.add_point(f"Variables.T{n}", spec) for d in devices for n in range(CHANGING)]


def polls(points: list[Point], clock: Clock) -> Iterator[list[tuple[Point, float, float]]]:
    """Half of the machines answer in each half second, each with its own jitter."""
    chance = random.Random(1)
    for tick in range(2 * SECONDS):
        half = points[len(points) // 2 :] if tick % 2 else points[: len(points) // 2]
        changes = []
        for index, point in enumerate(half):
            if index % CHANGING == 0:
                at = clock.now + (index + chance.random()) / len(half) / 2
            value = round(200 + chance.randrange(50) / 5 + tick // 2 % 2 / 10, 1)
            changes.append((point, value, at))
        clock.now += 0.5
        yield changes


class Meter:
    def __init__(self) -> None:
        self.cpu = self.longest = 0.0
        self._written = psutil.Process().io_counters().write_chars

    async def add(self, work: Awaitable[None]) -> None:
        start = time.process_time()
        await work
        took = time.process_time() - start
        self.cpu, self.longest = self.cpu + took, max(self.longest, took)

    def show(self, name: str, size: int) -> None:
        written = psutil.Process().io_counters().write_chars - self._written
        print(
            f"  {name:14} {self.cpu / SECONDS:6.2%} of a core, longest batch"
            f" {self.longest * 1e3:3.0f} ms, {written / SECONDS * DAY / 1e9:6.1f} GB written and"
            f" {size / SECONDS * DAY / 1e6:5.0f} MB kept a day"
        )


async def record(directory: Path, clock: Clock, machines: int) -> float:
    plant, points = make_plant(machines)
    history, meter = History(CONFIG, directory, plant), Meter()
    plant.watch(history)

    async def step(changes: list[tuple[Point, float, float]]) -> None:
        for point, value, at in changes:
            point.set(value, at)
        await history.flush()

    for changes in polls(points, clock):
        await meter.add(step(changes))
    await history.close()
    assert history.state.counters["values"] >= len(points) * SECONDS, history.state
    with closing(sqlite3.connect(directory / "history.db")) as connection:
        sql = "SELECT sum(length(data)), max(id >> 24) FROM runs"
        size, sealed = connection.execute(sql).fetchone()
        sql = "SELECT clock FROM segments WHERE id = ?"
        seconds = connection.execute(sql, (sealed,)).fetchone()[0] if sealed else 0
    meter.show(f"{machines} machines", round(size / seconds * SECONDS) if sealed else history.size)
    return meter.cpu


async def record_plainly(directory: Path, clock: Clock) -> None:
    _, points = make_plant(MACHINES)
    numbers, meter = {point: number for number, point in enumerate(points)}, Meter()
    with closing(sqlite3.connect(directory / "plain.db")) as connection:
        connection.executescript(
            "PRAGMA journal_mode=WAL; PRAGMA synchronous=OFF; CREATE TABLE changes"
            " (point, time, status, value, PRIMARY KEY (point, time)) WITHOUT ROWID"
        )

        async def step(changes: list[tuple[Point, float, float]]) -> None:
            with connection:
                rows = [(numbers[point], at, value) for point, value, at in changes]
                connection.executemany("INSERT INTO changes VALUES (?, ?, 0, ?)", rows)

        for changes in polls(points, clock):
            await meter.add(step(changes))
    meter.show("baseline", (directory / "plain.db").stat().st_size)


async def fill(history: History, points: list[Point], clock: Clock, days: int) -> None:
    for _ in range((days * DAY + 3600) // 300):
        for second in range(300):
            for point in points:
                point.set(200 + second % 97 / 10, clock.now + second)
        for second in range(0, 300, 10):
            at = clock.now + second
            history.event_raised(Event(EventKind.SpcSample, "imm0", "", {}, time=at))
        clock.now += 300
        await history.flush()


async def cpu_ms(work: Work) -> float:
    start = time.process_time()
    await work()
    return (time.process_time() - start) * 1e3


async def tasks_on(directory: Path, clock: Clock, days: int, series: int) -> tuple[History, Tasks]:
    """The store is filled up to the clock's present time."""
    plant, points = make_plant(MACHINES)
    now, clock.now = clock.now, clock.now - days * DAY - 3600
    history = History(CONFIG, directory, plant)
    plant.watch(history)
    setpoint = points[0].device.add_point("Setpoint", points[0].spec)
    setpoint.set(220.0, clock.now)
    await fill(history, points[:series], clock, days)
    name, batches = points[0].id, polls(points, clock)
    assert len(await history.read(name, now - 3600, math.inf, 3600)) == 3600

    async def write() -> None:
        for point, value, at in next(batches):
            point.set(value, at)
        await history.flush()

    async def restart() -> None:
        again = History(CONFIG, directory, plant)
        await again.read(name, now, now)
        await again.close()

    return history, {
        "read the last hour": lambda: history.read(name, now - 3600, now, 5000),
        "read one value": lambda: history.read(name, 0, now, 1, backward=True),
        "read a setpoint": lambda: history.read(setpoint.id, 0, now, 1, backward=True),
        "read 100 events": lambda: history.events("imm0"),
        "seek a rare event": lambda: history.events(kinds=[EventKind.Alarm]),
        "trend of a day": lambda: history.trend(name, now - DAY, now),
        "trend of it all": lambda: history.trend(name, now - days * DAY, now),
        "write a batch": write,
        "open the file": restart,
    }


async def compare_ages(root: Path, clock: Clock, series: int) -> None:
    young, on_young = await tasks_on(root / "one", clock, 1, series)
    old, on_old = await tasks_on(root / "ten", clock, 10, series)
    print(f"{'CPU in ms':22}{'1 day':>8}{'10 days':>9}{'ratio':>7}{'work':>6}")
    for task in on_young:
        # In turns, so that both meet the same noise.
        turns = [(await cpu_ms(on_young[task]), await cpu_ms(on_old[task])) for _ in range(9)]
        one, ten = map(statistics.median, zip(*turns, strict=True))
        work = 10 if task == "trend of it all" else 1
        print(f"  {task:20}{one:8.2f}{ten:9.2f}{ten / one:7.1f}{work:6}")
    one, ten = young.size / 1e6, old.size / 1e6
    print(f"{'Size in MB':22}{one:8.2f}{ten:9.2f}{ten / one:7.1f}{10:6}")
    await young.close()
    await old.close()


async def main(series: int) -> None:
    clock = Clock()
    with tempfile.TemporaryDirectory() as name, mock.patch.object(recorder, "time", clock):
        root = Path(name)
        print(f"Recording {CHANGING} changes a second of each machine (target: a few % of a core)")
        few = await record(root / "few", clock, MACHINES // 10)
        many = await record(root / "many", clock, MACHINES)
        await record_plainly(root, clock)
        print(f"  10 times the machines cost {many / few:.1f} times the CPU (target: at most 10)")
        with mock.patch.object(archive, "SEGMENT_SECONDS", 300):
            await compare_ages(root, clock, series)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=2, choices=range(1, 301), metavar="N")
    asyncio.run(main(parser.parse_args().series))
