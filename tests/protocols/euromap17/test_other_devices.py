"""Devices that are legal or ordinary, but unlike the simulator's defaults."""

import asyncio
import time
from types import SimpleNamespace

import pytest

from euromap.e17 import Form, Service
from euromap.e17.frames import Header
from euromap.e17.records import Direction
from euromap.e17.simulator import HandlingDevice, Register, Simulator, Slave, TemperatureController
from opcua_bridge.model import Quality
from opcua_bridge.runtime.config import load_config
from tests.protocols.euromap17.rig import SHORT, config, mirroring, reads, uploads, writes
from tests.support.plant import eventually, write_config

pytestmark = pytest.mark.usefixtures("virtual_clock")

TCU = {"tcu": {"address": 10}}
QUIET = {"tcu": {"address": 10, "poll": 1000}}


async def test_a_device_with_one_buffer_is_read_while_its_neighbour_is_polled(tmp_path):
    slow = TemperatureController(10)
    slow.preparation_time = 0.45
    line = Simulator([slow, TemperatureController(11)])
    devices = {"tcu": {"address": 10, "parameters": ["SA"]}, "next": {"address": 11}}
    async with mirroring(tmp_path, line, devices) as rig:
        await rig.good("tcu.Parameters.SA", 80)
        addresses = [message.header.address for message in reads(line)]
        asked = [at for at, message in enumerate(reads(line)) if message.header == Header(10, "SA")]
        assert 11 in addresses[asked[0] : asked[-1]]
        assert slow.overwritten == 0


async def test_every_flow_works_with_one_buffer(tmp_path):
    robot = HandlingDevice(30, homing_time=0)
    keys = {"robot": {"address": 30, "remote_start": True}}
    async with mirroring(tmp_path, Simulator([robot]), keys, timeout=0.2) as rig:
        await rig.good("robot.Parameters.AS")
        robot.programs["CAP28"] = b"steps" * 30
        robot.preparation_time = 0.02
        assert await rig.transfer("robot.Programs.Store", "m") == ""
        robot.programs["CAP28"] = b"taught anew"
        assert await rig.transfer("robot.Programs.Load", "m") == ""
        assert robot.programs["CAP28"] == b"steps" * 30
        assert await rig.write("robot.Parameters.AN", "LID90") is Quality.Good
        assert rig["robot.Parameters.AN"].value == "LID90"
        assert await rig.transfer("robot.MouldChange.Prepare", "m") == ""
        assert (await rig.call("robot.MouldChange.Begin")).quality is Quality.Good
        assert await rig.transfer("robot.MouldChange.Finish") == ""
        assert (await rig.call("robot.MouldChange.StartCycle")).quality is Quality.Good
        assert (robot.get("AN"), robot.starts, robot.overwritten) == ("CAP28", 1, 0)


async def test_a_known_device_that_is_busy_at_power_on_keeps_its_parameters(tmp_path):
    device = Slave(10, 401, {("ZZ", 0): Register(7)})
    async with mirroring(tmp_path, Simulator([device]), TCU) as rig:
        await rig.good("tcu.Parameters.ZZ")
    device.restart(busy_time=1.0)
    async with mirroring(tmp_path, Simulator([device]), TCU, timeout=SHORT) as rig:
        point, shown = rig["tcu.Parameters.ZZ"], set()
        point.listeners += (lambda point: shown.add(point.quality),)
        await rig.good(point.id, 7)
        assert Quality.BadNotFound not in shown


@pytest.mark.parametrize("how", ["busy", "refuses", "ignores"])
async def test_a_list_that_fails_is_taken_from_the_last_discovery(tmp_path, how):
    device = Slave(10, 401, {("ZZ", 0): Register(7)})
    for _ in range(2):
        async with mirroring(tmp_path, Simulator([device]), TCU, timeout=SHORT) as rig:
            await rig.good("tcu.Parameters.ZZ", 7)
        getattr(device, how).add("DM")


async def test_channels_that_become_active_appear(tmp_path):
    device = TemperatureController(10, channels=range(1, 9))
    device.channels, device.existing_channels = (1, 2, 3, 4), 8
    keys = {"hr": {"address": 10, "slow_poll": 0}}
    async with mirroring(tmp_path, Simulator([device]), keys, baud=115200) as rig:
        await rig.good("hr.Channels.04.SA")
        assert rig["hr.Channels.05.SA"] is None
        device.channels = tuple(range(1, 9))
        await rig.good("hr.Channels.08.SA", 80)
        assert not rig.plant.devices["hr"].alarms


