"""Certificates and keys, in the forms in which tools save them."""

import base64
import io
import ssl
import subprocess

import pytest
from asyncua.crypto import uacrypto
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.serialization import Encoding, pkcs7, pkcs12
from hypothesis import given
from hypothesis import strategies as st

from opcua_bridge.access import tls
from opcua_bridge.access.certificates import application_uris
from opcua_bridge.access.formats import parse_contents
from opcua_bridge.access.identity import open_identity
from opcua_bridge.access.trust import TrustStore
from opcua_bridge.cli import main
from opcua_bridge.config.server import ServerConfig
from tests.access.support import Holder, add_users, client_for, holder
from tests.support.bridge import running_bridge
from tests.support.plant import write_config
from tests.support.tools import tool

ROOT = holder("root", key=2, ca=True)
BRANCH = holder("branch", key=1, ca=True, issuer=ROOT)
LEAF = holder("leaf", issuer=BRANCH)
CHAIN = [ROOT.certificate, BRANCH.certificate, LEAF.certificate]


def pfx(password=None):
    lock = password and serialization.BestAvailableEncryption(password)
    return pkcs12.serialize_key_and_certificates(
        b"leaf", LEAF.key, LEAF.certificate, CHAIN[:2], lock or serialization.NoEncryption()
    )


FORMS = {
    "pfx": pfx(),
    "p7b": pkcs7.serialize_certificates(CHAIN, Encoding.DER),
    "p7b as text": pkcs7.serialize_certificates(CHAIN, Encoding.PEM),
    "p7b from Windows": pkcs7.serialize_certificates(CHAIN, Encoding.PEM).replace(
        b"PKCS7", b"CERTIFICATE"
    ),
    "UTF-16": LEAF.pem.decode().replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 BE": LEAF.pem.decode().encode("utf-16-be"),
    "byte-order mark": LEAF.pem.decode().encode("utf-8-sig"),
    "Base64": base64.encodebytes(LEAF.der),
    "Base64 in UTF-16": base64.b64encode(LEAF.der).decode().encode("utf-16"),
    "on one line": LEAF.pem.replace(b"\n", b" "),
    "with text and key": b"0 s:CN = leaf\n" + LEAF.key_pem + LEAF.pem,
    "root first": ROOT.pem + BRANCH.pem + LEAF.pem,
    "root first, DER": ROOT.der + BRANCH.der + LEAF.der,
}


@pytest.fixture
def trust(tmp_path, capsys, monkeypatch):
    def run(data, *options, status=0, stdin=""):
        (tmp_path / "file.cer").write_bytes(data)
        monkeypatch.setattr("sys.stdin", io.StringIO(stdin))
        config = write_config(tmp_path, "links: {}")
        assert main(["cert", "trust", str(config), str(tmp_path / "file.cer"), *options]) == status
        return "".join(capsys.readouterr()), TrustStore(tmp_path / "certificates").load().trusted

    return run


@pytest.mark.parametrize("form", FORMS)
def test_the_client_is_trusted_whatever_the_form(trust, form):
    said, trusted = trust(FORMS[form])
    assert trusted == {LEAF.certificate} and "warning" not in said


def test_a_pfx_file_asks_for_its_password(trust):
    locked = pfx("geheim ü".encode())
    assert "--password-stdin" in trust(locked, status=2)[0]
    assert "password is wrong" in trust(locked, "--password-stdin", stdin="x\n", status=2)[0]
    assert trust(locked, "--password-stdin", stdin="geheim ü\r\n")[1] == {LEAF.certificate}


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (ROOT.pem + LEAF.pem[:-200], "cut short"),
        (ROOT.pem + LEAF.pem.replace(b"MII", b"AII", 1), "no X.509 certificate"),
        (LEAF.key_pem, "it is a private key"),
        (b"hello", "it is not DER, PEM"),
    ],
    ids=["cut", "damaged", "key", "text"],
)
def test_what_holds_no_whole_client_certificate_trusts_nothing(trust, data, cause):
    said, trusted = trust(data, status=2)
    assert cause in said and not trusted


async def test_a_client_with_ca_false_and_a_path_length_can_connect(tmp_path, monkeypatch):
    # The client's own look at its certificate fails for the same reason.
    monkeypatch.setattr(uacrypto, "check_certificate", lambda *_: None)
    (tmp_path / "key").write_bytes(LEAF.key_pem)
    made = subprocess.run(
        [
            *(tool("openssl"), "req", "-x509", "-key", tmp_path / "key", "-subj", "/CN=odd"),
            *("-config", "/dev/null", "-addext", "basicConstraints=critical,CA:FALSE,pathlen:0"),
            *("-addext", "subjectAltName=URI:urn:odd"),
        ],
        capture_output=True,
        check=True,
    ).stdout
    (certificate,) = parse_contents(made).certificates
    with pytest.raises(ValueError, match="path_length"):
        _ = certificate.extensions
    assert application_uris(certificate) == ["urn:odd"]
    TrustStore(tmp_path / "certificates").add(certificate)
    add_users(tmp_path)
    async with running_bridge(tmp_path, "server: {listen: '127.0.0.1:0'}") as bridge:
        who = Holder(certificate, LEAF.key, "urn:odd")
        async with await client_for(bridge.server.url, who, "observer") as client:
            assert await client.get_namespace_array()


@pytest.mark.parametrize("form", ["pfx", "p7b", "UTF-16", "Base64", "root first"])
def test_the_own_certificate_and_those_for_tls_take_the_same_forms(tmp_path, form):
    own = tmp_path / "own"
    own.mkdir()
    (own / "certificate.pem").write_bytes(FORMS[form])
    (own / "key.pem").write_bytes(LEAF.key_pem.decode().encode("utf-16"))
    identity = open_identity(tmp_path, ServerConfig())
    assert identity.certificate == LEAF.certificate
    assert tls.client_context(identity.certificate_path).cert_store_stats()["x509"]

    server, client = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.create_default_context()
    tls.load_chain(server, identity.certificate_path, identity.key_path)
    client.check_hostname, client.verify_mode = False, ssl.CERT_NONE
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    asking, serving = client.wrap_bio(down, up), server.wrap_bio(up, down, server_side=True)
    for side in asking, serving:
        with pytest.raises(ssl.SSLWantReadError):
            side.do_handshake()
    asking.do_handshake()
    assert asking.getpeercert(binary_form=True) == LEAF.der


@given(st.sampled_from(list(FORMS)), st.integers(0, 1500), st.binary(max_size=3))
def test_any_damage_gives_certificates_or_the_declared_error(form, at, inserted):
    try:
        found = parse_contents(FORMS[form][:at] + inserted + FORMS[form][at + 1 :])
    except ValueError as error:
        assert str(error)
    else:
        assert len(found.certificates) <= len(CHAIN)
