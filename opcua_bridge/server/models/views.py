"""Each device's standard view under DeviceSet. A view is made when a client first looks at it."""

from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import asynccontextmanager
from dataclasses import replace

from asyncua import ua

from opcua_bridge.config.companions import CompanionConfig
from opcua_bridge.model import Command, Cycle, Device, Event, EventKind, Kind, Plant, Point, Watcher
from opcua_bridge.model.kinds.machine import JOB_NUMBER
from opcua_bridge.server.address_space import nodes
from opcua_bridge.server.address_space.events import UaEvent
from opcua_bridge.server.address_space.sources import Sampled
from opcua_bridge.server.application import OpcUaServer
from opcua_bridge.server.models.companions.held import Held
from opcua_bridge.server.models.companions.instance import Instance
from opcua_bridge.server.models.companions.models import GENERAL, HOT_RUNNER, IMM, OURS, TCD, Models
from opcua_bridge.server.models.companions.profiles import profiles
from opcua_bridge.server.models.di.nameplate import machine_configuration, plain_device
from opcua_bridge.server.models.euromap77.cycles import cycle_fields, cycle_message
from opcua_bridge.server.models.euromap77.datasets import DataSetManagement
from opcua_bridge.server.models.euromap77.emitter import Emitter
from opcua_bridge.server.models.euromap77.job_data import job_changed
from opcua_bridge.server.models.euromap77.jobs import jobs
from opcua_bridge.server.models.euromap77.logbook import FOLLOWED, Logbook, message_fields
from opcua_bridge.server.models.euromap77.machine import MES_STATUS, machine_bindings
from opcua_bridge.server.models.euromap77.standstill import standstill_reasons
from opcua_bridge.server.models.euromap77.temporary import Temporaries
from opcua_bridge.server.models.euromap82.peripherals import hot_runner, temperature_control
from opcua_bridge.server.models.machinery.building_blocks import (
    ADD_INS_TYPE,
    LINKS,
    building_blocks,
)
from opcua_bridge.store.held import HeldStore
from opcua_bridge.store.history import History

_VIEWS = {
    Kind.machine: "machine",
    Kind.temperature_controller: "tcd",
    Kind.hot_runner: "hot_runner",
    Kind.cell: "none",
}
_TYPES = {
    "machine": (IMM, "IMM_MES_InterfaceType"),
    "tcd": (TCD, "TCD_InterfaceType"),
    "hot_runner": (HOT_RUNNER, "HRD_InterfaceType"),
    "device": (OURS, "BridgedDeviceType"),
}
_DEFAULTS = CompanionConfig()
_PROFILES = ua.ObjectIds.Server_ServerCapabilities_ServerProfileArray


