"""What the server offers to a client that asks: security policies and ways to log in."""

import asyncio
from contextlib import suppress
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.crypto.security_policies import (
    SecurityPolicy,
    SecurityPolicyAes128Sha256RsaOaep,
    SecurityPolicyAes256Sha256RsaPss,
    SecurityPolicyBasic256Sha256,
    SecurityPolicyFactory,
    SecurityPolicyNone,
)

from opcua_bridge.access.certificates import der
from opcua_bridge.access.gate import Gate
from opcua_bridge.config.base import Endpoint
from opcua_bridge.server.transport.passwords import password_policy

PRODUCT_NAME = "opcua-bridge"
PRODUCT_URI = "urn:opcua-bridge"
_TRANSPORT = "http://opcfoundation.org/UA-Profile/Transport/uatcp-uasc-uabinary"
_ENCRYPTED = ua.MessageSecurityMode.SignAndEncrypt

_Offer = tuple[type[SecurityPolicy], ua.MessageSecurityMode, int]
"""A policy, its mode, and the level by which clients rank it."""

_OFFERS: dict[str, list[_Offer]] = {
    "encrypted": [
        (SecurityPolicyAes256Sha256RsaPss, _ENCRYPTED, 80),
        (SecurityPolicyAes128Sha256RsaOaep, _ENCRYPTED, 75),
        (SecurityPolicyBasic256Sha256, _ENCRYPTED, 70),
    ],
    "none": [(SecurityPolicyNone, ua.MessageSecurityMode.None_, 0)],
}


def _offers(gate: Gate) -> list[_Offer]:
    return [offer for word in _OFFERS if word in gate.config.security for offer in _OFFERS[word]]


def policies(gate: Gate) -> list[SecurityPolicyFactory]:
    own = gate.identity
    return [
        SecurityPolicyFactory(policy, mode, own.certificate, own.key)
        for policy, mode, _ in _offers(gate)
    ]


def describe(
    gate: Gate, asked_url: str | None, transport: asyncio.BaseTransport
) -> list[ua.EndpointDescription]:
    """A client is told the host and port that it asked for, so a mapped port needs no setting."""
    own, asked = gate.identity, ""
    with suppress(ValueError):
        asked = urlsplit(asked_url or "").netloc
    local = transport.get_extra_info("sockname") or gate.config.listen
    url = f"opc.tcp://{asked or Endpoint(*local[:2])}"
    application = ua.ApplicationDescription(
        ApplicationUri=own.application_uri,
        ProductUri=PRODUCT_URI,
        ApplicationName=ua.LocalizedText(PRODUCT_NAME),
        ApplicationType=ua.ApplicationType.Server,
        DiscoveryUrls=[url],
    )
    return [
        ua.EndpointDescription(
            EndpointUrl=url,
            Server=application,
            ServerCertificate=der(own.certificate),
            SecurityMode=mode,
            SecurityPolicyUri=policy.URI,
            UserIdentityTokens=_token_policies(policy.URI, gate),
            TransportProfileUri=_TRANSPORT,
            SecurityLevel=level,
        )
        for policy, mode, level in _offers(gate)
    ]


def _token_policies(channel_policy: str, gate: Gate) -> list[ua.UserTokenPolicy]:
    policy = password_policy(channel_policy)
    # Each different policy has an id of its own (OPC 10000-4 7.41). A login may name either.
    user = ua.UserTokenPolicy(
        PolicyId="username" if policy is SecurityPolicyBasic256Sha256 else "username_aes256",
        TokenType=ua.UserTokenType.UserName,
        SecurityPolicyUri=policy.URI,
    )
    anonymous = ua.UserTokenPolicy(PolicyId="anonymous", TokenType=ua.UserTokenType.Anonymous)
    return [anonymous, user] if gate.anonymous_role else [user]
