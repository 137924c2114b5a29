"""A machine's identification, item state and operation mode, as add-ins of its view."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any
from urllib.parse import quote

from asyncua import ua

from opcua_bridge.config.companions import CompanionConfig
from opcua_bridge.model import Device, Quality
from opcua_bridge.model.kinds import common, machine
from opcua_bridge.model.kinds.machine import Mode, Production
from opcua_bridge.server.address_space.nodes import HAS_ADD_IN
from opcua_bridge.server.address_space.sources import BAD, Source
from opcua_bridge.server.models.companions import bindings as bind
from opcua_bridge.server.models.companions.models import MACHINERY, Models

ADD_INS_TYPE = "MachineryAddInsType"
"""Ours. It declares what a machine's view has beyond its EUROMAP 77 type."""
LINKS = {"MachineryBuildingBlocks": (HAS_ADD_IN, "Identification")}

# The nodes of EUROMAP 77 that say the same as a property of the identification.
_SAME = {
    **{
        name: f"MachineInformation.{name}"
        for name in ("Manufacturer", "Model", "SerialNumber", "DeviceClass")
    },
    **{name: f"MachineInformation.{name}" for name in ("HardwareRevision", "SoftwareRevision")},
    "ComponentName": "MachineConfiguration.UserMachineName",
    "Location": "MachineConfiguration.LocationName",
}


class _ItemState(bind.Combined):
    """Its inputs are whether the machine answers, its production status and its alarms."""

    __slots__ = ()

    def evaluate(self) -> tuple[Any, int]:
        online, production, alarms = self.inputs
        if online.quality >= BAD:
            return None, online.quality
        if not online.value:
            return self._compute("NotAvailable"), Quality.Good
        if production.quality >= BAD:
            return None, production.quality
        state = "Executing" if production.value == Production.producing else "NotExecuting"
        if production.value == Production.interrupted and alarms.quality < BAD and alarms.value:
            state = "OutOfService"
        return self._compute(state), production.quality


class _OperationMode(bind.Combined):
    """Its inputs are the machine's mode and its production status, which it may lack."""

    __slots__ = ()

    def evaluate(self) -> tuple[Any, int]:
        mode, production = self.inputs
        if mode.quality >= BAD:
            return None, mode.quality
        preparing = production.quality < BAD and production.value == Production.preparation
        if preparing or mode.value in (Mode.set_up, Mode.manual):
            state = "Setup"
        else:
            state = "Processing" if mode.value in list(Mode) else "None"
        return self._compute(state), mode.quality


def _state_machine(
    models: Models, name: str, type_name: str, kind: type[bind.Combined], inputs: Sequence[Source]
) -> bind.Bindings:
    def state_id(state: str) -> ua.NodeId:
        return models.member_id(models.type_id(MACHINERY, type_name), state)

    parts: dict[str, Callable[[str], object]] = {"CurrentState": str, "CurrentState.Id": state_id}
    return {
        f"MachineryBuildingBlocks.{name}.{path}": bind.Variable(kind(inputs, show))
        for path, show in parts.items()
    }


def building_blocks(
    models: Models, device: Device, settings: CompanionConfig, view: bind.Bindings
) -> bind.Bindings:
    """`view` has the machine's EUROMAP 77 nodes."""
    identification: bind.Bindings = {
        f"Identification.{name}": replace(same, write=None)
        for name, path in _SAME.items()
        if isinstance(same := view.get(path), bind.Variable)
    }
    # It is mandatory, and must not change while the machine is off.
    uri = settings.product_instance_uri or f"{models.space.namespaces[1]}:{quote(device.name)}"
    online, production, alarms, mode = (
        bind.source(device, each)
        for each in (common.ONLINE, machine.PRODUCTION, machine.ALARMS, machine.MODE)
    )
    return {
        **identification,
        **bind.constants("Identification.", ProductInstanceUri=uri),
        **_state_machine(
            models,
            "MachineryItemState",
            "MachineryItemState_StateMachineType",
            _ItemState,
            [online, production, alarms],
        ),
        **_state_machine(
            models,
            "MachineryOperationMode",
            "MachineryOperationModeStateMachineType",
            _OperationMode,
            [mode, production],
        ),
    }
