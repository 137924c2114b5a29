"""Each shot is one cycle, whatever happens to the bridge, the machine or the files."""

import asyncio
import json
import os
import shutil
import threading
import time
from datetime import timedelta

import pytest

from euromap.e63 import tail
from euromap.e63.directory import Folder
from opcua_bridge.model import Verdict
from opcua_bridge.protocols.euromap63 import bookmark, disk
from tests.support.plant import eventually


def missed(rig):
    return rig.point("Diagnostics.MissedShots").value


async def test_a_shot_has_its_own_values_and_verdict(rig):
    await rig.start()
    for number, bad in enumerate((False, True, False)):
        rig.machine.values |= {"ActTimFill[1]": 1.0 + number, "SetDescJob": f"J{number}"}
        rig.machine.shoot(bad=bad)
    await rig.counted(3)
    assert [(c.verdict, c.job, c.count) for c in rig.cycles] == [
        (Verdict.good, "J0", 1),
        (Verdict.bad, "J1", 1),
        (Verdict.good, "J2", 1),
    ]
    fills = [v.value for c in rig.cycles for v in c.values if v.meaning == "InjectionTime"]
    assert fills == [1, 2, 3]


async def test_a_backlog_has_its_true_times_and_shows_in_no_point(rig):
    rig.machine.clock_offset = timedelta(hours=-30)
    await rig.start()
    await rig.stop()
    rig.machine.values["SetDescJob"] = "OLD"
    rig.shoot()
    made = time.time()
    await asyncio.sleep(100)
    rig.machine.values["SetDescJob"] = "NEW"
    seen = []
    await rig.start(online=False, name="renamed")
    rig.core.plant.on_change += (lambda point: seen.append(point.value),)
    await rig.counted(1)
    assert rig.cycles[0].job == "OLD" and abs(rig.cycles[0].time - made) < 3
    assert "NEW" in seen and "OLD" not in seen


async def test_other_tokens_after_a_restart_lose_no_shot(rig):
    rig.simulator.quirks.header_once = True
    await rig.start()
    rig.shoot()
    await rig.counted(1)
    await rig.stop()
    rig.shoot(2)
    await rig.start(variables=["@32000"])
    rig.shoot()
    assert await rig.counted(4) == [1, 2, 3, 4]
    assert "@32000" in [value.name for value in rig.cycles[-1].values]


async def test_the_shots_during_a_restart_of_the_machine_are_counted(rig):
    await rig.start()
    rig.shoot(2)
    await rig.counted(2)
    rig.simulator.restart()
    rig.shoot(5)
    await eventually(lambda: len(rig.simulator.outputs) == 5)
    rig.shoot()
    assert await rig.counted(8) == [1, 2, 8]
    assert (rig.cycles[-1].count, missed(rig)) == (6, 5)
    await rig.stop()
    await rig.start()
    assert missed(rig) == 5


async def test_a_reset_of_the_cycle_counter_is_no_gap(rig):
    await rig.start()
    rig.machine.values["ActCntCyc"] = 5000
    rig.shoot()
    rig.machine.values["ActCntCyc"] = 0
    rig.shoot()
    assert await rig.counted(1) == [5001, 1] and missed(rig) == 0


@pytest.mark.parametrize("damage", ["delete", "truncate", "cut", "garbage", "long"])
async def test_a_damaged_file_repeats_nothing_and_its_gap_is_counted(rig, damage):
    await rig.start()
    rig.shoot(4)
    await rig.counted(4)
    await rig.stop()
    rig.shoot(2)
    await asyncio.sleep(1)
    file = rig.share / "B63SHOT.DAT"
    lines = file.read_bytes().splitlines(keepends=True)
    content = {
        "truncate": b"",
        "cut": b"".join(lines[:3]),
        "garbage": b"".join(lines[:5]) + b'\xff\0,"\r\n1,2\r\nOops\r\n',
        "long": b"".join(lines[:5]) + b"9" * 300_000 + b"\r\n",
    }
    file.unlink() if damage == "delete" else file.write_bytes(content[damage])
    await rig.start()
    rig.shoot()
    assert await rig.counted(7) == [1, 2, 3, 4, 7]
    assert missed(rig) == 2


@pytest.mark.parametrize("how", ["plain", "header_once", "rewrite_whole", "locked", "held_open"])
async def test_the_file_stays_small(rig, monkeypatch, how):
    monkeypatch.setattr(tail, "ROTATE_BYTES", 2000)
    monkeypatch.setattr(tail, "RESTART_BYTES", 8000)
    if how == "locked":
        monkeypatch.setattr(Folder, "rename", lambda *_: os.rename("", ""))  # noqa: PTH104
    elif how == "held_open":
        storage, write = rig.simulator._storage, rig.simulator._storage.write

        def follow_the_rename(name, data, append=False):
            renamed = name == "B63SHOT.DAT" and (rig.share / "B63SHOT.OLD").exists()
            write("B63SHOT.OLD" if renamed else name, data, append=append)

        monkeypatch.setattr(storage, "write", follow_the_rename)
        rig.simulator.quirks.header_once = True
    elif how != "plain":
        setattr(rig.simulator.quirks, how, True)
    await rig.start()
    largest = 0
    for turn in range(30):
        if turn % 7 == 6:
            await rig.stop()
            await rig.start()
        rig.shoot(4)
        await asyncio.sleep(2)
        largest = max(largest, sum(f.stat().st_size for f in rig.share.glob("B63SHOT.[DO]*")))
    assert await rig.counted(120) == list(range(1, 121))
    assert largest < (4000 if how in ("plain", "header_once") else 20_000)


