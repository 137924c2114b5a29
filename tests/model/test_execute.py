import asyncio
import threading
from dataclasses import replace

import pytest

from opcua_bridge.model import (
    OPERATE,
    READ,
    Argument,
    CommandError,
    DataType,
    PointSpec,
    Quality,
    execute,
    write,
)
from opcua_bridge.protocols.base.datasets import Transfers
from opcua_bridge.protocols.base.scheduler import QUEUE_LIMIT, Scheduler
from tests.support.plant import ENGINEER, OBSERVER, OPERATOR, eventually, running_core

pytestmark = pytest.mark.usefixtures("virtual_clock")


class Rig:
    """A device whose line is a list."""

    def __init__(self, core):
        self.core = core
        self.device = core.plant.add_device("d", "link", "test", writable=True)
        self.device.go_online()
        self.scheduler = Scheduler()
        self.queue = self.scheduler._commands
        self.sent = []
        self.answering = asyncio.Event()
        self.answering.set()
        spec = PointSpec(DataType.Double, limits=(0, 300))
        self.point = self.device.add_point("SA", spec, write=self.run)
        self.point.set(20.0)

    async def run(self, request, *values):
        async with self.scheduler.command(self.device, request):
            self.sent.append(values)
            await self.answering.wait()

    def method(self, access, *types):
        inputs = tuple(Argument(f"In{n}", type_) for n, type_ in enumerate(types))
        return self.device.add_command("Go", self.run, access, inputs)

    async def audited(self):
        await eventually(lambda: not self.core.plant.running)
        return await self.core.state.audit.entries()


@pytest.fixture
async def rig(tmp_path):
    async with running_core(tmp_path) as core:
        yield Rig(core)


async def test_a_write_is_recorded_before_it_is_sent_and_finished_after(rig):
    rig.answering.clear()
    writing = asyncio.create_task(write(rig.point, 220, OPERATOR))
    await eventually(lambda: rig.sent)
    (entry,) = await rig.core.state.audit.entries()
    assert (entry.user, entry.target, entry.result) == ("test-operator", "d.SA", "")
    assert (entry.old, entry.new) == ("20.0", "220")
    assert not writing.done()
    rig.answering.set()
    assert (await writing).quality is Quality.Good
    assert [entry.result for entry in await rig.audited()] == ["Good"]


@pytest.mark.parametrize(
    ("value", "caller", "setting", "status"),
    [
        (1, OBSERVER, {}, "BadUserAccessDenied"),
        (1, OBSERVER, {"writable": False}, "BadUserAccessDenied"),
        (1, ENGINEER, {"writable": False}, "BadNotWritable"),
        (1, OPERATOR, {"online": False}, "BadNoCommunication"),
        (300.5, OPERATOR, {}, "BadOutOfRange"),
        (float("nan"), OPERATOR, {}, "BadOutOfRange"),
        (2**53 + 1, OPERATOR, {}, "BadOutOfRange"),
        (10**400, OPERATOR, {}, "BadOutOfRange"),
        ("220", OPERATOR, {}, "BadTypeMismatch"),
        (True, OPERATOR, {}, "BadTypeMismatch"),
        ([1.0], OPERATOR, {}, "BadTypeMismatch"),
        (None, OPERATOR, {}, "BadTypeMismatch"),
    ],
    ids=lambda value: str(value)[:12],
)
async def test_a_refused_write_is_audited_and_never_sent(rig, value, caller, setting, status):
    vars(rig.device).update(setting)
    outcome = await write(rig.point, value, caller)
    assert (outcome.quality.name, bool(outcome.message)) == (status, True)
    assert [entry.result for entry in await rig.audited()] == [status]
    assert rig.sent == []


async def test_inputs_convert_without_loss_or_are_refused_one_by_one(rig):
    method = rig.method(READ, DataType.UInt16, DataType.String)
    assert (await execute(method, (7.0, None), OBSERVER)).quality is Quality.Good
    outcome = await execute(method, (7.5, "a"), OBSERVER)
    assert outcome.quality is Quality.BadInvalidArgument
    assert outcome.input_results == (Quality.BadTypeMismatch, Quality.Good)
    assert (await execute(method, (65536, "a"), OBSERVER)).quality is Quality.BadOutOfRange
    assert (await execute(method, (1,), OBSERVER)).quality is Quality.BadArgumentsMissing
    assert (await execute(method, (1, "", 1), OBSERVER)).quality is Quality.BadTooManyArguments
    assert rig.sent == [(7, "")]


async def test_a_movement_needs_an_engineer_and_remote_start(rig):
    method = rig.method(replace(OPERATE, starts_movement=True))
    assert (await execute(method, (), ENGINEER)).quality is Quality.BadNotExecutable
    rig.device.remote_start = True
    assert (await execute(method, (), OPERATOR)).quality is Quality.BadUserAccessDenied
    assert rig.sent == []
    assert (await execute(method, (), ENGINEER)).quality is Quality.Good


