"""Who may come in, for the OPC UA server and the web console alike."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NoReturn, Self, TypeVar

from cryptography import x509

from opcua_bridge.access import throttle
from opcua_bridge.access.certificates import thumbprint, weakness
from opcua_bridge.access.expiry import expiry_warnings, own_fault
from opcua_bridge.access.files import version_of
from opcua_bridge.access.identity import Identity
from opcua_bridge.access.login_audit import LoginAudit
from opcua_bridge.access.trust import CertificateInfo, NoSuchCertificateError, TrustStore
from opcua_bridge.access.trustlist import UNKNOWN, TrustList
from opcua_bridge.access.unsaved_identity import OwnIdentity
from opcua_bridge.access.users import (
    ANONYMOUS,
    PASSWORD_LENGTHS,
    Account,
    AccountError,
    Users,
    verify,
)
from opcua_bridge.config.server import ServerConfig
from opcua_bridge.model import AuditEntry, LogOnce, Plant, Quality, ServiceState, announce
from opcua_bridge.model.audit import TEXT_LIMIT
from opcua_bridge.model.clock import EARLIEST
from opcua_bridge.model.command import Caller, Outcome, Role
from opcua_bridge.model.text import printable

log = logging.getLogger(__name__)
T = TypeVar("T")

REFRESH_SECONDS = 1.0
WARN_SECONDS = 24 * 3600.0
REPEAT_SECONDS = 600.0
"""A client that keeps knocking is logged and audited once in this time."""
NOTICE_LIMIT = 200
"""Different refusals that are logged in that time."""

_DENIED, _UNTRUSTED = Quality.BadUserAccessDenied.name, "BadSecurityChecksFailed"

# One hash at a time bounds the memory, and leaves the other cores to the polling.
_HASHING = ThreadPoolExecutor(1, thread_name_prefix="passwords")
_FILES = ThreadPoolExecutor(1, thread_name_prefix="trust")


async def _off_loop(work: Callable[[], T], thread: ThreadPoolExecutor = _FILES) -> T:
    return await asyncio.get_running_loop().run_in_executor(thread, work)


def _address(origin: str) -> str:
    """`opc.tcp 192.0.2.7:50312` and `web 192.0.2.7` are one address."""
    way, _, place = origin.partition(" ")
    return (place.rpartition(":")[0] if way == "opc.tcp" else place).strip("[]")


class Gate:
    def __init__(
        self, config: ServerConfig, users: Users, store: TrustStore, own: OwnIdentity, plant: Plant
    ) -> None:
        self.config = config
        self.identity: Identity = own.identity
        self.state = ServiceState("access")
        self._own, self._audit = own, LoginAudit(plant)
        self.trust_list = TrustList()
        """Replaced, never changed: its identity tells a channel whether to look again."""
        self.users, self._store, self._plant = users, store, plant
        self._accounts: dict[str, Account] = {}
        self._users_version: object = None
        self._store_version: object = None
        self._reloads = {
            each: LogOnce(log) for each in (self._reload_users, self._reload_trust, own.save)
        }
        self._certificate_state = plant.services["certificate"] = ServiceState("certificate")
        self._throttle = throttle.Throttle()
        self._noticed: set[object] = set()
        self._noticed_since = time.monotonic()

    @classmethod
    async def open(
        cls, config: ServerConfig, state: Path, certificates: Path, plant: Plant
    ) -> Self:
        """Raises OSError with the cause."""
        store = TrustStore(certificates)
        await _off_loop(store.create)
        own = await _off_loop(lambda: OwnIdentity(certificates, config))
        gate = cls(config, Users(state, keep_administrator=True), store, own, plant)
        await gate.refresh()
        if missing := gate.identity.unnamed(config.hostnames):
            log.warning(
                "the certificate does not name %s, so clients may refuse it: "
                "run `opcua-bridge cert renew CONFIG`",
                ", ".join(missing),
            )
        return gate

    async def run(self) -> NoReturn:
        """Follow the command line's changes, and warn daily of what is about to expire."""
        warned = -math.inf
        while True:
            self._certificate_state.fault = own_fault(self.identity.certificate)
            # By the system clock, so that a large step of it has the dates checked again.
            if abs(time.time() - warned) >= WARN_SECONDS:
                warned = time.time()
                for warning in await _off_loop(self.warnings):
                    log.warning("%s", warning)
            await asyncio.sleep(REFRESH_SECONDS)
            await self.refresh()

    def warnings(self) -> list[str]:
        return list(expiry_warnings(self.identity.certificate, self.trust_list))

    def close(self) -> None:
        self._own.close()

    async def refresh(self) -> None:
        faults = []
        for reload, log_once in self._reloads.items():
            try:
                await _off_loop(reload)
                log_once.reset()
            except OSError as error:
                faults.append(str(error))
                log_once(logging.ERROR, str(error))
        self.state.fault = "; ".join(faults)

    def _reload_users(self) -> None:
        version = version_of(self.users.path)
        if version != self._users_version:
            try:
                self._accounts = self.users.read()
            except OSError as error:
                effect = (
                    "the accounts stay as they were" if self._accounts else "no user can log in"
                )
                raise OSError(f"{error}; {effect} until it is repaired or restored") from error
            self._users_version = version

    def _reload_trust(self) -> None:
        version = self._store.version()
        if version != self._store_version:
            self.trust_list = self._store.load()
            self._store_version = version

    # Users

    @property
    def anonymous_role(self) -> Role | None:
        return self.config.anonymous_role

    @property
    def admits_nobody(self) -> bool:
        return not self._accounts and self.anonymous_role is None

    @property
    def accounts(self) -> Mapping[str, Account]:
        return self._accounts

    def anonymous(self, origin: str) -> Caller | None:
        return Caller(ANONYMOUS, self.anonymous_role, origin) if self.anonymous_role else None

    def stamp(self, name: str) -> str | None:
        """Differs once the user is removed, or has another role or password."""
        account = self._accounts.get(name)
        return account.stamp if account else None

    async def rename_devices(self, renames: Mapping[str, str]) -> None:
        """Have the users' limits follow `previous_names`. Raises OSError."""
        changed = await _off_loop(lambda: self.users.rename_devices(renames))
        if changed:
            await self.refresh()
        for name, account in changed.items():
            entry = _entry("bridge", "", "previous_names", "user", name)
            done = f"now {account.limited}"[:TEXT_LIMIT]
            await self._audit.record(replace(entry, new=done, result=Quality.Good.name))

    async def login(self, name: str, password: str, origin: str) -> Caller | None:
        """`stamp(name)` is that of the account that was checked, until the caller next waits."""
        account = None

        async def check() -> bool:
            nonlocal account
            await self.refresh()
            account = self._accounts.get(name)
            guess = password[: PASSWORD_LENGTHS.stop]
            return await _off_loop(lambda: verify(account, guess), _HASHING)

        try:
            passed = await self._throttle.attempt(_address(origin), name[:65], check)
        except throttle.TooManyTriesError:
            await self.refuse(origin, "login", "", "too many logins are waiting")
            return None
        if passed and account:
            entry = _entry(name, account.role.name, origin, "login", name)
            limit = str(account.limited or "")[:TEXT_LIMIT]
            await self._audit.record(replace(entry, result=Quality.Good.name, message=limit))
            unchanged = self.stamp(name) == account.stamp
            return account.caller(name, origin) if unchanged else None
        # A name that is nobody's may be a password, typed into the wrong field.
        shown, cause = (name, "wrong password") if account else ("", "no such user")
        if self._is_news((_address(origin), shown)):
            log.warning("refused the login of %s from %s: %s", shown or "?", origin, cause)
        entry = _entry(shown, "", origin, "login", shown)
        await self._audit.record(_refused(entry, cause))
        await asyncio.sleep(throttle.PAUSES[0])
        return None

    async def refuse(
        self, origin: str, action: str, target: str, cause: str, result: str = _DENIED
    ) -> None:
        """Log and audit that somebody was turned away before they had a name."""
        if self._is_news((_address(origin), action, target, cause)):
            log.warning("refused %s: %s", origin, printable(cause))
            entry = _entry("", "", origin, action, target)
            await self._audit.record(_refused(entry, cause, result))

    def _is_news(self, what: object) -> bool:
        if time.monotonic() - self._noticed_since > REPEAT_SECONDS:
            self._noticed, self._noticed_since = set(), time.monotonic()
        if what in self._noticed or len(self._noticed) >= NOTICE_LIMIT:
            return False
        self._noticed.add(what)
        return True

    # Certificates

    async def admit_client(self, certificate: x509.Certificate, origin: str) -> str:
        """Why the client is refused, or nothing. A refused one lands in `rejected/`."""
        await self.refresh()
        cause = await self.objection(certificate, self._time_for(certificate))
        if cause:
            try:
                await _off_loop(lambda: self._store.reject(certificate))
            except OSError as error:
                if self._is_news("rejected"):
                    log.error("cannot keep a rejected certificate: %s", error)
            cure = f"; see `opcua-bridge cert trust CONFIG {thumbprint(certificate)}`"
            subject = certificate.subject.rfc4514_string()[:200]
            told = f"certificate {subject}: {cause}{cure if cause == UNKNOWN else ''}"
            await self.refuse(origin, "connect", thumbprint(certificate), told, _UNTRUSTED)
        return cause

    def _time_for(self, certificate: x509.Certificate) -> datetime:
        """The time by which a certificate is judged, even while the clock is suspect."""
        clock = self._plant.clock
        known = clock.last_known_time()
        if clock.suspect and clock.latest < EARLIEST.timestamp():
            # The bridge has never seen a true time. All it knows is that this has been issued.
            return max(known, certificate.not_valid_before_utc)
        return known

    async def objection(self, certificate: x509.Certificate, now: datetime | None) -> str:
        if self.config.trust_any_client:
            return weakness(certificate)
        return await _off_loop(lambda: self.trust_list.objection(certificate, now))

    async def certificates(self) -> list[CertificateInfo]:
        await self.refresh()
        now = self._plant.clock.last_known_time()
        return await _off_loop(lambda: self._store.list_all(self.trust_list, now))

    async def trust(self, thumbprint: str, caller: Caller) -> Outcome:
        """Move a certificate from `rejected/` to `trusted/`."""

        def change() -> str:
            certificate = self._store.find(thumbprint, "rejected", "trusted")
            self._store.add(certificate)
            return certificate.subject.rfc4514_string()

        return await self.administer("trust", thumbprint, caller, change)

    async def remove(self, thumbprint: str, caller: Caller) -> Outcome:
        """Delete a certificate, other than the bridge's own. Its client's sessions end."""
        folders = ("trusted", "issuers", "rejected")

        def change() -> str:
            certificate = self._store.find(thumbprint, *folders)
            self._store.remove(certificate, *folders)
            return certificate.subject.rfc4514_string()

        return await self.administer("distrust", thumbprint, caller, change)

    async def administer(
        self,
        action: str,
        target: str,
        caller: Caller,
        change: Callable[[], str],
        *,
        new: str = "",
        needs: Role = Role.engineer,
    ) -> Outcome:
        """Audit and run a change to the users or the trust store. `change` may block."""
        entry = _entry(caller.name, caller.role.name, caller.origin, action, target)
        entry = replace(entry, new=new[:TEXT_LIMIT])
        if caller.role < needs:
            cause = f"this needs the role {needs.name}" + " for all devices" * bool(caller.limited)
            await self._audit.record(_refused(entry, cause))
            return Outcome(Quality.BadUserAccessDenied, cause)
        try:
            entry_id = await self._plant.audit.add(entry)
        except OSError as error:
            return Outcome(Quality.BadResourceUnavailable, f"the audit cannot record: {error}")
        try:
            outcome = Outcome(Quality.Good, (await _off_loop(change))[:TEXT_LIMIT])
        except AccountError as error:
            outcome = Outcome(Quality.BadInvalidArgument, str(error))
        except NoSuchCertificateError as error:
            outcome = Outcome(Quality.BadNotFound, str(error))
        except OSError as error:
            outcome = Outcome(Quality.BadResourceUnavailable, str(error))
        await self.refresh()
        entry = replace(entry, result=outcome.quality.name, message=outcome.message)
        announce(self._plant, entry)
        try:
            await self._plant.audit.finish(entry_id, entry.result, entry.message)
        except OSError as error:
            log.error("cannot audit the result of %s: %s", action, error)
        return outcome


def _entry(user: str, role: str, origin: str, action: str, target: str) -> AuditEntry:
    return AuditEntry(time.time(), user, role, origin, "", action, target[:TEXT_LIMIT])


def _refused(entry: AuditEntry, cause: str, result: str = _DENIED) -> AuditEntry:
    return replace(entry, result=result, message=cause[:TEXT_LIMIT])
