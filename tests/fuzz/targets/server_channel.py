"""What reaches the server before a login: chunks, the channel's opening, and a session's."""

import asyncio
import atexit
import itertools
import logging
import struct
from contextlib import AsyncExitStack
from functools import cache

from asyncua import ua
from asyncua.crypto.security_policies import SecurityPolicyNone

from opcua_bridge.access.gate import Gate
from opcua_bridge.config.server import ServerConfig
from opcua_bridge.model import Plant
from opcua_bridge.model.heartbeat import Heartbeat
from opcua_bridge.server.application import open_server
from opcua_bridge.server.transport.arrival import TimedReader
from opcua_bridge.server.transport.channel import SecureChannel
from opcua_bridge.server.transport.encoding import encode
from tests.fuzz.support import Outlet, finish, inlet, scratch

BETWEEN = b"|~"
CHANNEL, TOKEN = 6, 13


class Unaudited:
    async def add(self, entry):
        return 1


@cache
def server():
    """It never listens."""
    config, plant = ServerConfig(security=("encrypted", "none")), Plant(Unaudited())
    gate = finish(Gate.open(config, scratch() / "state", scratch() / "certificates", plant))
    stack = AsyncExitStack()
    atexit.register(lambda: finish(stack.aclose()))
    return finish(stack.enter_async_context(open_server(config, plant, gate)))


def chunk(part):
    """A part lacks its size, which a mutation would seldom keep true. One that is short is raw."""
    return part[:4] + struct.pack("<I", len(part) + 4) + part[4:] if len(part) > 12 else part


def conversation(*requests):
    security = encode(ua.AsymmetricAlgorithmHeader(SecurityPolicyNone.URI))
    asked = ua.OpenSecureChannelParameters(SecurityMode=ua.MessageSecurityMode.None_)
    opening = encode(ua.OpenSecureChannelRequest(Parameters=asked))
    parts = [
        b"HELF" + encode(ua.Hello()),
        b"OPNF" + bytes(4) + security + struct.pack("<II", 1, 1) + opening,
    ]
    for number, request in enumerate(requests, 2):
        parts += [b"MSGF" + struct.pack("<4I", CHANNEL, TOKEN, number, number) + encode(request)]
    return BETWEEN.join(parts)


URL = "opc.tcp://bridge:4840"
SEEDS = [
    conversation(ua.GetEndpointsRequest(Parameters=ua.GetEndpointsParameters(URL, ["en"], ["x"]))),
    conversation(ua.FindServersRequest(Parameters=ua.FindServersParameters(URL, [], ["urn:x"]))),
    conversation(
        ua.CreateSessionRequest(Parameters=ua.CreateSessionParameters(EndpointUrl=URL)),
        ua.ActivateSessionRequest(),
    ),
    conversation(ua.ReadRequest()),
]
LONGEST = 700


class Failures(logging.Handler):
    """The server answers an exception that it did not expect with a fault, and logs it."""

    def __init__(self):
        super().__init__(logging.ERROR)
        self.found = []

    def emit(self, record):
        self.found += record.exc_info[1:2] if record.exc_info else ()


async def connect(server, data):
    SecureChannel._ids = itertools.count(CHANNEL)
    outlet = Outlet()
    chunks = b"".join(map(chunk, data.split(BETWEEN)))
    server._listener.accept(inlet(chunks, TimedReader(Heartbeat())), outlet)
    await asyncio.gather(*server._listener._tasks)
    assert outlet.closed and not any(server.counts())
    return outlet.written


def run(data):
    failures = Failures()
    logging.root.addHandler(failures)
    try:
        answers = finish(connect(server(), data))
    finally:
        logging.root.removeHandler(failures)
    if failures.found:
        raise failures.found[0]
    assert data not in SEEDS or b"MSGF" in answers
