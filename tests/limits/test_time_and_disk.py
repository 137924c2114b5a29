"""Limits in seconds and in megabytes, on a bridge whose clock skips and whose files are small."""

import asyncio
import base64
import mmap
import random
import re
import socket
import sys
import time

import pytest
import pytest_asyncio

from tests.access.support import PASSWORD
from tests.limits import skipping
from tests.limits.bridge import CAUSE, capped_bridge, http_status, method, outputs, verdict
from tests.limits.caps import GOOD, SECONDS, Limit, each_of
from tests.limits.plant import WITNESS, line_and_hall
from tests.server.models.companions.support import Mes
from tests.server.models.companions.test_datasets import FILE_SYSTEM, for_write
from tests.server.rig import Ids, target
from tests.support.plant import eventually
from tests.web.support import fetch, sign_in

pytestmark = pytest.mark.asyncio(loop_scope="session")

EARLY, LATE = 5, 2
"""Seconds before and after a limit, for the real clock runs too."""
SLOW_ANSWER = 20
"""Seconds, of the 30 that a EUROMAP 15 machine has."""


@pytest_asyncio.fixture(scope="module", loop_scope="session")
async def shared_bridge(tmp_path_factory):
    directory = tmp_path_factory.mktemp("skipping")
    (directory / "ahead").write_bytes(bytes(8))
    command = (sys.executable, "-P", skipping.__file__, str(directory / "ahead"))
    with (directory / "ahead").open("r+b") as file, socket.socket() as no_broker:
        no_broker.bind(("127.0.0.1", 0))
        url = f"mqtt://127.0.0.1:{no_broker.getsockname()[1]}"
        uplink = {"url": url, "publisher": "edge", "audit": True, "interval": 0.05}
        small = {"history": {"megabytes": 1}, "uplink": uplink | {"megabytes": 1}}
        async with (
            line_and_hall(directory, ["imm1"], []) as plant,
            capped_bridge(directory, command, links=plant.links, **small) as bridge,
        ):
            bridge.ahead = memoryview(mmap.mmap(file.fileno(), 8)).cast("d")
            bridge.plant = plant
            await bridge.shows(WITNESS)
            yield bridge


async def settle(bridge):
    """The bridge has then read what was sent to it, and run the timers that are due."""
    probe = await bridge.web_socket()
    for _ in range(3):
        await http_status(probe)
    probe[1].close()


async def skip(bridge, seconds):
    await settle(bridge)
    bridge.ahead[0] += seconds
    await settle(bridge)


async def closed_or(response):
    try:
        return await verdict(response())
    except ConnectionError:
        return "closed"


async def no_login(bridge, seconds):
    stranger = await bridge.rig.channel()
    await skip(bridge, seconds)
    return await closed_or(lambda: stranger.send("FindServers"))


async def idle_session(bridge, seconds):
    peer = await bridge.connect()
    await skip(bridge, seconds)
    return await closed_or(lambda: peer.send("Read", NodesToRead=[target(Ids.Server_ServiceLevel)]))


async def idle_file(bridge, seconds):
    file = await for_write(Mes(None, (await bridge.connect()).client, "imm1"), FILE_SYSTEM)
    await skip(bridge, seconds)
    return await verdict(file.call("Write", b"late"))


async def idle_connection(bridge, seconds):
    connection = await bridge.web_socket()
    assert await http_status(connection) == GOOD
    await skip(bridge, seconds)
    return await http_status(connection)


def slow_request(first, rest):
    async def attempt(bridge, seconds):
        reader, writer = await bridge.web_socket()
        writer.write(first)
        await skip(bridge, seconds)
        writer.write(rest)
        try:
            line = await reader.readline()
        except ConnectionError:
            line = b""
        return GOOD if b" 200 " in line else line.decode() or "closed"

    return attempt


def console_session(longest_pause):
    async def attempt(bridge, seconds):
        browser = bridge.browser()
        await sign_in(browser, "observer", PASSWORD)
        end = now(bridge) + seconds
        while (left := end - now(bridge)) > 0:
            await skip(bridge, min(left, longest_pause))
            user = (await fetch(browser, "/api/session"))[1]["user"]
        return GOOD if user else "signed out"

    return attempt


def timed(name, seconds, attempt, refusal):
    return Limit(name, seconds - EARLY, attempt, refusal, EARLY + LATE)


CALL = b'{"command": "imm1.DataSets.List"}'
HEAD = (
    b"POST /api/call HTTP/1.1\r\nHost: localhost\r\nX-Requested-With: test\r\n"
    b"Content-Length: %d\r\n\r\n" % len(CALL)
)

