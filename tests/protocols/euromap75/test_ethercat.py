"""pysoem against our software slaves on a veth pair, through each fault."""

import asyncio
import math
import os
import signal
import sys
from itertools import pairwise

import psutil
import pytest

from euromap import LinkDown
from euromap.e75 import Master, master
from opcua_bridge.model import EventKind, Quality
from tests.protocols.euromap75.rig import COUNTING, PLAIN, mirrored, running, simulated, worker
from tests.support.plant import eventually
from tests.support.process import finished
from tests.support.tools import tool

TWO = {name: {"address": n, "writable": True} for n, name in enumerate(("amp1", "amp2"), 1)}


def two(directory, **settings):
    return running(
        directory, "ethercat", PLAIN, PLAIN._replace(edition=2012), devices=TWO, **settings
    )


async def in_op(cell, *positions):
    for position in positions:

        async def operating(position=position):
            return (await cell.simulator.states(position))[0] == "OP"

        await eventually(operating)
        await cell.shows(f"amp{position}.Status.BusState", "OP")
        await cell.flowing(f"amp{position}")


async def test_only_writable_amplifiers_reach_op(tmp_path):
    models = (PLAIN, PLAIN._replace(edition=2012), PLAIN, None, PLAIN, None)
    devices = TWO | {"amp3": {"address": 3}, "amp4": {"address": 4, "writable": True}}
    devices |= {"amp9": {"address": 9}}
    async with running(tmp_path, "ethercat", *models, devices=devices, wait=False) as cell:
        await in_op(cell, 1, 2)
        await cell.flowing("amp3")
        await cell.fails_with("(Simulated drive µ): it is no EUROMAP 75 amplifier", "amp4")
        await cell.fails_with("the segment ends after 6", "amp9")
        assert cell.good("amp3.Status.BusState") == "SAFE-OP"
        assert cell.good("amp2.Identification.SerialNumber") == "SIM-0002"
        assert (await cell.write("amp2.Channels.01.Span", 2)).quality is Quality.Good
        highest = [(await cell.simulator.states(n))[1] for n in range(1, 7)]
        assert highest == ["OP", "OP", "SAFE-OP", "PRE-OP", "PRE-OP", "PRE-OP"]
        changes = [await cell.simulator.changes(n) for n in range(1, 7)]
        assert changes == [[], [(0x61E3, 1, b"\2")], [], [], [], []]


@pytest.mark.parametrize(("size", "usual", "short"), [(4096, 2, 27), (4098, 3, 26)])
async def test_a_segment_has_at_most_4096_bytes_of_process_data(tmp_path, size, usual, short):
    """A channel takes 10 bytes, or 8 with short words, and each amplifier 4 more."""
    assert 10 * (usual + 3 * 128) + 8 * short + 4 * 5 == size
    models = [PLAIN._replace(channels=count) for count in (usual, 128, 128, 128)]
    models.append(PLAIN._replace(channels=short, word_size=1))
    async with running(tmp_path, "ethercat", *models, wait=False) as cell:
        if size == 4096:
            await in_op(cell, 1)
        else:
            await cell.fails_with("the segment has 4098 bytes of process data; 4096 fit")
            assert (await cell.simulator.states(1))[1] == "PRE-OP"


async def test_an_output_that_cannot_be_read_keeps_the_amplifier_out_of_op(tmp_path):
    async with simulated(tmp_path, "ethercat") as simulator:
        await simulator.force(0x6160, 2, 0x06010001)
        async with mirrored(tmp_path, simulator) as cell:
            await cell.fails_with("stays in SAFE-OP, since OP would overwrite a setting: 6160h/2")
            assert (await cell.write("Channels.01.Span", 2)).quality is Quality.Good
            assert await simulator.states() == ("SAFE-OP", "SAFE-OP")


async def test_an_output_that_the_device_ignores_is_refused_and_taken_back(tmp_path):
    async with running(tmp_path, "ethercat") as cell:
        outcome = await cell.write("Channels.01.SensorType", 77)
        assert (outcome.quality, outcome.message) == (
            Quality.BadOutOfRange,
            "the value is outside the amplifier's limits (6110h/1: the device did not take 77)",
        )
        assert (await cell.call("AlarmBlock.Reset")).quality is Quality.Good
        assert await cell.simulator.changes() == [(0x6610, 0, b"\1"), (0x6610, 0, b"\0")]


async def test_an_output_whose_reading_back_is_refused_is_not_reported_as_refused(tmp_path):
    async with running(tmp_path, "ethercat") as cell:
        await in_op(cell, 1)
        await cell.simulator.force(0x61E3, 1, 0x06090030)
        assert (await cell.write("Channels.01.Span", 2)).quality is Quality.BadTimeout
        assert await cell.simulator.changes() == [(0x61E3, 1, b"\2")]


