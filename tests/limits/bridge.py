"""`opcua-bridge run` under the cap, with the default limits, and the ways in to it."""

import asyncio
import re
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import aiohttp
import yaml
from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from tests.access.support import add_users
from tests.limits.caps import BRIDGE_MEMORY, GOOD, SECONDS, capped
from tests.server.rig import Ids, Rig, nid
from tests.support.bridge import OPEN_SERVER
from tests.support.plant import eventually, write_config
from tests.support.process import COMMAND, Started, started
from tests.web.support import CHANGE

CAUSE = 0x80
"""In ReturnDiagnostics."""
MESSAGE = ua.SimpleAttributeOperand(nid(Ids.BaseEventType), [ua.QualifiedName("Message")], 13)


@dataclass
class Bridge:
    running: Started
    directory: Path
    url: str
    web_url: str
    stack: AsyncExitStack = field(default_factory=AsyncExitStack)
    """What the present test has opened."""

    @property
    def server(self):
        return SimpleNamespace(url=self.url, port=urlsplit(self.url).port)

    @property
    def rig(self):
        return Rig(None, self.server, self.stack)

    async def connect(self, **settings):
        peer = await self.rig.connect(**settings)
        self.stack.push_async_callback(_close_session, peer)
        return peer

    def browser(self):
        """It keeps its cookies, and no connection."""
        client = aiohttp.ClientSession(
            self.web_url,
            connector=aiohttp.TCPConnector(force_close=True),
            cookie_jar=aiohttp.CookieJar(unsafe=True),
            headers=CHANGE,
        )
        self.stack.push_async_callback(client.close)
        return client

    async def web_socket(self):
        reader, writer = await asyncio.open_connection("127.0.0.1", urlsplit(self.web_url).port)
        self.stack.callback(writer.close)
        return reader, writer

    async def reset(self):
        await self.stack.aclose()

    async def shows(self, *paths):
        """Waits until each is Good."""
        peer = await self.connect()
        for path in paths:

            async def good(path=path):
                return (await peer.read(path)).StatusCode.is_good()

            await eventually(good, SECONDS)
        await self.reset()

    async def check_serving(self, path):
        await self.reset()
        said, self.running.output = self.running.output, ""
        assert not re.search("Traceback|MemoryError", said), said
        await self.shows(path)


async def _close_session(peer):
    with suppress(ua.UaError, ConnectionError):
        await peer.client.uaclient.close_session(True)


@asynccontextmanager
async def capped_bridge(directory, command=COMMAND, **settings):
    server = OPEN_SERVER | {"security": ["none", "encrypted"]}
    config = {"server": server, "web": {"listen": "127.0.0.1:0"}} | settings
    add_users(directory)
    path = write_config(directory, yaml.safe_dump(config))
    async with started("run", path, command=capped(BRIDGE_MEMORY, command)) as running:
        web_url = (await running.says(r"(http://\S+)\s"))[1]
        bridge = Bridge(running, directory, await running.server_url(), web_url)
        async with bridge.stack:
            yield bridge
        assert await running.stop() == 0


async def verdict(response):
    """GOOD if the request and all its operations are. Else the first bad status, and its cause.

    Of a response that is still encoded, only the request's own status counts.
    """
    try:
        response = await response
    except ua.UaStatusCodeError as error:
        return ua.StatusCode(error.code).name
    response = getattr(response, "Parameters", response)
    results = response if isinstance(response, list) else getattr(response, "Results", [response])
    causes = getattr(response, "DiagnosticInfos", None)
    for index, result in enumerate(results or ()):
        status = getattr(result, "StatusCode", result)
        if isinstance(status, ua.StatusCode) and not status.is_good():
            return f"{status.name}: {causes[index].AdditionalInfo}" if causes else status.name
    return GOOD


def method(path, *inputs):
    owner = path.rpartition(".")[0]
    return ua.CallMethodRequest(nid(owner), nid(path), [ua.Variant(each) for each in inputs])


def call(peer, *methods):
    return peer.send("Call", MethodsToCall=list(methods), diagnostics=CAUSE, timeout=SECONDS)


async def outputs(peer, path, *inputs):
    (result,) = (await call(peer, method(path, *inputs))).Results
    result.StatusCode.check()
    return [each.Value for each in result.OutputArguments]


def array(count, element):
    """Encoded. A client's library takes too long over millions of elements."""
    return count.to_bytes(4, "little") + element * count


def request_head(peer, service):
    header = ua.RequestHeader()
    peer.protocol._setup_request_header(header, SECONDS)
    header.ReturnDiagnostics = CAUSE
    type_ = getattr(ua.ObjectIds, f"{service}Request_Encoding_DefaultBinary")
    return b"\1\0" + type_.to_bytes(2, "little") + struct_to_binary(header)


async def send_encoded(peer, service, parameters):
    """The encoded response, unless it is a fault."""
    protocol = peer.protocol
    protocol._request_id += 1
    answer = protocol._callbackmap[protocol._request_id] = asyncio.Future()
    message = request_head(peer, service) + parameters
    protocol.transport.write(
        protocol._connection.message_to_binary(message, request_id=protocol._request_id)
    )
    protocol.check_answer(await answer, service)
    return answer.result()


async def answer(request):
    """As `verdict`, for the console."""
    async with request as response:
        said = await response.json()
    if response.status != 200:
        return f"{response.status}: {said['error']}"
    return GOOD if said.get("quality", GOOD) == GOOD else f"{said['quality']}: {said['message']}"


async def http_status(socket, path="/"):
    """GOOD, another status, or `closed`. The connection stays open."""
    reader, writer = socket
    writer.write(f"HEAD {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
    try:
        status = (await reader.readuntil(b"\r\n\r\n")).split()[1].decode()
    except (asyncio.IncompleteReadError, ConnectionError):
        return "closed"
    return GOOD if status == "200" else status
