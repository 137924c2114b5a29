"""Directories that are polled at the same moment share a thread, but not each other's trouble."""

import asyncio
import threading

import pytest

from euromap import LinkDown
from euromap.e63 import threads
from euromap.e63.directory import Directory


@pytest.fixture
async def directories(tmp_path, virtual_clock):
    made = [Directory(tmp_path / name, 60) for name in "abcd"]
    for directory in made:
        directory.path.mkdir()
    yield made
    for directory in made:
        await directory.close()


@pytest.fixture
def patient(monkeypatch):
    monkeypatch.setattr(threads, "_BATCH_SECONDS", 60)


@pytest.fixture
def healed():
    yield (event := threading.Event())
    event.set()


def thread_of(folder):
    return threading.current_thread()


async def test_polls_of_one_moment_are_made_by_one_thread(directories, patient):
    assert len(set(await asyncio.gather(*(each.poll(thread_of) for each in directories)))) == 1


async def test_each_poll_gets_its_own_result_or_error(directories, patient):
    directories[1].path.rmdir()
    polls = (each.poll(lambda folder: folder.path.name) for each in directories)
    first, gone, *others = await asyncio.gather(*polls, return_exceptions=True)
    assert [first, *others] == ["a", "c", "d"]
    assert isinstance(gone, LinkDown) and "cannot read the directory" in str(gone)


@pytest.mark.parametrize("place", range(4))
async def test_a_slow_poll_holds_up_no_other_and_none_runs_twice(directories, healed, place):
    ran = []

    def work(folder):
        ran.append(folder.path.name)
        return folder.path != directories[place].path or healed.wait()

    polls = [asyncio.create_task(each.poll(work)) for each in directories]
    slow = polls.pop(place)
    assert await asyncio.gather(*polls) == [True] * 3
    assert not slow.done()
    healed.set()
    assert await slow
    assert sorted(ran) == list("abcd")


async def test_a_poll_that_hangs_fails_and_its_directory_stays_out_of_batches(
    directories, healed, monkeypatch
):
    hanging, *others = directories
    hanging.timeout = 0.1
    monkeypatch.setattr(threads, "_BATCH_SECONDS", 1)
    with pytest.raises(LinkDown, match="hangs"):
        await asyncio.gather(hanging.poll(lambda _: healed.wait()), others[0].poll(thread_of))
    hanging.timeout = 60
    monkeypatch.setattr(threads, "_BATCH_SECONDS", 60)
    own, *shared = await asyncio.gather(*(each.poll(thread_of) for each in directories))
    assert len(set(shared)) == 1 and own not in shared


@pytest.mark.parametrize("place", [0, 2])
async def test_a_cancelled_poll_is_not_made_and_the_others_are(directories, place):
    ran = []
    polls = [asyncio.create_task(d.poll(lambda at: ran.append(at.path))) for d in directories]
    await asyncio.sleep(0)
    polls.pop(place).cancel()
    await asyncio.gather(*polls)
    assert sorted(ran) == [each.path for each in directories if each is not directories[place]]
