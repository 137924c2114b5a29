"""A machine's events, typed and completed from the declaration of their type.

An event is first a model Event of plain values, which history can keep. The same code then shows
it to subscribers and to readers of history.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from asyncua import ua

from opcua_bridge.model import Event, EventKind, Quality
from opcua_bridge.server.address_space.events import UaEvent
from opcua_bridge.server.address_space.nodes import VariableNode
from opcua_bridge.server.address_space.sources import Source
from opcua_bridge.server.address_space.units import engineering_units
from opcua_bridge.server.models.companions.models import OURS, Models
from opcua_bridge.server.models.companions.templates import Template
from opcua_bridge.server.models.euromap77.machine import MES_STATUS
from opcua_bridge.server.transport.encoding import utc, variant

_Type = ua.VariantType
_STATUS = "$status"
_TYPE_NAME = ""
# History keeps these fields under their numbers, which halves a cycle's size. Only append here.
_FREQUENT = (
    *("JobName", "JobStatus", "JobCycleCounter", "JobPartsCounter", "JobGoodPartsCounter"),
    *("JobBadPartsCounter", "BoxGoodPartsCounter", "AverageCycleTime", "CurrentLotName"),
    *("CycleCount", "EarliestTime", "MachineCycleCounter", "CycleTime", "CycleQuality"),
    *(
        f"InjectionUnitCycleParameters_1/{name}"
        for name in (
            *("Index", "InjectionTime", "DosingTime", "FlowIndex"),
            *(
                measure + part
                for measure in (
                    *("CushionStroke", "TransferStroke", "InjectionStartPosition"),
                    *("HydraulicPressureMaximum", "CavityPressureMaximum"),
                )
                for part in ("", "/EngineeringUnits")
            ),
        )
    ),
)
_KEYS = {path: str(number) for number, path in enumerate(_FREQUENT)}


class _Field(NamedTuple):
    path: str
    key: str
    type: ua.VariantType
    mandatory: bool


def status(quality: int) -> dict[str, int]:
    """What a field holds in place of a value that is not Good (OPC 10000-4 7.22.3)."""
    return {_STATUS: int(quality)}


def sample(source: Source) -> object:
    return status(source.quality) if source.quality else source.value


_NOT_SUPPORTED = status(Quality.BadNotSupported)


def _variant(value: Any, type_: ua.VariantType) -> ua.Variant:
    if isinstance(value, dict):
        return variant(value[_STATUS], _Type.StatusCode)
    if type_ is _Type.Variant:
        return ua.Variant(value)
    if type_ is _Type.ExtensionObject:
        value = engineering_units(value)
    return variant(utc(value) if type_ is _Type.DateTime else value, type_)


class Emitter:
    def __init__(
        self,
        models: Models,
        fire: Callable[[UaEvent], None],
        keep: Callable[[Event], None] | None,
        is_heard: Callable[[], bool] = lambda: True,
    ) -> None:
        self._models = models
        self._fire = fire
        self._keep = keep
        self._is_heard = is_heard
        self._fields: dict[ua.NodeId, list[_Field]] = {}

    def emit(
        self,
        device: str,
        type_name: str,
        message: str,
        values: Mapping[str, Any],
        severity: int = 100,
        at: float | None = None,
    ) -> None:
        """`values` are by browse path, joined with `/`. A unit is its text, and a time a float."""
        fields = {_KEYS.get(path, path): value for path, value in values.items()}
        fields[_TYPE_NAME] = type_name
        when = time.time() if at is None else at
        event = Event(EventKind.View, device, message, fields, severity, when)
        if self._keep:
            self._keep(event)
        if self._is_heard():
            self._fire(self.show(event))

    def show(self, event: Event) -> UaEvent:
        models, given = self._models, event.fields
        type_name = str(given[_TYPE_NAME])
        type_id = models.type_id(OURS, type_name)
        if type_id not in self._fields:
            self._fields[type_id] = list(self._declared(models.template(type_id)))
        fields = {
            path: _variant(given.get(key, _NOT_SUPPORTED), type_)
            for path, key, type_, mandatory in self._fields[type_id]
            if mandatory or key in given
        }
        machine = models.id(event.device)
        notifiers = (machine, models.id(f"{event.device}.{MES_STATUS}"))
        return UaEvent(
            type_id,
            machine,
            event.device,
            event.message,
            event.severity,
            event.time,
            event.id,
            fields=fields,
            notifiers=notifiers if type_name == "MessageEventType" else notifiers[:1],
        )

    def _declared(
        self, template: Template, prefix: str = "", needed: bool = True
    ) -> Iterator[_Field]:
        for name, child in template.children.items():
            if prefix or child.node.name.NamespaceIndex:  # BaseEventType's are the UaEvent's own
                mandatory, path = needed and child.mandatory, prefix + name
                if isinstance(child.node, VariableNode):
                    type_ = self._models.data_types.variant_type(child.node.data_type)
                    yield _Field(path, _KEYS.get(path, path), type_, mandatory)
                yield from self._declared(child, f"{path}/", mandatory)
