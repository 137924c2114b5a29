import asyncio

import pytest

from opcua_bridge.model import CommandError, Plant, Quality, Request
from opcua_bridge.protocols.base.jobs import AT_ONCE, PeriodicJob, Sleeper, now
from opcua_bridge.protocols.base.scheduler import Scheduler
from tests.support.plant import ENGINEER

pytestmark = pytest.mark.usefixtures("virtual_clock")


class Line:
    """Each turn notes its name when it gets the link, and holds it for 0.1 s."""

    def __init__(self):
        plant, self.on_hold, self.order = Plant(None), [], []
        self.scheduler = Scheduler(lambda: self.on_hold)
        self.a, self.b = (plant.add_device(name, "l", "test") for name in "ab")
        self.a.go_online()
        self.b.go_online()

    async def use(self, name, seconds=0.1):
        self.order.append(name)
        await asyncio.sleep(seconds)

    async def poll(self, name, device=None, times=1):
        for _ in range(times):
            async with self.scheduler.poll(device):
                await self.use(name)

    async def command(self, name, device=None, seconds=0.1, timeout=600, **options):
        async with self.scheduler.command(device or self.a, Request(ENGINEER, timeout), **options):
            await self.use(name, seconds)


@pytest.fixture
def line():
    return Line()


async def test_a_stop_goes_first_then_commands_then_polls_each_in_their_order(line):
    await asyncio.gather(
        line.poll("running"),
        *(line.poll("p1"), line.command("c1"), line.poll("p2"), line.command("c2")),
        line.command("stop", is_stop=True),
    )
    assert line.order == ["running", "stop", "c1", "c2", "p1", "p2"]


@pytest.mark.parametrize("seconds", [0.02, 0.1, 2.0])
async def test_the_polls_keep_their_share_however_long_the_commands_are(line, seconds):
    polling = asyncio.create_task(line.poll("p", times=10**6))
    await asyncio.gather(*(line.command("c", seconds=seconds) for _ in range(60)))
    polling.cancel()
    polls = 0.1 * line.order.count("p")
    assert 0.3 <= polls / (polls + 60 * seconds) <= 0.45


async def test_after_a_long_transfer_a_command_waits_2_s_at_most(line):
    polling = asyncio.create_task(line.poll("p", times=10**6))
    await asyncio.gather(line.command("transfer", seconds=500), line.command("next"))
    polling.cancel()
    assert line.order.count("p") <= 20


async def test_commands_on_hold_wait_but_a_stop_does_not(line):
    line.on_hold.append(True)
    held = asyncio.create_task(line.command("c"))
    await line.command("stop", is_stop=True)
    async with line.scheduler.poll():
        await line.use("set-up")
        line.on_hold.clear()
    await held
    assert line.order == ["stop", "set-up", "c"]


async def test_a_kept_device_gets_no_other_request_while_its_neighbours_do(line):
    async def busy():
        async with line.scheduler.poll(line.a) as turn:
            await turn.pause(1, keep_device=True)
            await line.use("again")

    await asyncio.gather(
        busy(), line.command("to a"), line.poll("of a", line.a), line.command("to b", line.b)
    )
    assert line.order == ["to b", "again", "to a", "of a"]


async def test_a_command_whose_time_is_up_fails_then_and_never_gets_the_link(line):
    began, busy = now(), asyncio.create_task(line.command("long", seconds=9))
    await asyncio.sleep(0)
    with pytest.raises(CommandError, match="nothing was sent"):
        await line.command("late", timeout=2)
    assert now() - began == pytest.approx(2, abs=0.01)
    await busy
    assert line.order == ["long"]


async def test_closing_ends_the_running_and_the_waiting_command_and_says_which_may_have_run(line):
    commands = asyncio.gather(
        line.command("1", seconds=9), line.command("2"), return_exceptions=True
    )
    await asyncio.sleep(1)
    line.a.suspend()
    await line.scheduler.close()
    assert [error.quality for error in await commands] == [
        Quality.BadTimeout,
        Quality.BadNoCommunication,
    ]
    await line.poll("again")
    assert line.order == ["1", "again"]


async def test_a_cancelled_poll_leaves_the_link_free(line):
    polls = [asyncio.create_task(line.poll(name)) for name in ("holding", "waiting")]
    await asyncio.sleep(0.01)
    for poll in polls:
        poll.cancel()
    await line.command("c")
    assert line.order == ["holding", "c"]


@pytest.mark.parametrize(("work", "spacing"), [(0.3, 1.0), (2.5, 2.5)])
async def test_a_job_keeps_its_period_and_does_not_catch_up_when_it_is_late(work, spacing):
    job, sleeper, starts = PeriodicJob(period=1, due=AT_ONCE), Sleeper(), []
    for _ in range(5):
        await sleeper.sleep_until(job.due)
        job.begin()
        starts.append(now())
        await asyncio.sleep(work)
    assert starts[-1] - starts[0] == pytest.approx(4 * spacing, abs=0.01)


async def test_a_job_with_a_phase_runs_at_that_place_in_each_period():
    job = PeriodicJob(period=10, phase=0.25)
    job.begin()
    assert job.due % 10 == pytest.approx(2.5) and now() < job.due <= now() + 10.1


async def test_sleepers_with_one_due_time_can_be_woken_apart(virtual_clock):
    early, late, due = Sleeper(), Sleeper(), now() + 10
    tasks = [asyncio.create_task(each.sleep_until(due)) for each in (early, late)]
    await asyncio.sleep(1)
    early.wake()
    await tasks[0]
    assert now() < due - 8 and late.is_asleep
    await tasks[1]
    assert now() == pytest.approx(due, abs=0.01)


async def test_many_sleepers_wake_in_order_and_a_few_at_a_time(virtual_clock):
    woken, due = [], now() + 1

    async def sleep(number):
        await Sleeper().sleep_until(due)
        woken.append((number, now()))

    await asyncio.gather(*map(sleep, range(100)))
    numbers, times = zip(*woken, strict=True)
    assert numbers == tuple(range(100))
    assert max(map(times.count, times)) == 8
