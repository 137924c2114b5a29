"""Each store in each state that it can be found in, at the start and while the bridge runs."""

import asyncio
import shutil
import sqlite3
import time
from contextlib import closing

import aiohttp
import pytest
from asyncua import ua

from euromap.e17.simulator import Simulator, TemperatureController
from euromap.link import serve_tcp
from opcua_bridge.access.gate import Gate
from opcua_bridge.config.history import HistoryConfig
from opcua_bridge.config.server import ServerConfig
from opcua_bridge.model import AuditEntry, DataType, Plant, PointSpec, record
from opcua_bridge.protocols.euromap15.station import BY_CONFIG
from opcua_bridge.store import files, watch
from opcua_bridge.store.database import StoreError
from opcua_bridge.store.history import open_history, recorder
from opcua_bridge.store.state import State
from tests.access.support import PASSWORD, add_users
from tests.server.rig import Trail
from tests.store import damage
from tests.support.bridge import connected, node, patient_client, running_bridge
from tests.support.plant import OPERATOR, eventually, running_core, write_config
from tests.support.process import COMMAND, finished, started

LINK = """
links:
  bus: {{protocol: euromap17, url: "{}", devices: {{tcu1: {{address: 10, writable: true}}}}}}
web: {{listen: "127.0.0.1:0", allow_plain_http: true}}
"""


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(watch, "WATCH_SECONDS", 0.05)
    monkeypatch.setattr(recorder, "RETRY_SECONDS", 0)


@pytest.fixture
async def line():
    controller = TemperatureController(10)
    async with await serve_tcp(Simulator([controller]).handle) as host:
        controller.url = host.url
        yield controller


async def stored(directory, *names):
    state = await State.open(directory)
    for name in names or ["a"]:
        await state.data_sets.put("tcu1", name, name.encode() * 3000, "test")
    await state.close()
    return directory / "bridge.db"


async def is_live(client):
    try:
        return await node(client, "tcu1.Parameters.PV").read_value()
    except ua.UaStatusCodeError:
        return False


async def write(client):
    try:
        await node(client, "tcu1.Parameters.SA").write_value(99.0)
    except ua.UaStatusCodeError as error:
        return ua.StatusCode(error.code).name
    return "Good"


async def shown(url):
    """What the health detail, the console and the metrics say of the store."""
    async with aiohttp.ClientSession(url.rstrip("/")) as http:
        health, plant, alarms = [
            await (await http.get(path)).json()
            for path in ("/healthz", "/api/plant", "/api/alarms")
        ]
        metrics = await (await http.get("/metrics")).text()
    alarm = any(each["key"] == "Store" and each["active"] for each in alarms["alarms"])
    faults = [each.get("faults", {}).get("store", "") for each in (health, plant)]
    return *faults, "opcua_bridge_store_ok 0" in metrics, alarm


@pytest.mark.parametrize("harm", [*damage.DAMAGE, damage.set_later_format])
async def test_an_unusable_main_file_is_left_alone_and_named_with_its_fix(tmp_path, harm):
    path = await stored(tmp_path)
    sound = path.read_bytes()
    harm(path)
    before, state = path.read_bytes(), await State.open(tmp_path)
    with pytest.raises(StoreError, match=r"bridge\.db: .*restore"):
        await state.data_sets.current("tcu1")
    assert path.read_bytes() == before
    path.write_bytes(sound)
    assert (await state.data_sets.get("tcu1", "a"))[1] == b"a" * 3000
    assert not state.database.fault
    await state.close()


async def test_a_damaged_main_file_stops_commands_but_no_live_value(tmp_path, line, caplog):
    damage.wipe_pages(path := await stored(tmp_path / "state"))
    async with (
        running_bridge(tmp_path, LINK.format(line.url)) as bridge,
        connected(bridge) as client,
    ):
        await eventually(lambda: is_live(client))
        health, console, metric, alarm = await shown(bridge.web_url)
        assert all("opcua-bridge restore" in each for each in (health, console, caplog.text))
        assert metric and alarm
        assert (await write(client), list(line.writes)) == ("BadResourceUnavailable", [])
        path.rename(path.with_name("bridge.old"))
        await eventually(lambda: not bridge.core.plant.services["store"].fault)
        assert await shown(bridge.web_url) == ("", "", False, False)
        assert await write(client) == "Good"
        await eventually(lambda: damage.execute(path, "SELECT 1 FROM catalog"))


