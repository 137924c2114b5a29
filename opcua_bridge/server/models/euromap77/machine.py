"""EUROMAP 77 on a EUROMAP 15 machine: all but its jobs and data sets."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from opcua_bridge.config.companions import CompanionConfig
from opcua_bridge.model import Alarm, Device
from opcua_bridge.server.address_space.nodes import Invocation
from opcua_bridge.server.address_space.sources import Sampled
from opcua_bridge.server.models.companions.bindings import (
    Bindings,
    Method,
    Variable,
    constants,
    derived,
    may_run,
    run,
    source,
)
from opcua_bridge.server.models.di.nameplate import machine_configuration, nameplate
from opcua_bridge.server.transport.encoding import wire

MES_STATUS = "MachineMESStatus"
OTHER = 0
"""In each of the models' enumerations."""
ALARM_PREFIX = "Machine"
"""Of the keys of the machine's own alarms."""

# Telegram 109's set-up, manual, semi-automatic and automatic, as MachineModeEnumeration.
_MODES = {1: 4, 2: 3, 3: 2, 4: 1}
# Telegram 108, as ProductionStatusEnumeration: NO_PRODUCTION 1, READY_FOR_... 3, PRODUCTION 4.
_PRODUCTION = {0: 4, 1: 1, 2: 1, 3: 1, 4: 1, 5: 3}
# LogbookEventsEnumeration
_PARAMETER_CHANGE = 0
_LOGGED = [1, 4, 5, 6, 8, 9]  # user, mode, production status, data set, standstill, message


def machine_mode(mode: int) -> int:
    return _MODES.get(mode, OTHER)


def production_status(status: int) -> int:
    return _PRODUCTION.get(status, OTHER)


def reason_id(reason: int | None) -> str:
    return "" if reason is None else f"{reason:02}"


def message_id(key: str) -> str:
    """The alarm's number on the machine's screen, or the key of one of the bridge's."""
    return key.removeprefix(ALARM_PREFIX)


def machine(device: Device, settings: CompanionConfig) -> Bindings:
    operator, reason = source(device, "Status.Operator"), source(device, "Status.Reason")
    logged = [_PARAMETER_CHANGE] * ("ChangeLog.Read" in device.commands) + _LOGGED

    async def set_time(call: Invocation, time: datetime, offset: object) -> None:
        await run(call, device, "SetClock", time)

    bindings: Bindings = {
        **nameplate(device, settings, "MachineInformation."),
        **constants(
            "MachineInformation.",
            DeviceClass="Injection Moulding Machine",
            ControllerName=settings.controller_name,
            SupportedLogbookEvents=logged,
        ),
        **machine_configuration(device, settings),
        "MachineConfiguration.SetMachineTime": Method(
            set_time,
            may_run(device, "SetClock"),
            "TimeZoneOffset is not used: the machine's time zone is in the bridge's config.",
        ),
        "MachineStatus.IsPresent": Variable(source(device, "Diagnostics.Online")),
        "MachineStatus.MachineMode": derived([source(device, "Status.Mode")], machine_mode),
        "MachineStatus.Users.User_1.Id": Variable(operator),
        "MachineStatus.Users.User_1.IsPresent": derived([operator], bool),
        f"{MES_STATUS}.ProductionControl.ProductionStatus": derived(
            [source(device, "Status.Production")], production_status
        ),
        f"{MES_STATUS}.StandstillReasonId": derived([reason], reason_id),
        **_standstill_message(device),
    }
    # These never gain or lose a member.
    for folder in ("MachineStatus.Users", "InjectionUnits", "Moulds", "PowerUnits"):
        bindings |= constants(f"{folder}.", NodeVersion="1")
    if reasons := _named_reasons(device):
        bindings |= constants("MachineMESConfiguration.", StandstillReasons=reasons)
    if name := device.facts.get("time_zone"):
        zone = ZoneInfo(str(name))
        bindings["MachineConfiguration.TimeZoneOffset"] = Variable(Sampled(lambda: _offset(zone)))
    return bindings


def _named_reasons(device: Device) -> list[dict[str, object]]:
    """Those that the profile has a text for."""
    point = device.points.get("Status.Reason")
    return [
        {"Id": reason_id(number), "Text": text, "LockedByMES": False}
        for number, text in (point.spec.states if point else ())
        if text != f"Reason {reason_id(number)}"
    ]


def _offset(zone: ZoneInfo) -> Any:
    now = datetime.now(zone)
    minutes = (now.utcoffset() or timedelta()) // timedelta(minutes=1)
    return wire.TimeZoneDataType(minutes, bool(now.dst()))


def _standstill_message(device: Device) -> Bindings:
    """The oldest alarm in the machine's buffer is what stopped it (Netstal 4.10)."""

    def first(numbers: Sequence[str]) -> str:
        return numbers[-1] if numbers else ""

    def alarm(numbers: Sequence[str]) -> Alarm | None:
        key = "".join(letter if letter.isalnum() else "_" for letter in first(numbers))
        return device.alarms.get(ALARM_PREFIX + key)

    def message(numbers: Sequence[str]) -> str:
        found = alarm(numbers)
        return found.message if found else first(numbers)

    def severity(numbers: Sequence[str]) -> int:
        found = alarm(numbers)
        return found.severity if found else 0

    parts = {"Id": first, "Message": message, "Severity": severity}
    parts["Classification"] = lambda numbers: OTHER
    alarms = source(device, "Status.Alarms")
    return {
        f"{MES_STATUS}.StandstillMessage.{name}": derived([alarms], compute)
        for name, compute in parts.items()
    }
