"""Trying the files and directories that a config names, without changing anything."""

import os
import ssl
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from opcua_bridge.access import tls
from opcua_bridge.access.identity import CERTIFICATE, read_identity
from opcua_bridge.access.users import Users
from opcua_bridge.config.document import ConfigError, Location, read_document
from opcua_bridge.config.warnings import warn
from opcua_bridge.runtime.config import Config
from opcua_bridge.uplink.connection import read_password


def check_named_files(path: Path, config: Config) -> None:
    """Raises ConfigError. What only this user may not read is a warning: the bridge has its own."""
    document, mistakes = read_document(path), []
    for location, attempt in _attempts(config):
        try:
            attempt()
        except PermissionError as error:
            warn(document.mistake(location, f"not checked: {error}"))
        except OSError as error:
            mistakes.append(document.mistake(location, str(error)))
    if mistakes:
        raise ConfigError(*sorted(mistakes, key=lambda mistake: mistake.line))


def _attempts(config: Config) -> Iterator[tuple[Location, Callable[[], object]]]:
    yield ("state",), partial(_check_state, config.state)
    yield ("certificates",), partial(_check_certificates, config.certificates)
    chain = partial(tls.load_chain, ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER))
    if config.web and config.web.tls and config.web.tls.certificate:
        yield ("web", "tls"), partial(chain, config.web.tls.certificate, config.web.tls.key)
    if uplink := config.uplink:
        if uplink.password_file:
            yield ("uplink", "password_file"), partial(read_password, uplink)
        if uplink.ca_file:
            yield ("uplink", "ca_file"), partial(tls.client_context, uplink.ca_file)
        if uplink.certificate_file:
            attempt = partial(chain, uplink.certificate_file, uplink.key_file)
            yield ("uplink", "certificate_file"), attempt


def _check_state(directory: Path) -> None:
    _check_directory(directory)
    users = Users(directory)
    if os.access(users.path, os.R_OK):
        users.read()


def _check_certificates(directory: Path) -> None:
    _check_directory(directory)
    if (directory / "own" / CERTIFICATE).exists():
        read_identity(directory / "own")


def _check_directory(path: Path) -> None:
    """It need not exist yet."""
    existing = next(each for each in (path, *path.parents) if each.exists())
    if not existing.is_dir():
        raise OSError(f"{existing} is a file, not a directory")
