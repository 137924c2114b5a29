"""A server's CPU for Read, Browse and CreateMonitoredItems: the bridge beside its peers.

Each server holds 5,000 Doubles with string NodeIds, 100 in a folder. All servers run at once and
take turns, so that other load on the computer hits them alike. Only the CPU between a request and
its response counts. A figure is the median of the turns, and every turn's last answer is checked.
"""

import argparse
import asyncio
import logging
import random
import statistics
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from functools import partial
from typing import Any, NamedTuple

from asyncua import Client, ua
from asyncua.ua.ua_binary import struct_from_binary

from benchmarks.peers import BRIDGE, NODE, Running, installed, serving
from benchmarks.servers import COUNT, DEVICES, PER_DEVICE, folder_name, node_name

BATCH = 1000
SINGLE_READS = 300
WARM_UP_READS = 2000
SETTLE_SECONDS = 0.002
"""For the server to finish its turn of the event loop. Linux adds up its CPU when it sleeps."""


class Subject:
    """A server, with a plain and an encrypted session. A measurement returns CPU seconds."""

    def __init__(self, server: Running, clients: dict[bool, Client]) -> None:
        self._server = server
        self._clients = clients
        self._random = random.Random(1)
        self._targets = [
            ua.ReadValueId(server.node_id(node_name(n)), ua.AttributeIds.Value)
            for n in range(COUNT)
        ]

    async def _ask(
        self, service: str, each: list[Any], encrypted: bool = False
    ) -> tuple[float, Any]:
        """The CPU for requests with these parameters, one after another, and the last response."""
        send = self._clients[encrypted].uaclient.protocol.send_request
        await asyncio.sleep(SETTLE_SECONDS)
        before = self._server.cpu_seconds()
        for parameters in each:
            data = await send(getattr(ua, f"{service}Request")(Parameters=parameters))
        await asyncio.sleep(SETTLE_SECONDS)
        cpu = self._server.cpu_seconds() - before
        return cpu, struct_from_binary(getattr(ua, f"{service}Response"), data)

    async def _read(self, batches: list[list[ua.ReadValueId]], encrypted: bool) -> float:
        value = await self._server.change()
        each = [ua.ReadParameters(0, ua.TimestampsToReturn.Both, batch) for batch in batches]
        cpu, response = await self._ask("Read", each, encrypted)
        found = [(result.StatusCode.name, result.Value.Value) for result in response.Results]
        assert found == [("Good", value)] * len(batches[-1]), found[:3]
        return cpu / sum(map(len, batches))

    async def warm_up(self) -> None:
        """A server in service has seen its nodes before, and Node.js has compiled its code."""
        await self.read_different()
        await self._read([[target] for target in self._targets[:WARM_UP_READS]], False)

    async def read_same(self, encrypted: bool = False) -> float:
        return await self._read([self._targets[:BATCH]], encrypted)

    async def read_different(self, encrypted: bool = False) -> float:
        """All nodes in a new order, so each is read once after its change."""
        mixed = self._random.sample(self._targets, COUNT)
        return await self._read([mixed[n : n + BATCH] for n in range(0, COUNT, BATCH)], encrypted)

    async def read_one(self, encrypted: bool = False) -> float:
        chosen = self._random.sample(self._targets, SINGLE_READS)
        return await self._read([[target] for target in chosen], encrypted)

    async def _browse(self, names: list[str], children: int) -> float:
        hierarchical = ua.NodeId(ua.ObjectIds.HierarchicalReferences)
        asked = (
            ua.BrowseDescription(id_, ua.BrowseDirection.Forward, hierarchical, True, 0, 63)
            for id_ in map(self._server.node_id, names)
        )
        each = [ua.BrowseParameters(NodesToBrowse=[one]) for one in asked]
        cpu, response = await self._ask("Browse", each)
        response.Results[0].StatusCode.check()
        assert len(response.Results[0].References or ()) == children
        return cpu / len(names)

    async def browse_folders(self) -> float:
        return await self._browse(list(map(folder_name, range(DEVICES))), PER_DEVICE) / PER_DEVICE

    async def browse_variables(self) -> float:
        chosen = self._random.sample(range(COUNT), SINGLE_READS)
        return await self._browse(list(map(node_name, chosen)), 0)

    async def monitor(self) -> float:
        """Nobody else monitors the nodes. The first values are queued, and not published."""
        settings = ua.CreateSubscriptionParameters(60_000, 30, 10, 0, True)
        id_ = (await self._ask("CreateSubscription", [settings]))[1].Parameters.SubscriptionId
        items = [
            ua.MonitoredItemCreateRequest(
                target, ua.MonitoringMode.Reporting, ua.MonitoringParameters(n, 0, None, 10, True)
            )
            for n, target in enumerate(self._targets)
        ]
        each = [
            ua.CreateMonitoredItemsParameters(id_, ua.TimestampsToReturn.Both, items[n : n + BATCH])
            for n in range(0, COUNT, BATCH)
        ]
        cpu, response = await self._ask("CreateMonitoredItems", each)
        assert [result.StatusCode.name for result in response.Results] == ["Good"] * BATCH
        await self._ask("DeleteSubscriptions", [ua.DeleteSubscriptionsParameters([id_])])
        return cpu / COUNT


class Case(NamedTuple):
    title: str
    measure: Callable[[Subject], Awaitable[float]]
    target: float
    """The bridge's CPU at most, as a share of node-opcua's."""


CASES = [
    Case("Read of 1,000, the same request, a node", Subject.read_same, 1 / 3),
    Case("  encrypted", partial(Subject.read_same, encrypted=True), 1 / 3),
    Case("Read of 1,000, a new request, a node", Subject.read_different, 1 / 3),
    Case("  encrypted", partial(Subject.read_different, encrypted=True), 1 / 3),
    Case("Read of one node", Subject.read_one, 0.6),
    Case("  encrypted", partial(Subject.read_one, encrypted=True), 0.6),
    Case("Browse of a folder of 100, a reference", Subject.browse_folders, 0.6),
    Case("Browse of one variable", Subject.browse_variables, 0.6),
    Case("CreateMonitoredItems, an item", Subject.monitor, 0.6),
]


async def compare(turns: int, names: list[str] | None) -> None:
    peers = {name: peer for name, peer in installed().items() if not names or name in names}
    async with AsyncExitStack() as stack:
        subjects = {}
        for name, peer in peers.items():
            server = await stack.enter_async_context(serving(peer))
            clients = {encrypted: await server.connect(encrypted) for encrypted in (False, True)}
            for client in clients.values():
                stack.callback(client.disconnect_socket)
            subjects[name] = Subject(server, clients)
            await subjects[name].warm_up()
        heads = "".join(f"{name:>14}" for name in subjects)
        print(f"{'Server CPU in microseconds':42}{heads}   of node-opcua's   target")
        for case in CASES:
            taken: dict[str, list[float]] = {name: [] for name in subjects}
            for _ in range(turns):
                for name, subject in subjects.items():
                    taken[name].append(await case.measure(subject))
            cpu = {name: statistics.median(each) * 1e6 for name, each in taken.items()}
            row = "".join(f"{each:14.1f}" for each in cpu.values())
            if {BRIDGE, NODE} <= cpu.keys():
                row += f"{cpu[BRIDGE] / cpu[NODE]:18.2f}{case.target:9.2f}"
            print(f"{case.title:42}{row}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=5, help="of each measurement")
    parser.add_argument("--servers", nargs="+", help="only these, by the names in the table")
    arguments = parser.parse_args()
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    asyncio.run(compare(arguments.turns, arguments.servers))


if __name__ == "__main__":
    main()