LIMITS = [
    timed("connection without a login", 30, no_login, "closed"),
    timed("idle session", 600, idle_session, "BadSessionIdInvalid"),
    timed("idle file", 60, idle_file, "BadNodeIdUnknown"),
    timed("idle console connection", 20, idle_connection, "closed"),
    timed("slow headers", 20, slow_request(HEAD[:30], HEAD[30:] + CALL), "closed"),
    timed("slow body", 30, slow_request(HEAD + CALL[:5], CALL[5:]), " 408 "),
    timed("idle console session", 1800, console_session(3600), "signed out"),
    timed("console session", 12 * 3600, console_session(1700), "signed out"),
]


@each_of(LIMITS)
async def test_it_lasts_until_its_time_and_no_longer(bridge, limit, record_property):
    await limit.check(bridge, record_property)


def now(bridge):
    return time.monotonic() + bridge.ahead[0]


async def answer_slowly(bridge, peer, until):
    """The machine takes most of its time-out over each telegram. Returns the transfer's state."""
    while True:
        async with bridge.plant.hall.busy():
            await skip(bridge, max(0, min(until - now(bridge), SLOW_ANSWER)))
            state = await peer.value("imm1.DataSets.State")
            if now(bridge) >= until:
                return state


async def test_a_command_waits_10_minutes_though_its_caller_would_wait_an_hour(bridge):
    await bridge.shows("imm1.Status.Operator")
    peer, read = await bridge.connect(), method("imm1.ReadVariables", ["S031"])
    async with bridge.plant.hall.busy():
        before = now(bridge)
        *others, last = (
            peer.send("Call", MethodsToCall=[read], timeout=3600, diagnostics=CAUSE)
            for _ in range(60)
        )
        await peer.read(WITNESS)  # The bridge has them then.
        after = now(bridge)
    await answer_slowly(bridge, peer, before + 600 - EARLY)
    assert not last.done()
    await answer_slowly(bridge, peer, after + 600 + LATE)
    assert re.match("BadResourceUnavailable: .*nothing was sent", await verdict(last))
    await asyncio.gather(*others)


async def test_a_transfer_ends_after_30_minutes(bridge):
    await bridge.shows("imm1.Status.Operator")
    peer = await bridge.connect()
    await outputs(peer, "imm1.DataSets.Put", "LONG", bytes(359_964))
    before = now(bridge)
    await outputs(peer, "imm1.DataSets.StartDownload", "LONG")
    after = now(bridge)
    assert await answer_slowly(bridge, peer, before + 1800 - EARLY) == "Running"
    await answer_slowly(bridge, peer, after + 1800 + LATE)

    async def ended():
        return await peer.value("imm1.DataSets.State") != "Running"

    await eventually(ended)
    assert "at most 30 minutes" in await peer.value("imm1.DataSets.Error")


async def test_four_logins_wait_behind_a_failure_and_a_fifth_is_refused(bridge):
    for _ in range(5):  # The wait is then at its longest.
        await skip(bridge, 3)
        assert (await sign_in(bridge.browser(), "operator", "wrong")).status == 401
    tries = [asyncio.create_task(sign_in(bridge.browser(), "operator", PASSWORD)) for _ in range(5)]
    await asyncio.wait(tries, return_when=asyncio.FIRST_COMPLETED)
    await skip(bridge, 3)
    assert sorted(each.status for each in await asyncio.gather(*tries)) == [200] * 4 + [401]


async def test_history_and_the_outbox_keep_their_size_and_the_audit_keeps_all(bridge):
    peer, browser, noise = await bridge.connect(), bridge.browser(), random.Random(9)

    async def metric(name):
        async with browser.get("/metrics") as response:
            return float(re.search(rf"^opcua_bridge_{name} (\S+)", await response.text(), re.M)[1])

    async def write_noise(count):
        """Each refusal is an audit event, which packs to no less than 750 bytes."""
        texts = [base64.b64encode(noise.randbytes(751)).decode()[:1001] for _ in range(count)]
        before = await metric("history_events_total")
        await peer.write(*(("imm1.Job.JobNumber", text) for text in texts))

        async def recorded():
            return await metric("history_events_total") >= before + count

        await eventually(recorded, SECONDS)

    await write_noise(500)
    assert await metric("uplink_dropped_total") == 0
    first = (await fetch(browser, "/api/audit"))[1]["rows"][0]
    assert len(first["new"]) == 1000
    for _ in range(2):
        await write_noise(500)
    assert await eventually(lambda: metric("uplink_dropped_total"))
    assert 500_000 < await metric("uplink_bytes") <= 1_000_000

    async def history_fits():
        return await metric("history_bytes") <= 1_000_000

    await eventually(history_fits)
    assert await metric("history_ok")
    assert (await fetch(browser, f"/api/audit?before={first['id'] + 1}"))[1]["rows"][0] == first
