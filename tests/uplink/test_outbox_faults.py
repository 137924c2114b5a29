import asyncio
import shutil

import pytest

from opcua_bridge.store import files, outbox
from opcua_bridge.store.outbox import Message, Outbox
from opcua_bridge.uplink import service
from tests.store import damage
from tests.support.plant import eventually
from tests.uplink.support import VALUES, numbers, uplink


def numbered(writers):
    return [Message("topic", str(writers.take_number("writer")))]


async def drained(box):
    batch, payloads = None, []
    while batch := await box.advance(batch and batch.id):
        payloads += [int(message.payload) for message in batch.messages]
    return payloads


@pytest.mark.parametrize("harm", damage.DAMAGE)
async def test_a_damaged_outbox_is_set_aside_and_the_numbers_go_on(broker, tmp_path, harm):
    for number in range(2):
        async with uplink(tmp_path, broker.url) as (state, point):
            point.set(float(number))
            await eventually(lambda number=number: number in numbers(broker))
            assert (state.fault, state.counters["set_aside"]) == ("", number)
        harm(tmp_path / "outbox.db")
    assert len(files.damaged_files(tmp_path)) == 1
    assert [each["SequenceNumber"] for each in broker.frames(VALUES)] == [0, 1, 2, 3]


async def test_what_a_file_held_that_is_damaged_in_use_is_counted(tmp_path):
    box = Outbox(tmp_path, 1)
    for _ in range(3):
        await box.put(numbered)
    damage.execute(tmp_path / "outbox.db", "PRAGMA wal_checkpoint(TRUNCATE)")
    damage.wipe_pages(tmp_path / "outbox.db")
    await box.put(numbered)
    assert (await drained(box), box.dropped, box.times_set_aside, box.fault) == ([3], 3, 1, "")
    await box.close()


async def test_messages_pass_through_memory_while_the_file_is_unusable(broker, tmp_path):
    (tmp_path / "outbox.db").mkdir()
    async with uplink(tmp_path, broker.url) as (state, point):
        point.set(1.0)
        await eventually(lambda: numbers(broker) == [1] and "is a directory" in state.fault)
        (tmp_path / "outbox.db").rmdir()
        await eventually(lambda: not state.fault)
    assert state.counters["dropped"] == 0


async def test_an_unwritable_file_delivers_its_rows_once_and_memory_is_bounded(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(outbox, "MEMORY_BYTES", 2)
    box = Outbox(tmp_path, 1)
    for number in range(7):
        await box._database.query(f"PRAGMA query_only={number >= 2}")
        await box.put(numbered)
    assert (await drained(box), box.queued, box.dropped) == ([0, 1, 5, 6], 0, 3)
    await box._database.query("PRAGMA query_only=OFF")
    await box.put(numbered)
    assert (await drained(box), box.fault) == ([7], "")
    await box.close()


async def test_a_broker_that_is_up_costs_the_file_no_write(broker, tmp_path, monkeypatch):
    monkeypatch.setattr(service, "UNSTORED_SECONDS", 60)
    async with uplink(tmp_path / "live", broker.url) as (state, point):
        await eventually(lambda: state.counters["published"] and not state.gauges["queued"])
        before = (tmp_path / "live/outbox.db-wal").read_bytes()
        for number in range(10):
            point.set(float(number))
            await eventually(lambda number=number: number in numbers(broker))
        assert (tmp_path / "live/outbox.db-wal").read_bytes() == before
        await asyncio.to_thread(shutil.copytree, tmp_path / "live", tmp_path / "killed")
    async with uplink(tmp_path / "killed", broker.url) as (_, point):
        point.set(10.0)
        await eventually(lambda: 10 in numbers(broker))
    sequence = [each["SequenceNumber"] for each in broker.frames(VALUES)]
    assert sequence == list(range(len(sequence)))
