"""What an instance of a type consists of (OPC 10000-3 6.3.3), worked out once for all devices."""

from functools import cached_property

from asyncua import ua

from opcua_bridge.server.address_space import nodes
from opcua_bridge.server.address_space.space import AddressSpace

_HAS_MODELLING_RULE = nodes.standard(ua.ObjectIds.HasModellingRule)
_MANDATORY = nodes.standard(ua.ObjectIds.ModellingRule_Mandatory)


class Types:
    """Finds the way through the types, and each way only once: they do not change."""

    def __init__(self, space: AddressSpace) -> None:
        self._space = space
        self._found: dict[tuple[ua.NodeId, ua.NodeId, bool], list[nodes.Node]] = {}

    def follow(self, node: nodes.Node, type_: ua.NodeId, forward: bool = True) -> list[nodes.Node]:
        key = (node.id, type_, forward)
        if key not in self._found:
            targets = (
                self._space.node(ref.target)
                for ref in self._space.references(node)
                if ref.forward == forward and ref.type == type_
            )
            self._found[key] = [target for target in targets if target is not None]
        return self._found[key]


class Template:
    """One node of an instance."""

    def __init__(
        self,
        types: Types,
        declarations: list[nodes.Node],
        reference: ua.NodeId = nodes.HAS_COMPONENT,
    ) -> None:
        """`declarations`: all that speak of this node, each overriding those after it."""
        self._types = types
        self._declarations = declarations
        self.node = declarations[0]
        self.reference = reference
        self.description = next((node.description for node in declarations if node.description), "")
        self.mandatory = any(
            rule.id == _MANDATORY
            for node in declarations
            for rule in self._types.follow(node, _HAS_MODELLING_RULE)
        )
        is_type = self.node.kind is ua.NodeClass.ObjectType
        self._own_type = (
            [self.node] if is_type else self._types.follow(self.node, nodes.HAS_TYPE_DEFINITION)
        )
        self.type_id = self._own_type[0].id if self._own_type else None

    @cached_property
    def children(self) -> dict[str, "Template"]:
        """By browse name; a placeholder keeps its own, such as `Zone_<Nr>`."""
        sources = list(self._declarations)
        types = self._own_type
        while types:
            sources += types
            types = self._types.follow(types[0], nodes.HAS_SUBTYPE, forward=False)
        found: dict[str, tuple[list[nodes.Node], ua.NodeId]] = {}
        for source in sources:
            for reference in (nodes.HAS_COMPONENT, nodes.HAS_PROPERTY, nodes.HAS_ADD_IN):
                for node in self._types.follow(source, reference):
                    if self._types.follow(node, _HAS_MODELLING_RULE):
                        found.setdefault(node.name.Name, ([], reference))[0].append(node)
        return {name: Template(self._types, *entry) for name, entry in found.items()}

    def child(self, name: str) -> "Template | None":
        stem, _, number = name.rpartition("_")
        return self.children.get(f"{stem}_<Nr>" if number.isdigit() else name)
