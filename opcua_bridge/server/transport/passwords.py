"""A user's password on its way in: always encrypted, and good for one session only."""

import hmac

from asyncua import ua
from asyncua.crypto.security_policies import (
    SecurityPolicy,
    SecurityPolicyAes256Sha256RsaPss,
    SecurityPolicyBasic256Sha256,
)
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from opcua_bridge.server.transport.encoding import Refusal, Status

BLOCK_LIMIT = 4
"""RSA blocks, which hold the longest password."""


def password_policy(channel_policy: str) -> type[SecurityPolicy]:
    """What encrypts a password on a channel of this policy, an unencrypted one too."""
    if channel_policy == SecurityPolicyAes256Sha256RsaPss.URI:
        return SecurityPolicyAes256Sha256RsaPss
    return SecurityPolicyBasic256Sha256


def open_password(
    token: ua.UserNameIdentityToken, channel_policy: str, key: rsa.RSAPrivateKey, nonce: bytes
) -> str:
    """OPC 10000-4 7.40.2.2: a length, the password, and the nonce that the server last sent."""
    policy = password_policy(channel_policy)
    if token.EncryptionAlgorithm != policy.AsymmetricEncryptionURI:
        raise Refusal(Status.BadIdentityTokenRejected)
    digest = hashes.SHA256() if policy is SecurityPolicyAes256Sha256RsaPss else hashes.SHA1()
    oaep = padding.OAEP(padding.MGF1(digest), digest, None)
    sealed, size = token.Password or b"", (key.key_size + 7) // 8
    try:
        if len(sealed) > size * BLOCK_LIMIT:
            raise ValueError
        blocks = (sealed[start : start + size] for start in range(0, len(sealed), size))
        plain = b"".join(key.decrypt(block, oaep) for block in blocks)
        secret = plain[4 : 4 + int.from_bytes(plain[:4], "little")]
        if not hmac.compare_digest(secret[-len(nonce) :], nonce):
            raise ValueError
        return secret[: -len(nonce)].decode()
    except ValueError:
        raise Refusal(Status.BadIdentityTokenInvalid) from None
