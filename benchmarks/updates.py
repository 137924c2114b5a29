"""Updates a second that reach subscribed clients: the bridge beside its peers.

Each server runs in a process of its own and changes 5,000 Doubles as fast as it can. Each client
monitors them all, without encryption, and counts the notifications without decoding them. Only
what arrives is counted, summed over the clients.
"""

import argparse
import asyncio
import logging
import math
import struct
import time
from contextlib import AsyncExitStack

from asyncua import Client, ua
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary

from benchmarks.peers import NODE, OPEN62541, STOCK, Peer, Running, installed, serving
from benchmarks.servers import COUNT, node_name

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

    async def subscribe(self, server: Running) -> None:
        create = ua.CreateSubscriptionRequest()
        create.Parameters = ua.CreateSubscriptionParameters(PUBLISHING_MS, 10_000, 20, 0, True)
        created = struct_from_binary(ua.CreateSubscriptionResponse, await self._send(create))
        for first in range(0, COUNT, 1000):
            request = ua.CreateMonitoredItemsRequest()
            request.Parameters = ua.CreateMonitoredItemsParameters(
                created.Parameters.SubscriptionId,
                ua.TimestampsToReturn.Both,
                [_item(server, number) for number in range(first, first + 1000)],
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


def _item(server: Running, number: int) -> ua.MonitoredItemCreateRequest:
    return ua.MonitoredItemCreateRequest(
        ua.ReadValueId(server.node_id(node_name(number)), ua.AttributeIds.Value),
        ua.MonitoringMode.Reporting,
        ua.MonitoringParameters(number, 0, None, QUEUE_SIZE, True),
    )


async def measure(peer: Peer, clients: int, seconds: float) -> tuple[float, float]:
    """Updates a second, and for each second of the server's CPU."""
    async with serving(peer) as server, AsyncExitStack() as stack:
        counters = []
        for _ in range(clients):
            client = await server.connect()
            stack.callback(client.disconnect_socket)
            counters.append(Counter(client))
            await counters[-1].subscribe(server)
        tasks = [asyncio.create_task(c.publish()) for c in counters * PUBLISH_REQUESTS]
        for task in tasks:
            stack.callback(task.cancel)

        def reading() -> tuple[float, float, float]:
            return sum(c.count for c in counters), time.monotonic(), server.cpu_seconds()

        async def watch(duration: float) -> None:
            for failed in (await asyncio.wait(tasks, timeout=duration))[0]:
                failed.result()

        while reading()[0] < clients * COUNT:  # The initial values do not count.
            await watch(0.1)
        server.flood()
        await watch(WARM_UP_SECONDS)
        before = reading()
        await watch(seconds)
        updates, wall, cpu = (new - old for new, old in zip(reading(), before, strict=True))
        return updates / wall, updates / cpu


async def compare(client_counts: list[int], seconds: float) -> None:
    peers = installed()
    for clients in client_counts:
        taken = {}
        for name, peer in peers.items():
            try:
                taken[name] = await measure(peer, clients, seconds)
            except ua.uaerrors.BadTooManyMonitoredItems:
                if name != OPEN62541:  # o6 has no setting for its limit
                    raise
                print(f"{name} is left out: it refuses {clients * COUNT:,} monitored items.")
        baseline = NODE if NODE in peers else STOCK
        title = f"{COUNT} Doubles, {clients} client(s)"
        print(f"{title:28}{'updates/s':>12}{f'of {baseline}':>16}{'per CPU second':>17}")
        for name, (rate, per_cpu) in taken.items():
            ratio = rate / (taken[baseline][0] or math.nan)
            print(f"  {name:26}{rate:12,.0f}{ratio:16.2f}{per_cpu:17,.0f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=5, help="of each measurement")
    parser.add_argument("--clients", type=int, nargs="+", default=[1, 10])
    arguments = parser.parse_args()
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    asyncio.run(compare(arguments.clients, arguments.seconds))


if __name__ == "__main__":
    main()
