"""Whether a client's certificate is trusted. No I/O."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec, ed448, ed25519, rsa
from cryptography.x509.oid import ExtendedKeyUsageOID

from opcua_bridge.access.certificates import extension, weakness

CHAIN_LIMIT = 8
UNKNOWN = "it is not trusted"
_Signing = (
    rsa.RSAPublicKey | ec.EllipticCurvePublicKey | ed25519.Ed25519PublicKey | ed448.Ed448PublicKey
)
_CLIENT_PURPOSES = {ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.ANY_EXTENDED_KEY_USAGE}


@dataclass(frozen=True, eq=False)
class TrustList:
    trusted: frozenset[x509.Certificate] = frozenset()
    issuers: tuple[x509.Certificate, ...] = ()
    revocation_lists: tuple[x509.CertificateRevocationList, ...] = ()

    def objection(self, certificate: x509.Certificate, now: datetime | None) -> str:
        """Why a client with this certificate is refused, or nothing. Without `now`, dates pass."""
        if cause := weakness(certificate) or _out_of_date(certificate, now):
            return cause
        if any(self._revoked(certificate, issuer) for issuer in self._issuers_of(certificate)):
            return "it is revoked"
        if certificate in self.trusted:
            return ""
        cause = self._chain_objection(certificate, now, 0)
        purposes = extension(certificate, x509.ExtendedKeyUsage)
        if not cause and purposes and not _CLIENT_PURPOSES.intersection(purposes):
            return "its issuer did not make it for a client (extended key usage)"
        return cause

    def lists_of(self, issuer: x509.Certificate) -> list[x509.CertificateRevocationList]:
        key = issuer.public_key()
        return [
            found
            for found in self.revocation_lists
            if found.issuer == issuer.subject
            and isinstance(key, _Signing)
            and found.is_signature_valid(key)
        ]

    def _chain_objection(
        self, certificate: x509.Certificate, now: datetime | None, depth: int
    ) -> str:
        """A chain ends at the last issuer that is known. A renewed issuer gives a second chain."""
        causes = [
            self._issuer_objection(certificate, issuer, now, depth)
            for issuer in self._issuers_of(certificate)
        ]
        if not causes:
            return "" if depth else UNKNOWN
        return causes[0] if all(causes) else ""

    def _issuer_objection(
        self,
        certificate: x509.Certificate,
        issuer: x509.Certificate,
        now: datetime | None,
        depth: int,
    ) -> str:
        name = f"the issuer {issuer.subject.rfc4514_string()}"
        constraints = extension(issuer, x509.BasicConstraints)
        usage = extension(issuer, x509.KeyUsage)
        if not (constraints and constraints.ca) or (usage and not usage.key_cert_sign):
            return f"{name} is no certificate authority"
        if depth > (CHAIN_LIMIT if constraints.path_length is None else constraints.path_length):
            return f"{name} allows no chain this long"
        if cause := _out_of_date(issuer, now):
            return f"{name}: {cause}"
        if not self.lists_of(issuer):
            return f"{name} has no revocation list in issuers/"
        if self._revoked(certificate, issuer):
            return f"{name} has revoked {certificate.subject.rfc4514_string()}"
        return self._chain_objection(issuer, now, depth + 1)

    def _issuers_of(self, certificate: x509.Certificate) -> Iterator[x509.Certificate]:
        for issuer in self.issuers:
            if issuer.public_key() != certificate.public_key():
                try:
                    certificate.verify_directly_issued_by(issuer)
                except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
                    continue
                yield issuer

    def _revoked(self, certificate: x509.Certificate, issuer: x509.Certificate) -> bool:
        return any(
            found.get_revoked_certificate_by_serial_number(abs(certificate.serial_number))
            is not None
            for found in self.lists_of(issuer)
        )


def _out_of_date(certificate: x509.Certificate, now: datetime | None) -> str:
    if now and now > certificate.not_valid_after_utc:
        return f"it expired on {certificate.not_valid_after_utc:%Y-%m-%d}"
    if now and now < certificate.not_valid_before_utc:
        start = f"{certificate.not_valid_before_utc:%Y-%m-%d %H:%M} UTC"
        return f"it is valid only from {start}; check both clocks"
    return ""