async def test_a_copy_put_back_beside_a_leftover_log_is_used_without_that_log(tmp_path, caplog):
    backup = (await stored(tmp_path / "live", "a")).read_bytes()
    await stored(tmp_path / "live", *"bcdefgh")
    state = await State.open(tmp_path / "live")
    await state.data_sets.put("tcu1", "i", b"i", "test")
    shutil.copytree(tmp_path / "live", tmp_path / "killed")
    await state.close()
    (tmp_path / "killed/bridge.db").write_bytes(backup)
    state = await State.open(tmp_path / "killed")
    assert [each.name for each in await state.data_sets.current("tcu1")] == ["a"]
    assert await state.database.query("PRAGMA integrity_check") == [("ok",)]
    await state.close()
    assert "bridge.db-wal did not belong to bridge.db" in caplog.text
    assert len(files.damaged_files(tmp_path / "killed")) == 1


@pytest.mark.parametrize("loss", ["empty", "missing", "deleted", "new"])
async def test_a_main_file_that_has_lost_its_data_is_reported(tmp_path, loss, caplog):
    path = tmp_path / "bridge.db"
    if loss != "new":
        shutil.copy(await stored(tmp_path), tmp_path / "history.db")
    if loss == "empty":
        path.write_bytes(b"")
    elif loss == "missing":
        path.unlink()
    state = await State.open(tmp_path)
    if loss == "deleted":
        path.unlink()
    await state.data_sets.put("tcu1", "b", b"b", "test")
    await state.close()
    assert damage.execute(path, "SELECT name FROM data_sets") == [("b",)]
    for text in (state.database.warning, caplog.text):
        assert (f"{path} was {loss}" in text) if loss != "new" else not text


async def test_a_state_directory_that_has_vanished_is_reported(tmp_path, caplog):
    for first in (True, False):
        async with running_bridge(tmp_path) as bridge:
            for text in (caplog.text, bridge.core.plant.services["store"].warning):
                assert ("bridge.db was missing at the start" in text) != first
        shutil.rmtree(tmp_path / "state")


async def test_damage_to_the_main_file_is_noticed_while_nothing_uses_it(tmp_path):
    path, state = await stored(tmp_path), await State.open(tmp_path)
    await state.data_sets.current("tcu1")
    damage.wipe_pages(path)
    await state.database.probe()
    assert "restore it from a backup" in state.database.fault
    await state.close()


async def test_a_schedule_s_retries_do_not_flood_the_log(tmp_path, caplog):
    damage.overwrite(await stored(tmp_path / "state"))
    async with running_core(tmp_path) as core:
        for caller in (BY_CONFIG, BY_CONFIG, OPERATOR):
            await record(core.plant, AuditEntry.now(caller, "d", "call", "d.SetUp"))
    assert caplog.text.count("cannot audit") == 1


async def recorded(history, point, value):
    point.set(value)

    async def is_there():
        await history.flush()
        samples = [] if history.state.fault else await history.read(point.id, 0, time.time() + 1)
        return value in [each.value for each in samples]

    await eventually(is_there)


def spoil_rows(path):
    damage.execute(path, "UPDATE journal SET data = x'00'")


@pytest.mark.parametrize("harm", [*damage.DAMAGE, spoil_rows])
async def test_a_damaged_history_is_set_aside_and_only_two_are_kept(tmp_path, harm):
    plant, path = Plant(Trail()), tmp_path / "history.db"
    point = plant.add_device("d", "link", "test").add_point("PV", PointSpec(DataType.Double))
    for number in range(4):
        async with open_history(HistoryConfig(), tmp_path, plant) as history:
            await recorded(history, point, float(number))
            assert history.state.counters["set_aside"] == min(number, 1)
        harm(path)
    assert len(files.damaged_files(tmp_path)) == 2


