"""A state directory that vanishes and comes back, and a log beside another copy of its database."""

import asyncio
import gc
import shutil
import sqlite3
from contextlib import closing

import pytest

from opcua_bridge.backup.create import back_up
from opcua_bridge.backup.places import Places
from opcua_bridge.cli.administering import open_audit
from opcua_bridge.model import AuditEntry, Plant
from opcua_bridge.runtime import health
from opcua_bridge.runtime.claim import Claim
from opcua_bridge.runtime.core import background
from opcua_bridge.runtime.lock import InUseError, locked
from opcua_bridge.store import database, files, watch
from opcua_bridge.store.state import State
from tests.store import damage
from tests.store.test_faults import shown, stored
from tests.support.bridge import running_bridge
from tests.support.plant import OPERATOR, eventually

ENTRY = AuditEntry.now(OPERATOR, "d", "call", "d.SetUp")


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(watch, "WATCH_SECONDS", 0.05)


async def names(state):
    return [each.name for each in await state.data_sets.current("tcu1")]


async def test_a_vanished_state_directory_is_a_fault_until_a_new_one_has_worked_for_a_while(
    tmp_path, monkeypatch
):
    async with running_bridge(tmp_path, 'web: {listen: "127.0.0.1:0"}') as bridge:
        store = bridge.core.plant.services["store"]
        await bridge.core.state.held.save("imm", {"job": "7"})
        (tmp_path / "state").rename(tmp_path / "gone")
        await eventually(lambda: store.fault)
        detail, console, metric, alarm = await shown(bridge.web_url)
        assert all("bridge.db has vanished" in each for each in (detail, console))
        assert metric and alarm
        monkeypatch.setattr(watch, "VANISHED_SECONDS", 0)
        await eventually(lambda: not store.fault)
        assert "was deleted" in store.warning
        path = tmp_path / "state/bridge.db"
        await eventually(lambda: damage.execute(path, "SELECT 1 FROM held_values"))

        (tmp_path / "certificates").rename(tmp_path / "away")
        await eventually(lambda: "certificate.pem has vanished" in bridge.gate.state.fault)
        (tmp_path / "away").rename(tmp_path / "certificates")
        await eventually(lambda: not bridge.gate.state.fault)


async def test_a_lost_mount_is_a_fault_until_it_is_back_with_all_its_data(tmp_path, monkeypatch):
    monkeypatch.setattr(watch, "VANISHED_SECONDS", 0)
    state = await State.open(tmp_path / "state")
    store = watch.StoreWatch(state, Plant(state.audit))
    await state.data_sets.put("tcu1", "a", b"a", "test")
    await store.check()
    (tmp_path / "state").rename(tmp_path / "disk")
    (tmp_path / "state").mkdir()
    mount_point, identity = files.identity(tmp_path / "state"), files.identity
    monkeypatch.setattr(
        files, "identity", lambda path: (-1, 1) if identity(path) == mount_point else identity(path)
    )
    await store.check()
    assert "has vanished" in store.service.fault
    assert await names(state) == []
    (tmp_path / "state").rename(tmp_path / "hidden")
    (tmp_path / "disk").rename(tmp_path / "state")
    await store.check()
    assert (store.service.fault, await names(state)) == ("", ["a"])
    await state.close()


async def test_a_directory_that_is_mounted_late_keeps_what_its_log_holds(tmp_path):
    before = await State.open(tmp_path / "before")
    await before.data_sets.put("tcu1", "a", b"a", "test")
    shutil.copytree(tmp_path / "before", tmp_path / "disk")
    await before.close()
    state = await State.open(tmp_path / "state")
    (tmp_path / "state").rename(tmp_path / "hidden")
    (tmp_path / "disk").rename(tmp_path / "state")
    assert await names(state) == ["a"]
    await state.close()


@pytest.mark.parametrize("target", ["disk", "state"])
async def test_a_broken_link_as_the_state_directory_is_named(tmp_path, target):
    (tmp_path / "state").symlink_to(target)
    state = await State.open(tmp_path / "state")
    assert f"state is a link to {target}, which is missing" in state.database.fault
    assert not health.socket_names_of(tmp_path / "state")
    await state.close()


