"""What the server offers to a client that asks: security policies and ways to log in."""

from asyncua import ua
from asyncua.crypto.security_policies import (
    SecurityPolicy,
    SecurityPolicyAes128Sha256RsaOaep,
    SecurityPolicyAes256Sha256RsaPss,
    SecurityPolicyBasic256Sha256,
    SecurityPolicyFactory,
    SecurityPolicyNone,
)
from asyncua.server.server import Server

from opcua_bridge.access.certificates import der
from opcua_bridge.access.gate import Gate
from opcua_bridge.config.server import ServerConfig
from opcua_bridge.server.insides.guard_channel import install
from opcua_bridge.server.insides.guard_tokens import password_policy

_TRANSPORT = "http://opcfoundation.org/UA-Profile/Transport/uatcp-uasc-uabinary"
_ENCRYPTED = ua.MessageSecurityMode.SignAndEncrypt

# For each word of `security`: the policy, its mode, and the level by which clients rank it.
_OFFERS: dict[str, list[tuple[type[SecurityPolicy], ua.MessageSecurityMode, int]]] = {
    "encrypted": [
        (SecurityPolicyAes256Sha256RsaPss, _ENCRYPTED, 80),
        (SecurityPolicyAes128Sha256RsaOaep, _ENCRYPTED, 75),
        (SecurityPolicyBasic256Sha256, _ENCRYPTED, 70),
    ],
    "none": [(SecurityPolicyNone, ua.MessageSecurityMode.None_, 0)],
}


async def secure(server: Server, config: ServerConfig, gate: Gate) -> None:
    """Give the server its identity and endpoints, before it listens.

    The host and port in each URL are replaced by those that the client asked for, so a mapped
    port or a NAT needs no setting.
    """
    own = gate.identity
    url = f"opc.tcp://{config.listen}"
    application = ua.ApplicationDescription(
        ApplicationUri=own.application_uri,
        ProductUri=server.product_uri,
        ApplicationName=ua.LocalizedText(server.name),
        ApplicationType=ua.ApplicationType.Server,
        DiscoveryUrls=[url],
    )
    offers = [offer for word in _OFFERS if word in config.security for offer in _OFFERS[word]]
    endpoints = [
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
        for policy, mode, level in offers
    ]
    policies = [
        SecurityPolicyFactory(policy, mode, own.certificate, own.key) for policy, mode, _ in offers
    ]
    install(server, gate, endpoints, policies)


def _token_policies(channel_policy: str, gate: Gate) -> list[ua.UserTokenPolicy]:
    user = ua.UserTokenPolicy(
        PolicyId="username",
        TokenType=ua.UserTokenType.UserName,
        SecurityPolicyUri=password_policy(channel_policy).URI,
    )
    anonymous = ua.UserTokenPolicy(PolicyId="anonymous", TokenType=ua.UserTokenType.Anonymous)
    return [anonymous, user] if gate.anonymous_role else [user]
