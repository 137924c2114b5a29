"""A machine that has read a request, and then takes longer than the timeout."""

import asyncio

from opcua_bridge.model import Quality
from tests.support.plant import eventually

STROKE = "SetStrPlst[1]"
FREE = [{"name": STROKE, "write_while_producing": True}]


async def unanswered_write(rig):
    """Returns the write's task and its request file."""
    await rig.start(variables=FREE)
    rig.simulator.answers_sessions = False
    writing = asyncio.create_task(rig.write(STROKE, 40))
    await eventually(lambda: rig.files("SESS*.REQ"))
    return writing, rig.share / rig.files("SESS*.REQ")[0]


async def test_a_set_that_was_taken_but_not_finished_is_aborted(rig):
    writing, request = await unanswered_write(rig)
    request_id, _, job_file = request.read_text().split()
    request.with_suffix(".RSP").write_text(f"{request_id} PROCESSED;")
    request.unlink()
    rig.simulator.answers_sessions = True
    assert (await writing).quality is Quality.BadTimeout
    assert rig.sent("ABORT") == [["ABORT", "JOB", job_file[1:9]]]


async def test_the_late_end_of_a_session_does_not_delete_the_next_request(rig):
    writing, request = await unanswered_write(rig)
    request_id = request.read_text()[:8]
    assert (await writing).quality is Quality.BadTimeout
    await eventually(lambda: not request.exists())
    writing = asyncio.create_task(rig.write(STROKE, 41))
    await eventually(lambda: rig.files("SESS*.REQ"))
    request.with_suffix(".RSP").write_text(f"{request_id} PROCESSED;")
    request.unlink(missing_ok=True)
    rig.simulator.answers_sessions = True
    assert (await writing).quality is Quality.Good
