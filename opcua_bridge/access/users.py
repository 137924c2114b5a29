"""The accounts, in `users.json` of the state directory. Everything here blocks."""

import fcntl
import json
import os
import re
import secrets
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from argon2 import PasswordHasher, Type
from argon2.exceptions import InvalidHashError, VerificationError

from opcua_bridge.access.files import make_directory, write_atomically
from opcua_bridge.model import Caller, LimitedRole, Role

FILE_NAME = "users.json"
FORMAT = 1
ANONYMOUS = "anonymous"
PASSWORD_LENGTHS = range(8, 129)

T = TypeVar("T")
_JSON_TYPES: dict[type, str] = {str: "a text", list: "a list", dict: "a JSON object"}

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


def _entry(stored: object, key: str, kind: type[T], owner: str) -> T:
    """Raises ValueError, which names what is wrong."""
    if not isinstance(stored, dict):
        raise ValueError(f"{owner} is not a JSON object")
    if key not in stored:
        raise ValueError(f"{owner} has no `{key}`")
    value = stored[key]
    if not isinstance(value, kind):
        raise ValueError(f"`{key}` of {owner} is not {_JSON_TYPES[kind]}")
    return value


def _role(stored: object, owner: str) -> Role:
    name = _entry(stored, "role", str, owner)
    if name not in Role.__members__:
        known = ", ".join(Role.__members__)
        raise ValueError(f"{owner} has the role {name[:40]!r}, which is none of {known}")
    return Role[name]


def _load(name: str, stored: Any) -> Account:
    owner = f"the user {name[:64]!r}"
    role, devices = _role(stored, owner), None
    if "limited" in stored:
        limit = f"the limit of {owner}"
        role, names = (
            _role(stored["limited"], limit),
            _entry(stored["limited"], "devices", list, limit),
        )
        if not all(isinstance(each, str) for each in names):
            raise ValueError(f"`devices` of {limit} is not a list of names")
        devices = frozenset(names)
    hash_, stamp = (str(_entry(stored, key, object, owner)) for key in ("hash", "stamp"))
    return Account(role, hash_, stamp, devices)


def _parse(data: bytes) -> object:
    if not data.strip():
        raise ValueError("it is empty")
    try:
        return json.loads(data)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise ValueError(f"it is not valid JSON at {place}: {error.msg}") from None
    except UnicodeError:
        raise ValueError("it is not UTF-8 text") from None
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def _has_administrator(accounts: dict[str, Account]) -> bool:
    return any(each.role is Role.engineer and not each.limited for each in accounts.values())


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
    def __init__(self, directory: Path, *, keep_administrator: bool = False) -> None:
        """With `keep_administrator`, the last engineer without a limit stays one."""
        self.path = directory / FILE_NAME
        self._keep_administrator = keep_administrator

    def read(self) -> dict[str, Account]:
        """Raises OSError, also for a damaged file."""
        try:
            document = _parse(self.path.read_bytes())
            if (found := _entry(document, "format", object, "the file")) != FORMAT:
                raise OSError(f"{self.path} has format {found!r}; this release knows {FORMAT}")
            users = _entry(document, "users", dict, "the file")
            return {name: _load(name, user) for name, user in users.items()}
        except FileNotFoundError:
            return {}
        except ValueError as error:
            raise OSError(f"{self.path} is damaged ({error})") from None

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

    def rename_devices(self, renames: Mapping[str, str]) -> dict[str, Account]:
        """Move the limits from the old names to the new. Returns the accounts that changed."""

        def moved(accounts: dict[str, Account]) -> dict[str, Account]:
            return {
                name: Account(
                    it.role, it.hash, devices=frozenset(renames.get(d, d) for d in it.devices)
                )
                for name, it in accounts.items()
                if it.devices and not it.devices.isdisjoint(renames)
            }

        if not moved(self.read()):
            return {}
        with self._changing() as accounts:
            accounts.update(changed := moved(accounts))
        return changed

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
            guarded = self._keep_administrator and _has_administrator(accounts)
            yield accounts
            if guarded and not _has_administrator(accounts):
                raise AccountError(
                    "this is the last engineer for all devices, and no one else could manage"
                    " users; add another one first"
                )
            users = {name: _dump(account) for name, account in sorted(accounts.items())}
            text = json.dumps({"format": FORMAT, "users": users}, indent=2)
            write_atomically(self.path, f"{text}\n".encode(), private=True)
        finally:
            os.close(lock)
