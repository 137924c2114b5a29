"""No write reaches a device late or reaches the wrong one, and no old value passes for new."""

import asyncio
import math
import time

import pytest

from euromap import Busy, EuromapError
from euromap.deadline import within
from euromap.e75 import Master
from opcua_bridge.model import Caller, Quality, Request, Role
from opcua_bridge.protocols.euromap75 import rounds
from tests.protocols.euromap75.peer import least_amplifier, little, serving
from tests.protocols.euromap75.rig import BUSES, PLAIN, mirrored, running, simulated, worker
from tests.support.plant import eventually

SERIAL_NUMBER = (0x1018, 4)


def good_readings(cell):
    points = cell.plant.devices["amp1"].points.values()
    return [p for p in points if p.quality is Quality.Good and p.max_age is not None]


async def test_hung_firmware_behind_an_answering_chip_is_offline_within_10_s(tmp_path):
    devices = {f"amp{n}": {"address": n, "writable": True, "poll": 3600} for n in (1, 2)}
    settings = {"devices": devices, "link": {"timeout": 1}}
    async with running(tmp_path, "ethercat", PLAIN, PLAIN, **settings) as cell:
        await cell.simulator.hang()
        hung_at = time.time()
        assert (await cell.write("Channels.01.ControlWord", 1)).quality.is_bad
        assert (await cell.call("SdoWrite", 0x2000, 0, b"late")).quality.is_bad
        await cell.fails_with("its firmware has stopped answering")
        assert cell.point("Channels.01.Samples").source_time < hung_at + 10
        assert (cell.good("Diagnostics.Online"), good_readings(cell)) == (False, [])
        await cell.flowing("amp2")
        await cell.simulator.hang(hung=False)
        await cell.flowing()
        assert await cell.simulator.changes() == []


async def test_several_hung_amplifiers_do_not_wait_for_each_others_timeouts(tmp_path):
    devices = {f"amp{n}": {"address": n} for n in (1, 2, 3)}
    settings = {"devices": devices, "link": {"timeout": 5}}
    async with running(tmp_path, "ethercat", PLAIN, PLAIN, PLAIN, **settings) as cell:
        for position in (1, 2, 3):
            await cell.simulator.hang(position)
        hung_at = time.time()
        for name in devices:
            await cell.fails_with("its firmware has stopped answering", name)
            assert cell.blocks(f"{name}.Channels.01.Samples")[-1][0] < hung_at + 10


async def test_a_write_that_hung_firmware_has_not_fetched_is_taken_back(tmp_path):
    async with (
        simulated(tmp_path, "ethercat") as simulator,
        Master(simulator.url, [1], writable=[1], timeout=0.5, cycle=0.01) as master,
    ):
        await master.read(1, 0x1000, 0)
        await simulator.hang()
        for index, sub in ((0x2000, 0), (0x61E3, 1)):
            with pytest.raises(EuromapError):
                await master.write(1, index, sub, b"\2", within(1))
        await simulator.hang(hung=False)
        assert await master.read(1, 0x61E3, 1) == b"\1"
        assert await simulator.changes() == []


@pytest.mark.parametrize("bus", BUSES)
async def test_a_write_that_waited_in_the_pipe_is_not_sent_after_its_caller_has_gone(tmp_path, bus):
    async with (
        simulated(tmp_path, bus) as simulator,
        Master(simulator.url, [1], writable=[1], timeout=3, cycle=0.01) as master,
    ):
        for gives_up_early in (False, True):
            request = Request(Caller("test", Role.engineer, "test"), 60 if gives_up_early else 0.1)
            paused = worker()
            paused.suspend()
            writing = asyncio.create_task(master.write(1, 0x2000, 0, b"late", request))
            await asyncio.sleep(0.05)
            if gives_up_early:
                request.abandon()
            await asyncio.sleep(0.15)  # the pause itself
            paused.resume()
            with pytest.raises(Busy, match="nothing was sent"):
                await writing
        assert await simulator.changes() == []


async def test_a_swapped_amplifier_raises_an_alarm(tmp_path):
    async with running(tmp_path, "ethercat") as cell:
        await cell.simulator.swap(7)
        await cell.shows("Identification.SerialNumber", "SIM-0007")
        alarm = cell.plant.devices["amp1"].alarms["Replaced"]
        assert "'SIM-0001', and is now 'SIM-0007'" in alarm.message


@pytest.mark.parametrize("bus", BUSES)
async def test_a_device_with_another_serial_number_stays_offline_and_gets_no_outputs(tmp_path, bus):
    settings = {"serial_number": "SIM-0007", "link": {"timeout": 0.5}, "wait": False}
    async with running(tmp_path, bus, **settings) as cell:
        await cell.fails_with("'SIM-0001', but the config has `serial_number: SIM-0007`")
        assert (await cell.call("SdoWrite", 0x2000, 0, b"x")).quality is Quality.BadNoCommunication
        assert good_readings(cell) == []
        if bus == "ethercat":
            assert (await cell.simulator.states())[1] == "SAFE-OP"
        await cell.simulator.swap(7)
        await cell.flowing()


@pytest.mark.parametrize("pinned", [None, "1"])
async def test_a_write_is_not_sent_to_a_device_that_was_swapped_unnoticed(tmp_path, pinned):
    objects = least_amplifier() | {SERIAL_NUMBER: little(1, 4)}
    settings = {"poll": 3600} | ({"serial_number": pinned} if pinned else {})
    async with serving(objects) as peer, mirrored(tmp_path, peer, **settings) as cell:
        objects[SERIAL_NUMBER] = little(2, 4)
        assert (await cell.write("Channels.01.Span", 1)).quality.is_bad
        assert cell.plant.devices["amp1"].alarms["Replaced"].active
        await cell.shows("Diagnostics.Online", not pinned)
    assert peer.writes == []


async def test_what_seldom_changes_is_read_again_and_every_reading_ages(tmp_path, monkeypatch):
    monkeypatch.setattr(rounds, "DESCRIPTION_SECONDS", 0.2)
    objects = least_amplifier(2)
    async with serving(objects) as peer, mirrored(tmp_path, peer) as cell:
        objects |= {(0x100A, 0): b"2.0", (0x61E1, 1): little(5, 4)}
        await cell.shows("Identification.SoftwareVersion", "2.0")
        await cell.shows("Channels.01.Type", 5)
        objects |= least_amplifier(3)
        await cell.shows("Channels.03.Value", 3000)
        objects[0x61E0, 0] = b"\1"
        await cell.shows("Channels.02.Value", None, Quality.BadConfigurationError)
        objects[0x1018, 1] = little(99, 4)
        await eventually(lambda: "Replaced" in cell.plant.devices["amp1"].alarms)
        await cell.flowing()
        assert all(point.max_age < math.inf for point in good_readings(cell))


async def test_a_polled_reading_has_the_time_at_which_it_was_asked_for(tmp_path):
    async with running(tmp_path, "ethercat") as cell:
        ages = []
        register = cell.point("Status.ErrorRegister")
        await cell.simulator.delay(0x1001, 0, 0.3)
        register.listeners += (lambda point: ages.append(time.time() - point.source_time),)
        await eventually(lambda: len(ages) >= 2)
        assert ages[1] >= 0.3
