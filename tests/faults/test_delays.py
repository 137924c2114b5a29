"""A bridge process whose audit, CPU or network is held up sends nothing late or out of order."""

import asyncio
import signal
import sqlite3
from contextlib import AsyncExitStack, closing
from types import SimpleNamespace

import aiohttp
import pytest
import pytest_asyncio
import yaml
from asyncua import ua

from euromap.e15 import SimulatedMachine, Simulator
from euromap.link import serve_tcp
from tests.server.rig import Peer, codes, nid
from tests.support.bridge import OPEN_SERVER, patient_client
from tests.support.plant import eventually, write_config
from tests.support.process import started

pytestmark = pytest.mark.asyncio(loop_scope="module")
STOP, START_UP = 0, 2


class Network:
    """Passes a client's bytes on, unless it is holding them back."""

    def __init__(self, port):
        self.port = port
        self.flowing = asyncio.Event()
        self.flowing.set()

    async def handle(self, reader, writer):
        async def copy(source, target):
            with closing(target):
                while data := await source.read(65536):
                    await self.flowing.wait()
                    target.write(data)

        answers, requests = await asyncio.open_connection("127.0.0.1", self.port)
        await asyncio.gather(copy(reader, requests), copy(answers, writer))


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def running(tmp_path_factory):
    directory, machine = tmp_path_factory.mktemp("delays"), SimulatedMachine()
    async with AsyncExitStack() as stack:
        enter = stack.enter_async_context
        host = await enter(await serve_tcp(Simulator([machine], "length16").handle))
        device = {"address": 1, "writable": True, "remote_start": True, "variables": ["S031"]}
        link = {"protocol": "euromap15", "url": host.url, "framing": "length16"}
        config = {
            "server": OPEN_SERVER,
            "companions": False,
            "web": {"listen": "127.0.0.1:0"},
            "links": {"hall": link | {"devices": {"imm": device}}},
        }
        bridge = await enter(started("run", write_config(directory, yaml.safe_dump(config))))
        network = Network(int((await bridge.server_url()).rpartition(":")[2]))
        relay = await enter(await serve_tcp(network.handle))
        peer = Peer(await enter(patient_client(f"opc.{relay.url}")))
        other = Peer(await enter(patient_client(await bridge.server_url())))
        yield SimpleNamespace(
            machine=machine,
            bridge=bridge,
            network=network,
            peer=peer,
            other=other,
            store=directory / "state" / "bridge.db",
        )


@pytest_asyncio.fixture(loop_scope="module")
async def rig(running):
    async def good():
        return (await running.peer.read("imm.Variables.S031")).StatusCode.is_good()

    await eventually(good)
    running.machine.taken.clear()
    return running


def control(peer, command, **options):
    return peer.call("imm", "imm.ControlProduction", command, **options)


def taken(machine):
    return [(each.number, each.values.get("command")) for each in machine.taken]


async def pause(rig, seconds):
    rig.bridge.process.send_signal(signal.SIGSTOP)
    try:
        await asyncio.sleep(seconds)
    finally:
        rig.bridge.process.send_signal(signal.SIGCONT)


async def test_a_start_is_not_sent_after_the_stop_that_followed_it_while_the_audit_is_locked(rig):
    with closing(sqlite3.connect(rig.store)) as lock:
        lock.execute("BEGIN IMMEDIATE")
        start = control(rig.peer, START_UP)
        await asyncio.sleep(0.5)
        assert codes((await control(rig.peer, STOP)).Results) == ["Good"]
    assert codes((await start).Results) == ["BadInvalidState"]
    assert taken(rig.machine) == [(7, STOP)]


def call_together(peer, calls):
    asked = [
        ua.CallMethodRequest(nid("imm"), nid(f"imm.{name}"), list(map(ua.Variant, inputs)))
        for name, *inputs in calls
    ]
    return peer.send("Call", MethodsToCall=asked)


async def test_a_start_behind_other_calls_of_its_request_is_not_sent_after_a_stop(rig):
    calls = [("LoadTarget", 1, 100), ("ControlProduction", START_UP)]
    with closing(sqlite3.connect(rig.store)) as lock:
        lock.execute("BEGIN IMMEDIATE")
        both = call_together(rig.peer, calls)
        await rig.peer.read("imm.Diagnostics.Online")
        await control(rig.other, STOP)
    assert codes((await both).Results) == ["Good", "BadInvalidState"]
    assert taken(rig.machine) == [(7, STOP), (4, None)]


async def test_a_stop_behind_other_calls_of_its_request_does_not_wait_for_the_audit(rig):
    calls = [("LoadTarget", 1, 100), ("ControlProduction", START_UP), ("ControlProduction", STOP)]
    with closing(sqlite3.connect(rig.store)) as lock:
        lock.execute("BEGIN IMMEDIATE")
        sent = call_together(rig.peer, calls)
        await eventually(lambda: rig.machine.taken)
    assert codes((await sent).Results) == ["Good", "BadInvalidState", "Good"]
    assert taken(rig.machine) == [(7, STOP), (4, None)]


async def test_what_arrives_during_a_pause_is_neither_sent_late_nor_read_as_good(rig):
    pausing = asyncio.create_task(pause(rig, 4))
    await asyncio.sleep(0.2)
    read = rig.peer.read("imm.Variables.S031")
    write = rig.peer.write(("imm.Variables.S031", 12.5), timeout=2)
    start = control(rig.other, START_UP, timeout=2)
    assert not (await read).StatusCode.is_good()
    await pausing
    assert codes((await write).Results + (await start).Results) == ["BadResourceUnavailable"] * 2
    assert taken(rig.machine) == []


async def test_a_command_that_the_network_held_back_is_not_sent_late(rig):
    rig.network.flowing.clear()
    late = rig.peer.write(("imm.Variables.S031", 12.5), timeout=1.5)
    patient = rig.peer.call("imm", "imm.LoadTarget", 1, 100, timeout=20)
    await asyncio.sleep(2)
    rig.network.flowing.set()
    assert codes((await late).Results) == ["BadResourceUnavailable"]
    assert codes((await patient).Results) == ["Good"]
    assert taken(rig.machine) == [(4, None)]


async def test_a_console_command_that_arrives_during_a_long_pause_is_not_sent(rig):
    url = (await rig.bridge.says(r"(http://[\d.:]+)"))[1]
    pausing = asyncio.create_task(pause(rig, 10.5))
    await asyncio.sleep(0.2)
    form = {"command": "imm.ControlProduction", "inputs": [str(START_UP)]}
    async with aiohttp.ClientSession(headers={"X-Requested-With": "test"}) as browser:
        outcome = await (await browser.post(f"{url}/api/call", json=form)).json()
    await pausing
    assert outcome["quality"] == "BadResourceUnavailable"
    assert taken(rig.machine) == []
