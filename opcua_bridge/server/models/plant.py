"""The plant model as nodes: `Objects/Plant/<device>/...`, made on demand and holding no values."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from asyncua import ua

from opcua_bridge import model
from opcua_bridge.model import (
    Argument,
    Command,
    DataType,
    Device,
    Outcome,
    Plant,
    Point,
    Role,
    Watcher,
)
from opcua_bridge.model.execute import is_stop
from opcua_bridge.server.address_space import nodes
from opcua_bridge.server.address_space.sources import Derived
from opcua_bridge.server.address_space.space import (
    PLANT,
    PLANT_INDEX,
    TYPES_INDEX,
    AddressSpace,
    plant_id,
)
from opcua_bridge.server.address_space.units import engineering_units
from opcua_bridge.server.transport.encoding import variant, wire

_Ids = ua.ObjectIds
_Type = ua.VariantType
_OBJECTS = nodes.standard(_Ids.ObjectsFolder)
_ANY_DEVICE = nodes.node_id("BridgeDeviceType", TYPES_INDEX)
_MULTI_STATE = nodes.standard(_Ids.MultiStateValueDiscreteType)
_ANALOG_ITEM = nodes.standard(_Ids.AnalogItemType)
_ANALOG_UNIT = nodes.standard(_Ids.AnalogUnitType)
_PLAIN_VARIABLE = nodes.standard(_Ids.BaseDataVariableType)
_UA_TYPES = {each: (nodes.standard(each.value), _Type(each.value)) for each in DataType}


def run_command(command: Command) -> nodes.Run:
    async def run(call: nodes.Invocation, inputs: list[Any]) -> Outcome:
        outcome = await model.execute(command, inputs, call.caller, call.remaining(), call.place)
        if not outcome.outputs:
            return outcome
        outputs = zip(outcome.outputs, command.outputs, strict=True)
        typed = (variant(value, _Type(each.type.value), each.array) for value, each in outputs)
        return replace(outcome, outputs=tuple(typed))

    return run


def write_point(point: Point) -> nodes.Write:
    async def write(call: nodes.Invocation, value: Any) -> Outcome:
        return await model.write(point, value, call.caller, call.remaining(), call.place)

    return write


def may_write(point: Point, role: Role) -> bool:
    return point.command is not None and model.permitted(point.command, role)


class PlantNodes(nodes.Provider, Watcher):
    def __init__(self, plant: Plant, space: AddressSpace) -> None:
        self._plant = plant
        self._space = space
        self._trees: dict[str, dict[str, dict[str, None]]] = {}

    def device_defined(self, device: Device) -> None:
        self._trees.pop(device.name, None)
        self._space.changed(device.name)

    def point_defined(self, point: Point) -> None:
        self.device_defined(point.device)

    def command_defined(self, command: Command) -> None:
        self.device_defined(command.device)

    device_removed = device_defined
    point_removed = point_defined
    command_removed = command_defined

    def references(self, id_: ua.NodeId) -> Iterable[nodes.Ref]:
        if id_ == _OBJECTS:
            return (nodes.Ref(nodes.ORGANIZES, PLANT),)
        return (nodes.Ref(nodes.HAS_NOTIFIER, PLANT),) if id_ == nodes.SERVER else ()

    def node(self, id_: ua.NodeId) -> nodes.Node | None:
        if id_.NamespaceIndex != PLANT_INDEX or not isinstance(id_.Identifier, str):
            return None
        if id_.Identifier == PLANT.Identifier:
            return self._plant_folder()
        name, dot, path = id_.Identifier.partition(".")
        device = self._plant.devices.get(name)
        if device is None:
            return None
        if not dot:
            return self._device(device)
        if point := device.points.get(path):
            return _PointNode(point, self)
        if command := device.commands.get(path):
            return self._method(command)
        if path and path in self._tree(device):
            return nodes.ObjectNode(
                **_placed(device, path),
                type_definition=nodes.standard(_Ids.BaseObjectType),
                references=partial(self.children, device, path),
            )
        owner, _, last = path.rpartition(".")
        return next((node for node in _properties(device, owner) if node.name.Name == last), None)

    def _tree(self, device: Device) -> dict[str, dict[str, None]]:
        """The paths right below each path that has any."""
        tree = self._trees.get(device.name)
        if tree is None:
            tree = self._trees[device.name] = _tree_of((*device.points, *device.commands))
        return tree

    def children(self, device: Device, path: str) -> Iterator[nodes.Ref]:
        for node in _properties(device, path):
            yield nodes.Ref(nodes.HAS_PROPERTY, node.id)
        for child in self._tree(device).get(path, ()):
            yield nodes.Ref(nodes.HAS_COMPONENT, plant_id(f"{device.name}.{child}"))

    def _plant_folder(self) -> nodes.Node:
        def references() -> Iterator[nodes.Ref]:
            yield nodes.Ref(nodes.HAS_NOTIFIER, nodes.SERVER, forward=False)
            for type_ in (nodes.ORGANIZES, nodes.HAS_NOTIFIER):
                yield from (nodes.Ref(type_, plant_id(name)) for name in self._plant.devices)

        return nodes.ObjectNode(
            id=PLANT,
            name=ua.QualifiedName("Plant", PLANT_INDEX),
            description="Every device of the bridge",
            parent=_OBJECTS,
            parent_reference=nodes.ORGANIZES,
            type_definition=nodes.standard(_Ids.FolderType),
            references=references,
            notifier=True,
            event_history=True,
        )

    def _device(self, device: Device) -> nodes.Node:
        own_type = nodes.node_id(f"{device.protocol.capitalize()}DeviceType", TYPES_INDEX)
        return nodes.ObjectNode(
            id=plant_id(device.name),
            name=ua.QualifiedName(device.name, PLANT_INDEX),
            description=device.description,
            parent=PLANT,
            parent_reference=nodes.ORGANIZES,
            type_definition=own_type if self._space.node(own_type) else _ANY_DEVICE,
            references=lambda: (
                nodes.Ref(nodes.HAS_NOTIFIER, PLANT, False),
                *self.children(device, ""),
            ),
            notifier=True,
            event_history=True,
        )

    def _method(self, command: Command) -> nodes.Node:
        return nodes.MethodNode(
            **_placed(command.device, command.path),
            description=command.description,
            references=partial(self.children, command.device, command.path),
            run=run_command(command),
            allows=partial(model.permitted, command),
            is_stop=partial(is_stop, command),
        )


class _PointNode(nodes.VariableNode):
    """One is made for each reference that is browsed and each item that is monitored.

    So it is quick to make: what those do not need is left to properties.
    """

    __slots__ = ("_above", "_provider")
    source: Point
    display_name = ""
    parent_reference = nodes.HAS_COMPONENT
    dimensions = None
    on_unsupported_write = None

    def __init__(self, point: Point, provider: PlantNodes) -> None:
        spec = point.spec
        self._provider = provider
        self._above, self.name = _position(point.path)
        self.id, self.source = plant_id(point.id), point
        self.data_type, self.variant_type = _UA_TYPES[spec.type]
        self.description, self.historized = spec.description, spec.history
        self.value_rank, self.eu_range = 1 if spec.array else -1, spec.limits
        if spec.states:
            self.type_definition = _MULTI_STATE
        elif spec.limits:
            self.type_definition = _ANALOG_ITEM
        else:
            self.type_definition = _ANALOG_UNIT if spec.unit else _PLAIN_VARIABLE

    @property
    def parent(self) -> ua.NodeId:  # type: ignore[override]
        return plant_id(self.source.device.name + self._above)

    @property
    def references(self) -> Iterator[nodes.Ref]:  # type: ignore[override]
        return self._provider.children(self.source.device, self.source.path)

    @property
    def write(self) -> nodes.Write:  # type: ignore[override]
        return write_point(self.source)

    @property
    def allows(self) -> nodes.Allows:  # type: ignore[override]
        return partial(may_write, self.source)


@lru_cache(4096)
def _position(path: str) -> tuple[str, ua.QualifiedName]:
    """What follows the device's name in the parent's identifier, and the browse name."""
    *above, name = Device.split(path)
    return "".join(f".{each}" for each in above), ua.QualifiedName(name, PLANT_INDEX)


def _placed(device: Device, path: str) -> dict[str, Any]:
    above, name = _position(path)
    id_, parent = plant_id(f"{device.name}.{path}"), plant_id(device.name + above)
    return {"id": id_, "name": name, "parent": parent}


@lru_cache(maxsize=32)
def _tree_of(paths: tuple[str, ...]) -> dict[str, dict[str, None]]:
    """Devices that are alike share one."""
    tree: dict[str, dict[str, None]] = {}
    for path in paths:
        parent = ""
        for name in Device.split(path):
            child = f"{parent}.{name}" if parent else name
            tree.setdefault(parent, {})[child] = None
            parent = child
    return tree


def _properties(device: Device, path: str) -> Iterator[nodes.VariableNode]:
    owner = f"{device.name}.{path}"

    def constant(name: str, value: object, data_type: int) -> nodes.VariableNode:
        ids = plant_id(f"{owner}.{name}"), plant_id(owner)
        return nodes.property_node(
            *ids, name, value, _Type.ExtensionObject, nodes.standard(data_type)
        )

    if point := device.points.get(path):
        spec = point.spec
        if spec.unit:
            yield constant("EngineeringUnits", engineering_units(spec.unit), _Ids.EUInformation)
        if spec.limits:
            yield constant("EURange", wire.Range(*spec.limits), _Ids.Range)
        if spec.states:
            states = [wire.EnumValueType(n, ua.LocalizedText(text)) for n, text in spec.states]
            yield constant("EnumValues", states, _Ids.EnumValueType)
            yield _value_as_text(point)
    elif command := device.commands.get(path):
        for name, given in ("InputArguments", command.inputs), ("OutputArguments", command.outputs):
            if given:
                ids = plant_id(f"{owner}.{name}"), plant_id(owner)
                yield nodes.arguments_node(*ids, name, map(_argument, given))


def _value_as_text(point: Point) -> nodes.VariableNode:
    def text(number: int | None) -> str | None:
        return None if number is None else dict(point.spec.states).get(number, str(number))

    ids = plant_id(f"{point.id}.ValueAsText"), plant_id(point.id)
    node = nodes.property_node(*ids, "ValueAsText", None, _Type.LocalizedText)
    node.source = Derived([point], text)
    return node


def _argument(argument: Argument) -> ua.Argument:
    result: ua.Argument = wire.Argument(
        Name=argument.name,
        DataType=nodes.standard(argument.type.value),
        ValueRank=1 if argument.array else -1,
        ArrayDimensions=[0] if argument.array else [],
        Description=ua.LocalizedText(argument.description or None),
    )
    return result