async def test_a_cable_pulled_between_two_leaves_the_first_running(tmp_path):
    async with two(tmp_path) as cell:
        await cell.simulator.unplug(2)
        await cell.shows("amp2.Diagnostics.Online", False)
        await cell.fails_with("check its cable", "amp2")
        assert cell.point("amp2.Channels.01.Value").quality is not Quality.Good
        await cell.flowing("amp1")
        assert (await cell.write("amp1.Channels.01.Span", 2)).quality is Quality.Good
        await cell.simulator.plug()
        await in_op(cell, 2, 1)
        assert cell.history("amp1.Diagnostics.Online") == [(True, Quality.Good)]
        assert await cell.simulator.changes(1) == [(0x61E3, 1, b"\2")]


async def test_the_first_cable_pulled_and_plugged_brings_both_back(tmp_path):
    async with two(tmp_path, link={"timeout": 0.5}) as cell:
        await cell.simulator.unplug(1)
        for name in TWO:
            await cell.fails_with("no EtherCAT slave answers on ecat0; check that its cable", name)
        await cell.simulator.plug()
        await in_op(cell, 1, 2)


@pytest.mark.parametrize("position", [1, 2])
async def test_a_power_cycle_replays_no_old_output(tmp_path, position):
    async with two(tmp_path) as cell:
        word = f"amp{position}.Channels.01.ControlWord"
        assert (await cell.write(word, 3)).quality is Quality.Good
        await cell.simulator.power_cycle(position)
        await cell.shows(word, 0)
        await in_op(cell, 1, 2)
        assert len(await cell.simulator.changes(position)) == 1


async def test_a_watchdog_trip_is_acknowledged_and_a_write_waits_for_op(tmp_path):
    async with two(tmp_path) as cell:
        await in_op(cell, 1, 2)
        await cell.simulator.trip_watchdog(2)
        assert (await cell.write("amp2.Channels.01.ControlWord", 1)).quality is Quality.Good
        assert await cell.simulator.changes(2) == [(0x6162, 1, b"\1\0")]
        await cell.fails_with("Sync manager watchdog", "amp2")
        await in_op(cell, 1, 2)
        assert cell.history("amp2.Diagnostics.Online") == [(True, Quality.Good)]


async def test_a_stalled_worker_trips_the_watchdog_and_counts_what_it_missed(tmp_path):
    async with running(tmp_path, "ethercat", link={"timeout": 0.5}) as cell:
        await in_op(cell, 1)
        stalled = worker()
        stalled.suspend()
        await asyncio.sleep(0.7)  # the stall itself
        stalled.resume()
        await cell.fails_with("watchdog")
        await in_op(cell, 1)
        assert cell.good("Diagnostics.MissedCycles") >= 60


async def test_a_remade_interface_is_opened_again(tmp_path):
    async with two(tmp_path, link={"timeout": 0.5}) as cell:
        await cell.simulator.remake_interface()
        await eventually(lambda: cell.good("Diagnostics.Timeouts"))
        await in_op(cell, 1, 2)
        assert await cell.simulator.changes(1) == await cell.simulator.changes(2) == []


async def test_a_crashed_worker_is_replaced(tmp_path):
    async with two(tmp_path) as cell:
        worker().send_signal(signal.SIGKILL)
        await cell.fails_with("the worker process died (signal 9")
        await in_op(cell, 1, 2)
        assert cell.plant.links["cavity"].restarts == 0


async def test_a_hung_worker_is_killed(tmp_path, monkeypatch):
    async with simulated(tmp_path, "ethercat") as simulator, Master(simulator.url, [1]) as link:
        monkeypatch.setattr(master, "HANG_SECONDS", 0.3)
        await link.read(1, 0x1000, 0)
        os.kill(link.pid, signal.SIGSTOP)
        await eventually(lambda: "hung" in link.fault)
        await eventually(lambda: not psutil.pid_exists(link.pid))


async def test_a_slow_sdo_does_not_stall_the_cycle(tmp_path):
    async with running(tmp_path, "ethercat", COUNTING, link={"timeout": 5}) as cell:
        await cell.simulator.delay(0x2000, 0, 1.0)
        before = len(cell.samples("Channels.01.Samples"))
        assert (await cell.call("SdoRead", 0x2000, 0)).outputs == (b"none",)
        samples = cell.samples("Channels.01.Samples")[before:]
        assert len(samples) >= 10
        # Only a frame that came back too late for the master leaves a gap in the slave's count.
        steps = [round(10 * (later - earlier)) for earlier, later in pairwise(samples)]
        late = sum(block[2] for block in cell.blocks("Channels.01.Samples"))
        assert sum(steps) - len(steps) <= late
        assert not any(map(math.isnan, samples))


@pytest.mark.parametrize("poll", [0, 60])
async def test_emergencies_become_events(tmp_path, poll):
    devices = {name: keys | {"poll": poll} for name, keys in TWO.items()}
    async with running(tmp_path, "ethercat", PLAIN, PLAIN, devices=devices) as cell:
        await cell.simulator.send_emergency(0x5030, 0x81, b"\1\2\3\4\xff", position=2)
        await cell.simulator.send_emergency(0, 0, position=2)

        def emergencies():
            return [event for event in cell.events if event.kind is EventKind.Emergency]

        await eventually(lambda: len(emergencies()) == 2)
        raised, over = emergencies()
        assert (raised.device, raised.severity, over.severity) == ("amp2", 800, 100)
        assert raised.fields == {
            "ErrorCode": 0x5030,
            "ErrorRegister": 0x81,
            "Data": b"\1\2\3\4\xff",
        }


