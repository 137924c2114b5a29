"""Name services that are slow, silent or partly wrong; IPv4 and IPv6."""

import asyncio
import errno
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, ExitStack

import aiohttp
import pytest
import yaml

from euromap import LinkDown, e75, network
from euromap.link import Link, serve_tcp
from opcua_bridge.access.users import Users
from opcua_bridge.config.uplink import UplinkConfig
from opcua_bridge.model import Role
from opcua_bridge.model.faults import current_faults
from opcua_bridge.protocols.euromap15 import mirror
from opcua_bridge.store.outbox import Message
from opcua_bridge.uplink.connection import Connection
from opcua_bridge.uplink.mqtt import Terms
from tests.access.support import PASSWORD, client_for
from tests.network.test_device_servers import equipment, is_good, polled
from tests.support.bridge import OPEN_SERVER, patient_client, running_bridge
from tests.support.device_server import DeviceServer
from tests.support.plant import eventually, running_core
from tests.support.ports import free_port


class NameService:
    """Answers for the names that end in `.test`, once `answering` is set."""

    def __init__(self):
        self.real, self.answering, self.asked = socket.getaddrinfo, threading.Event(), []
        self.addresses = ["127.0.0.1"]

    def __call__(self, host, port, *arguments, **keywords):
        if not str(host).endswith(".test"):
            return self.real(host, port, *arguments, **keywords)
        self.asked.append(host)
        self.answering.wait()
        return [
            each for at in self.addresses for each in self.real(at, port, *arguments, **keywords)
        ]


@pytest.fixture
def names(monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", service := NameService())
    yield service
    service.answering.set()


async def test_a_silent_name_service_holds_up_nothing_else(names, tmp_path, monkeypatch):
    monkeypatch.setattr(network, "LOOKUP_TIMEOUT", 0.2)
    kit = equipment("euromap17")
    async with DeviceServer(kit.handler).listening() as url:
        links = {f"l{n}": kit.config(f"tcp://host{n}.test:1", f"d{n}") for n in range(40)}
        amplifier = {"protocol": "euromap75", "url": "powerlink://amp.test"}
        links |= {"amp": amplifier | {"devices": {"amp": {"address": 1}}}, "l": kit.config(url)}
        async with running_core(tmp_path, yaml.safe_dump({"links": links})) as core:
            await eventually(lambda: len(current_faults(core.plant)) == 41)
            assert all("DNS" in cause for cause in current_faults(core.plant).values())
            async with asyncio.timeout(20):  # passwords are decrypted in these threads
                await asyncio.to_thread(lambda: None)
            await eventually(lambda: is_good(core.plant.devices["d"], kit))
            await asyncio.sleep(0.6)
            assert len(names.asked) == 41  # a link that tries again starts no second thread


async def test_a_password_login_works_while_every_look_up_hangs(names, tmp_path):
    Users(tmp_path / "state").add("scada", Role.operator, PASSWORD)
    kit = equipment("euromap17")
    config = {
        "server": OPEN_SERVER | {"reverse_connect": [f"mes{n}.test:1" for n in range(8)]},
        "uplink": {"url": "mqtt://broker.test", "publisher": "plant"},
        "links": {f"l{n}": kit.config(f"tcp://host{n}.test:1", f"d{n}") for n in range(40)},
    }
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(4))
    async with running_bridge(tmp_path, yaml.safe_dump(config)) as bridge:
        try:
            await eventually(lambda: len(set(names.asked)) == 49)
            async with await client_for(bridge.server.url, user="scada") as client:
                assert await client.get_namespace_array()
        finally:
            names.answering.set()


async def test_the_brokers_name_is_looked_up_in_a_thread_of_its_own(names, monkeypatch):
    monkeypatch.setattr(network, "LOOKUP_TIMEOUT", 0.2)
    config = UplinkConfig(url="mqtt://broker.test", publisher="plant")
    with pytest.raises(OSError, match="DNS"):
        await Connection.open(config, Terms(), Message("will", ""))


async def test_a_slow_look_up_counts_against_no_other_timeout(names, tmp_path, monkeypatch):
    monkeypatch.setattr(network, "CONNECT_TIMEOUT", 1.0)
    monkeypatch.setattr(mirror, "PROBE_SECONDS", 1.0)
    kit = equipment("euromap15", "plain")
    asyncio.get_running_loop().call_later(1.6, names.answering.set)
    async with DeviceServer(kit.handler).listening() as url:
        named = url.replace("127.0.0.1", "slow.test")
        async with polled(tmp_path, kit, named, framing="auto") as device:
            assert "Offline" not in device.alarms


