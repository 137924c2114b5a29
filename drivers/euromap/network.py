"""Looking up names, connecting and listening, for every part that uses TCP or UDP.

asyncio looks names up in its default thread pool, which a silent name service fills for
everyone. Here each name has a thread of its own, and the process does not wait for it to exit.
All functions raise OSError.
"""

import asyncio
import errno
import logging
import os
import re
import socket
import threading
from collections.abc import Sequence
from concurrent.futures import Executor, Future
from contextlib import ExitStack, suppress
from typing import Any

from aiohappyeyeballs import AddrInfoType, start_connection

log = logging.getLogger(__name__)

LOOKUP_TIMEOUT = 35.0
"""The C library tries up to three name servers twice each, for 5 s a try."""
CONNECT_TIMEOUT = 5.0
"""For each address."""
_NEXT_ADDRESS_SECONDS = 0.25
"""An address has this head start on the next one (RFC 8305, 5)."""
_ADDRESS_LIMIT = 32
_NOT_ON_THIS_HOST = (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT, errno.EPROTONOSUPPORT)

_lookups: dict[tuple[str, int], "asyncio.Future[Any]"] = {}
"""Those under way. Whoever asks for the same again joins in, which bounds the threads."""


class _OwnThread(Executor):
    def submit(self, work: Any, /, *arguments: Any, **keywords: Any) -> Future[Any]:
        result: Future[Any] = Future()
        result.set_running_or_notify_cancel()

        def run() -> None:
            try:
                result.set_result(work(*arguments, **keywords))
            except Exception as error:
                result.set_exception(error)

        threading.Thread(target=run, name="name look-up", daemon=True).start()
        return result


def cause_of(error: OSError) -> str:
    """The cause in words, without a number or an address."""
    if isinstance(error, socket.gaierror):
        if error.errno == socket.EAI_AGAIN:
            return "the host name does not resolve, because the name service (DNS) does not answer"
        return "the host name does not resolve"
    # The error of a name with several addresses has all their numbers in its text only.
    numbers = [error.errno] if error.errno else re.findall(r"\[Errno (\d+)]", str(error))
    causes = dict.fromkeys(os.strerror(int(number)) for number in numbers)
    return "; ".join(causes) or str(error) or "no answer"


async def resolve(host: str, port: int) -> list[AddrInfoType]:
    """The TCP addresses of `host`, in the system's order of preference."""
    for family in (socket.AF_INET, socket.AF_INET6):
        with suppress(OSError):
            socket.inet_pton(family, host)
            return [(family, socket.SOCK_STREAM, socket.IPPROTO_TCP, "", (host, port))]
    loop, key = asyncio.get_running_loop(), (host, port)
    lookup = _lookups.get(key)
    if lookup is None or lookup.get_loop() is not loop:
        lookup = _lookups[key] = loop.run_in_executor(
            _OwnThread(), lambda: socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        )
        # Reading the exception keeps asyncio from logging one that nobody waited for.
        lookup.add_done_callback(lambda done: (_lookups.pop(key, None), done.exception()))
    await asyncio.wait([lookup], timeout=LOOKUP_TIMEOUT)
    if not lookup.done():
        raise socket.gaierror(socket.EAI_AGAIN, "the name service does not answer")
    try:
        return list(dict.fromkeys(lookup.result()))[:_ADDRESS_LIMIT]
    except UnicodeError:
        raise socket.gaierror(socket.EAI_NONAME, "not a host name") from None


async def connect(host: str, port: int) -> socket.socket:
    """A non-blocking socket, connected to the first of the host's addresses that answers."""
    addresses = await resolve(host, port)
    async with asyncio.timeout(CONNECT_TIMEOUT + _NEXT_ADDRESS_SECONDS * (len(addresses) - 1)):
        return await start_connection(addresses, happy_eyeballs_delay=_NEXT_ADDRESS_SECONDS)


async def listen(host: str, port: int) -> list[socket.socket]:
    """Non-blocking sockets that listen on one port at all addresses of `host`.

    `::` stands for IPv4 too. An address that this computer lacks is left out, if another works.
    """
    addresses = await resolve(host, port)
    if any(address[0] == "::" for *_, address in addresses):
        # A socket of its own, so that an IPv4 client's address is never seen as ::ffff:a.b.c.d.
        addresses = list(dict.fromkeys(addresses + await resolve("0.0.0.0", port)))
    for _ in range(0 if port else 5):  # a port that is free at one address may be taken at the next
        with suppress(OSError):
            return _bind(addresses, port)
    return _bind(addresses, port)


def _bind(addresses: Sequence[AddrInfoType], port: int) -> list[socket.socket]:
    sockets: list[socket.socket] = []
    lacking: dict[str, OSError] = {}
    with ExitStack() as stack:
        for family, *_, address in addresses:
            try:
                bound = socket.create_server((address[0], port, *address[2:]), family=family)
            except OSError as error:
                if error.errno not in _NOT_ON_THIS_HOST:
                    raise
                lacking[address[0]] = error
                continue
            sockets.append(stack.enter_context(bound))
            bound.setblocking(False)
            # Connections inherit this. Without it, an answer can wait 40 ms for the last one's ACK.
            bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            port = bound.getsockname()[1]
        if not sockets:
            raise next(iter(lacking.values()))
        stack.pop_all()
    for name, cause in lacking.items():
        log.info("not listening on port %d of %s: %s", port, name, cause_of(cause))
    return sockets
