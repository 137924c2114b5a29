"""The accounts, in `users.json` of the state directory. Everything here blocks."""

import fcntl
import json
import os
import re
import secrets
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from argon2 import PasswordHasher, Type
from argon2.exceptions import InvalidHashError, VerificationError

from opcua_bridge.access.files import make_directory, write_atomically
from opcua_bridge.model import Caller, LimitedRole, Role

FILE_NAME = "users.json"
FORMAT = 1
ANONYMOUS = "anonymous"
PASSWORD_LENGTHS = range(8, 129)

# OWASP's setting. The library's default takes 64 MB and four threads of a small box.
_HASHER = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1, type=Type.ID)


class AccountError(ValueError):
    """A change that cannot be made, for a cause that the user should read."""


@dataclass(frozen=True, slots=True)
class Account:
    role: Role
    hash: str = field(repr=False)
    stamp: str = field(default_factory=lambda: secrets.token_hex(8))
    """New with every change, which ends the user's sessions."""
    devices: frozenset[str] | None = None
    """The devices that the role is limited to. None: it holds for all, and for the bridge."""

    @property
    def limited(self) -> LimitedRole | None:
        return None if self.devices is None else LimitedRole(self.role, self.devices)

    def caller(self, name: str, origin: str) -> Caller:
        role = Role.observer if self.limited else self.role
        return Caller(name, role, origin, limited=self.limited)


def _dump(account: Account) -> dict[str, object]:
    stored = {"role": account.role.name, "hash": account.hash, "stamp": account.stamp}
    if account.devices is None:
        return dict(stored)
    # A release that knows no limits reads only `role`, and so takes this user for an observer.
    limited = {"role": account.role.name, "devices": sorted(account.devices)}
    return {**stored, "role": Role.observer.name, "limited": limited}


def _load(stored: dict[str, Any]) -> Account:
    role, devices = Role[stored["role"]], None
    if "limited" in stored:
        role, names = Role[stored["limited"]["role"]], stored["limited"]["devices"]
        if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
            raise TypeError("`devices` is not a list of names")
        devices = frozenset(names)
    return Account(role, str(stored["hash"]), str(stored["stamp"]), devices)


def check_devices(role: Role, devices: Collection[str] | None, known: Collection[str]) -> None:
    """Raise AccountError unless `role` can be limited to `devices`, of the `known` ones."""
    if devices is None:
        return
    if role is Role.observer:
        raise AccountError("every user may read every device, so an observer cannot be limited")
    if not devices:
        raise AccountError("name at least one device")
    if unknown := sorted(set(devices) - set(known)):
        raise AccountError(f"the config has no device {', '.join(map(repr, unknown))}")


def _frozen(devices: Collection[str] | None) -> frozenset[str] | None:
    return None if devices is None else frozenset(devices)


def _encoded(password: str) -> bytes:
    return password.encode(errors="surrogatepass")


def check_password(password: str) -> None:
    if len(password) not in PASSWORD_LENGTHS:
        raise AccountError(
            f"a password has {PASSWORD_LENGTHS[0]} to {PASSWORD_LENGTHS[-1]} characters"
        )


def _hash(password: str) -> str:
    check_password(password)
    return _HASHER.hash(_encoded(password))


@cache
def _decoy() -> str:
    return _hash(secrets.token_hex(16))


def verify(account: Account | None, password: str) -> bool:
    """Takes as long without an account, so that the time does not tell which names exist."""
    try:
        return _HASHER.verify(account.hash if account else _decoy(), _encoded(password))
    except (VerificationError, InvalidHashError, UnicodeError):
        return False


class Users:
    def __init__(self, directory: Path) -> None:
        self.path = directory / FILE_NAME

    def read(self) -> dict[str, Account]:
        """Raises OSError, also for a damaged file."""
        try:
            document = json.loads(self.path.read_bytes())
            if document["format"] != FORMAT:
                raise OSError(
                    f"{self.path} has format {document['format']!r}; this release knows {FORMAT}"
                )
            return {name: _load(user) for name, user in document["users"].items()}
        except FileNotFoundError:
            return {}
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise OSError(f"{self.path} is damaged ({type(error).__name__}: {error})") from None

    def check_new(self, name: str) -> None:
        if not re.fullmatch(r"\w[\w.@-]{0,63}", name):
            raise AccountError("a user's name has 1 to 64 letters, digits, `_`, `.`, `@` and `-`")
        if name.lower() == ANONYMOUS:
            raise AccountError("the audit uses this name for sessions without a user")
        if name in self.read():
            raise AccountError(f"the user {name} exists already")

    def account(self, name: str) -> Account:
        if account := self.read().get(name):
            return account
        raise AccountError(f"there is no user {name!r}")

    def add(
        self, name: str, role: Role, password: str, devices: Collection[str] | None = None
    ) -> None:
        with self._changing() as accounts:
            self.check_new(name)
            accounts[name] = Account(role, _hash(password), devices=_frozen(devices))

    def set_password(self, name: str, password: str) -> None:
        with self._changing() as accounts:
            old = self.account(name)
            accounts[name] = Account(old.role, _hash(password), devices=old.devices)

    def set_role(self, name: str, role: Role) -> None:
        """A limit to named devices stays."""
        with self._changing() as accounts:
            old = self.account(name)
            accounts[name] = Account(role, old.hash, devices=old.devices)

    def set_rights(self, name: str, role: Role, devices: Collection[str] | None) -> None:
        """Set the role and the devices that it is limited to. None lifts the limit."""
        with self._changing() as accounts:
            accounts[name] = Account(role, self.account(name).hash, devices=_frozen(devices))

    def remove(self, name: str) -> None:
        with self._changing() as accounts:
            self.account(name)
            del accounts[name]

    @contextmanager
    def _changing(self) -> Iterator[dict[str, Account]]:
        make_directory(self.path.parent)
        # The lock is on the directory, for the file itself is replaced.
        lock = os.open(self.path.parent, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
            accounts = self.read()
            yield accounts
            users = {name: _dump(account) for name, account in sorted(accounts.items())}
            text = json.dumps({"format": FORMAT, "users": users}, indent=2)
            write_atomically(self.path, f"{text}\n".encode(), private=True)
        finally:
            os.close(lock)
