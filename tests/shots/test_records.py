"""What a record holds, and what it says when the two sides do not agree."""

import asyncio
import math
import time

import pytest

from opcua_bridge.config.cells import ShotsConfig
from opcua_bridge.model import Quality, Verdict
from opcua_bridge.model.kinds import machine
from opcua_bridge.store import disk, files
from opcua_bridge.store.shots import ShotFile
from tests.shots.support import CUSHION, PEAK, PV, pulse, running_press
from tests.support.plant import OBSERVER, OPERATOR

pytestmark = pytest.mark.usefixtures("virtual_clock")


@pytest.fixture
async def press(virtual_clock, tmp_path):
    async with running_press(tmp_path) as press:
        yield press


def summary(records):
    peaks = (record.by_name[PEAK] for record in records)
    return [
        (record.cycle, record.match, None if math.isnan(peak) else peak, record.missed)
        for record, peak in zip(records, peaks, strict=True)
    ]


async def test_a_record_joins_the_cycle_the_curve_and_the_actual_values(press):
    assert press.point(f"Values.{PV}").quality is Quality.BadWaitingForInitialData
    await press.shoot(412.0, 4.8, verdict=Verdict.bad)
    (record,) = await press.records()
    assert record.by_name == {CUSHION: 4.8, "imm.Job.CycleTime": 4.0, PEAK: 412.0, PV: 80.0}
    assert (record.number, record.job, record.part, record.verdict) == (1, "J1", "CAP", "bad")
    assert dict(zip(press.point("Names").value, press.point("Values").value, strict=True)) == (
        record.by_name
    )
    assert press.point(f"Values.{PEAK}").value == 412.0
    assert press.changes[-1] == "cell.LastShot.Number"
    assert press.events[0].fields["Match"] == "Matched"
    curve = await press.call("GetCurve", 1, "amp.Channels.01", caller=OBSERVER)
    assert curve.outputs[:2] == (pulse(412.0), 0.01)
    for number, channel in (2, "amp.Channels.01"), (2**64 - 1, ""), (1, "amp.Channels.02"):
        assert (await press.call("GetCurve", number, channel)).quality is Quality.BadNotFound


async def test_a_value_that_was_not_good_is_missing_and_not_carried_over(press):
    await press.shoot()
    press.tcu.go_offline("no answer")
    await press.inject(500.0, Quality.UncertainEngineeringUnitsExceeded)
    await asyncio.sleep(2)
    press.end_cycle()
    record = (await press.records())[-1]
    assert press.plant.point(PV).quality.is_bad
    assert math.isnan(record.by_name[PV]) and math.isnan(record.by_name[PEAK])
    assert press.point(f"Values.{PV}").quality is Quality.BadNoData
    curve = await press.call("GetCurve", 2, "amp.Channels.01")
    assert curve.outputs[-1] == Quality.UncertainEngineeringUnitsExceeded


async def test_a_cell_with_only_a_machine_records_at_once(tmp_path):
    async with running_press(tmp_path, devices=()) as press:
        press.end_cycle(count=3)
        await press.cells._cells["cell"].drain()
        assert [press.point(name).value for name in ("Number", "Missed")] == [1, 2]
        assert press.point("Match").value == "MachineOnly"


async def test_where_a_partner_is_missing_or_doubtful_the_record_says_so(press):
    await press.shoot(401.0)
    await asyncio.sleep(3)
    press.end_cycle()  # no curve
    await asyncio.sleep(0.5)
    await press.inject(402.0)
    await press.shoot(403.0)  # two curves in one cycle
    await asyncio.sleep(1)
    await press.inject(404.0)
    await asyncio.sleep(0.5)
    press.end_cycle(window=2.0)  # the curve lies between the two polls
    await asyncio.sleep(1)
    await press.shoot(405.0)
    await press.inject(406.0)  # a purge: no cycle is counted
    await asyncio.sleep(30)
    await press.shoot(407.0)
    assert summary(await press.records()) == [
        (1, "Matched", 401.0, 0),
        (2, "NoCurve", None, 0),
        (3, "Ambiguous", None, 0),
        (4, "Ambiguous", None, 0),
        (5, "Matched", 405.0, 0),
        (None, "NoCycle", 406.0, 0),
        (6, "Matched", 407.0, 0),
    ]


async def test_a_curve_whose_gap_may_hide_the_next_shot_is_no_cycles(press):
    await press.inject(curve=(400.0,) * 20 + (math.nan,) * 60 + (300.0,) * 20)
    await asyncio.sleep(2)
    press.end_cycle()
    assert summary(await press.records()) == [(1, "Ambiguous", None, 0)]


async def test_the_curves_of_an_outage_are_kept_and_not_counted_as_missed(press):
    await press.shoot(401.0)
    press.imm.go_offline("no answer")
    for peak in (402.0, 403.0):
        await press.inject(peak)
        await asyncio.sleep(3)
    await asyncio.sleep(8)
    press.imm.go_online()
    press.end_cycle(count=4, window=16.5)
    records = await press.records()
    assert summary(records[1:]) == [
        (None, "NoCycle", 402.0, 0),
        (None, "NoCycle", 403.0, 0),
        (5, "NoCurve", None, 1),
    ]
    assert math.isnan(records[1].by_name[CUSHION]) and math.isnan(records[3].by_name[PV])


