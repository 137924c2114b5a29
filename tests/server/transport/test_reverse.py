"""Reverse connect, against a client's port that the test plays by hand."""

import asyncio
import socket
import struct
from contextlib import asynccontextmanager

import aiohttp
import pytest
from asyncua import ua

from opcua_bridge.config.server import ServerConfig
from opcua_bridge.server.transport import reverse
from tests.support.bridge import connected, running_bridge
from tests.support.plant import eventually

TOO_BUSY = b"ERRF" + struct.pack("<IIi", 20, ua.StatusCodes.BadTcpServerTooBusy, 4) + b"busy"
HELLO = b"HELF" + struct.pack("<6Ii", 32, 0, 65535, 65535, 0, 0, -1)


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(reverse, "RETRY_SECONDS", (0.02, 0.05))
    monkeypatch.setattr(reverse, "REVIEW_SECONDS", 0.02)


@asynccontextmanager
async def dialled(directory, more=""):
    """The client's port refuses connections until `listen` is awaited."""
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        url = f"opc.tcp://127.0.0.1:{port.getsockname()[1]}"
        text = (
            "server: {listen: '127.0.0.1:0', security: none, anonymous: observer,"
            f" hostnames: bridge.example, reverse_connect: '{url}'}}\n{more}"
        )
        servers = []

        async def listen(handle):
            servers.append(await asyncio.start_server(handle, sock=port))

        async with running_bridge(directory, text) as bridge:
            yield bridge, bridge.core.plant.services["reverse_connect"], listen
        for server in servers:
            server.close()


async def read_chunk(reader):
    head = await reader.readexactly(8)
    return head + await reader.readexactly(int.from_bytes(head[4:], "little") - 8)


def test_a_reverse_hello_is_two_strings_behind_a_header():
    expected = b"RHEF\x20\0\0\0" + b"\5\0\0\0urn:a" + b"\x0b\0\0\0opc.tcp://b"
    assert reverse.reverse_hello("urn:a", "opc.tcp://b") == expected


@pytest.mark.parametrize("url", ["mes", "opc.tcp://mes", "http://mes:4843", "mes:0", "mes:65536"])
def test_a_url_needs_a_port(url):
    with pytest.raises(ValueError, match="is not a client's URL with a port"):
        ServerConfig(reverse_connect=url)


def test_a_url_may_have_a_path_or_an_ipv6_address():
    config = ServerConfig(reverse_connect=["OPC.TCP://mes:4843/a", "[::1]:4843"])
    assert config.reverse_connect == (("mes", 4843), ("::1", 4843))


async def test_each_fault_is_shown_until_the_client_keeps_a_connection(tmp_path, monkeypatch):
    answer, held = TOO_BUSY, []

    async def handle(reader, writer):
        await read_chunk(reader)
        held.append(writer)
        if answer is not None:
            writer.write(answer)
            writer.close()

    async with dialled(tmp_path, "web: {listen: '127.0.0.1:0'}") as (bridge, state, listen):
        await eventually(lambda: "cannot connect: Connection refused" in state.fault)
        async with aiohttp.ClientSession(bridge.web_url) as http:
            metrics = await (await http.get("/metrics")).text()
            health = await (await http.get("/healthz")).text()
        assert "opcua_bridge_reverse_connect_ok 0.0" in metrics
        assert "opcua_bridge_reverse_connect_failing 1.0" in metrics
        assert "reverse_connect" in health
        async with connected(bridge) as client:
            fault = await client.get_node("ns=1;s=ReverseConnect.Fault").read_value()
        assert fault.startswith("opc.tcp://127.0.0.1:")
        await listen(handle)
        await eventually(lambda: "it answered BadTcpServerTooBusy busy" in state.fault)
        answer = b"HTTP/1.1 400 Bad Request\r\n"
        await eventually(lambda: "not that of an OPC UA client" in state.fault)
        answer = b""
        await eventually(lambda: "without an answer" in state.fault)
        monkeypatch.setattr(reverse, "ACCEPTED_SECONDS", 0.2)
        answer = None
        await eventually(lambda: not state.fault)
        assert state.counters["failures"] >= 4
    for writer in held:
        writer.close()


async def test_a_connection_that_is_used_is_replaced_by_a_new_spare_one(tmp_path):
    offers = asyncio.Queue()
    async with dialled(tmp_path) as (bridge, state, listen):
        await listen(lambda *streams: offers.put_nowait(streams))
        reader, writer = await offers.get()
        uri, url = (
            bridge.server.space.namespaces[1],
            f"opc.tcp://bridge.example:{bridge.server.port}",
        )
        assert await read_chunk(reader) == reverse.reverse_hello(uri, url)
        assert offers.empty()
        for byte in HELLO:
            writer.write(bytes([byte]))
            await asyncio.sleep(0)
        assert (await read_chunk(reader)).startswith(b"ACKF")
        spare_reader, spare = await offers.get()
        assert (await read_chunk(spare_reader)).startswith(b"RHEF")
        writer.write(HELLO)
        await eventually(lambda: "the server refused it: a message out of turn" in state.fault)
    assert await spare_reader.read() == b""
    writer.close()
    spare.close()
