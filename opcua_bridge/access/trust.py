"""The folders of the trust store. Everything here blocks.

The files are the truth, so copying one from `rejected/` to `trusted/` works as the command does.
"""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding

from opcua_bridge.access.certificates import (
    application_uris,
    der,
    thumbprint,
)
from opcua_bridge.access.files import make_directory, version_of, write_atomically
from opcua_bridge.access.formats import read_contents
from opcua_bridge.access.identity import CERTIFICATE
from opcua_bridge.access.trustlist import TrustList

log = logging.getLogger(__name__)

FOLDERS = ("own", "trusted", "issuers", "rejected")
REJECTED_LIMIT = 100


class NoSuchCertificateError(LookupError):
    pass


@dataclass(frozen=True)
class CertificateInfo:
    folder: str
    thumbprint: str
    subject: str
    issuer: str
    application_uri: str
    not_before: float
    not_after: float
    filed: float
    reason: str
    """Why a client with it would be refused now."""
    path: Path
    certificate: x509.Certificate = field(repr=False)


class TrustStore:
    def __init__(self, directory: Path) -> None:
        self.directory = directory

    def create(self) -> None:
        for folder in FOLDERS:
            with suppress(OSError):  # Mounted read-only, it still says who is trusted.
                make_directory(self.directory / folder)

    def version(self) -> object:
        """Changes whenever `load` would give something else."""
        return [(path, version_of(path)) for path in self._files("trusted", "issuers")]

    def load(self) -> TrustList:
        trusted: set[x509.Certificate] = set()
        issuers: list[x509.Certificate] = []
        lists: list[x509.CertificateRevocationList] = []
        for path in self._files("trusted", "issuers"):
            certificates, revocations = _content(path, log_cause=True)
            lists += revocations
            if path.is_relative_to(self.directory / "issuers"):
                issuers += certificates
            else:
                trusted.update(certificates)
        return TrustList(frozenset(trusted), tuple(issuers), tuple(lists))

    def list_all(self, trust_list: TrustList, now: datetime | None = None) -> list[CertificateInfo]:
        now = now or datetime.now(UTC)
        found = []
        for folder, path, certificate in self._certificates(*FOLDERS):
            is_client = folder in ("trusted", "rejected")
            with suppress(FileNotFoundError):
                info = CertificateInfo(
                    folder,
                    thumbprint(certificate),
                    certificate.subject.rfc4514_string(),
                    certificate.issuer.rfc4514_string(),
                    next(iter(application_uris(certificate)), ""),
                    certificate.not_valid_before_utc.timestamp(),
                    certificate.not_valid_after_utc.timestamp(),
                    path.stat().st_mtime,
                    trust_list.objection(certificate, now) if is_client else "",
                    path,
                    certificate,
                )
                # One that an issuer has come to vouch for is rejected no longer.
                if info.reason or folder != "rejected":
                    found.append(info)
        return sorted(found, key=lambda info: (FOLDERS.index(info.folder), -info.filed))

    def find(self, start: str, *folders: str) -> x509.Certificate:
        """By its thumbprint, or the first 8 digits or more. Raises NoSuchCertificateError."""
        digits = re.sub(r"[\s:]", "", start).lower()
        if not re.fullmatch(r"[0-9a-f]{8,40}", digits):
            raise NoSuchCertificateError("a thumbprint has 8 to 40 hexadecimal digits")
        matches = {
            certificate
            for _, _, certificate in self._certificates(*folders)
            if thumbprint(certificate).startswith(digits)
        }
        if len(matches) != 1:
            count = "more than one" if matches else "no"
            where = ", ".join(f"{folder}/" for folder in folders)
            raise NoSuchCertificateError(f"{count} certificate in {where} begins with {digits}")
        return matches.pop()

    def add(self, certificate: x509.Certificate, folder: str = "trusted") -> None:
        write_atomically(self._path(folder, certificate), der(certificate))
        self.remove(certificate, "rejected")

    def add_revocation_list(self, revocations: x509.CertificateRevocationList) -> None:
        name = f"{revocations.fingerprint(hashes.SHA1()).hex()}.crl"
        write_atomically(self.directory / "issuers" / name, revocations.public_bytes(Encoding.DER))

    def remove(self, certificate: x509.Certificate, *folders: str) -> None:
        for path in self._files(*folders):
            certificates, revocations = _content(path)
            if certificate in certificates:
                rest: list[x509.Certificate | x509.CertificateRevocationList]
                rest = [*(other for other in certificates if other != certificate), *revocations]
                if rest:
                    write_atomically(path, b"".join(it.public_bytes(Encoding.PEM) for it in rest))
                else:
                    path.unlink(missing_ok=True)

    def reject(self, certificate: x509.Certificate) -> None:
        """Keep it for an engineer to look at. The one that has not tried for longest goes."""
        path = self._path("rejected", certificate)
        if path.exists():
            path.touch()
            return
        others = sorted(self._files("rejected"), key=lambda other: version_of(other)[2:])
        for old in others[: max(0, len(others) + 1 - REJECTED_LIMIT)]:
            old.unlink(missing_ok=True)
        write_atomically(path, der(certificate))

    def _path(self, folder: str, certificate: x509.Certificate) -> Path:
        return self.directory / folder / f"{thumbprint(certificate)}.der"

    def _files(self, *folders: str) -> Iterator[Path]:
        """Also one level down, for other stacks keep `certs/` and `crl/` there."""
        for folder in folders:
            root = self.directory / folder
            paths = [root / CERTIFICATE] if folder == "own" else root.glob("[!.]*")
            for path in sorted(paths):
                if path.is_dir():
                    yield from sorted(filter(Path.is_file, path.glob("[!.]*")))
                elif path.is_file():
                    yield path

    def _certificates(self, *folders: str) -> Iterator[tuple[str, Path, x509.Certificate]]:
        for folder in folders:
            for path in self._files(folder):
                for certificate in _content(path)[0]:
                    yield folder, path, certificate


def _content(
    path: Path, *, log_cause: bool = False
) -> tuple[list[x509.Certificate], list[x509.CertificateRevocationList]]:
    try:
        found = read_contents(path)
        if found.certificates or found.revocation_lists:
            return found.certificates, found.revocation_lists
        cause = "it is no readable certificate or revocation list"
    except (OSError, ValueError) as error:
        cause = str(error)
    if log_cause:
        log.warning("ignoring %s: %s", path, cause)
    return [], []