async def test_a_deaf_device_needs_a_gap_and_last_error_says_so(tmp_path):
    device = TemperatureController(10)
    device.deaf_time = 0.015
    async with mirroring(tmp_path, Simulator([device]), TCU, timeout=SHORT) as rig:
        await eventually(lambda: "`gap: 0.03`" in rig["tcu.Diagnostics.LastError"].value)
    line = Simulator([device])
    await asyncio.sleep(device.deaf_time)
    async with mirroring(tmp_path, line, TCU, timeout=2, gap=0.03) as rig:
        await rig.good("tcu.Parameters.XH")
        assert await rig.write("tcu.Parameters.SA", 90) is Quality.Good
        assert rig["tcu.Diagnostics.Timeouts"].value == 0


async def test_a_profile_can_say_that_the_sign_leads(tmp_path):
    (tmp_path / "own.yaml").write_text("sign_leads: true")
    line = Simulator([Slave(10, 101, {("SA", 0): Register("-0000012", Form.text)})])
    async with mirroring(tmp_path, line, {"tcu": {"address": 10, "profile": "own.yaml"}}) as rig:
        await rig.good("tcu.Parameters.SA", -12)
        assert await rig.write("tcu.Parameters.SA", -5.3) is Quality.Good
        assert writes(line) == ["-0005.30"]


async def test_a_name_goes_back_as_it_came(tmp_path):
    robot = HandlingDevice(30)
    robot.names_right_justified, robot.programs["123"] = True, b"steps"
    robot.take("AN", 0, "123")
    line = Simulator([robot])
    async with mirroring(tmp_path, line, {"robot": {"address": 30}}) as rig:
        await rig.good("robot.Parameters.AN", "123")
        assert await rig.transfer("robot.Programs.Store", "m") == ""
        assert await rig.transfer("robot.DataSets.StartUpload", "123") == ""
        assert await rig.transfer("robot.Programs.Load", "m") == ""
        assert await rig.write("robot.Parameters.AN", "123") is Quality.Good
        assert {one.program for one in uploads(line, "UL")} == set(writes(line)) == {"     123"}


async def test_a_write_is_not_sent_in_the_units_of_an_old_reading(tmp_path):
    device = TemperatureController(10)
    line = Simulator([device])
    async with mirroring(tmp_path, line, QUIET) as rig:
        await eventually(lambda: reads(line, "FF"))
        device.take("UN", 0, 1)
        await eventually(lambda: time.time() - rig["tcu.Parameters.UN"].source_time > 1.5)
        assert await rig.write("tcu.Parameters.SA", 90) is Quality.BadInvalidState
        assert not writes(line)


async def test_a_value_that_the_device_announces_is_read_after_its_units(tmp_path):
    (tmp_path / "own.yaml").write_text("parameters: {UN: {poll: 1000}, SA: {poll: 1000}}")
    device = TemperatureController(10)
    keys = {"tcu": {"address": 10, "profile": "own.yaml"}}
    async with mirroring(tmp_path, Simulator([device]), keys) as rig:
        await rig.good("tcu.Parameters.XH")
        device.take("UN", 0, 1)
        device.ask(Service.read, "SA")
        assert (await rig.good("tcu.Parameters.SA", 176)).spec.unit == "°F"


@pytest.fixture
def write_only_un():
    device = TemperatureController(10)
    device.registers["UN", 0].access = Direction.write
    return Simulator([device])


async def test_a_written_un_outlasts_a_restart_but_not_an_edit_of_units(tmp_path, write_only_un):
    async with mirroring(tmp_path, write_only_un, TCU) as rig:
        await rig.turns("tcu.Parameters.UN", Quality.BadNotFound)
        assert await rig.write("tcu.Parameters.UN", 1) is Quality.Good
    for keys, unit in ({}, "°F"), ({"units": "imperial"}, "°F"), ({}, "°C"):
        async with mirroring(tmp_path, write_only_un, {"tcu": TCU["tcu"] | keys}) as rig:
            assert (await rig.good("tcu.Parameters.SA", 176)).spec.unit == unit


