"""Writes (3), and what the standard answer asks for (5)."""

import asyncio
from dataclasses import replace

import pytest

from euromap.e17 import Service
from euromap.e17.frames import Control
from euromap.e17.simulator import HandlingDevice, Simulator, TemperatureController
from opcua_bridge.model import EventKind, Quality
from tests.protocols.euromap17.rig import SHORT, mirroring, reads, writes
from tests.support.plant import ENGINEER, eventually

pytestmark = pytest.mark.usefixtures("virtual_clock")

PROFILE = """
parameters:
  SA: {limits: [20, 250]}
  SW: {bits: {1: {name: TooHot, description: Far too hot, error: true}}}
  MW: {bits: {0: {name: On}, 4: {name: Four}, 31: {name: Top}}}
"""


@pytest.fixture
def tcu():
    return TemperatureController(10)


@pytest.fixture
def line(tcu):
    return Simulator([tcu])


@pytest.fixture
def devices(tmp_path):
    (tmp_path / "own.yaml").write_text(PROFILE)
    return {"tcu": {"address": 10, "profile": "own.yaml"}}


async def test_a_write_ends_with_what_the_device_reads_back(tmp_path, transport, line, devices):
    devices["tcu"]["poll"] = 1000
    async with mirroring(tmp_path, line, devices, transport) as rig:
        point = await rig.good("tcu.Parameters.SA")
        assert await rig.write(point.id, 220.1234567) is Quality.Good
        assert (point.value, point.quality) == (220.1235, Quality.Good)
        assert writes(line) == ["220.1235"]


async def test_a_device_that_sets_its_own_value_is_shown_with_that(tmp_path, tcu, line, devices):
    take = tcu.take
    tcu.take = lambda key, at, value: take(key, at, min(value, 200) if key == "SA" else value)
    async with mirroring(tmp_path, line, devices) as rig:
        point = await rig.good("tcu.Parameters.SA")
        assert await rig.write(point.id, 220) is Quality.Good
        assert point.value == 200


async def test_what_cannot_be_right_never_reaches_the_wire(tmp_path, line, devices):
    async with mirroring(tmp_path, line, devices) as rig:
        await rig.good("tcu.Parameters.XH")
        assert await rig.write("tcu.Parameters.SA", 251) is Quality.BadOutOfRange
        assert await rig.write("tcu.Parameters.SB", 1e8) is Quality.BadOutOfRange
        assert await rig.write("tcu.Parameters.UN", 0.5) is Quality.BadOutOfRange
        assert await rig.write("tcu.Parameters.SW", 1) is Quality.BadNotWritable
        assert await rig.write("tcu.Parameters.SW.TooHot", True) is Quality.BadNotWritable
        assert not writes(line)
        assert await rig.write("tcu.Parameters.SB", 9999) is Quality.BadRequestNotAllowed


async def test_writing_a_named_bit_changes_no_other(tmp_path, transport, tcu, line, devices):
    devices["tcu"]["poll"] = 1000
    async with mirroring(tmp_path, line, devices, transport) as rig:
        await rig.good("tcu.Parameters.MW", 1)
        tcu.take("MW", 0, 0x0F05)  # unannounced, so the point is out of date
        changes = {"On": False, "Four": True, "Top": True}
        results = await asyncio.gather(
            *(rig.write(f"tcu.Parameters.MW.{bit}", on) for bit, on in changes.items())
        )
        assert set(results) == {Quality.Good}
        assert tcu.get("MW") == rig["tcu.Parameters.MW"].value == 0x80000F14
        assert rig["tcu.Parameters.MW.Top"].value is True


async def test_a_busy_device_gets_its_writes_in_order_and_holds_up_no_neighbour(
    tmp_path, tcu, line, devices
):
    line.devices.append(TemperatureController(11))
    async with mirroring(tmp_path, line, devices | {"next": {"address": 11}}, timeout=0.2) as rig:
        await rig.good("tcu.Parameters.XH")
        tcu.busy.add("SB")
        both = asyncio.gather(*(rig.write("tcu.Parameters.SB", value) for value in (1, 2)))
        await eventually(lambda: writes(line))
        polled = len(reads(line, "PV"))
        await eventually(lambda: len(reads(line, "PV")) > polled + 1)
        tcu.busy.clear()
        assert await both == [Quality.Good] * 2
        assert [record.value for record in tcu.writes] == [1, 2]


