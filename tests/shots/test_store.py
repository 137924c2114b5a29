"""`shots.db`: its format, its selections and its bounds."""

import math
import sqlite3
import time
from contextlib import closing
from random import Random

import pytest

from opcua_bridge.config.cells import ShotsConfig
from opcua_bridge.store.shots import Column, Curve, Match, Record, Reference, Selection, ShotFile
from opcua_bridge.store.shots.format import pack_curves, unpack_curves

COLUMNS = (Column("a.X", "bar"), Column("a.Y"))


def record(number, at=None, job="J", columns=COLUMNS):
    values = [number / 10, math.nan][: len(columns)]
    return Record(number, number if at is None else at, job, "P", Match.matched, columns, values)


def noise(seed, length=3000):
    random = Random(seed)
    return [Curve("a.Channels.01", "bar", 1.0, 0.001, [random.random() for _ in range(length)])]


@pytest.fixture
async def opened(tmp_path):
    files = []

    def open_(**bounds):
        files.append(ShotFile(ShotsConfig(**bounds), tmp_path))
        return files[-1]

    yield open_
    for file in files:
        await file.close()


@pytest.mark.parametrize("seed", range(20))
def test_curves_come_back_without_loss(seed):
    random = Random(seed)
    draw = random.choice(
        [
            lambda: random.randint(-5000, 5000) / 10 ** (seed % 7),
            lambda: random.choice([-(2**29) + 1, 2**29 - 1, 0]) / 1,
            lambda: random.choice([2.0**31, -(2.0**31), 1e308, math.inf]),
            random.random,
        ]
    )
    samples = [math.nan if random.random() < 0.1 else draw() for _ in range(random.randint(0, 200))]
    curves = [Curve("a", "°C", 5.5, 0.002, samples, 0x40940000), *noise(seed, 5)]
    first, second = unpack_curves(pack_curves(curves))
    assert list(map(repr, first.samples)) == list(map(repr, samples))
    assert (first.unit, first.start, first.period, first.status) == ("°C", 5.5, 0.002, 0x40940000)
    assert unpack_curves(pack_curves(curves), second.channel) == [second]


async def test_any_selection_gives_what_a_search_of_all_shots_gives(opened):
    file, random, stored = opened(), Random(1), []
    number, at, job, columns = 0, 1000.0, "J0", COLUMNS
    for _ in range(300):
        number += random.choice([1] * 20 + [5])
        at += random.choice([4] * 30 + [0, -90, 500])
        job = random.choice([job] * 30 + ["J1", "J2", None, "'; --"])
        columns = random.choice([columns] * 50 + [COLUMNS[:1], COLUMNS])
        stored.append(record(number, at, job, columns))
        await file.add("cell", stored[-1])
        await file.add("other", record(number))
    for _ in range(200):
        start, end = sorted(random.choice(stored).time + random.choice([0, 1]) for _ in "ab")
        job = random.choice([None, None, "J1", "J2", "'; --", "absent"])
        last, limit, backward = random.randint(0, 500), random.randint(1, 80), random.random() < 0.5
        wanted = [
            (each.number, each.job, each.columns)
            for each in stored[:: -1 if backward else 1]
            if start <= each.time <= end and job in (None, each.job) and each.number <= last
        ]
        found = await file.page(
            Selection("cell", job, start, end, last=last), limit, backward=backward
        )
        assert [(each.number, each.job, each.columns) for each in found] == wanted[:limit]
    assert set(await file.jobs("cell")) == {"J0", "J1", "J2", "'; --"}


async def test_at_the_size_bound_old_curves_go_before_records_and_a_reference_stays(
    opened, tmp_path
):
    file = opened(megabytes=1)
    await file.set_reference("cell", Reference(record(1), noise(1), 5.0, "me"))
    for number in range(1, 151):
        await file.add("cell", record(number), noise(number))
        while await file.prune():
            pass
    assert 500_000 < file.size <= 1_000_000
    assert len(await file.page(Selection("cell"), 1000)) == 150
    assert not await file.curves("cell", 1) and await file.curves("cell", 150)
    assert list((await file.reference("cell", "P")).curves[0].samples) == noise(1)[0].samples


async def test_records_alone_stay_within_the_size_bound(opened):
    file, random = opened(megabytes=1), Random(1)
    columns = tuple(Column(f"a.{n}") for n in range(200))
    for number in range(1, 801):
        values = [random.random() for _ in columns]
        await file.add(
            "cell", Record(number, number, f"J{number // 50}", "", Match.matched, columns, values)
        )
        if number % 20 == 0:
            await file.prune()
    numbers = [each.number for each in await file.page(Selection("cell"), 1000)]
    assert file.size <= 1_000_000
    assert numbers == list(range(800, 800 - len(numbers), -1)) and 200 < len(numbers) < 800
    assert "J0" not in await file.jobs("cell")


async def test_shots_age_by_recording_time_and_not_by_the_wall_clock(opened, monkeypatch):
    file, monotonic = opened(days=1), time.monotonic
    await file.add("cell", record(1, at=0.0), noise(1, 5))
    monkeypatch.setattr(time, "monotonic", lambda: monotonic() + 50_000)
    await file.add("cell", record(2, at=4e9))
    await file.prune()
    assert len(await file.page(Selection("cell"), 9)) == 2
    monkeypatch.setattr(time, "monotonic", lambda: monotonic() + 90_000)
    await file.prune(by_age=False)
    assert len(await file.page(Selection("cell"), 9)) == 2
    await file.prune()
    assert [each.number for each in await file.page(Selection("cell"), 9)] == [2]
    assert not await file.curves("cell", 1)
    monkeypatch.setattr(time, "monotonic", lambda: monotonic() + 200_000)
    await file.prune()
    assert (await file.page(Selection("cell"), 9), await file.last_number("cell")) == ([], 2)
    await file.add("cell", record(3))
    assert (await file.record("cell", 3)).job == "J"


async def test_a_renamed_device_keeps_its_values_its_curves_and_the_reference(opened):
    file = opened()
    await file.add("cell", record(1), noise(1, 5))
    await file.set_reference("cell", Reference(record(1), noise(1, 5), 5.0, "me"))
    for renames in {"a": "b"}, {"a": "b"}, {"b": "c", "cell": "line"}:
        await file.rename(renames)
    await file.add("line", record(2), noise(2, 5))  # another device has taken the first name
    assert (await file.export(Selection("line")))[0] == ["a.X", "a.Y", "c.X", "c.Y"]
    assert (await file.record("line", 1)).by_name["c.X"] == 0.1
    assert await file.curves("line", 1, "c.Channels.01") and await file.curves(
        "line", 2, "a.Channels.01"
    )
    reference = await file.reference("line", "P")
    assert (reference.record.columns[0].name, reference.curves[0].channel) == (
        "c.X",
        "c.Channels.01",
    )


async def test_a_file_of_a_later_release_is_refused_and_left_alone(opened, tmp_path):
    with closing(sqlite3.connect(tmp_path / "shots.db")) as connection:
        connection.execute("PRAGMA user_version=99")
    with pytest.raises(OSError, match="later release"):
        await opened().add("cell", record(1))
    assert [path.name for path in tmp_path.iterdir()] == ["shots.db"]
