"""The files of a TLS connection, for the console and the uplink. Everything here blocks.

OpenSSL reads only plain PEM, with the chain in order. What it refuses is converted for it.
"""

import os
import ssl
from pathlib import Path

from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from opcua_bridge.access.certificates import der
from opcua_bridge.access.formats import Contents, read_contents


def _read(path: Path) -> Contents:
    try:
        return read_contents(path)
    except OSError as error:
        raise type(error)(f"cannot use {path}: {error.strerror}") from None
    except ValueError as error:
        raise OSError(f"cannot use {path}: {error}") from None


def load_chain(context: ssl.SSLContext, certificate: Path, key: Path | None) -> None:
    """Without `key`, it is in the certificate's file. Raises OSError with the cause."""
    try:
        # With a password given, an encrypted key fails, and does not prompt on the terminal.
        context.load_cert_chain(certificate, key, password="")
    except OSError:
        with os.fdopen(os.memfd_create("chain"), "wb", buffering=0) as file:  # never on a disk
            file.write(_as_pem(certificate, key or certificate))
            try:
                context.load_cert_chain(f"/proc/self/fd/{file.fileno()}")
            except ssl.SSLError as error:
                raise OSError(f"cannot use {certificate}: {error.reason}") from None


def _as_pem(certificate: Path, key: Path) -> bytes:
    chain, keys = _read(certificate).certificates, _read(key).keys
    if not chain:
        raise OSError(f"cannot use {certificate}: it holds no certificate")
    if not keys:
        raise OSError(f"cannot use {key}: it holds no private key, or the key has a passphrase")
    chain.sort(
        key=lambda each: (each.public_key() != keys[0].public_key(), each.issuer == each.subject)
    )
    if chain[0].public_key() != keys[0].public_key():
        raise OSError(f"cannot use {certificate}: the key in {key} is not its key")
    private = keys[0].private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    return b"".join(each.public_bytes(Encoding.PEM) for each in chain) + private


def client_context(authorities: Path | None) -> ssl.SSLContext:
    """It trusts the certificates in that file, or else the system's. Raises OSError."""
    try:
        return ssl.create_default_context(cafile=authorities)
    except OSError:
        if authorities is None:
            raise
    found = _read(authorities).certificates
    if not found:
        raise OSError(f"cannot use {authorities}: it holds no certificate")
    return ssl.create_default_context(cadata=b"".join(map(der, found)))
