"""The alarm list is Good only while the machine keeps it up to date."""

import asyncio

import pytest

from opcua_bridge.model import Quality
from opcua_bridge.protocols.euromap63 import alarms
from tests.support.plant import eventually

STALE = Quality.UncertainLastUsableValue


async def start_with_alarms(rig, *numbers):
    """The machine has no alarm log, and has written its list more than once."""
    rig.machine.max_events["ALARMS"] = 0
    await rig.start()
    await rig.shows("Status.Alarms", ())
    await asyncio.sleep(2)
    for number in numbers:
        rig.machine.raise_alarm(number, "Door")
    await rig.shows("Status.Alarms", tuple(f"{number:04}" for number in reversed(numbers)))
    await asyncio.sleep(2)


def transitions(rig):
    return [(e.fields["Key"], e.fields["Active"]) for e in rig.events if "Active" in e.fields]


@pytest.mark.parametrize(
    ("before", "after", "seconds"), [([1], [], 20), ([], [2], 20), ([1], [2], 90)]
)
async def test_a_list_whose_job_has_died_silently_is_asked_for_again(rig, before, after, seconds):
    await start_with_alarms(rig, *before)
    del rig.simulator.outputs["B63CURR"]
    rig.machine.alarms = dict.fromkeys(after, "Oil")
    expected = tuple(f"{number:04}" for number in after)
    await eventually(lambda: rig.point("Status.Alarms").value == expected, seconds)
    await rig.shows("Status.Alarms", expected)
    await eventually(lambda: "B63CURR" in rig.simulator.outputs)


@pytest.mark.parametrize(("before", "seconds"), [([], 20), ([1], 90)])
async def test_a_list_that_the_machine_no_longer_writes_is_not_good(
    rig, monkeypatch, before, seconds
):
    await start_with_alarms(rig, *before)
    with monkeypatch.context() as patch:
        patch.setattr(rig.simulator._writer, "current_alarms", lambda log: None)
        rig.machine.raise_alarm(2, "Oil")
        await eventually(lambda: rig.point("Status.Alarms").quality is STALE, seconds)
    rig.machine.alarms = {3: "Water"}
    await rig.shows("Status.Alarms", ("0003",))


async def test_a_machine_that_writes_no_empty_list_ends_its_alarms_by_its_status(rig, monkeypatch):
    await start_with_alarms(rig, 1)
    monkeypatch.setattr(rig.simulator._writer, "current_alarms", lambda log: None)
    rig.machine.clear_alarm(1)
    await rig.shows("Status.Alarms", ())


async def test_a_standing_alarm_does_not_flicker_when_its_list_is_written_again(rig, monkeypatch):
    monkeypatch.setattr(alarms, "_SHRINK_SECONDS", 10)  # a loaded computer lengthens the pauses
    await start_with_alarms(rig, 1, 2)
    seen, point = set(), rig.point("Status.Alarms")
    rig.core.plant.on_change += (lambda _: seen.add((point.value, point.quality is STALE)),)
    file = rig.share / "B63CURR.DAT"
    whole = file.read_bytes()
    for part in (b"", whole.splitlines(keepends=True)[0]):
        file.write_bytes(part)
        await asyncio.sleep(1.2)
        file.write_bytes(whole)
        await asyncio.sleep(2)
    asked = len(rig.sent("EVENT"))
    await eventually(lambda: len(rig.sent("EVENT")) > asked, 90)
    await asyncio.sleep(3)
    assert transitions(rig) == [("Machine0001", True), ("Machine0002", True)]
    assert seen == {(("0002", "0001"), False)}
    rig.machine.clear_alarm(1)
    await rig.shows("Status.Alarms", ("0002",))
