import asyncio
import os
import resource
import socket
import termios
from contextlib import ExitStack

import psutil
import pytest

from euromap import BadFrame, LinkDown, within
from euromap.link import LineSettings, Link, serve_pty, serve_tcp
from euromap.link.address import parse_url
from tests.support.plant import eventually

PTY = LineSettings(parity="none")


async def shout(reader, writer):
    while data := await reader.read(100):
        writer.write(data.upper())


async def receive(link, size):
    data = b""
    while len(data) < size:
        data += await link.receive(5) or pytest.fail(f"only {data!r} came")
    return data


@pytest.fixture(params=["tcp", "pty"])
def serve(request, tmp_path):
    if request.param == "tcp":
        return serve_tcp
    return lambda handler: serve_pty(handler, tmp_path / "port")


async def test_bytes_go_both_ways_and_past_the_tap(serve):
    tapped = []
    async with await serve(shout) as host, Link(host.url, PTY) as link:
        link.tap = lambda *record: tapped.append(record)
        link.send(b"hello")
        assert await receive(link, 5) == b"HELLO"
        assert await link.receive(0.01) == b""
    assert tapped == [(True, b"hello"), (False, b"HELLO")]


async def test_an_adapters_echo_is_removed(serve):
    async def two_wire(reader, writer):
        while data := await reader.read(100):
            writer.write(data + data.upper())

    async with await serve(two_wire) as host, Link(host.url, PTY) as link:
        link.send(b"hello")
        assert await receive(link, 5) == b"HELLO"
        assert link.echoes


async def test_a_wrong_echo_setting_is_named(serve):
    line = LineSettings(parity="none", echo=True)
    async with await serve(shout) as host, Link(host.url, line) as link:
        link.send(b"hello")
        with pytest.raises(BadFrame, match="check `echo`"):
            await link.receive(0.5)


async def test_a_lost_link_says_so_and_sends_nothing(serve):
    host = await serve(shout)
    async with Link(host.url, PTY) as link:
        link.send(b"a")
        await receive(link, 1)
        await host.close()
        with pytest.raises(LinkDown):
            await link.receive(5)
        with pytest.raises(LinkDown):
            link.send(b"b")


async def test_a_replugged_adapter_is_found_again_and_no_descriptor_leaks(tmp_path):
    link = Link(str(tmp_path / "port"), PTY)
    with pytest.raises(LinkDown, match="plugged in"):
        await link.open()
    before = psutil.Process().num_fds()
    for _ in range(3):
        async with await serve_pty(shout, tmp_path / "port"):
            await link.open()
            link.send(b"a")
            assert await receive(link, 1) == b"A"
        await eventually(lambda: not link.is_open)
    await link.close()
    await eventually(lambda: psutil.Process().num_fds() <= before)


async def test_a_port_has_one_master():
    async with await serve_pty(shout) as host, Link(host.url, PTY):
        with pytest.raises(LinkDown, match="another program"):
            await Link(host.url, PTY).open()


async def test_the_kernel_is_told_to_check_each_characters_parity():
    async with await serve_pty(shout) as host, Link(host.url, PTY):
        port = os.open(host.url, os.O_RDONLY | os.O_NOCTTY)
        flags = termios.tcgetattr(port)[0]
        os.close(port)
    assert flags & (termios.INPCK | termios.IGNPAR | termios.PARMRK) == termios.INPCK


async def test_a_pty_with_parity_names_the_cure():
    async with await serve_pty(shout) as host:
        with pytest.raises(LinkDown, match="parity: none"):
            await Link(host.url).open()


async def test_a_refused_connection_names_its_cause():
    async with await serve_tcp(shout) as host:
        pass
    with pytest.raises(LinkDown, match="Connection refused"):
        await Link(host.url).open()


async def test_a_peer_that_floods_loses_the_link():
    async def flood(reader, writer):
        writer.write(bytes(1_000_000))
        await asyncio.Event().wait()

    async with await serve_tcp(flood) as host, Link(host.url) as link:
        await eventually(lambda: not link.is_open)
        with pytest.raises(LinkDown, match="unasked"):
            link.send(b"a")


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("tcp://host", "no port"),
        ("tcp://host:70000", "1 to 65535"),
        ("tcp://:5000", "no valid host"),
        ("tcp://a..b:1", "not tcp://host:port"),
        ("tcp://host:1/path", "more than a host"),
        ("host:5000", "neither a serial port"),
        ("/dev/a\0b", "control character"),
    ],
)
def test_a_bad_url_is_refused_with_its_cause(url, cause):
    with pytest.raises(ValueError, match=cause):
        parse_url(url)


async def test_a_command_that_the_network_holds_past_its_deadline_is_never_delivered():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        async with Link(f"tcp://127.0.0.1:{server.getsockname()[1]}") as link:
            with server.accept()[0] as peer:
                link.send(bytes(30_000))  # the peer's window closes, as if the cable were out
                link.send(b"start", within(0.1))
                with pytest.raises(LinkDown, match="did not deliver a command in time"):
                    await link.receive(4)
                await link.close()
                with pytest.raises(ConnectionResetError):
                    while data := peer.recv(65536):
                        assert b"start" not in data


async def test_a_delivered_command_leaves_the_link_open_past_its_deadline():
    async with await serve_tcp(shout) as host, Link(host.url) as link:
        link.send(b"start", within(0.1))
        assert await receive(link, 5) == b"START"
        assert await link.receive(0.4) == b""


async def test_the_gap_counts_from_the_last_byte_received():
    async with await serve_tcp(shout) as host, Link(host.url, LineSettings(gap=60)) as link:
        assert link.gap_left() == 0
        link.send(b"a")
        await receive(link, 1)
        assert 30 < link.gap_left() <= 60


async def test_a_serial_port_works_beside_more_than_1024_open_files(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with ExitStack() as stack:
        resource.setrlimit(resource.RLIMIT_NOFILE, (limits[1], limits[1]))
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        for _ in range(1024):
            stack.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        async with await serve_pty(shout, tmp_path / "port") as host, Link(host.url, PTY) as link:
            link.send(b"hello")
            assert await receive(link, 5) == b"HELLO"
