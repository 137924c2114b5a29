"""Part 3: data sets in both directions, and the four operations that a machine starts."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager
from dataclasses import replace

from euromap import BadFrame, EuromapError, LinkDown, NoAnswer
from euromap.e15 import Telegram
from euromap.e15 import transfer as wire
from opcua_bridge.model import ENGINEER, READ, CommandError, EventKind, Quality, Request
from opcua_bridge.protocols.base.datasets import DataSets, Transfer
from opcua_bridge.protocols.euromap15.agenda import Step
from opcua_bridge.protocols.euromap15.question import check_still_wanted
from opcua_bridge.protocols.euromap15.readings import Readings
from opcua_bridge.protocols.euromap15.station import BY_MACHINE, Station
from opcua_bridge.store.datasets import DataSetStore, check_name

_SERVICES = {
    "load": "LoadDataSet",
    "save": "SaveDataSet",
    "query": "QueryDataSet",
    "erase": "EraseDataSet",
}
_NOT_OPTED_IN = "needs `assumed_layouts: true` and `writable: true` in the config"
_ERASE = replace(ENGINEER, changes_device=False)


class MachineDataSets:
    """The Carrier of a machine's `DataSets`. A transfer has the machine to itself."""

    def __init__(
        self, station: Station, store: DataSetStore, readings: Readings, variables: Step
    ) -> None:
        self._station = station
        self._machine = station.machine
        self._store = store
        self._readings = readings
        self._settings = (*readings.settings, variables)
        fields = self._machine.layouts["open_transfer"].fields
        length = next((field.size for field in fields if field.name == "name"), None)
        obstacle = "" if self._machine.allow_assumed else _NOT_OPTED_IN
        DataSets(station.transfers, store, self, name_length=length, obstacle=lambda: obstacle)
        self._cancellation = Step(
            "cancelling a transfer", self._cancel_unfinished, set_up=True, before_commands=True
        )
        station.agenda.steps.insert(1, self._cancellation)  # right after the identification
        if self._machine.allow_assumed:
            number = self._machine.layouts["ask_transfer"].number
            station.agenda.requests[number] = Step("the machine's data set request", self._serve)

    def check_upload(self, name: str) -> None:
        self._station.check_assumed()
        self._machine.encode(self._machine.layouts["open_transfer"], operation=0, name=name)

    def check_download(self, name: str, data: bytes, notes: Mapping[str, str]) -> None:
        self._station.check_assumed()
        wire.check_download(self._machine, name, data)
        if self._readings.producing:
            raise CommandError(Quality.BadInvalidState, "the machine is producing")

    async def upload(self, transfer: Transfer) -> tuple[bytes, Mapping[str, str]]:
        async with self._in_turn(transfer):
            return await self._upload(transfer, transfer.name), {}

    async def download(self, transfer: Transfer, data: bytes, notes: Mapping[str, str]) -> None:
        async with self._in_turn(transfer):
            with self._station.watched():
                danger = await self._readings.danger()
            if danger:
                raise CommandError(Quality.BadInvalidState, danger)
            await self._download(transfer, transfer.name, data)

    @asynccontextmanager
    async def _in_turn(self, transfer: Transfer) -> AsyncIterator[None]:
        async with self._station.scheduler.command(self._station.device, transfer):
            with self._station.watched():
                await self._station.identification.confirm(transfer)
            yield

    async def _upload(self, transfer: Transfer, name: str) -> bytes:
        with self._cancelled_if_broken():
            return await wire.upload(self._machine, name, transfer, transfer.progress)

    async def _download(self, transfer: Transfer, name: str, data: bytes) -> None:
        with self._cancelled_if_broken():
            await wire.download(self._machine, name, data, transfer, transfer.progress)
        self._station.agenda.soon(*self._settings)

    @contextmanager
    def _cancelled_if_broken(self) -> Iterator[None]:
        try:
            with self._station.watched():
                yield
        except (NoAnswer, BadFrame, LinkDown, asyncio.CancelledError):
            self._station.device.remember(unfinished_transfer=True)
            self._station.agenda.soon(self._cancellation)
            raise

    async def _cancel_unfinished(self) -> None:
        """The machine may still be waiting for the rest, and would refuse the next transfer."""
        device = self._station.device
        if device.facts.get("unfinished_transfer"):  # a fact, to outlast a reload or a restart
            device.remember(unfinished_transfer=False)
            await wire.cancel(self._machine)

    async def _serve(self) -> None:
        layouts = self._machine.layouts
        wanted = await self._machine.ask(layouts["ask_transfer"])
        operation = next((op for op in _SERVICES if layouts.codes[op] == wanted["operation"]), None)
        if operation is None:
            await self._machine.reject(f"the operation {wanted['operation']} is unknown")
        name, served = wanted["name"], False
        try:
            served = await self._carry_out(operation, wanted)
        finally:
            self._station.device.emit(
                EventKind.ServiceRequest,
                f"the machine asks to {operation} {name!r}: {'yes' if served else 'no'}",
                Service=_SERVICES[operation],
                Subject=name,
                Served=served,
            )

    async def _carry_out(self, operation: str, wanted: Telegram) -> bool:
        device, name = self._station.device, wanted["name"]
        as_it_came = wanted.raw["name"].decode(self._machine.dialect.encoding).lstrip(" ")
        running: list[Awaitable[object]] = []

        async def save(transfer: Transfer) -> None:
            data = await self._upload(transfer, as_it_came)
            await self._store.put(device.name, name, data, "saved by the machine")

        def start(direction: str, work: Callable[[Transfer], Awaitable[None]]) -> None:
            check_still_wanted(wanted)
            if self._station.scheduler.stop_waits:  # it would wait for the whole transfer
                raise CommandError(Quality.BadInvalidState, "a production stop goes first")
            running.append(self._station.transfers.start(BY_MACHINE, direction, name, work))

        async def begin(request: Request) -> None:
            check_name(name)
            if operation == "erase":
                await self._store.delete(device.name, name)
            elif operation == "save":
                start("upload", save)
            else:
                _, data = await self._store.get(device.name, name)
                if operation == "load":
                    wire.check_download(self._machine, name, data)
                    start("download", lambda run: self._download(run, as_it_came, data))

        access = {"load": ENGINEER, "erase": _ERASE}.get(operation, READ)
        try:
            path = f"DataSets.{_SERVICES[operation]}({name})"
            await self._station.unasked(path, access, BY_MACHINE, begin)
        except (CommandError, EuromapError):  # the audit and LastError have the cause
            await self._answer(False)
            return False
        if not running:
            await self._answer(True)
            return True
        await asyncio.shield(running[0])  # it ends by itself when the link does
        return self._station.transfers.succeeded

    async def _answer(self, accepted: bool) -> None:
        await self._machine.ask(self._machine.layouts["answer_transfer"], accepted=int(accepted))
