"""SIGKILL at random moments. `make kills` runs 100; KILLS sets the number."""

import asyncio
import hashlib
import itertools
import os
import sqlite3
from contextlib import closing, suppress
from random import Random

import pytest
import yaml
from asyncua import ua

from euromap.e15 import SimulatedMachine, Simulator
from euromap.link import serve_tcp
from opcua_bridge.config.cells import ShotsConfig
from opcua_bridge.store.changelog import ChangeLogStore
from opcua_bridge.store.shots import Selection, ShotFile
from opcua_bridge.store.state import State
from tests.support.bridge import OPEN_SERVER, node, patient_client
from tests.support.plant import eventually, write_config
from tests.support.process import started

KILLS = int(os.environ.get("KILLS", 5))


class Work:
    """Keeps the store busy, and remembers all that the bridge called finished."""

    def __init__(self, machine):
        self.machine = machine
        self.random = Random(1)
        self.numbers = itertools.count()
        self.finished = {}
        self.changes = []
        self.shots = set()

    async def call(self, client, path, *inputs):
        parent = node(client, f"imm.{path}".rpartition(".")[0])
        return await parent.call_method(node(client, f"imm.{path}"), *inputs)

    async def put(self, client):
        name, data = f"put{next(self.numbers)}", self.random.randbytes(200_000)
        await self.call(client, "DataSets.Put", name, data)
        self.finished[name] = hashlib.sha256(data).hexdigest()
        await asyncio.sleep(0.25)

    async def upload(self, client):
        name = f"up{next(self.numbers)}"
        await self.call(client, "DataSets.StartUpload", name)

        async def over():
            state = await node(client, "imm.DataSets.State").read_value()
            return state != "Running" and state

        if await eventually(over) == "Done":
            self.finished[name] = None
        await asyncio.sleep(0.25)

    async def load_target(self, client):
        await self.call(client, "LoadTarget", 1, 1 + next(self.numbers))
        await asyncio.sleep(0.05)

    async def operate(self, client):
        self.changes.append(f"OP{next(self.numbers)}")
        self.machine.set("C314", self.changes[-1])
        await asyncio.sleep(0.05)

    async def shoot(self, client):
        self.machine.cycle()
        await asyncio.sleep(0.1)
        shown = [node(client, f"cell.LastShot.{name}") for name in ("Number", "Cycle")]
        number, cycle = await client.read_values(shown)
        if number:
            self.shots.add((number, cycle))

    def taken_targets(self):
        return [taken.values for taken in self.machine.taken if taken.number == 4]

    def forgotten_changes(self):
        return set(self.changes) - {entry["new"] for entry in self.machine.change_log}

    def has_done_everything(self):
        return all((self.finished, self.taken_targets(), self.forgotten_changes(), self.shots))

    async def repeat(self, step, client):
        with suppress(Exception):  # the kill
            while True:
                with suppress(ua.uaerrors.BadInvalidState, ua.uaerrors.BadNoCommunication):
                    await step(client)


async def check(directory, work):
    for file in directory.glob("*.db"):
        with closing(sqlite3.connect(file)) as connection:
            assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    state = await State.open(directory)
    stored = {version.name: version.sha256 for version in await state.data_sets.current("imm")}
    assert work.finished.keys() <= stored.keys()
    assert all(digest in (None, stored[name]) for name, digest in work.finished.items())
    for name in list(work.finished)[-20:]:
        assert (await state.data_sets.get("imm", name))[1]

    audited = {entry.new for entry in await state.audit.entries(limit=10**6)}
    targets = work.taken_targets()
    assert {f"1, {target['parts_per_lot']}" for target in targets} <= audited

    entries = await ChangeLogStore(state.database).read("imm", 0, 10**6)
    logged = [change.new for _, change in entries if change.parameter == "C314"]
    forgotten = work.forgotten_changes()
    assert forgotten <= set(logged)
    assert len(logged) == len(set(logged))
    await state.close()

    shots = ShotFile(ShotsConfig(), directory)
    records = await shots.page(Selection("cell"), 10**6, backward=False)
    await shots.close()
    assert [record.number for record in records] == list(range(1, len(records) + 1))
    assert work.shots <= {(record.number, record.cycle) for record in records}
    return len(work.finished), len(targets), len(forgotten), len(work.shots)


@pytest.mark.timeout(60 + 30 * KILLS)
async def test_no_kill_loses_a_finished_data_set_an_audit_record_a_change_or_a_shot(tmp_path):
    machine = SimulatedMachine()
    work, random = Work(machine), Random(2)
    async with await serve_tcp(Simulator([machine]).handle) as host:
        device = {"address": 1, "writable": True, "assumed_layouts": True, "change_log": True}
        link = {"protocol": "euromap15", "url": host.url, "framing": "length16"}
        links = {"hall": link | {"devices": {"imm": device | {"poll": 0.05}}}}
        config = write_config(
            tmp_path,
            yaml.safe_dump(
                {"server": OPEN_SERVER, "links": links, "cells": {"cell": {"machine": "imm"}}}
            ),
        )
        for kill in range(KILLS):
            async with started("run", config) as bridge:
                if kill % 5 == 0:  # while it starts; the first time, while it makes its files
                    await eventually((tmp_path / "state" / "bridge.db").exists)
                    await asyncio.sleep(random.uniform(0, 1.5 if kill else 0.02))
                    bridge.process.kill()
                else:
                    await kill_at_work(bridge, work, random.uniform(0.1, 1.5))
            counts = await check(tmp_path / "state", work)
    print(f"{KILLS} kills: %d data sets, %d commands, %d changes and %d shots were there" % counts)
    assert all(counts)


async def kill_at_work(bridge, work, seconds):
    client = patient_client(await bridge.server_url())
    await client.connect()
    await eventually(node(client, "imm.Diagnostics.Online").read_value)
    await eventually(lambda: work.machine.logging)
    steps = (work.put, work.upload, work.load_target, work.operate, work.shoot)
    tasks = [asyncio.create_task(work.repeat(step, client)) for step in steps]
    await eventually(work.has_done_everything)  # which a busy computer may not, in `seconds`
    await asyncio.sleep(seconds)
    bridge.process.kill()
    await bridge.process.wait()
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)
    with suppress(Exception):
        await client.disconnect()
