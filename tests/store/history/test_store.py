import asyncio
import math
import random
import sqlite3
import sys
import time
from contextlib import closing
from datetime import UTC, datetime

import pytest

from opcua_bridge.config.history import HistoryConfig
from opcua_bridge.model import DataType, Event, EventKind, Plant, PointSpec, Quality
from opcua_bridge.store import disk
from opcua_bridge.store.history import GAP, archive, open_history, recorder
from tests.server.rig import Trail
from tests.store.history.support import T0
from tests.support.plant import eventually
from tests.support.process import started
from tests.support.tools import ROOT

STALE = Quality.UncertainNoCommunicationLastUsableValue


@pytest.fixture
def short_segments(monkeypatch):
    monkeypatch.setattr(archive, "SEGMENT_SECONDS", 10)


@pytest.mark.parametrize("restarts", [0, 1, 2], ids=["in memory", "from the journal", "sealed"])
async def test_every_type_of_value_comes_back_as_it_was(start, clock, restarts):
    values = {
        DataType.Boolean: True,
        DataType.UInt64: 2**64 - 1,
        DataType.Double: 0.1 + 0.2,
        DataType.String: "'; DROP TABLE runs; \0 ü \ud800",
        DataType.DateTime: datetime(2030, 1, 2, 3, 4, 5, 6, UTC),
        DataType.ByteString: b"\0\xff",
        DataType.Int32: (-1, 2),
    }
    run = await start()
    for type_, value in values.items():
        run.set(value, type_.name, PointSpec(type_))
    run.set(math.nan)
    await run.flush()
    for _ in range(restarts):
        clock.uptime += 1
        run = await start()
    for type_, value in values.items():
        found = (await run.values(type_.name))[0]
        assert (found, type(found)) == (value, type(value))
    assert math.isnan((await run.values())[0])


async def test_changes_are_kept_with_their_statuses_and_repeats_are_not(start):
    run = await start()
    await run.play({1: 20.0, 2: 20.0, 3: 21.0})
    run.device.points["PV"].expire()
    run.clock.uptime = 9
    run.set(None, quality=Quality.BadNoCommunication)
    await run.flush()
    expected = [(1, 20, 0), (3, 21, 0), (3, 21, STALE), (9, None, Quality.BadNoCommunication)]
    assert await run.rows() == expected
    assert await run.rows(backward=True) == expected[::-1]


async def test_a_value_that_never_changes_is_recorded_again_every_six_hours(start):
    run = await start()
    await run.play({1: 220.0})
    for _ in range(13):
        await run.wait(3600)
    assert await run.rows() == [(1, 220, 0), (21601, 220, 0), (43201, 220, 0)]


async def test_a_sealed_segment_holds_no_memory_for_its_points(start, short_segments):
    run = await start()
    for number in range(100):
        run.set(1.0, f"P{number}")
    for _ in range(3):
        await run.wait(11)
    assert sys.getsizeof(run.history._archive.segments[1].runs) == sys.getsizeof({})


async def test_diagnostics_are_not_kept(start):
    run = await start()
    run.device.count(1, 2, 3, 4)
    await run.flush()
    assert await run.rows("Diagnostics.Requests") == []


async def test_any_range_reads_the_same_as_a_plain_list(start, short_segments, monkeypatch):
    monkeypatch.setattr(archive, "SEAL_CHANGES", 1)
    chance, run, expected = random.Random(1), await start(), []
    for second in range(1, 200):
        run.clock.uptime = second
        run.set(float(second), f"Other{second % 5}")
        if chance.random() < 0.4:
            run.set(float(second))
            expected.append(second)
        await run.flush()
    for _ in range(100):
        low, high = sorted(chance.sample(range(210), 2))
        limit, backward = chance.randint(1, 60), chance.random() < 0.5
        found = await run.history.read("tcu1.PV", T0 + low, T0 + high, limit, backward=backward)
        within = sorted((n for n in expected if low <= n <= high), reverse=backward)
        assert [sample.value for sample in found] == within[:limit]


async def test_the_time_that_the_bridge_was_down_is_a_gap_and_not_a_flat_line(start, clock):
    run = await start()
    await run.play({1: 220.0})
    await run.wait(10)
    clock.uptime = 100
    run = await start()
    await run.play({101: 220.0})
    run.set(1.0, "New")
    await run.flush()
    assert await run.rows() == [(1, 220, 0), (11, None, GAP), (101, 220, 0)]
    assert await run.rows("New") == [(101, 1, 0)]
    (held,) = await run.history.trend("tcu1.PV", T0 + 50, T0 + 60)
    assert (held.last, held.status) == (None, GAP)


