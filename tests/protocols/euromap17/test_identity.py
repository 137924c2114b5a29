"""A command reaches only the device, and the program, that it was meant for."""

import asyncio

import pytest

from euromap.e17 import Service
from euromap.e17.frames import Control, Values
from euromap.e17.simulator import HandlingDevice, Simulator, TemperatureController
from opcua_bridge.model import Quality
from tests.protocols.euromap17.rig import SHORT, blocks, mirroring, reads, uploads, writes
from tests.support.plant import ENGINEER, eventually

pytestmark = pytest.mark.usefixtures("virtual_clock")

QUIET = {"robot": {"address": 30, "poll": 1000, "remote_start": True}}
TCU = {"tcu": {"address": 10, "poll": 1000}}


@pytest.fixture
def robot():
    return HandlingDevice(30, homing_time=0)


async def change_mould(rig):
    await eventually(lambda: reads(rig.line, "FF"))
    await rig.call("robot.DataSets.Put", "NEXT", b"steps")
    assert await rig.transfer("robot.MouldChange.Prepare", "NEXT") == ""
    assert (await rig.call("robot.MouldChange.Begin")).quality is Quality.Good
    assert await rig.transfer("robot.MouldChange.Finish") == ""
    assert rig["robot.MouldChange.State"].value == "Ready"


MISHAPS = {
    "reboot": lambda robot: robot.reboot(),
    "another program": lambda robot: robot.take("AN", 0, "LID90"),
    "away from home": lambda robot: robot.take("SW", 0, 0),
}


@pytest.mark.parametrize("by", ["method", "bit"])
@pytest.mark.parametrize("mishap", MISHAPS)
async def test_a_start_verifies_the_program_and_the_home_position(tmp_path, robot, mishap, by):
    async with mirroring(tmp_path, Simulator([robot]), QUIET) as rig:
        await change_mould(rig)
        MISHAPS[mishap](robot)
        if by == "method":
            quality = (await rig.call("robot.MouldChange.StartCycle")).quality
        else:
            quality = await rig.write("robot.Parameters.MW.StartCycle", True, ENGINEER)
        assert (quality, robot.starts) == (Quality.BadInvalidState, 0)
        assert rig["robot.MouldChange.State"].value == "Changing"

        robot.reboot()
        del robot.programs["NEXT"]
        assert await rig.transfer("robot.MouldChange.Finish") == ""
        assert (await rig.call("robot.MouldChange.StartCycle")).quality is Quality.Good
        assert (robot.get("AN"), robot.starts) == ("NEXT", 1)


@pytest.mark.parametrize(
    ("mishap", "state"),
    [
        *((mishap, "Changing") for mishap in MISHAPS.values()),
        (lambda robot: setattr(robot, "powered", False), "Changing"),
        (lambda robot: robot.produce(), "Idle"),
    ],
    ids=[*MISHAPS, "offline", "push button"],
)
async def test_ready_is_left_when_it_no_longer_holds(tmp_path, robot, mishap, state):
    keys = {"robot": {"address": 30}}
    async with mirroring(tmp_path, Simulator([robot]), keys, timeout=0.15) as rig:
        await change_mould(rig)
        mishap(robot)
        await rig.good("robot.MouldChange.State", state)


async def test_ready_is_left_when_the_program_is_overwritten(tmp_path, robot):
    async with mirroring(tmp_path, Simulator([robot]), QUIET) as rig:
        await change_mould(rig)
        await rig.call("robot.DataSets.Put", "NEXT", b"other steps")
        assert await rig.transfer("robot.DataSets.StartDownload", "NEXT") == ""
        assert (await rig.call("robot.MouldChange.StartCycle")).quality is Quality.BadInvalidState


async def test_a_start_that_gets_enq_for_long_is_verified_again(tmp_path, robot):
    hear = robot.hear

    def busy_rebooting(message):
        if isinstance(message, Values):
            robot.hear = hear
            robot.reboot(busy_time=1.0)
            return Control.ENQ
        return hear(message)

    async with mirroring(tmp_path, Simulator([robot]), QUIET) as rig:
        await change_mould(rig)
        robot.hear = busy_rebooting
        outcome = await rig.call("robot.MouldChange.StartCycle")
        assert "the active program is 'CAP28'" in outcome.message
        assert robot.starts == 0


async def test_a_command_does_not_overtake_the_load_before_it(tmp_path, robot):
    async with mirroring(tmp_path, Simulator([robot]), QUIET) as rig:
        await eventually(lambda: reads(rig.line, "FF"))
        await rig.call("robot.DataSets.Put", "NEXT", b"steps")
        _, second = await asyncio.gather(
            rig.call("robot.Programs.Load", "NEXT"), rig.call("robot.Programs.Activate", "LID90")
        )
        await rig.transferred("robot")
        assert robot.get("AN") == ("LID90" if second.quality is Quality.Good else "NEXT")


