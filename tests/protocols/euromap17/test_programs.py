"""Data sets (4) and handling devices (13)."""

import asyncio

import pytest

from euromap.e17.frames import Enquiry
from euromap.e17.simulator import HandlingDevice, Simulator, TemperatureController
from opcua_bridge.model import Quality
from tests.protocols.euromap17.rig import SHORT, blocks, mirroring, reads, uploads, writes
from tests.support.plant import ENGINEER, OBSERVER, OPERATOR, eventually

pytestmark = pytest.mark.usefixtures("virtual_clock")

QUIET = {"robot": {"address": 30, "poll": 1000, "remote_start": True}}
POLLED = {"robot": {"address": 30, "remote_start": True}}
STALE = Quality.UncertainNoCommunicationLastUsableValue


@pytest.fixture
def robot():
    return HandlingDevice(30, homing_time=0)


@pytest.fixture
def line(robot):
    return Simulator([robot])


async def ready(rig):
    await eventually(lambda: reads(rig.line, "FF"))  # the last of the first pass


def steps(line):
    """The mnemonics since the last call, those of a read in lower case, without repeats."""
    frames = [message for _, message in line.heard if hasattr(message, "header")]
    line.heard.clear()
    names = [
        f.header.mnemonic.lower() if isinstance(f, Enquiry) else f.header.mnemonic for f in frames
    ]
    return " ".join(name for at, name in enumerate(names) if names[at - 1 : at] != [name])


async def test_a_data_set_goes_to_any_device_and_back(tmp_path, transport):
    device, data = TemperatureController(10), bytes(range(256)) * 3
    async with mirroring(tmp_path, Simulator([device]), {"tcu": {"address": 10}}, transport) as rig:
        await rig.good("tcu.Parameters.SA")
        await rig.call("tcu.DataSets.Put", "SET1", data)
        assert await rig.transfer("tcu.DataSets.StartDownload", "SET1") == ""
        assert device.programs == {"SET1": data}
        device.programs["SET1"] += b"!"
        assert await rig.transfer("tcu.DataSets.StartUpload", "SET1") == ""
        assert rig["tcu.DataSets.Bytes"].value == 769
        assert (await rig.call("tcu.DataSets.Get", "SET1")).outputs == (data + b"!",)
        assert (await rig.call("tcu.DataSets.Versions", "SET1")).outputs[0] == [2, 1]
        assert rig.plant.command("tcu.Programs.Load") is None


async def test_a_profile_can_leave_the_program_name_blank(tmp_path):
    (tmp_path / "own.yaml").write_text("transfers: {named: no}")
    device = TemperatureController(10)
    device.programs[""] = b"all settings"
    keys = {"tcu": {"address": 10, "profile": "own.yaml"}}
    async with mirroring(tmp_path, Simulator([device]), keys) as rig:
        await rig.good("tcu.Parameters.SA")
        assert await rig.transfer("tcu.DataSets.StartUpload", "before the repair") == ""


async def test_what_cannot_be_transferred_is_refused_at_the_start(tmp_path, line):
    async with mirroring(tmp_path, line, QUIET) as rig:
        await ready(rig)
        await rig.call("robot.DataSets.Put", "BIG", bytes(128_001))
        for method in ("DataSets.StartDownload", "Programs.Load", "MouldChange.Prepare"):
            assert (await rig.call(f"robot.{method}", "BIG")).quality is Quality.BadOutOfRange
            assert (await rig.call(f"robot.{method}", "NONE")).quality is Quality.BadNotFound
        long = await rig.call("robot.DataSets.StartUpload", "NINECHARS")
        assert long.quality is Quality.BadInvalidArgument
        await rig.call("robot.DataSets.Put", "NINECHARS", b"steps")
        for method in ("DataSets.StartDownload", "Programs.Load", "MouldChange.Prepare"):
            outcome = await rig.call(f"robot.{method}", "NINECHARS")
            assert outcome.quality is Quality.BadInvalidArgument
        assert not blocks(line) and not uploads(line, "UL")


async def test_a_failed_upload_leaves_what_is_stored(tmp_path, line):
    async with mirroring(tmp_path, line, QUIET, timeout=SHORT) as rig:
        await ready(rig)
        await rig.call("robot.DataSets.Put", "CAP28", b"good")
        line.inject(None, None, *["lost"] * 4, mnemonic="UL")
        assert "no answer" in await rig.transfer("robot.DataSets.StartUpload", "CAP28")
        assert (await rig.call("robot.DataSets.Get", "CAP28")).outputs == (b"good",)