async def test_a_long_backlog_is_read_whole(rig):
    await rig.start()
    await rig.stop()
    rig.shoot(3000)
    await rig.start()
    assert await rig.counted(3000) == list(range(1, 3001))
    rig.shoot()
    await rig.counted(3001)
    assert sum(file.stat().st_size for file in rig.share.iterdir()) < 10_000


async def test_a_report_that_has_died_silently_is_started_again(rig):
    await rig.start()
    rig.shoot()
    await rig.counted(1)
    del rig.simulator.outputs["B63SHOT"]
    for _ in range(20):
        rig.shoot()
        await asyncio.sleep(1.5)
    await rig.counted(21)
    assert sum(cycle.count for cycle in rig.cycles) == 21 and rig.cycles[-1].count == 1


async def test_a_late_error_starts_the_report_again(rig):
    await rig.start()
    del rig.simulator.outputs["B63SHOT"]
    with (rig.share / "B63SHOT.LOG").open("a") as log:
        log.write('COMMAND 2 ERROR 06 00000037 "Disk full" 20260101 10:00:00;\r\n')
    await eventually(lambda: "B63SHOT" in rig.simulator.outputs)
    assert "failed while it ran (error 06/37: Disk full)" in rig.error


@pytest.mark.parametrize("empty", [False, True])
async def test_a_share_that_vanishes_and_returns(rig, empty):
    await rig.start()
    rig.shoot(2)
    await rig.counted(2)
    away = rig.share.rename(rig.directory / "away")
    await eventually(lambda: not rig.device.online)
    assert "cannot read the directory" in rig.error and not rig.share.exists()
    rig.share.mkdir() if empty else shutil.move(away, rig.share)
    await rig.online()
    rig.shoot()
    assert await rig.counted(3) == [1, 2, 3]
    assert len(rig.simulator.outputs) == 5


async def test_files_that_are_tidied_away_come_back(rig):
    await rig.start()
    for file in rig.share.iterdir():
        file.unlink()
    await asyncio.sleep(10)
    rig.shoot()
    assert await rig.counted(1) == [1] and len(rig.simulator.outputs) == 5


async def test_a_damaged_bookmark_starts_the_report_anew(rig):
    await rig.start()
    rig.shoot(2)
    await rig.counted(2)
    await rig.stop()
    (file,) = (rig.directory / "state" / "euromap63").iterdir()
    file.write_text('{"format": 1, "places": 7}')
    await rig.start()
    rig.shoot()
    assert await rig.counted(3) == [1, 2, 3]


async def test_a_backlog_has_no_value_whose_unit_changed_meanwhile(rig):
    await rig.start()
    await rig.stop()
    rig.shoot()
    rig.machine.use_fahrenheit()
    rig.shoot()
    await asyncio.sleep(1)
    await rig.start()
    await rig.counted(2)
    rig.shoot()
    await rig.counted(3)
    await rig.stop()
    rig.shoot()
    await rig.start()
    await rig.counted(4)
    units = [{value.name: value.unit for value in cycle.values} for cycle in rig.cycles]
    assert [each.get("ActTmpBrlZn[1,1]") for each in units] == [None, None, "°F", "°F"]
    assert [each["ActStrCsh[1]"] for each in units] == ["mm"] * 4


async def test_a_position_is_stored_by_the_thread_that_then_announces_its_shot(rig, monkeypatch):
    """A change of threads between the two would give a kill the time to lose the shot."""
    monkeypatch.setattr(disk, "_WAIT_SECONDS", 300)
    await rig.start()
    await asyncio.to_thread(bookmark._writer.wait, 60)
    write, writers = os.pwrite, {}

    def noted_write(descriptor, data, offset):
        writers.setdefault(json.loads(data)["record"], threading.current_thread())
        return write(descriptor, data, offset)

    monkeypatch.setattr(os, "pwrite", noted_write)
    rig.shoot()
    await rig.counted(1)
    assert writers[1] is threading.current_thread()


async def test_a_disk_that_hangs_holds_up_no_shot_and_gets_the_last_position(rig, monkeypatch):
    await rig.start()
    healed, write, waits = threading.Event(), os.pwrite, []

    def hanging_write(*arguments):
        waits.append(
            healed.wait(5 if threading.current_thread() is threading.main_thread() else 300)
        )
        return write(*arguments)

    monkeypatch.setattr(os, "pwrite", hanging_write)
    try:
        rig.shoot(3)
        assert await rig.counted(3) == [1, 2, 3] and not waits
    finally:
        healed.set()
    await rig.stop()
    await rig.start()
    rig.shoot()
    assert await rig.counted(4) == [1, 2, 3, 4] and missed(rig) == 0
