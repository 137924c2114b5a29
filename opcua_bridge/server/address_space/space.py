"""The address space: the providers of nodes, seen as one."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from asyncua import ua

from opcua_bridge.server.address_space import nodes
from opcua_bridge.server.address_space.sources import Cell
from opcua_bridge.server.transport.encoding import typed_node_id

PLANT_URI = "urn:opcua-bridge:plant"
TYPES_URI = "urn:opcua-bridge:types"
PLANT_INDEX = 2
TYPES_INDEX = 3

_STRING = ua.NodeIdType.String
_HIERARCHICAL = nodes.standard(ua.ObjectIds.HierarchicalReferences)


def plant_id(path: str) -> ua.NodeId:
    return typed_node_id(path, PLANT_INDEX, _STRING)


PLANT = plant_id("Plant")


class AddressSpace:
    def __init__(self, standard_nodes: nodes.Provider, application_uri: str) -> None:
        self.namespaces = ["http://opcfoundation.org/UA/", application_uri, PLANT_URI, TYPES_URI]
        self.keeps_history = False
        self.on_change: list[Callable[[str], None]] = []
        """Each is called with the prefix that `changed` was given."""
        # The standard nodes are shared by the whole process; this server's versions hide them.
        self._own = nodes.StaticNodes()
        self._providers: list[nodes.Provider] = [self._own, standard_nodes]
        self._added: list[nodes.Provider] = []
        """Those after the first two, which hold only nodes of namespace 0."""
        self._lineages: dict[ua.NodeId, frozenset[ua.NodeId]] = {}
        self.bound_methods: set[ua.NodeId] = set()
        server = standard_nodes.node(nodes.SERVER)
        assert isinstance(server, nodes.ObjectNode)
        self._own.add(replace(server, event_history=True))

    def namespace(self, uri: str) -> int:
        if uri not in self.namespaces:
            self.namespaces.append(uri)
        return self.namespaces.index(uri)

    def add_provider(self, provider: nodes.Provider) -> None:
        self._providers.append(provider)
        self._added.append(provider)
        self._lineages.clear()
        self.changed()

    def remove_provider(self, provider: nodes.Provider) -> None:
        self._providers.remove(provider)
        self._added.remove(provider)
        self._lineages.clear()
        self.changed()

    def changed(self, prefix: str = "") -> None:
        """Nodes whose identifier starts with `prefix` came, went, or have another source.

        The prefix is empty, or holds an identifier's whole first part, such as a device's name.
        """
        for notify in self.on_change:
            notify(prefix)

    def node(self, id_: ua.NodeId) -> nodes.Node | None:
        for provider in self._added if id_.NamespaceIndex else self._providers:
            if (node := provider.node(id_)) is not None:
                return node
        return None

    def references(self, node: nodes.Node) -> list[nodes.Ref]:
        found = dict.fromkeys(node.own_references())
        for provider in self._providers:
            for ref in provider.references(node.id):
                found[ref] = None
        return list(found)

    def children(self, id_: ua.NodeId) -> list[nodes.Node]:
        node = self.node(id_)
        targets = (
            self.node(ref.target)
            for ref in (self.references(node) if node else ())
            if ref.forward and self.is_subtype(ref.type, _HIERARCHICAL)
        )
        return [target for target in targets if target is not None]

    def child(self, id_: ua.NodeId, name: str) -> nodes.Node | None:
        return next((node for node in self.children(id_) if node.name.Name == name), None)

    def is_subtype(self, id_: ua.NodeId, ancestor: ua.NodeId) -> bool:
        """A type counts as its own subtype."""
        return ancestor in self.lineage(id_)

    def lineage(self, id_: ua.NodeId) -> frozenset[ua.NodeId]:
        """The type and its supertypes."""
        if (known := self._lineages.get(id_)) is not None:
            return known
        lineage = frozenset([id_])
        if node := self.node(id_):
            for ref in self.references(node):
                if not ref.forward and ref.type == nodes.HAS_SUBTYPE:
                    lineage |= self.lineage(ref.target)
            self._lineages[id_] = lineage
        return lineage

    def set_value(self, number: int, value: Any) -> None:
        """Give a standard variable its value, or a source of it."""
        node = self.node(nodes.standard(number))
        assert isinstance(node, nodes.VariableNode)
        self._own.add(replace(node, source=value if hasattr(value, "listeners") else Cell(value)))
        self.changed(str(number))

    def bind_method(self, number: int, run: nodes.Run, allows: nodes.Allows = nodes.anyone) -> None:
        """Give a standard method its behaviour. `run` checks the object that it is called on."""
        node = self.node(nodes.standard(number))
        assert isinstance(node, nodes.MethodNode)
        self._own.add(replace(node, run=run, allows=allows))
        self.bound_methods.add(node.id)
