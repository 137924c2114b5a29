"""`opcua-bridge user`, `cert` and `audit`."""

import asyncio
import csv
import io
import json
import os

import pytest

from opcua_bridge.access.trust import TrustStore
from opcua_bridge.access.users import Users, verify
from opcua_bridge.cli import main
from opcua_bridge.cli.administering import open_audit
from opcua_bridge.model import AuditEntry, Role
from tests.access.support import PASSWORD, PEM, holder
from tests.support.plant import write_config


@pytest.fixture
def cli(tmp_path, capsys, monkeypatch):
    config = write_config(tmp_path, "links: {}")

    def run(command, *arguments, stdin="", status=0):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        assert main([*command.split(), str(config), *map(str, arguments)]) == status
        captured = capsys.readouterr()
        return captured.err if status else captured.out

    return run


def audit(cli, *options):
    return [json.loads(line) for line in cli("audit", "--format", "json", *options).splitlines()]


def test_a_user_is_added_changed_and_removed_and_each_step_is_audited(cli, tmp_path):
    users = Users(tmp_path / "state")
    cli("user add", "mes", "--role", "observer", stdin=f"{PASSWORD}\r\n")
    assert verify(users.account("mes"), PASSWORD)
    cli("user role", "mes", "--role", "engineer")
    cli("user password", "mes", stdin="another password")
    assert verify(users.account("mes"), "another password")
    assert cli("user list").split() == ["NAME", "ROLE", "mes", "engineer"]
    cli("user remove", "mes")
    assert not users.read()
    steps = [entry["new"] for entry in audit(cli)]
    assert steps == ["removed", "new password", "now engineer", "added as observer"]


@pytest.mark.parametrize(
    ("name", "stdin", "cause"),
    [
        ("new", "", "no password"),
        ("new", "short\n", "8 to 128"),
        ("new", "x" * 129, "8 to 128"),
        ("a b", PASSWORD, "letters"),
        ("Anonymous", PASSWORD, "without a user"),
        ("mes", PASSWORD, "exists already"),
    ],
)
def test_a_bad_user_is_refused_with_the_cause(cli, tmp_path, name, stdin, cause):
    users = Users(tmp_path / "state")
    users.add("mes", Role.observer, PASSWORD)
    before = users.path.read_bytes()
    assert cause in cli("user add", name, "--role", "engineer", stdin=stdin, status=2)
    assert users.path.read_bytes() == before


def test_what_root_makes_belongs_to_the_owner_of_the_directory(cli, tmp_path):
    if os.geteuid() == 0:
        os.chown(tmp_path, 1234, 1234)
    cli("user add", "mes", "--role", "observer", stdin=PASSWORD)
    made = [tmp_path / "state", *(tmp_path / "state").iterdir()]
    assert {path.stat().st_uid for path in made} == {tmp_path.stat().st_uid}


def test_a_rejected_certificate_is_listed_trusted_and_removed(cli, tmp_path):
    store, stranger = TrustStore(tmp_path / "certificates"), holder("\x1b[2Jscada")
    store.reject(stranger.certificate)
    listed = cli("cert list")
    assert f"rejected  {stranger.thumbprint}" in listed
    assert "\x1b" not in listed + cli("cert trust", stranger.thumbprint[:8].upper())
    assert [(it.folder, it.reason) for it in store.list_all(store.load())] == [("trusted", "")]
    cli("cert remove", stranger.thumbprint)
    assert not store.load().trusted
    assert "no certificate" in cli("cert remove", stranger.thumbprint, status=2)
    assert [entry["action"] for entry in audit(cli)] == ["distrust", "trust"]


def test_certificates_issuers_and_revocation_lists_are_taken_from_files(cli, tmp_path):
    authority = holder("plant", key=1, ca=True)
    client, file = holder("scada", issuer=authority), tmp_path / "file.pem"
    assert "cannot read" in cli("cert trust", file, status=2)
    file.write_bytes(client.key_pem)
    assert "holds no certificate" in cli("cert trust", file, status=2)
    file.write_bytes(client.pem)
    assert "no certificate authority" in cli("cert trust", file, "--issuer", status=2)
    assert "warning" not in cli("cert trust", file)
    file.write_bytes(authority.pem)
    assert "has no revocation list" in cli("cert trust", file, "--issuer")
    file.write_bytes(authority.revocation_list(client).public_bytes(PEM))
    assert "1 revoked" in cli("cert trust", file, "--issuer")
    assert "it is revoked" in cli("cert list")


def test_the_own_certificate_is_renewed_and_a_signing_request_printed(cli):
    assert cli("cert request").startswith("-----BEGIN CERTIFICATE REQUEST-----")
    before = cli("cert list")
    cli("cert renew")
    assert cli("cert list") != before


def test_the_audit_is_filtered_and_its_text_stays_text(cli, tmp_path):
    assert "has not run yet" in cli("audit", status=2)
    texts = ["=1+1", "x;@SUM(A1)", "-20.5", "two\nlines \x1b[2J", "\ud800"]

    async def fill():
        async with open_audit(tmp_path / "state") as store:
            for day, text in enumerate(texts):
                who, result = ("hmi", "BadTimeout") if day % 2 else ("mes", "Good")
                fields = (who, "operator", "web", f"imm{day}", "call", "LoadJob", "", text, result)
                await store.add(AuditEntry(day * 86400, *fields))

    asyncio.run(fill())
    for options, ids in {
        "": [5, 4, 3, 2, 1],
        "--limit 2": [5, 4],
        "--device imm0": [1],
        "--user mes --action call": [5, 3, 1],
        "--refused": [4, 2],
        "--since 1970-01-02 --until 1970-01-04T00:00Z": [3, 2],
        "--since 1h": [],
    }.items():
        assert [entry["id"] for entry in audit(cli, *options.split())] == ids
    rows = csv.DictReader(io.StringIO(cli("audit", "--format", "csv")))
    assert [row["new"] for row in rows] == [
        r"\ud800",
        r"two\nlines \x1b[2J",
        "-20.5",
        "x;'@SUM(A1)",
        "'=1+1",
    ]
    table = cli("audit")
    assert len(table.splitlines()) == 1 + len(texts)
    assert "\x1b" not in table
