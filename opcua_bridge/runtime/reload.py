"""Taking a changed config file into a running bridge."""

import asyncio
import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from opcua_bridge.config.document import ConfigError
from opcua_bridge.config.warnings import collect_warnings
from opcua_bridge.model import AuditEntry, Caller, Quality, Role, announce, record
from opcua_bridge.model.audit import TEXT_LIMIT
from opcua_bridge.model.text import without_credentials
from opcua_bridge.runtime.bridge import Bridge
from opcua_bridge.runtime.config import Config, load_config
from opcua_bridge.runtime.control import Answer

log = logging.getLogger(__name__)

BY_SIGNAL = Caller("SIGHUP", Role.engineer, "signal")
_PERMISSIONS = ("writable", "remote_start")
_UNCHANGED = "not reloaded: the bridge goes on with the config that it had"


class _Change(NamedTuple):
    device: str
    key: str
    allowed: bool

    def show(self, value: bool) -> str:
        return f"{self.device}.{self.key}: {str(value).lower()}"


def _permissions(config: Config) -> set[tuple[str, str]]:
    devices = (each for link in config.links.values() for each in link.devices.items())
    return {(name, key) for name, device in devices for key in _PERMISSIONS if getattr(device, key)}


def _changes(old: Config, new: Config) -> list[_Change]:
    """A device that is not in a config is allowed nothing by it."""
    before, after = _permissions(old), _permissions(new)
    return [_Change(*each, each in after) for each in sorted(before ^ after)]


def _entries(caller: Caller, path: Path, changes: list[_Change]) -> Iterator[AuditEntry]:
    """One entry for the reload, and one more for each device whose permissions it changes."""
    for device in dict.fromkeys(["", *(change.device for change in changes)]):
        own = [change for change in changes if device in ("", change.device)]
        old = ", ".join(change.show(not change.allowed) for change in own)[:TEXT_LIMIT]
        new = ", ".join(change.show(change.allowed) for change in own)[:TEXT_LIMIT]
        yield AuditEntry.now(caller, device, "reload", str(path.absolute()), old=old, new=new)


async def reload_config(path: Path, bridge: Bridge, caller: Caller = BY_SIGNAL) -> Answer:
    """Only the links that changed restart. A bad file changes nothing. This never raises."""
    async with bridge.reloading:
        try:
            answer = await _reload(path, bridge, caller)
        except Exception as error:
            log.exception("a fault in the bridge: the reload failed")
            answer = Answer(1, f"a fault in the bridge: {error!r}")
        for line in answer.message.splitlines():
            log.log(logging.ERROR if answer.status else logging.INFO, "%s", line)
        for warning in answer.warnings:
            log.warning("%s", warning)
        state = bridge.reload_state
        state.fault = "; ".join(answer.message.splitlines())[:TEXT_LIMIT] if answer.status else ""
        state.counters["attempts"] += 1
        state.counters["failures"] += bool(answer.status)
        return answer


async def _reload(path: Path, bridge: Bridge, caller: Caller) -> Answer:
    plant = bridge.core.plant
    try:
        with collect_warnings() as found:
            config = await asyncio.to_thread(load_config, path)
    except ConfigError as error:
        (entry,) = _entries(caller, path, [])
        result, cause = Quality.BadInvalidArgument.name, without_credentials(str(error))
        await record(plant, replace(entry, result=result, message=cause[:TEXT_LIMIT]))
        return Answer(2, f"{cause}\n{_UNCHANGED}", tuple(map(str, found)))
    warnings = list(map(str, found))
    changes = _changes(bridge.config, config)
    entries = list(_entries(caller, path, changes))
    ids = []
    try:
        for entry in entries:
            ids.append(await plant.audit.add(entry))
    except OSError as error:
        # As with commands: nothing is allowed without a record, but taking a right away is.
        if any(change.allowed for change in changes):
            cause = f"this allows more than before, and the audit cannot record it: {error}"
            return Answer(2, f"{cause}\n{_UNCHANGED}")
        warnings.append(f"the audit cannot record this reload: {error}")

    cells = bridge.config.cells
    changed = await bridge.apply_links(config)
    failures = bridge.core.links.failures
    message = f"reloaded; links changed: {', '.join(changed) or 'none'}"
    if cells != config.cells:
        names = (
            name for name in {**cells, **config.cells} if cells.get(name) != config.cells.get(name)
        )
        message += f"; cells changed: {', '.join(names)}"
    if failures:
        message = "\n".join([*failures, "the other links were reloaded"])
    result = (Quality.BadInternalError if failures else Quality.Good).name
    for entry in entries:
        announce(plant, replace(entry, result=result, message=message[:TEXT_LIMIT]))
    try:
        for entry_id in ids:
            await plant.audit.finish(entry_id, result, message[:TEXT_LIMIT])
    except OSError as error:
        warnings.append(f"the audit cannot record the result of this reload: {error}")
    warnings += [
        f"`{key}` has changed, which takes effect at the next start"
        for key in Config.model_fields
        if getattr(config, key) != getattr(bridge.config, key)
    ]
    return Answer(2 if failures else 0, message, tuple(warnings))