async def test_a_write_that_a_busy_device_outlasts_is_never_sent_later(
    tmp_path, tcu, line, devices
):
    async with mirroring(tmp_path, line, devices) as rig:
        await rig.good("tcu.Parameters.XH")
        tcu.busy.add("SB")
        assert (
            await rig.write("tcu.Parameters.SB", 1, timeout=0.8) is Quality.BadResourceUnavailable
        )
        tcu.busy.clear()
        assert await rig.write("tcu.Parameters.SA", 99) is Quality.Good
        assert [record.mnemonic for record in tcu.writes] == ["SA"]


async def test_an_unanswered_write_times_out_and_the_value_is_read_again(tmp_path, line, devices):
    devices["tcu"]["poll"] = 1000
    async with mirroring(tmp_path, line, devices, timeout=SHORT) as rig:
        await rig.good("tcu.Parameters.XH")
        line.inject(*["lost_reply"] * 4, mnemonic="SA")
        assert await rig.write("tcu.Parameters.SA", 99) is Quality.BadTimeout
        assert len(writes(line)) == 4
        await rig.good("tcu.Parameters.SA", 99)


async def test_on_a_sound_line_an_acknowledged_write_is_sent_once(tmp_path, tcu, line, devices):
    take = tcu.take
    tcu.take = lambda key, at, value: take(key, at, 40.0 if key == "SB" else value)
    async with mirroring(tmp_path, line, devices, timeout=5) as rig:
        point = await rig.good("tcu.Parameters.SB", 40)
        assert await rig.write(point.id, 1) is Quality.Good  # as a trigger that resets itself
        assert (writes(line), point.value) == (["00001.00"], 40)


async def test_a_false_ack_in_a_noisy_exchange_is_caught_by_reading_back(
    tmp_path, tcu, line, devices
):
    write = tcu._write

    def deaf_once(message):
        tcu._write = write
        return Control.ACK

    devices["tcu"]["poll"] = 1000
    async with mirroring(tmp_path, line, devices, timeout=0.2) as rig:
        await eventually(lambda: reads(line, "FF"))
        tcu._write = deaf_once
        line.inject(None, "noise", mnemonic="SA")
        line._random.seed(67)  # the noise comes before the reply
        assert await rig.write("tcu.Parameters.SA", 99) is Quality.Good
        assert tcu.get("SA") == 99


async def test_a_request_to_read_is_followed_at_once(tmp_path, transport):
    device = TemperatureController(10, channels=[1, 2])
    keys = {"hr": {"address": 10, "slow_poll": 1000}}
    async with mirroring(tmp_path, Simulator([device]), keys, transport) as rig:
        await rig.good("hr.Parameters.XH")
        device.set("HP", 33.0, 2)
        await rig.good("hr.Channels.02.HP", 33)
        assert not rig.events.of(EventKind.ServiceRequest)


async def test_a_lost_request_heals_by_the_slow_refresh(tmp_path, tcu, line):
    async with mirroring(tmp_path, line, {"tcu": {"address": 10, "slow_poll": 0.5}}) as rig:
        await rig.good("tcu.Parameters.HP")
        tcu.set("HP", 33.0)
        tcu.requests.clear()
        await rig.good("tcu.Parameters.HP", 33)
        assert len(reads(line, "HP")) < len(reads(line, "PV"))


@pytest.mark.parametrize("mark", ["error: true", "meaning: error"])
async def test_an_error_bit_raises_and_clears_an_alarm(tmp_path, tcu, line, devices, mark):
    (tmp_path / "own.yaml").write_text(PROFILE.replace("error: true", mark))
    tcu.advance = lambda: None
    async with mirroring(tmp_path, line, devices) as rig:
        alarms = rig.plant.devices["tcu"].alarms
        tcu.set("SW", 3)
        alarm = await eventually(lambda: alarms.get("Parameters_SW_TooHot"))
        assert alarm.message == "tcu: Far too hot"
        assert rig["tcu.Parameters.SW.TooHot"].spec.meaning == "error"
        tcu.set("SW", 1)
        await eventually(lambda: not alarm.active)


