import sqlite3
from contextlib import closing

import pytest

from opcua_bridge.model import CommandError, DataType, PointSpec, Quality
from opcua_bridge.store import datasets, disk
from opcua_bridge.store.database import StoreError, connect
from tests.support.plant import running_core


@pytest.fixture
async def store(tmp_path):
    async with running_core(tmp_path) as core:
        yield core.state.data_sets


async def test_what_was_discovered_exists_after_a_restart_without_a_value(tmp_path):
    spec = PointSpec(DataType.Int32, "text", "°C", (0, 9), states=((1, "one"),), assumed=True)
    for first in (True, False):
        async with running_core(tmp_path) as core:
            device = core.plant.add_device("d", "link", "test")
            core.state.catalog.restore(device)
            if first:
                device.add_point("Found", spec, discovered=True).set(1)
                device.add_point("Configured", spec)
                device.remember(device_type=101)
    point = device.points["Found"]
    assert (point.spec, point.quality) == (spec, Quality.BadWaitingForInitialData)
    assert device.facts == {"device_type": 101}
    assert "Configured" not in device.points


async def test_a_data_set_keeps_its_versions_even_when_deleted(store):
    for data in (b"one", b"one", b"two"):
        await store.put("d", "a'; --", data, "test", checksum="7")
    assert [entry.version for entry in await store.versions("d", "a'; --")] == [2, 1]
    await store.delete("d", "a'; --")
    assert await store.current("d") == []
    with pytest.raises(CommandError, match="no data set"):
        await store.get("d", "a'; --")
    version, data = await store.get("d", "a'; --", 2)
    assert (data, version.notes) == (b"two", {"checksum": "7"})


async def test_only_the_newest_versions_are_kept(store):
    for number in range(datasets.VERSIONS_KEPT + 1):
        await store.put("d", "a", bytes([number]), "test")
    assert [entry.version for entry in await store.versions("d", "a")] == list(range(21, 1, -1))


async def test_each_limit_of_data_sets_refuses_just_past_its_edge(store, monkeypatch):
    monkeypatch.setattr(datasets, "NAMES_KEPT", 2)
    await store.put("d", "n" * datasets.NAME_LIMIT, bytes(datasets.SIZE_LIMIT), "test")
    await store.put("d", "b", b"", "test")
    for name, size, cause in [
        ("n" * (datasets.NAME_LIMIT + 1), 0, "1 to 64 printable"),
        ("a\n", 0, "1 to 64 printable"),
        ("b", datasets.SIZE_LIMIT + 1, "at most 2097152 bytes"),
        ("c", 0, "at most 2 data sets"),
    ]:
        with pytest.raises(CommandError, match=cause):
            await store.put("d", name, bytes(size), "test")


async def test_data_sets_leave_the_last_of_the_disk_to_the_audit(store, monkeypatch):
    monkeypatch.setattr(disk, "measure", lambda _: disk.Space(free=600, total=10_000))
    await store.put("d", "a", bytes(100), "test")
    with pytest.raises(CommandError, match="nearly full"):
        await store.put("d", "a", bytes(101), "test")
    assert (await store.get("d", "a"))[1] == bytes(100)


async def test_a_damaged_data_set_is_never_handed_out(store, tmp_path):
    await store.put("d", "a", b"right", "test")
    with closing(sqlite3.connect(tmp_path / "state" / "bridge.db")) as connection, connection:
        connection.execute("UPDATE data_sets SET data = ?", (b"wrong",))
    with pytest.raises(StoreError, match="checksum"):
        await store.get("d", "a")


def test_a_failed_migration_leaves_the_format_before_it(tmp_path):
    first = "CREATE TABLE a (x); INSERT INTO a VALUES (1)"
    with pytest.raises(StoreError):
        connect(tmp_path / "x.db", [first, "DELETE FROM a; NONSENSE"])
    with closing(connect(tmp_path / "x.db", [first, "ALTER TABLE a ADD y DEFAULT 2"])) as opened:
        assert opened.execute("SELECT * FROM a").fetchall() == [(1, 2)]


async def test_deleted_data_sets_are_bounded_too(store, monkeypatch):
    monkeypatch.setattr(datasets, "DELETED_KEPT", 2)
    for device, name in [("other", "a"), *(("d", name) for name in ("kept", "a", "b", "c"))]:
        await store.put(device, name, b"data", "test")
    for name in "bca":
        await store.delete("d", name)
    assert [entry.name for entry in await store.current("d", deleted=True)] == ["a", "c", "kept"]
    await store.put("d", "e", b"data", "test")
    await store.delete("d", "e")
    assert await store.versions("d", "a") == []
    assert (await store.get("other", "a"))[1] == b"data"


async def test_a_damaged_catalog_entry_is_discovered_anew(tmp_path, caplog):
    async with running_core(tmp_path) as core:
        await core.state.database.query("INSERT INTO catalog VALUES ('d', 'test', '{}', '{\"A')")
    async with running_core(tmp_path) as core:
        core.state.catalog.restore(core.plant.add_device("d", "link", "test"))
    assert "what was stored of d is damaged" in caplog.text
