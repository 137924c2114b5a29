"""EUROMAP 17 on a simulated line paced at 9600 Bd, 11 bits a character. Takes about 2 minutes.

The simulator answers without a delay of its own, and shares the process with the bridge and, in
the last part, with the OPC UA client.
"""

import asyncio
import random
import statistics
import tempfile
import time
from contextlib import asynccontextmanager
from pathlib import Path

import yaml

from euromap.e17 import Master
from euromap.e17.frames import Enquiry, Frame, Header, Values, encode
from euromap.e17.simulator import Simulator, TemperatureController
from euromap.link import Link, serve_tcp
from opcua_bridge.model import Quality, write
from tests.support.bridge import connected, node, running_bridge
from tests.support.plant import OPERATOR, eventually, running_core

BAUD = 9600
CHARACTER = 11 / BAUD
LONGEST_EXCHANGE = (13 + 139 + 1) * CHARACTER
"""A read of 16 channels: request, reply and EOT."""
WINDOW = 17.0
"""Two of a dead device's probes."""


def show(what, figure, baseline, target, met):
    print(
        f"{what}: {figure} ({baseline}); target {target}: {'met' if met else 'MISSED'}", flush=True
    )


def config(url, devices, poll):
    keys = {
        f"d{d.address}": {"address": d.address, "poll": poll, "writable": True} for d in devices
    }
    return yaml.safe_dump(
        {"links": {"bus": {"protocol": "euromap17", "url": url, "devices": keys}}}
    )


def all_good(device):
    points = [p for p in device.points.values() if p.discovered]
    return "Parameters.XH" in device.points and all(p.quality is Quality.Good for p in points)


@asynccontextmanager
async def polled_line(*devices):
    simulator = Simulator(devices, baud=BAUD)
    with tempfile.TemporaryDirectory() as directory:
        async with (
            await serve_tcp(simulator.handle) as host,
            running_core(Path(directory), config(host.url, devices, 0)) as core,
        ):
            await eventually(lambda: all(map(all_good, core.plant.devices.values())), 60)
            yield simulator, core.plant


def since(simulator, start, kind=Frame):
    return [(at, one) for at, one in simulator.heard if at >= start and isinstance(one, kind)]


async def wire_use(simulator, seconds):
    start, characters = time.monotonic(), simulator.characters
    await asyncio.sleep(seconds)
    return (simulator.characters - characters) * CHARACTER / (time.monotonic() - start)


def hot_runner(address, zones):
    return TemperatureController(address, channels=range(1, zones + 1))


def searched(simulator):
    """Whether discovery has learnt, channel by channel, that only the device itself has XH."""
    asked = {one.header for _, one in since(simulator, 0, Enquiry)}
    return all(
        Header(device.address, "XH", channel, channel) in asked
        for device in simulator.devices
        for channel in device.channels
    )


def begins_write(frame):
    """A temperature's write first reads the device's units, unless that was done just now."""
    return isinstance(frame, Values) or frame.header.mnemonic == "UN"


async def hot_runners():
    async with polled_line(hot_runner(1, 32), hot_runner(2, 16)) as (simulator, plant):
        await eventually(lambda: searched(simulator), 120)
        start = time.monotonic()
        use = await wire_use(simulator, 8)
        reads = [one.header for _, one in since(simulator, start, Enquiry)]
        sizes = [len(header.channels) for header in reads if header.first]
        full, usual = sizes.count(16), statistics.median_low(sizes)
        baseline = f"{full} of {len(sizes)} reads of channels"
        show("Channels in a read", usual, baseline, "16", full >= 0.9 * len(sizes))
        show("Wire in use, hot runners", f"{use:.1%}", "of 9600 Bd", ">= 93%", use >= 0.93)

        waits, overtaken = [], []
        for value in range(100, 130):
            await asyncio.sleep(random.uniform(0, 0.3))
            start = time.monotonic()
            outcome = await write(plant.point("d1.Channels.05.SA"), value, OPERATOR)
            assert outcome.quality is Quality.Good, outcome
            frames = since(simulator, start)
            overtaken.append([begins_write(one) for _, one in frames].index(True))
            waits.append(frames[overtaken[-1]][0] - start)
        # The audit record comes first. A poll that starts meanwhile is the one under way.
        show(
            "A write waits, longest of 30",
            f"{max(waits) * 1000:.0f} ms, median {statistics.median(waits) * 1000:.0f} ms",
            f"one exchange takes {LONGEST_EXCHANGE * 1000:.0f} ms;"
            f" {sum(overtaken)} started while a write was being audited",
            "one exchange",
            max(overtaken) <= 1 and max(waits) < 1.2 * LONGEST_EXCHANGE,
        )


