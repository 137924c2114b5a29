"""A UDP relay on loopback that records datagrams, and mistreats those that a test picks."""

import asyncio
from contextlib import asynccontextmanager, closing

from euromap.e75.address import parse_url


class Relay(asyncio.DatagramProtocol):
    def __init__(self, node):
        self.node = node
        self.seen = []
        """Whether it came from the client, and the datagram."""
        self.treat = lambda from_client, data: [data]

    def connection_made(self, transport):
        self.transport = transport
        self.url = f"powerlink://127.0.0.1:{transport.get_extra_info('sockname')[1]}"

    def datagram_received(self, data, source):
        from_client = source != self.node
        if from_client:
            self.client = source
        self.seen.append((from_client, data))
        for datagram in self.treat(from_client, data):
            self.transport.sendto(datagram, self.node if from_client else self.client)


@asynccontextmanager
async def relayed(simulator):
    transport, relay = await asyncio.get_running_loop().create_datagram_endpoint(
        lambda: Relay(tuple(parse_url(simulator.url))), local_addr=("127.0.0.1", 0)
    )
    with closing(transport):
        yield relay
