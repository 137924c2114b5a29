"""A hall of 100 EUROMAP 63 machines, each with 100 tokens and a shot every 2 s.

History and the companion models are on, and each machine writes its status every 2 s. The share of
a core is the bridge's CPU time; the baseline is the same bridge with machines that stand still.
Then the bridge is killed several times while the machines produce. Each cycle that the plant model
announces is noted in a file at once, and compared with the shots that the machines made. The
simulators run in this process, and are not counted.
"""

import argparse
import asyncio
import os
import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import psutil
import yaml

from euromap.e63 import SimulatedMachine, Simulator, Token
from opcua_bridge.cli import main as command_line
from opcua_bridge.model import Cycle, Device

TOKENS = 100
CYCLE_SECONDS = 2.0
CHANGING = 20
"""The vendor's tokens that differ at each shot, besides the standard's counters and values."""


class Machine(SimulatedMachine):
    def __init__(self) -> None:
        super().__init__(producing=False, cycle_time=CYCLE_SECONDS)
        for number in range(TOKENS + 1 - len(self.tokens)):  # the clock is not read
            self.add(Token(f"@{number}", "N", 4, 2, False, "bar"), float(number))

    def shoot(self, *, bad: bool = False) -> None:
        self.values |= {f"@{number}": random.uniform(0, 200) for number in range(CHANGING)}
        super().shoot(bad=bad)


def run_bridge(config: str, notes: str) -> int:
    """`opcua-bridge run`, with a line for each cycle."""
    descriptor, announce = os.open(notes, os.O_WRONLY | os.O_APPEND), Device.finish_cycle

    def noted(device: Device, cycle: Cycle) -> None:
        os.write(descriptor, f"{device.name} {cycle.counter}\n".encode())
        announce(device, cycle)

    Device.finish_cycle = noted  # type: ignore[method-assign]
    return command_line(["run", config, "--log-level", "error"])


async def work(simulators: list[Simulator]) -> None:
    while True:
        for simulator in simulators:
            simulator.step()
            await asyncio.sleep(0.2 / len(simulators))


async def share_of_core(pid: int, seconds: float) -> float:
    process = psutil.Process(pid)
    began, cpu = time.monotonic(), sum(process.cpu_times()[:2])
    await asyncio.sleep(seconds)
    return (sum(process.cpu_times()[:2]) - cpu) / (time.monotonic() - began)


async def measure(directory: Path, count: int, seconds: float, kills: int) -> bool:
    simulators, links = {}, {}
    for name in (f"imm{number}" for number in range(count)):
        (directory / name).mkdir()
        simulators[name] = Simulator(Machine(), directory / name)
        link = {"protocol": "euromap63", "url": (directory / name).as_uri()}
        links[name] = link | {"devices": {name: {"variables": "*"}}}
    config, notes = directory / "bridge.yaml", directory / "cycles"
    config.write_text(yaml.safe_dump({"server": {"listen": "127.0.0.1:0"}, "links": links}))
    notes.touch()
    machines = asyncio.create_task(work(list(simulators.values())))

    async def start() -> asyncio.subprocess.Process:
        arguments = "-m", "benchmarks.e63_hall", "--bridge", str(config), str(notes)
        return await asyncio.create_subprocess_exec(sys.executable, *arguments)

    def announced() -> Counter[str]:
        return Counter(notes.read_text().splitlines())

    async def catch_up() -> set[str]:
        """Wait for the shots that have been made by now, and return them."""
        made = {
            f"{name} {number + 1}"
            for name, simulator in simulators.items()
            for number in range(int(simulator.machine.values["ActCntCyc"]))
        }
        end = time.monotonic() + 90
        while not made <= announced().keys() and time.monotonic() < end:
            await asyncio.sleep(0.5)
        return made

    bridge = await start()
    try:
        async with asyncio.timeout(120):
            while not all(len(simulator.outputs) == 5 for simulator in simulators.values()):
                await asyncio.sleep(0.5)
        await asyncio.sleep(5)
        standing = await share_of_core(bridge.pid, seconds / 2)
        for simulator in simulators.values():
            simulator.machine.mode = "A"
            await asyncio.sleep(CYCLE_SECONDS / count)
        await asyncio.sleep(5)
        producing = await share_of_core(bridge.pid, seconds)
        megabytes = psutil.Process(bridge.pid).memory_info().rss / 1e6
        for _ in range(kills):
            await asyncio.sleep(random.uniform(0, CYCLE_SECONDS))
            bridge.kill()
            await bridge.wait()
            bridge = await start()
            await asyncio.sleep(CYCLE_SECONDS)
            await catch_up()
        made, seen = await catch_up(), announced()
    finally:
        machines.cancel()
        bridge.kill()
        await bridge.wait()
    lost, twice = len(made - seen.keys()), seen.total() - len(seen)
    print(f"{count} machines, {TOKENS} tokens each, a shot every {CYCLE_SECONDS:g} s")
    print(f"share of one core, standing still {standing:8.3f}")
    print(f"share of one core, producing      {producing:8.3f}  (target: under 0.25)")
    print(f"resident MB                       {megabytes:8.0f}")
    print(f"{len(made)} shots, {kills} kills: {lost} lost, {twice} twice  (target: none)")
    return not lost and not twice


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--machines", type=int, default=100)
    parser.add_argument("--seconds", type=float, default=30, help="of measuring")
    parser.add_argument("--kills", type=int, default=5)
    parser.add_argument("--bridge", nargs=2, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.bridge:
        return run_bridge(*given.bridge)
    with tempfile.TemporaryDirectory() as directory:
        return not asyncio.run(measure(Path(directory), given.machines, given.seconds, given.kills))


if __name__ == "__main__":
    sys.exit(main())