KILLED = """
import asyncio, sys, time
from pathlib import Path
from opcua_bridge.config.history import HistoryConfig
from opcua_bridge.model import DataType, Plant, PointSpec
from opcua_bridge.store.history import open_history

async def main():
    plant = Plant(None)
    async with open_history(HistoryConfig(days=0.0002), Path(sys.argv[1]), plant) as history:
        point = plant.add_device("tcu1", "", "").add_point("PV", PointSpec(DataType.UInt64))
        for number in range(100_000):
            point.set(number)
            print(number, history.state.counters["values"], flush=True)
            await asyncio.sleep(0.02)

asyncio.run(main())
"""


async def test_a_kill_loses_at_most_the_last_second(tmp_path):
    async with started(tmp_path, command=(sys.executable, "-c", KILLED), cwd=ROOT) as writer:
        await writer.says(r"(?m)^80 ")
        writer.process.kill()
        await writer.reading
    last, written = map(int, writer.output.splitlines()[-2].split())
    async with open_history(HistoryConfig(), tmp_path, Plant(Trail())) as history:
        *samples, end = await history.read("tcu1.PV", 0, math.inf)
    assert [sample.value for sample in samples] == list(range(len(samples)))
    assert len(samples) >= max(written, last - 50)
    assert end.status == GAP


async def test_what_is_too_old_goes_but_a_setpoint_keeps_its_value(start, clock):
    run = await start(days=160 / 86400)
    await run.play({1: 220.0}, "SA")
    run.plant.publish(Event(EventKind.Emergency, "tcu1", "old", {}, time=clock.time()))
    await run.play({second: float(second) for second in range(2, 500)})
    assert 500 - 175 <= (await run.values())[0] <= 500 - 160
    assert await run.rows("SA") == [(1, 220, 0)]
    assert await run.history.events() == []
    assert (await (await start(days=160 / 86400)).rows("SA"))[0] == (1, 220, 0)


async def fill(run, batches):
    chance = random.Random(2)
    for _ in range(batches):
        for number in range(20):
            run.set(chance.randbytes(500).hex(), f"Text{number}", PointSpec(DataType.String))
        await run.wait(1)


async def test_the_file_stays_within_its_size_and_shrinks_to_a_smaller_one(start, tmp_path):
    run = await start(megabytes=2)
    await fill(run, 300)
    assert 1.5e6 < run.history.state.gauges["bytes"] <= 2e6
    assert (await run.rows("Text0"))[-1][0] == 299
    run = await start(megabytes=1)
    await fill(run, 60)
    await start(megabytes=1)
    assert (tmp_path / "history.db").stat().st_size <= 1e6


async def test_near_the_reserve_the_file_stops_growing_and_history_goes_on(start, monkeypatch):
    run = await start(megabytes=4)
    await fill(run, 150)
    size = run.history.size
    monkeypatch.setattr(disk, "measure", lambda _: disk.Space(free=12 * 10**6, total=10**8))
    await fill(run, 200)
    assert run.history.size < size * 1.15
    assert (await run.rows("Text0"))[-1][0] == 349


async def test_on_a_disk_smaller_than_its_limit_history_makes_room_for_itself(
    start, monkeypatch, tmp_path
):
    others = 0

    def measure(_):
        used = others + sum(path.stat().st_size for path in tmp_path.iterdir())
        return disk.Space(10**7 - used, 10**7)

    monkeypatch.setattr(disk, "measure", measure)
    run = await start()
    await fill(run, 900)
    assert run.history.state.counters["dropped"] < 1000
    others = 10**6
    await fill(run, 100)
    assert not measure(tmp_path).is_full
    assert not run.history.state.fault


async def test_a_full_disk_stops_history_says_so_once_and_recovers(start, monkeypatch, caplog):
    run = await start()
    await run.play({1: 1.0})
    with monkeypatch.context() as patch:
        patch.setattr(disk, "measure", lambda _: disk.Space(free=10**7 - 1, total=10**8))
        await run.play({2: 2.0, 3: 3.0, 20: 4.0})
        assert "kept for the audit" in run.history.state.fault
        assert await run.rows() == [(1, 1, 0), (1, None, GAP)]
    await run.wait(10)
    assert run.history.state.fault == ""
    assert run.history.state.counters["dropped"] >= 3
    assert await run.rows() == [(1, 1, 0), (1, None, GAP), (30, 4, 0)]
    assert caplog.text.count("history has stopped") == 1


async def test_a_write_that_fails_midway_leaves_what_was_written(start, short_segments):
    run = await start()
    await run.play({second: float(second) for second in range(1, 12)})

    async def allow_pages(count):
        await run.history._database.run(lambda db: db.execute(f"PRAGMA max_page_count={count}"))

    await allow_pages(1)
    await fill(run, 1)
    assert "full" in run.history.state.fault
    await allow_pages(10**6)
    await run.wait(10)
    assert await run.values() == [*range(1, 12), None, 11]
    assert len(await run.values("Text0")) == 1