async def test_a_transfer_holds_the_line_until_it_is_cancelled(tmp_path, robot):
    robot.programs["LONG"] = bytes(100_000)
    line = Simulator([robot, TemperatureController(10), HandlingDevice(31)], baud=115200)
    devices = QUIET | {"tcu": {"address": 10}, "other": {"address": 31}}
    async with mirroring(tmp_path, line, devices, baud=115200) as rig:
        await rig.good("robot.Parameters.AS")
        await rig.good("other.ErrorText")
        await rig.good("tcu.Parameters.XH")
        await rig.call("robot.DataSets.StartUpload", "LONG")
        await eventually(lambda: rig["robot.DataSets.Bytes"].value)
        assert await rig.write("robot.Parameters.MW", 0) is Quality.BadInvalidState
        assert (
            await rig.write("tcu.Parameters.SA", 1, timeout=0.5) is Quality.BadResourceUnavailable
        )
        await rig.turns("tcu.Parameters.PV", STALE)
        await rig.turns("other.ErrorText", STALE)
        assert rig.plant.devices["tcu"].online
        await rig.call("robot.DataSets.Cancel")
        assert await rig.transferred("robot") == "cancelled"
        await rig.good("tcu.Parameters.PV")
        await rig.good("other.ErrorText")
        assert (await rig.call("robot.DataSets.List")).outputs == ([],)
        assert not writes(line)


async def test_a_program_is_stored_and_loaded_in_the_steps_of_13_1_and_13_2(
    tmp_path, transport, robot, line
):
    program = robot.programs["CAP28"]
    async with mirroring(tmp_path, line, QUIET, transport) as rig:
        await ready(rig)
        steps(line)
        assert await rig.transfer("robot.Programs.Store", "mould 4711") == ""
        assert steps(line) == "an UL ck"
        version, data = await rig.core.state.data_sets.get("robot", "mould 4711")
        assert data == program
        assert version.notes == {"program": "CAP28", "checksum": robot.checksum("CAP28")}

        assert (await rig.call("robot.Programs.Activate", "LID90")).quality is Quality.Good
        steps(line)
        assert await rig.transfer("robot.Programs.Load", "mould 4711") == ""
        assert steps(line) == "sw PS as sw AN an"

        robot.programs["CAP28"] = b"taught anew"
        assert await rig.transfer("robot.Programs.Load", "mould 4711") == ""
        assert steps(line) == "sw PS as sw DL sw AN an"
        assert robot.programs["CAP28"] == program
        assert (rig["robot.Parameters.AN"].value, robot.starts) == ("CAP28", 0)


async def test_a_checksum_of_0_never_skips_the_download(tmp_path, robot, line):
    robot.checksum = lambda program: "00000000"
    async with mirroring(tmp_path, line, QUIET) as rig:
        await ready(rig)
        await rig.transfer("robot.Programs.Store", "m")
        assert await rig.transfer("robot.Programs.Load", "m") == ""
        assert blocks(line)


async def test_a_program_is_stored_though_its_checksum_goes_unanswered(tmp_path, robot, line):
    async with mirroring(tmp_path, line, QUIET, timeout=SHORT) as rig:
        await ready(rig)
        robot.ignores.add("CK")
        assert await rig.transfer("robot.Programs.Store", "m") == ""
        assert await rig.transfer("robot.Programs.Load", "m") == ""
        assert blocks(line)


async def test_a_producing_device_can_be_saved_but_not_loaded(tmp_path, robot, line):
    async with mirroring(tmp_path, line, QUIET) as rig:
        await ready(rig)
        robot.produce()  # not polled: each guard must ask for itself
        assert await rig.transfer("robot.Programs.Store", "m") == ""
        assert "producing" in await rig.transfer("robot.DataSets.StartDownload", "m")
        for method, name in ("Programs.Load", "m"), ("Programs.Activate", "LID90"):
            assert (await rig.call(f"robot.{method}", name)).quality is Quality.BadInvalidState
        assert await rig.write("robot.Parameters.AN", "LID90") is Quality.BadInvalidState
        assert not blocks(line) and not writes(line)


