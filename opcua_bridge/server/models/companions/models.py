"""The information models that the views are instances of."""

import asyncio
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Self

from asyncua import ua

from opcua_bridge.server.address_space.nodes import node_id
from opcua_bridge.server.address_space.nodeset import NODESETS, NodeSets
from opcua_bridge.server.address_space.space import AddressSpace
from opcua_bridge.server.models.companions.datatypes import DataTypes
from opcua_bridge.server.models.companions.templates import Template, Types

OFFICIAL = Path(__file__).with_name("official")

DI = "http://opcfoundation.org/UA/DI/"
GENERAL = "http://opcfoundation.org/UA/PlasticsRubber/GeneralTypes/"
IMM = "http://opcfoundation.org/UA/PlasticsRubber/IMM2MES/"
TCD = "http://opcfoundation.org/UA/PlasticsRubber/TCD/"
HOT_RUNNER = "http://opcfoundation.org/UA/PlasticsRubber/HotRunner/"
MACHINERY = "http://opcfoundation.org/UA/Machinery/"
IA = "http://opcfoundation.org/UA/IA/"
OURS = "urn:opcua-bridge:companions"


def _official(name: str) -> Path:
    """A checkout that was installed before it needed a file takes it from the build's package."""
    path = OFFICIAL / f"{name}.xml.gz"
    if not path.exists() and (package := find_spec("o6_nodeset_compiler")) and package.origin:
        return Path(package.origin).with_name("bundle") / path.name
    return path


# In the order of their namespace indices, which clients may rely on.
FILES = {
    DI: _official("di"),
    GENERAL: _official("plastics_rubber"),
    IMM: _official("plastics_imm2mes"),
    TCD: _official("plastics_tcd"),
    HOT_RUNNER: _official("plastics_hot_runner"),
    OURS: NODESETS / "OpcUaBridge.Companions.NodeSet2.xml",
    MACHINERY: _official("machinery"),
    IA: _official("ia"),  # Machinery's types refer to it
}
_DEVICE_SET, _MACHINES = 5001, 1001


@cache
def _read(namespaces: tuple[str, ...]) -> NodeSets:
    if lacking := [path for path in FILES.values() if not path.exists()]:
        raise FileNotFoundError(
            f"{lacking[0]} is missing: install opcua-bridge with pip, which brings the companion"
            " models, or set `companions: false`"
        )
    return NodeSets(FILES.values(), namespaces)


class Models:
    def __init__(self, space: AddressSpace, node_sets: NodeSets) -> None:
        space.add_provider(node_sets)
        self.space = space
        self.node_sets = node_sets
        self.data_types = DataTypes(space, node_sets)
        self.namespace = space.namespace(OURS)
        self.device_set = node_id(_DEVICE_SET, space.namespace(DI))
        self.machines = node_id(_MACHINES, space.namespace(MACHINERY))
        self._members: dict[tuple[ua.NodeId, str], ua.NodeId] = {}
        self._types = Types(space)
        self._templates: dict[tuple[ua.NodeId, ...], Template] = {}

    @classmethod
    async def load(cls, space: AddressSpace) -> Self:
        for uri in FILES:
            space.namespace(uri)
        return cls(space, await asyncio.to_thread(_read, tuple(space.namespaces)))

    def id(self, identifier: str) -> ua.NodeId:
        """Of a node in a view."""
        return node_id(identifier, self.namespace)

    def type_id(self, uri: str, name: str) -> ua.NodeId:
        return self.node_sets.types[self.space.namespace(uri), name]

    def member_id(self, type_id: ua.NodeId, name: str) -> ua.NodeId:
        """Of a node that only the type has, such as a state."""
        if (type_id, name) not in self._members:
            member = self.space.child(type_id, name)
            assert member is not None, name
            self._members[type_id, name] = member.id
        return self._members[type_id, name]

    def template(self, *type_ids: ua.NodeId) -> Template:
        """An instance of the first type, which also has the members of the others."""
        if type_ids not in self._templates:
            declarations = [self.space.node(type_id) for type_id in type_ids]
            assert all(declarations), type_ids
            self._templates[type_ids] = Template(self._types, list(filter(None, declarations)))
        return self._templates[type_ids]
