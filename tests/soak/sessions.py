"""A client that leaves more silent sessions than the server admits, and an operator's login."""

import asyncio
from contextlib import suppress

from asyncua import ua

from tests.access.support import client_for

LEAKER, LEAKED = "127.0.0.4", 55
NO_ROOM = (ua.uaerrors.BadTooManySessions, ua.uaerrors.BadSessionIdInvalid)
"""The second is for a client that another has beaten to the last free session."""


async def log_in(run, when):
    """With a password, which the bridge decrypts and checks in threads."""
    try:
        async with await client_for(run.url, user="operator") as client:
            await run.read_all(client)
    except (OSError, ua.UaError) as error:
        run.violations.append(f"an operator could not log in {when}: {error!r}")
    run.counts["logins with a password"] += 1


async def leak_sessions(run):
    run.counts["faults: a client left silent sessions"] += 1
    clients = []
    try:
        for _ in range(LEAKED):
            clients.append(client := await client_for(run.url))
            connect_from(client.uaclient, LEAKER)
            with suppress(*NO_ROOM):
                await client.connect()
        await asyncio.sleep(1)
        await log_in(run, "while another client held all sessions")
        await asyncio.sleep(run.random.uniform(0, 8))
    finally:
        for client in clients:
            await vanish(client)


def connect_from(client, address):
    async def connect_socket(host, port):
        loop = asyncio.get_running_loop()
        await loop.create_connection(client._make_protocol, host, port, local_addr=(address, 0))

    client.connect_socket = connect_socket


async def vanish(client):
    """Without a word to the server, so its session stays."""
    with suppress(Exception):
        client.uaclient.protocol.transport.abort()
    with suppress(Exception):
        await client.disconnect()
