"""The Python servers that `services` and `updates` measure, each run as a process.

The arguments are a server's name and a directory with `server.der` and `server.pem`. A server
prints its URL. At each line `change` of its input, it gives every variable the next whole number
and prints `changed` and that number.
At the line `flood`, it changes them as fast as it can from then on.
"""

import asyncio
import itertools
import logging
import os
import socket
import sys
from collections.abc import Awaitable, Callable
from pathlib import Path

COUNT = 5000
PER_DEVICE = 100
DEVICES = COUNT // PER_DEVICE
SERVER_URI = "urn:benchmark:server"


def node_name(number: int) -> str:
    return f"d{number // PER_DEVICE}.Values.V{number % PER_DEVICE}"


def folder_name(device: int) -> str:
    return f"d{device}.Values"


def _names(device: int) -> list[str]:
    return [node_name(device * PER_DEVICE + n) for n in range(PER_DEVICE)]


async def _obey(url: str, change_device: Callable[[int, float], Awaitable[None]]) -> None:
    print(url, flush=True)
    line, parent = "", os.getppid()
    for value in itertools.count(1.0):
        if line != "flood\n" and not (line := await asyncio.to_thread(sys.stdin.readline)):
            return
        if os.getppid() != parent:  # The benchmark was killed.
            return
        for device in range(DEVICES):
            await change_device(device, value)
            await asyncio.sleep(0)
        if line == "change\n":
            print("changed", value, flush=True)


async def stock(directory: Path) -> None:
    from asyncua import Server, ua

    server = Server()
    await server.init()
    await server.set_application_uri(SERVER_URI)
    await server.load_certificate(directory / "server.der")
    await server.load_private_key(directory / "server.pem")
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    policies = ua.SecurityPolicyType
    server.set_security_policy([policies.NoSecurity, policies.Basic256Sha256_SignAndEncrypt])
    index = await server.register_namespace("urn:benchmark")
    devices = []
    for device in range(DEVICES):
        folder = await server.nodes.objects.add_object(
            ua.NodeId(folder_name(device), index), f"d{device}"
        )
        ids = [ua.NodeId(name, index) for name in _names(device)]
        devices.append([await folder.add_variable(id_, f"V{n}", 0.0) for n, id_ in enumerate(ids)])

    async def change(device: int, value: float) -> None:
        for node in devices[device]:
            await node.write_value(value)

    async with server:
        await _obey(f"opc.tcp://127.0.0.1:{server.bserver.port}", change)


async def open62541(directory: Path) -> None:
    """Through o6, its makers' Python package. The services run in C; a change passes Python."""
    import o6

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    server = o6.Server(
        port,
        certificate=directory / "server.der",
        privateKey=directory / "server.pem",
        acceptAllCertificates=True,
        applicationUri=SERVER_URI,
    )
    devices = []
    for device in range(DEVICES):
        folder = await server.addObject(
            f"d{device}", server.objectsNode, nodeId=f"ns=1;s={folder_name(device)}"
        )
        devices.append([o6.NodeId(f"ns=1;s={name}") for name in _names(device)])
        for n, id_ in enumerate(devices[-1]):
            await server.addVariable(f"V{n}", folder, 0.0, nodeId=id_)

    async def change(device: int, value: float) -> None:
        await server.write(devices[device], [value] * PER_DEVICE)

    async with server:
        await _obey(f"opc.tcp://127.0.0.1:{port}", change)


async def bridge(directory: Path) -> None:
    """The whole bridge, with a plant that no link fills. History is off, as in the others."""
    from opcua_bridge.model import DataType, PointSpec
    from opcua_bridge.runtime.config import load_config
    from opcua_bridge.runtime.process import bridge_process

    path = directory / "bridge.yaml"
    path.write_text(
        "server:\n"
        "  listen: 127.0.0.1:0\n"
        "  security: [encrypted, none]\n"
        "  anonymous: observer\n"
        "  trust_any_client: true\n"
        "history: {enabled: false}\n"
        "companions: false\n"
    )
    async with bridge_process(load_config(path)) as running:
        spec, devices = PointSpec(DataType.Double), []
        for number in range(DEVICES):
            device = running.core.plant.add_device(f"d{number}", "none", "none")
            paths = (name.partition(".")[2] for name in _names(number))
            devices.append([device.add_point(path, spec, max_age=600) for path in paths])

        async def change(device: int, value: float) -> None:
            for point in devices[device]:
                point.set(value)

        for number in range(DEVICES):
            await change(number, 0.0)
        await _obey(running.server.url, change)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    serve = {"stock": stock, "open62541": open62541, "bridge": bridge}[sys.argv[1]]
    asyncio.run(serve(Path(sys.argv[2])))
