"""The `DataSets` nodes of a device: its part of the store, and one transfer at a time."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from typing import Protocol

from opcua_bridge.model import (
    ENGINEER,
    Access,
    Argument,
    AuditEntry,
    Caller,
    CommandError,
    DataType,
    Device,
    EventKind,
    PointSpec,
    Quality,
    Request,
    Role,
    Value,
    record,
)
from opcua_bridge.model.command import Run
from opcua_bridge.protocols.base.errors import as_command_error
from opcua_bridge.store.datasets import DataSetStore, check_name

log = logging.getLogger(__name__)

TRANSFER_SECONDS = 1800.0
"""The longest transfer. EUROMAP 17's 1,000 blocks take about 23 minutes at 1200 Bd."""

_STATE = PointSpec(DataType.String, "The last transfer: Idle, Running, Done or Failed")
_BYTES = PointSpec(DataType.UInt64, "Bytes transferred so far", history=False)
_ERROR = PointSpec(DataType.String, "Why the last transfer failed")
_NAME = Argument("Name", DataType.String, "The data set's name")
_DATA = Argument("Data", DataType.ByteString)
_VERSION = Argument("Version", DataType.UInt32)
_NAMES = Argument("Names", DataType.String, array=True)
_VERSIONS = (
    Argument("Versions", DataType.UInt32, "Newest first", array=True),
    Argument("Times", DataType.DateTime, array=True),
    Argument("Checksums", DataType.String, "SHA-256", array=True),
)
_LOOK = Access(Role.observer, changes_device=False, needs_device=False)
_EDIT = replace(_LOOK, role=Role.engineer)
_UPLOAD = Access(Role.operator, changes_device=False)
_CANCEL = replace(_LOOK, role=Role.operator)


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


class DataSets:
    def __init__(self, device: Device, store: DataSetStore, carrier: Carrier) -> None:
        self.device = device
        self.store = store
        self._carrier = carrier
        self._handovers = device.handovers
        self.transfer: Transfer | None = None
        self._state = device.add_point("DataSets.State", _STATE, max_age=None)
        self._bytes = device.add_point("DataSets.Bytes", _BYTES, max_age=None)
        self._error = device.add_point("DataSets.Error", _ERROR, max_age=None)
        if self._state.value is None:
            self._show("Idle")
            self._bytes.set(0)
        add = self._add
        add("StartUpload", self._upload, _UPLOAD, "Start to save a data set from the device", _NAME)
        add("StartDownload", self._download, ENGINEER, "Start to load one into the device", _NAME)
        add("Cancel", self._cancel, _CANCEL, "End the running transfer")
        add("List", self._list, _LOOK, "The names in the bridge's store", outputs=(_NAMES,))
        add("Get", self._get, _LOOK, "Read from the store", _NAME, outputs=(_DATA,))
        add("Put", self._put, _EDIT, "Write a new version to the store", _NAME, _DATA)
        add("Delete", self._delete, _EDIT, "Take a name off the list; its versions stay", _NAME)
        add("Versions", self._versions, _LOOK, "The versions kept", _NAME, outputs=_VERSIONS)
        add("Restore", self._restore, _EDIT, "Make a version the current one", _NAME, _VERSION)

    def _add(
        self,
        name: str,
        run: Run,
        access: Access,
        description: str,
        *inputs: Argument,
        outputs: tuple[Argument, ...] = (),
    ) -> None:
        async def guarded(request: Request, *values: Value) -> tuple[Value, ...]:
            with as_command_error():
                return tuple(await run(request, *values) or ())

        self.device.add_command(
            f"DataSets.{name}", guarded, access, inputs, outputs, description=description
        )

    def start(
        self,
        caller: Caller,
        direction: str,
        name: str,
        work: Callable[[Transfer], Awaitable[None]],
    ) -> asyncio.Task[object]:
        """Run `work` in the background as the device's one transfer: `upload` or `download`."""
        if self.transfer is not None:
            raise CommandError(Quality.BadInvalidState, f"{self.transfer.name!r} is in transfer")
        self.transfer = Transfer(caller, direction, name, self._bytes.set)
        self.transfer.handovers = self._handovers
        self._bytes.set(0)
        self._show("Running")
        task: asyncio.Task[object] = asyncio.create_task(self._watch(self.transfer, work))
        self.device.plant.running.add(task)
        task.add_done_callback(self.device.plant.running.discard)
        return task

    async def _watch(self, transfer: Transfer, work: Callable[[Transfer], Awaitable[None]]) -> None:
        quality, cause = Quality.Good, ""
        try:
            with as_command_error():
                await work(transfer)
        except CommandError as error:
            quality, cause = error.quality, str(error) or error.quality.name
            if transfer.cancelled:
                quality, cause = Quality.BadRequestCancelledByClient, "cancelled"
            elif not transfer.remaining():
                cause = f"a transfer takes at most {TRANSFER_SECONDS / 60:g} minutes: {cause}"
        except Exception:
            log.exception("the %s of %r failed", transfer.direction, transfer.name)
            quality, cause = Quality.BadInternalError, "a fault in the bridge; see its log"
        self.transfer = None
        self._show("Failed" if cause else "Done", cause)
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

    def _show(self, state: str, error: str = "") -> None:
        self._error.set(error)  # first: a client that sees Failed reads the cause next
        self._state.set(state)

    async def _upload(self, request: Request, name: str) -> None:
        check_name(name)
        self._carrier.check_upload(name)

        async def work(transfer: Transfer) -> None:
            data, notes = await self._carrier.upload(transfer)
            if transfer.cancelled:
                raise CommandError(Quality.BadRequestCancelledByClient, "cancelled")
            source = f"uploaded by {transfer.caller.name}"
            await self.store.put(self.device.name, name, data, source, **notes)

        self.start(request.caller, "upload", name, work)

    async def _download(self, request: Request, name: str) -> None:
        version, data = await self.store.get(self.device.name, name)
        self._carrier.check_download(name, data, version.notes)
        if not request.remaining():
            raise CommandError(Quality.BadResourceUnavailable, "the caller's time ran out")
        self.start(
            request.caller,
            "download",
            name,
            lambda transfer: self._carrier.download(transfer, data, version.notes),
        )

    async def _cancel(self, request: Request) -> None:
        if self.transfer is None:
            raise CommandError(Quality.BadInvalidState, "no transfer is running")
        if self.transfer.direction == "download" and request.caller.role < Role.engineer:
            raise CommandError(Quality.BadUserAccessDenied, "only an engineer cancels a download")
        self.transfer.cancelled = True
        self.transfer.abandon()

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
