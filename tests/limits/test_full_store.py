"""Limits that take months to reach, on a bridge whose store was filled before its start."""

import asyncio
import hashlib
import sqlite3
from contextlib import closing

import pytest
import pytest_asyncio

from opcua_bridge.store import schema
from opcua_bridge.store.audit import Shelf
from opcua_bridge.store.database import connect
from tests.access.support import PASSWORD
from tests.limits.bridge import call, capped_bridge, method, outputs, verdict
from tests.limits.caps import GOOD, SECONDS, Limit, each_of
from tests.limits.plant import WITNESS, line_and_hall
from tests.limits.test_server import greet
from tests.support.bridge import OPEN_SERVER
from tests.support.plant import eventually
from tests.web.support import sign_in

pytestmark = pytest.mark.asyncio(loop_scope="session")

AUDIT = {Shelf.changes: 500_000, Shelf.refusals: 50_000, Shelf.reads: 20_000, Shelf.logins: 50_000}
COUNTING = "WITH RECURSIVE up(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM up WHERE n < :count)"


def fill(path):
    """Each shelf of the audit is one past its edge; the others are one before theirs."""
    with closing(connect(path, schema.MIGRATIONS)) as store, store:
        for shelf, kept in AUDIT.items():
            store.execute(
                f"{COUNTING} INSERT INTO audit"
                " SELECT NULL, n, '', '', '', 'old', '', '', '', '', '', '', :shelf FROM up",
                {"count": kept + 1, "shelf": shelf},
            )
        store.execute(
            f"{COUNTING} INSERT INTO change_log"
            " SELECT 'imm1', n, n, 0, 1, n, 'S031', '', '', '', '', '', '', '', NULL FROM up",
            {"count": 19_999},
        )
        store.execute(
            f"{COUNTING} INSERT INTO data_sets"
            " SELECT 'imm1', 'old ' || n, 1, n, '', :digest, '{}', 1, x'' FROM up",
            {"count": 999, "digest": hashlib.sha256().hexdigest()},
        )


@pytest_asyncio.fixture(scope="module", loop_scope="session")
async def shared_bridge(tmp_path_factory):
    directory = tmp_path_factory.mktemp("full")
    await asyncio.to_thread(fill, directory / "state" / schema.FILE_NAME)
    # With the default of 50 sessions, one of 100 connections can always give way.
    server = OPEN_SERVER | {"limits": {"sessions": 101}}
    async with (
        line_and_hall(directory, ["imm1"], []) as plant,
        capped_bridge(directory, links=plant.links, server=server) as bridge,
    ):
        bridge.plant = plant
        await bridge.shows(WITNESS, "imm1.ChangeLog.Logging")
        yield bridge


async def test_each_shelf_of_the_audit_loses_only_what_is_past_its_count(bridge):
    peer = await bridge.connect()
    await outputs(peer, "imm1.DataSets.Put", "a change", b"d")
    await outputs(peer, "imm1.DataSets.List")
    assert await verdict(peer.write((WITNESS, 1.0))) == "BadNotWritable"
    assert (await sign_in(bridge.browser(), "observer", PASSWORD)).status == 200

    def oldest_left():
        with closing(sqlite3.connect(bridge.directory / "state" / schema.FILE_NAME)) as store:
            oldest = "SELECT time FROM audit WHERE shelf = ? ORDER BY id LIMIT 1"
            return [store.execute(oldest, (shelf,)).fetchone()[0] for shelf in AUDIT]

    await eventually(lambda: 1 not in oldest_left())
    assert oldest_left() == [2] * 4


async def change_log(bridge, count):
    peer = await bridge.connect()
    bridge.plant.imm1.set("S031", count - 19_990)

    async def numbers(after):
        return (await outputs(peer, "imm1.ChangeLog.Read", after, 1))[0]

    await eventually(lambda: numbers(count - 1), SECONDS)
    (first,) = await numbers(0)
    return GOOD if first == 1 else f"begins at {first}"


async def deleted_data_sets(bridge, count):
    peer, name = await bridge.connect(), f"new {count}"
    await outputs(peer, "imm1.DataSets.Put", name, b"d")
    await outputs(peer, "imm1.DataSets.Delete", name)
    await outputs(peer, "imm1.DataSets.Versions", "old 2")
    return await verdict(call(peer, method("imm1.DataSets.Versions", "old 1")))


LIMITS = [
    Limit("change log", 20_000, change_log, "begins at 2$"),
    Limit("deleted data sets", 1000, deleted_data_sets, "BadNotFound"),
]


@each_of(LIMITS)
async def test_the_edge_is_kept_and_one_more_displaces_the_oldest(bridge, limit, record_property):
    await limit.check(bridge, record_property)


async def test_100_connections_with_sessions_leave_no_room_for_another(bridge):
    peers = [await bridge.connect() for _ in range(100)]
    await asyncio.gather(*(peer.read(WITNESS) for peer in peers))  # a silent one would give way
    assert await greet(bridge, b"") == "BadTcpServerTooBusy"
    assert await verdict(peers[0].read(WITNESS)) == GOOD