async def dead_device():
    neighbours = [TemperatureController(address) for address in (1, 2, 3)]

    async with polled_line(*neighbours) as (simulator, _):
        alone = await wire_use(simulator, 6)
        show("Wire in use, single values", f"{alone:.1%}", "of 9600 Bd", ">= 93%", alone >= 0.93)
    dying = hot_runner(4, 16)
    async with polled_line(*neighbours, dying) as (simulator, plant):
        dying.powered = False
        await eventually(lambda: not plant.devices["d4"].online)
        await asyncio.sleep(1)
        # Not in reads a second: those also vary with the identity checks that fall in the window.
        start = time.monotonic()
        beside = await wire_use(simulator, WINDOW)
        probes = [one for _, one in since(simulator, start) if one.header.address == 4]
        beside -= sum(len(encode(one)) for one in probes) * CHARACTER / WINDOW
        cost = 1 - beside / alone
        baseline = f"they have {beside:.1%} of the wire beside it, {alone:.1%} without it"
        show("A dead device costs its neighbours", f"{cost:.1%}", baseline, "< 10%", cost < 0.1)

        start = time.monotonic()
        await eventually(lambda: any(f.header.address == 4 for _, f in since(simulator, start)))
        await asyncio.sleep(0.05)  # the worst moment: it has just missed a probe
        dying.restart()
        start = time.monotonic()
        await eventually(lambda: plant.devices["d4"].online, 60)
        online = time.monotonic() - start
        await eventually(lambda: all_good(plant.devices["d4"]), 60)
        back = time.monotonic() - start
        baseline = f"16 zones, every value Good; online after {online:.1f} s"
        show("It is back after, at worst", f"{back:.1f} s", baseline, "<= 15 s", back <= 15)


async def write_through_the_bridge():
    """The two take turns, so that a busy machine slows both."""
    lines = [Simulator([TemperatureController(10)], baud=BAUD) for _ in range(2)]
    with tempfile.TemporaryDirectory() as directory:
        async with (
            await serve_tcp(lines[0].handle) as bridged,
            await serve_tcp(lines[1].handle) as direct,
            running_bridge(Path(directory), config(bridged.url, lines[0].devices, 3600)) as bridge,
            connected(bridge) as client,
            Link(direct.url) as link,
        ):
            await eventually(lambda: all_good(bridge.core.plant.devices["d10"]))
            master, setpoint = Master(link), node(client, "d10.Parameters.SA")

            async def through_driver(value):
                await master.write(10, "SA", value)
                await master.read(10, "SA")

            times = {setpoint.write_value: [], through_driver: []}
            for value in range(100, 150):
                for way, taken in times.items():
                    await asyncio.sleep(0.02)
                    start = time.perf_counter()
                    await way(float(value))
                    taken.append(time.perf_counter() - start)
    ours, driver = map(statistics.median, times.values())
    show(
        "A write from an OPC UA client, to the driver's",
        f"{ours / driver:.2f} times",
        f"medians of 50: {ours * 1000:.1f} ms, {driver * 1000:.1f} ms, each with the reading back",
        "<= 1.2",
        ours / driver <= 1.2,
    )


async def main():
    await hot_runners()
    await dead_device()
    await write_through_the_bridge()


if __name__ == "__main__":
    asyncio.run(main())
