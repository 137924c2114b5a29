"""The EtherCAT cycle beside a busy server: `python -m benchmarks.e75_cycle [--seconds N]`.

A software slave with 8 channels runs on a veth pair, and numbers its samples. The bridge cycles it
at 1 ms and polls its settings, while its event loop changes 5,000 Doubles as fast as it can. A
client in another process subscribes to the 8 sample nodes and to some of the Doubles.

The baseline is a bare pysoem loop with the same schedule, against a second such slave and at the
same time, so that both meet the same load and noise. A run of it before the load starts shows what
the machine can do at all.
"""

import argparse
import asyncio
import json
import logging
import math
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from euromap.e75.address import EthercatAddress, parse_url
from euromap.e75.ethercat import namespace

CHANNELS, PERIOD = 8, 0.001
POINTS, WATCHED = 5000, 200
TARGET = 0.95


def bare_loop(url: str, seconds: float) -> int:
    """The cycles that a process doing nothing else completes."""
    import pysoem

    address = parse_url(url)
    assert isinstance(address, EthercatAddress)
    namespace.enter(address.namespace)
    timeouts = pysoem.settings.timeouts
    timeouts.ret = timeouts.safe = timeouts.eeprom = timeouts.tx_mailbox = 200_000
    master = pysoem.Master()
    master.open(address.interface)
    assert master.config_init() == 1
    master.config_map()
    master.state_check(pysoem.SAFEOP_STATE, 2_000_000)
    slave, expected, samples = master.slaves[0], master.expected_wkc, []
    number = int(time.monotonic() / PERIOD)
    end = number + round(seconds / PERIOD)
    while (number := number + 1) <= end:
        time.sleep(max(0.0, number * PERIOD - time.monotonic()))
        number = max(number, int(time.monotonic() / PERIOD))
        master.send_processdata()
        if master.receive_processdata(25_000) == expected:
            samples.append(slave.input)
    master.close()
    return len(samples)


async def watch(url: str) -> None:
    """Print each sample block's node, start and samples, until the input closes."""
    from asyncua import Client

    logging.disable(logging.WARNING)

    class Printer:
        def datachange_notification(self, node: Any, value: Any, _: Any) -> None:
            if isinstance(value, list):
                samples = [sample for sample in value[3:] if not math.isnan(sample)]
                print(json.dumps([node.nodeid.Identifier, value[0], samples]), flush=True)

    async with Client(url, timeout=60) as client:
        subscription = await client.create_subscription(500, Printer())
        blocks = [f"amp1.Channels.{n + 1:02}.Samples" for n in range(CHANNELS)]
        doubles = [f"load.Values.V{n}" for n in range(WATCHED)]
        for names, queue in ((blocks, 100), (doubles, 1)):
            nodes = [client.get_node(f"ns=2;s={name}") for name in names]
            await subscription.subscribe_data_change(nodes, queuesize=queue, sampling_interval=0)
        print("[]", flush=True)
        await asyncio.to_thread(sys.stdin.read)


async def part(*arguments: object) -> asyncio.subprocess.Process:
    command = (sys.executable, "-m", "benchmarks.e75_cycle", *map(str, arguments))
    pipe = asyncio.subprocess.PIPE
    return await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe)


async def bare_rate(url: str, seconds: float) -> float:
    output, _ = await (await part("--bare", url, "--seconds", seconds)).communicate()
    return int(output) / seconds


async def side_by_side(url: str, device: Any, seconds: float) -> tuple[float, float]:
    def counts() -> list[int]:
        return [device.points[f"Diagnostics.{name}"].value for name in ("Cycles", "MissedCycles")]

    before = counts()
    bare = await bare_rate(url, seconds)
    done, missed = (now - then for now, then in zip(counts(), before, strict=True))
    return bare, done / (done + missed) / PERIOD


async def keep_busy(points: list[Any], updates: list[int]) -> None:
    while True:
        for point in points:
            point.set(float(updates[0]))
        updates[0] += len(points)
        await asyncio.sleep(0)