class Views(nodes.Provider, Watcher):
    def __init__(
        self,
        models: Models,
        settings: Mapping[str, CompanionConfig],
        emitter: Emitter,
        store: HeldStore,
    ) -> None:
        self._models = models
        self._settings = settings
        self._emitter = emitter
        self._store = store
        self._held: dict[str, Held] = {}
        self.temporaries = Temporaries(models)
        self._loading_job: set[str] = set()
        self._devices: dict[str, Device] = {}
        self._instances: dict[str, Instance] = {}
        self._machines: dict[str, Logbook] = {}

    def _kind(self, device: Device) -> str:
        chosen = self._settings.get(device.name, _DEFAULTS).type
        return _VIEWS.get(device.kind, "device") if chosen == "auto" else chosen

    def _instantiate(self, device: Device) -> Instance:
        models, name, kind = self._models, device.name, self._kind(device)
        settings = self._settings.get(name, _DEFAULTS)
        held, types = self._held[name], [models.type_id(*_TYPES[kind])]
        bindings = {} if kind == "device" else machine_configuration(held, settings)
        match kind:
            case "machine":
                data_sets = DataSetManagement(device, self.temporaries)
                bindings |= machine_bindings(device, settings) | data_sets.bindings()
                bindings |= jobs(held, settings, self._loading_job)
                bindings |= standstill_reasons(held, models)
                bindings |= building_blocks(models, device, settings, bindings)
                types.append(models.type_id(OURS, ADD_INS_TYPE))
            case "tcd":
                bindings |= temperature_control(device, settings)
            case "hot_runner":
                bindings |= hot_runner(device, settings, lambda path: models.id(f"{name}.{path}"))
            case _:
                bindings |= plain_device(device, settings)
        view = Instance(models, device, name, models.template(*types), bindings, models.device_set)
        view.browse_name, view.notifiers = settings.browse_name, ("",)
        if kind == "machine":
            view.notifiers, view.folders, view.links = ("", MES_STATUS), (models.machines,), LINKS
        return view

    def profiles(self) -> list[str]:
        return profiles((device, self._kind(device)) for device in self._devices.values())

    # The address space asks.

    def node(self, id_: ua.NodeId) -> nodes.Node | None:
        if id_.NamespaceIndex != self._models.namespace or not isinstance(id_.Identifier, str):
            return None
        name, dot, path = id_.Identifier.partition(".")
        if dot and not path:
            return None
        if temporary := self.temporaries.objects.get(name):
            return temporary.instance.node(path)
        if name in self._devices and name not in self._instances:
            self._instances[name] = self._instantiate(self._devices[name])
        return self._instances[name].node(path) if name in self._instances else None

    def references(self, id_: ua.NodeId) -> Iterable[nodes.Ref]:
        if id_ == self._models.machines:
            return [nodes.Ref(nodes.ORGANIZES, self._models.id(name)) for name in self._machines]
        if id_ != self._models.device_set and id_ != nodes.SERVER:
            return ()
        type_ = nodes.HAS_NOTIFIER if id_ == nodes.SERVER else nodes.ORGANIZES
        return [nodes.Ref(type_, self._models.id(name)) for name in self._devices]

    def decorate(self, event: UaEvent) -> UaEvent:
        """An alarm reaches its device's view too. A machine's is a message there, and stays one
        condition, so that it is acknowledged once."""
        name = event.source_name
        if "" not in event.fields or name not in self._devices:
            return event
        models = self._models
        notifiers = (*event.notifiers, models.id(name))
        if name not in self._machines:
            return replace(event, notifiers=notifiers)
        fields = message_fields(event.get("ConditionName").Value)
        fields["Classification"] = ua.Variant(fields["Classification"], ua.VariantType.Int32)
        return replace(
            event,
            type=models.type_id(GENERAL, "MessageConditionType"),
            fields={**event.fields, **{key: ua.Variant(value) for key, value in fields.items()}},
            notifiers=(*notifiers, models.id(f"{name}.{MES_STATUS}")),
        )

    # The plant tells.

    def device_defined(self, device: Device) -> None:
        name, kind = device.name, self._kind(device)
        if kind == "none":
            self.device_removed(device)
            return
        self._devices[name] = device
        if name not in self._held:
            self._held[name] = Held(device, self._store)
        if kind != "machine":
            self._machines.pop(name, None)
        elif name not in self._machines:
            self._machines[name] = Logbook(device, self._emitter)
        self._instances.pop(name, None)
        self._models.space.changed(name)

    def device_removed(self, device: Device) -> None:
        self._devices.pop(device.name, None)
        self._held.pop(device.name, None)
        self._machines.pop(device.name, None)
        self.temporaries.close(lambda temporary: temporary.device is device)
        self._outdate(device)

    def _outdate(self, device: Device) -> None:
        if self._instances.pop(device.name, None):
            self._models.space.changed(device.name)

    def point_defined(self, point: Point) -> None:
        self._outdate(point.device)

    def point_removed(self, point: Point) -> None:
        self._outdate(point.device)

    def command_defined(self, command: Command) -> None:
        self._outdate(command.device)

    def command_removed(self, command: Command) -> None:
        self._outdate(command.device)

    def point_changed(self, point: Point) -> None:
        if point.path in FOLLOWED and (logbook := self._machines.get(point.device.name)):
            logbook.point_changed(point)
        elif point.path == JOB_NUMBER.path and point.device.name in self._machines:
            job_changed(self._held[point.device.name], point)

    def cycle_finished(self, device: Device, cycle: Cycle) -> None:
        if device.name in self._machines and device.cycle_source != "none":
            short_names = self._settings.get(device.name, _DEFAULTS).short_names
            values = cycle_fields(self._held[device.name], cycle, full_names=short_names)
            message = cycle_message(cycle)
            self._emitter.emit(device.name, "CycleEventType", message, values, at=cycle.time)

    def event_raised(self, event: Event) -> None:
        if logbook := self._machines.get(event.device):
            match event.kind:
                case EventKind.ParameterChange:
                    logbook.parameter_changed(event)
                case EventKind.Alarm:
                    logbook.alarm_changed(event)


@asynccontextmanager
async def serve_companions(
    server: OpcUaServer,
    plant: Plant,
    settings: Mapping[str, CompanionConfig],
    history: History | None,
    store: HeldStore,
) -> AsyncIterator[None]:
    """`settings` are by device name, and are read anew whenever a device is defined."""
    models = await Models.load(server.space)
    keep = history.event_raised if history else None
    emitter = Emitter(models, server.fire, keep, server.has_event_listeners)
    views = Views(models, settings, emitter, store)
    listed = server.space.node(nodes.standard(_PROFILES))
    assert isinstance(listed, nodes.VariableNode)
    server.space.set_value(_PROFILES, Sampled(lambda: [*listed.source.value, *views.profiles()]))
    server.show_view_event = emitter.show
    server.space.add_provider(views)
    server.event_decorators.append(views.decorate)
    plant.watch(views)
    try:
        yield
    finally:
        plant.unwatch(views)
        server.show_view_event = None
        server.space.set_value(_PROFILES, listed.source)
        views.temporaries.close(lambda temporary: True)
        server.event_decorators.remove(views.decorate)
        server.space.remove_provider(views)
        server.space.remove_provider(models.node_sets)
