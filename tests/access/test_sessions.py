"""What a session is bound to, and what nobody may ask for."""

import pytest
from asyncua import ua
from asyncua.ua import uaerrors as errors

from tests.access.guarded import HMI, SCADA, alter, log_in, read, take_over
from tests.access.support import PASSWORD, channel, client_for
from tests.support.bridge import node

pytestmark = pytest.mark.asyncio(loop_scope="module")


@pytest.mark.parametrize(
    ("field", "value", "error"),
    [
        ("ClientCertificate", None, errors.BadSecurityChecksFailed),
        ("ClientCertificate", HMI.der, errors.BadSecurityChecksFailed),
        ("ClientNonce", b"short", errors.BadNonceInvalid),
        ("ClientDescription", ua.ApplicationDescription("urn:x"), errors.BadCertificateUriInvalid),
    ],
    ids=["no certificate", "another certificate", "short nonce", "another application"],
)
async def test_create_session_must_agree_with_its_channel(closed, monkeypatch, field, value, error):
    async with channel(await client_for(closed.url, SCADA)) as client:
        alter(monkeypatch, client, "create_session", lambda it: setattr(it, field, value))
        with pytest.raises(error):
            await client.create_session()


async def test_tokens_are_random_and_good_only_on_their_own_channel(lax):
    async with (
        channel(await client_for(lax.url)) as first,
        channel(await client_for(lax.url)) as second,
    ):
        await log_in(first)
        await log_in(second, None)
        one, two = (it.uaclient.protocol.authentication_token for it in (first, second))
        assert len(one.Identifier) == len(two.Identifier) == 32
        assert sum(a == b for a, b in zip(one.Identifier, two.Identifier, strict=True)) < 8
        for token in (one, ua.NodeId(1001), ua.NodeId()):
            second.uaclient.protocol.authentication_token = token
            with pytest.raises(errors.BadSessionIdInvalid):
                await read(second)


async def test_a_session_moves_only_with_its_certificate_and_its_user(lax):
    async with channel(await client_for(lax.url, SCADA)) as old:
        await log_in(old)
        for who, user, error in [
            (HMI, "operator", errors.BadSecurityChecksFailed),
            (None, "operator", errors.BadSecurityChecksFailed),
            (SCADA, "engineer", errors.BadIdentityTokenRejected),
            (SCADA, None, errors.BadIdentityTokenRejected),
        ]:
            async with channel(await client_for(lax.url, who)) as other:
                take_over(other, old)
                other.security_policy.peer_certificate = old.security_policy.peer_certificate
                with pytest.raises(error):
                    await other.activate_session(user, PASSWORD)
                with pytest.raises(errors.BadSessionIdInvalid):
                    await read(other)
            assert await read(old) == 200.0
        async with channel(await client_for(lax.url, SCADA)) as new:
            take_over(new, old)
            await new.activate_session("operator", PASSWORD)
            assert await read(new) == 200.0
            with pytest.raises(errors.BadSessionIdInvalid):
                await read(old)


async def test_a_session_outlives_its_connection(closed):
    async with channel(await client_for(closed.url, SCADA)) as old:
        await log_in(old)
        token = old.uaclient.protocol.authentication_token
    async with channel(await client_for(closed.url, SCADA)) as new:
        new.uaclient.protocol.authentication_token = token
        new._server_nonce, new._policy_ids = old._server_nonce, old._policy_ids
        await new.activate_session("operator", PASSWORD)
        assert await read(new) == 200.0


async def test_without_a_session_there_is_only_discovery(lax):
    async with channel(await client_for(lax.url)) as client:
        with pytest.raises(errors.BadSessionIdInvalid):
            await read(client)
        other = ua.RegisteredServer("urn:other", ServerNames=[ua.LocalizedText("other")])
        with pytest.raises(errors.BadServiceUnsupported):
            await client.uaclient.register_server(other)
        assert len(await client.find_servers()) == 1


async def test_not_even_an_engineer_adds_or_deletes_nodes(closed):
    async with await client_for(closed.url, SCADA, "engineer") as client:
        with pytest.raises(errors.BadServiceUnsupported):
            await client.nodes.objects.add_folder(2, "Mine")
        with pytest.raises(errors.BadServiceUnsupported):
            await client.delete_nodes([node(client, "tcu.Parameters.SA")])
