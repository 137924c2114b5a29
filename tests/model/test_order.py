"""A device's commands reach its link in the order of their arrival, and a stop overtakes."""

import asyncio
from dataclasses import replace

import pytest

from opcua_bridge.model import ENGINEER, Plant, Quality, execute
from tests.support import plant as callers

pytestmark = pytest.mark.usefixtures("virtual_clock")

OTHER = replace(callers.ENGINEER, origin="another connection")


class SlowAudit:
    """Each record is on disk when the test says so."""

    def __init__(self):
        self.waiting = []
        self.slow = True

    async def add(self, entry):
        if self.slow:
            self.waiting.append(asyncio.Event())
            await self.waiting[-1].wait()
        return 1

    async def finish(self, entry_id, result, message):
        pass


class Machine:
    def __init__(self):
        self.audit = SlowAudit()
        self.device = Plant(self.audit).add_device("m", "l", "p", writable=True, remote_start=True)
        self.device.go_online()
        self.sent = []
        self.prepared = asyncio.Event()

    def ask(self, name, caller=callers.ENGINEER, place=None):
        async def run(request):
            if name == "prepare":
                await self.prepared.wait()
            self.sent.append(name)

        access = replace(ENGINEER, starts_movement=name == "start", stops_production=name == "stop")
        command = self.device.add_command(name, run, access)
        return asyncio.create_task(execute(command, (), caller, 20, place))


async def settle():
    for _ in range(20):
        await asyncio.sleep(0)


@pytest.fixture
def machine():
    return Machine()


async def test_a_start_that_waits_for_its_record_is_not_sent_after_a_stop(machine):
    start, stop = machine.ask("start"), machine.ask("stop", OTHER)
    assert (await stop).quality is Quality.Good
    for record in machine.audit.waiting:
        record.set()
    assert (await start).quality is Quality.BadInvalidState
    assert (await start).message == "a stop came later; this was not sent"
    assert machine.sent == ["stop"]


async def test_a_start_after_a_stop_follows_it_even_if_its_record_is_ready_first(machine):
    asked = [machine.ask("stop"), machine.ask("start", OTHER)]
    await settle()
    machine.audit.waiting[1].set()
    assert [outcome.quality for outcome in await asyncio.gather(*asked)] == [Quality.Good] * 2
    assert machine.sent == ["stop", "start"]
    machine.audit.waiting[0].set()


async def test_a_command_that_prepares_slowly_is_not_passed_by_a_later_one(machine):
    machine.audit.slow = False
    asked = [machine.ask("prepare"), machine.ask("start", OTHER)]
    await settle()
    assert machine.sent == []
    machine.prepared.set()
    await asyncio.gather(*asked)
    assert machine.sent == ["prepare", "start"]


async def test_a_start_that_an_output_held_back_is_not_sent_after_a_stop(machine):
    machine.audit.slow = False
    place = machine.device.order.take_place(callers.ENGINEER.origin)
    await machine.ask("stop")
    assert (await machine.ask("start", place=place)).quality is Quality.BadInvalidState
    assert (await machine.ask("start")).quality is Quality.Good
    assert machine.sent == ["stop", "start"]


async def test_a_start_that_was_held_up_on_its_way_may_be_older_than_anothers_stop(machine):
    machine.audit.slow = False
    await machine.ask("stop", OTHER)
    sent = asyncio.get_running_loop().time() - 3
    place = machine.device.order.take_place(callers.ENGINEER.origin, sent)
    assert (await machine.ask("start", place=place)).quality is Quality.BadInvalidState


async def test_a_held_back_request_delays_its_own_connection_only(machine):
    machine.audit.slow = False
    place = machine.device.order.take_place(callers.ENGINEER.origin)
    own = machine.ask("own")
    await machine.ask("other", OTHER)
    await machine.ask("first", place=place)
    await own
    assert machine.sent == ["other", "first", "own"]
    assert not machine.device.order.origins


async def test_a_command_for_a_device_that_was_replaced_meanwhile_is_not_sent(machine):
    machine.device.check_serial_number("1")
    asked = machine.ask("load")
    await settle()
    machine.device.check_serial_number("2")
    machine.audit.slow = False
    machine.audit.waiting[0].set()
    assert (await asked).message == "another device answers as m; this was not sent"
    assert machine.sent == []
    alarm = machine.device.alarms["Replaced"]
    await execute(alarm.acknowledge, ("",), OTHER)
    assert not machine.device.alarms
