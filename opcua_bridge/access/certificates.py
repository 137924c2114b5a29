"""Reading X.509 certificates and revocation lists, as files or from the wire."""

import re
from typing import Any, TypeVar

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding

KEY_BITS = range(2048, 4097)
"""What all three security policies take."""

E = TypeVar("E", bound=x509.ExtensionType)

_MALFORMED = (
    ValueError,
    KeyError,
    TypeError,
    UnsupportedAlgorithm,
    x509.InvalidVersion,
    x509.DuplicateExtension,
    x509.UnsupportedGeneralNameType,
)


def first_der(data: bytes) -> bytes:
    """OPC UA sends a chain as DER certificates end to end, each a SEQUENCE with a long length."""
    if len(data) < 4 or not data[1] & 0x80:
        return data
    start = 2 + (data[1] & 0x7F)
    return data[: start + int.from_bytes(data[2:start])]


def parse_certificates(data: bytes) -> list[x509.Certificate]:
    """All of a PEM file, or the first of DER. Raises ValueError, and later use does not."""
    try:
        if data[:1] != b"\x30" and b"-----BEGIN" in data:
            found = x509.load_pem_x509_certificates(data)
        else:
            found = [x509.load_der_x509_certificate(first_der(data))]
        for certificate in found:
            _parse_lazy_fields(certificate)
    except _MALFORMED as error:
        raise ValueError("it is no X.509 certificate in DER or PEM") from error
    return found


def _parse_lazy_fields(certificate: x509.Certificate) -> tuple[Any, ...]:
    return (
        certificate.subject.rfc4514_string(),
        certificate.issuer.rfc4514_string(),
        certificate.extensions,
        certificate.public_key(),
        certificate.signature_hash_algorithm,
        certificate.not_valid_before_utc,
        certificate.not_valid_after_utc,
    )


def parse_revocation_lists(data: bytes) -> list[x509.CertificateRevocationList]:
    """Raises ValueError, and later use does not."""
    blocks = re.findall(rb"-----BEGIN X509 CRL-----[^-]+-----END X509 CRL-----", data)
    try:
        found = [*map(x509.load_pem_x509_crl, blocks)] or [x509.load_der_x509_crl(data)]
        for revocations in found:
            _ = revocations.issuer, revocations.next_update_utc  # parsed only when asked for
    except _MALFORMED as error:
        raise ValueError("it is no revocation list in DER or PEM") from error
    return found


def der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(Encoding.DER)


def thumbprint(certificate: x509.Certificate) -> str:
    """SHA-1, as every OPC UA client shows it. It names a file; trust compares the whole."""
    return certificate.fingerprint(hashes.SHA1()).hex()


def extension(certificate: x509.Certificate, kind: type[E]) -> E | None:
    try:
        return certificate.extensions.get_extension_for_class(kind).value
    except x509.ExtensionNotFound:
        return None


def application_uris(certificate: x509.Certificate) -> list[str]:
    names = extension(certificate, x509.SubjectAlternativeName)
    return names.get_values_for_type(x509.UniformResourceIdentifier) if names else []


def weakness(certificate: x509.Certificate) -> str:
    """Why the security policies cannot use it, or nothing."""
    key = certificate.public_key()
    if not isinstance(key, rsa.RSAPublicKey) or key.key_size not in KEY_BITS:
        return f"its key is not RSA of {KEY_BITS[0]} to {KEY_BITS[-1]} bits"
    digest = certificate.signature_hash_algorithm
    if digest and digest.digest_size < hashes.SHA256.digest_size:
        return f"it is signed with {digest.name}, which is weaker than SHA-256"
    return ""