@pytest.mark.parametrize("harm", [damage.wipe_pages, lambda path: path.unlink()])
async def test_history_goes_on_when_its_file_is_lost_while_it_records(tmp_path, harm):
    plant = Plant(Trail())
    point = plant.add_device("d", "link", "test").add_point("PV", PointSpec(DataType.Double))
    async with open_history(HistoryConfig(), tmp_path, plant) as history:
        await recorded(history, point, 1.0)
        damage.execute(tmp_path / "history.db", "PRAGMA wal_checkpoint(TRUNCATE)")
        harm(tmp_path / "history.db")
        await recorded(history, point, 2.0)
    assert damage.execute(tmp_path / "history.db", "SELECT 1 FROM points WHERE name = 'd.PV'")


async def test_a_history_from_a_later_release_is_left_alone(tmp_path):
    damage.set_later_format(path := tmp_path / "history.db")
    before, plant = path.read_bytes(), Plant(Trail())
    async with open_history(HistoryConfig(), tmp_path, plant):
        assert "later release" in plant.services["history"].fault
    assert path.read_bytes() == before


async def test_a_login_does_not_wait_for_a_locked_store_and_is_recorded_later(tmp_path):
    add_users(tmp_path)
    async with running_core(tmp_path) as core:
        gate = await Gate.open(ServerConfig(), tmp_path / "state", tmp_path / "own", core.plant)
        with closing(sqlite3.connect(core.state.database.path)) as lock:
            lock.execute("BEGIN IMMEDIATE")
            assert await gate.login("operator", PASSWORD, "test")
        assert [each.user for each in await core.state.audit.entries(action="login")] == [
            "operator"
        ]


@pytest.mark.timeout(240)
@pytest.mark.parametrize(
    ("fault", "used"), [("full", True), ("read-only", True), ("read-only", False)]
)
async def test_a_start_on_a_bad_disk_serves_live_values_and_heals(tmp_path, line, fault, used):
    text = LINK.format(line.url) + (
        "state: disk/state\ncertificates: disk/certificates\ncompanions: false\n"
        'server: {listen: "127.0.0.1:0", security: [none], anonymous: engineer}'
    )
    config = write_config(tmp_path, text)
    with damage.small_disk(tmp_path / "disk") as disk:
        if used:  # as after a kill: the data set is only in the log
            state = await State.open(tmp_path / "before")
            await state.data_sets.put("tcu1", "a", b"kept", "test")
            await asyncio.to_thread(shutil.copytree, tmp_path / "before", disk.outside / "state")
            (disk.outside / "state/bridge.db-shm").unlink()
            await state.close()
        disk.fill() if fault == "full" else disk.remount("ro")
        command = (*disk.enter, *COMMAND)
        async with (
            started("run", config, command=command) as bridge,
            patient_client(await bridge.server_url()) as client,
        ):
            url = (await bridge.says(r"console is at (\S+)"))[1]
            await eventually(lambda: is_live(client))
            health, console, metric, alarm = await shown(url)
            assert all(f"is {fault}" in each for each in (health, console, bridge.output))
            assert metric and alarm
            assert (await write(client), list(line.writes)) == ("BadResourceUnavailable", [])
            assert [each["name"] for each in await data_sets(url)] == ["a"] * used
            status, _, detail = await finished("health", config, command=command)
            assert (status, f"is {fault}" in detail) == (0, True)

            disk.make_room() if fault == "full" else disk.remount("rw")
            await bridge.says("the store works again")
            assert await write(client) == "Good"
            await bridge.says("history is recording again")
            await eventually((disk.outside / "certificates/own/certificate.pem").exists)

            disk.fill()
            await eventually(lambda: has_alarm(url))
            assert await is_live(client)
            assert await bridge.stop() == 0
        assert "Traceback" not in bridge.output


async def has_alarm(url):
    return (await shown(url))[-1]


async def data_sets(url):
    async with aiohttp.ClientSession(url.rstrip("/")) as http:
        return (await (await http.get("/api/data-sets?device=tcu1")).json())["stored"]
