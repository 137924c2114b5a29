"""Certificates and revocation lists, from a client or as a file in the trust store."""

from datetime import UTC, datetime

from cryptography.hazmat.primitives.serialization import Encoding

from opcua_bridge.access.certificates import application_uris, der, thumbprint
from opcua_bridge.access.expiry import expiry_warnings
from opcua_bridge.access.formats import Contents, parse_contents
from opcua_bridge.access.trustlist import TrustList
from tests.access.support import holder
from tests.fuzz.support import attempt

AUTHORITY = holder("authority", ca=True)
CLIENT = holder("client", key=1, issuer=AUTHORITY)
REVOCATIONS = AUTHORITY.revocation_list(holder("other", key=1, issuer=AUTHORITY))
KNOWN = TrustList(frozenset(), (AUTHORITY.certificate,), (REVOCATIONS,))
SEEDS = [
    CLIENT.der + AUTHORITY.der,
    AUTHORITY.der,
    REVOCATIONS.public_bytes(Encoding.DER),
    AUTHORITY.pem + REVOCATIONS.public_bytes(Encoding.PEM),
]
LONGEST = 2500


def run(data):
    now = datetime.now(UTC)
    found = attempt(ValueError, parse_contents, data) or Contents()
    certificates, lists = found.certificates, found.revocation_lists
    for certificate in certificates:
        assert parse_contents(der(certificate)).certificates == [certificate]
        thumbprint(certificate)
        application_uris(certificate)
        if not KNOWN.objection(certificate, now):
            assert certificate.issuer == AUTHORITY.certificate.subject
    if certificates or lists:
        issuers = tuple(certificates) or KNOWN.issuers
        given = TrustList(frozenset(), issuers, tuple(lists) or KNOWN.revocation_lists)
        given.objection(CLIENT.certificate, now)
        list(expiry_warnings(None, given))
