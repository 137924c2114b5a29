"""Each default that stock asyncua leaves open, tried against our own server."""

import asyncio
import logging
from types import SimpleNamespace

import pytest
import pytest_asyncio
from asyncua import ua
from asyncua.crypto import security_policies as policies
from asyncua.crypto.uacrypto import CertProperties
from asyncua.ua import uaerrors as errors

from opcua_bridge.access.trust import TrustStore
from opcua_bridge.access.users import Users
from opcua_bridge.model import DataType, PointSpec, Role
from tests.access.support import PASSWORD, add_users, channel, client_for, holder, trust
from tests.support.bridge import node, running_bridge
from tests.support.plant import ENGINEER, eventually

pytestmark = pytest.mark.asyncio(loop_scope="module")

SCADA, HMI = holder("scada"), holder("hmi", key=1)
POLICIES = [
    policies.SecurityPolicyBasic256Sha256,
    policies.SecurityPolicyAes128Sha256RsaOaep,
    policies.SecurityPolicyAes256Sha256RsaPss,
]


async def serve(directory, settings):
    add_users(directory)
    trust(directory, SCADA)
    trust(directory, HMI)
    async with running_bridge(
        directory, f"server: {{listen: '127.0.0.1:0', {settings}}}"
    ) as bridge:
        sent = []

        async def take(request, value):
            sent.append(value)

        device = bridge.core.plant.add_device("tcu", "bus", "euromap17", writable=True)
        device.online = True
        device.add_point("Parameters.SA", PointSpec(DataType.Double), write=take).set(200.0)
        yield SimpleNamespace(
            url=bridge.server.url,
            bridge=bridge,
            directory=directory,
            sent=sent,
            audit=bridge.core.state.audit,
            users=Users(directory / "state"),
        )


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def closed(tmp_path_factory):
    """With the default settings."""
    async for server in serve(tmp_path_factory.mktemp("closed"), ""):
        yield server


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def lax(tmp_path_factory):
    settings = "security: [encrypted, none], anonymous: observer"
    async for server in serve(tmp_path_factory.mktemp("lax"), settings):
        yield server


async def read(client):
    return await node(client, "tcu.Parameters.SA").read_value()


async def log_in(client, user="operator", password=PASSWORD):
    await client.create_session()
    await client.activate_session(user, password)


def take_over(client, old):
    """Go on with the session of `old`, as a client does after its connection broke."""
    client.uaclient.protocol.authentication_token = old.uaclient.protocol.authentication_token
    client._server_nonce, client._policy_ids = old._server_nonce, old._policy_ids


def alter(monkeypatch, client, service, change):
    send = getattr(client.uaclient, service)

    async def altered(parameters):
        change(parameters)
        return await send(parameters)

    monkeypatch.setattr(client.uaclient, service, altered)


async def test_by_default_only_encrypted_endpoints_for_users_are_offered(closed):
    endpoints = await (await client_for(closed.url)).connect_and_get_server_endpoints()
    assert {it.SecurityPolicyUri for it in endpoints} == {policy.URI for policy in POLICIES}
    assert {it.SecurityMode for it in endpoints} == {ua.MessageSecurityMode.SignAndEncrypt}
    tokens = {token.TokenType for it in endpoints for token in it.UserIdentityTokens}
    assert tokens == {ua.UserTokenType.UserName}


@pytest.mark.parametrize("policy", POLICIES)
async def test_a_trusted_client_with_a_user_writes_and_renews_its_channel(closed, policy):
    async with await client_for(closed.url, SCADA, "operator", policy=policy) as client:
        await client.open_secure_channel(renew=True)
        client.uaclient.revolve_security_token()
        await node(client, "tcu.Parameters.SA").write_value(220.0)
    assert closed.sent.pop() == 220.0
    (entry,) = await closed.audit.entries(device="tcu", limit=1)
    assert (entry.user, entry.role, entry.old, entry.new) == (
        "operator",
        "operator",
        "200.0",
        "220.0",
    )
    assert entry.origin.startswith("opc.tcp 127.0.0.1:")


async def test_a_client_with_a_4096_bit_key_comes_in(closed):
    large = await asyncio.to_thread(holder, "large", bits=4096)
    trust(closed.directory, large)
    async with await client_for(closed.url, large, "observer") as client:
        assert await read(client) == 200.0


async def test_endpoints_name_the_host_and_port_that_the_client_used(closed):
    mapped = "opc.tcp://edge-1.plant.example:14840"
    async with channel(await client_for(closed.url)) as client:
        endpoints = await client.uaclient.get_endpoints(ua.GetEndpointsParameters(mapped))
        (server,) = await client.uaclient.find_servers(ua.FindServersParameters(mapped))
    assert {it.EndpointUrl for it in endpoints} == {mapped}
    assert server.DiscoveryUrls == [mapped]
    assert server.ApplicationUri == closed.bridge.gate.identity.application_uri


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