async def test_changes_beyond_the_queue_are_counted_and_leave_a_gap(start, monkeypatch):
    monkeypatch.setattr(recorder, "CHANGE_LIMIT", 2)
    run = await start()
    for run.clock.uptime in range(1, 6):
        run.set(float(run.clock.uptime))
    await run.flush()
    assert await run.rows() == [(1, 1, 0), (2, 2, 0), (2, None, GAP), (5, 5, 0)]
    assert run.history.state.counters["dropped"] == 3


async def test_a_clock_stepped_forward_by_years_deletes_nothing_and_leaves_a_gap(start, clock):
    run = await start(days=1)
    await run.play({1: 1.0})
    clock.offset += 7e7
    await run.play({2: 2.0})
    for _ in range(3):
        await run.wait(1)
    assert (await run.rows())[:3] == [(1, 1, 0), (2, None, GAP), (7e7 + 2, 2, 0)]


async def test_after_a_step_back_an_older_change_never_reads_as_the_latest(start, clock):
    run = await start()
    await run.play({100: 1.0, 190: 2.0})
    await run.wait(10)
    clock.offset -= 50
    await run.wait(1)
    await run.play({210: 3.0})
    for _ in range(60):
        await run.wait(1)
    rows = await run.rows()
    assert [value for _, value, _ in rows] == [1, 2, 3, 2, None, 3]
    assert rows == sorted(rows, key=lambda row: row[0]) == (await run.rows(backward=True))[::-1]


async def test_a_trend_keeps_peaks_and_the_worst_status_of_each_bucket(start, short_segments):
    run = await start()
    await run.play({1: 5.0, 21: 1.0, 25: 99.0, 38: 2.0})
    run.clock.uptime = 65
    run.set(None, quality=Quality.BadSensorFailure)
    await run.play({66: math.inf, 67: 7.0})
    buckets = await run.history.trend("tcu1.PV", T0 + 20, T0 + 80, 3)
    assert buckets == [
        (T0 + 20, 5, 5, 5, 0, 0, 0),
        (T0 + 38, 1, 99, 2, 0, 0, 3),
        (T0 + 67, 7, 7, 7, 0, Quality.BadSensorFailure, 3),
    ]


async def test_a_page_or_a_trend_past_its_limit_is_refused(start):
    history = (await start()).history
    with pytest.raises(ValueError, match="1 to 10000"):
        await history.read("tcu1.PV", 0, 1, 10_001)
    with pytest.raises(ValueError, match="1 to 5000"):
        await history.trend("tcu1.PV", 0, 1, 5001)


async def test_events_come_back_whole_by_device_and_kind_in_pages(start):
    run = await start()
    kinds = [EventKind.Emergency, EventKind.SpcSample]
    events = [
        Event(kinds[n % 2], f"d{n % 3}", f"#{n}", {"Data": b"\0", "Names": ("a",)}, 5, T0 + n // 9)
        for n in range(1200)
    ]
    for event in events:
        run.plant.publish(event)
    await run.flush()
    history = (await start()).history
    assert [each.event for each in await history.events(limit=2000, backward=False)] == events
    found, after = [], None
    while page := await history.events("d1", kinds[:1], limit=7, after=after):
        found, after = found + [each.event for each in page], page[-1].cursor
    assert found == events[4::6][::-1]


async def test_it_writes_by_itself_and_once_more_at_a_stop(tmp_path):
    plant = Plant(Trail())
    point = plant.add_device("tcu1", "", "").add_point("PV", PointSpec(DataType.Double))
    async with open_history(HistoryConfig(), tmp_path, plant) as history:
        point.set(1.0)
        await eventually(lambda: history.read(point.id, 0, math.inf))
        point.set(2.0)
        await asyncio.sleep(0)
        stopping = time.time()
    async with open_history(HistoryConfig(), tmp_path, Plant(Trail())) as history:
        samples = await history.read(point.id, 0, math.inf)
    assert [sample.value for sample in samples] == [1, 2, None]
    assert samples[-1].time >= stopping


async def test_a_file_of_the_first_format_is_read(start, tmp_path, clock):
    with closing(sqlite3.connect(tmp_path / "history.db")) as connection:
        connection.executescript((ROOT / "tests/store/history/format-1.sql").read_text())
    clock.uptime = 10
    run = await start()
    assert await run.rows() == [(1, 1, 0), (2, 2, 0), (3, 3, 0), (3, None, GAP)]
    fields = {"ErrorCode": 1, "Data": b"\x01"}
    (stored,) = await run.history.events()
    assert stored.event == Event(EventKind.Emergency, "tcu1", "Hot", fields, 500, T0, b"id")