@pytest.mark.parametrize("early", [True, False], ids=["while producing", "put off by ENQ"])
async def test_an_automatic_mould_change(tmp_path, transport, robot, line, early):
    robot.downloads_while_producing = early
    robot.produce()
    async with mirroring(tmp_path, line, QUIET, transport) as rig:
        await ready(rig)
        state = rig["robot.MouldChange.State"]

        async def call(step):
            return (await rig.call(f"robot.MouldChange.{step}")).quality

        await rig.call("robot.DataSets.Put", "NEXT", b"steps" * 100)
        assert await call("Begin") is Quality.BadInvalidState
        assert await rig.transfer("robot.MouldChange.Prepare", "NEXT") == ""
        assert state.value == ("Prepared" if early else "DownloadPending")
        assert ("NEXT" in robot.programs) == early

        robot.homing_time = 1000
        assert await call("Begin") is Quality.Good
        assert robot.get("MW") == 1 << 5
        assert await call("Finish") is Quality.BadInvalidState
        assert await call("StartCycle") is Quality.BadInvalidState
        robot.take("SW", 0, 1 << 5)
        assert await rig.transfer("robot.MouldChange.Finish") == ""
        assert (robot.programs["NEXT"], robot.get("AN"), robot.starts) == (
            b"steps" * 100,
            "NEXT",
            0,
        )

        twice = await asyncio.gather(call("StartCycle"), call("StartCycle"))
        assert sorted(twice) == [Quality.Good, Quality.BadInvalidState]
        assert (robot.starts, robot.get("MW"), state.value) == (1, 1 << 2, "Idle")


async def test_an_error_brings_the_device_s_text_and_an_alarm(tmp_path, transport, robot, line):
    async with mirroring(tmp_path, line, POLLED, transport) as rig:
        await rig.good("robot.ErrorText", "")
        assert not uploads(line, "UE")
        robot.fail("E12 vacuum lost  \r\nCheck the gripper\r\n")
        text = "E12 vacuum lost\nCheck the gripper"
        await rig.good("robot.ErrorText", text)
        alarm = rig.plant.devices["robot"].alarms["Parameters_SW_Error1"]
        assert alarm.message.endswith("E12 vacuum lost Check the gripper")
        assert (await rig.call("robot.ReadErrorText", caller=OBSERVER)).outputs == (text,)
        robot.fail("")
        await rig.good("robot.ErrorText", "")
        assert not alarm.active


async def test_no_error_is_not_claimed_without_a_status_word(tmp_path, robot, line):
    async with mirroring(tmp_path, line, {"robot": {"address": 30, "slow_poll": 0}}) as rig:
        await rig.good("robot.ErrorText", "")
        robot.refuses.add("SW")
        await rig.turns("robot.ErrorText", Quality.BadNotFound)
        robot.refuses.clear()
        await rig.good("robot.ErrorText", "")


@pytest.mark.parametrize(
    ("caller", "remote_start", "quality"),
    [(OPERATOR, True, Quality.BadUserAccessDenied), (ENGINEER, False, Quality.BadNotWritable)],
)
async def test_a_start_needs_an_engineer_and_remote_start(
    tmp_path, line, caller, remote_start, quality
):
    keys = {"robot": {"address": 30, "remote_start": remote_start}}
    async with mirroring(tmp_path, line, keys) as rig:
        await ready(rig)
        assert await rig.write("robot.Parameters.MW", 0x24, caller) is quality
        assert await rig.write("robot.Parameters.MW.StartCycle", True, caller) is quality
        assert not writes(line)


@pytest.mark.parametrize("identifies", [True, False])
async def test_the_start_bit_is_never_written_back(tmp_path, robot, line, identifies):
    (tmp_path / "own.yaml").write_text(
        "parameters: {MW: {bits: {0: {name: Lamp}, 2: {name: Go, starts_movement: false}}}}"
    )
    robot.registers["MW", 0].value = 0x104
    robot.refuses = set() if identifies else {"DI"}
    async with mirroring(
        tmp_path, line, {"robot": QUIET["robot"] | {"profile": "own.yaml"}}
    ) as rig:
        await rig.good("robot.Parameters.MW")
        assert await rig.write("robot.Parameters.MW.Lamp", True, ENGINEER) is Quality.Good
        assert await rig.write("robot.Parameters.MW.Go", True) is Quality.BadUserAccessDenied
        assert await rig.write("robot.Parameters.MW", 4) is Quality.BadUserAccessDenied
        assert (writes(line), robot.starts) == (["00000101"], 0)


async def test_an_unanswered_start_is_not_repeated(tmp_path, transport, robot, line):
    async with mirroring(tmp_path, line, QUIET, transport, timeout=SHORT) as rig:
        await ready(rig)
        line.inject("lost_reply", mnemonic="MW")
        assert await rig.write("robot.Parameters.MW", 4, ENGINEER) is Quality.BadTimeout
        await rig.good("robot.Parameters.MW", 4)
        assert (len(writes(line)), robot.starts) == (1, 1)
