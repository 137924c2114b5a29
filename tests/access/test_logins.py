"""Who gets a session, and with which role."""

import asyncio
import logging

import pytest
from asyncua import ua
from asyncua.crypto import security_policies as policies
from asyncua.ua import uaerrors as errors

from opcua_bridge.model import DataType, PointSpec, Role
from tests.access.guarded import SCADA, log_in, read
from tests.access.support import PASSWORD, channel, client_for, holder, trust
from tests.support.bridge import node
from tests.support.plant import ENGINEER, eventually

pytestmark = pytest.mark.asyncio(loop_scope="module")


async def test_an_anonymous_client_is_refused_by_default(closed):
    with pytest.raises(errors.BadIdentityTokenRejected):
        await (await client_for(closed.url, SCADA)).connect()


@pytest.mark.parametrize("user", ["admin", "Admin", "anonymous", "engineer"])
async def test_no_name_comes_in_with_just_any_password(closed, user, caplog):
    caplog.set_level(logging.DEBUG, "opcua_bridge")
    with pytest.raises(errors.BadUserAccessDenied):
        await (await client_for(closed.url, SCADA, user, "not-the-password")).connect()
    (entry,) = await closed.audit.entries(limit=1)
    assert (entry.action, entry.result) == ("login", "BadUserAccessDenied")
    ours = [it.getMessage() for it in caplog.records if it.name.startswith("opcua_bridge")]
    assert "not-the-password" not in f"{entry}{ours}"


async def test_a_password_is_encrypted_on_an_unencrypted_channel_and_refused_in_the_clear(lax):
    async with channel(await client_for(lax.url)) as client:
        await log_in(client)
        assert await read(client) == 200.0
        for policy in client._policy_ids:
            policy.SecurityPolicyUri = policies.SecurityPolicyNone.URI
        with pytest.raises(errors.BadIdentityTokenRejected):
            await client.activate_session("engineer", PASSWORD)


async def test_a_password_token_of_another_session_is_refused(lax):
    async with channel(await client_for(lax.url)) as client:
        await client.create_session()
        client._server_nonce = bytes(32)
        with pytest.raises(errors.BadIdentityTokenInvalid):
            await client.activate_session("engineer", PASSWORD)
        with pytest.raises(errors.BadSessionNotActivated):
            await read(client)


async def test_a_signature_of_an_old_nonce_is_refused(closed):
    async with channel(await client_for(closed.url, SCADA)) as client:
        first = (await client.create_session()).ServerNonce
        await client.activate_session("observer", PASSWORD)
        client._server_nonce = first
        with pytest.raises(errors.BadApplicationSignatureInvalid):
            await client.activate_session("engineer", PASSWORD)


async def test_an_anonymous_observer_reads_but_cannot_write(lax):
    async with await client_for(lax.url) as client:
        assert await read(client) == 200.0
        with pytest.raises(errors.BadUserAccessDenied):
            await node(client, "tcu.Parameters.SA").write_value(1.0)
    assert not lax.sent


@pytest.mark.parametrize(
    "change",
    [
        lambda users, name: users.remove(name),
        lambda users, name: users.set_role(name, Role.observer),
        lambda users, name: users.set_password(name, "another password"),
    ],
    ids=["removed", "demoted", "rekeyed"],
)
async def test_a_change_of_its_account_ends_a_session(closed, change, request):
    name, gate = request.node.callspec.id, closed.bridge.gate
    closed.users.add(name, Role.engineer, PASSWORD)
    async with channel(await client_for(closed.url, SCADA)) as client:
        await log_in(client, name)
        stamp = gate.stamp(name)
        change(closed.users, name)
        await eventually(lambda: gate.stamp(name) != stamp)
        with pytest.raises(errors.BadSessionIdInvalid):
            await node(client, "tcu.Parameters.SA").write_value(1.0)
    assert not closed.sent


async def test_a_refused_write_is_raised_as_an_audit_event(lax):
    messages = []

    class Handler:
        def event_notification(self, event):
            messages.append(event.Message.Text)

    async with await client_for(lax.url) as client:
        subscription = await client.create_subscription(20, Handler())
        await subscription.subscribe_events(evtypes=ua.ObjectIds.AuditEventType, queuesize=10)
        with pytest.raises(errors.BadUserAccessDenied):
            await node(client, "tcu.Parameters.SA").write_value(1.0)
        await eventually(lambda: messages)
    assert messages[0].startswith("anonymous: write tcu.Parameters.SA: BadUserAccessDenied")


@pytest.mark.parametrize("what", ["user", "certificate"])
async def test_a_silent_client_that_is_removed_loses_its_session_and_its_waiting_write(
    closed, what
):
    who, name, waiting = holder(f"silent {what}"), f"silent-{what}", []
    trust(closed.directory, who)
    closed.users.add(name, Role.operator, PASSWORD)

    async def queue(request, value):
        waiting.append(request)
        await eventually(lambda: not request.remaining(), 60)

    closed.bridge.core.plant.devices["tcu"].add_point(what, PointSpec(DataType.Double), write=queue)
    async with channel(await client_for(closed.url, who)) as client:
        await log_in(client, name)
        write = asyncio.create_task(node(client, f"tcu.{what}").write_value(1.0))
        await eventually(lambda: waiting)
        if what == "user":
            closed.users.remove(name)
        else:
            await closed.bridge.gate.remove(who.thumbprint, ENGINEER)
        await eventually(lambda: not waiting[0].remaining(), 15)
        with pytest.raises((ua.UaError, ConnectionError)):
            await write
