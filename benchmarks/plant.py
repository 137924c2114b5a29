"""Plants of 200, 1,000 and 2,000 EUROMAP 15 machines: CPU, memory, and the wait for a Read.

Each machine has a TCP link of its own, produces with a cycle of 5 s, and is polled each second
with five variables. History and the companion models are on. Up to 1,000 machines, the limits
are the defaults. The simulators run in one other process, and count the telegrams.

The baseline is a bare asyncio streams client, which polls the same simulators before the bridge
does. It is measured twice: with its polls spread evenly over the second, and in 16 groups as the
bridge's are, which wakes the process less often.

The bridge is measured alone, and then while one encrypted client subscribes to every variable
under Plant and another reads one variable 50 times a second.
"""

import argparse
import asyncio
import gc
import logging
import random
import resource
import statistics
import struct
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Awaitable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil
import yaml
from asyncua import Client, Node, ua
from asyncua.common.utils import Buffer
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary
from cryptography.x509.oid import ExtendedKeyUsageOID

from benchmarks.plant_peers import VARIABLES
from benchmarks.start import BRIDGE, free_port, python

PEERS = ("-m", "benchmarks.plant_peers")
GROUPS = 16
SETTLE_SECONDS = 5
READ_INTERVAL = 0.02
BATCH = 1000


@dataclass
class Load:
    core: float
    telegrams: float
    """A second."""

    @property
    def microseconds(self) -> float:
        return self.core / self.telegrams * 1e6


@dataclass
class Figures:
    spread: Load
    grouped: Load
    alone: Load
    subscribed: Load
    start: float
    megabytes: float
    items: int
    updates: float
    not_good: int
    waits: list[float]


class Machines:
    def __init__(self, process: asyncio.subprocess.Process, urls: list[str]) -> None:
        self._process = process
        self.urls = urls

    async def telegrams(self) -> int:
        self._process.stdin.write(b"\n")
        return int(await self._process.stdout.readline())

    async def load(self, pid: int, during: Awaitable[object]) -> Load:
        """What the process takes, in all its threads and in the kernel."""
        process = psutil.Process(pid)

        async def totals() -> tuple[float, float, float]:
            return await self.telegrams(), sum(process.cpu_times()[:2]), time.monotonic()

        before = await totals()
        await during
        telegrams, cpu, took = (b - a for a, b in zip(before, await totals(), strict=True))
        return Load(cpu / took, telegrams / took)


@asynccontextmanager
async def simulated(count: int) -> AsyncIterator[Machines]:
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        sys.executable, *PEERS, "machines", str(count), stdin=pipe, stdout=pipe
    )
    try:
        urls = [(await process.stdout.readline()).decode().strip() for _ in range(count)]
        yield Machines(process, urls)
    finally:
        process.kill()
        await process.wait()


class Subscriber:
    """It decodes nothing until the measurement is over, so that it delays no Read."""

    def __init__(self, client: Client) -> None:
        self._send = client.uaclient.protocol.send_request
        self.responses: list[Buffer] = []

    async def subscribe(self, names: list[str]) -> None:
        create = ua.CreateSubscriptionRequest()
        create.Parameters = ua.CreateSubscriptionParameters(500, 10_000, 20, 0, True)
        created = struct_from_binary(ua.CreateSubscriptionResponse, await self._send(create))
        for first in range(0, len(names), BATCH):
            request = ua.CreateMonitoredItemsRequest()
            request.Parameters = ua.CreateMonitoredItemsParameters(
                created.Parameters.SubscriptionId,
                ua.TimestampsToReturn.Both,
                [_item(*each) for each in enumerate(names[first : first + BATCH], first)],
            )
            data = await self._send(request)
            for result in struct_from_binary(ua.CreateMonitoredItemsResponse, data).Results:
                result.StatusCode.check()

    async def publish(self) -> None:
        request = ua.PublishRequest()
        while True:
            data = await self._send(request)
            self.responses.append(data.copy())
            nodeid_from_binary(data)
            struct_from_binary(ua.ResponseHeader, data)
            subscription, available = struct.unpack("<Ii", data.read(8))
            data.skip(4 * max(available, 0) + 1)
            (sequence,) = struct.unpack("<I", data.read(4))
            request = ua.PublishRequest()
            request.Parameters.SubscriptionAcknowledgements = [
                ua.SubscriptionAcknowledgement(subscription, sequence)
            ]


def _item(handle: int, name: str) -> ua.MonitoredItemCreateRequest:
    return ua.MonitoredItemCreateRequest(
        ua.ReadValueId(ua.NodeId(name, 2), ua.AttributeIds.Value),
        ua.MonitoringMode.Reporting,
        ua.MonitoringParameters(handle, 0, None, 1, True),
    )


def statuses(responses: list[Buffer]) -> list[ua.StatusCode]:
    decoded = (struct_from_binary(ua.PublishResponse, data) for data in responses)
    return [
        item.Value.StatusCode
        for response in decoded
        for changes in response.Parameters.NotificationMessage.NotificationData
        for item in changes.MonitoredItems
    ]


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
    client = Client(f"opc.tcp://127.0.0.1:{port}", timeout=60, watchdog_intervall=600)
    key, certificate = directory / "client.pem", directory / "client.der"
    await setup_self_signed_certificate(
        key, certificate, client.application_uri, "localhost", [ExtendedKeyUsageOID.CLIENT_AUTH], {}
    )
    await client.set_security(SecurityPolicyBasic256Sha256, str(certificate), str(key))
    return client


