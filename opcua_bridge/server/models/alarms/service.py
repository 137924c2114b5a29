"""Follows the model's alarms, fires their events, and answers the standard's methods."""

from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

from asyncua import ua

from opcua_bridge.model import Alarm, Device, Event, EventKind, Plant, Quality, Watcher
from opcua_bridge.model.command import Outcome, Role
from opcua_bridge.model.device import KNOWN_ALARM_LIMIT, OFFLINE_ALARM, OFFLINE_SEVERITY
from opcua_bridge.server.address_space.nodes import SERVER, Invocation, standard
from opcua_bridge.server.application import OpcUaServer
from opcua_bridge.server.models.alarms.condition import FOLDER, Condition
from opcua_bridge.server.models.alarms.nodes import METHODS, ConditionNodes, run_method
from opcua_bridge.server.transport.encoding import Refusal, Status

_Ids = ua.ObjectIds
_CONDITION_TYPE = standard(_Ids.ConditionType)


class Alarms(Watcher):
    def __init__(self, server: OpcUaServer, plant: Plant) -> None:
        self._server = server
        self._plant = plant
        self._devices: dict[str, dict[str, Condition]] = {}
        self.nodes = ConditionNodes(server.space, self._devices)
        self._devices[plant.bridge.name] = {}
        self._take_over(plant.bridge)

    def device_defined(self, device: Device) -> None:
        if device.name not in self._devices:
            # There from the start, so that a client can be set up before the first outage.
            quiet = Alarm(device, OFFLINE_ALARM, f"{device.name} is offline", OFFLINE_SEVERITY)
            quiet.active, quiet.acknowledged = False, True
            self._devices[device.name] = {OFFLINE_ALARM: Condition(quiet)}
            self._server.space.changed(f"{device.name}.{FOLDER}")
            self._take_over(device)

    def _take_over(self, device: Device) -> None:
        """Show the alarms that it has already. What was told before a restart is not told again."""
        conditions = self._devices[device.name]
        for alarm in device.restored_alarms:
            conditions[alarm.key] = Condition(alarm)
            for event in alarm.earlier_events:
                conditions[alarm.key].update(event)
        self._doubt(conditions, conditions.values())
        for alarm in device.alarms.values():
            if alarm.event not in alarm.earlier_events:
                self.event_raised(alarm.event)

    def alarm_confirmed(self, alarm: Alarm) -> None:
        conditions = self._devices[alarm.device.name]
        self._announce_quality(self._doubt(conditions, [conditions[alarm.key]]))

    @staticmethod
    def _doubt(conditions: dict[str, Condition], which: Iterable[Condition]) -> list[Condition]:
        """Returns those whose Quality has changed."""
        offline = OFFLINE_ALARM in conditions and conditions[OFFLINE_ALARM].alarm.active
        return [each for each in which if each.doubt(offline or not each.alarm.confirmed)]

    def _announce_quality(self, changed: list[Condition]) -> None:
        """A change of Quality is an event, of a condition that is retained (OPC 10000-9 5.5.2)."""
        for condition in changed:
            if condition.retained:
                condition.restate()
                self._server.fire(condition.event)

    def device_removed(self, device: Device) -> None:
        del self._devices[device.name]
        self._server.space.changed(f"{device.name}.{FOLDER}")

    def event_raised(self, event: Event) -> None:
        if event.kind is not EventKind.Alarm or event.device not in self._devices:
            return
        conditions, key = self._devices[event.device], str(event.fields["Key"])
        # The model forgets an alarm before it announces its end.
        device = self._plant.devices.get(event.device, self._plant.bridge)
        if alarm := device.alarms.get(key):
            if key not in conditions:
                self._make_room(conditions)
                conditions[key] = Condition(alarm)
                self._note_change(conditions[key], added=True)
            conditions[key].alarm = alarm
        condition = conditions.pop(key, None)
        if condition is None:
            return
        conditions[key] = condition
        condition.update(event)
        self._doubt(conditions, [condition])
        self._server.fire(condition.event)
        if key == OFFLINE_ALARM:
            self._announce_quality(self._doubt(conditions, conditions.values()))

    def _make_room(self, conditions: dict[str, Condition]) -> None:
        if len(conditions) >= KNOWN_ALARM_LIMIT:
            quiet = (
                k for k, each in conditions.items() if not each.retained and k != OFFLINE_ALARM
            )
            self._note_change(conditions.pop(next(quiet)), added=False)

    def _note_change(self, condition: Condition, added: bool) -> None:
        self._server.space.changed(condition.path)
        folder = f"{condition.alarm.device.name}.{FOLDER}"
        self._server.model_changes.note(condition.path, folder, added)

    async def call(self, method: str, call: Invocation, inputs: list[Any]) -> Outcome:
        """The type's method, with the ConditionId as its object."""
        found = self.nodes.find(call.object_id)
        if found is None or found[1]:
            raise Refusal(Status.BadNodeIdInvalid)
        return await run_method(found[0], method, call, inputs)

    async def refresh(self, count: int, call: Invocation, inputs: list[Any]) -> Outcome:
        """ConditionRefresh takes a subscription; ConditionRefresh2 one of its items as well."""
        # The standard names ConditionType as the object; some clients give the Server.
        is_type = self._server.space.is_subtype(call.object_id, _CONDITION_TYPE)
        if not is_type and call.object_id != SERVER:
            raise Refusal(Status.BadMethodInvalid)
        if len(inputs) != count:
            few = len(inputs) < count
            return Outcome(Quality.BadArgumentsMissing if few else Quality.BadTooManyArguments)
        results = [
            Quality.Good if type(each) is int else Quality.BadTypeMismatch for each in inputs
        ]
        if any(results):
            return Outcome(Quality.BadInvalidArgument, input_results=tuple(results))
        conditions = (each for device in self._devices.values() for each in device.values())
        events = [each.event for each in conditions if each.retained]
        self._server.refresh(call.session, inputs[0], events, *inputs[1:])
        return Outcome(Quality.Good)


@asynccontextmanager
async def serve_alarms(server: OpcUaServer, plant: Plant) -> AsyncIterator[None]:
    alarms, space = Alarms(server, plant), server.space
    for name, number in METHODS.items():
        space.bind_method(number, partial(alarms.call, name), lambda role: role >= Role.operator)
    space.bind_method(_Ids.ConditionType_ConditionRefresh, partial(alarms.refresh, 1))
    space.bind_method(_Ids.ConditionType_ConditionRefresh2, partial(alarms.refresh, 2))
    space.add_provider(alarms.nodes)
    plant.watch(alarms)
    try:
        yield
    finally:
        plant.unwatch(alarms)
        space.remove_provider(alarms.nodes)
