"""A machine's events, typed and completed from the declaration of their type."""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from asyncua import ua

from opcua_bridge.model import Quality
from opcua_bridge.server.address_space.events import UaEvent
from opcua_bridge.server.address_space.nodes import VariableNode
from opcua_bridge.server.address_space.sources import Source
from opcua_bridge.server.models.companions.models import OURS, Models
from opcua_bridge.server.models.companions.templates import Template
from opcua_bridge.server.models.euromap77.machine import MES_STATUS
from opcua_bridge.server.transport.encoding import variant


class _Field(NamedTuple):
    path: str
    type: ua.VariantType
    mandatory: bool


def status(quality: int) -> ua.Variant:
    """What a field holds in place of a value that is not Good (OPC 10000-4 7.22.3)."""
    return variant(int(quality), ua.VariantType.StatusCode)


def sample(source: Source) -> object:
    return status(source.quality) if source.quality else source.value


_NOT_SUPPORTED = status(Quality.BadNotSupported)


class Emitter:
    def __init__(self, models: Models, fire: Callable[[UaEvent], None]) -> None:
        self._models = models
        self._fire = fire
        self._fields: dict[ua.NodeId, list[_Field]] = {}

    def emit(
        self,
        device: str,
        type_name: str,
        message: str,
        values: Mapping[str, object],
        severity: int = 100,
        at: float | None = None,
    ) -> None:
        """`values` are by browse path, joined with `/`."""
        models = self._models
        type_id = models.type_id(OURS, type_name)
        if type_id not in self._fields:
            self._fields[type_id] = list(self._declared(models.template(type_id)))
        fields = {
            path: variant(values.get(path, _NOT_SUPPORTED), type_)
            for path, type_, mandatory in self._fields[type_id]
            if mandatory or path in values
        }
        machine = models.id(device)
        notifiers = (machine, models.id(f"{device}.{MES_STATUS}"))
        self._fire(
            UaEvent(
                type_id,
                machine,
                device,
                message,
                severity,
                time.time() if at is None else at,
                fields=fields,
                notifiers=notifiers if type_name == "MessageEventType" else notifiers[:1],
            )
        )

    def _declared(
        self, template: Template, prefix: str = "", needed: bool = True
    ) -> Iterator[_Field]:
        for name, child in template.children.items():
            if prefix or child.node.name.NamespaceIndex:  # BaseEventType's are the UaEvent's own
                mandatory = needed and child.mandatory
                if isinstance(child.node, VariableNode):
                    type_ = self._models.data_types.variant_type(child.node.data_type)
                    yield _Field(prefix + name, type_, mandatory)
                yield from self._declared(child, f"{prefix}{name}/", mandatory)
