"""The `DataSets` nodes of a device: its part of the store, and one transfer at a time."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from typing import Protocol

from opcua_bridge.model import AuditEntry, Device, EventKind, Quality, Value, record
from opcua_bridge.model.command import Caller, CommandError, Request, Role, Run
from opcua_bridge.model.execute import explain
from opcua_bridge.model.kinds import CommandDeclaration, datasets
from opcua_bridge.model.kinds.datasets import State
from opcua_bridge.protocols.base.errors import as_command_error, with_command_errors
from opcua_bridge.store.datasets import DataSetStore, check_name

log = logging.getLogger(__name__)

TRANSFER_SECONDS = 1800.0
"""The longest transfer. EUROMAP 17's 1,000 blocks take about 23 minutes at 1200 Bd."""


class Transfer(Request):
    """A running transfer. As a driver's Deadline, it ends when the transfer is cancelled."""

    __slots__ = ("cancelled", "direction", "name", "progress")

    def __init__(
        self, caller: Caller, direction: str, name: str, progress: Callable[[int], None]
    ) -> None:
        super().__init__(caller, TRANSFER_SECONDS)
        self.direction = direction
        self.name = name
        self.progress = progress
        """Takes the number of bytes so far."""
        self.cancelled = False


class Carrier(Protocol):
    """A protocol's way to move data sets. It raises driver errors or CommandError."""

    def check_upload(self, name: str) -> None:
        """Refuse now what is known not to work, so that the start itself fails."""

    def check_download(self, name: str, data: bytes, notes: Mapping[str, str]) -> None: ...

    async def upload(self, transfer: Transfer) -> tuple[bytes, Mapping[str, str]]:
        """The data, and the notes to store beside it."""

    async def download(self, transfer: Transfer, data: bytes, notes: Mapping[str, str]) -> None: ...


class Transfers:
    """A device's one running transfer, and the points that show it."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self._handovers = device.handovers
        self.running: Transfer | None = None
        self._state = datasets.STATE.add(device, max_age=None)
        self._bytes = datasets.BYTES.add(device, max_age=None)
        self._error = datasets.ERROR.add(device, max_age=None)
        if self._state.value is None:
            self._show(State.idle)
            self._bytes.set(0)

    @property
    def succeeded(self) -> bool:
        return self._state.value == State.done

    def refuse_while_running(self, request: Request | None = None) -> None:
        """Raises CommandError, unless the `request` is the running transfer itself."""
        if self.running and self.running is not request:
            raise CommandError(Quality.BadInvalidState, f"{self.running.name!r} is in transfer")

    def cancel(self) -> None:
        if self.running:
            self.running.cancelled = True
            self.running.abandon()

    def start(
        self, caller: Caller, direction: str, name: str, work: Callable[[Transfer], Awaitable[None]]
    ) -> asyncio.Task[object]:
        """Run `work` in the background as the device's one transfer: `upload` or `download`."""
        self.refuse_while_running()
        self.running = Transfer(caller, direction, name, self._bytes.set)
        self.running.handovers = self._handovers
        self._bytes.set(0)
        self._show(State.running)
        task: asyncio.Task[object] = asyncio.create_task(self._watch(self.running, work))
        self.device.plant.running.add(task)
        task.add_done_callback(self.device.plant.running.discard)
        return task

    async def _watch(self, transfer: Transfer, work: Callable[[Transfer], Awaitable[None]]) -> None:
        quality, cause = Quality.Good, ""
        try:
            with as_command_error():
                await work(transfer)
        except CommandError as error:
            upload = transfer.direction == "upload"
            path = (datasets.START_UPLOAD if upload else datasets.START_DOWNLOAD).path
            quality = error.quality
            cause = explain(error, self.device, path, (transfer.name,)) or quality.name
            if transfer.cancelled:
                quality, cause = Quality.BadRequestCancelledByClient, "cancelled"
            elif not transfer.remaining():
                cause = f"a transfer takes at most {TRANSFER_SECONDS / 60:g} minutes: {cause}"
        except Exception:
            log.exception("the %s of %r failed", transfer.direction, transfer.name)
            quality, cause = Quality.BadInternalError, "a fault in the bridge; see its log"
        self.running = None
        self._show(State.failed if cause else State.done, cause)
        self.device.emit(
            EventKind.DataSetTransfer,
            f"{transfer.direction} of {transfer.name!r}: {cause or 'done'}",
            500 if cause else 100,
            Name=transfer.name,
            Direction=transfer.direction,
            Bytes=self._bytes.value,
            Error=cause,
        )
        caller = transfer.caller
        entry = AuditEntry.now(
            caller,
            self.device.name,
            transfer.direction,
            f"{self.device.name}.DataSets",
            new=repr(transfer.name),
            result=quality.name,
            message=cause,
        )
        await record(self.device.plant, entry)

    def _show(self, state: State, error: str = "") -> None:
        self._error.set(error)  # first: a client that sees Failed reads the cause next
        self._state.set(state.value)