async def test_an_unencrypted_channel_gets_no_session_even_with_a_trusted_certificate_in_hand(
    closed, monkeypatch
):
    async with channel(await client_for(closed.url)) as client:
        alter(
            monkeypatch,
            client,
            "create_session",
            lambda it: setattr(it, "ClientCertificate", SCADA.der),
        )
        with pytest.raises(errors.BadSecurityPolicyRejected):
            await client.create_session()


async def test_a_channel_that_only_signs_is_refused(closed):
    own = closed.bridge.gate.identity.directory / "certificate.der"
    client = await client_for(
        closed.url, SCADA, "operator", mode=ua.MessageSecurityMode.Sign, server_certificate=own
    )
    with pytest.raises(errors.BadSecurityModeRejected):
        await client.connect()


async def test_a_deprecated_policy_is_refused(closed):
    own = closed.bridge.gate.identity.directory / "certificate.der"
    policy = policies.SecurityPolicyBasic256
    client = await client_for(closed.url, SCADA, "operator", policy=policy, server_certificate=own)
    with pytest.raises(errors.BadSecurityPolicyRejected):
        await client.connect()


async def test_a_stranger_lands_in_rejected_and_comes_in_once_trusted_until_removed(closed):
    stranger, gate = holder("stranger"), closed.bridge.gate
    with pytest.raises(errors.BadSecurityChecksFailed):
        await (await client_for(closed.url, stranger, "engineer")).connect()
    kept = closed.directory / "certificates" / "rejected" / f"{stranger.thumbprint}.der"
    assert kept.read_bytes() == stranger.der
    (entry,) = await closed.audit.entries(limit=1)
    assert (entry.action, entry.target) == ("connect", stranger.thumbprint)

    await gate.trust(stranger.thumbprint, ENGINEER)
    async with channel(await client_for(closed.url, stranger)) as client:
        await log_in(client)
        assert await read(client) == 200.0
        sessions = closed.bridge.server.counts().sessions
        await gate.remove(stranger.thumbprint, ENGINEER)
        with pytest.raises((errors.BadSecurityChecksFailed, ConnectionError)):
            await read(client)
        assert closed.bridge.server.counts().sessions == sessions - 1


async def test_a_trusted_certificate_is_useless_without_its_key(closed):
    borrowed = holder("scada", key=1)
    borrowed.certificate = SCADA.certificate
    with pytest.raises(errors.BadSecurityChecksFailed):
        await (await client_for(closed.url, borrowed, "engineer")).connect()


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


async def test_a_request_before_the_channel_is_open_ends_the_connection(lax):
    client = await client_for(lax.url)
    await client.connect_socket()
    try:
        await client.send_hello()
        with pytest.raises(errors.BadTcpMessageTypeInvalid):
            await client.get_endpoints()
    finally:
        client.disconnect_socket()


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


async def test_trust_any_client_takes_a_stranger_but_still_wants_a_user(tmp_path):
    async for server in serve(tmp_path, "trust_any_client: true"):
        stranger = holder("stranger")
        async with await client_for(server.url, stranger, "observer") as client:
            assert await read(client) == 200.0
        with pytest.raises(errors.BadIdentityTokenRejected):
            await (await client_for(server.url, stranger)).connect()


async def test_an_authority_signs_both_ends_and_its_revocation_ends_a_session(tmp_path):
    authority = holder("plant", key=1, ca=True)
    own = await asyncio.to_thread(holder, "edge", bits=4096, issuer=authority)
    scada, store = holder("scada", issuer=authority), TrustStore(tmp_path / "certificates")
    store.create()
    (store.directory / "own" / "certificate.pem").write_bytes(own.pem + authority.pem)
    (store.directory / "own" / "key.pem").write_bytes(own.key_pem)
    store.add(authority.certificate, "issuers")
    store.add_revocation_list(authority.revocation_list())
    async for server in serve(tmp_path, ""):
        chain = [CertProperties(authority.der, "der")]
        async with channel(await client_for(server.url, scada, certificate_chain=chain)) as client:
            await log_in(client)
            assert client.security_policy.peer_certificate == own.der
            assert (await client.get_namespace_array())[1] == own.uri
            store.add_revocation_list(authority.revocation_list(scada))
            await server.bridge.gate.refresh()
            with pytest.raises((errors.BadSecurityChecksFailed, ConnectionError)):
                await read(client)
        with pytest.raises(errors.BadSecurityChecksFailed):
            await (await client_for(server.url, scada, "operator")).connect()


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
