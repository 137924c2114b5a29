"""The users' file, and the password in a login token."""

import json
from functools import cache

from asyncua import ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256 as Policy
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from opcua_bridge.access.users import FILE_NAME, Users, verify
from opcua_bridge.server.transport.encoding import Refusal
from opcua_bridge.server.transport.passwords import open_password
from tests.fuzz.support import attempt, options, pick, pieces, saved

NONCE = b"n" * 32
OAEP = padding.OAEP(padding.MGF1(hashes.SHA1()), hashes.SHA1(), None)
# The hash names no cost that could be worked through: a mutation would make that hours.
ACCOUNT = {"role": "operator", "hash": "$argon2id$", "stamp": "00"}
SEEDS = [
    b"\0" + json.dumps({"format": 1, "users": {"ada": ACCOUNT}}).encode(),
    b"\1" + (40).to_bytes(4, "little") + b"password" + NONCE,
    b"\2" + bytes(128),
]
LONGEST = 2000


@cache
def key():
    """A short one, for the sake of more executions."""
    return rsa.generate_private_key(65537, 1024)


def users_file(data):
    accounts = attempt(OSError, Users(saved(FILE_NAME, data).parent).read)
    for account in (accounts or {}).values():
        if "m=" not in account.hash:
            assert not verify(account, "password")


def sealed_token(data):
    token = ua.UserNameIdentityToken("", "ada", data, Policy.AsymmetricEncryptionURI)
    try:
        return open_password(token, Policy.URI, key(), NONCE)
    except Refusal:
        return None


def plain_token(data):
    sealed = b"".join(key().public_key().encrypt(piece, OAEP) for piece in pieces(data[:400], 86))
    if (password := sealed_token(sealed)) is not None:
        assert data[4:].startswith(password.encode() + NONCE)


def run(data):
    kind, data = options(data, 1)
    pick((users_file, plain_token, sealed_token), kind)(data)
