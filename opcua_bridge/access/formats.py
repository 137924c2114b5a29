"""Certificates, revocation lists and keys from a file, in whichever form a tool has saved them.

The forms are DER, PEM, bare Base64, PKCS #7 (.p7b) and PKCS #12 (.pfx). Text may be UTF-16.
"""

import base64
import binascii
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from cryptography.hazmat.primitives.serialization import load_der_private_key, pkcs7, pkcs12

from opcua_bridge.access.certificates import (
    MALFORMED,
    NoCertificateError,
    der,
    first_der,
    parse_certificate,
    parse_revocation_list,
)

FILE_LIMIT = 16 * 1024 * 1024
_DER_LIMIT = 100
"""Pieces of DER, end to end, in one file."""

_PEM_BLOCK = re.compile(rb"-----BEGIN ([A-Z0-9 #]{1,40})-----([^-]*)-----END ")
_PKCS12_START = re.compile(rb"\x30.{1,5}\x02\x01\x03\x30", re.DOTALL)
"""A SEQUENCE that begins with the version, 3 (RFC 7292, clause 4)."""


class PasswordError(ValueError):
    """A PKCS #12 file does not open with the password that was given, or without one."""


@dataclass
class Contents:
    certificates: list[x509.Certificate] = field(default_factory=list)
    revocation_lists: list[x509.CertificateRevocationList] = field(default_factory=list)
    keys: list[PrivateKeyTypes] = field(default_factory=list)
    """Only those without a passphrase."""


def read_contents(path: Path, password: bytes | None = None) -> Contents:
    """Raises OSError, or ValueError with the cause."""
    with path.open("rb") as file:
        data = file.read(FILE_LIMIT + 1)
    if len(data) > FILE_LIMIT:
        raise ValueError(f"it is larger than {FILE_LIMIT >> 20} MB")
    return parse_contents(data, password)


def parse_contents(data: bytes, password: bytes | None = None) -> Contents:
    """Raises ValueError for a damaged certificate: the rest of its chain is no substitute."""
    contents = Contents()
    for label, block in _blocks(data):
        if label.endswith(b"CERTIFICATE"):
            with suppress(ValueError):  # Windows gives PKCS #7 this label too
                contents.certificates += _pkcs7(block)
                continue
            contents.certificates.append(parse_certificate(block))
        else:
            _add_unlabelled(contents, block, password)
    contents.certificates = list(dict.fromkeys(contents.certificates))
    return contents


def _blocks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Each piece of DER in the file, with its PEM label if it has one."""
    if re.match(rb"\x30[\x80-\x84]", data) or (data[:1] == b"\x30" and b"-----" not in data):
        for _ in range(_DER_LIMIT):
            block = data if data[1:2] == b"\x80" else first_der(data)  # 80h: BER, no length
            yield b"", block
            data = data[len(block) :]
            if data[:1] != b"\x30":
                return
        raise ValueError(f"it has more than {_DER_LIMIT} entries")
    # All that counts is ASCII, so this reads UTF-16 and any byte-order mark.
    text = data.translate(None, bytes([0, 0x1A, *range(0x80, 0x100)]))
    found = _PEM_BLOCK.findall(text)
    if text.count(b"-----BEGIN CERTIFICATE-----") > sum(it == b"CERTIFICATE" for it, _ in found):
        raise ValueError("a certificate in it is cut short or damaged")
    for label, body in found or [(b"", text)]:
        try:
            yield label, base64.b64decode(b"".join(body.split()), validate=True)
        except binascii.Error:
            yield label, b""


def _pkcs7(block: bytes) -> list[x509.Certificate]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of BER, which Windows writes
            found = pkcs7.load_der_pkcs7_certificates(block)
    except MALFORMED as error:
        raise ValueError("it is not PKCS #7") from error
    return [parse_certificate(der(each)) for each in found]


def _add_unlabelled(contents: Contents, block: bytes, password: bytes | None) -> None:
    if _PKCS12_START.match(block):
        try:
            with warnings.catch_warnings(action="ignore"):
                key, own, others = pkcs12.load_key_and_certificates(block, password)
        except MALFORMED:
            cause = "the password is wrong" if password else "it needs a password"
            raise PasswordError(f"it is a PKCS #12 file, and {cause}") from None
        contents.certificates += [parse_certificate(der(each)) for each in (own, *others) if each]
        contents.keys += [key] if key else []
        return
    with suppress(ValueError):
        contents.revocation_lists.append(parse_revocation_list(block))
        return
    with suppress(ValueError):
        contents.certificates += _pkcs7(block)
        return
    with suppress(*MALFORMED):
        contents.keys.append(load_der_private_key(block, None))
        return
    with suppress(NoCertificateError):
        contents.certificates.append(parse_certificate(block))


def leaves(certificates: Sequence[x509.Certificate]) -> list[x509.Certificate]:
    """Those that have issued none of the others. A chain has one, in whatever order it is."""
    issuers = {each.issuer for each in certificates if each.issuer != each.subject}
    return [each for each in certificates if each.subject not in issuers] or list(certificates)
