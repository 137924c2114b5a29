"""EUROMAP 77 on a machine: all but its jobs and data sets."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from opcua_bridge.config.companions import CompanionConfig
from opcua_bridge.model import Alarm, Device
from opcua_bridge.model.kinds import common, machine
from opcua_bridge.model.kinds.machine import Mode, Production
from opcua_bridge.server.address_space.nodes import Invocation
from opcua_bridge.server.address_space.sources import Sampled
from opcua_bridge.server.models.companions import bindings as bind
from opcua_bridge.server.models.di.nameplate import nameplate
from opcua_bridge.server.transport.encoding import wire

MES_STATUS = "MachineMESStatus"
OTHER = 0
"""In each of the models' enumerations."""

# As MachineModeEnumeration.
_MODES: dict[int, int] = {Mode.set_up: 4, Mode.manual: 3, Mode.semi_automatic: 2, Mode.automatic: 1}
# As ProductionStatusEnumeration: NO_PRODUCTION 1, READY_FOR_PRODUCTION 3, PRODUCTION 4.
_PRODUCTION = dict.fromkeys(Production, 1) | {
    Production.producing: 4,
    Production.waiting_for_production: 3,
}
# LogbookEventsEnumeration
_PARAMETER_CHANGE = 0
_LOGGED = [1, 4, 5, 6, 8, 9]  # user, mode, production status, data set, standstill, message


def machine_mode(mode: int) -> int:
    return _MODES.get(mode, OTHER)


def production_status(status: Any) -> int:
    return _PRODUCTION.get(status, OTHER)


def reason_id(reason: int | None) -> str:
    return "" if reason is None else f"{reason:02}"


def message_id(key: str) -> str:
    """The alarm's number on the machine's screen, or the key of one of the bridge's."""
    return key.removeprefix(machine.ALARM_PREFIX)


def machine_bindings(device: Device, settings: CompanionConfig) -> bind.Bindings:
    operator, reason = bind.source(device, machine.OPERATOR), bind.source(device, machine.REASON)
    logged = [_PARAMETER_CHANGE] * bool(machine.LOGS_CHANGES.of(device)) + _LOGGED

    async def set_time(call: Invocation, time: datetime, offset: object) -> None:
        await bind.run(call, device, machine.SET_CLOCK, time)

    bindings: bind.Bindings = {
        **nameplate(device, settings, "MachineInformation."),
        **bind.constants(
            "MachineInformation.",
            DeviceClass="Injection Moulding Machine",
            ControllerName=settings.controller_name,
            SupportedLogbookEvents=logged,
        ),
        "MachineConfiguration.SetMachineTime": bind.Method(
            set_time,
            bind.may_run(device, machine.SET_CLOCK),
            "TimeZoneOffset is not used: the machine's time zone is in the bridge's config.",
        ),
        "MachineStatus.IsPresent": bind.Variable(bind.source(device, common.ONLINE)),
        "MachineStatus.MachineMode": bind.derived(
            [bind.source(device, machine.MODE)], machine_mode
        ),
        "MachineStatus.Users.User_1.Id": bind.Variable(operator),
        "MachineStatus.Users.User_1.IsPresent": bind.derived([operator], bool),
        f"{MES_STATUS}.ProductionControl.ProductionStatus": bind.derived(
            [bind.source(device, machine.PRODUCTION)], production_status
        ),
        f"{MES_STATUS}.StandstillReasonId": bind.derived([reason], reason_id),
        **_standstill_message(device),
    }
    # These never gain or lose a member.
    for folder in ("MachineStatus.Users", "InjectionUnits", "Moulds", "PowerUnits"):
        bindings |= bind.constants(f"{folder}.", NodeVersion="1")
    if name := device.facts.get(machine.TIME_ZONE):
        zone = ZoneInfo(str(name))
        bindings["MachineConfiguration.TimeZoneOffset"] = bind.Variable(
            Sampled(lambda: _offset(zone))
        )
    return bindings


def _offset(zone: ZoneInfo) -> Any:
    now = datetime.now(zone)
    minutes = (now.utcoffset() or timedelta()) // timedelta(minutes=1)
    return wire.TimeZoneDataType(minutes, bool(now.dst()))


def _standstill_message(device: Device) -> bind.Bindings:
    """The oldest alarm in the machine's buffer is what stopped it."""

    def first(numbers: Sequence[str]) -> str:
        return numbers[-1] if numbers else ""

    def alarm(numbers: Sequence[str]) -> Alarm | None:
        return device.alarms.get(machine.alarm_key(first(numbers)))

    def message(numbers: Sequence[str]) -> str:
        found = alarm(numbers)
        return found.message if found else first(numbers)

    def severity(numbers: Sequence[str]) -> int:
        found = alarm(numbers)
        return found.severity if found else 0

    parts = {"Id": first, "Message": message, "Severity": severity}
    parts["Classification"] = lambda numbers: OTHER
    alarms = bind.source(device, machine.ALARMS)
    return {
        f"{MES_STATUS}.StandstillMessage.{name}": bind.derived(
            [alarms], compute, replayable=name == "Id"
        )
        for name, compute in parts.items()
    }
