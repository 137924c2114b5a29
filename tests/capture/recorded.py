"""Run as a program: has tshark record our masters and simulators, in a network of their own."""

import asyncio
import json
import socket
import subprocess
import sys
from contextlib import asynccontextmanager
from pathlib import Path

from euromap import e15, e17
from euromap.e15.framing import FRAMINGS
from euromap.e17.simulator import TemperatureController
from euromap.e75.ethercat import namespace
from euromap.link import Link, serve_tcp
from tests.euromap.e75.test_tshark import converse
from tests.protocols.euromap75.rig import simulated
from tests.support.plant import eventually
from tests.support.tools import tool

OWN = {"header": "a5 LL LL", "trailer": "03"}
DATA_SET = bytes(range(200))


@asynccontextmanager
async def recording(path, interface, mark, prefix=()):
    """`mark` sends a packet with these bytes. Once one is in the file, so is all before it."""

    async def marked(text):
        def is_in_file():
            mark(text)
            return path.exists() and text in path.read_bytes()

        await eventually(is_in_file, 90)

    command = (*prefix, tool("tshark"), "-q", "-n", "-p", "-i", interface, "-w", path)
    tshark = await asyncio.create_subprocess_exec(*command, stderr=subprocess.DEVNULL)
    try:
        await marked(b"the start mark")
        yield
        await marked(b"the end mark")
    finally:
        tshark.terminate()
        await tshark.wait()


async def machine_talks(framing):
    simulator = e15.Simulator([e15.SimulatedMachine(3, producing=False)], framing)
    async with (
        await serve_tcp(simulator.handle) as host,
        e15.Master(Link(host.url), framing) as master,
    ):
        machine = master.machine(3, allow_assumed=True)
        await machine.ask(e15.telegrams.IDENTIFY)
        await e15.Variables(machine).read(["S031"])
        await e15.transfer.download(machine, "A", DATA_SET)
        assert await e15.transfer.upload(machine, "A") == DATA_SET
        return host.url, list(simulator.machines[3].asked)


async def line_talks():
    simulator = e17.Simulator([TemperatureController(10)])
    async with await serve_tcp(simulator.handle) as host, Link(host.url) as link:
        master = e17.Master(link, e17.Timing(timeout=5))
        await master.identify(10)
        await master.write(10, "SA", 220)
        await master.read(10, "SA")
        return host.url, []


async def amplifier_talks(directory):
    async with simulated(directory, "powerlink") as simulator:
        await converse(simulator, simulator.url)
        return simulator.url, []


async def record(path):
    with socket.socket(type=socket.SOCK_DGRAM) as port:
        port.bind(("127.0.0.1", 0))
        async with recording(path, "lo", lambda text: port.sendto(text, port.getsockname())):
            talks = {framing: await machine_talks(framing) for framing in FRAMINGS}
            talks["own"] = await machine_talks(e15.OwnFraming(**OWN))
            talks["line"] = await line_talks()
            talks["powerlink"] = await amplifier_talks(path.parent)
    print(json.dumps(talks))


if __name__ == "__main__":
    namespace.create()
    subprocess.run([tool("ip"), "link", "set", "lo", "up"], check=True)
    asyncio.run(record(Path(sys.argv[1])))
