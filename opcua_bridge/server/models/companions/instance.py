"""An instance of a type: a shared template and its own bindings. Its nodes are made on demand."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

from asyncua import ua

from opcua_bridge.model import CommandError, DataType, Device, Outcome, Quality, Role
from opcua_bridge.model.values import convert
from opcua_bridge.server.address_space.nodes import (
    HAS_NOTIFIER,
    ORGANIZES,
    SERVER,
    Invocation,
    MethodNode,
    Node,
    ObjectNode,
    Ref,
    VariableNode,
)
from opcua_bridge.server.address_space.sources import Derived
from opcua_bridge.server.models.companions.bindings import (
    NOT_SUPPORTED,
    Bindings,
    Failed,
    Method,
    Variable,
    audit_refusal,
    no_source,
)
from opcua_bridge.server.models.companions.models import Models
from opcua_bridge.server.models.companions.templates import Template
from opcua_bridge.server.transport.encoding import variant

_ARGUMENTS = ("InputArguments", "OutputArguments")


async def _refuse(call: Invocation, *inputs: object) -> None:
    raise CommandError(Quality.BadNotSupported, "the device's protocol has nothing for this")


_NO_METHOD = Method(_refuse, lambda role: False, NOT_SUPPORTED)


@dataclass(eq=False)
class Instance:
    models: Models
    device: Device
    identifier: str
    template: Template
    bindings: Bindings
    parent: ua.NodeId | None = None
    """None for a temporary object, which only its NodeId leads to."""
    notifiers: Collection[str] = ()
    """The paths of the objects that events can be had from; the root's is empty."""
    browse_name: str | None = None
    folders: Collection[ua.NodeId] = ()
    """Those that list it, beside its parent."""
    links: Mapping[str, tuple[ua.NodeId, str]] = field(default_factory=dict)
    """From a path, one more reference: its type, and the path that it leads to."""

    @cached_property
    def _bound(self) -> dict[str, set[str]]:
        """For each path, the children that lead to a binding."""
        bound: dict[str, set[str]] = {}
        for path in self.bindings:
            while path:
                path, _, name = path.rpartition(".")
                bound.setdefault(path, set()).add(name)
        return bound

    def id(self, path: str = "") -> ua.NodeId:
        return self.models.id(f"{self.identifier}.{path}" if path else self.identifier)

    def node(self, path: str) -> Node | None:
        template, above = self.template, ""
        if not path:
            return self._root()
        for name in path.split("."):
            child = template.child(name)
            if child is None or not (child.mandatory or name in self._bound.get(above, ())):
                return None
            template, above = child, f"{above}.{name}" if above else name
        return self._member(path, template)

    def _root(self) -> Node:
        return ObjectNode(
            id=self.id(),
            name=ua.QualifiedName(self.browse_name or self.identifier, self.models.namespace),
            display_name=self.identifier,
            description=self.device.description,
            parent=self.parent,
            parent_reference=ORGANIZES,
            type_definition=self.template.type_id,
            references=partial(self._references, "", self.template),
            notifier="" in self.notifiers,
            event_history="" in self.notifiers,
        )

    def _references(self, path: str, template: Template) -> Iterator[Ref]:
        mandatory = {name for name, child in template.children.items() if child.mandatory}
        for name in sorted(mandatory | self._bound.get(path, set())):
            child = template.child(name)
            assert child is not None, f"{template.node.name.Name} has no {name}"
            yield Ref(child.reference, self.id(f"{path}.{name}" if path else name))
        if path in self.notifiers:
            yield Ref(HAS_NOTIFIER, self.id() if path else SERVER, forward=False)
        for start, (type_, end) in self.links.items():
            if path in (start, end):
                yield Ref(type_, self.id(end if path == start else start), path == start)
        if not path:
            yield from (Ref(ORGANIZES, folder, forward=False) for folder in self.folders)
            yield from (Ref(HAS_NOTIFIER, self.id(other)) for other in self.notifiers if other)

    def _member(self, path: str, template: Template) -> Node:
        above, _, name = path.rpartition(".")
        declared, binding = template.node, self.bindings.get(path)
        if isinstance(declared, MethodNode):
            binding = binding or _NO_METHOD
        elif isinstance(declared, VariableNode) and name in _ARGUMENTS:
            binding = Variable(declared.source)
        elif isinstance(declared, VariableNode):
            binding = binding or no_source()
        standard = template.description.rstrip(". ")
        common: dict[str, Any] = {
            "id": self.id(path),
            "name": ua.QualifiedName(name, declared.name.NamespaceIndex),
            "description": ". ".join(filter(None, [standard, binding.note if binding else ""])),
            "parent": self.id(above),
            "parent_reference": template.reference,
            "type_definition": template.type_id,
            "references": partial(self._references, path, template),
        }
        if binding is None:
            notifies = path in self.notifiers
            return ObjectNode(**common, notifier=notifies, event_history=notifies)
        if isinstance(binding, Method):
            run = partial(self._call, path, template, binding)
            return MethodNode(
                **common, run=run, allows=binding.allows, is_stop=lambda _: binding.is_stop
            )
        assert isinstance(declared, VariableNode)
        types = self.models.data_types
        source = binding.source
        if types.is_structure(declared.data_type):
            source = Derived([source], partial(types.pack, declared.data_type))
        return VariableNode(
            **common,
            source=source,
            data_type=declared.data_type,
            variant_type=types.variant_type(declared.data_type),
            # AnalogItemType and its kin leave the rank open; ours are scalars.
            value_rank=declared.value_rank if declared.value_rank > 0 else -1,
            eu_range=binding.limits,
            historized=source is binding.source and binding.has_history,
            write=partial(self._write, path, binding) if binding.write else None,
            allows=binding.allows,
        )

    async def _write(self, path: str, binding: Variable, call: Invocation, value: Any) -> Outcome:
        assert binding.write is not None
        try:
            await binding.write(call, value)
        except CommandError as error:
            return await self._failed(path, binding, call, [value], error)
        return Outcome(Quality.Good)

    async def _call(
        self, path: str, template: Template, binding: Method, call: Invocation, inputs: list[Any]
    ) -> Outcome:
        takes, gives = (_arguments(template, name) for name in _ARGUMENTS)
        try:
            values = inputs if binding is _NO_METHOD else self._inputs(takes, inputs)
            with call.place.kept() if call.place else nullcontext():
                outputs = await binding.run(call, *values) or ()
        except CommandError as error:
            return await self._failed(path, binding, call, inputs, error)
        types = self.models.data_types
        return Outcome(
            Quality.Good,
            outputs=tuple(
                variant(
                    types.pack(argument.DataType, value),
                    types.variant_type(argument.DataType),
                    argument.ValueRank > 0,
                )
                for argument, value in zip(gives, outputs, strict=True)
            ),
        )

    async def _failed(
        self,
        path: str,
        binding: Variable | Method,
        call: Invocation,
        inputs: list[Any],
        error: CommandError,
    ) -> Outcome:
        if not isinstance(error, Failed):
            if call.caller.role_on(self.device.name) > Role.observer and binding is not _NO_METHOD:
                self.device.report(f"{path.rpartition('.')[2]}: {error}")
            await audit_refusal(call, self.device, f"{self.identifier}.{path}", inputs, error)
        results = error.results if isinstance(error, _BadInputs) else ()
        return Outcome(error.quality, str(error), input_results=results)

    def _inputs(self, arguments: Sequence[ua.Argument], inputs: list[Any]) -> list[Any]:
        if len(inputs) != len(arguments):
            few = len(inputs) < len(arguments)
            raise CommandError(
                Quality.BadArgumentsMissing if few else Quality.BadTooManyArguments,
                f"takes ({', '.join(argument.Name for argument in arguments)})",
            )
        values, results, causes = [], [], []
        for argument, given in zip(arguments, inputs, strict=True):
            try:
                values.append(self._input(argument, given))
                results.append(Quality.Good)
            except (TypeError, OverflowError) as error:
                mistyped = isinstance(error, TypeError)
                results.append(Quality.BadTypeMismatch if mistyped else Quality.BadOutOfRange)
                causes.append(f"{argument.Name}: {error}")
        if causes:
            raise _BadInputs("; ".join(causes), tuple(results))
        return values

    def _input(self, argument: ua.Argument, given: object) -> Any:
        types = self.models.data_types
        kind = types.variant_type(argument.DataType)
        if kind is ua.VariantType.ExtensionObject:
            return types.unpack(argument.DataType, given)
        return convert(given, DataType(kind.value), array=argument.ValueRank > 0)


class _BadInputs(CommandError):
    def __init__(self, message: str, results: tuple[Quality, ...]) -> None:
        super().__init__(Quality.BadInvalidArgument, message)
        self.results = results


def _arguments(method: Template, name: str) -> Sequence[ua.Argument]:
    child = method.children.get(name)
    if child is None or not isinstance(child.node, VariableNode):
        return ()
    value = child.node.source.value
    return (value.Value if isinstance(value, ua.Variant) else value) or ()
