"""Certificates as clients and their authorities make them, and clients that use them."""

from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache

from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.crypto.uacrypto import CertProperties
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from opcua_bridge.access.certificates import der, thumbprint
from opcua_bridge.access.users import Users
from opcua_bridge.model import Role
from tests.support.bridge import patient_client

PASSWORD = "correct horse ü"
PEM = serialization.Encoding.PEM


@cache
def key_number(number, bits=2048):
    """Making a key is slow, so the tests share a few."""
    return rsa.generate_private_key(65537, bits)


@dataclass
class Holder:
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey
    uri: str

    @property
    def der(self):
        return der(self.certificate)

    @property
    def pem(self):
        return self.certificate.public_bytes(PEM)

    @property
    def key_pem(self):
        return self.key.private_bytes(
            PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )

    @property
    def thumbprint(self):
        return thumbprint(self.certificate)

    def revocation_list(self, *revoked, days=30):
        now = datetime.now(UTC)
        builder = x509.CertificateRevocationListBuilder(
            self.certificate.subject, now - timedelta(days=400), now + timedelta(days=days)
        )
        for holder in revoked:
            entry = x509.RevokedCertificateBuilder(holder.certificate.serial_number, now)
            builder = builder.add_revoked_certificate(entry.build())
        return builder.sign(self.key, hashes.SHA256())


def holder(name, *, key=0, bits=2048, issuer=None, ca=False, days=(-1, 365), extensions=()):
    private = key_number(key, bits)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    uri = f"urn:test:{name.encode().hex()}"
    start, end = (datetime.now(UTC) + timedelta(days=offset) for offset in days)
    builder = x509.CertificateBuilder(
        issuer.certificate.subject if issuer else subject,
        subject,
        private.public_key(),
        x509.random_serial_number(),
        start,
        end,
    )
    for extension in (
        x509.SubjectAlternativeName([x509.UniformResourceIdentifier(uri)]),
        x509.BasicConstraints(ca, None),
        *extensions,
    ):
        builder = builder.add_extension(extension, False)
    return Holder(builder.sign(issuer.key if issuer else private, hashes.SHA256()), private, uri)


def add_users(directory):
    """One for each role, named after it."""
    for role in Role:
        Users(directory / "state").add(role.name, role, PASSWORD)


def trust(directory, client):
    folder = directory / "certificates" / "trusted"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{client.thumbprint}.der").write_bytes(client.der)


async def client_for(
    url, who=None, user=None, password=PASSWORD, policy=SecurityPolicyBasic256Sha256, **options
):
    """Without `who` it does not encrypt."""
    client = patient_client(url, timeout=30)
    client.session_timeout = 600_000
    if who:
        client.application_uri = who.uri
        await client.set_security(
            policy,
            CertProperties(who.der, "der"),
            CertProperties(who.key_pem, "pem"),
            **options,
        )
    if user:
        client.set_user(user)
        client.set_password(password)
    return client


@asynccontextmanager
async def channel(client):
    """Only the secure channel, so that a test can take the next steps as a faulty client would."""
    await client.connect_socket()
    try:
        await client.send_hello()
        await client.open_secure_channel()
        yield client
    finally:
        with suppress(Exception):
            await client._cancel_task(client._renew_channel_task)
        client.disconnect_socket()
