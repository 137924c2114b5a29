"""The information models that the views are instances of."""

import asyncio
from functools import cache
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
OURS = "urn:opcua-bridge:companions"

# In the order of their namespace indices, which clients may rely on.
FILES = {
    DI: OFFICIAL / "di.xml.gz",
    GENERAL: OFFICIAL / "plastics_rubber.xml.gz",
    IMM: OFFICIAL / "plastics_imm2mes.xml.gz",
    TCD: OFFICIAL / "plastics_tcd.xml.gz",
    HOT_RUNNER: OFFICIAL / "plastics_hot_runner.xml.gz",
    OURS: NODESETS / "OpcUaBridge.Companions.NodeSet2.xml",
}
_DEVICE_SET = 5001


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
        self._types = Types(space)
        self._templates: dict[ua.NodeId, Template] = {}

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

    def template(self, type_id: ua.NodeId) -> Template:
        if type_id not in self._templates:
            node = self.space.node(type_id)
            assert node is not None, type_id
            self._templates[type_id] = Template(self._types, [node])
        return self._templates[type_id]