async def served(rig, device, *request):
    count = len(rig.events.of(EventKind.ServiceRequest))
    device.ask(*request)
    return (await eventually(lambda: rig.events.of(EventKind.ServiceRequest)[count:]))[0]


async def test_a_request_to_be_written_gets_only_what_the_config_names(tmp_path, transport):
    device = TemperatureController(10, channels=[1, 2])
    values = {"SA": 200, "2.SA": 210, "01.HP": "warm"}
    keys = {"hr": {"address": 10, "on_request": {"values": values}}}
    async with mirroring(tmp_path, Simulator([device]), keys, transport) as rig:
        event = await served(rig, device, Service.write, "SB", 1)
        assert event.fields == {"Service": "write", "Subject": "Channels.01.SB", "Served": False}
        assert "is no number" in (await served(rig, device, Service.write, "HP", 1)).message
        assert not device.writes
        assert (await served(rig, device, Service.write, "SA", 2)).fields["Served"]
        assert [record[1:] for record in device.writes] == [("SA", 2, 210)]
        audit = rig.events.of(EventKind.Audit)[-1].fields
        assert (audit["Origin"], audit["Target"]) == ("device", "hr.Channels.02.SA")


async def test_a_request_to_be_reinitialised_gets_all_that_the_config_names(tmp_path):
    device = TemperatureController(10, channels=[1, 2])
    allowed = {"values": {"SA": 200, "2.SA": 210, "01.MW": "0x3"}, "download": "SETUP"}
    keys = {"hr": {"address": 10, "on_request": allowed}}
    async with mirroring(tmp_path, Simulator([device]), keys) as rig:
        await rig.call("hr.DataSets.Put", "SETUP", b"settings")
        assert (await served(rig, device, Service.reinitialise)).fields["Served"]
        assert await rig.transferred("hr") == ""
        taken = [record[1:] for record in device.writes]
        assert taken == [("SA", 1, 200), ("SA", 2, 210), ("MW", 1, 3), ("DL", 0, "SETUP")]


@pytest.mark.parametrize("allowed", [{}, {"values": {"SA": 200}}])
async def test_a_request_raises_its_event_though_the_device_dies_after_it(
    tmp_path, tcu, line, allowed
):
    hear = tcu.hear

    def last_words(message):
        answer = hear(message)
        tcu.powered &= getattr(answer, "fields", ()) != ("00000003",)
        return answer

    tcu.hear = last_words
    keys = {"tcu": {"address": 10, "on_request": allowed}}
    async with mirroring(tmp_path, line, keys, timeout=SHORT) as rig:
        event = await served(rig, tcu, Service.reinitialise)
        assert ("is offline" if allowed else "names nothing") in event.message


async def test_a_request_for_a_transfer_is_served_with_the_named_data_set(tmp_path):
    robot = HandlingDevice(30)
    keys = {"robot": {"address": 30, "on_request": {"upload": "LID90", "download": "LID90"}}}
    async with mirroring(tmp_path, Simulator([robot]), keys) as rig:
        assert (await served(rig, robot, Service.read, "UL")).fields["Served"]
        await rig.transferred("robot")
        program = robot.programs.pop("LID90")
        assert (await served(rig, robot, Service.write, "DL")).fields["Served"]
        await eventually(lambda: robot.programs.get("LID90") == program)


async def test_a_movement_that_only_the_mirror_sees_is_refused_to_a_command_tag(tmp_path):
    robot = HandlingDevice(30)
    keys = {"address": 30, "remote_start": True}
    async with mirroring(tmp_path, Simulator([robot]), {"robot": keys}) as rig:
        await rig.good("robot.Parameters.MW")
        through_tag = replace(ENGINEER, may_move=False)
        assert await rig.write("robot.Parameters.MW", 4, through_tag) is Quality.BadNotExecutable
        assert robot.starts == 0


async def test_a_device_cannot_ask_itself_into_motion(tmp_path):
    robot = HandlingDevice(30)
    keys = {"address": 30, "remote_start": True, "on_request": {"values": {"MW": 4}}}
    async with mirroring(tmp_path, Simulator([robot]), {"robot": keys}) as rig:
        assert not (await served(rig, robot, Service.reinitialise)).fields["Served"]
        assert robot.starts == 0
        assert await rig.write("robot.Parameters.MW", 4, ENGINEER) is Quality.Good
