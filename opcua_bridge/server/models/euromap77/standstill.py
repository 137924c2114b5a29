"""EUROMAP 83's list of standstill reasons: the profile's, until an MES writes its own."""

from collections.abc import Mapping
from typing import Any

from opcua_bridge.model import CommandError, Quality
from opcua_bridge.model.kinds import machine
from opcua_bridge.server.address_space.sources import Derived
from opcua_bridge.server.models.companions import bindings as bind
from opcua_bridge.server.models.companions.held import NOTE, Changes, Held, check_size
from opcua_bridge.server.models.companions.models import GENERAL, Models
from opcua_bridge.server.models.euromap77.machine import reason_id
from opcua_bridge.server.transport.encoding import wire

_NAME = "StandstillReasons"
_PATH = f"MachineMESConfiguration.{_NAME}"


def standstill_reasons(held: Held, models: Models) -> bind.Bindings:
    point = machine.REASON.of(held.device)
    named = [
        (reason_id(number), text, None, False)
        for number, text in (point.spec.states if point else ())
        if text != f"Reason {reason_id(number)}"
    ]

    def current(values: Mapping[str, Any]) -> list[dict[str, object]]:
        return [
            {"Id": id_, "Text": wire.LocalizedText(text, locale), "LockedByMES": locked}
            for id_, text, locale, locked in values.get(_NAME, named)
        ]

    def changes(value: object) -> Changes:
        if value is not None and not isinstance(value, list | tuple):
            raise CommandError(Quality.BadTypeMismatch, "needs an array of StandstillReasonType")
        check_size(_NAME, value or ())
        type_ = models.type_id(GENERAL, "StandstillReasonType")
        try:
            reasons = [models.data_types.unpack(type_, item) for item in value or ()]
        except TypeError as error:
            raise CommandError(Quality.BadTypeMismatch, str(error)) from None
        rows = [
            (each["Id"] or "", each["Text"].Text or "", each["Text"].Locale, each["LockedByMES"])
            for each in reasons
        ]
        for row in rows:
            check_size("A standstill reason", row)
        return {_NAME: rows}

    note = f"{NOTE} Its operator still chooses among the machine's own numbers."
    return {_PATH: held.writable(_PATH, Derived([held.values], current), changes, note)}
