"""One client's silent sessions lock nobody out."""

import asyncio

import pytest
from asyncua import ua

from opcua_bridge.server.transport import crowding
from opcua_bridge.server.transport.sessions import LOGINS_OVER_LIMIT
from tests.support.plant import eventually

LEVEL = ua.ObjectIds.Server_ServiceLevel


def sessions(rig):
    return list(rig.server._sessions.all.values())


def silence(rig, seconds):
    for session in sessions(rig):
        session.last_used -= seconds


async def connect_from(rig, address, monkeypatch):
    loop = asyncio.get_running_loop()
    connect = loop.create_connection
    with monkeypatch.context() as patch:
        patch.setattr(
            loop, "create_connection", lambda *given: connect(*given, local_addr=(address, 0))
        )
        return await rig.connect()


async def test_whoever_has_the_most_silent_sessions_makes_room(make_rig, monkeypatch, caplog):
    rig = await make_rig()
    slow = await connect_from(rig, "127.0.0.2", monkeypatch)
    leaked = [await rig.connect() for _ in range(49)]
    silence(rig, 1)
    sessions(rig)[0].last_used -= 100
    operator = await connect_from(rig, "127.0.0.3", monkeypatch)
    assert [await peer.value(LEVEL) for peer in (operator, slow, leaked[1])] == [255] * 3
    with pytest.raises(ua.uaerrors.BadSessionIdInvalid):
        await leaked[0].value(LEVEL)
    assert rig.server.counts().sessions == 50
    assert rig.plant.services["sessions"].counters == {"evicted": 1}
    assert "ending silent sessions of anonymous (opc.tcp 127.0.0.1)" in caplog.text


async def test_a_client_replaces_its_own_session_only_after_a_longer_silence(make_rig, monkeypatch):
    monkeypatch.setattr(crowding, "SILENT_SECONDS", 50)
    rig = await make_rig(sessions=2)
    for _ in range(2):
        await rig.connect()
    silence(rig, 1)
    with pytest.raises(ua.uaerrors.BadTooManySessions):
        await rig.connect()
    assert rig.server.counts().sessions == 2
    silence(rig, 50)
    assert await (await rig.connect()).value(LEVEL) == 255


async def test_a_client_that_does_not_log_in_ends_no_session(make_rig):
    rig = await make_rig(sessions=2)
    peers = [await rig.connect() for _ in range(2)]
    silence(rig, 100)
    for _ in range(LOGINS_OVER_LIMIT + 2):
        await (await rig.channel()).client.create_session()
    assert [await peer.value(LEVEL) for peer in peers] == [255, 255]
    assert rig.server.counts().sessions == 2 + LOGINS_OVER_LIMIT


async def test_a_session_that_waits_for_a_publish_is_not_silent(make_rig):
    rig = await make_rig(sessions=1)
    peer = await rig.connect()
    await peer.subscribe(60_000)
    waiting = [asyncio.create_task(peer.publish()) for _ in range(2)]
    await eventually(sessions(rig)[0].services.is_waited_for)
    silence(rig, 100)
    with pytest.raises(ua.uaerrors.BadTooManySessions):
        await rig.connect()
    for task in waiting:
        task.cancel()


async def test_silent_sessions_do_not_use_up_the_connections_either(make_rig):
    rig = await make_rig(connections=2)
    first, second = await rig.connect(), await rig.connect()
    silence(rig, 10)
    assert await (await rig.connect()).value(LEVEL) == 255
    await eventually(lambda: first.protocol.is_closed)
    assert await second.value(LEVEL) == 255


@pytest.mark.parametrize("abandoned", [False, True])
async def test_a_login_that_is_under_way_outlasts_those_of_a_leaking_client(
    make_rig, monkeypatch, abandoned
):
    rig = await make_rig(sessions=3)
    leaked = [await rig.connect() for _ in range(3)]
    silence(rig, 100)
    if abandoned:
        for peer in leaked:
            peer.protocol.transport.abort()
        await eventually(lambda: not any(session.channel for session in sessions(rig)))
    operator = await rig.channel()
    await operator.client.create_session()
    for _ in range(2):
        await connect_from(rig, "127.0.0.2", monkeypatch)
    await operator.client.activate_session()
    assert await operator.value(LEVEL) == 255
    assert rig.server.counts().sessions == 3
