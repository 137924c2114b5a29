"""A plant of 20 and of 200 EUROMAP 15 machines: CPU, memory and the time to listen.

Each machine has a TCP link of its own, produces with a cycle of 5 s, and is polled each second
with five variables. History and the companion models are on. One client subscribes, encrypted, to
every variable of every machine. The simulators and the client run in this process and are not
counted. The baseline of the start is asyncua's Server with nothing added; that of the growth is
the plant of 20.
"""

import argparse
import asyncio
import logging
import statistics
import tempfile
import time
from contextlib import AsyncExitStack
from pathlib import Path
from typing import NamedTuple

import psutil
import yaml
from asyncua import Client, Node, ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from cryptography.x509.oid import ExtendedKeyUsageOID

from benchmarks.start import BARE, BRIDGE, free_port, python, seconds_to_listen
from euromap.e15 import SimulatedMachine, Simulator
from euromap.link import serve_tcp

VARIABLES = ["S031", "S032", "Z012", "C325", "T412"]
SETTLE_SECONDS = 12


class Figures(NamedTuple):
    core: float
    megabytes: float
    start: float
    bare_start: float
    items: int
    updates: float
    telegrams: float
    not_good: int


class Tally:
    def __init__(self) -> None:
        self.updates = 0
        self.not_good = 0

    def datachange_notification(self, node: Node, value: object, data: object) -> None:
        self.updates += 1
        self.not_good += not data.monitored_item.Value.StatusCode.is_good()  # type: ignore[attr-defined]


async def variables_below(node: Node) -> list[str]:
    """Their NodeIds, without the device's name."""
    found = []
    for child in await node.get_children_descriptions():
        if child.NodeClass == ua.NodeClass.Variable:
            found.append(child.NodeId.Identifier.partition(".")[2])
        elif child.NodeClass == ua.NodeClass.Object and child.NodeId.NamespaceIndex == 2:
            found += await variables_below(Node(node.session, child.NodeId))
    return found


async def encrypted_client(directory: Path, port: int) -> Client:
    client = Client(f"opc.tcp://127.0.0.1:{port}", timeout=60, watchdog_intervall=60)
    key, certificate = directory / "client.pem", directory / "client.der"
    await setup_self_signed_certificate(
        key, certificate, client.application_uri, "localhost", [ExtendedKeyUsageOID.CLIENT_AUTH], {}
    )
    await client.set_security(SecurityPolicyBasic256Sha256, str(certificate), str(key))
    return client


async def measure(count: int, seconds: float) -> Figures:
    async with AsyncExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        links = {}
        for number in range(count):
            machine = SimulatedMachine(producing=True, cycle_time=5.0)
            host = await stack.enter_async_context(await serve_tcp(Simulator([machine]).handle))
            link = {"protocol": "euromap15", "url": host.url, "framing": "length16"}
            device = {"address": 1, "variables": list(VARIABLES)}
            links[f"link{number}"] = link | {"devices": {f"imm{number}": device}}
        port, path = free_port(), directory / "bridge.yaml"
        server = {"listen": f"127.0.0.1:{port}", "anonymous": "observer", "trust_any_client": True}
        path.write_text(yaml.safe_dump({"server": server, "links": links}), encoding="utf-8")
        bare, starts = [], []
        for _ in range(3):
            bare.append(await seconds_to_listen(port, "-c", BARE, port))
            starts.append(await seconds_to_listen(port, *BRIDGE, "run", path))

        run = python(*BRIDGE, "run", path, "--log-level", "warning")
        bridge = psutil.Process((await stack.enter_async_context(run)).pid)
        await asyncio.sleep(max(starts) + SETTLE_SECONDS)
        client = await stack.enter_async_context(await encrypted_client(directory, port))
        paths = await variables_below(client.get_node("ns=2;s=imm0"))
        nodes = [client.get_node(f"ns=2;s=imm{n}.{path}") for n in range(count) for path in paths]
        requests = [node for node in nodes if node.nodeid.Identifier.endswith(".Requests")]
        tally = Tally()
        subscription = await client.create_subscription(500, tally)
        for first in range(0, len(nodes), 5000):
            await subscription.subscribe_data_change(nodes[first : first + 5000])
        await asyncio.sleep(3)

        async def totals() -> tuple[float, ...]:
            telegrams = sum(await client.read_values(requests))
            cpu = sum(bridge.cpu_times()[:2])
            return time.monotonic(), cpu, tally.updates, telegrams, tally.not_good

        before = await totals()
        await asyncio.sleep(seconds)
        after = await totals()
        took, cpu, updates, telegrams, not_good = (
            b - a for a, b in zip(before, after, strict=True)
        )
        return Figures(
            cpu / took,
            bridge.memory_info().rss / 1e6,
            statistics.median(starts),
            statistics.median(bare),
            len(nodes),
            updates / took,
            telegrams / took,
            int(not_good),
        )


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30, help="of measuring, for each plant")
    seconds = parser.parse_args().seconds
    logging.disable(logging.WARNING)
    small, large = await measure(20, seconds), await measure(200, seconds)
    print(f"{'':32}{'20':>8}{'200':>8}{'growth':>8}")
    for label, field, digits, target in (
        ("monitored items", "items", 0, ""),
        ("telegrams a second", "telegrams", 0, ""),
        ("updates a second", "updates", 0, ""),
        ("share of one core", "core", 3, "under 0.5; growth at most 10"),
        ("resident MB", "megabytes", 0, "under 400; growth at most 10"),
        ("seconds to listen", "start", 2, "growth at most 10"),
        ("  a bare asyncua server's", "bare_start", 2, ""),
    ):
        few, many = getattr(small, field), getattr(large, field)
        row = f"{label:32}{few:8.{digits}f}{many:8.{digits}f}{many / few:8.1f}"
        print(f"{row}  (target: {target})" if target else row)
    ratios = (figures.start / figures.bare_start for figures in (small, large))
    print("{:32}{:8.2f}{:8.2f}{:8}  (target: at most 5)".format("  ratio", *ratios, ""))
    print(f"{'updates that were not Good':32}{small.not_good:8}{large.not_good:8}")


if __name__ == "__main__":
    asyncio.run(main())