async def test_the_largest_amplifiers_span_several_frames(tmp_path):
    large = COUNTING._replace(channels=128)
    async with simulated(tmp_path, "ethercat", large, large) as simulator:
        heard = []
        async with Master(
            simulator.url, [1, 2], writable=[2], listener=heard.append, cycle=0.02, timeout=3
        ) as link:
            await link.write(2, 0x61E3, 128, b"\2")
            await eventually(lambda: any(getattr(each, "numbers", None) for each in heard))
        assert await simulator.changes(2) == [(0x61E3, 128, b"\2")]
        cycles = next(each for each in heard if hasattr(each, "numbers"))
        assert cycles.raw(128) == cycles.raw(1)
        assert all(cycles.raw(128))


@pytest.mark.parametrize(
    ("interface", "words"),
    [("eth7", "no network interface eth7, only lo, .*correct the url"), ("lo", "loopback")],
)
async def test_a_wrong_interface_is_named_with_the_cure(tmp_path, interface, words):
    async with simulated(tmp_path, "ethercat") as simulator:
        with pytest.raises(LinkDown, match=words):
            await Master(simulator.url.replace("ecat0", interface), [1]).open()


async def test_a_namespace_that_is_gone_is_named(tmp_path):
    with pytest.raises(LinkDown, match="cannot enter the network namespace"):
        await Master(f"ethercat://ecat0?netns={tmp_path}/none", [1]).open()


OPEN = """
import asyncio
from euromap import LinkDown
from euromap.e75 import Master

async def main():
    try:
        async with Master("ethercat://ecat0", [1], timeout=3) as master:
            print(await master.read(1, 0x1008, 0))
    except LinkDown as error:
        print(error)

asyncio.run(main())
"""


def inside(simulator):
    nsenter = tool("nsenter", "util-linux")
    return nsenter, "--user", "--net", "--preserve-credentials", f"--target={simulator.pid}"


@pytest.mark.parametrize(
    ("granted", "words"),
    [
        ("+net_raw,+net_admin", "Simulated amplifier"),
        ("+net_raw", "needs CAP_NET_ADMIN, which this process lacks; give it both"),
        ("+net_admin", "needs CAP_NET_RAW, which this process lacks; give it both"),
    ],
)
async def test_two_ambient_capabilities_are_needed_and_enough(tmp_path, granted, words):
    # With `noroot`, user 0 gets no capability by being user 0.
    drop = (tool("setpriv", "util-linux"), "--securebits=+noroot")
    drop += (f"--inh-caps=-all,{granted}", f"--ambient-caps=-all,{granted}")
    async with simulated(tmp_path, "ethercat") as simulator:
        _, out, err = await finished(
            "-c", OPEN, command=(*inside(simulator), *drop, sys.executable)
        )
    assert words in out, err


@pytest.mark.parametrize(
    ("end", "words"), [("ecat0", "is down; run `ip link set ecat0 up`"), ("slaves", "has no link")]
)
async def test_an_interface_that_is_down_is_named_with_the_cure(tmp_path, end, words):
    async with simulated(tmp_path, "ethercat") as simulator:
        command = (*inside(simulator), tool("ip", "iproute2"))
        assert (await finished("link", "set", end, "down", command=command))[0] == 0
        async with mirrored(tmp_path, simulator, wait=False, link={"timeout": 0.1}) as cell:
            await cell.fails_with(words)


@pytest.mark.parametrize("shot", [{"trigger": "status", "bit": 9}, {"trigger": "alarm"}])
async def test_a_status_bit_or_the_alarm_block_cuts_a_shot(tmp_path, shot):
    shot = shot | {"before": 0, "after": 0.05}
    async with running(tmp_path, "ethercat", COUNTING, shot=shot) as cell:
        await cell.simulator.force(0x6150, 1, b"\0\2")
        await cell.shows("Channels.01.StatusWord", 0x200)
        await cell.simulator.force(0x6150, 1, None)
        assert cell.point("Channels.01.LastShot.Number").value is None or "bit" in shot
        await cell.call("AlarmBlock.Reset")
        await cell.shows("Channels.01.LastShot.Number", 1)
        assert cell.good("Channels.01.LastShot.Peak") in cell.samples("Channels.01.Samples")


async def test_a_channel_beyond_the_count_that_is_sent_is_not_good(tmp_path):
    async with running(tmp_path, "ethercat", shot={"channel": 9}) as cell:
        assert cell.point("Channels.01.LastShot.Peak").quality is Quality.BadConfigurationError
        assert (await cell.call("SdoWrite", 0x61E0, 0, b"\1")).quality is Quality.Good
        await cell.shows("Channels.02.Value", None, Quality.BadConfigurationError)
        assert cell.good("Channels.01.Value") == 0
