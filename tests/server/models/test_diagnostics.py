"""The diagnostics of sessions and subscriptions, and who sees which."""

from collections import Counter

import pytest
from asyncua import ua

from tests.access.guarded import HMI, SCADA, serve
from tests.access.support import PASSWORD, client_for
from tests.server.rig import Ids, Peer, codes, target

SUMMARY = Ids.Server_ServerDiagnostics_SessionsDiagnosticsSummary
SESSIONS = Ids.Server_ServerDiagnostics_SessionsDiagnosticsSummary_SessionDiagnosticsArray
SECURITY = Ids.Server_ServerDiagnostics_SessionsDiagnosticsSummary_SessionSecurityDiagnosticsArray


@pytest.fixture(autouse=True)
def always_fresh(monkeypatch):
    monkeypatch.setattr("opcua_bridge.server.models.diagnostics.KEPT_SECONDS", 0)


async def test_requests_faults_and_notifications_are_counted(rig):
    point = rig.point()
    peer = await rig.connect(description="Line 4 HMI")
    subscription = await peer.subscribe()
    await peer.monitor(subscription, point.id, queue=2)
    for value in (2.0, 3.0, 4.0):
        point.set(value)
    await peer.drain()
    with pytest.raises(ua.uaerrors.BadNothingToDo):
        await peer.ask("Browse")
    assert await peer.value(Ids.Server_ServerDiagnostics_EnabledFlag) is True
    (session,) = await peer.value(SESSIONS)
    assert session.SessionName.startswith("Line 4 HMI")
    assert (session.CurrentSubscriptionsCount, session.CurrentMonitoredItemsCount) == (1, 1)
    assert session.BrowseCount == ua.ServiceCounterDataType(1, 1)
    assert session.CreateMonitoredItemsCount == ua.ServiceCounterDataType(1, 0)
    (shown,) = await peer.value(Ids.Server_ServerDiagnostics_SubscriptionDiagnosticsArray)
    assert (shown.SubscriptionId, shown.SessionId) == (subscription, session.SessionId)
    assert (shown.DataChangeNotificationsCount, shown.MonitoringQueueOverflowCount) == (2, 2)
    summary = await peer.value(Ids.Server_ServerDiagnostics_ServerDiagnosticsSummary)
    assert (summary.CurrentSessionCount, summary.RejectedRequestsCount) == (1, 1)


async def test_a_session_has_an_object_for_as_long_as_it_lasts(rig, peer):
    other = await rig.connect()
    _, theirs = await peer.client.get_node(SUMMARY).get_children(nodeclassmask=ua.NodeClass.Object)
    assert theirs.nodeid == (await peer.value(SESSIONS))[1].SessionId
    variables = [each for part in await theirs.get_children() for each in await part.get_children()]
    asked = [target(each.nodeid) for each in variables]
    assert Counter(codes(await other.results("Read", NodesToRead=asked))) == {"Good": 43 + 9}
    # Both are anonymous, which does not make them one user.
    seen = Counter(codes(await peer.results("Read", NodesToRead=asked)))
    assert seen == {"Good": 43, "BadUserAccessDenied": 9}
    await peer.monitor(await peer.subscribe(), variables[0].nodeid)
    assert await peer.values() == [theirs.nodeid]
    await other.client.close_session()
    while not (told := await peer.drain()):
        pass
    assert [each.Value.StatusCode.name for each in told] == ["BadNodeIdUnknown"]


@pytest.fixture
async def server(tmp_path):
    async for each in serve(tmp_path, ""):
        yield each


async def test_a_user_sees_the_security_of_no_other_user_s_session(server):
    async with (
        await client_for(server.url, SCADA, "engineer") as scada,
        await client_for(server.url, HMI, "operator") as hmi,
    ):
        engineer, operator = Peer(scada), Peer(hmi)
        everyone = await engineer.value(SESSIONS)
        token = hmi.uaclient.protocol.authentication_token.Identifier
        assert "operator" not in repr(everyone)
        assert repr(token) not in repr(everyone)
        assert (await engineer.read(SECURITY)).StatusCode.name == "BadNotSupported"
        security = await scada.get_node(everyone[1].SessionId).get_child(
            "0:SessionSecurityDiagnostics"
        )
        name, certificate = [
            (await security.get_child(f"0:{each}")).nodeid
            for each in ("ClientUserIdOfSession", "ClientCertificate")
        ]
        for id_, value in (name, "operator"), (certificate, HMI.der):
            assert await operator.value(id_) == value
            assert (await engineer.read(id_)).StatusCode.name == "BadUserAccessDenied"

        for peer in (operator, engineer):
            await peer.monitor(await peer.subscribe(), name)
        assert (await operator.values(), await engineer.values()) == (["operator"], [None])
        await hmi.activate_session("observer", PASSWORD)
        while not (told := await operator.drain()):
            pass
        assert [each.Value.StatusCode.name for each in told] == ["BadUserAccessDenied"]
