"""Command tags as nodes: `<device>.Commands.<method>...`. A method's tags exist from first use."""

from collections.abc import AsyncIterator, Callable, Collection, Iterable, Iterator
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

from asyncua import ua

from opcua_bridge.model import Command, Device, Outcome, Plant, Quality, Watcher
from opcua_bridge.model.command_tags import EXECUTE, FOLDER, INPUTS, CommandTags, tag_names
from opcua_bridge.server.address_space import nodes
from opcua_bridge.server.address_space.space import PLANT_INDEX, AddressSpace, plant_id

Stamps = Callable[[str], str | None]
"""Gives a user's present stamp, which changes with the user's role and password."""


class _DeviceTags:
    def __init__(self, device: Device) -> None:
        self.children: dict[str, dict[str, None]] = {FOLDER: {}}
        """The paths right below each folder."""
        self.leaves: dict[str, tuple[Command, str]] = {}
        """The method and the name of the tag at each path."""
        for command in device.commands.values():
            for name in tag_names(command):
                parent = FOLDER
                for part in f"{command.path}.{name}".split("."):
                    self.children.setdefault(parent, {})[f"{parent}.{part}"] = None
                    parent = f"{parent}.{part}"
                self.leaves[parent] = command, name


class CommandTagNodes(nodes.Provider, Watcher):
    def __init__(self, plant: Plant, space: AddressSpace, stamps: Stamps) -> None:
        self._plant = plant
        self._space = space
        self._stamps = stamps
        self._enabled: frozenset[str] = frozenset()
        self._trees: dict[str, _DeviceTags] = {}
        self._tags: dict[str, CommandTags] = {}

    def enable(self, devices: Collection[str]) -> None:
        """These devices have command tags from now on, and no others."""
        before, self._enabled = self._enabled, frozenset(devices)
        for id_, tags in list(self._tags.items()):
            if tags.command.device.name not in self._enabled:
                del self._tags[id_]
        for name in before ^ self._enabled:
            self._changed(name)

    def command_defined(self, command: Command) -> None:
        tags = self._tags.get(command.id)
        if tags and tags.fits(command):
            tags.command = command
        elif tags:
            del self._tags[command.id]
        if command.device.name in self._enabled:
            self._changed(command.device.name)

    def command_removed(self, command: Command) -> None:
        self._tags.pop(command.id, None)
        if command.device.name in self._enabled:
            self._changed(command.device.name)

    def _changed(self, device: str) -> None:
        self._trees.pop(device, None)
        self._space.changed(f"{device}.{FOLDER}")

    def _split(self, id_: ua.NodeId) -> tuple[Device | None, str]:
        if id_.NamespaceIndex != PLANT_INDEX or not isinstance(id_.Identifier, str):
            return None, ""
        name, _, path = id_.Identifier.partition(".")
        return self._plant.devices.get(name) if name in self._enabled else None, path

    def references(self, id_: ua.NodeId) -> Iterable[nodes.Ref]:
        device, path = self._split(id_)
        if device is None or path:
            return ()
        return (nodes.Ref(nodes.HAS_COMPONENT, plant_id(f"{device.name}.{FOLDER}")),)

    def node(self, id_: ua.NodeId) -> nodes.Node | None:
        device, path = self._split(id_)
        if device is None or not path.startswith(FOLDER):
            return None
        if device.name not in self._trees:
            self._trees[device.name] = _DeviceTags(device)
        tree = self._trees[device.name]
        parent, _, name = f"{device.name}.{path}".rpartition(".")
        placed = {
            "id": id_,
            "name": ua.QualifiedName(name, PLANT_INDEX),
            "parent": plant_id(parent),
        }
        if path in tree.leaves:
            return self._variable(*tree.leaves[path], placed)
        if path not in tree.children:
            return None
        return self._folder(device, path, tree.children[path], placed)

    def _folder(
        self, device: Device, path: str, children: Iterable[str], placed: dict[str, Any]
    ) -> nodes.Node:
        def references() -> Iterator[nodes.Ref]:
            for child in children:
                yield nodes.Ref(nodes.HAS_COMPONENT, plant_id(f"{device.name}.{child}"))

        command = device.commands.get(path.removeprefix(f"{FOLDER}."))
        return nodes.ObjectNode(
            **placed,
            description=command.description if command else "",
            type_definition=nodes.standard(ua.ObjectIds.BaseObjectType),
            references=references,
        )

    def _variable(self, command: Command, name: str, placed: dict[str, Any]) -> nodes.Node:
        if command.id not in self._tags:
            self._tags[command.id] = CommandTags(command)
        tags = self._tags[command.id]
        point = tags.points[name]
        writable = name == EXECUTE or name.startswith(INPUTS)
        return nodes.VariableNode(
            **placed,
            description=point.spec.description,
            type_definition=nodes.standard(ua.ObjectIds.BaseDataVariableType),
            source=point,
            data_type=nodes.standard(point.spec.type.value),
            variant_type=ua.VariantType(point.spec.type.value),
            value_rank=1 if point.spec.array else -1,
            write=partial(self._write, tags, name) if writable else None,
            on_unsupported_write=partial(tags.forget_input, name),
            allows=partial(tags.may_write, name),
        )

    async def _write(
        self, tags: CommandTags, name: str, call: nodes.Invocation, value: Any
    ) -> Outcome:
        caller, stamp = call.caller, call.session.stamp
        if name == EXECUTE:
            # The run outlives the session: a script may write and disconnect at once.
            tags.set_execute(
                value,
                caller,
                call.remaining(),
                call.place,
                lambda: self._stamps(caller.name) == stamp,
            )
        else:
            tags.set_input(name, value, caller, call.remaining())
        return Outcome(Quality.Good)


@asynccontextmanager
async def serve_command_tags(
    space: AddressSpace, plant: Plant, stamps: Stamps
) -> AsyncIterator[CommandTagNodes]:
    provider = CommandTagNodes(plant, space, stamps)
    space.add_provider(provider)
    plant.watch(provider)
    try:
        yield provider
    finally:
        plant.unwatch(provider)
        space.remove_provider(provider)
