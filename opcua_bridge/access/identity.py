"""The bridge's own certificate and key, in `own/`. Everything here blocks."""

import ipaddress
import logging
import re
import socket
import uuid
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from opcua_bridge.access import certificates as certs
from opcua_bridge.access.files import write_atomically
from opcua_bridge.access.formats import read_contents
from opcua_bridge.config.server import ServerConfig
from opcua_bridge.model.clock import EARLIEST

log = logging.getLogger(__name__)

CERTIFICATE, KEY, COPY_FOR_CLIENTS = "certificate.pem", "key.pem", "certificate.der"
KEY_SIZE = 2048
LIFETIME = timedelta(days=3653)
_PEM = serialization.Encoding.PEM


@dataclass(frozen=True)
class Identity:
    directory: Path
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey

    @property
    def certificate_path(self) -> Path:
        return self.directory / CERTIFICATE

    @property
    def key_path(self) -> Path:
        return self.directory / KEY

    @property
    def application_uri(self) -> str:
        return certs.application_uris(self.certificate)[0]

    def unnamed(self, hosts: Iterable[str]) -> list[str]:
        """Those of `hosts` that the certificate lacks."""
        names = certs.extension(self.certificate, x509.SubjectAlternativeName) or ()
        named = {str(name.value).lower() for name in names}
        return [host for host in hosts if host.lower() not in named]


def open_identity(certificates: Path, config: ServerConfig) -> Identity:
    """Made at the first start, and never replaced unasked. Raises OSError with the cause."""
    own = certificates / "own"
    if not (own / CERTIFICATE).exists():
        _make(own, config, f"urn:opcua-bridge:server:{uuid.uuid4()}")
        log.info("made the certificate %s", own / CERTIFICATE)
    return _load(own)


def renew_identity(certificates: Path, config: ServerConfig) -> Identity:
    """A new self-signed certificate, with the old key and application URI."""
    old = open_identity(certificates, config)
    write_atomically(old.directory / "previous.pem", old.certificate_path.read_bytes())
    _make(old.directory, config, old.application_uri)
    return _load(old.directory)


def signing_request(identity: Identity, config: ServerConfig) -> bytes:
    """What a certificate authority needs, in PEM."""
    builder = x509.CertificateSigningRequestBuilder().subject_name(_subject(config))
    for value, critical in _extensions(config, identity.application_uri, self_signed=False):
        builder = builder.add_extension(value, critical)
    return builder.sign(identity.key, hashes.SHA256()).public_bytes(_PEM)


def read_identity(own: Path) -> Identity:
    """Changes nothing. Raises OSError with the cause."""
    path, key = own / CERTIFICATE, _load_key(own / KEY)
    try:
        chain = read_contents(path).certificates
        if not chain:
            raise ValueError("it holds no certificate")
        certificate = next((each for each in chain if each.public_key() == key.public_key()), None)
        if certificate is None:
            raise OSError(f"{own / KEY} is not the key of {path}")
        if cause := certs.weakness(certificate):
            raise ValueError(cause)
        if not certs.application_uris(certificate):
            raise ValueError("it has no application URI among its subject alternative names")
    except ValueError as error:
        raise OSError(f"cannot use {path}: {error}") from None
    return Identity(own, certificate, key)


def _load(own: Path) -> Identity:
    identity = read_identity(own)
    certificate = identity.certificate
    copy = own / COPY_FOR_CLIENTS
    with suppress(OSError):  # The directory may be mounted read-only.
        if not copy.exists() or copy.read_bytes() != certs.der(certificate):
            write_atomically(copy, certs.der(certificate))
    return identity


def _load_key(path: Path) -> rsa.RSAPrivateKey:
    try:
        key = next(iter(read_contents(path).keys), None)
    except ValueError:
        key = None
    if not isinstance(key, rsa.RSAPrivateKey):
        raise OSError(f"cannot use {path}: it is no RSA key without a passphrase")
    if path.stat().st_mode & 0o077:
        log.warning("others can read %s: run `chmod 600` on it", path)
    return key


def _make(own: Path, config: ServerConfig, uri: str) -> None:
    if (own / KEY).exists():
        key = _load_key(own / KEY)
    else:
        key = rsa.generate_private_key(65537, KEY_SIZE)
        pem = key.private_bytes(
            _PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        write_atomically(own / KEY, pem, private=True)
    now = datetime.now(UTC)
    builder = x509.CertificateBuilder(
        issuer_name=_subject(config),
        subject_name=_subject(config),
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - timedelta(days=1),  # A client's clock may be behind.
        not_valid_after=max(now, EARLIEST) + LIFETIME,  # Or one made in 1970 has expired.
    )
    for value, critical in (
        *_extensions(config, uri, self_signed=True),
        (x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False),
        (x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), False),
    ):
        builder = builder.add_extension(value, critical)
    write_atomically(own / CERTIFICATE, builder.sign(key, hashes.SHA256()).public_bytes(_PEM))


def _hosts(config: ServerConfig) -> list[str]:
    hosts = [*config.hostnames, socket.gethostname(), config.listen.host, "localhost", "127.0.0.1"]
    usable = (host for host in hosts if re.fullmatch(r"[\w.:-]+", host, re.ASCII))
    return [host for host in dict.fromkeys(usable) if host not in ("0.0.0.0", "::")]


def _subject(config: ServerConfig) -> x509.Name:
    return x509.Name(
        [
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "opcua-bridge"),
            x509.NameAttribute(NameOID.COMMON_NAME, f"opcua-bridge@{_hosts(config)[0]}"[:64]),
        ]
    )


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def _extensions(
    config: ServerConfig, uri: str, *, self_signed: bool
) -> list[tuple[x509.ExtensionType, bool]]:
    """OPC 10000-6 6.2.2."""
    names = [x509.UniformResourceIdentifier(uri), *map(_host_name, _hosts(config))]
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=self_signed,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    purposes = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    return [
        (x509.SubjectAlternativeName(names), False),
        (x509.BasicConstraints(ca=False, path_length=None), True),
        (usage, True),
        (x509.ExtendedKeyUsage(purposes), False),
    ]
