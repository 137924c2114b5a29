import ssl
from datetime import UTC, datetime

import pytest
from cryptography import x509

from opcua_bridge.access.identity import open_identity, renew_identity, signing_request
from opcua_bridge.config.server import ServerConfig
from tests.access.support import holder

CONFIG = ServerConfig(hostnames=["edge-1.plant.example", "192.0.2.5", "2001:db8::5"])


def install(directory, certificate, key):
    (directory / "own").mkdir()
    (directory / "own" / "certificate.pem").write_bytes(certificate)
    (directory / "own" / "key.pem").write_bytes(key)


def test_the_first_start_makes_a_lasting_certificate_and_a_private_key(tmp_path):
    identity = open_identity(tmp_path, CONFIG)
    assert (identity.certificate.not_valid_after_utc - datetime.now(UTC)).days > 3650
    names = identity.certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
    assert "edge-1.plant.example" in names.value.get_values_for_type(x509.DNSName)
    addresses = set(map(str, names.value.get_values_for_type(x509.IPAddress)))
    assert addresses == {"192.0.2.5", "2001:db8::5", "127.0.0.1"}
    assert identity.key_path.stat().st_mode & 0o777 == 0o600
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(identity.certificate_path, identity.key_path)
    copy = (tmp_path / "own" / "certificate.der").read_bytes()
    assert x509.load_der_x509_certificate(copy) == identity.certificate


def test_another_host_name_changes_nothing_until_it_is_renewed(tmp_path, monkeypatch):
    first = open_identity(tmp_path, CONFIG)
    monkeypatch.setattr("socket.gethostname", lambda: "3f9c0a-new-container")
    moved = ServerConfig(hostnames=["edge-2"])
    again = open_identity(tmp_path, moved)
    assert again.certificate == first.certificate
    assert again.unnamed(["edge-2", "EDGE-1.plant.example", "192.0.2.5"]) == ["edge-2"]
    renewed = renew_identity(tmp_path, moved)
    assert not renewed.unnamed(moved.hostnames)
    assert renewed.application_uri == first.application_uri
    assert (tmp_path / "own" / "previous.pem").exists()


def test_the_users_own_certificate_is_used_as_it_is(tmp_path):
    authority = holder("plant", key=1, ca=True)
    own = holder("edge", issuer=authority)
    install(tmp_path, own.pem + authority.pem, own.key_pem)
    identity = open_identity(tmp_path, CONFIG)
    assert identity.certificate == own.certificate
    assert identity.application_uri == own.uri
    request = x509.load_pem_x509_csr(signing_request(identity, CONFIG))
    assert request.is_signature_valid
    assert request.public_key() == own.key.public_key()


@pytest.mark.parametrize(
    ("certificate", "key", "cause"),
    [
        (holder("a").pem, holder("b", key=1).key_pem, "is not the key of"),
        (b"text", holder("a").key_pem, "holds no certificate"),
        (holder("a").pem, b"", "no RSA key"),
        (holder("a", bits=1024).pem, holder("a", bits=1024).key_pem, "2048"),
    ],
    ids=["another key", "text", "empty key", "weak"],
)
def test_unusable_files_stop_the_start_and_are_left_alone(tmp_path, certificate, key, cause):
    install(tmp_path, certificate, key)
    with pytest.raises(OSError, match=cause):
        open_identity(tmp_path, CONFIG)
    assert (tmp_path / "own" / "certificate.pem").read_bytes() == certificate
    assert (tmp_path / "own" / "key.pem").read_bytes() == key
