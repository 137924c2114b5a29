"""What every protocol must do. See `subject.py` for how one joins."""

import asyncio
import itertools
from collections import Counter
from contextlib import AsyncExitStack
from importlib import import_module

import pytest
import yaml

from opcua_bridge.model import Quality, execute, write
from opcua_bridge.protocols import PACKAGES
from opcua_bridge.protocols.base.jobs import now
from opcua_bridge.protocols.base.scheduler import Scheduler
from opcua_bridge.runtime.config import load_config
from tests.support.clock import virtual_time
from tests.support.plant import ENGINEER, eventually, running_core, write_config


@pytest.fixture(params=[*PACKAGES, "toy"])
async def subject(request, tmp_path, toy_protocol):
    module = import_module(f"tests.protocols.{request.param}.subject")
    async with AsyncExitStack() as stack:
        if module.IN_PROCESS:
            stack.enter_context(virtual_time())
        subject = await stack.enter_async_context(module.subject(tmp_path))
        config = yaml.safe_dump({"links": {"l": subject.link}})
        subject.core = await stack.enter_async_context(running_core(tmp_path, config))
        subject.device = subject.core.plant.devices["d"]
        await good(subject)
        yield subject


async def good(subject, seconds=30):
    def shown(path):
        return path in subject.device.points and subject.device.points[path].quality is Quality.Good

    await eventually(lambda: subject.device.online and shown(subject.polled), seconds)
    await eventually(lambda: subject.setting in subject.device.points)


def set_to(subject, value, timeout=30):
    return write(subject.device.points[subject.setting], value, ENGINEER, timeout)


async def test_a_device_goes_offline_and_returns(subject):
    await subject.network.unplug()
    await eventually(lambda: not subject.device.online)
    assert subject.device.points[subject.polled].quality is not Quality.Good
    assert subject.device.alarms["Offline"].active
    assert (await set_to(subject, 10)).quality is Quality.BadNoCommunication
    await subject.network.plug()
    await good(subject)
    assert not subject.device.alarms["Offline"].active
    assert (await set_to(subject, 11)).quality is Quality.Good
    assert await subject.taken() == [11]


async def test_a_wedged_link_recovers(subject):
    await subject.network.wedge()
    await eventually(lambda: not subject.device.online)
    await good(subject)


async def test_nothing_is_sent_after_the_deadline(subject):
    values = range(10, 70)
    outcomes = await asyncio.gather(*(set_to(subject, value, timeout=0.2) for value in values))
    await good(subject)
    assert (await set_to(subject, 99)).quality is Quality.Good
    results = dict(zip(values, (outcome.quality for outcome in outcomes), strict=True))
    *taken, last = await subject.taken()
    assert last == 99 and taken == sorted(set(taken))
    assert Quality.BadResourceUnavailable in results.values()
    assert {value for value in values if results[value] is Quality.Good} <= set(taken)
    # Only the one that was on the wire at its deadline may have arrived without a Good.
    assert [results[v] for v in taken if results[v] is not Quality.Good] in (
        [],
        [Quality.BadTimeout],
    )


async def test_a_stop_overtakes_and_an_overtaken_start_is_never_sent(subject):
    control = subject.device.commands.get("ControlProduction")
    assert bool(control) == bool(subject.controls)
    if control:
        writes = [asyncio.create_task(set_to(subject, value)) for value in range(10, 30)]
        start = asyncio.create_task(execute(control, [2], ENGINEER))
        await eventually(subject.taken)
        assert (await execute(control, [0], ENGINEER)).quality is Quality.Good
        assert len(await subject.taken()) < len(writes)
        await asyncio.gather(*writes)
        assert (await start).quality is Quality.BadInvalidState
        assert subject.controls() == [0]


async def test_a_reload_keeps_the_points(subject, tmp_path):
    before = {path: subject.device.points[path] for path in (subject.polled, subject.setting)}
    subject.link["devices"]["d"]["description"] = "Edited"
    config = load_config(write_config(tmp_path, yaml.safe_dump({"links": {"l": subject.link}})))
    assert await subject.core.links.apply(config.links) == ["l"]
    assert before[subject.polled].quality is not Quality.Good
    await good(subject)
    assert all(subject.device.points[path] is point for path, point in before.items())
    assert "Offline" not in subject.device.alarms
    assert (await set_to(subject, 12)).quality is Quality.Good


async def test_commands_go_first_but_leave_the_polls_a_third_of_the_link(subject, monkeypatch):
    used, release = Counter(), Scheduler.release

    def measured(scheduler, turn, *arguments):
        if scheduler.holder is turn:
            used["commands" if scheduler._serves_commands else "polls"] += (
                now() - scheduler._granted_at
            )
        release(scheduler, turn, *arguments)

    async def keep_writing():
        for value in itertools.cycle(range(10, 100)):
            if used.total() > 5:
                return
            assert (await set_to(subject, value)).quality is Quality.Good
            assert subject.device.points[subject.polled].quality is Quality.Good

    monkeypatch.setattr(Scheduler, "release", measured)
    await asyncio.gather(*(keep_writing() for _ in range(16)))
    share = used["polls"] / used.total()
    assert 1 / 3 <= share < 2 / 3 if subject.polls_take_turns else share < 1 / 3