class DataSets:
    """The commands of the `DataSets` folder."""

    def __init__(
        self,
        transfers: Transfers,
        store: DataSetStore,
        carrier: Carrier,
        *,
        name_length: int | None = None,
        obstacle: Callable[[], str] = str,
    ) -> None:
        """`name_length` is the device's limit; `obstacle` says why it moves no data sets."""
        self.device = transfers.device
        self.store = store
        self._transfers = transfers
        self._carrier = carrier
        starts = {datasets.START_UPLOAD: self._upload, datasets.START_DOWNLOAD: self._download}
        for declared, start in starts.items():
            name = replace(declared.inputs[0], max_length=name_length)
            replace(declared, inputs=(name,)).add(self.device, with_command_errors(start), obstacle)
        commands: dict[CommandDeclaration, Run] = {
            datasets.CANCEL: self._cancel,
            datasets.LIST: self._list,
            datasets.GET: self._get,
            datasets.PUT: self._put,
            datasets.DELETE: self._delete,
            datasets.VERSIONS: self._versions,
            datasets.RESTORE: self._restore,
            datasets.RENAME: self._rename,
            datasets.SET_NOTE: self._set_note,
            datasets.COPY_FROM: self._copy_from,
        }
        for declared, run in commands.items():
            declared.add(self.device, with_command_errors(run))

    async def _upload(self, request: Request, name: str) -> None:
        check_name(name)
        self._carrier.check_upload(name)

        async def work(transfer: Transfer) -> None:
            data, notes = await self._carrier.upload(transfer)
            if transfer.cancelled:
                raise CommandError(Quality.BadRequestCancelledByClient, "cancelled")
            source = f"uploaded by {transfer.caller.name}"
            await self.store.put(self.device.name, name, data, source, **notes)

        self._transfers.start(request.caller, "upload", name, work)

    async def _download(self, request: Request, name: str) -> None:
        version, data = await self.store.get(self.device.name, name)
        self._carrier.check_download(name, data, version.notes)
        if not request.remaining():
            raise CommandError(Quality.BadResourceUnavailable, "the caller's time ran out")
        self._transfers.start(
            request.caller,
            "download",
            name,
            lambda transfer: self._carrier.download(transfer, data, version.notes),
        )

    async def _cancel(self, request: Request) -> None:
        if (transfer := self._transfers.running) is None:
            raise CommandError(Quality.BadInvalidState, "no transfer is running")
        if transfer.direction == "download" and request.caller.role < Role.engineer:
            raise CommandError(Quality.BadUserAccessDenied, "only an engineer cancels a download")
        self._transfers.cancel()

    async def _list(self, request: Request) -> tuple[Value]:
        return ([entry.name for entry in await self.store.current(self.device.name)],)

    async def _get(self, request: Request, name: str) -> tuple[Value]:
        _, data = await self.store.get(self.device.name, name)
        return (data,)

    async def _put(self, request: Request, name: str, data: bytes) -> None:
        await self.store.put(self.device.name, name, data, f"put by {request.caller.name}")

    async def _delete(self, request: Request, name: str) -> None:
        await self.store.delete(self.device.name, name)

    async def _versions(self, request: Request, name: str) -> tuple[Value, ...]:
        check_name(name)
        versions = await self.store.versions(self.device.name, name)
        if not versions:
            raise CommandError(Quality.BadNotFound, f"no data set {name!r} was ever stored")
        return (
            [entry.version for entry in versions],
            [datetime.fromtimestamp(entry.time, UTC) for entry in versions],
            [entry.sha256 for entry in versions],
        )

    async def _restore(self, request: Request, name: str, number: int) -> None:
        version, data = await self.store.get(self.device.name, name, number)
        source = f"version {number}, restored by {request.caller.name}"
        await self.store.put(self.device.name, name, data, source, **version.notes)

    async def _rename(self, request: Request, name: str, new_name: str) -> None:
        self._transfers.refuse_while_running()
        await self.store.rename(self.device.name, name, new_name)

    async def _set_note(self, request: Request, name: str, note: str) -> None:
        await self.store.set_note(self.device.name, name, note)

    async def _copy_from(self, request: Request, other: str, name: str, new_name: str) -> None:
        version, data = await self.store.get(other, name)
        donor = self.device.plant.devices.get(other)
        notes = version.notes if donor and donor.protocol == self.device.protocol else {}
        source = f"copied from {name!r} of {other} by {request.caller.name}"
        await self.store.put(self.device.name, new_name, data, source, **notes)
        if note := (await self.store.user_notes(other)).get(name):
            await self.store.set_note(self.device.name, new_name, note)