async def test_a_robot_in_a_controller_s_place_is_not_started(tmp_path):
    line, robot = Simulator([TemperatureController(10)]), HandlingDevice(10)
    async with mirroring(tmp_path, line, TCU) as rig:
        await eventually(lambda: reads(line, "FF"))
        line.devices = [robot]
        assert await rig.write("tcu.Parameters.MW", 4) is Quality.BadInvalidState
        assert "type 101" in rig.plant.devices["tcu"].alarms["Replaced"].message
        await rig.good("tcu.Identification.DeviceType", 301)
        assert rig["tcu.Parameters.SA"].quality.is_bad
        assert await rig.write("tcu.Parameters.MW", 4) is Quality.BadUserAccessDenied
        assert not writes(line)


async def test_a_robot_that_refuses_di_is_not_started_either(tmp_path):
    line, robot = Simulator([TemperatureController(10)]), HandlingDevice(10)
    robot.refuses.add("DI")
    async with mirroring(tmp_path, line, TCU) as rig:
        await eventually(lambda: reads(line, "FF"))
        line.devices = [robot]
        assert await rig.write("tcu.Parameters.MW", 4) is Quality.BadUserAccessDenied
        assert not writes(line)


async def test_a_controller_s_data_set_is_not_sent_to_a_robot_in_its_place(tmp_path):
    line = Simulator([TemperatureController(10)])
    async with mirroring(tmp_path, line, TCU) as rig:
        await eventually(lambda: reads(line, "FF"))
        await rig.call("tcu.DataSets.Put", "SET1", b"settings")
        line.devices = [HandlingDevice(10)]
        assert "identification has changed" in await rig.transfer(
            "tcu.DataSets.StartDownload", "SET1"
        )
        assert not blocks(line)


@pytest.mark.parametrize(
    "keys",
    [{"slow_poll": 1000}, {"slow_poll": 0, "parameters": ["SW"]}],
    ids=["at a nak", "periodically"],
)
async def test_polling_notices_another_device(tmp_path, keys):
    line = Simulator([TemperatureController(10)])
    async with mirroring(tmp_path, line, {"tcu": {"address": 10} | keys}) as rig:
        await eventually(lambda: reads(line, "FF"))
        assert not rig.plant.devices["tcu"].alarms
        line.devices = [HandlingDevice(10)]
        await rig.good("tcu.Identification.DeviceType", 301)
        assert rig.plant.devices["tcu"].alarms["Replaced"].active


async def test_a_swap_while_the_bridge_is_off_raises_the_alarm(tmp_path):
    for device, alarms in (TemperatureController(10), set()), (HandlingDevice(10), {"Replaced"}):
        async with mirroring(tmp_path, Simulator([device]), TCU) as rig:
            await rig.good("tcu.Parameters.MW")
            assert rig.plant.devices["tcu"].alarms.keys() == alarms


async def test_the_identification_ages_like_any_reading(tmp_path):
    device = TemperatureController(10)
    keys = {"tcu": {"address": 10, "slow_poll": 0}}
    async with mirroring(tmp_path, Simulator([device]), keys, timeout=SHORT) as rig:
        point = await rig.good("tcu.Identification.Version")
        first = point.source_time
        await eventually(lambda: point.source_time > first)
        assert point.max_age == 3


async def test_a_transfer_is_served_on_the_channel_that_asks_for_it(tmp_path):
    device = TemperatureController(10, channels=[1, 2, 3])
    device.programs["SETUP"] = b"zone settings"
    allowed = {"upload": "SETUP", "download": "SETUP", "values": {"SA": 200}}
    line = Simulator([device])
    async with mirroring(tmp_path, line, {"hr": {"address": 10, "on_request": allowed}}) as rig:
        device.ask(Service.read, "UL", 3)
        await rig.good("hr.DataSets.State", "Done")
        assert uploads(line, "UL")[0].header.channels == range(3, 4)
        assert await rig.transfer("hr.DataSets.StartDownload", "SETUP") == ""
        device.ask(Service.write, "DL", 2)
        await eventually(lambda: len(device.writes) == 2)
        await rig.transferred("hr")
        device.ask(Service.reinitialise, "00", 1)
        await eventually(lambda: len(device.writes) == 4)
        assert [one[1:3] for one in device.writes] == [("DL", 3), ("DL", 2), ("SA", 1), ("DL", 1)]