async def test_nothing_is_sent_later_than_its_caller_waits(rig):
    rig.answering.clear()
    first = asyncio.create_task(write(rig.point, 1, OPERATOR, timeout=2))
    await eventually(lambda: rig.sent)
    gone = asyncio.create_task(write(rig.point, 2, OPERATOR))
    await eventually(lambda: len(rig.queue))
    gone.cancel()
    late = await write(rig.point, 3, OPERATOR, timeout=0.5)
    assert late.quality is Quality.BadResourceUnavailable
    assert (await first).quality is Quality.BadTimeout
    rig.answering.set()
    results = [entry.result for entry in await rig.audited()]
    assert results == ["BadResourceUnavailable", "BadResourceUnavailable", "Good"]
    assert rig.sent == [(1.0,)]


async def test_what_waits_for_a_device_that_goes_offline_is_never_sent(rig):
    rig.answering.clear()
    writes = [asyncio.create_task(write(rig.point, n, OPERATOR)) for n in (1, 2)]
    await eventually(lambda: len(rig.queue) and rig.sent)
    rig.device.go_offline("gone")
    rig.answering.set()
    assert (await writes[1]).quality is Quality.BadNoCommunication
    assert rig.sent == [(1.0,)]


async def test_a_full_queue_refuses_at_once(rig):
    rig.answering.clear()
    writes = [
        asyncio.create_task(write(rig.point, 1, OPERATOR, 60)) for _ in range(QUEUE_LIMIT + 1)
    ]
    await eventually(lambda: len(rig.queue) == QUEUE_LIMIT)
    outcome = await write(rig.point, 1, OPERATOR, 60)
    assert (outcome.quality, outcome.message) == (
        Quality.BadResourceUnavailable,
        "64 commands are waiting",
    )
    rig.answering.set()
    assert {outcome.quality for outcome in await asyncio.gather(*writes)} == {Quality.Good}


async def test_a_failure_shows_in_last_error_and_a_crash_is_contained(rig):
    async def refuse(request):
        raise CommandError(Quality.BadRequestNotAllowed, "NAK")

    async def crash(request):
        raise KeyError

    outcome = await execute(rig.device.add_command("A", refuse, READ), (), OBSERVER)
    assert outcome.quality is Quality.BadRequestNotAllowed
    assert rig.device.points["Diagnostics.LastError"].value == "A: NAK"
    outcome = await execute(rig.device.add_command("B", crash, READ), (), OBSERVER)
    assert outcome.quality is Quality.BadInternalError


@pytest.fixture
def disk(rig):
    """The store's thread is busy until this is set."""
    free = threading.Event()
    rig.core.state.database._thread.submit(free.wait, 10)
    yield free
    free.set()


async def test_a_write_that_waited_only_for_the_audit_says_that_nothing_was_sent(rig, disk):
    outcome = await write(rig.point, 1, OPERATOR, timeout=0.3)
    assert outcome.quality is Quality.BadResourceUnavailable
    disk.set()
    assert [entry.result for entry in await rig.audited()] == ["BadResourceUnavailable"]
    assert rig.sent == []


async def test_a_write_admitted_before_a_reload_is_not_sent_after_it(rig, disk):
    writing = asyncio.create_task(write(rig.point, 1, OPERATOR))
    await eventually(lambda: rig.core.plant.running)
    with rig.device.handover():
        rig.device.writable = False
    disk.set()
    assert (await writing).quality is Quality.BadResourceUnavailable
    assert rig.sent == []


async def test_a_cancelled_transfer_does_not_wait_for_the_line(rig):
    rig.answering.clear()
    holding = asyncio.create_task(write(rig.point, 1, OPERATOR, 60))
    await eventually(lambda: rig.sent)
    data_sets = Transfers(rig.device)
    data_sets.start(OPERATOR, "upload", "a", rig.run)
    await eventually(lambda: len(rig.queue))
    data_sets.cancel()
    await eventually(lambda: not data_sets.running, 5)
    rig.answering.set()
    await holding
    assert rig.sent == [(1.0,)]


async def test_a_transfer_between_two_tries_fails_when_a_reload_takes_its_queue(rig):
    async def work(transfer):
        await rig.run(transfer)

    data_sets = Transfers(rig.device)
    data_sets.start(OPERATOR, "upload", "a", work)
    with rig.device.handover():
        Transfers(rig.device)
    await eventually(lambda: rig.device.points["DataSets.State"].value == "Failed", 5)
    assert "reloaded" in rig.device.points["DataSets.Error"].value


async def test_the_bridges_own_refusal_shows_in_last_error_unless_it_is_for_the_role(rig):
    command = rig.device.add_command("A", None, OPERATE)
    rig.device.writable = False
    await execute(command, (), OBSERVER)
    assert rig.device.points["Diagnostics.LastError"].value == ""
    await execute(command, (), OPERATOR)
    assert "`writable: true`" in rig.device.points["Diagnostics.LastError"].value
