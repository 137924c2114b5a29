"""What is about to run out, while there is still time to renew it."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from cryptography import x509

from opcua_bridge.access.certificates import thumbprint
from opcua_bridge.access.trustlist import TrustList

NOTICE = timedelta(days=60)
_RENEW = "replace it, or run `opcua-bridge cert renew`"


def expiry_warnings(own: x509.Certificate | None, trust_list: TrustList) -> Iterator[str]:
    now = datetime.now(UTC)
    if own and (fault := own_fault(own)):
        yield fault
    elif own and (ending := _ending(own, now)):
        yield f"the bridge's certificate {ending}: {_RENEW}"
    for certificate in (*trust_list.trusted, *trust_list.issuers):
        if ending := _ending(certificate, now):
            yield f"the certificate {_name(certificate)} {ending}"
    for issuer in trust_list.issuers:
        ends = [found.next_update_utc for found in trust_list.lists_of(issuer)]
        if not ends:
            yield f"the issuer {_name(issuer)} has no revocation list, so its clients are refused"
        elif all(end and end < now for end in ends):
            yield f"the revocation list of {_name(issuer)} is out of date; it is still used"


def own_fault(own: x509.Certificate) -> str:
    """Why clients whose clock agrees with this one refuse the bridge's certificate, or nothing."""
    now = datetime.now(UTC)
    if now < own.not_valid_before_utc:
        return (
            f"the bridge's certificate is not yet valid, but only from"
            f" {own.not_valid_before_utc:%Y-%m-%d %H:%M} UTC: if the clock is right, {_RENEW}"
        )
    if now > own.not_valid_after_utc:
        return f"the bridge's certificate {_ending(own, now)}: {_RENEW}"
    return ""


def _name(certificate: x509.Certificate) -> str:
    return f"{thumbprint(certificate)[:16]} ({certificate.subject.rfc4514_string()[:200]!r})"


def _ending(certificate: x509.Certificate, now: datetime) -> str:
    end = certificate.not_valid_after_utc
    if end - now > NOTICE:
        return ""
    return f"{'expired' if end < now else 'expires'} on {end:%Y-%m-%d}"
