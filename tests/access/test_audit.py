import asyncio
import sqlite3
import threading

import pytest

from opcua_bridge.model import (
    OPERATE,
    READ,
    Access,
    AuditEntry,
    Quality,
    Role,
    execute,
    record,
)
from opcua_bridge.store import audit
from tests.support.plant import ENGINEER, OBSERVER, eventually, running_core

STOP = Access(Role.engineer, changes_device=True, stops_production=True)


@pytest.fixture
async def core(tmp_path):
    async with running_core(tmp_path) as core:
        core.plant.add_device("imm", "hall", "euromap15", writable=True).online = True
        yield core


def command(core, name, access, sent):
    async def run(request):
        sent.append(name)

    return core.plant.devices["imm"].add_command(name, run, access)


async def test_a_command_is_on_disk_before_it_is_sent(core):
    seen = []

    async def run(request):
        other = sqlite3.connect(core.state.database.path)
        seen.extend(other.execute("SELECT user, target, result FROM audit"))
        other.close()

    await execute(core.plant.devices["imm"].add_command("Load", run, OPERATE), (), ENGINEER)
    assert seen == [("test-engineer", "imm.Load", "")]
    await eventually(lambda: not core.plant.running)
    assert [entry.result for entry in await core.state.audit.entries()] == ["Good"]


async def test_what_cannot_be_recorded_is_refused_except_a_production_stop(core):
    sent = []
    load, stop = command(core, "Load", OPERATE, sent), command(core, "Stop", STOP, sent)
    await core.state.database.query("PRAGMA query_only = ON")
    refused = await execute(load, (), ENGINEER)
    assert refused.quality is Quality.BadResourceUnavailable
    assert "the audit cannot record" in refused.message
    assert (await execute(stop, (), ENGINEER)).quality is Quality.Good
    await core.state.database.query("PRAGMA query_only = OFF")
    assert (await execute(load, (), ENGINEER)).quality is Quality.Good
    assert sent == ["Stop", "Load"]


async def test_no_flood_of_refusals_reads_or_logins_displaces_a_change(core, monkeypatch):
    monkeypatch.setattr(audit, "KEPT", dict.fromkeys(audit.Shelf, 4))
    monkeypatch.setattr(audit, "PRUNE_EVERY", 2)
    load, look = command(core, "Load", OPERATE, []), command(core, "Look", READ, [])
    await execute(load, (), ENGINEER)
    for _ in range(20):
        await execute(load, (), OBSERVER)
        await execute(look, (), ENGINEER)
        await record(core.plant, AuditEntry(0, "mes", "", "web", "", "login", "", result="Good"))
    entries = await core.state.audit.entries()
    assert len(entries) == 1 + 3 * (4 + 2)
    assert (entries[-1].id, entries[-1].target, entries[-1].result) == (1, "imm.Load", "Good")
    for _ in range(20):
        await execute(load, (), ENGINEER)
    assert len(await core.state.audit.entries()) <= 4 * (4 + 2)


async def test_a_production_stop_does_not_wait_for_an_audit_that_hangs(core):
    sent = []
    other = sqlite3.connect(core.state.database.path)
    other.execute("BEGIN IMMEDIATE")
    try:
        outcome = await execute(command(core, "Stop", STOP, sent), (), ENGINEER, timeout=3)
    finally:
        other.close()
    assert (outcome.quality, sent) == (Quality.Good, ["Stop"])
    await eventually(lambda: not core.plant.running)
    assert [entry.result for entry in await core.state.audit.entries()] == ["Good"]


async def test_a_refusal_is_kept_though_its_caller_goes_while_the_disk_is_busy(core):
    free = threading.Event()
    busy = asyncio.create_task(core.state.database.run(lambda connection: free.wait(30)))
    refusal = asyncio.create_task(execute(command(core, "Load", OPERATE, []), (), OBSERVER))
    await asyncio.sleep(0.01)
    refusal.cancel()
    await asyncio.wait([refusal])
    free.set()
    await busy
    assert [entry.result for entry in await core.state.audit.entries()] == ["BadUserAccessDenied"]
