"""EUROMAP 83's ProductionDatasetManagement, on a machine's `DataSets` commands.

PRODUCTION is the machine's control, and FILE_SYSTEM is the bridge's store.
"""

import asyncio
from collections.abc import Awaitable, Callable
from fnmatch import fnmatchcase
from typing import Any

from asyncua import ua

from opcua_bridge.model import CommandError, Device, Point, Quality, execute
from opcua_bridge.model.kinds import datasets, machine
from opcua_bridge.server.address_space.nodes import Invocation
from opcua_bridge.server.address_space.sources import listen, unlisten
from opcua_bridge.server.models.companions import bindings as bind
from opcua_bridge.server.models.euromap77 import temporary
from opcua_bridge.server.models.euromap77.temporary import File, State, Temporaries
from opcua_bridge.store.datasets import check_name

PRODUCTION, FILE_SYSTEM = 1, 4  # StorageEnumeration, a mask; 2 is PREPARATION
UNNAMED = "ACTIVE"
"""What the settings are saved as if neither the client nor the machine has a name for them."""
FILTER_LIMIT = 100

_ROOT = "ProductionDatasetManagement."
_TRANSFER = f"{_ROOT}ProductionDatasetTransfer."
_NO_STATE = ua.NodeId()
"""In place of a state machine: the work is done."""


class DataSetManagement:
    def __init__(self, device: Device, temporaries: Temporaries) -> None:
        self._device = device
        self._temporaries = temporaries

    def bindings(self) -> bind.Bindings:
        device = self._device
        if datasets.GET.of(device) is None:
            return {}
        may_put = bind.may_run(device, datasets.PUT)
        return {
            f"{_ROOT}ActiveProductionDatasetStatus.Information": bind.derived(
                [bind.source(device, machine.DATA_SET_NUMBER)], lambda name: {"Name": name}
            ),
            f"{_ROOT}GetProductionDatasetInformation": bind.Method(self._information),
            f"{_ROOT}ProductionDatasetLists.GetProductionDatasetList": bind.Method(self._list),
            **bind.constants(_TRANSFER, ClientProcessingTimeout=temporary.IDLE_SECONDS * 1000),
            f"{_TRANSFER}GenerateFileForRead": bind.Method(self._open_for_read),
            f"{_TRANSFER}GenerateFileForWrite": bind.Method(self._open_for_write, may_put),
            f"{_TRANSFER}CloseAndCommit": bind.Method(self._commit, may_put),
        }

    async def _information(self, call: Invocation, handle: int) -> tuple[object]:
        return ({"Name": self._temporaries.file(call, self._device, handle).name},)

    async def _list(self, call: Invocation, name_filter: str, mould: str) -> tuple[object]:
        if mould:
            raise CommandError(Quality.BadNotSupported, "the store knows no data set's mould")
        if len(name_filter) > FILTER_LIMIT:
            cause = f"NameFilter has at most {FILTER_LIMIT} characters"
            raise CommandError(Quality.BadInvalidArgument, cause)
        (names,) = await bind.run(call, self._device, datasets.LIST)
        pattern = name_filter.replace("[", "[[]") or "*"  # only * and ? are wild
        return ([{"Name": name} for name in names if fnmatchcase(name, pattern)],)

    async def _open_for_read(self, call: Invocation, options: dict[str, Any]) -> tuple[object, ...]:
        device, name = self._device, options["Name"] or ""
        self._temporaries.check_room(call.session)
        if options["Storage"] == FILE_SYSTEM:
            (data,) = await bind.run(call, device, datasets.GET, name)
            file = self._new_file(call, name)
            file.fill(data)
            return file.instance.id(), file.number, _NO_STATE
        if options["Storage"] != PRODUCTION:
            raise CommandError(Quality.BadInvalidArgument, "Storage is PRODUCTION or FILE_SYSTEM")
        name = name or self._active_name()
        await bind.run(call, device, datasets.START_UPLOAD, name)
        file = self._new_file(call, name)

        async def fetch(failure: CommandError | None) -> str:
            if failure is None:
                outcome = await execute(device.commands[datasets.GET.path], [name], call.caller)
                if outcome.quality.is_bad:
                    failure = CommandError(outcome.quality, outcome.message)
            file.fill(failure or outcome.outputs[0])
            return "Error" if failure else "ReadTransfer"

        return file.instance.id(), file.number, self._follow(call, "ReadPrepare", fetch)

    async def _open_for_write(
        self, call: Invocation, options: dict[str, Any]
    ) -> tuple[object, ...]:
        storage, name = options["Storage"], options["Name"] or ""
        await bind.require(call, self._device, datasets.PUT)
        if storage not in (PRODUCTION, FILE_SYSTEM, PRODUCTION | FILE_SYSTEM):
            cause = "Storage is PRODUCTION, FILE_SYSTEM or both"
            raise CommandError(Quality.BadInvalidArgument, cause)
        if storage & PRODUCTION:
            await bind.require(call, self._device, datasets.START_DOWNLOAD)
            if options["Components"]:
                raise CommandError(Quality.BadInvalidArgument, "a data set is loaded whole")
        check_name(name)
        file = self._new_file(call, name, storage)
        return file.instance.id(), file.number

    async def _commit(self, call: Invocation, handle: int) -> tuple[object]:
        await bind.require(call, self._device, datasets.PUT)
        file = self._temporaries.file(call, self._device, handle)
        if not file.storage:
            raise CommandError(Quality.BadInvalidState, "the file is open for reading")
        file.close()
        if not file.data:
            raise CommandError(Quality.BadInvalidState, "nothing was written to the file")
        await bind.run(call, self._device, datasets.PUT, file.name, bytes(file.data))
        if not file.storage & PRODUCTION:
            return (_NO_STATE,)
        await bind.run(call, self._device, datasets.START_DOWNLOAD, file.name)

        async def loaded(failure: CommandError | None) -> str:
            return "Error" if failure else "Idle"

        return (self._follow(call, "ApplyWrite", loaded),)

    def _active_name(self) -> str:
        active = bind.source(self._device, machine.DATA_SET_NUMBER)
        return str(active.value) if active.value and not active.quality else UNNAMED

    def _new_file(self, call: Invocation, name: str, storage: int = 0) -> File:
        self._temporaries.check_room(call.session)
        return File(self._temporaries, self._device, call.session, name, storage)

    def _follow(
        self, call: Invocation, first: str, then: Callable[[CommandError | None], Awaitable[str]]
    ) -> ua.NodeId:
        """A state machine for the transfer that has just begun. `then` gives its last state."""
        device = self._device
        state = State(self._temporaries, device, call.session, first)
        progress, error = device.points[datasets.STATE.path], bind.source(device, datasets.ERROR)

        async def conclude(failure: CommandError | None) -> None:
            state.end(await then(failure))

        def look(point: Point) -> None:
            if point.value != datasets.State.running:
                unlisten(point, look)
                failure = CommandError(Quality.BadCommunicationError, str(error.value))
                done = point.value == datasets.State.done
                task: asyncio.Task[object] = asyncio.create_task(
                    conclude(None if done else failure)
                )
                device.plant.running.add(task)
                task.add_done_callback(device.plant.running.discard)

        listen(progress, look)
        look(progress)
        return state.instance.id()