async def main(seconds: float) -> bool:
    from euromap.e75 import Model, Simulator
    from opcua_bridge.model import DataType, Point, PointSpec
    from opcua_bridge.runtime.bridge import open_bridge
    from opcua_bridge.runtime.config import load_config

    taken: dict[tuple[str, float], list[float]] = {}
    received: dict[tuple[str, float], list[float]] = {}

    def note(point: Point) -> None:
        block: Any = point.value
        if block and not point.quality:
            taken[point.id, block[0]] = [value for value in block[3:] if not math.isnan(value)]

    async def collect(lines: asyncio.StreamReader) -> None:
        async for line in lines:
            if entry := json.loads(line):
                received[entry[0], entry[1]] = entry[2]

    model = Model(CHANNELS, counting=True)
    async with (
        Simulator("ethercat://", model) as simulator,
        Simulator("ethercat://", model) as twin,
    ):
        idle = await bare_rate(twin.url, seconds / 3)
        with tempfile.TemporaryDirectory() as directory:
            path = Path(directory, "bridge.yaml")
            amplifier = {"amp1": {"address": 1, "writable": True}}
            link = {"protocol": "euromap75", "url": simulator.url, "devices": amplifier}
            server = {"listen": "127.0.0.1:0", "security": ["none"], "anonymous": "observer"}
            path.write_text(json.dumps({"server": server, "links": {"cavity": link}}))
            config = load_config(path)
            async with open_bridge(config) as bridge:
                plant = bridge.core.plant
                device = plant.devices["amp1"]
                while not device.online:
                    await asyncio.sleep(0.05)
                load = plant.add_device("load", "none", "euromap15")
                spec = PointSpec(DataType.Double, history=False)
                points = [load.add_point(f"Values.V{n}", spec) for n in range(POINTS)]
                client = await part("--watch", bridge.server.url)
                assert client.stdin and client.stdout
                while await client.stdout.readline() != b"[]\n":
                    pass
                collecting = asyncio.create_task(collect(client.stdout))
                for name, point in device.points.items():
                    if name.endswith(".Samples"):
                        point.listeners += (note,)
                updates, began = [0], time.monotonic()
                busy = asyncio.create_task(keep_busy(points, updates))
                bare, ours = await side_by_side(twin.url, device, seconds)
                busy.cancel()
                speed = updates[0] / (time.monotonic() - began)
                expected = dict(taken)
                await asyncio.sleep(3)
                client.stdin.close()
                await collecting
                await client.wait()
    samples = sum(map(len, expected.values()))
    arrived = sum(len(values) for key, values in expected.items() if received.get(key) == values)
    numbers = [round(10 * v) for (id_, _), vs in expected.items() if ".01." in id_ for v in vs]
    made = numbers[-1] - numbers[0] + 1
    print(f"{CHANNELS} channels at {PERIOD * 1e3:g} ms; the server took {speed:,.0f} changes/s")
    print(f"  bare pysoem, idle machine   {idle:6.1f} cycles/s")
    print(f"  bare pysoem, busy server    {bare:6.1f} cycles/s")
    print(f"  the bridge, busy server     {ours:6.1f} cycles/s")
    print(f"  ratio {ours / bare:.1%} (target: {TARGET:.0%}); to the idle loop {ours / idle:.1%}")
    print(f"  {arrived:,} of {samples:,} samples reached the client (target: all)")
    print(f"  the bridge took {len(numbers):,} of the {made:,} samples that the slave numbered")
    return ours / bare >= TARGET and arrived == samples


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=15)
    parser.add_argument("--bare", help=argparse.SUPPRESS)
    parser.add_argument("--watch", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.bare:
        print(bare_loop(options.bare, options.seconds))
    elif options.watch:
        asyncio.run(watch(options.watch))
    else:
        sys.exit(not asyncio.run(main(options.seconds)))
