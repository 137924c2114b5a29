"""The Python servers that `benchmarks.updates` measures, each run as a process."""

import asyncio
import itertools
import logging
import signal
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import asyncua

COUNT = 5000
PER_DEVICE = 100


def node_name(number: int) -> str:
    return f"d{number // PER_DEVICE}.Values.V{number % PER_DEVICE}"


async def _announce(url: str) -> None:
    print(url, flush=True)
    if not await asyncio.to_thread(sys.stdin.readline):
        sys.exit()


async def stock() -> None:
    server = asyncua.Server()
    await server.init()
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    server.set_security_policy([asyncua.ua.SecurityPolicyType.NoSecurity])
    index = await server.register_namespace("urn:benchmark")
    devices = []
    for first in range(0, COUNT, PER_DEVICE):
        parent = await server.nodes.objects.add_object(index, f"d{first}")
        ids = [asyncua.ua.NodeId(node_name(first + n), index) for n in range(PER_DEVICE)]
        devices.append([await parent.add_variable(id_, id_.Identifier, 0.0) for id_ in ids])
    async with server:
        await _announce(f"opc.tcp://127.0.0.1:{server.bserver.port}")
        for value in itertools.count(1.0):
            for nodes in devices:
                for node in nodes:
                    await node.write_value(value)
                await asyncio.sleep(0)


async def bridge() -> None:
    """The whole bridge, with a plant that no link fills. History is off, as in the others."""
    from opcua_bridge.model import DataType, PointSpec
    from opcua_bridge.runtime.bridge import open_bridge
    from opcua_bridge.runtime.config import load_config

    # So that the directory is removed.
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, asyncio.current_task().cancel)
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "bridge.yaml")
        path.write_text(
            "server: {listen: '127.0.0.1:0', security: none, anonymous: observer}\n"
            "history: {enabled: false}\n"
            "companions: false\n"
        )
        async with open_bridge(load_config(path)) as running:
            spec, devices = PointSpec(DataType.Double), []
            for first in range(0, COUNT, PER_DEVICE):
                device = running.core.plant.add_device(f"d{first // PER_DEVICE}", "none", "none")
                paths = (node_name(first + n).partition(".")[2] for n in range(PER_DEVICE))
                devices.append([device.add_point(path, spec, max_age=60) for path in paths])
            await _announce(running.server.url)
            for value in itertools.count(1.0):
                for points in devices:
                    for point in points:
                        point.set(value)
                    await asyncio.sleep(0)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with suppress(asyncio.CancelledError):
        asyncio.run({"stock": stock, "bridge": bridge}[sys.argv[1]]())
