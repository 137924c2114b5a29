"""TransferSubscriptions: a subscription moves between the sessions of one user."""

from opcua_bridge.access.users import Users
from opcua_bridge.model import Role
from tests.server.rig import codes, serving
from tests.support.plant import eventually

RECOVERY = "opcua_bridge.server.services.subscriptions.subscription.RECOVERY_SECONDS"

PV = "tcu1.Parameters.PV"


async def transfer(peer, *ids, send=False):
    return await peer.results("TransferSubscriptions", SubscriptionIds=ids, SendInitialValues=send)


async def test_a_transferred_subscription_delivers_to_its_new_session_and_tells_the_old(
    rig, peer, monkeypatch
):
    monkeypatch.setattr(
        "opcua_bridge.server.services.subscriptions.subscription.RECOVERY_SECONDS", 0.05
    )
    point, subscription = rig.point(), await peer.subscribe()
    await peer.monitor(subscription, PV)
    assert await peer.values() == [1]
    point.set(2.0)
    new = await rig.connect()
    moved, unknown = await transfer(new, subscription, 1)
    assert codes([moved, unknown]) == ["Good", "BadSubscriptionIdInvalid"]
    assert moved.AvailableSequenceNumbers == [1]
    point.set(3.0)
    assert await new.values() == [2, 3]
    (notice,) = (await peer.publish()).NotificationMessage.NotificationData
    assert notice.Status.name == "GoodSubscriptionTransferred"
    await peer.client.uaclient.close_session(True)
    await transfer(new, subscription, send=True)
    assert await new.values() == [3]


async def test_a_subscription_outlives_a_session_that_timed_out(rig):
    point, peer = rig.point(), await rig.connect()
    subscription = await peer.subscribe()
    await peer.monitor(subscription, PV)
    (session,) = rig.server._sessions.all.values()
    session.timeout = 0.05
    session._watch()
    await eventually(lambda: rig.server.counts().sessions == 0)
    point.set(2.0)
    new = await rig.connect()
    assert codes(await transfer(new, subscription)) == ["Good"]
    assert await new.values() == [1, 2]


async def test_another_user_cannot_take_a_subscription(tmp_path):
    Users(tmp_path).add("anna", Role.engineer, "a long password")
    async with serving(tmp_path) as rig:
        rig.point()
        owner, other = await rig.connect(), await rig.connect()
        certificate = (await other.client.get_endpoints())[0].ServerCertificate
        other.client.security_policy.peer_certificate = certificate
        await other.client.activate_session("anna", "a long password")
        subscription = await owner.subscribe()
        await owner.monitor(subscription, PV)
        assert codes(await transfer(other, subscription)) == ["BadUserAccessDenied"]
        assert await owner.values() == [1]