async def test_a_shot_that_is_reported_late_gets_the_curve_and_values_of_its_own_time(press):
    press.imm.reports_cycles = True
    await press.shoot(400.0)
    press.imm.go_offline("the share hangs")
    ends = []
    for n in range(1, 11):
        press.plant.point(PV).set(80.0 + n)
        await press.inject(400.0 + n)
        await asyncio.sleep(1.5)
        ends.append(time.time())
        await asyncio.sleep(1.5)
    await asyncio.sleep(20)
    press.imm.go_online()
    for end in ends:
        press.end_cycle(at=end, window=0, job="J1")
    late = (await press.records())[1:]
    assert [(r.by_name[PEAK], r.by_name[PV]) for r in late] == [
        (400 + n, 80 + n) for n in range(1, 11)
    ]
    assert [record.time for record in late] == pytest.approx(ends, abs=0.01)


async def test_a_late_shot_with_an_estimated_time_gets_no_curve(press):
    press.imm.reports_cycles = True
    await press.shoot(400.0)
    ends = []
    for n in range(1, 6):
        await press.inject(400.0 + n)
        await asyncio.sleep(3)
        ends.append(time.time() - 5)  # the machine's clock is wrong by more than a cycle
    for end in ends:
        press.end_cycle(at=end, window=None)
    await asyncio.sleep(1)
    await press.shoot(406.0)
    assert summary(await press.records())[1:] == [
        *((cycle, "Ambiguous", None, 0) for cycle in range(2, 7)),
        (7, "Matched", 406.0, 0),
    ]


async def test_a_report_delay_keeps_a_curve_from_the_cycle_before(tmp_path):
    async with running_press(tmp_path, report_delay=3) as press:
        await press.inject(401.0)  # of the next cycle: this one had ended, unreported
        await asyncio.sleep(1)
        press.end_cycle()
        assert summary(await press.records()) == [(1, "Ambiguous", None, 0)]


async def test_a_shot_outside_the_band_is_flagged_and_raises_the_alarm(press):
    await press.shoot(400.0)
    assert press.point("OutsideBand").quality is Quality.BadNoData
    refused = await press.call("SetReference", 1, 10.0, caller=OPERATOR)
    assert refused.quality is Quality.BadUserAccessDenied
    assert (await press.call("SetReference", 1, 0.0)).quality is Quality.BadOutOfRange
    assert (await press.call("SetReference", 9, 10.0)).quality is Quality.BadNotFound
    assert (await press.call("SetReference", 1, 10.0)).quality is Quality.Good
    alarms = press.plant.devices["cell"].alarms
    await press.shoot(430.0, 5.4)
    assert press.point("OutsideBand").value is False and not alarms
    await press.shoot(300.0, 2.0)
    assert alarms["OutsideBand"].active and "shot 3 is outside" in alarms["OutsideBand"].message
    assert press.events[-1].fields["Outside"] == ("amp.Channels.01", CUSHION)
    await press.shoot(400.0)
    assert not alarms["OutsideBand"].active
    machine.PART_NUMBER.of(press.imm).set("LID")
    await press.shoot(100.0)
    machine.PART_NUMBER.of(press.imm).set("CAP")
    assert (await press.call("ClearReference", "CAP")).quality is Quality.Good
    await press.shoot(100.0)
    assert [record.reference for record in await press.records()] == [None, 1, 1, 1, None, None]


async def test_a_restart_keeps_the_number_and_the_reference_and_counts_the_gap(tmp_path):
    async with running_press(tmp_path) as press:
        await press.shoot(400.0)
        await press.call("SetReference", 1, 5.0)
    async with running_press(tmp_path) as press:
        assert (press.point("Number").value, press.point(f"Values.{PEAK}").value) == (1, 400.0)
        assert not press.events
        press.counter = 6
        await press.shoot(300.0)
        record = (await press.records())[-1]
        assert (record.number, record.missed, record.outside) == (2, 5, ("amp.Channels.01",))


async def test_a_damaged_file_is_set_aside_and_no_number_is_given_twice(tmp_path):
    async with running_press(tmp_path) as press:
        await press.shoot()
    (tmp_path / "state" / "shots.db").write_bytes(b"not a database" * 500)
    reader = ShotFile(ShotsConfig(), tmp_path / "state", read_only=True)
    with pytest.raises(OSError, match=r"shots\.db"):
        await reader.last_number("cell")
    await reader.close()
    assert not files.damaged_files(tmp_path / "state")
    async with running_press(tmp_path) as press:
        await press.shoot()
        assert [record.number for record in await press.records()] == [10_001]
        assert press.plant.services["shots"].counters["set_aside"] == 1


async def test_records_stay_live_while_the_file_cannot_be_made_and_are_stored_when_it_can(tmp_path):
    (obstacle := tmp_path / "state" / "shots.db").mkdir(parents=True)
    async with running_press(tmp_path) as press:
        await press.shoot()
        assert press.point(f"Values.{PEAK}").value == 400.0
        assert "is a directory" in press.plant.services["shots"].fault
        obstacle.rmdir()
        await press.shoot()
        assert [record.number for record in await press.records()] == [2]
        assert not press.plant.services["shots"].fault


async def test_on_a_full_disk_records_stay_live_and_leave_the_reserve(tmp_path, monkeypatch):
    async with running_press(tmp_path) as press:
        await press.shoot()
        with monkeypatch.context() as patch:
            patch.setattr(disk, "measure", lambda directory: disk.Space(10**6, 10**10))
            await press.shoot()
        assert press.point("Number").value == 2
        assert "kept for the audit" in press.plant.services["shots"].fault
    async with running_press(tmp_path) as press:
        await press.shoot()
        assert [record.number for record in await press.records()] == [1, 3]
