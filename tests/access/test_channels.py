"""Endpoints, secure channels and the certificates that open them."""

import asyncio

import pytest
from asyncua import ua
from asyncua.crypto import security_policies as policies
from asyncua.crypto.uacrypto import CertProperties
from asyncua.ua import uaerrors as errors

from opcua_bridge.access.trust import TrustStore
from tests.access.guarded import SCADA, alter, log_in, read, serve
from tests.access.support import channel, client_for, holder, trust
from tests.support.bridge import node
from tests.support.plant import ENGINEER

pytestmark = pytest.mark.asyncio(loop_scope="module")

POLICIES = [
    policies.SecurityPolicyBasic256Sha256,
    policies.SecurityPolicyAes128Sha256RsaOaep,
    policies.SecurityPolicyAes256Sha256RsaPss,
]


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


async def test_a_request_before_the_channel_is_open_ends_the_connection(lax):
    client = await client_for(lax.url)
    await client.connect_socket()
    try:
        await client.send_hello()
        with pytest.raises(errors.BadTcpMessageTypeInvalid):
            await client.get_endpoints()
    finally:
        client.disconnect_socket()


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