async def test_an_unanswered_write_of_un_leaves_the_units_unknown(tmp_path, write_only_un):
    keys = {"tcu": {"address": 10, "slow_poll": 1000}}
    async with mirroring(tmp_path, write_only_un, keys, timeout=SHORT) as rig:
        await rig.turns("tcu.Parameters.UN", Quality.BadNotFound)
        write_only_un.inject(*["lost_reply"] * 4, mnemonic="UN")
        assert await rig.write("tcu.Parameters.UN", 1) is Quality.BadTimeout
        write_only_un.heard.clear()
        await eventually(lambda: len(reads(write_only_un, "SA")) > 1)
        assert rig["tcu.Parameters.SA"].quality is Quality.BadConfigurationError
        assert await rig.write("tcu.Parameters.SA", 90) is Quality.BadInvalidState
        assert await rig.write("tcu.Parameters.UN", 1) is Quality.Good
        assert (await rig.good("tcu.Parameters.SA", 176)).spec.unit == "°F"


@pytest.mark.parametrize("mnemonic", ["MW", "SB"])
async def test_earlier_noise_does_not_repeat_an_acknowledged_write(tmp_path, mnemonic):
    device, wires = TemperatureController(10), []
    device.self_clearing[mnemonic] = 1
    line = Simulator([device])

    async def handle(reader, writer):
        wires.append(writer)
        await line.handle(reader, writer)

    async with mirroring(tmp_path, SimpleNamespace(handle=handle), QUIET, timeout=2) as rig:
        await eventually(lambda: reads(line, "FF"))
        assert await rig.write("tcu.Parameters.SA", 90) is Quality.Good  # the line is idle now
        wires[0].write(b"\x91")
        await eventually(lambda: rig.plant.links["bus"].wire[-1].data == b"\x91")
        assert await rig.write(f"tcu.Parameters.{mnemonic}", 1) is Quality.Good
        assert len(writes(line, mnemonic)) == 1


@pytest.mark.parametrize("faults", [["noise"], [None, "noise"]], ids=["ack", "reading back"])
async def test_noise_in_the_exchange_does_not_repeat_a_word(tmp_path, faults):
    device = TemperatureController(10)
    device.self_clearing["MW"] = 1
    line = Simulator([device])
    async with mirroring(tmp_path, line, QUIET, timeout=0.2) as rig:
        await eventually(lambda: reads(line, "FF"))
        line.inject(*faults, mnemonic="MW")
        line._random.seed(67)  # the noise comes before the reply
        await rig.write("tcu.Parameters.MW", 1)
        assert writes(line) == ["00000001"]


async def test_the_age_limit_grows_with_what_the_baud_rate_dictates(tmp_path):
    device = TemperatureController(10, channels=range(1, 17))
    line = Simulator([device])
    async with mirroring(tmp_path, line, TCU, baud=1200) as rig:
        await rig.good("tcu.Parameters.XH")
        point = await rig.good("tcu.Channels.01.PV")
        await eventually(lambda: len(reads(line, "PV")) > 3)
        assert point.max_age > 9 * 1.3  # nine reads of 16 channels


async def test_the_age_limit_does_not_grow_with_delay(tmp_path):
    # Hundreds of reads, each far slower than the config's baud rate explains.
    line = Simulator([TemperatureController(11, channels=range(1, 60, 2))], baud=9600)
    async with mirroring(tmp_path, line, {"hr": {"address": 11}}, baud=4_000_000, timeout=2) as rig:
        point = await rig.good("hr.Channels.19.SA")
        assert point.max_age == 3


async def test_a_reading_has_the_time_at_which_it_was_first_asked_for(tmp_path):
    device = TemperatureController(10)
    async with mirroring(tmp_path, Simulator([device]), TCU) as rig:
        point, ages = await rig.good("tcu.Parameters.SA"), []
        device.preparation_time = 0.15
        point.listeners += (lambda point: ages.append(time.time() - point.source_time),)
        assert await rig.write(point.id, 90) is Quality.Good
        await rig.good(point.id, 90)
        assert ages[-1] >= 0.15


def test_a_serial_number_is_a_mistake_in_the_config(tmp_path):
    text = config("/dev/null", {"tcu": {"address": 10, "serial_number": "4711"}})
    with pytest.raises(Exception, match=r"tcu\.serial_number: .*reports no serial number"):
        load_config(write_config(tmp_path, text))
