"""What other OPC UA stacks need of the transport."""

import logging

import pytest
from asyncua import ua
from asyncua.crypto.security_policies import SecurityPolicyAes256Sha256RsaPss

from tests.access.guarded import SCADA, read, serve
from tests.access.support import client_for
from tests.server.rig import Peer, target
from tests.support.plant import eventually


@pytest.fixture
async def server(tmp_path):
    async for each in serve(tmp_path, "security: [encrypted, none], anonymous: observer"):
        yield each


async def test_different_token_policies_have_different_ids(server):
    endpoints = await (await client_for(server.url)).connect_and_get_server_endpoints()
    offered = {
        (each.PolicyId, each.TokenType, each.SecurityPolicyUri)
        for endpoint in endpoints
        for each in endpoint.UserIdentityTokens
    }
    assert sorted(id_ for id_, *_ in offered) == ["anonymous", "username", "username_aes256"]
    policy = SecurityPolicyAes256Sha256RsaPss
    async with await client_for(server.url, SCADA, "operator", policy=policy) as client:
        assert await read(client) == 200


async def test_an_encrypted_chunk_may_be_one_block_too_large_and_each_drop_is_logged(
    server, caplog
):
    async def ask(chunk_bytes):
        client = await client_for(server.url, SCADA, "operator")
        await client.connect()
        try:
            client.uaclient.protocol._connection._limits.max_send_buffer = chunk_bytes
            large = [target("x" * 70_000)]
            return (await Peer(client).results("Read", NodesToRead=large))[0].StatusCode.name
        finally:
            await client.disconnect()

    assert await ask(65536) == "BadNodeIdUnknown"  # as gopcua 0.8.0 sends them
    for count in (1, 2):
        with pytest.raises((ua.UaError, ConnectionError)):
            await ask(65552)
        await eventually(lambda count=count: len(dropped(caplog)) == count)
    assert "a chunk has 65552 bytes, and the limit is 65535" in dropped(caplog)[0]


def dropped(caplog):
    warnings = (each.getMessage() for each in caplog.records if each.levelno == logging.WARNING)
    return [text for text in warnings if text.startswith("dropped the client")]