async def test_dead_addresses_of_a_name_are_passed_over(names):
    names.answering.set()
    names.addresses = ["127.0.0.2", "127.0.0.3", "127.0.0.1"]
    async with await serve_tcp(lambda reader, writer: reader.read()) as host:
        port = int(host.url.rpartition(":")[2])
        with ExitStack() as stack:
            # With its queue full, this one answers nothing. The next one refuses.
            stack.enter_context(socket.create_server(("127.0.0.2", port), backlog=0))
            stack.enter_context(socket.create_connection(("127.0.0.2", port)))
            async with Link(f"tcp://several.test:{port}") as link:
                peer = link._connection.transport.get_extra_info("peername")
                assert peer == ("127.0.0.1", port)


async def test_the_causes_of_all_addresses_are_named(names):
    names.answering.set()
    names.addresses = ["127.0.0.1", "::1"]
    with pytest.raises(LinkDown, match=r"several\.test:\d+: Connection refused[\w; ]*$"):
        await Link(f"tcp://several.test:{free_port()}").open()


async def test_powerlink_passes_over_a_dead_address(names):
    names.answering.set()
    names.addresses = ["127.0.0.2", "127.0.0.1"]
    async with (
        e75.Simulator("powerlink://127.0.0.1:0") as simulator,
        e75.Master(simulator.url.replace("127.0.0.1", "amp.test")) as master,
    ):
        assert (await e75.Amplifier(master, 1).identify())["Manufacturer"]


def switch_ipv6_off(monkeypatch):
    """As `disable_ipv6` does, while /etc/hosts still has ::1 for localhost."""
    create_server, getaddrinfo = socket.create_server, socket.getaddrinfo

    def refusing(address, *, family):
        if family == socket.AF_INET6:
            raise OSError(errno.EADDRNOTAVAIL, "Cannot assign requested address")
        return create_server(address, family=family)

    def both(host, *arguments, **keywords):
        hosts = ["::1", "127.0.0.1"] if host == "localhost" else [host]
        return [each for at in hosts for each in getaddrinfo(at, *arguments, **keywords)]

    monkeypatch.setattr(socket, "create_server", refusing)
    monkeypatch.setattr(socket, "getaddrinfo", both)


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


@pytest.mark.parametrize(("host", "ipv6"), [("[::]", True), ("[::]", False), ("localhost", False)])
async def test_both_listeners_serve_the_address_families_that_exist(
    tmp_path, monkeypatch, host, ipv6
):
    if ipv6 and not has_ipv6():
        pytest.skip("this computer has no IPv6")
    if not ipv6:
        switch_ipv6_off(monkeypatch)
    config = {
        "server": OPEN_SERVER | {"listen": f"{host}:0"},
        "web": {"listen": f"{host}:0", "allow_plain_http": True},
    }
    async with AsyncExitStack() as stack:
        bridge = await stack.enter_async_context(running_bridge(tmp_path, yaml.safe_dump(config)))
        http = await stack.enter_async_context(aiohttp.ClientSession())
        for address in ["127.0.0.1", "[::1]"][: 1 + ipv6]:
            async with patient_client(f"opc.tcp://{address}:{bridge.server.port}") as client:
                assert await client.get_namespace_array()
            port = bridge.web_url.rpartition(":")[2]
            async with http.get(f"http://{address}:{port}/healthz") as response:
                assert response.status == 200


async def test_an_address_that_is_lacking_or_taken_is_still_an_error(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        switch_ipv6_off(monkeypatch)
        with pytest.raises(OSError, match="in use"):
            await network.listen("localhost", taken.getsockname()[1])
    with pytest.raises(OSError, match="Cannot assign"):
        await network.listen("::1", 0)


async def test_an_accepted_connection_sends_small_answers_at_once():
    (listening,) = await network.listen("127.0.0.1", 0)
    with listening, socket.create_connection(listening.getsockname()):
        accepted, _ = await asyncio.get_running_loop().sock_accept(listening)
        with accepted:
            assert accepted.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
