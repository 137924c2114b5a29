"""Waiting for a device server that connects to us. Links with different peers can share a port."""

import asyncio
import logging
import socket
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network

from euromap import network
from euromap.errors import LinkDown
from euromap.link.address import ListenAddress

log = logging.getLogger(__name__)

_LOG_SECONDS = 600.0
"""A stranger that keeps trying is logged once in this time."""
_LOG_LIMIT = 20
"""Different strangers that are logged in that time."""

_ports: dict[tuple[str, int], "_Port"] = {}


class _Port:
    def __init__(self, name: str, sockets: list[socket.socket]) -> None:
        self.users: list[DialIn] = []
        self._name = name
        self._sockets = sockets
        self._tasks = [asyncio.create_task(self._serve(each)) for each in sockets]
        self._logged: set[str] = set()
        self._logged_since = time.monotonic()

    def close(self) -> None:
        for task, listening in zip(self._tasks, self._sockets, strict=True):
            task.cancel()
            # The port is free at once, for the link that a reload starts next.
            asyncio.get_running_loop().remove_reader(listening)
            listening.close()

    async def _serve(self, listening: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        while True:
            try:
                connection, (peer, *_) = await loop.sock_accept(listening)
            except OSError:  # such as too many open files
                await asyncio.sleep(1)
                continue
            if user := max(self.users, key=lambda each: each.match(peer), default=None):
                if user.match(peer):
                    user.offer(connection)
                else:
                    connection.close()
                    self._note_stranger(peer)
            await asyncio.sleep(0)  # accepting what is queued never yields

    def _note_stranger(self, peer: str) -> None:
        for user in self.users:
            user.note_stranger(peer)
        if time.monotonic() > self._logged_since + _LOG_SECONDS:
            self._logged, self._logged_since = set(), time.monotonic()
        if peer not in self._logged and len(self._logged) < _LOG_LIMIT:
            self._logged.add(peer)
            peers = ", ".join(user.address.peer for user in self.users)
            log.warning(
                "refused a connection from %s to %s: the peer must be %s", peer, self._name, peers
            )


class DialIn:
    """One link's share of a port. `on_arrival` is called when its peer has connected."""

    def __init__(
        self, address: ListenAddress, counters: Counter[str], on_arrival: Callable[[], None]
    ) -> None:
        self.address = address
        self._counters = counters
        self._on_arrival = on_arrival
        self._key = (address.host, address.port)
        self._networks: list[IPv4Network | IPv6Network] = []
        self._waiting: socket.socket | None = None
        self._arrived = asyncio.Event()
        self._stranger = ""

    def match(self, peer: str) -> int:
        """0 if this is not the link's peer. The more exactly the URL names it, the higher."""
        address = ip_address(peer.partition("%")[0])
        return max((each.prefixlen + 1 for each in self._networks if address in each), default=0)

    def offer(self, connection: socket.socket) -> None:
        """The newest connection wins: a peer that has restarted cannot close its old one."""
        if self._waiting:
            self._waiting.close()
        self._waiting, self._stranger = connection, ""
        self._arrived.set()
        self._on_arrival()

    def note_stranger(self, peer: str) -> None:
        self._stranger = peer
        self._counters["refused_peers"] += 1

    async def accept(self, timeout: float) -> socket.socket:
        """The peer's connection. Raises LinkDown if none comes within `timeout` seconds."""
        if not self._waiting:
            await self._find_peer()
            await self._listen()
        if not self._waiting:
            self._arrived.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout):
                    await self._arrived.wait()
        connection, self._waiting = self._waiting, None
        if connection is None:
            refused = self._stranger and f"; a connection from {self._stranger} was refused"
            raise LinkDown(
                f"{self.address.peer} has not connected to port {self.address.port}{refused}"
            )
        return connection

    def close(self) -> None:
        if self._waiting:
            self._waiting.close()
            self._waiting = None
        if (port := _ports.get(self._key)) and self in port.users:
            port.users.remove(self)
            if not port.users:
                _ports.pop(self._key).close()

    async def _find_peer(self) -> None:
        peer = self.address.peer
        try:
            self._networks = [ip_network(peer, strict=False)]
        except ValueError:
            try:
                found = await network.resolve(peer, self.address.port)
            except OSError as error:
                raise LinkDown(f"cannot find the peer {peer}: {network.cause_of(error)}") from None
            self._networks = [ip_network(address[0].partition("%")[0]) for *_, address in found]

    async def _listen(self) -> None:
        host, number = self._key
        name = f"port {number} of {host}"
        if self._key not in _ports:
            try:
                _ports[self._key] = _Port(name, await network.listen(host, number))
            except OSError as error:
                if self._key not in _ports:  # else another link has opened it meanwhile
                    raise LinkDown(f"cannot listen on {name}: {network.cause_of(error)}") from None
        if self not in _ports[self._key].users:
            _ports[self._key].users.append(self)
