"""Updates a second that reach subscribed clients: the bridge, stock asyncua and node-opcua.

Each server runs in a process of its own and changes 5,000 Doubles as fast as it can. Each client
monitors them all, without encryption, and counts the notifications without decoding them. Only
what arrives is counted, summed over the clients.
"""

import argparse
import asyncio
import logging
import shutil
import struct
import sys
import time
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

import psutil
from asyncua import Client, ua
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary

from benchmarks.updates_servers import COUNT, node_name

ROOT = Path(__file__).parent.parent
STOCK, NODE, BRIDGE = "asyncua node.write_value", "node-opcua", "opcua-bridge"
SERVERS = {
    STOCK: [sys.executable, "-m", "benchmarks.updates_servers", "stock"],
    NODE: ["node", "benchmarks/updates_server.js", str(COUNT)],
    BRIDGE: [sys.executable, "-m", "benchmarks.updates_servers", "bridge"],
}
TARGET = 5
PUBLISHING_MS = 50
QUEUE_SIZE = 40
PUBLISH_REQUESTS = 10
WARM_UP_SECONDS = 1.5


class Counter:
    """A client with one subscription."""

    def __init__(self, client: Client) -> None:
        self.count = 0
        self._send = client.uaclient.protocol.send_request
        self._acknowledgements: list[ua.SubscriptionAcknowledgement] = []

    async def subscribe(self) -> None:
        create = ua.CreateSubscriptionRequest()
        create.Parameters = ua.CreateSubscriptionParameters(PUBLISHING_MS, 10_000, 20, 0, True)
        created = struct_from_binary(ua.CreateSubscriptionResponse, await self._send(create))
        for first in range(0, COUNT, 1000):
            request = ua.CreateMonitoredItemsRequest()
            request.Parameters = ua.CreateMonitoredItemsParameters(
                created.Parameters.SubscriptionId,
                ua.TimestampsToReturn.Both,
                [_item(number) for number in range(first, first + 1000)],
            )
            data = await self._send(request)
            for result in struct_from_binary(ua.CreateMonitoredItemsResponse, data).Results:
                result.StatusCode.check()

    async def publish(self) -> None:
        while True:
            request = ua.PublishRequest()
            request.Parameters.SubscriptionAcknowledgements = self._acknowledgements
            self._acknowledgements = []
            data = await self._send(request)
            nodeid_from_binary(data)
            struct_from_binary(ua.ResponseHeader, data)
            subscription, available = struct.unpack("<Ii", data.read(8))
            data.skip(4 * max(available, 0) + 1)
            sequence, _, notifications = struct.unpack("<Iqi", data.read(16))
            for _ in range(notifications):
                nodeid_from_binary(data)
                _, size, items = struct.unpack("<Bii", data.read(9))
                data.skip(size - 4)
                self.count += items
            if notifications > 0:
                self._acknowledgements.append(
                    ua.SubscriptionAcknowledgement(subscription, sequence)
                )


def _item(number: int) -> ua.MonitoredItemCreateRequest:
    return ua.MonitoredItemCreateRequest(
        ua.ReadValueId(ua.NodeId(node_name(number), 2), ua.AttributeIds.Value),
        ua.MonitoringMode.Reporting,
        ua.MonitoringParameters(number, 0, None, QUEUE_SIZE, True),
    )


@asynccontextmanager
async def serving(command: list[str]):
    """A server prints its URL, and starts to change its values at a line of input."""
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(*command, cwd=ROOT, stdin=pipe, stdout=pipe)
    try:
        while not (line := await process.stdout.readline()).startswith(b"opc.tcp://"):
            if not line:
                raise RuntimeError(f"{' '.join(command)} ended")
        yield process, line.decode().strip()
    finally:
        process.stdin.close()
        if process.returncode is None:
            process.terminate()
        await process.wait()


async def measure(command: list[str], clients: int, seconds: float) -> tuple[float, float]:
    """Updates a second, and for each second of the server's CPU."""
    async with serving(command) as (process, url), AsyncExitStack() as stack:
        counters = []
        for _ in range(clients):
            client = Client(url, timeout=120, watchdog_intervall=3600)
            await client.connect()
            stack.callback(client.disconnect_socket)
            counters.append(Counter(client))
            await counters[-1].subscribe()
        tasks = [asyncio.create_task(c.publish()) for c in counters * PUBLISH_REQUESTS]
        for task in tasks:
            stack.callback(task.cancel)
        server = psutil.Process(process.pid)

        def reading() -> tuple[float, float, float]:
            return sum(c.count for c in counters), time.monotonic(), sum(server.cpu_times()[:2])

        async def watch(duration: float) -> None:
            for failed in (await asyncio.wait(tasks, timeout=duration))[0]:
                failed.result()

        while reading()[0] < clients * COUNT:  # The initial values do not count.
            await watch(0.1)
        process.stdin.write(b"go\n")
        await watch(WARM_UP_SECONDS)
        before = reading()
        await watch(seconds)
        updates, wall, cpu = (new - old for new, old in zip(reading(), before, strict=True))
        return updates / wall, updates / cpu


async def compare(client_counts: list[int], seconds: float) -> None:
    servers = dict(SERVERS)
    if not shutil.which("node") or not (ROOT / "node_modules/node-opcua").is_dir():
        print("node-opcua is left out: it needs node, and `npm ci` in the checkout")
        del servers[NODE]
    for clients in client_counts:
        print(
            f"{COUNT} Doubles, {clients} client(s)".ljust(30), "updates/s   ratio   per CPU second"
        )
        rates = {}
        for name, command in servers.items():
            rates[name], per_cpu = await measure(command, clients, seconds)
            ratio = rates[name] / rates[STOCK]
            print(f"  {name:26}{rates[name]:12,.0f}{ratio:8.1f}{per_cpu:17,.0f}", flush=True)
        print(f"  target: a ratio of {TARGET} or more, and on towards node-opcua's")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=5, help="of each measurement")
    parser.add_argument("--clients", type=int, nargs="+", default=[1, 10])
    arguments = parser.parse_args()
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    asyncio.run(compare(arguments.clients, arguments.seconds))


if __name__ == "__main__":
    main()
