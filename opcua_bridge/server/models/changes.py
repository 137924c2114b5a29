"""Tells clients that the plant's nodes have changed.

Nodes that come or go give a model change event (OPC 10000-3 9.32). A new unit, range or list of
states sets SemanticsChanged in the variable's next notification (OPC 10000-8 5.2).
"""

import asyncio
from collections.abc import Iterator

from asyncua import ua

from opcua_bridge.model import Command, Device, Plant, Point, PointSpec, Watcher
from opcua_bridge.server.address_space.events import UaEvent
from opcua_bridge.server.address_space.nodes import SERVER, standard
from opcua_bridge.server.address_space.space import PLANT, AddressSpace, plant_id
from opcua_bridge.server.services.subscriptions.feeds import follow_redefinition
from opcua_bridge.server.services.subscriptions.monitoring import Monitoring
from opcua_bridge.server.transport.encoding import variant, wire

GATHER_SECONDS = 0.5
"""The changes of this time make one event."""
CHANGE_LIMIT = 1000
"""With more than these, the event says only that the model has changed."""

_Verb = ua.ModelChangeStructureVerbMask
_Shape = dict[str, PointSpec | None]
"""A device's variables and methods, by path."""


class ModelChanges(Watcher):
    def __init__(self, plant: Plant, space: AddressSpace, monitoring: Monitoring) -> None:
        self._plant = plant
        self._space = space
        self._monitoring = monitoring
        self._shapes: dict[str, _Shape] = {}
        """As clients last heard of them."""
        self._changed: set[str] = set()
        self._noted: list[tuple[str, int]] = []
        self._timer: asyncio.TimerHandle | None = None

    def device_defined(self, device: Device) -> None:
        self._changed.add(device.name)
        self._report_soon()

    device_removed = device_defined

    def point_defined(self, point: Point) -> None:
        follow_redefinition(point)
        self.device_defined(point.device)

    def command_defined(self, command: Command) -> None:
        self.device_defined(command.device)

    point_removed = point_defined
    command_removed = command_defined

    def note(self, identifier: str, parent: str, added: bool) -> None:
        """A node in the plant's namespace that is no point or command has come or gone."""
        if len(self._noted) <= CHANGE_LIMIT:
            self._noted += _came_or_went(identifier, parent, added)
        self._report_soon()

    def _report_soon(self) -> None:
        if self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(GATHER_SECONDS, self.report)

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()

    def report(self) -> None:
        self.close()
        changes, self._noted, self._timer = self._noted, [], None
        for name in self._changed:
            before, now = self._shapes.pop(name, None), None
            if device := self._plant.devices.get(name):
                now = self._shapes[name] = dict.fromkeys(device.commands)
                now.update((path, point.spec) for path, point in device.points.items())
            if self._monitoring.has_listeners and len(changes) <= CHANGE_LIMIT:
                changes += _differences(name, before, now)
        self._changed.clear()
        if changes and self._monitoring.has_listeners:
            self._monitoring.fire(self._event(changes))

    def _event(self, changes: list[tuple[str, int]]) -> UaEvent:
        message = "The address space has changed"
        if len(changes) > CHANGE_LIMIT:
            return UaEvent(
                standard(ua.ObjectIds.BaseModelChangeEventType), SERVER, "Server", message
            )
        verbs: dict[str, int] = {}
        for identifier, verb in changes:
            verbs[identifier] = verbs.get(identifier, 0) | verb
        listed = []
        for identifier, verb in verbs.items():
            node = self._space.node(plant_id(identifier))
            type_ = (node and node.type_definition) or ua.NodeId()
            listed.append(wire.ModelChangeStructureDataType(plant_id(identifier), type_, verb))
        fields = {"Changes": variant(listed, ua.VariantType.ExtensionObject)}
        type_ = standard(ua.ObjectIds.GeneralModelChangeEventType)
        return UaEvent(type_, SERVER, "Server", message, fields=fields)


def _came_or_went(identifier: str, parent: str, added: bool) -> list[tuple[str, int]]:
    if added:
        return [(identifier, _Verb.NodeAdded), (parent, _Verb.ReferenceAdded)]
    return [(identifier, _Verb.NodeDeleted), (parent, _Verb.ReferenceDeleted)]


def _parents(device: str, shape: _Shape | None) -> dict[str, str]:
    """The parent of each of the device's nodes, by their identifiers."""
    if shape is None:
        return {}
    parents = {device: str(PLANT.Identifier)}
    for path, spec in shape.items():
        parent = device
        for name in Device.split(path):
            parents[f"{parent}.{name}"] = parent
            parent = f"{parent}.{name}"
        if spec:
            has = {"EngineeringUnits": spec.unit, "EURange": spec.limits, "EnumValues": spec.states}
            parents.update((f"{parent}.{name}", parent) for name, given in has.items() if given)
    return parents


def _differences(
    device: str, before: _Shape | None, now: _Shape | None
) -> Iterator[tuple[str, int]]:
    old, new = _parents(device, before), _parents(device, now)
    for these, others, added in (new, old, True), (old, new, False):
        for identifier, parent in these.items():
            if identifier not in others:
                yield from _came_or_went(identifier, parent, added)
    for path, spec in (now or {}).items():
        was = (before or {}).get(path)
        if spec and was and (spec.type, spec.array) != (was.type, was.array):
            yield f"{device}.{path}", _Verb.DataTypeChanged