async def read_waits(client: Client, count: int, seconds: float) -> list[float]:
    """Each Read leaves on time, however long the others wait: a stall counts for all it delays."""

    async def read() -> float:
        node = client.get_node(f"ns=2;s=imm{random.randrange(count)}.Variables.{VARIABLES[0]}")
        began = time.perf_counter()
        await node.read_data_value(raise_on_bad_status=False)
        return time.perf_counter() - began

    reads, end = [], time.monotonic() + seconds
    while time.monotonic() < end:
        reads.append(asyncio.create_task(read()))
        await asyncio.sleep(random.uniform(0, 2 * READ_INTERVAL))
    return await asyncio.gather(*reads)


def write_config(path: Path, port: int, urls: list[str]) -> None:
    links = {
        f"link{number}": {
            "protocol": "euromap15",
            "url": url,
            "framing": "length16",
            "devices": {f"imm{number}": {"address": 1, "variables": list(VARIABLES)}},
        }
        for number, url in enumerate(urls)
    }
    server = {"listen": f"127.0.0.1:{port}", "anonymous": "observer", "trust_any_client": True}
    if len(urls) > 1000:  # as `check` advises
        server["limits"] = {"monitored_items": 100 * len(urls)}
    path.write_text(yaml.safe_dump({"server": server, "links": links}), encoding="utf-8")


async def until_listening(process: asyncio.subprocess.Process, port: int) -> None:
    while process.returncode is None:
        try:
            (await asyncio.open_connection("127.0.0.1", port))[1].close()
            return
        except OSError:
            await asyncio.sleep(0.02)
    raise RuntimeError((await process.communicate())[0].decode())


async def bare_load(machines: Machines, groups: int, seconds: float) -> Load:
    async with python(*PEERS, "bare", groups, *machines.urls) as bare:
        polled = await machines.telegrams() + 4 * len(machines.urls)
        while await machines.telegrams() < polled and bare.returncode is None:
            await asyncio.sleep(0.2)
        return await machines.load(bare.pid, asyncio.sleep(seconds))


async def measure(count: int, seconds: float) -> Figures:
    async with AsyncExitStack() as stack:
        enter = stack.enter_async_context
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        machines = await enter(simulated(count))
        spread = await bare_load(machines, count, seconds / 2)
        grouped = await bare_load(machines, GROUPS, seconds / 2)

        port, path = free_port(), directory / "bridge.yaml"
        write_config(path, port, machines.urls)
        began = time.monotonic()
        bridge = await enter(python(*BRIDGE, "run", path, "--log-level", "error"))
        await until_listening(bridge, port)
        start = time.monotonic() - began
        await asyncio.sleep(SETTLE_SECONDS + count / 400)
        alone = await machines.load(bridge.pid, asyncio.sleep(seconds))

        reader = await enter(await encrypted_client(directory, port))
        subscriber = Subscriber(await enter(await encrypted_client(directory, port)))
        paths = await variables_below(reader.get_node("ns=2;s=imm0"))
        names = [f"imm{number}.{path}" for number in range(count) for path in paths]
        gc.disable()  # or this process's pauses would count as the bridge's
        stack.callback(gc.enable)
        await subscriber.subscribe(names)
        for _ in range(3):
            stack.callback(asyncio.create_task(subscriber.publish()).cancel)
        await asyncio.sleep(2)
        subscriber.responses.clear()  # the first values
        reading = asyncio.create_task(read_waits(reader, count, seconds))
        subscribed = await machines.load(bridge.pid, reading)
        megabytes = psutil.Process(bridge.pid).memory_info().rss / 1e6
        responses = list(subscriber.responses)
    updates = statuses(responses)
    not_good = sum(not status.is_good() for status in updates)
    loads = spread, grouped, alone, subscribed
    rate = len(updates) / seconds
    return Figures(*loads, start, megabytes, len(names), rate, not_good, reading.result())


def rows(plant: Figures) -> dict[str, str]:
    alone, subscribed = plant.alone.microseconds, plant.subscribed.microseconds
    spread, grouped = plant.spread.microseconds, plant.grouped.microseconds
    percentiles = statistics.quantiles(plant.waits, n=100, method="inclusive")
    return {
        "telegrams a second": f"{plant.alone.telegrams:.0f}",
        "share of one core": f"{plant.alone.core:.3f}",
        "microseconds a telegram (target: no growth)": f"{alone:.0f}",
        "  bare client, spread evenly": f"{spread:.0f}",
        "    ratio (target: at most 1.2)": f"{alone / spread:.2f}",
        "  bare client, in groups": f"{grouped:.0f}",
        "    ratio (target: at most 1.2)\t": f"{alone / grouped:.2f}",
        "seconds to listen": f"{plant.start:.1f}",
        "monitored items": f"{plant.items}",
        "  updates a second": f"{plant.updates:.0f}",
        "  updates that were not Good": f"{plant.not_good}",
        "  telegrams a second": f"{plant.subscribed.telegrams:.0f}",
        "  microseconds a telegram, with the clients": f"{subscribed:.0f}",
        "  resident MB (target: under 300 at 1,000)": f"{plant.megabytes:.0f}",
        "  ms for a Read, median": f"{percentiles[49] * 1000:.1f}",
        "    99th percentile (target: 50 at 1,000)": f"{percentiles[98] * 1000:.1f}",
        "    longest": f"{max(plant.waits) * 1000:.1f}",
    }


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--machines", type=int, nargs="+", default=[200, 1000, 2000])
    parser.add_argument("--seconds", type=float, default=10, help="of each of the bridge's parts")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    columns = [rows(await measure(count, arguments.seconds)) for count in arguments.machines]
    print(f"{'machines':46}", *(f"{count:>8}" for count in arguments.machines))
    for label in columns[0]:
        print(f"{label.rstrip():46}", *(f"{column[label]:>8}" for column in columns))


if __name__ == "__main__":
    asyncio.run(main())
