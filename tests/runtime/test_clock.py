"""A box whose clock is wrong when it starts, and is stepped later."""

import asyncio
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

import aiohttp
import pytest
from asyncua import ua

from euromap.e15 import SimulatedMachine, Simulator
from euromap.link import serve_tcp
from opcua_bridge.model import Quality, execute
from opcua_bridge.runtime.accept_clock import accept_clock
from tests.access.support import holder, trust
from tests.protocols.euromap15.support import config
from tests.support.bridge import connected, node, running_bridge
from tests.support.plant import ENGINEER, eventually

DAY = 86400
YEAR = 365 * DAY
IN_1970, IN_2019 = 60 - time.time(), 1_550_000_000 - time.time()


@pytest.fixture
def step_to(monkeypatch):
    """Sets the offset of `time.time`."""
    real = time.time
    return lambda offset: monkeypatch.setattr(time, "time", lambda: real() + offset)


async def run_once(directory):
    async with running_bridge(directory):
        pass


@pytest.mark.parametrize("offset", [IN_1970, IN_2019, -3600], ids=["1970", "2019", "an hour"])
async def test_no_machine_is_set_until_the_clock_is_stepped(tmp_path, step_to, offset):
    await run_once(tmp_path)
    step_to(offset)
    machine = SimulatedMachine()
    machine.clock_offset = wrong = timedelta(days=3)
    async with await serve_tcp(Simulator([machine]).handle) as host:
        keys = {"address": 1, "poll": 0.05, "writable": True, "set_clock_every": DAY}
        text = config(host.url, {"imm": keys | {"time_zone": "UTC"}})
        async with running_bridge(tmp_path, text) as bridge:
            plant = bridge.core.plant
            await eventually(lambda: machine.asked.count(0) > 10)
            assert machine.clock_offset == wrong and plant.bridge.alarms["Clock"].active
            # A client's own time is not the bridge's.
            set_clock = plant.devices["imm"].commands["SetClock"]
            given = datetime.now(UTC) + wrong
            assert (await execute(set_clock, [given], ENGINEER)).quality is Quality.Good
            for step in 0, 2 * DAY:
                step_to(step)
                await eventually(lambda s=step: abs(machine.clock_offset.total_seconds() - s) < 60)
            assert not plant.bridge.alarms["Clock"].active


async def test_a_suspect_clock_shows_everywhere_and_can_be_accepted(tmp_path, step_to, caplog):
    step_to(10 * YEAR)
    await run_once(tmp_path)
    step_to(0)
    async with (
        running_bridge(tmp_path, "web: {listen: '127.0.0.1:0'}") as bridge,
        connected(bridge) as client,
        aiohttp.ClientSession(bridge.web_url) as http,
    ):
        assert "the bridge's clock is suspect" in caplog.text
        assert "clock" in (await (await http.get("/api/plant")).json())["faults"]
        assert "last known time" in await (await http.get("/healthz")).text()
        assert "opcua_bridge_clock_ok 0.0" in await (await http.get("/metrics")).text()
        (alarm,) = (await (await http.get("/api/alarms")).json())["alarms"]
        condition, active = (
            node(client, f"Plant.Alarms.Clock{end}") for end in ("", ".ActiveState.Id")
        )
        assert await active.read_value()
        await condition.call_method(
            "0:Acknowledge", bytes.fromhex(alarm["event"]), ua.LocalizedText("ok")
        )
        assert bridge.core.plant.clock.suspect
        assert (await accept_clock(bridge.core.plant, ENGINEER)).status == 0
        assert not await active.read_value()
    async with running_bridge(tmp_path) as bridge:
        assert not bridge.core.plant.clock.suspect
        step_to(IN_2019)
        assert (await accept_clock(bridge.core.plant, ENGINEER)).status == 2


@pytest.mark.parametrize(
    ("offsets", "suspect"),
    [([-30], False), ([-DAY], True), ([10 * YEAR, 0], False), ([10 * YEAR, IN_2019, 0], False)],
)
async def test_a_step_back_is_suspect_unless_it_undoes_a_jump(tmp_path, step_to, offsets, suspect):
    async with running_bridge(tmp_path) as bridge:
        clock = bridge.core.plant.clock
        for offset in offsets:
            step_to(offset)
            clock.check()
        assert clock.suspect == bool(clock.state.fault) == suspect
        assert clock.state.counters["steps"] == len(offsets)


async def test_a_store_without_a_recorded_time_has_that_of_its_history(tmp_path, step_to):
    await run_once(tmp_path)
    with closing(sqlite3.connect(tmp_path / "state" / "bridge.db")) as file, file:
        file.execute("DELETE FROM clock")
    step_to(-DAY)
    async with running_bridge(tmp_path) as bridge:
        assert bridge.core.plant.clock.suspect


@pytest.mark.parametrize("has_run", [True, False])
async def test_in_1970_certificates_are_judged_by_the_last_known_time(tmp_path, step_to, has_run):
    valid, expired = holder("valid"), holder("expired", days=(-9000, -8000))
    for each in valid, expired:
        trust(tmp_path, each)
    if has_run:
        await run_once(tmp_path)
    step_to(IN_1970)
    async with running_bridge(tmp_path) as bridge:
        assert await bridge.gate.admit_client(valid.certificate, "test") == ""
        assert "expired" in await bridge.gate.admit_client(expired.certificate, "test")


async def test_an_own_certificate_that_is_not_yet_valid_is_a_fault(tmp_path, caplog):
    early, own = holder("own", days=(30, 900)), tmp_path / "certificates" / "own"
    own.mkdir(parents=True)
    (own / "certificate.pem").write_bytes(early.pem)
    (own / "key.pem").write_bytes(early.key_pem)
    async with running_bridge(tmp_path) as bridge:
        await eventually(lambda: "certificate is not yet valid" in caplog.text)
        assert "not yet valid" in bridge.core.plant.services["certificate"].fault


async def test_no_history_goes_for_its_age_while_the_clock_is_suspect(tmp_path, step_to):
    async def record(bridge):
        for _ in range(10):
            await asyncio.sleep(0.02)
            await bridge.history.flush()
        return await bridge.history._run(lambda _, archive: 1 in archive.segments)

    step_to(IN_2019)
    async with running_bridge(tmp_path, f"history: {{days: {0.05 / DAY:.10f}}}") as bridge:
        assert await record(bridge)
        step_to(0)
        assert not await record(bridge)
