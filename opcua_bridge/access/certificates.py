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

MALFORMED = (
    ValueError,
    KeyError,
    TypeError,
    UnsupportedAlgorithm,
    x509.InvalidVersion,
    x509.DuplicateExtension,
    x509.UnsupportedGeneralNameType,
)

# Basic constraints (2.5.29.19), perhaps critical, whose value does not say that it is an authority.
_NO_AUTHORITY = re.compile(
    rb"\x06\x03\x55\x1d\x13((?:\x01\x01\xff)?\x04.\x30.(?:\x02|\x01\x01\x00))", re.DOTALL
)
_UNKNOWN_OID = b"\x06\x03\x55\x1d\x7f"


class NoCertificateError(ValueError):
    pass


def first_der(data: bytes) -> bytes:
    """OPC UA sends a chain as DER certificates end to end, each a SEQUENCE with a long length."""
    if len(data) < 4 or not data[1] & 0x80:
        return data
    start = 2 + (data[1] & 0x7F)
    return data[: start + int.from_bytes(data[2:start])]


def parse_certificate(data: bytes) -> x509.Certificate:
    """The first of DER. Raises ValueError, and later use does not."""
    try:
        certificate = x509.load_der_x509_certificate(first_der(data))
    except MALFORMED as error:
        raise NoCertificateError("it is no X.509 certificate") from error
    try:
        _parse_lazy_fields(certificate)
    except MALFORMED as error:
        raise ValueError(f"it is a certificate with a field that is not valid: {error}") from error
    return certificate


def _extensions(certificate: x509.Certificate) -> x509.Extensions:
    """Some tools write `CA:FALSE,pathlen:0`. RFC 5280 forbids that, and it means `CA:FALSE`.

    The library then reads no extension at all, so they are read from a copy in which this one has
    an unknown identifier. A certificate without basic constraints is no authority either.
    """
    try:
        return certificate.extensions
    except ValueError:
        copy = _NO_AUTHORITY.sub(lambda match: _UNKNOWN_OID + match[1], der(certificate))
        return x509.load_der_x509_certificate(copy).extensions


def _parse_lazy_fields(certificate: x509.Certificate) -> tuple[Any, ...]:
    return (
        certificate.subject.rfc4514_string(),
        certificate.issuer.rfc4514_string(),
        _extensions(certificate),
        certificate.public_key(),
        certificate.signature_hash_algorithm,
        certificate.not_valid_before_utc,
        certificate.not_valid_after_utc,
    )


def parse_revocation_list(data: bytes) -> x509.CertificateRevocationList:
    """Of DER. Raises ValueError, and later use does not."""
    try:
        found = x509.load_der_x509_crl(data)
        _ = found.issuer, found.next_update_utc  # parsed only when asked for
    except MALFORMED as error:
        raise ValueError("it is no revocation list") from error
    return found


def der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(Encoding.DER)


def thumbprint(certificate: x509.Certificate) -> str:
    """SHA-1, as every OPC UA client shows it. It names a file; trust compares the whole."""
    return certificate.fingerprint(hashes.SHA1()).hex()


def extension(certificate: x509.Certificate, kind: type[E]) -> E | None:
    try:
        return _extensions(certificate).get_extension_for_class(kind).value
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