async def test_no_warning_remains_once_a_link_leads_to_the_file_again(tmp_path):
    await stored(tmp_path / "disk")
    (tmp_path / "state").symlink_to("disk")
    state = await State.open(tmp_path / "state")
    (tmp_path / "disk").rename(tmp_path / "away")
    await state.database.probe()
    assert state.database.fault and state.database.warning
    (tmp_path / "away").rename(tmp_path / "disk")
    assert (await names(state), state.database.fault, state.database.warning) == (["a"], "", "")
    await state.close()


async def test_a_log_that_is_deleted_while_in_use_costs_no_data(tmp_path):
    state = await State.open(tmp_path / "state")
    await state.data_sets.put("tcu1", "a", b"a", "test")
    for suffix in ("wal", "shm"):
        (tmp_path / f"state/bridge.db-{suffix}").unlink()
    await state.data_sets.put("tcu1", "b", b"b", "test")
    copy = shutil.copytree(tmp_path / "state", tmp_path / "killed")
    await state.close()
    assert damage.execute(copy / "bridge.db", "SELECT name FROM data_sets") == [("a",), ("b",)]


async def test_the_lock_and_the_health_socket_follow_a_new_state_directory(tmp_path):
    state = tmp_path / "state"

    def answer(_, writer):
        writer.close()

    with closing(Claim(state)) as claim:
        await claim.listen(answer)
        async with background(claim.follow(answer)):
            old = health.socket_name(state)
            state.rename(tmp_path / "gone")
            await eventually(lambda: health.socket_names_of(state))
            await eventually(lambda: old not in health.socket_names())
            with pytest.raises(InUseError), locked(state):
                pass
        claim.stop_listening()


async def killed(directory, *, new_log=False):
    """A copy of the directory, taken after a change that leaves the pages' layout as it was."""
    state = await State.open(directory)
    await state.held.save("imm", {"job": "1"})
    if new_log:
        await state.database.query("PRAGMA wal_checkpoint(TRUNCATE)")
    await state.held.save("imm", {"job": "2"})
    copy = shutil.copytree(directory, files.unused_name(directory, ".killed"))
    await state.close()
    return copy


@pytest.mark.parametrize("new_log", [False, True])
async def test_the_log_of_another_copy_is_noticed_though_the_mixture_is_sound(tmp_path, new_log):
    backup = (await stored(tmp_path / "live")).read_bytes()
    directory = await killed(tmp_path / "live", new_log=new_log)
    (directory / "bridge.db").write_bytes(backup)
    with closing(files.open_for_reading(directory / "bridge.db")) as mixture:
        files.check_integrity(mixture)
    with pytest.raises(OSError, match="belongs to another copy"):
        async with open_audit(directory):
            pass
    with pytest.raises(OSError, match="belongs to another copy"):
        back_up(Places(directory, directory, tmp_path / "none"), tmp_path / "backup", print)
    state = await State.open(directory)
    assert "bridge.db-wal did not belong to bridge.db" in state.database.warning
    assert (state.held.of("imm"), await names(state)) == ({}, ["a"])
    await state.close()


async def test_a_database_s_own_log_is_used_after_each_kill_and_beside_a_reader(tmp_path):
    directory = await killed(tmp_path / "live")
    with closing(sqlite3.connect(directory / "bridge.db")) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM audit").fetchall()  # this holds each checkpoint up
        await killed(directory)
        directory = await killed(directory)
    for _ in range(2):
        state = await State.open(directory)
        assert (state.database.warning, state.held.of("imm")) == ("", {"job": "2"})
        await state.close()
        directory = await killed(await killed(directory))


async def test_a_command_that_finds_the_store_emptied_says_so(tmp_path, capsys):
    (await stored(tmp_path)).write_bytes(b"")
    async with open_audit(tmp_path):
        assert "bridge.db was empty" in capsys.readouterr().err


async def test_an_audit_that_fails_for_a_caller_who_has_gone_logs_no_traceback(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(database, "LOCK_SECONDS", 0.05)
    state = await State.open(tmp_path)
    with closing(sqlite3.connect(state.database.path)) as lock:
        lock.execute("BEGIN IMMEDIATE")
        before = asyncio.all_tasks()
        caller = asyncio.create_task(state.audit.add(ENTRY))
        await asyncio.sleep(0)
        caller.cancel()
        await asyncio.wait(asyncio.all_tasks() - before)
    del caller
    await state.close()
    gc.collect()
    assert "locked" in state.database.fault
    assert "never retrieved" not in caplog.text
