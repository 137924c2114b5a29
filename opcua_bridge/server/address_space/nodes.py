"""Nodes, as light descriptions that a provider makes when a client asks for one."""

import time
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, ClassVar, NamedTuple

from asyncua import ua

from opcua_bridge.model import Caller, Outcome, Place, Role
from opcua_bridge.server.address_space.sources import Cell, Source
from opcua_bridge.server.transport.sessions import Session


def node_id(identifier: Any, namespace: int = 0) -> ua.NodeId:
    return ua.NodeId(identifier, ua.Int16(namespace))


def device_of(id_: ua.NodeId) -> str:
    """In every namespace, the identifiers of a device's nodes begin with its name."""
    return str(id_.Identifier).partition(".")[0]


@cache
def standard(number: int) -> ua.NodeId:
    """`standard(ua.ObjectIds.Server)`"""
    return node_id(number)


HAS_ADD_IN = standard(ua.ObjectIds.HasAddIn)
HAS_COMPONENT = standard(ua.ObjectIds.HasComponent)
HAS_NOTIFIER = standard(ua.ObjectIds.HasNotifier)
HAS_PROPERTY = standard(ua.ObjectIds.HasProperty)
HAS_SUBTYPE = standard(ua.ObjectIds.HasSubtype)
HAS_TYPE_DEFINITION = standard(ua.ObjectIds.HasTypeDefinition)
ORGANIZES = standard(ua.ObjectIds.Organizes)
SERVER = standard(ua.ObjectIds.Server)


class Ref(NamedTuple):
    type: ua.NodeId
    target: ua.NodeId
    forward: bool = True


@dataclass(frozen=True, slots=True)
class Invocation:
    """One write or call."""

    session: Session
    caller: Caller
    object_id: ua.NodeId
    """A method's object, or the variable."""
    end: float
    """The `time.monotonic()` at which the client stops waiting, less a margin."""
    place: Place | None = None
    """Its place in the order of its device's commands."""

    def remaining(self) -> float:
        return max(0.0, self.end - time.monotonic())


Run = Callable[[Invocation, list[Any]], Awaitable[Outcome]]
"""Takes plain values; its outputs are Variants. It may raise CommandError or UaStatusCodeError."""
Write = Callable[[Invocation, Any], Awaitable[Outcome]]
Allows = Callable[[Role], bool]
"""What the access attributes show. The handler is called in any case, to refuse and to audit."""


def anyone(role: Role) -> bool:
    return True


@dataclass(slots=True, kw_only=True, eq=False)
class Node:
    id: ua.NodeId
    name: ua.QualifiedName
    description: str = ""
    display_name: str = ""
    """Where it is not the browse name."""
    parent: ua.NodeId | None = None
    parent_reference: ua.NodeId = HAS_COMPONENT
    type_definition: ua.NodeId | None = None
    references: Iterable[Ref] | Callable[[], Iterable[Ref]] = ()
    """Those beside the ones to the parent and the type."""

    @property
    def kind(self) -> ua.NodeClass:
        raise NotImplementedError

    def own_references(self) -> Iterator[Ref]:
        if self.type_definition is not None:
            yield Ref(HAS_TYPE_DEFINITION, self.type_definition)
        if self.parent is not None:
            yield Ref(self.parent_reference, self.parent, forward=False)
        yield from self.references() if callable(self.references) else self.references


@dataclass(slots=True, kw_only=True, eq=False)
class ObjectNode(Node):
    kind: ClassVar[ua.NodeClass] = ua.NodeClass.Object
    notifier: bool = False
    event_history: bool = False


@dataclass(slots=True, kw_only=True, eq=False)
class VariableNode(Node):
    kind: ClassVar[ua.NodeClass] = ua.NodeClass.Variable
    source: Source
    data_type: ua.NodeId
    variant_type: ua.VariantType
    """How the source's value is encoded, unless that is a Variant already."""
    value_rank: int = -1
    dimensions: Sequence[int] | None = None
    eu_range: tuple[float, float] | None = None
    """What a percent deadband is a part of."""
    historized: bool = False
    write: Write | None = None
    on_unsupported_write: Callable[[Caller], None] | None = None
    """Told of a write that is refused before it reaches `write`."""
    allows: Allows = anyone


@dataclass(slots=True, kw_only=True, eq=False)
class MethodNode(Node):
    kind: ClassVar[ua.NodeClass] = ua.NodeClass.Method
    run: Run | None = None
    allows: Allows = anyone
    is_stop: Callable[[list[Any]], bool] = lambda inputs: False
    """Whether a call with these inputs stops production."""


@dataclass(slots=True, kw_only=True, eq=False)
class TypeNode(Node):
    """An ObjectType, VariableType, DataType or ReferenceType."""

    node_class: ua.NodeClass
    attributes: Mapping[ua.AttributeIds, ua.Variant] = field(default_factory=dict)
    """Those of its class. IsAbstract and Symmetric default to false."""

    @property
    def kind(self) -> ua.NodeClass:
        return self.node_class


def property_node(
    id_: ua.NodeId,
    parent: ua.NodeId,
    name: str | ua.QualifiedName,
    value: object,
    variant_type: ua.VariantType,
    data_type: ua.NodeId | None = None,
) -> VariableNode:
    """A constant; a list is an array. A plain `name` is one of the standard's."""
    return VariableNode(
        id=id_,
        name=ua.QualifiedName(name) if isinstance(name, str) else name,
        parent=parent,
        parent_reference=HAS_PROPERTY,
        type_definition=standard(ua.ObjectIds.PropertyType),
        source=Cell(value),
        data_type=data_type or standard(variant_type.value),
        variant_type=variant_type,
        value_rank=1 if isinstance(value, list) else -1,
    )


def arguments_node(
    id_: ua.NodeId, method: ua.NodeId, name: str, arguments: Iterable[ua.Argument]
) -> VariableNode:
    structure, argument = ua.VariantType.ExtensionObject, standard(ua.ObjectIds.Argument)
    return property_node(id_, method, name, list(arguments), structure, argument)


class Provider:
    """A part of the address space. Both methods are called in the event loop, and often."""

    def node(self, id_: ua.NodeId) -> Node | None:
        return None

    def references(self, id_: ua.NodeId) -> Iterable[Ref]:
        """More references of that node, which may be another provider's."""
        return ()


class StaticNodes(Provider):
    """Nodes that are made once, such as types."""

    def __init__(self) -> None:
        self.nodes: dict[ua.NodeId, Node] = {}
        self._references: dict[ua.NodeId, list[Ref]] = {}

    def add(self, node: Node) -> None:
        self.nodes[node.id] = node

    def link(self, source: ua.NodeId, type_: ua.NodeId, target: ua.NodeId) -> None:
        """Either end may be another provider's. The address space drops what is doubled."""
        self._references.setdefault(source, []).append(Ref(type_, target))
        # A type does not list its instances, nor a modelling rule its users (OPC 10000-3 7.13).
        if type_ != HAS_TYPE_DEFINITION and type_ != standard(ua.ObjectIds.HasModellingRule):
            self._references.setdefault(target, []).append(Ref(type_, source, forward=False))

    def node(self, id_: ua.NodeId) -> Node | None:
        return self.nodes.get(id_)

    def references(self, id_: ua.NodeId) -> Iterable[Ref]:
        return self._references.get(id_, ())
