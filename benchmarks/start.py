"""How long the bridge takes to listen with the companion models on, and the demo's memory.

A start is timed from the launch of the process until its port takes a connection. The bridge has
the demo cell's config (its simulators run in this process), and has run once before, so that its
certificate and store exist. The baseline is asyncua's Server with nothing added. They take turns.

Memory is summed over the demo's process and all its descendants, after a client has read every
node of every standard view. RSS counts shared pages once for each process, and PSS once in all.
"""

import argparse
import asyncio
import logging
import re
import socket
import statistics
import sys
import tempfile
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import psutil
import yaml
from asyncua import Client, Node, ua

from opcua_bridge.cli.demo import cell_links

START_TARGET = 3.0
MEMORY_TARGET_MB = 250
BRIDGE = ("-m", "opcua_bridge")
BARE = """
import asyncio, sys
from asyncua import Server

async def main():
    server = Server()
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{sys.argv[1]}")
    async with server:
        await asyncio.Event().wait()

asyncio.run(main())
"""


@asynccontextmanager
async def python(*arguments: object) -> AsyncIterator[asyncio.subprocess.Process]:
    process = await asyncio.create_subprocess_exec(
        sys.executable,
        *map(str, arguments),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.terminate()
        await process.communicate()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


async def seconds_to_listen(port: int, *arguments: object) -> float:
    begun = time.monotonic()
    async with python(*arguments) as process:
        while process.returncode is None:
            with suppress(OSError):
                socket.create_connection(("127.0.0.1", port)).close()
                return time.monotonic() - begun
            await asyncio.sleep(0.01)
        raise RuntimeError((await process.communicate())[0].decode())


async def compare_starts(directory: Path, runs: int) -> None:
    path, port = directory / "bridge.yaml", free_port()
    bare, bridge = [], []
    async with cell_links(directory) as links:
        config = {"server": {"listen": f"127.0.0.1:{port}"}, "companions": True, "links": links}
        path.write_text(yaml.safe_dump(config), encoding="utf-8")
        for _ in range(1 + runs):
            bare.append(await seconds_to_listen(port, "-c", BARE, port))
            bridge.append(await seconds_to_listen(port, *BRIDGE, "run", path))
    ours, theirs = statistics.median(bridge[1:]), statistics.median(bare[1:])
    print(f"start, median of {runs}")
    print(f"  bare asyncua server  {theirs:6.2f} s")
    print(f"  opcua-bridge         {ours:6.2f} s   (the first start: {bridge[0]:.2f} s)")
    print(f"  ratio                {ours / theirs:6.2f}     (target: at most {START_TARGET:g})")


async def read_all(node: Node) -> int:
    """How many nodes there are from `node` down."""
    await node.read_attributes([ua.AttributeIds.Value, ua.AttributeIds.Description])
    return 1 + sum([await read_all(child) for child in await node.get_children()])


async def demo_memory(seconds: float) -> None:
    async with python(*BRIDGE, "demo", "--port", 0, "--web-port", 0) as demo:
        assert demo.stdout is not None
        said = ""
        while not (url := re.search(r"(opc\.tcp://\S+)\s", said)):
            if not (line := await demo.stdout.readline()):
                raise RuntimeError(said)
            said += line.decode()
        await asyncio.sleep(seconds)
        async with Client(url[1], timeout=30) as client:
            nodes = await read_all(await client.nodes.objects.get_child("4:DeviceSet"))
            main = psutil.Process(demo.pid)
            used = [each.memory_full_info() for each in (main, *main.children(recursive=True))]
    rss, pss = (sum(getattr(each, kind) for each in used) / 1e6 for kind in ("rss", "pss"))
    parts = " + ".join(f"{each.rss / 1e6:.0f}" for each in used)
    print(f"the demo after {seconds:g} s and a read of {nodes} nodes, in {len(used)} processes")
    print(f"  RSS                  {rss:6.0f} MB  ({parts}; target: under {MEMORY_TARGET_MB})")
    print(f"  PSS                  {pss:6.0f} MB")


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3, help="starts of each, after the first")
    parser.add_argument("--seconds", type=float, default=10, help="that the demo runs")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as directory:
        await compare_starts(Path(directory), arguments.runs)
    await demo_memory(arguments.seconds)


if __name__ == "__main__":
    asyncio.run(main())
