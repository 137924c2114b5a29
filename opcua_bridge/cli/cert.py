"""`opcua-bridge cert`. A running bridge follows the trust store within a second."""

import argparse
import getpass
import os
import sys
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from cryptography import x509

from opcua_bridge.access.certificates import application_uris, extension, thumbprint, weakness
from opcua_bridge.access.expiry import expiry_warnings
from opcua_bridge.access.formats import Contents, PasswordError, leaves, read_contents
from opcua_bridge.access.identity import open_identity, renew_identity, signing_request
from opcua_bridge.access.trust import NoSuchCertificateError, TrustStore
from opcua_bridge.access.trustlist import UNKNOWN
from opcua_bridge.cli import UsageError
from opcua_bridge.cli.administering import audited, print_table
from opcua_bridge.cli.configuration import add_config_argument, read_config
from opcua_bridge.model.text import printable
from opcua_bridge.runtime.config import Config

_FORMATS = "DER, PEM, Base64, PKCS #7 or PKCS #12"
_ACTIONS = {
    "list": "list the bridge's own, the trusted and the rejected certificates",
    "trust": "trust a rejected certificate, or one from a file",
    "remove": "delete a certificate; its client's sessions end",
    "renew": "replace the bridge's certificate by a new self-signed one",
    "request": "print a signing request for the bridge's key, for your certificate authority",
}


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)
    parsers = {
        name: actions.add_parser(name, help=summary, description=summary)
        for name, summary in _ACTIONS.items()
    }
    for action in parsers.values():
        add_config_argument(action)
    parsers["trust"].add_argument(
        "which", metavar="THUMBPRINT|FILE", help="8 digits or more; or a certificate's file"
    )
    parsers["trust"].add_argument(
        "--issuer",
        action="store_true",
        help="FILE is a certificate authority, all of whose clients are trusted, or its CRL",
    )
    parsers["trust"].add_argument(
        "--password-stdin", action="store_true", help="read a .pfx file's password from stdin"
    )
    parsers["remove"].add_argument("which", metavar="THUMBPRINT", help="8 digits or more")


def run(arguments: argparse.Namespace) -> int:
    config = read_config(arguments)
    store = TrustStore(config.certificates)
    store.create()
    try:
        if arguments.action == "list":
            _list(store)
        elif arguments.action == "trust" and arguments.issuer:
            _trust_issuer(config, store, Path(arguments.which), arguments.password_stdin)
        elif arguments.action == "trust":
            _trust(config, store, arguments.which, arguments.password_stdin)
        elif arguments.action == "remove":
            _remove(config, store, arguments.which)
        elif arguments.action == "renew":
            renew = partial(renew_identity, config.certificates, config.server)
            audited(config.state, "renew", "own certificate", "", renew)
            print("renewed: restart the bridge, and have each client trust the new certificate")
        else:
            identity = open_identity(config.certificates, config.server)
            print(signing_request(identity, config.server).decode(), end="")
    except NoSuchCertificateError as error:
        raise UsageError(str(error)) from None
    return 0


def _list(store: TrustStore) -> None:
    trust_list = store.load()
    found = store.list_all(trust_list)
    rows = [
        (
            info.folder,
            info.thumbprint,
            f"{info.certificate.not_valid_after_utc:%Y-%m-%d}",
            info.subject,
            info.application_uri,
            "" if info.reason == UNKNOWN else info.reason,
        )
        for info in found
    ]
    print_table(("FOLDER", "THUMBPRINT", "EXPIRES", "SUBJECT", "APPLICATION", "NOTE"), rows)
    own = next((info.certificate for info in found if info.folder == "own"), None)
    for warning in expiry_warnings(own, trust_list):
        print(f"warning: {warning}")


def _read(path: Path, password_stdin: bool) -> Contents:
    password = sys.stdin.readline().rstrip("\r\n") if password_stdin else None
    try:
        try:
            return read_contents(path, password.encode() if password else None)
        except PasswordError as error:
            if password_stdin:
                raise
            if not sys.stdin.isatty():
                raise PasswordError(f"{error}; give it with --password-stdin") from None
            return read_contents(path, getpass.getpass(f"Password of {path}: ").encode())
    except (OSError, ValueError) as error:
        raise UsageError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None


def _client_in(path: Path, found: Contents) -> x509.Certificate:
    if not found.certificates:
        cause = f"it is not {_FORMATS}"
        if found.revocation_lists or found.keys:
            cause = "it is a private key" if found.keys else "a revocation list needs --issuer"
        raise UsageError(f"{path} holds no certificate: {cause}")
    # Of unrelated certificates, one that names an application is likelier to be meant.
    client, *others = sorted(leaves(found.certificates), key=lambda it: not application_uris(it))
    for other in others:
        print(f"warning: only one certificate of the file is trusted, not {_named(other)}")
    constraints = extension(client, x509.BasicConstraints)
    if constraints and constraints.ca and not application_uris(client):
        print("warning: this is a certificate authority; to trust its clients, use --issuer")
    return client


def _named(certificate: x509.Certificate) -> str:
    return f"{thumbprint(certificate)} {printable(certificate.subject.rfc4514_string())}"


def _trust(config: Config, store: TrustStore, which: str, password_stdin: bool) -> None:
    if Path(which).suffix or os.sep in which or Path(which).exists():
        certificate = _client_in(Path(which), _read(Path(which), password_stdin))
    else:
        certificate = store.find(which, "rejected", "trusted")
    if cause := weakness(certificate):
        raise UsageError(f"no security policy takes this certificate: {cause}")
    _change(config, "trust", certificate, partial(store.add, certificate))
    print(f"trusted {_named(certificate)}")
    if cause := store.load().objection(certificate, datetime.now(UTC)):
        print(f"warning: its client is still refused, for {printable(cause)}")


def _trust_issuer(config: Config, store: TrustStore, path: Path, password_stdin: bool) -> None:
    contents = _read(path, password_stdin)
    certificates, lists = contents.certificates, contents.revocation_lists
    if not certificates and not lists:
        raise UsageError(f"{path} holds no certificate or revocation list in {_FORMATS}")
    for certificate in certificates:
        constraints = extension(certificate, x509.BasicConstraints)
        if not (constraints and constraints.ca):
            raise UsageError(f"{_named(certificate)} is no certificate authority")
    for certificate in certificates:
        _change(config, "trust", certificate, partial(store.add, certificate, "issuers"))
        print(f"trusted the issuer {_named(certificate)}")
    for found in lists:
        issuer, add = found.issuer.rfc4514_string(), partial(store.add_revocation_list, found)
        audited(config.state, "trust", "revocation list", issuer, add)
        print(f"added a list of {len(found)} revoked certificate(s) from {printable(issuer)}")
    for warning in expiry_warnings(None, store.load()):
        print(f"warning: {warning}")


def _remove(config: Config, store: TrustStore, which: str) -> None:
    folders = ("trusted", "issuers", "rejected")
    certificate = store.find(which, *folders)
    _change(config, "distrust", certificate, partial(store.remove, certificate, *folders))
    print(f"removed {_named(certificate)}")
    if not store.load().objection(certificate, datetime.now(UTC)):
        print("warning: an issuer still vouches for it; only its revocation list can end that")


def _change(
    config: Config, action: str, certificate: x509.Certificate, change: partial[None]
) -> None:
    subject = certificate.subject.rfc4514_string()
    audited(config.state, action, thumbprint(certificate), subject, change)
