"""Conditions as nodes: `<device>.Alarms.<key>`, made on demand."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from asyncua import ua

from opcua_bridge import model
from opcua_bridge.model import Outcome
from opcua_bridge.server.address_space.nodes import (
    HAS_COMPONENT,
    HAS_PROPERTY,
    Invocation,
    MethodNode,
    Node,
    ObjectNode,
    Provider,
    Ref,
    VariableNode,
    property_node,
    standard,
)
from opcua_bridge.server.address_space.sources import Derived
from opcua_bridge.server.address_space.space import PLANT_INDEX, AddressSpace, plant_id
from opcua_bridge.server.models.alarms.condition import (
    ALARM_TYPE,
    FIELDS,
    FOLDER,
    TWO_STATES,
    Condition,
)

_Ids = ua.ObjectIds
_Type = ua.VariantType
_HAS_CONDITION = standard(_Ids.HasCondition)

_VARIABLES = {
    "EventId": _Type.ByteString,
    "EventType": _Type.NodeId,
    "SourceNode": _Type.NodeId,
    "SourceName": _Type.String,
    "Time": _Type.DateTime,
    "ReceiveTime": _Type.DateTime,
    "Message": _Type.LocalizedText,
    "Severity": _Type.UInt16,
    **FIELDS,
}
# The variables that are components, with their types. The others are properties.
_COMPONENTS = {
    **dict.fromkeys(TWO_STATES, _Ids.TwoStateVariableType),
    **dict.fromkeys(("Quality", "LastSeverity", "Comment"), _Ids.ConditionVariableType),
}
METHODS = {
    "Acknowledge": _Ids.AcknowledgeableConditionType_Acknowledge,
    "AddComment": _Ids.ConditionType_AddComment,
}
_INERT_METHODS = ("Enable", "Disable")
"""The type demands them, but an alarm of the bridge is always enabled."""
_ARGUMENTS = "InputArguments"
_MEMBERS = (*_VARIABLES, *METHODS, *_INERT_METHODS, *(f"{name}/{_ARGUMENTS}" for name in METHODS))


async def run_method(
    condition: Condition, method: str, call: Invocation, inputs: list[Any]
) -> Outcome:
    plain = [each.Text if isinstance(each, ua.LocalizedText) else each for each in inputs]
    return await model.execute(condition.command(method), plain, call.caller, call.remaining())


@dataclass(slots=True)
class _Field:
    """Gives one field of a condition. A closure would take five times the memory."""

    condition: Condition
    path: str

    def __call__(self, _: object) -> ua.Variant:
        return self.condition.event.get(self.path)


class ConditionNodes(Provider):
    def __init__(self, space: AddressSpace, devices: Mapping[str, Mapping[str, Condition]]) -> None:
        self._space = space
        self._devices = devices

    def _split(self, id_: ua.NodeId) -> tuple[str, str] | None:
        """The device's name, and what follows it."""
        if id_.NamespaceIndex != PLANT_INDEX or not isinstance(id_.Identifier, str):
            return None
        name = id_.Identifier.partition(".")[0]
        return (name, id_.Identifier[len(name) :]) if name in self._devices else None

    def find(self, id_: ua.NodeId) -> tuple[Condition, str] | None:
        """The condition and the path of its member; an empty path is the condition itself."""
        name, rest = self._split(id_) or ("", "")
        if not rest.startswith(f".{FOLDER}."):
            return None
        rest = rest.removeprefix(f".{FOLDER}.")
        for depth in range(3):  # from the right, for a key may hold dots
            key, *member = rest.rsplit(".", depth)
            if condition := self._devices[name].get(key):
                path = "/".join(member)
                return (condition, path) if not member or path in _MEMBERS else None
        return None

    def references(self, id_: ua.NodeId) -> Iterable[Ref]:
        name, rest = self._split(id_) or ("", "")
        if not name or rest:
            return ()
        folder = Ref(HAS_COMPONENT, plant_id(f"{name}.{FOLDER}"))
        return (folder, *self._conditions(name, _HAS_CONDITION))

    def _conditions(self, device: str, type_: ua.NodeId) -> list[Ref]:
        return [Ref(type_, plant_id(each.path)) for each in self._devices[device].values()]

    def node(self, id_: ua.NodeId) -> Node | None:
        name, rest = self._split(id_) or ("", "")
        if rest == f".{FOLDER}":
            return ObjectNode(
                id=id_,
                name=ua.QualifiedName(FOLDER, PLANT_INDEX),
                parent=plant_id(name),
                type_definition=standard(_Ids.FolderType),
                references=self._conditions(name, HAS_COMPONENT),
            )
        found = self.find(id_)
        if found is None:
            return None
        condition, path = found
        if path:
            return self._member(condition, path)
        return ObjectNode(
            id=id_,
            name=ua.QualifiedName(condition.alarm.key, PLANT_INDEX),
            description=condition.alarm.message,
            parent=plant_id(f"{name}.{FOLDER}"),
            type_definition=ALARM_TYPE,
            references=lambda: (Ref(_HAS_CONDITION, plant_id(name), False), *_below(condition, "")),
        )

    def _member(self, condition: Condition, path: str) -> Node:
        above, _, name = path.rpartition("/")
        id_, parent = _member_id(condition, path), _member_id(condition, above)
        if name == _ARGUMENTS:
            declared = self._space.child(standard(METHODS[above]), _ARGUMENTS)
            assert isinstance(declared, VariableNode)
            node = property_node(id_, parent, name, [], _Type.ExtensionObject, declared.data_type)
            node.source = declared.source
            return node
        if path not in _VARIABLES:
            method = MethodNode(id=id_, name=ua.QualifiedName(name), parent=parent)
            if path in METHODS:
                method.references = partial(_below, condition, path)
                method.run = partial(run_method, condition, path)
                method.allows = partial(model.permitted, condition.alarm.acknowledge)
            return method
        type_ = _VARIABLES[path]
        data_type = standard(_Ids.UtcTime) if type_ is _Type.DateTime else None
        node = property_node(id_, parent, name, None, type_, data_type)
        node.source = Derived([condition.changed], _Field(condition, path))
        if path in _COMPONENTS:
            node.parent_reference, node.type_definition = HAS_COMPONENT, standard(_COMPONENTS[path])
            node.references = partial(_below, condition, path)
        return node


def _member_id(condition: Condition, path: str) -> ua.NodeId:
    return plant_id(f"{condition.path}.{path.replace('/', '.')}" if path else condition.path)


def _below(condition: Condition, parent: str) -> Iterator[Ref]:
    for path in _MEMBERS:
        if path.rpartition("/")[0] == parent:
            component = path in _COMPONENTS or path in METHODS or path in _INERT_METHODS
            yield Ref(HAS_COMPONENT if component else HAS_PROPERTY, _member_id(condition, path))
