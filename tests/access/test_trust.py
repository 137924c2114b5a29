from datetime import UTC, datetime

import pytest
from cryptography import x509
from hypothesis import given
from hypothesis import strategies as st

from opcua_bridge.access import trust
from opcua_bridge.access.certificates import parse_certificate
from opcua_bridge.access.expiry import expiry_warnings
from opcua_bridge.access.formats import parse_contents
from opcua_bridge.access.trust import NoSuchCertificateError, TrustStore
from opcua_bridge.access.trustlist import TrustList
from tests.access.support import PEM, holder

ROOT = holder("root", key=1, ca=True)
BRANCH = holder("branch", key=2, ca=True, issuer=ROOT)
CLIENT = holder("client", issuer=ROOT)
LEAF = holder("leaf", issuer=BRANCH)


def objection(client, trusted=(), issuers=(), lists=()):
    trust_list = TrustList(
        frozenset(it.certificate for it in trusted),
        tuple(it.certificate for it in issuers),
        tuple(lists),
    )
    return trust_list.objection(client.certificate, datetime.now(UTC))


def test_a_trusted_certificate_passes_and_its_namesake_does_not():
    assert objection(CLIENT, trusted=[CLIENT]) == ""
    assert objection(holder("client", issuer=ROOT), trusted=[CLIENT]) == "it is not trusted"


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"days": (-9, -1)}, "expired"), ({"days": (1, 9)}, "clocks"), ({"bits": 1024}, "2048")],
)
def test_trust_does_not_save_a_certificate_that_is_out_of_date_or_weak(options, cause):
    client = holder("client", **options)
    assert cause in objection(client, trusted=[client])


def test_an_issuer_vouches_only_with_its_revocation_list():
    assert objection(CLIENT, issuers=[ROOT], lists=[ROOT.revocation_list()]) == ""
    assert "no revocation list" in objection(CLIENT, issuers=[ROOT])
    namesake = holder("root", key=2, ca=True)
    assert "no revocation list" in objection(
        CLIENT, issuers=[ROOT], lists=[namesake.revocation_list()]
    )


def test_an_issuer_is_known_by_its_signature_and_not_by_its_name():
    other = holder("client", issuer=holder("root", key=2, ca=True))
    assert objection(other, issuers=[ROOT], lists=[ROOT.revocation_list()]) == "it is not trusted"


def test_revocation_beats_trust_and_an_older_list():
    lists = [ROOT.revocation_list(), ROOT.revocation_list(CLIENT)]
    assert objection(CLIENT, trusted=[CLIENT], issuers=[ROOT], lists=lists) == "it is revoked"


def test_revoking_an_intermediate_refuses_its_clients():
    issuers, own = [ROOT, BRANCH], BRANCH.revocation_list()
    assert objection(LEAF, issuers=issuers, lists=[own, ROOT.revocation_list()]) == ""
    assert "revoked" in objection(LEAF, issuers=issuers, lists=[own, ROOT.revocation_list(BRANCH)])


def test_only_a_valid_authority_in_issuers_vouches():
    child = holder("child", key=2, issuer=CLIENT)
    lists = [CLIENT.revocation_list(), ROOT.revocation_list()]
    assert "no certificate authority" in objection(child, issuers=[CLIENT], lists=lists)
    assert objection(CLIENT, trusted=[ROOT], lists=lists) == "it is not trusted"
    old = holder("root", key=1, ca=True, days=(-9, -1))
    assert "expired" in objection(CLIENT, issuers=[old], lists=lists)
    assert objection(CLIENT, issuers=[old, ROOT], lists=lists) == ""


def test_an_issuers_web_server_is_no_client():
    purpose = x509.ExtendedKeyUsage([x509.ExtendedKeyUsageOID.SERVER_AUTH])
    server = holder("www", issuer=ROOT, extensions=[purpose])
    assert "not make it for a client" in objection(
        server, issuers=[ROOT], lists=[ROOT.revocation_list()]
    )


def test_what_ends_soon_is_warned_of_and_a_stale_list_stays_in_use():
    soon, stale = holder("soon", days=(-1, 30)), ROOT.revocation_list(days=-1)
    trust_list = TrustList(
        frozenset([soon.certificate, CLIENT.certificate]), (ROOT.certificate,), (stale,)
    )
    own, client, revocations = expiry_warnings(soon.certificate, trust_list)
    assert "the bridge's certificate expires on" in own
    assert soon.thumbprint[:16] in client
    assert "out of date" in revocations
    assert objection(CLIENT, issuers=[ROOT], lists=[stale]) == ""


def test_files_count_in_der_and_pem_and_a_damaged_one_hides_no_other(tmp_path, caplog):
    store = TrustStore(tmp_path)
    store.create()
    (tmp_path / "trusted" / "both.pem").write_bytes(CLIENT.pem + LEAF.pem)
    (tmp_path / "trusted" / "broken.der").write_bytes(CLIENT.der[:100])
    (tmp_path / "issuers" / "certs").mkdir()
    (tmp_path / "issuers" / "certs" / "root.cer").write_bytes(ROOT.der)
    (tmp_path / "issuers" / "root.crl").write_bytes(ROOT.revocation_list().public_bytes(PEM))
    loaded = store.load()
    assert loaded.trusted == {CLIENT.certificate, LEAF.certificate}
    assert len(loaded.lists_of(*loaded.issuers)) == 1
    assert "broken.der" in caplog.text
    store.remove(CLIENT.certificate, "trusted")
    assert store.load().trusted == {LEAF.certificate}


def test_rejected_is_bounded_and_no_name_becomes_a_path(tmp_path, monkeypatch):
    monkeypatch.setattr(trust, "REJECTED_LIMIT", 3)
    store = TrustStore(tmp_path)
    strangers = [holder(f"../../{number}") for number in range(6)]
    for stranger in strangers:
        store.reject(stranger.certificate)
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert len(files) == 3
    assert tmp_path / "rejected" / f"{strangers[-1].thumbprint}.der" in files
    for wrong in ("../own/certificate", "", strangers[-1].thumbprint[:4]):
        with pytest.raises(NoSuchCertificateError):
            store.find(wrong, "rejected")


def test_of_a_chain_on_the_wire_the_first_certificate_counts():
    assert parse_certificate(LEAF.der + BRANCH.der + ROOT.der) == LEAF.certificate


@pytest.mark.filterwarnings("ignore")
@given(st.integers(0, len(CLIENT.der) - 1), st.binary(max_size=3))
def test_a_damaged_certificate_is_unreadable_or_untrusted(position, damage):
    data = CLIENT.der[:position] + damage + CLIENT.der[position + len(damage) :]
    trust_list = TrustList(frozenset(), (ROOT.certificate,), (ROOT.revocation_list(),))
    try:
        certificates = parse_contents(data).certificates
    except ValueError:
        return
    for certificate in certificates:
        same = certificate.tbs_certificate_bytes == CLIENT.certificate.tbs_certificate_bytes
        assert trust_list.objection(certificate, datetime.now(UTC)) or same
